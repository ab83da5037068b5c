//! The OpenAPI 3.1 document, after the OASIS mapping. It has what one caller may see and do.

mod calls;
mod paths;
mod requests;
mod schemas;

use crate::model::Model;
use crate::plan::{Grants, Permission};
use crate::registry::{Annotation, AnnotationValue};
use crate::support::json::Json;

/// What can stand in `object!`.
trait Member {
    fn json(self) -> Option<Json>;
}

impl Member for Json {
    fn json(self) -> Option<Json> {
        Some(self)
    }
}

impl Member for &str {
    fn json(self) -> Option<Json> {
        Some(Json::string(self))
    }
}

impl Member for String {
    fn json(self) -> Option<Json> {
        Some(Json::String(self))
    }
}

impl Member for bool {
    fn json(self) -> Option<Json> {
        Some(Json::Bool(self))
    }
}

impl Member for i64 {
    fn json(self) -> Option<Json> {
        Some(Json::Number(self.to_string()))
    }
}

impl<T: Member> Member for Option<T> {
    fn json(self) -> Option<Json> {
        self?.json()
    }
}

impl<T: Member> Member for Vec<T> {
    fn json(self) -> Option<Json> {
        (!self.is_empty()).then(|| Json::Array(self.into_iter().filter_map(Member::json).collect()))
    }
}

/// An object, less the members that are `None` or an empty list.
macro_rules! object {
    ($($name:expr => $value:expr),* $(,)?) => {
        $crate::format::openapi::present(vec![$(($name, $crate::format::openapi::Member::json($value))),*])
    };
}
use object;

fn present(members: Vec<(&str, Option<Json>)>) -> Json {
    Json::object(
        members
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?))),
    )
}

/// The members of two objects.
fn merged(one: Json, other: Json) -> Json {
    match (one, other) {
        (Json::Object(one), Json::Object(other)) => Json::Object([one, other].concat()),
        (one, _) => one,
    }
}

fn reference(kind: &str, name: &str) -> Json {
    object! { "$ref" => format!("#/components/{kind}/{name}") }
}

#[derive(Clone, Copy)]
struct View<'a> {
    model: &'a Model,
    permit: &'a Grants,
}

impl View<'_> {
    fn text<'t>(self, annotations: &'t [Annotation], term: &str) -> Option<&'t str> {
        annotations
            .iter()
            .find_map(|annotation| match &annotation.value {
                AnnotationValue::Text(_, text)
                    if annotation.qualifier.is_none()
                        && self.model.is_term(annotation.term, term) =>
                {
                    Some(&**text)
                }
                _ => None,
            })
    }

    fn summary(self, annotations: &[Annotation]) -> Option<&str> {
        self.text(annotations, "Core.Description")
    }

    fn details(self, annotations: &[Annotation]) -> Option<&str> {
        self.text(annotations, "Core.LongDescription")
    }
}

/// `challenge` is that of a service at which callers sign in.
pub(crate) fn write(
    model: &Model,
    permit: &Grants,
    root: &str,
    challenge: Option<&str>,
) -> Vec<u8> {
    let view = View { model, permit };
    let usable = model.all_sets().filter(|(id, _)| {
        [Permission::Read, Permission::Insert]
            .iter()
            .any(|deed| permit.allows(*id, *deed))
    });
    let tags = usable.map(|(_, set)| {
        let description = view
            .summary(&set.annotations)
            .or(view.summary(&model[set.ty].annotations));
        object! { "name" => &*set.name, "description" => description }
    });
    let scheme = challenge
        .and_then(|challenge| challenge.split([' ', ',']).next())
        .map(str::to_ascii_lowercase);
    // Any other challenge does not say which header has the credentials.
    let scheme =
        scheme.filter(|scheme| ["basic", "bearer", "digest", "negotiate"].contains(&&**scheme));
    let document = object! {
        "openapi" => "3.1.0",
        "info" => object! {
            "title" => view.summary(&model.annotations).unwrap_or(&model.namespace),
            "description" => view.details(&model.annotations),
            "version" => view.text(&model.annotations, "Core.SchemaVersion").unwrap_or("1"),
        },
        "servers" => vec![object! { "url" => root.trim_end_matches('/') }],
        "security" => scheme.as_ref().map(|_| vec![object! { "signIn" => Json::Array(Vec::new()) }]),
        "tags" => tags.collect::<Vec<_>>(),
        "paths" => paths::all(view),
        "components" => object! {
            "schemas" => schemas::all(view),
            "parameters" => requests::shared_parameters(),
            "responses" => object! { "error" => requests::json("An error", reference("schemas", "error")) },
            "securitySchemes" => scheme.map(|scheme| object! { "signIn" => object! { "type" => "http", "scheme" => scheme } }),
        },
    };
    document.to_bytes()
}
