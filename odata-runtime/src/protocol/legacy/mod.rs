//! What differs for a request of V2 or V3: its URL is rewritten as the URL of version 4 that means
//! the same, it has other methods, and version 1.0 lacks some features.

mod rewrite;

pub(super) use rewrite::rewrite_url;

use super::http::methods;
use crate::engine::{ResultSet, WriteMethod};
use crate::error::{Code, ODataError, Result};
use crate::format::Version;
use crate::model::Model;
use crate::plan::{PathSuffix, Resource};

/// Like [`methods::check`]. V2 and V3 have the method `MERGE`, and cannot write a collection of
/// entities as a whole.
pub(super) fn check_method(
    model: &Model,
    resource: &Resource,
    method: &str,
    version: Version,
) -> Result<Option<WriteMethod>> {
    let is_entity = resource
        .ty
        .structured()
        .is_some_and(|ty| ty.is_entity(model));
    let mut allowed = methods::allowed(model, resource);
    allowed.retain(|method| match (*method, &resource.suffix) {
        ("GET", _) | (_, PathSuffix::Action(..)) => true,
        _ if resource.ty.is_list() && is_entity => *method == "POST",
        ("POST", _) => false,
        // V2 can merge only into an entity (V2 Operations 2.7).
        ("PATCH", _) => is_entity || version == Version::V3,
        _ => true,
    });
    if allowed.contains(&"PATCH") {
        allowed.push("MERGE");
    }
    methods::require(method, &allowed, &resource.text)?;
    let method = if method == "MERGE" { "PATCH" } else { method };
    Ok(methods::write_method(method))
}

/// Refuses a result of more than one page in version 1.0. That version has no next links, so the
/// client would take the first page for the whole result.
pub(super) fn check_paging(version: Version, results: &ResultSet) -> Result<()> {
    if version == Version::V1 && results.continues() {
        return Err(needs_version_2(
            "A result that is longer than a page, unless $top and $skip shorten it,",
        ));
    }
    Ok(())
}

fn needs_version_2(feature: &str) -> ODataError {
    Code::UnsupportedVersion.error(format!(
        "{feature} needs version 2.0, but MaxDataServiceVersion is 1.0"
    ))
}
