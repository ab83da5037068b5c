//! Makes the URL of a request, or an entity-id, relative to the service root.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::error::{Code, Result};
use crate::support::wording::excerpt;

/// The path of what each earlier request in a batch has addressed or created, by the request's id.
pub(super) type PathsById = Arc<BTreeMap<String, String>>;

/// The names that follow `$` in the service's own resources, and so are never the id of a request.
const SYSTEM_RESOURCES: [&str; 7] = [
    "batch",
    "crossjoin",
    "all",
    "entity",
    "metadata",
    "openapi",
    "async",
];

/// The part of a URL after the service root. The URL may be absolute, start with a slash or be
/// relative. In a batch, which has `paths_by_id`, it may also start with `$` and a request's id.
pub(super) fn relative_to_root(
    root: &str,
    url: &str,
    paths_by_id: Option<&PathsById>,
) -> Result<String> {
    if root.starts_with("http")
        && root.ends_with('/')
        && let Some(rest) = url.strip_prefix(root)
    {
        return Ok(rest.to_owned());
    }
    let target = HostAndPath::of(url);
    if target.host.is_some() || target.path.starts_with('/') {
        let rest = target.strip_root(&HostAndPath::of(root)).ok_or_else(|| {
            Code::NotFound.error(format!(
                "{} is outside this service, whose root is {root}",
                excerpt(url)
            ))
        })?;
        return Ok(rest.to_owned());
    }
    let path = target
        .path
        .trim_start_matches("../")
        .trim_start_matches("./");
    match paths_by_id {
        Some(paths_by_id) => resolve_request_id(path, paths_by_id),
        None => Ok(path.to_owned()),
    }
}

/// Replaces `$` and a request's id at the start of a path. Any other path stays as it is.
fn resolve_request_id(path: &str, paths_by_id: &PathsById) -> Result<String> {
    let (first, rest) = split_before(path, &['/', '?', '(']);
    let id = first.strip_prefix('$').or(first.strip_prefix("%24"));
    let Some(id) = id.filter(|id| !SYSTEM_RESOURCES.contains(id)) else {
        return Ok(path.to_owned());
    };
    match paths_by_id.get(id) {
        Some(referenced_path) => Ok(format!("{referenced_path}{rest}")),
        None => Err(Code::UnknownReference.error(format!(
            "No earlier request in the batch that has succeeded has the id {}",
            excerpt(id)
        ))),
    }
}

/// Splits text before its first delimiter. The second part is empty if there is no delimiter.
fn split_before<'a>(text: &'a str, delimiters: &[char]) -> (&'a str, &'a str) {
    text.find(delimiters)
        .and_then(|offset| text.split_at_checked(offset))
        .unwrap_or((text, ""))
}

/// A URL without its scheme, which is not compared because a proxy may have changed it.
struct HostAndPath<'a> {
    /// The host and the port. It is `None` unless the URL is absolute.
    host: Option<&'a str>,
    /// The path and the query.
    path: &'a str,
}

impl<'a> HostAndPath<'a> {
    fn of(url: &'a str) -> Self {
        if let Some((scheme, rest)) = url.split_once("://")
            && (scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https"))
        {
            let (host, path) = split_before(rest, &['/', '?']);
            return Self {
                host: Some(host),
                path,
            };
        }
        Self {
            host: None,
            path: url,
        }
    }

    /// The part of the path after the root, or `None` if the URL is outside the root.
    fn strip_root(&self, root: &HostAndPath<'_>) -> Option<&'a str> {
        if let (Some(host), Some(root_host)) = (self.host, root.host)
            && !host.eq_ignore_ascii_case(root_host)
        {
            return None;
        }
        let rest = self.path.strip_prefix(root.path.trim_end_matches('/'))?;
        if rest.is_empty() || rest.starts_with('?') {
            Some(rest)
        } else {
            rest.strip_prefix('/')
        }
    }
}
