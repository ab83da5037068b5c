//! The methods that a resource allows.

use crate::engine::WriteMethod;
use crate::error::{ODataError, Result};
use crate::model::Model;
use crate::plan::{ExprType, PathStart, PathStep, PathSuffix, Resource};
use crate::registry::Switches;
use crate::value::Primitive;

pub(super) fn require(method: &str, allowed: &[&str], what: &str) -> Result<()> {
    let allowed: Vec<_> = allowed
        .iter()
        .copied()
        .chain(allowed.contains(&"GET").then_some("HEAD"))
        .collect();
    if allowed.contains(&method) {
        return Ok(());
    }
    let (method, allowed) = (crate::support::wording::excerpt(method), allowed.join(", "));
    Err(ODataError::method_not_allowed(
        format!("{method} is not allowed on {what}; it allows {allowed}"),
        allowed,
    ))
}

/// The kind of change that a method makes, or `None` if it only reads.
pub(super) fn verb(
    model: &Model,
    resource: &Resource,
    method: &str,
) -> Result<Option<WriteMethod>> {
    require(method, &allowed(model, resource), &resource.text).map(|()| meaning(method))
}

pub(super) fn meaning(method: &str) -> Option<WriteMethod> {
    [
        ("POST", WriteMethod::Post),
        ("PATCH", WriteMethod::Patch),
        ("PUT", WriteMethod::Put),
        ("DELETE", WriteMethod::Delete),
    ]
    .into_iter()
    .find(|(name, _)| *name == method)
    .map(|(_, verb)| verb)
}

pub(super) fn allowed(model: &Model, resource: &Resource) -> Vec<&'static str> {
    let shape = resource.ty.structured();
    let is_entity = shape.is_some_and(|shape| shape.is_entity(model));
    let navigated = matches!(resource.source(), Some(PathStep::Navigate(link)) if link.route.target_set().is_some());
    let filtered = matches!(
        resource
            .steps
            .iter()
            .rfind(|step| !matches!(step, PathStep::Cast(_))),
        Some(PathStep::Filter(_))
    );
    let derived = matches!(resource.start, PathStart::All(_) | PathStart::CrossJoin(_))
        || matches!(resource.source(), Some(PathStep::Call(_)));
    let is_singleton = matches!(
        (&resource.start, resource.source()),
        (PathStart::Singleton(_), None)
    );
    let methods: &[&str] = match (&resource.suffix, &resource.ty) {
        (PathSuffix::Action(..) | PathSuffix::EachAction(..), _) => return vec!["POST"],
        (PathSuffix::Each, _) => &["PATCH", "DELETE"],
        (PathSuffix::Count | PathSuffix::EachFunction(_), _) => &["GET"],
        (PathSuffix::References, ty) if navigated && !filtered && ty.is_list() => {
            return vec!["GET", "POST", "PUT", "DELETE"];
        }
        (PathSuffix::References, _)
            if navigated && matches!(resource.steps.last(), Some(PathStep::Key(_))) =>
        {
            return vec!["GET", "DELETE"];
        }
        (PathSuffix::References, _) if navigated && !filtered => {
            return vec!["GET", "PUT", "DELETE"];
        }
        (PathSuffix::References, _) => &["GET"],
        _ if derived || filtered => &["GET"],
        (PathSuffix::Media(_) | PathSuffix::Raw, _)
        | (_, ExprType::Primitive(Primitive::Stream)) => &["GET", "PUT", "DELETE"],
        (_, ExprType::List(_))
            if is_entity && matches!(resource.steps.last(), Some(PathStep::Cast(_))) =>
        {
            &["GET", "POST"]
        }
        (_, ExprType::List(_)) if is_entity => &["GET", "POST", "PATCH", "PUT"],
        (_, ExprType::List(_)) => &["GET", "POST", "PUT", "DELETE"],
        _ => &["GET", "PATCH", "PUT", "DELETE"],
    };
    let root = resource.last_set();
    let switches = root
        .filter(|_| !derived)
        .map_or(Switches::NONE, |set| model[set].switches);
    let own = shape.and_then(|shape| shape.entity_set(model)).is_some();
    let is_off = |method: &str| match method {
        "GET" => false,
        "POST" if own => switches.no_insert,
        "DELETE" if own => switches.no_delete || is_singleton,
        _ => switches.no_update,
    };
    methods
        .iter()
        .copied()
        .filter(|method| !is_off(method))
        .collect()
}
