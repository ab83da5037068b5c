//! Compares what the Capabilities vocabulary allows on an element.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value as Json;

use super::{Comparison, items, shown};
use crate::format::csdl::Node;

impl Comparison<'_> {
    pub(super) fn capabilities(&mut self, at: &str, old: &Node, new: &Node) {
        let (before, after) = (settings(old), settings(new));
        for path in before.keys().chain(after.keys()).collect::<BTreeSet<_>>() {
            let (was, is) = (before.get(path), after.get(path));
            let (name, what) = (
                path.rsplit('/').next().unwrap_or(path),
                format!("Capabilities.{path}"),
            );
            match is.or(was) {
                Some(Json::Bool(_)) => {
                    let [was, is] = [was, is]
                        .map(|own| own.and_then(Json::as_bool).unwrap_or(is_assumed(path)));
                    if was != is && is == name.starts_with("Requires") {
                        self.report(at, format!("{what} is now {is}"));
                    }
                }
                Some(Json::Number(_)) if name == "MaxLevels" => {
                    self.narrowed(
                        at,
                        &what,
                        was.and_then(Json::as_u64),
                        is.and_then(Json::as_u64),
                    );
                }
                Some(Json::Array(_)) if name.ends_with("Properties") => {
                    for added in items(is)
                        .iter()
                        .filter(|item| !items(was).contains(item))
                        .map(shown)
                    {
                        // No client has used a property that is itself new.
                        if name.starts_with("Required")
                            || self.old.resolve(old.member_type(), &added).is_some()
                        {
                            self.report(at, format!("{what} now has {added}"));
                        }
                    }
                }
                Some(Json::Array(_))
                    if is.is_some()
                        && (name.starts_with("Supported") || name == "FilterFunctions") =>
                {
                    for lost in items(was).iter().filter(|item| !items(is).contains(item)) {
                        self.report(at, format!("{what} no longer has {}", shown(lost)));
                    }
                }
                _ => {}
            }
        }
    }
}

/// The values of an element's capabilities, by paths such as `InsertRestrictions/Insertable`.
fn settings(node: &Node) -> BTreeMap<String, Json> {
    let mut waiting: Vec<_> = node
        .annotations()
        .filter_map(|(term, value)| {
            Some((
                term.strip_prefix("Org.OData.Capabilities.V1.")?.to_owned(),
                value,
            ))
        })
        .collect();
    let mut settings = BTreeMap::new();
    while let Some((path, value)) = waiting.pop() {
        let Json::Object(mut record) = value else {
            settings.insert(path, value);
            continue;
        };
        // To apply one of these terms is to say that it is supported, unless the record says otherwise.
        if matches!(
            &*path,
            "ChangeTracking" | "DeepInsertSupport" | "DeepUpdateSupport"
        ) {
            record.entry("Supported").or_insert(true.into());
        }
        waiting.extend(
            record
                .into_iter()
                .map(|(name, value)| (format!("{path}/{name}"), value)),
        );
    }
    settings
}

/// Whether a client takes a switch to be on if the document does not mention it.
fn is_assumed(path: &str) -> bool {
    match path.split_once('/') {
        Some(("BatchSupport", name)) => name == "Supported",
        Some((term, name)) => {
            term.ends_with("Restrictions") && name.ends_with("able") && name != "Upsertable"
        }
        None => matches!(
            path,
            "TopSupported" | "SkipSupported" | "BatchSupported" | "IndexableByKey"
        ),
    }
}
