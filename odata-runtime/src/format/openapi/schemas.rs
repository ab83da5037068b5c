//! Builds the JSON Schema of each type, in one variant each for reading, creating and updating.

use super::json_object::{component_ref, merge, object};
use super::view::CallerView;
use crate::model::{
    EnumType, InitialValue, Name, NavigationId, NavigationKind, Property, StructId, TypeRef,
    ValueKind,
};
use crate::plan::Permission;
use crate::registry::Annotation;
use crate::support::json::Json;
use crate::value::text::Text;
use crate::value::{Primitive, Value};

/// The kind of payload that a schema describes. Only structured types differ between the kinds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SchemaUsage {
    Read,
    Create,
    Update,
}

/// Builds `components/schemas`.
pub(super) fn build_schemas(view: CallerView<'_>) -> Json {
    let model = view.model;
    let mut schemas = Vec::new();
    for (id, ty) in model.all_structs().filter(|(_, ty)| ty.published) {
        for usage in [SchemaUsage::Read, SchemaUsage::Create, SchemaUsage::Update] {
            let schema = view.structured_type_schema(id, usage);
            schemas.push((schema_name(&ty.name, usage), schema));
        }
    }
    for ty in model.enums.iter().filter(|ty| ty.published) {
        let schema = view.enum_type_schema(ty);
        schemas.push((schema_name(&ty.name, SchemaUsage::Read), schema));
    }
    for ty in model.definitions.iter().filter(|ty| ty.published) {
        let underlying = TypeRef {
            definition: None,
            ..ty.underlying.clone()
        };
        let schema = view.single_value_schema(&underlying, SchemaUsage::Read);
        let schema = view.add_documentation(schema, &ty.annotations, Some(&ty.name.simple));
        schemas.push((schema_name(&ty.name, SchemaUsage::Read), schema));
    }
    merge(Json::Object(schemas), shared_schemas())
}

impl CallerView<'_> {
    /// The schema of a property or a parameter, which may be nullable or a collection.
    pub(super) fn value_schema(
        self,
        ty: &TypeRef,
        usage: SchemaUsage,
        annotations: &[Annotation],
    ) -> Json {
        // An update replaces a collection as a whole, so the members are written like new values.
        let usage = if ty.collection && usage == SchemaUsage::Update {
            SchemaUsage::Create
        } else {
            usage
        };
        let mut schema = self.single_value_schema(ty, usage);
        if ty.nullable && ty.kind != ValueKind::Untyped {
            schema = allow_null(schema);
        }
        if ty.collection {
            schema = array_schema(schema);
        }
        self.add_documentation(schema, annotations, None)
    }

    /// The schema of one value that is not null. For a collection, this describes one member.
    pub(super) fn single_value_schema(self, ty: &TypeRef, usage: SchemaUsage) -> Json {
        let model = self.model;
        if let Some(id) = ty.definition {
            let definition = schema_ref(&model[id].name, SchemaUsage::Read);
            return merge(definition, constraints(ty));
        }
        match ty.kind {
            ValueKind::Primitive(primitive) => merge(primitive_schema(primitive), constraints(ty)),
            ValueKind::Enum(id) => schema_ref(&model[id].name, SchemaUsage::Read),
            ValueKind::Struct(id) => schema_ref(&model[id].name, usage),
            ValueKind::Untyped => object! {},
        }
    }

    /// Puts the title and the description that `annotations` give before a schema's keywords.
    fn add_documentation(
        self,
        schema: Json,
        annotations: &[Annotation],
        default_title: Option<&str>,
    ) -> Json {
        let documentation = object! {
            "title" => self.description(annotations).or(default_title),
            "description" => self.long_description(annotations),
        };
        merge(documentation, schema)
    }

    fn enum_type_schema(self, ty: &EnumType) -> Json {
        let names: Vec<_> = ty.members().map(|(name, _)| name).collect();
        let schema = if ty.descriptor.flags {
            let pattern = format!("^(0|({0})(,({0}))*)$", names.join("|"));
            object! { "type" => "string", "pattern" => pattern }
        } else {
            object! { "type" => "string", "enum" => names }
        };
        self.add_documentation(schema, &ty.annotations, Some(&ty.name.simple))
    }

    fn structured_type_schema(self, id: StructId, usage: SchemaUsage) -> Json {
        let ty = &self.model[id];
        let mut members = Vec::new();
        let mut required = Vec::new();
        for property in self.visible_properties(id) {
            if !self.includes_property(property, usage) {
                continue;
            }
            let mut schema = self.value_schema(&property.ty, usage, &property.annotations);
            if usage == SchemaUsage::Create {
                let default = self.default_value(property);
                schema = merge(schema, object! { "default" => default });
                if !self.is_optional_on_create(id, property) {
                    required.push(property.name());
                }
            }
            members.push((property.name().to_owned(), schema));
        }
        for navigation in self.visible_navigations(id) {
            if usage == SchemaUsage::Read || !self.is_navigation_read_only(navigation) {
                self.add_navigation_members(&mut members, navigation, usage);
            }
        }
        let alternatives = self.derived_type_alternatives(id, usage);
        let is_in_hierarchy = ty.base.is_some() || !alternatives.is_empty();
        if usage == SchemaUsage::Create && is_in_hierarchy {
            members.push(("@odata.type".to_owned(), string_schema()));
        }
        if usage == SchemaUsage::Read && ty.is_entity() {
            members.push(("@odata.etag".to_owned(), string_schema()));
        }
        let extensibility = object! {
            "additionalProperties" => ty.open.then_some(true),
            "anyOf" => alternatives,
        };
        let schema = object_schema(Json::Object(members), required);
        let schema = merge(schema, extensibility);
        self.add_documentation(schema, &ty.annotations, Some(&ty.name.simple))
    }

    /// Whether a visible property belongs in the kind of payload that `usage` stands for.
    fn includes_property(self, property: &Property, usage: SchemaUsage) -> bool {
        let field = property.descriptor;
        let is_writable = !field.computed && !self.is_property_read_only(property);
        match usage {
            SchemaUsage::Read => true,
            SchemaUsage::Create => is_writable,
            SchemaUsage::Update => is_writable && !field.key && !field.immutable,
        }
    }

    /// Whether a new instance of `ty` can leave out a property. A foreign key is optional, because
    /// its value can also come from a binding or from the URL.
    fn is_optional_on_create(self, ty: StructId, property: &Property) -> bool {
        property.initial.is_some()
            || property.ty.nullable
            || property.ty.collection
            || self.model.is_foreign_key(ty, property.field)
    }

    /// A property's default, if the default is a scalar constant other than null.
    fn default_value(self, property: &Property) -> Option<Json> {
        let Some(InitialValue::Constant(value)) = &property.initial else {
            return None;
        };
        match (value, property.ty.kind) {
            (Value::Integer(number), ValueKind::Enum(id)) => {
                Some(Json::string(self.model[id].format_value(*number)))
            }
            (Value::Boolean(boolean), _) => Some(Json::Bool(*boolean)),
            _ if !property.ty.is_scalar() || value.is_null() => None,
            _ => finite_number(value).or_else(|| Some(Json::String(Text(value).to_string()))),
        }
    }

    /// Adds the members that a navigation property can have in a payload: the related entities,
    /// their count, and a binding.
    fn add_navigation_members(
        self,
        members: &mut Vec<(String, Json)>,
        id: NavigationId,
        usage: SchemaUsage,
    ) {
        let navigation = &self.model[id];
        let name = &navigation.name;
        // In a response, an entity that the caller may not see appears as null.
        let may_be_null = navigation.nullable || usage == SchemaUsage::Read;
        let with_cardinality = |schema| {
            if navigation.collection {
                array_schema(schema)
            } else if may_be_null {
                allow_null(schema)
            } else {
                schema
            }
        };
        let has_inline_entities = match usage {
            SchemaUsage::Read => true,
            SchemaUsage::Create => self.allows_deep_insert(id),
            SchemaUsage::Update => false,
        };
        if has_inline_entities {
            let schema = with_cardinality(schema_ref(&self.model[navigation.target].name, usage));
            let schema = self.add_documentation(schema, &navigation.annotations, None);
            members.push((name.clone(), schema));
        }
        if usage == SchemaUsage::Read && navigation.collection {
            let schema = component_ref("schemas", "count");
            members.push((format!("{name}@odata.count"), schema));
        }
        if usage != SchemaUsage::Read && !matches!(navigation.kind, NavigationKind::Contained(_)) {
            let schema = with_cardinality(string_schema());
            members.push((format!("{name}@odata.bind"), schema));
        }
    }

    /// Whether the caller may create related entities together with their parent.
    fn allows_deep_insert(self, navigation: NavigationId) -> bool {
        let route = self.model.route(navigation, None);
        route
            .and_then(|route| route.target_set())
            .is_none_or(|set| {
                !self.model[set].switches.no_insert && self.grants.allows(set, Permission::Insert)
            })
    }

    /// The value of `anyOf` for a type: each directly derived type, and then any object, which
    /// admits an instance of the type itself. The list is empty if no type is derived from it.
    fn derived_type_alternatives(self, id: StructId, usage: SchemaUsage) -> Vec<Json> {
        let mut alternatives: Vec<_> = self.model[id]
            .derived
            .iter()
            .map(|derived| &self.model[*derived])
            .filter(|derived| derived.published && derived.base == Some(id))
            .map(|derived| schema_ref(&derived.name, usage))
            .collect();
        if !alternatives.is_empty() {
            alternatives.push(object! { "type" => "object" });
        }
        alternatives
    }
}

/// The name of a type's schema. OpenAPI allows only ASCII in the name, so any other character is
/// written as its code between hyphens. No identifier has a hyphen, so the names stay distinct.
fn schema_name(type_name: &Name, usage: SchemaUsage) -> String {
    let mut name = String::new();
    for character in type_name.qualified.chars() {
        if character.is_ascii() {
            name.push(character);
        } else {
            name += &format!("-{:x}-", u32::from(character));
        }
    }
    let suffix = match usage {
        SchemaUsage::Read => "",
        SchemaUsage::Create => "-create",
        SchemaUsage::Update => "-update",
    };
    name + suffix
}

/// A reference to the schema of a type of the model.
pub(super) fn schema_ref(type_name: &Name, usage: SchemaUsage) -> Json {
    component_ref("schemas", &schema_name(type_name, usage))
}

pub(super) fn string_schema() -> Json {
    object! { "type" => "string" }
}

pub(super) fn array_schema(item_schema: Json) -> Json {
    object! { "type" => "array", "items" => item_schema }
}

pub(super) fn object_schema(properties: Json, required: Vec<&str>) -> Json {
    object! { "type" => "object", "required" => required, "properties" => properties }
}

/// Extends a schema to accept null.
fn allow_null(schema: Json) -> Json {
    let Json::Object(mut keywords) = schema else {
        return schema;
    };
    match keywords.iter_mut().find(|(name, _)| name == "type") {
        Some((_, Json::Array(types))) => types.push(Json::string("null")),
        Some((_, ty)) => *ty = Json::Array(vec![ty.clone(), Json::string("null")]),
        None => {
            let alternatives = vec![Json::Object(keywords), object! { "type" => "null" }];
            return object! { "anyOf" => alternatives };
        }
    }
    Json::Object(keywords)
}

/// A value as a JSON number, or `None` if the value is not a finite number.
fn finite_number(value: &Value<'_>) -> Option<Json> {
    let is_finite = value.to_double()?.is_finite();
    is_finite.then(|| Json::Number(Text(value).to_string()))
}

/// The schema of a primitive type. Some numeric types also accept a string, because a number is
/// written as a string under `IEEE754Compatible`, and when the number is not finite.
fn primitive_schema(primitive: Primitive) -> Json {
    let (types, format): (&[&str], _) = match primitive {
        Primitive::Boolean => (&["boolean"], None),
        Primitive::Byte => (&["integer"], Some("uint8")),
        Primitive::SByte => (&["integer"], Some("int8")),
        Primitive::Int16 => (&["integer"], Some("int16")),
        Primitive::Int32 => (&["integer"], Some("int32")),
        Primitive::Int64 => (&["integer", "string"], Some("int64")),
        Primitive::Decimal => (&["number", "string"], Some("decimal")),
        Primitive::Single => (&["number", "string"], Some("float")),
        Primitive::Double => (&["number", "string"], Some("double")),
        Primitive::Binary | Primitive::Stream => (&["string"], Some("base64url")),
        Primitive::Date => (&["string"], Some("date")),
        Primitive::DateTimeOffset => (&["string"], Some("date-time")),
        Primitive::Duration => (&["string"], Some("duration")),
        // The format `time` would require an offset.
        Primitive::TimeOfDay => (&["string"], Some("time-local")),
        Primitive::Guid => (&["string"], Some("uuid")),
        Primitive::String => (&["string"], None),
        Primitive::Spatial(..) => return component_ref("schemas", "geoJson"),
    };
    match types {
        [ty] => object! { "type" => *ty, "format" => format },
        _ => object! { "type" => types.to_vec(), "format" => format },
    }
}

/// The validation keywords for the facets and the bounds of a type.
fn constraints(ty: &TypeRef) -> Json {
    let declared_length = ty
        .facets
        .max_length
        .filter(|length| *length != u32::MAX)
        .map(i64::from);
    let base64_length = |bytes: i64| (bytes + 2) / 3 * 4;
    let max_length = match ty.kind {
        ValueKind::Primitive(Primitive::String) => declared_length,
        ValueKind::Primitive(Primitive::Binary) => declared_length.map(base64_length),
        _ => None,
    };
    object! {
        "maxLength" => max_length,
        "pattern" => ty.facets.pattern,
        "minimum" => ty.minimum.as_ref().and_then(finite_number),
        "maximum" => ty.maximum.as_ref().and_then(finite_number),
    }
}

/// The schemas that are the same for every model.
fn shared_schemas() -> Json {
    let entity_reference = object! { "@odata.id" => string_schema() };
    let geo_json = object! {
        "type" => string_schema(),
        "coordinates" => array_schema(object! {}),
        "geometries" => array_schema(object! {}),
        "crs" => object! {},
    };
    object! {
        "count" => object! { "type" => vec!["integer", "string"], "minimum" => 0 },
        "entityReference" => object_schema(entity_reference, vec!["@odata.id"]),
        "error" => error_response_schema(),
        "geoJson" => object_schema(geo_json, vec!["type"]),
    }
}

fn error_response_schema() -> Json {
    let common_properties = object! {
        "code" => string_schema(),
        "message" => string_schema(),
        "target" => string_schema(),
    };
    let detail = object_schema(common_properties.clone(), vec!["code", "message"]);
    let details = object! { "details" => array_schema(detail) };
    let error = object_schema(merge(common_properties, details), vec!["code", "message"]);
    object_schema(object! { "error" => error }, vec!["error"])
}
