//! Makes the annotations that doc comments and attributes declare or imply.

use super::{ModelBuilder, capabilities};
use crate::model::{Model, SetId, StructId, TypeRef, ValueKind};
use crate::registry::AnnotationValue::{self, Collection, Record};
use crate::registry::{Annotation, DefaultValue, Element, FieldDescriptor};
use crate::value::Primitive;
use crate::value::text::Text;

/// The terms that their vocabularies allow on a property or a parameter, but not on a type
/// definition. A type definition passes them on to each property and parameter that uses it.
const TERMS_PASSED_TO_USES: [&str; 3] = ["Measures.Unit", "Measures.ISOCurrency", "Core.IsURL"];

impl ModelBuilder<'_> {
    /// Adds the annotations of types, sets and the container that depend on the finished model.
    pub(super) fn add_implied_annotations(&mut self) {
        for id in self.structs_with_bases_first() {
            if let Some(annotation) = for_alternate_keys(&self.model, id) {
                self.model[id].annotations.push(annotation);
            }
        }
        for id in (0..self.model.sets.len()).map(SetId) {
            let annotations = capabilities::for_set(&self.model, id);
            self.model[id].annotations.extend(annotations);
        }
        let annotations = &mut self.model.annotations;
        if let Some(description) = &self.input.description {
            annotations.push(Annotation::string("Core.Description", description));
        }
        annotations.extend(capabilities::for_container(self.input));
    }
}

/// Returns the annotations that the source declares on an element, preceded by those from its doc
/// comment. The comment's first paragraph is the description, and the rest is the long description.
pub(super) fn declared_on(element: &Element) -> Vec<Annotation> {
    let (summary, rest) = element
        .description
        .split_once("\n\n")
        .unwrap_or((element.description, ""));
    let mut annotations = (element.annotations)();
    for (term, text) in [
        ("Core.LongDescription", rest.trim()),
        ("Core.Description", &summary.replace('\n', " ")),
    ] {
        let is_overridden = annotations
            .iter()
            .any(|annotation| annotation.term == term && annotation.qualifier.is_none());
        if !text.is_empty() && !is_overridden {
            annotations.insert(0, Annotation::string(term, text));
        }
    }
    annotations
}

/// Returns the annotations of a type definition, without those that it passes on to its uses.
pub(super) fn for_definition(element: &Element) -> Vec<Annotation> {
    let mut annotations = declared_on(element);
    annotations.retain(|annotation| !TERMS_PASSED_TO_USES.contains(&annotation.term));
    annotations
}

/// Returns the annotations that are declared on a property or a parameter, followed by those that
/// its type definition passes on.
fn declared_and_inherited(model: &Model, element: &Element, ty: &TypeRef) -> Vec<Annotation> {
    let mut annotations = declared_on(element);
    let Some(definition) = ty.definition else {
        return annotations;
    };
    for inherited in declared_on(&model[definition].element) {
        let is_overridden = annotations.iter().any(|annotation| {
            annotation.term == inherited.term && annotation.qualifier == inherited.qualifier
        });
        if TERMS_PASSED_TO_USES.contains(&inherited.term) && !is_overridden {
            annotations.push(inherited);
        }
    }
    annotations
}

pub(super) fn for_property(
    model: &Model,
    field: &FieldDescriptor,
    ty: &TypeRef,
) -> Vec<Annotation> {
    let mut annotations = declared_and_inherited(model, &field.element, ty);
    if field.computed {
        annotations.push(Annotation::tag("Core.Computed"));
    }
    if field.immutable {
        annotations.push(Annotation::tag("Core.Immutable"));
    }
    if matches!(field.default, Some(DefaultValue::Computed(_))) && !field.computed {
        annotations.push(Annotation::tag("Core.ComputedDefaultValue"));
    }
    annotations.extend(for_validation_rules(ty));
    annotations
}

pub(super) fn for_parameter(model: &Model, element: &Element, ty: &TypeRef) -> Vec<Annotation> {
    let mut annotations = declared_and_inherited(model, element, ty);
    annotations.extend(for_validation_rules(ty));
    annotations
}

/// Makes the annotation that marks a parameter as optional, with the text of its default if any.
pub(super) fn optional_parameter(default: Option<&str>) -> Annotation {
    let properties = match default {
        Some(text) => vec![("DefaultValue", AnnotationValue::text("String", text))],
        None => Vec::new(),
    };
    Annotation::new("Core.OptionalParameter", Record(None, properties))
}

/// Describes the minimum, the maximum and the pattern of a type with the Validation vocabulary.
fn for_validation_rules(ty: &TypeRef) -> Vec<Annotation> {
    let constant_kind = match ty.kind {
        ValueKind::Primitive(primitive) if primitive.is_integer() => "Int",
        ValueKind::Primitive(primitive) if primitive.is_float() => "Float",
        ValueKind::Primitive(primitive) => primitive.short_name(),
        _ => Primitive::String.short_name(),
    };
    let mut annotations = Vec::new();
    for (term, bound) in [
        ("Validation.Minimum", &ty.minimum),
        ("Validation.Maximum", &ty.maximum),
    ] {
        if let Some(bound) = bound {
            let value = AnnotationValue::Text(constant_kind, Text(bound).to_string());
            annotations.push(Annotation::new(term, value));
        }
    }
    if let Some(pattern) = ty.facets.pattern {
        annotations.push(Annotation::string("Validation.Pattern", pattern));
    }
    annotations
}

/// Describes all alternate keys of a type, or returns `None` if it adds none to its base type's.
fn for_alternate_keys(model: &Model, id: StructId) -> Option<Annotation> {
    let ty = &model[id];
    let inherited_count = ty.base.map_or(0, |base| model[base].alternate_keys.len());
    if ty.alternate_keys.len() <= inherited_count {
        return None;
    }
    let property_ref = |name| {
        let properties = vec![
            ("Name", AnnotationValue::text("PropertyPath", name)),
            ("Alias", AnnotationValue::text("String", name)),
        ];
        Record(Some("Core.PropertyRef"), properties)
    };
    let alternate_key = |fields: &Vec<usize>| {
        let refs = ty
            .properties_at(fields)
            .map(|property| property_ref(property.name()));
        let properties = vec![("Key", Collection(refs.collect()))];
        Record(Some("Core.AlternateKey"), properties)
    };
    let keys = ty.alternate_keys.iter().map(alternate_key).collect();
    Some(Annotation::new("Core.AlternateKeys", Collection(keys)))
}
