//! The JSON Schema of each type: as it is read, as it is created, and as it is updated.

use super::{View, merged, object, reference};
use crate::model::{
    EnumType, InitialValue, Name, NavigationId, Property, StructId, TypeRef, ValueKind, Via,
};
use crate::plan::Permission;
use crate::registry::Annotation;
use crate::support::json::Json;
use crate::value::text::Text;
use crate::value::{Primitive, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Usage {
    Read,
    Create,
    Update,
}

/// OpenAPI allows only ASCII in the name of a schema. No identifier has a hyphen, so the names stay distinct.
fn key(name: &Name, usage: Usage) -> String {
    let letter = |own: char| {
        if own.is_ascii() {
            own.to_string()
        } else {
            format!("-{:x}-", u32::from(own))
        }
    };
    let suffix = match usage {
        Usage::Read => "",
        Usage::Create => "-create",
        Usage::Update => "-update",
    };
    name.qualified.chars().map(letter).collect::<String>() + suffix
}

pub(super) fn named(name: &Name, usage: Usage) -> Json {
    reference("schemas", &key(name, usage))
}

pub(super) fn text() -> Json {
    object! { "type" => "string" }
}

pub(super) fn list(member: Json) -> Json {
    object! { "type" => "array", "items" => member }
}

pub(super) fn record(properties: Json, required: Vec<&str>) -> Json {
    object! { "type" => "object", "required" => required, "properties" => properties }
}

fn or_null(schema: Json) -> Json {
    let Json::Object(mut members) = schema else {
        return schema;
    };
    match members.iter_mut().find(|(name, _)| name == "type") {
        Some((_, Json::Array(types))) => types.push(Json::string("null")),
        Some((_, only)) => *only = Json::Array(vec![only.clone(), Json::string("null")]),
        None => {
            return object! { "anyOf" => vec![Json::Object(members), object! { "type" => "null" }] };
        }
    }
    Json::Object(members)
}

fn number(value: &Value<'_>) -> Option<Json> {
    value
        .to_double()
        .filter(|number| number.is_finite())
        .map(|_| Json::Number(Text(value).to_string()))
}

/// A number is a string under `IEEE754Compatible`, and where it is not finite.
fn primitive(primitive: Primitive) -> Json {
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
        // The format `time` demands an offset.
        Primitive::TimeOfDay => (&["string"], Some("time-local")),
        Primitive::Guid => (&["string"], Some("uuid")),
        Primitive::String => (&["string"], None),
        Primitive::Spatial(..) => return reference("schemas", "geoJson"),
    };
    let types = if let [only] = types {
        object! { "type" => *only }
    } else {
        object! { "type" => types.to_vec() }
    };
    merged(types, object! { "format" => format })
}

fn constraints(ty: &TypeRef) -> Json {
    let length = ty
        .facets
        .max_length
        .filter(|most| *most != u32::MAX)
        .map(i64::from);
    object! {
        "maxLength" => match ty.kind {
            ValueKind::Primitive(Primitive::String) => length,
            ValueKind::Primitive(Primitive::Binary) => length.map(|bytes| (bytes + 2) / 3 * 4),
            _ => None,
        },
        "pattern" => ty.facets.pattern,
        "minimum" => ty.minimum.as_ref().and_then(number),
        "maximum" => ty.maximum.as_ref().and_then(number),
    }
}

impl<'a> View<'a> {
    fn described(self, schema: Json, annotations: &[Annotation], name: Option<&str>) -> Json {
        merged(
            object! { "title" => self.summary(annotations).or(name), "description" => self.details(annotations) },
            schema,
        )
    }

    /// One value that is not null.
    pub(super) fn member(self, ty: &TypeRef, usage: Usage) -> Json {
        let model = self.model;
        match (ty.definition, ty.kind) {
            (Some(id), _) => merged(named(&model[id].name, Usage::Read), constraints(ty)),
            (_, ValueKind::Primitive(own)) => merged(primitive(own), constraints(ty)),
            (_, ValueKind::Enum(id)) => named(&model[id].name, Usage::Read),
            (_, ValueKind::Struct(id)) => named(&model[id].name, usage),
            (_, ValueKind::Untyped) => object! {},
        }
    }

    pub(super) fn schema(self, ty: &TypeRef, usage: Usage, annotations: &[Annotation]) -> Json {
        // A collection is always replaced as a whole.
        let member = self.member(
            ty,
            if ty.collection && usage == Usage::Update {
                Usage::Create
            } else {
                usage
            },
        );
        let member = if ty.nullable && ty.kind != ValueKind::Untyped {
            or_null(member)
        } else {
            member
        };
        self.described(
            if ty.collection { list(member) } else { member },
            annotations,
            None,
        )
    }

    fn enumeration(self, ty: &EnumType) -> Json {
        let names: Vec<_> = ty.members().map(|(name, _)| name).collect();
        let schema = if ty.descriptor.flags {
            object! { "type" => "string", "pattern" => format!("^(0|({0})(,({0}))*)$", names.join("|")) }
        } else {
            object! { "type" => "string", "enum" => names }
        };
        self.described(schema, &ty.annotations, Some(&ty.name.simple))
    }

    fn default(self, property: &Property) -> Option<Json> {
        let Some(InitialValue::Constant(value)) = &property.initial else {
            return None;
        };
        match (value, property.ty.kind) {
            (Value::Integer(number), ValueKind::Enum(id)) => {
                Some(Json::string(self.model[id].text(*number)))
            }
            (Value::Boolean(truth), _) => Some(Json::Bool(*truth)),
            _ if !property.ty.is_scalar() || value.is_null() => None,
            _ => number(value).or_else(|| Some(Json::String(Text(value).to_string()))),
        }
    }

    /// The structural properties that the caller sees, streams aside.
    pub(super) fn properties(self, ty: StructId) -> Vec<&'a Property> {
        self.model[ty]
            .visible()
            .filter(|own| self.permit.mask.shows(own) && !own.ty.is_stream())
            .collect()
    }

    pub(super) fn navigations(self, ty: StructId) -> Vec<NavigationId> {
        let is_barred = |id: NavigationId| {
            let set = self.model.route(id, None).and_then(|route| route.set());
            self.permit.mask.navigations.contains(&id)
                || set.is_some_and(|set| !self.permit.allows(set, Permission::Read))
        };
        self.model[ty]
            .navigations
            .iter()
            .copied()
            .filter(|id| !is_barred(*id))
            .collect()
    }

    fn structure(self, id: StructId, usage: Usage) -> Json {
        let (model, ty, denied) = (self.model, &self.model[id], &self.permit.mask.denied);
        let (mut members, mut required) = (Vec::new(), Vec::new());
        for property in self.properties(id) {
            let field = property.descriptor;
            let is_fixed = field.computed || denied.read_only_fields.contains(&property.id());
            if (usage != Usage::Read && is_fixed)
                || (usage == Usage::Update && (field.key || field.immutable))
            {
                continue;
            }
            let default = self.default(property).filter(|_| usage == Usage::Create);
            let schema = merged(
                self.schema(&property.ty, usage, &property.annotations),
                object! { "default" => default },
            );
            members.push((property.name().to_owned(), schema));
            // A foreign key can also come from a binding, or from the URL.
            let is_optional = property.initial.is_some()
                || property.ty.nullable
                || property.ty.collection
                || model.is_foreign_key(id, property.field);
            required.extend((usage == Usage::Create && !is_optional).then(|| property.name()));
        }
        for own in self
            .navigations(id)
            .into_iter()
            .filter(|own| usage == Usage::Read || !denied.read_only_navigations.contains(own))
        {
            let navigation = &model[own];
            let (name, many) = (&navigation.name, navigation.collection);
            let shaped = |member| match (many, navigation.nullable || usage == Usage::Read) {
                (true, _) => list(member),
                // An entity that the caller may not see shows as null.
                (_, true) => or_null(member),
                _ => member,
            };
            let home = model.route(own, None).and_then(|route| route.set());
            let inserts = home.is_none_or(|set| {
                !model[set].switches.no_insert && self.permit.allows(set, Permission::Insert)
            });
            if usage == Usage::Read || (usage == Usage::Create && inserts) {
                let schema = shaped(named(&model[navigation.target].name, usage));
                members.push((
                    name.clone(),
                    self.described(schema, &navigation.annotations, None),
                ));
            }
            if usage == Usage::Read && many {
                members.push((format!("{name}@odata.count"), reference("schemas", "count")));
            } else if usage != Usage::Read && !matches!(navigation.via, Via::Contained(_)) {
                members.push((format!("{name}@odata.bind"), shaped(text())));
            }
        }
        let derived = ty
            .derived
            .iter()
            .map(|own| &model[*own])
            .filter(|own| own.published && own.base == Some(id));
        let mut derived: Vec<_> = derived.map(|own| named(&own.name, usage)).collect();
        derived.extend((!derived.is_empty()).then(|| object! { "type" => "object" }));
        members.extend(
            (usage == Usage::Create && (ty.base.is_some() || !derived.is_empty()))
                .then(|| ("@odata.type".to_owned(), text())),
        );
        members.extend(
            (usage == Usage::Read && ty.is_entity()).then(|| ("@odata.etag".to_owned(), text())),
        );
        let rest =
            object! { "additionalProperties" => ty.open.then_some(true), "anyOf" => derived };
        self.described(
            merged(record(Json::Object(members), required), rest),
            &ty.annotations,
            Some(&ty.name.simple),
        )
    }
}

fn shared() -> Json {
    let fault = || object! { "code" => text(), "message" => text(), "target" => text() };
    let details = object! { "details" => list(record(fault(), vec!["code", "message"])) };
    let geo = object! { "type" => text(), "coordinates" => list(object! {}), "geometries" => list(object! {}), "crs" => object! {} };
    object! {
        "count" => object! { "type" => vec!["integer", "string"], "minimum" => 0 },
        "entityReference" => record(object! { "@odata.id" => text() }, vec!["@odata.id"]),
        "error" => record(object! { "error" => record(merged(fault(), details), vec!["code", "message"]) }, vec!["error"]),
        "geoJson" => record(geo, vec!["type"]),
    }
}

pub(super) fn all(view: View<'_>) -> Json {
    let (model, mut schemas) = (view.model, Vec::new());
    for (id, ty) in model.all_structs().filter(|(_, ty)| ty.published) {
        schemas.extend(
            [Usage::Read, Usage::Create, Usage::Update]
                .map(|usage| (key(&ty.name, usage), view.structure(id, usage))),
        );
    }
    let enums = model.enums.iter().filter(|ty| ty.published);
    schemas.extend(enums.map(|ty| (key(&ty.name, Usage::Read), view.enumeration(ty))));
    for ty in model.definitions.iter().filter(|ty| ty.published) {
        let underlying = view.member(
            &TypeRef {
                definition: None,
                ..ty.underlying.clone()
            },
            Usage::Read,
        );
        schemas.push((
            key(&ty.name, Usage::Read),
            view.described(underlying, &ty.annotations, Some(&ty.name.simple)),
        ));
    }
    merged(Json::Object(schemas), shared())
}
