//! Builds the entity types and complex types of V2 and V3.

use super::LegacySchemaBuilder;
use crate::format::csdl::element::CsdlElement;
use crate::format::{PayloadType, Version, legacy};
use crate::model::{InitialValue, Property, StructId, TypeRef, ValueKind};
use crate::value::{Primitive, Value};

/// The precision of a decimal that declares only a scale. Clients refuse a scale that comes without
/// a precision.
const DEFAULT_DECIMAL_PRECISION: u8 = 29;

impl LegacySchemaBuilder<'_> {
    /// Builds an `EntityType` or a `ComplexType`, with the members that it does not inherit.
    pub(super) fn structured_type(&self, id: StructId) -> CsdlElement {
        let model = self.model;
        let ty = &model[id];
        let kind = if ty.is_entity() {
            "EntityType"
        } else {
            "ComplexType"
        };
        let key = ty
            .properties_at(&ty.key)
            .filter(|property| property.owner == id)
            .map(CsdlElement::property_ref);
        let properties = ty
            .structural_properties()
            .filter(|property| {
                property.owner == id && self.legacy_model.mask.is_property_visible(property)
            })
            .map(|property| self.property(property));
        let navigation_properties = ty
            .navigations
            .iter()
            .filter(|navigation| model[**navigation].owner == id)
            .filter_map(|navigation| self.navigation_property(*navigation));
        let declares_stream = ty.media_stream().is_some_and(|media| media.owner == id);
        let element = CsdlElement::named(kind, &ty.name.simple)
            .with_optional("BaseType", ty.base.map(|base| &model[base].name.qualified))
            .with_flag("Abstract", ty.descriptor.is_abstract)
            .with_flag("OpenType", ty.open && ty.is_entity())
            .with_flag("m:HasStream", declares_stream);
        self.add_documentation(element, &ty.annotations)
            .with_group(CsdlElement::new("Key").with_children(key))
            .with_children(properties)
            .with_children(navigation_properties)
    }

    fn property(&self, property: &Property) -> CsdlElement {
        let ty = &property.ty;
        let field = property.descriptor;
        // Before V3 a complex property cannot be declared nullable.
        let is_never_null = ty.collection
            || ty.is_stream()
            || (ty.as_struct().is_some() && self.legacy_model.version < Version::V3);
        let mime_type = if ty.is_stream() {
            None
        } else {
            self.string_annotation(&property.annotations, "Core.MediaType")
        };
        let generation = if field.key { "Identity" } else { "Computed" };
        let generation = field.computed.then_some(generation);
        let element = self
            .add_type(CsdlElement::named("Property", property.name()), ty)
            .with("Nullable", ty.nullable && !is_never_null)
            .with_optional("DefaultValue", self.default_value(property))
            .with_optional("Unicode", ty.facets.ascii.then_some(false))
            .with_optional("SRID", ty.srid())
            .with_optional("ConcurrencyMode", field.etag.then_some("Fixed"))
            .with_optional("m:MimeType", mime_type)
            .with_optional("annotation:StoreGeneratedPattern", generation);
        self.add_documentation(element, &property.annotations)
    }

    /// The text of a property's default, if the default is a scalar constant that is not binary.
    fn default_value(&self, property: &Property) -> Option<String> {
        let Some(InitialValue::Constant(value)) = &property.initial else {
            return None;
        };
        match (value, property.ty.kind) {
            (Value::Integer(number), ValueKind::Enum(id)) => {
                Some(self.model[id].format_value(*number).into_owned())
            }
            (_, ValueKind::Primitive(Primitive::Binary)) => None,
            (_, ValueKind::Primitive(_)) if value.primitive_type().is_some() => Some(legacy::text(
                value,
                PayloadType::from_declaration(&property.ty),
            )),
            _ => None,
        }
    }

    /// Adds the attribute `Type`, and the facets that properties and parameters have in common.
    pub(super) fn add_type(&self, element: CsdlElement, ty: &TypeRef) -> CsdlElement {
        let max_length = match ty.facets.max_length {
            _ if ty.is_stream() => None,
            Some(u32::MAX) => Some("Max".to_owned()),
            length => length.map(|length| length.to_string()),
        };
        let scale = match ty.kind {
            ValueKind::Primitive(Primitive::Decimal) => ty.facets.scale,
            _ => None,
        };
        let default_precision = scale.is_some().then_some(DEFAULT_DECIMAL_PRECISION);
        element
            .with(
                "Type",
                legacy::type_name(self.model, PayloadType::from_declaration(ty)),
            )
            .with_optional("MaxLength", max_length)
            .with_optional("Precision", ty.facets.precision.or(default_precision))
            .with_optional("Scale", scale)
    }
}
