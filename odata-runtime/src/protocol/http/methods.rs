//! Decides which HTTP methods a resource allows.

use crate::engine::WriteMethod;
use crate::error::{ODataError, Result};
use crate::model::Model;
use crate::plan::{ExprType, PathStart, PathStep, PathSuffix, Resource};
use crate::registry::Switches;
use crate::support::wording::excerpt;
use crate::value::Primitive;

/// Fails with 405 unless the method is allowed. `HEAD` is allowed wherever `GET` is.
pub(in crate::protocol) fn require(
    method: &str,
    allowed: &[&str],
    resource_name: &str,
) -> Result<()> {
    let allows_head = allowed.contains(&"GET");
    if allowed.contains(&method) || (allows_head && method == "HEAD") {
        return Ok(());
    }
    let method = excerpt(method);
    let mut allowed = allowed.join(", ");
    if allows_head {
        allowed.push_str(", HEAD");
    }
    Err(ODataError::method_not_allowed(
        format!("{method} is not allowed on {resource_name}; it allows {allowed}"),
        allowed,
    ))
}

/// Checks that a resource allows a method. Returns the kind of change that the method makes, or
/// `None` if it only reads.
pub(in crate::protocol) fn check(
    model: &Model,
    resource: &Resource,
    method: &str,
) -> Result<Option<WriteMethod>> {
    require(method, &allowed(model, resource), &resource.text)?;
    Ok(write_method(method))
}

/// The kind of change that a method makes, or `None` if it only reads.
pub(in crate::protocol) fn write_method(method: &str) -> Option<WriteMethod> {
    match method {
        "POST" => Some(WriteMethod::Post),
        "PATCH" => Some(WriteMethod::Patch),
        "PUT" => Some(WriteMethod::Put),
        "DELETE" => Some(WriteMethod::Delete),
        _ => None,
    }
}

/// The methods that a resource allows in version 4, apart from `HEAD`.
pub(in crate::protocol) fn allowed(model: &Model, resource: &Resource) -> Vec<&'static str> {
    let structured = resource.ty.structured();
    let is_entity = structured.is_some_and(|ty| ty.is_entity(model));
    let is_computed = matches!(resource.start, PathStart::All(_) | PathStart::CrossJoin(_))
        || matches!(resource.source(), Some(PathStep::Call(_)));
    let ends_in_cast = matches!(resource.steps.last(), Some(PathStep::Cast(_)));
    let methods: &[&str] = match (&resource.suffix, &resource.ty) {
        (PathSuffix::Action(..) | PathSuffix::EachAction(..), _) => return vec!["POST"],
        (PathSuffix::References, _) => return allowed_on_references(resource).to_vec(),
        (PathSuffix::Each, _) => &["PATCH", "DELETE"],
        (PathSuffix::Count | PathSuffix::EachFunction(_), _) => &["GET"],
        _ if is_computed || ends_in_filter(resource) => &["GET"],
        (PathSuffix::Media(_) | PathSuffix::Raw, _)
        | (_, ExprType::Primitive(Primitive::Stream)) => &["GET", "PUT", "DELETE"],
        (_, ExprType::List(_)) if is_entity && ends_in_cast => &["GET", "POST"],
        (_, ExprType::List(_)) if is_entity => &["GET", "POST", "PATCH", "PUT"],
        (_, ExprType::List(_)) => &["GET", "POST", "PUT", "DELETE"],
        _ => &["GET", "PATCH", "PUT", "DELETE"],
    };
    let switches = match resource.last_set() {
        Some(set) if !is_computed => model[set].switches,
        _ => Switches::NONE,
    };
    let is_singleton = matches!(
        (&resource.start, resource.source()),
        (PathStart::Singleton(_), None)
    );
    // Adding to or deleting from anything else is an update of the entity that contains it.
    let addresses_set_members = structured.and_then(|ty| ty.entity_set(model)).is_some();
    let is_switched_off = |method: &str| match method {
        "GET" => false,
        "POST" if addresses_set_members => switches.no_insert,
        "DELETE" if addresses_set_members => switches.no_delete || is_singleton,
        _ => switches.no_update,
    };
    methods
        .iter()
        .copied()
        .filter(|method| !is_switched_off(method))
        .collect()
}

/// The methods that a path ending in `$ref` allows. The switches of a set do not restrict them.
fn allowed_on_references(resource: &Resource) -> &'static [&'static str] {
    let navigates_to_set = matches!(
        resource.source(),
        Some(PathStep::Navigate(navigation)) if navigation.route.target_set().is_some()
    );
    if !navigates_to_set || ends_in_filter(resource) {
        &["GET"]
    } else if resource.ty.is_list() {
        &["GET", "POST", "PUT", "DELETE"]
    } else if matches!(resource.steps.last(), Some(PathStep::Key(_))) {
        &["GET", "DELETE"]
    } else {
        &["GET", "PUT", "DELETE"]
    }
}

/// Whether the last step of the path, casts aside, is a `$filter` segment.
fn ends_in_filter(resource: &Resource) -> bool {
    let mut steps = resource.steps.iter();
    let last_step = steps.rfind(|step| !matches!(step, PathStep::Cast(_)));
    matches!(last_step, Some(PathStep::Filter(_)))
}
