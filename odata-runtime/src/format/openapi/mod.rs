//! Writes the OpenAPI 3.1 document, following the OASIS mapping from OData to OpenAPI.
//!
//! The document describes only what one caller may see and do.

mod http_operation;
mod json_object;
mod parameters;
mod paths;
mod schemas;
mod view;

use http_operation::json_body;
use json_object::{component_ref, object};
use view::CallerView;

use crate::model::Model;
use crate::plan::{Grants, Permission};
use crate::support::json::Json;

/// Writes the document for a caller who has `grants`. `challenge` is the `WWW-Authenticate`
/// challenge of the service, or `None` if callers do not sign in.
pub(crate) fn write(
    model: &Model,
    grants: &Grants,
    service_root: &str,
    challenge: Option<&str>,
) -> Vec<u8> {
    let view = CallerView { model, grants };
    let version = view.annotation_text(&model.annotations, "Core.SchemaVersion");
    let scheme = challenge.and_then(http_authentication_scheme);
    let security = scheme
        .is_some()
        .then(|| vec![object! { "signIn" => Json::Array(Vec::new()) }]);
    let security_schemes = scheme.map(|scheme| {
        object! { "signIn" => object! { "type" => "http", "scheme" => scheme } }
    });
    let error_response = json_body("An error", component_ref("schemas", "error"));
    let document = object! {
        "openapi" => "3.1.0",
        "info" => object! {
            "title" => view.description(&model.annotations).unwrap_or(&model.namespace),
            "description" => view.long_description(&model.annotations),
            "version" => version.unwrap_or("1"),
        },
        "servers" => vec![object! { "url" => service_root.trim_end_matches('/') }],
        "security" => security,
        "tags" => tags(view),
        "paths" => paths::build_paths(view),
        "components" => object! {
            "schemas" => schemas::build_schemas(view),
            "parameters" => parameters::shared_parameters(),
            "responses" => object! { "error" => error_response },
            "securitySchemes" => security_schemes,
        },
    };
    document.to_bytes()
}

/// One tag for each entity set or singleton that the caller may read or insert into.
fn tags(view: CallerView<'_>) -> Vec<Json> {
    let CallerView { model, grants } = view;
    let mut tags = Vec::new();
    for (id, set) in model.all_sets() {
        if grants.allows(id, Permission::Read) || grants.allows(id, Permission::Insert) {
            let description = view
                .description(&set.annotations)
                .or(view.description(&model[set.ty].annotations));
            tags.push(object! { "name" => &*set.name, "description" => description });
        }
    }
    tags
}

/// The scheme of a challenge in lower case, if the scheme is a standard one. Any other challenge
/// does not say which header carries the credentials.
fn http_authentication_scheme(challenge: &str) -> Option<String> {
    let scheme = challenge.split([' ', ',']).next()?.to_ascii_lowercase();
    matches!(&*scheme, "basic" | "bearer" | "digest" | "negotiate").then_some(scheme)
}
