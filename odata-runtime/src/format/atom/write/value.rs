//! Writes primitive values, complex values and collections as XML elements.

use super::AtomWriter;
use crate::format::advertised::Advertise;
use crate::format::atom::gml;
use crate::format::view::{AnnotationView, InstanceView, PayloadValue, ValueView};
use crate::format::xml::{XmlAttributes, escape_name};
use crate::format::{Document, PayloadType, legacy};
use crate::model::ValueKind;
use crate::value::text::Text;
use crate::value::{Primitive, Value};

/// Where a value stands in a response.
#[derive(Clone, Copy)]
pub(super) enum ValuePlacement<'a> {
    /// The value is the root element of this response.
    Root(&'a Document<'a>),
    /// The value belongs to a property or an annotation.
    Nested,
    /// The value is in a collection whose members are declared to have this type.
    CollectionMember(ValueKind),
}

impl AtomWriter<'_> {
    /// Writes a value as an element called `name`, adding `m:type` and `m:null` to `attributes`
    /// where they are needed.
    pub(super) fn write_value(
        &mut self,
        name: &str,
        value: &PayloadValue<'_>,
        attributes: XmlAttributes<'_>,
        placement: ValuePlacement<'_>,
    ) {
        let links = self.links;
        let content = links.view(value, Advertise::Minimal);
        let mut ty = value.ty;
        if let ValueView::Structure(structure) = &content {
            ty.kind = structure.ty.map_or(ty.kind, ValueKind::Struct);
        }
        let needs_type = !self.is_type_implied(&content, ty, placement);
        let type_name = needs_type.then(|| self.type_name(ty));
        let control_attributes = [
            ("m:type", type_name.as_deref()),
            (
                "m:null",
                matches!(content, ValueView::Null).then_some("true"),
            ),
        ];
        let attributes = &[attributes, &control_attributes].concat();

        match content {
            ValueView::Null | ValueView::Reference(_) => self.out.empty_element(name, attributes),
            ValueView::Scalar(scalar) => self.write_scalar(name, attributes, scalar, ty),
            ValueView::List(members) => {
                let member_name = if links.version.is_legacy() {
                    "d:element"
                } else {
                    "m:element"
                };
                let member_placement = ValuePlacement::CollectionMember(ty.kind);
                self.out.open(name, attributes);
                for member in &members {
                    self.write_value(member_name, member, &[], member_placement);
                }
                if let ValuePlacement::Root(document) = placement {
                    self.write_count_and_next_link(document);
                }
                self.out.close(name);
            }
            ValueView::Structure(structure) => {
                self.out.open(name, attributes);
                self.write_properties(&structure);
                for navigation in &structure.navigations {
                    self.write_navigation_property(navigation);
                }
                self.write_annotations(&structure, |_| true);
                self.out.close(name);
            }
        }
    }

    /// Whether a client can tell the type of a value without `m:type`. The default type is a
    /// string, and a scalar in a collection has the collection's member type.
    fn is_type_implied(
        &self,
        content: &ValueView<'_>,
        ty: PayloadType,
        placement: ValuePlacement<'_>,
    ) -> bool {
        let is_string = match ty.kind {
            _ if ty.collection => false,
            ValueKind::Primitive(Primitive::String) => true,
            ValueKind::Enum(_) => self.links.version.is_legacy(),
            _ => false,
        };
        match (content, placement) {
            (ValueView::Null, _) if ty.kind == ValueKind::Untyped => true,
            (ValueView::Scalar(_), ValuePlacement::CollectionMember(kind)) if kind == ty.kind => {
                true
            }
            _ => is_string,
        }
    }

    fn write_scalar(
        &mut self,
        name: &str,
        attributes: XmlAttributes<'_>,
        value: &Value<'_>,
        ty: PayloadType,
    ) {
        let links = self.links;
        let text = match (value, ty.kind) {
            (Value::Spatial(spatial), _) => {
                self.out.open(name, attributes);
                gml::write(&mut self.out, &ty.conform_spatial(spatial), ty.srid);
                return self.out.close(name);
            }
            (Value::String(text), _) => return self.out.text_element(name, attributes, text),
            (Value::Integer(number), ValueKind::Enum(id)) => links.model[id].format_value(*number),
            _ if links.version.is_legacy() => legacy::text(value, ty).into(),
            _ => Text(value).to_string().into(),
        };
        self.out.text_element(name, attributes, &text);
    }

    /// Writes the count and the next link of a collection that is not a feed.
    fn write_count_and_next_link(&mut self, document: &Document<'_>) {
        self.write_count(document.results.count);
        let Some(url) = &document.next_link else {
            return;
        };
        if self.links.version.is_legacy() {
            self.out.text_element("d:next", &[], url);
        } else {
            self.out.empty_element("m:next", &[("href", Some(url))]);
        }
    }

    /// Writes the structural properties of an entity or a complex value.
    pub(super) fn write_properties(&mut self, structure: &InstanceView<'_>) {
        for property in &structure.properties {
            let name = format!("d:{}", escape_name(property.name));
            self.write_value(&name, &property.value, &[], ValuePlacement::Nested);
        }
    }

    /// Writes the instance annotations that the client asks for and whose target `includes_target`
    /// accepts. A target is the name of a property, or `None` for the instance itself.
    pub(super) fn write_annotations(
        &mut self,
        structure: &InstanceView<'_>,
        includes_target: impl Fn(Option<&str>) -> bool,
    ) {
        for &AnnotationView {
            term,
            target,
            ref value,
        } in &structure.annotations
        {
            if !includes_target(target) {
                continue;
            }
            let qualified_term = self.links.model.qualified_term(term);
            if !self.style.includes_annotation([term, &qualified_term]) {
                continue;
            }
            let attributes = [("term", Some(&*qualified_term)), ("target", target)];
            self.write_value("m:annotation", value, &attributes, ValuePlacement::Nested);
        }
    }

    /// The name of a type as it is written in `m:type` and in the term of a `category`.
    pub(super) fn type_name(&self, ty: PayloadType) -> String {
        if self.links.version.is_legacy() {
            return legacy::type_name(self.links.model, ty);
        }
        let qualified_name = self.links.model.kind_name(ty.kind);
        let built_in_name = qualified_name.strip_prefix("Edm.");
        if ty.collection {
            format!("#Collection({})", built_in_name.unwrap_or(qualified_name))
        } else if let Some(name) = built_in_name {
            name.to_owned()
        } else {
            format!("#{qualified_name}")
        }
    }
}
