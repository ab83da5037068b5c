//! Compares actions and functions, overload by overload.

use super::values::Flow;
use super::{Comparison, is_tagged, shown};
use crate::format::csdl::Node;

impl<'a> Comparison<'a> {
    pub(super) fn operation(&mut self, name: &str, old: &Node) {
        let at = self.label(name, old);
        let Some(new) = self.kept(&at, old, self.successor(name, old)) else {
            return;
        };
        for parameter in parameters(old) {
            let at = format!("{at}/{}", parameter.name());
            let Some(now) = self.kept(&at, parameter, find(new, parameter.name())) else {
                continue;
            };
            self.value(&at, parameter, now, Flow::In);
            if is_tagged(parameter, "OptionalParameter") && !is_optional(now) {
                self.report(&at, "is no longer optional");
            } else {
                self.default(&at, default(parameter).as_deref(), default(now).as_deref());
            }
        }
        for added in required_additions(old, new) {
            self.report(
                &format!("{at}/{}", added.name()),
                "is a new parameter that is required",
            );
        }
        match [old, new].map(|own| own.child("ReturnType")) {
            [Some(was), Some(is)] => self.value(&format!("{at}/$ReturnType"), was, is, Flow::Out),
            [was, is] => {
                let [was, is] = [was, is].map(|own| own?.get("Type"));
                self.changed(&at, "return type", was, is);
            }
        }
        let was_composable = old.flag("IsComposable", false);
        self.turned(
            &at,
            "composable",
            was_composable,
            was_composable && new.flag("IsComposable", false),
        );
        self.withdrawn(
            &at,
            "entity set path",
            set_path(old).as_deref(),
            set_path(new).as_deref(),
        );
    }

    /// Its name, with the types that tell it from other overloads if it has any (CSDL 14.2.2).
    fn label(&self, name: &str, old: &Node) -> String {
        if self
            .old
            .elements
            .get(name)
            .is_none_or(|overloads| overloads.len() == 1)
        {
            return name.to_owned();
        }
        let telling = binding(old)
            .into_iter()
            .chain(parameters(old).filter(|_| old.kind == "Function"));
        format!(
            "{name}({})",
            telling
                .map(|parameter| parameter.required("Type"))
                .collect::<Vec<_>>()
                .join(",")
        )
    }

    /// The overload that now answers the calls of `old`, or else comes nearest to that.
    fn successor(&self, name: &str, old: &Node) -> Option<&'a Node> {
        // An operation that has moved to a base type can still be called on the derived one.
        let distance = |new: &Node| match (binding(old), binding(new)) {
            (None, None) => Some(0),
            (Some(was), Some(is)) if was.get("Type") == is.get("Type") => Some(0),
            (Some(was), Some(is)) if was.is_collection() == is.is_collection() => self
                .new
                .lineage(was.member_type())
                .position(|(ty, _)| ty == is.member_type()),
            _ => None,
        };
        let rank = |new: &Node| {
            let lost = parameters(old)
                .filter(|parameter| find(new, parameter.name()).is_none())
                .count();
            Some((
                new.kind != old.kind,
                lost + required_additions(old, new).count(),
                distance(new)?,
                parameters(new).count(),
            ))
        };
        let ranked = self
            .new
            .elements
            .get(name)?
            .iter()
            .filter_map(|new| Some((rank(new)?, new)));
        ranked.min_by_key(|(rank, _)| *rank).map(|(_, new)| new)
    }
}

fn binding(operation: &Node) -> Option<&Node> {
    operation
        .child("Parameter")
        .filter(|_| operation.flag("IsBound", false))
}

/// Those that a client names, which the binding parameter is not.
fn parameters(operation: &Node) -> impl Iterator<Item = &Node> {
    operation
        .all("Parameter")
        .skip(binding(operation).is_some().into())
}

fn find<'a>(operation: &'a Node, name: &str) -> Option<&'a Node> {
    parameters(operation).find(|parameter| parameter.name() == name)
}

fn required_additions<'a>(old: &'a Node, new: &'a Node) -> impl Iterator<Item = &'a Node> {
    parameters(new)
        .filter(|parameter| find(old, parameter.name()).is_none() && !is_optional(parameter))
}

/// Here a nullable parameter can be left out of a function too, and not only of an action.
fn is_optional(parameter: &Node) -> bool {
    is_tagged(parameter, "OptionalParameter")
        || (parameter.flag("Nullable", true) && !parameter.is_collection())
}

fn default(parameter: &Node) -> Option<String> {
    parameter
        .annotation("Org.OData.Core.V1.OptionalParameter")?
        .get("DefaultValue")
        .map(shown)
}

/// The path starts with the name of the binding parameter, which no client sends.
fn set_path(operation: &Node) -> Option<String> {
    let rest = operation.get("EntitySetPath")?.split('/').skip(1);
    Some(
        std::iter::once("$it")
            .chain(rest)
            .collect::<Vec<_>>()
            .join("/"),
    )
}
