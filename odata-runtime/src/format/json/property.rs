//! Writes the declared, dynamic and expanded properties of an instance in the JSON of version 4.

use super::instance::{NodeForm, TypedInstance, ValueContext};
use super::writer::JsonWriter;
use crate::engine::{ALL_SET, ResultNode, ResultSet};
use crate::format::escape;
use crate::model::{Property, StructId, ValueKind};
use crate::plan::{ExpandForm, ExprType, NestedProjection};
use crate::support::json::Json;
use crate::value::{Instance, Primitive, Value};

/// How the content of a stream is embedded in JSON.
#[derive(Clone, Copy)]
enum StreamEncoding {
    /// The media type decides between JSON, text and base64url. Stream properties use this.
    ByMediaType,
    /// The content is in base64url whatever its media type. Media entities use this.
    Base64Url,
}

impl JsonWriter<'_> {
    /// Writes the selected structural properties that the instance's type declares.
    #[inline]
    pub(super) fn write_declared_properties(&mut self, object: &TypedInstance<'_>) {
        let ty = &self.links.model[object.ty];
        let context = &object.context;
        let selection = context
            .projection
            .and_then(|projection| projection.selected_properties(object.ty));
        let Some(selection) = selection else {
            for property in ty.structural_properties() {
                if context.is_selected(property.name())
                    && self.links.mask.is_property_visible(property)
                {
                    self.write_declared_property(object, property, None);
                }
            }
            return;
        };
        // Without control information and annotations, a scalar is only a name and a value.
        let scalars_are_bare = !self.has_full_metadata() && !ty.has_instance_annotations;
        let instance = object.instance;
        for selected in selection {
            let Some(property) = ty.properties.get(selected.field) else {
                continue;
            };
            if scalars_are_bare && selected.nested.is_none() && property.ty.is_scalar() {
                self.start_identifier(property.name());
                self.write_scalar(&instance.get(selected.field), property.ty.kind, None);
            } else {
                let nested = selected
                    .nested
                    .and_then(|index| context.nested().nth(index));
                self.write_declared_property(object, property, nested);
            }
        }
    }

    /// Writes one property with its annotations and control information. `nested` is present if the
    /// property is expanded or has nested query options.
    fn write_declared_property(
        &mut self,
        object: &TypedInstance<'_>,
        property: &Property,
        nested: Option<(&NestedProjection, &ResultSet)>,
    ) {
        let name = property.name();
        let value = object.instance.get(property.field);
        let url = object
            .url
            .as_ref()
            .map(|url| format!("{url}/{}", escape(name)));
        self.write_annotations(object, Some(name));
        if property.ty.is_stream() {
            if self.has_metadata() {
                self.write_media_information(name, &value, url.as_deref());
            }
            if let Some((_, results)) = nested {
                let stream = results.nodes.first().map(|node| &node.value);
                self.start_identifier(name);
                self.write_stream_content(stream, StreamEncoding::ByMediaType);
            }
        } else if let Some((nested, results)) = nested {
            self.write_nested(nested, results, Some(object));
        } else if property.ty.kind == ValueKind::Untyped {
            self.write_property_with_type(name, &value, None);
        } else {
            if self.has_full_metadata() {
                self.write_property_type(name, &value, property.ty.kind);
            }
            self.start_identifier(name);
            self.write_value(&value, ValueContext::of_property(property, url.as_deref()));
        }
    }

    /// Writes the content of a stream inline, or null if `value` has no content in memory.
    fn write_stream_content(&mut self, value: Option<&Value<'_>>, encoding: StreamEncoding) {
        let content = value.and_then(|value| {
            let Value::Stream(stream) = value else {
                return None;
            };
            let media_type = match encoding {
                StreamEncoding::ByMediaType => stream.content_type()?,
                StreamEncoding::Base64Url => "",
            };
            let bytes = stream.in_memory()?;
            Some(Json::embed(media_type, &bytes, self.limits.nesting))
        });
        content.unwrap_or_default().write(&mut self.out);
    }

    /// Writes the dynamic properties, and the properties that the request has computed.
    /// `instance_type` is `None` if the instance has no type in the model.
    pub(super) fn write_dynamic_properties(
        &mut self,
        instance: &dyn Instance,
        instance_type: Option<StructId>,
        context: ValueContext<'_>,
    ) {
        let model = self.links.model;
        let is_untyped_object = context.kind == ValueKind::Untyped
            && context.planned_type.is_none()
            && instance_type.is_none();
        let declaring_type = instance_type.or(context.planned_type.and_then(|ty| ty.ty));
        for (name, value) in instance.undeclared_properties() {
            if is_untyped_object {
                self.start_member(name);
                self.write_value(&value, context);
                continue;
            }
            if name == "$value" {
                self.start_member(name);
                self.write_stream_content(Some(&value), StreamEncoding::Base64Url);
                continue;
            }
            let declared = declaring_type.and_then(|ty| model[ty].property(name));
            let is_written_as_declared = instance_type.is_some() && declared.is_some();
            if name == ALL_SET
                || !context.is_selected(name)
                || is_written_as_declared
                || context.is_nested(name)
            {
                continue;
            }
            match context
                .planned_type
                .and_then(|ty| ty.attached_property(name))
            {
                Some(computed) if !computed.shown_by_default => {
                    self.write_link_to_attached_entity(name, &value, &computed.ty);
                }
                computed => {
                    let computed_type = computed.map(|computed| &computed.ty);
                    self.write_dynamic_property(name, &value, computed_type, declared);
                }
            }
        }
    }

    /// Writes one property that the instance stores by name. `declared` is the declared property
    /// with the same name, which the result of an aggregation can have. The type is left out if the
    /// declaration already gives it.
    fn write_dynamic_property(
        &mut self,
        name: &str,
        value: &Value<'_>,
        computed_type: Option<&ExprType>,
        declared: Option<&Property>,
    ) {
        let context = match (declared, computed_type) {
            (Some(declared), None) => ValueContext::of_property(declared, None),
            (Some(declared), Some(ty))
                if ty.primitive().is_none() || ty.kind() == declared.ty.kind =>
            {
                ValueContext::of_type(ty)
            }
            _ => return self.write_property_with_type(name, value, computed_type),
        };
        self.start_identifier(name);
        self.write_value(value, context);
    }

    /// Writes the navigation link to an entity that the request has attached but not expanded.
    fn write_link_to_attached_entity(&mut self, name: &str, value: &Value<'_>, ty: &ExprType) {
        if self.has_metadata()
            && let Some(set) = ty.structured().and_then(|ty| ty.set)
            && let Some(entity) = value.instance()
            && self.links.model.type_of(entity).is_some()
        {
            let id = self.links.entity_id(set, entity);
            self.write_control(name, "navigationLink", &id.url);
        }
    }

    /// Writes a property whose type is not in the metadata document, preceded by the type. Without
    /// `ty`, the type is inferred from the value.
    fn write_property_with_type(&mut self, name: &str, value: &Value<'_>, ty: Option<&ExprType>) {
        let mut context = ValueContext::of_type(ty.unwrap_or(&ExprType::Untyped));
        if context.kind == ValueKind::Untyped || matches!(value, Value::Double(_)) {
            context.kind = infer_primitive(value).map_or(ValueKind::Untyped, ValueKind::Primitive);
        }
        self.write_property_type(name, value, context.kind);
        self.start_member(name);
        self.write_value(value, context);
    }

    /// Writes a property that is expanded or has nested query options, with its links and its
    /// count. `parent` is `None` if the instance with the property has no type in the model.
    pub(super) fn write_nested(
        &mut self,
        nested: &NestedProjection,
        results: &ResultSet,
        parent: Option<&TypedInstance<'_>>,
    ) {
        let model = self.links.model;
        let name = &*nested.name;
        let navigation = parent.and_then(|parent| model.navigation_named(parent.ty, name));
        if navigation.is_some()
            && let Some(url) = parent.and_then(|parent| parent.url.as_ref())
        {
            self.write_navigation_links(name, url);
        }
        self.write_count(name, results.count);
        if nested.form == ExpandForm::Count || (results.is_delta && results.nodes.is_empty()) {
            return;
        }

        if results.is_delta && nested.collection {
            self.start_control(name, "delta");
        } else {
            self.start_member(name);
        }
        let form = match nested.form {
            ExpandForm::References => NodeForm::Reference,
            _ => NodeForm::Content,
        };
        let is_not_removed = |node: &&ResultNode| node.delta_state.reason().is_none();
        if nested.collection {
            self.write_nodes(&results.nodes, &nested.projection, form);
        } else if let Some(node) = results.nodes.iter().find(is_not_removed) {
            self.write_node(node, &nested.projection, form);
        } else {
            self.out.extend(b"null");
        }

        if results.next.is_some()
            && let Some(navigation) = navigation
            && let Some(parent) = parent
            && let Some(set) = parent.set
        {
            let id = self.links.entity_id(set, parent.instance);
            let owner = model[navigation].owner;
            let url = id.url + &self.links.member_path(id.declared_type, owner, name);
            if let Some(next_link) = self.links.nested_next_link(&url, nested, results) {
                self.write_control(name, "nextLink", &next_link);
            }
        }
    }
}

/// The primitive type of an untyped value, or the type that all non-null members of a collection
/// share. A collection whose JSON values already imply their type gives `None` and stays untyped.
fn infer_primitive(value: &Value<'_>) -> Option<Primitive> {
    let Value::Collection(members) = value else {
        return value.primitive_type();
    };
    let mut member_types = members
        .iter()
        .filter(|member| !member.is_null())
        .map(Value::primitive_type);
    let first = member_types.next().flatten()?;
    let is_shared = member_types.all(|ty| ty == Some(first));
    let is_implied = matches!(
        first,
        Primitive::Boolean | Primitive::String | Primitive::Int32 | Primitive::Double
    );
    (is_shared && !is_implied).then_some(first)
}
