//! Compares actions and functions, overload by overload.

use super::values::DataFlow;
use super::{ModelDiff, is_tagged, message_text};
use crate::format::csdl::CsdlNode;

impl<'a> ModelDiff<'a> {
    pub(super) fn compare_operation(&mut self, name: &str, old: &CsdlNode) {
        let element = self.overload_path(name, old);
        let Some(new) = self.counterpart(&element, old, self.matching_overload(name, old)) else {
            return;
        };
        for parameter in parameters(old) {
            let element = format!("{element}/{}", parameter.name());
            let Some(current) =
                self.counterpart(&element, parameter, find_parameter(new, parameter.name()))
            else {
                continue;
            };
            self.compare_values(&element, parameter, current, DataFlow::ToService);
            if is_tagged(parameter, "OptionalParameter") && !is_optional(current) {
                self.report(&element, "is no longer optional");
            } else {
                self.compare_defaults(
                    &element,
                    default_value(parameter).as_deref(),
                    default_value(current).as_deref(),
                );
            }
        }
        for added in required_additions(old, new) {
            self.report(
                &format!("{element}/{}", added.name()),
                "is a new parameter that is required",
            );
        }
        match [old, new].map(|node| node.child("ReturnType")) {
            [Some(before), Some(after)] => self.compare_values(
                &format!("{element}/$ReturnType"),
                before,
                after,
                DataFlow::ToClient,
            ),
            [before, after] => {
                let [before, after] = [before, after].map(|node| node?.attribute("Type"));
                self.report_if_changed(&element, "return type", before, after);
            }
        }
        let was_composable = old.flag("IsComposable", false);
        let is_composable = new.flag("IsComposable", false);
        self.report_if_lost(&element, "composable", was_composable, is_composable);
        self.report_if_withdrawn(
            &element,
            "entity set path",
            entity_set_path(old).as_deref(),
            entity_set_path(new).as_deref(),
        );
    }

    /// The name of an operation, followed by the parameter types that identify this overload if
    /// there are several (CSDL 14.2.2).
    fn overload_path(&self, name: &str, old: &CsdlNode) -> String {
        let overloads = self.old.elements.get(name);
        if overloads.is_none_or(|overloads| overloads.len() == 1) {
            return name.to_owned();
        }
        // The overloads of an action differ only in their binding parameter.
        let mut signature = Vec::from_iter(binding_parameter(old));
        if old.kind == "Function" {
            signature.extend(parameters(old));
        }
        let types: Vec<_> = signature
            .iter()
            .map(|parameter| parameter.required_attribute("Type"))
            .collect();
        format!("{name}({})", types.join(","))
    }

    /// The new overload that answers the calls of `old`, or else the one that comes nearest to it.
    fn matching_overload(&self, name: &str, old: &CsdlNode) -> Option<&'a CsdlNode> {
        // An operation that has moved to a base type can still be called on the derived one.
        let distance = |new: &CsdlNode| match (binding_parameter(old), binding_parameter(new)) {
            (None, None) => Some(0),
            (Some(before), Some(after)) if before.attribute("Type") == after.attribute("Type") => {
                Some(0)
            }
            (Some(before), Some(after)) if before.is_collection() == after.is_collection() => self
                .new
                .type_and_base_types(before.member_type())
                .position(|ty| ty.name == after.member_type()),
            _ => None,
        };
        let rank = |new: &CsdlNode| {
            let lost = parameters(old)
                .filter(|parameter| find_parameter(new, parameter.name()).is_none())
                .count();
            Some(OverloadRank {
                is_other_kind: new.kind != old.kind,
                broken_parameters: lost + required_additions(old, new).count(),
                binding_distance: distance(new)?,
                parameters: parameters(new).count(),
            })
        };
        let overloads = self.new.elements.get(name)?;
        let ranked = overloads.iter().filter_map(|new| Some((rank(new)?, new)));
        ranked.min_by_key(|(rank, _)| *rank).map(|(_, new)| new)
    }
}

/// How well a new overload matches an old one. Less is better, and earlier fields count first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct OverloadRank {
    /// Whether one is an action and the other a function.
    is_other_kind: bool,
    /// How many parameters are removed, or are new and required.
    broken_parameters: usize,
    /// How many steps up the inheritance chain the type of the binding parameter has moved.
    binding_distance: usize,
    parameters: usize,
}

/// The binding parameter, or `None` for an unbound operation.
fn binding_parameter(operation: &CsdlNode) -> Option<&CsdlNode> {
    if operation.flag("IsBound", false) {
        operation.child("Parameter")
    } else {
        None
    }
}

/// The parameters that a client gives by name, which are all but the binding parameter.
fn parameters(operation: &CsdlNode) -> impl Iterator<Item = &CsdlNode> {
    operation
        .children_of_kind("Parameter")
        .skip(binding_parameter(operation).is_some().into())
}

fn find_parameter<'a>(operation: &'a CsdlNode, name: &str) -> Option<&'a CsdlNode> {
    parameters(operation).find(|parameter| parameter.name() == name)
}

/// The parameters that are new and that a client must give.
fn required_additions<'a>(
    old: &'a CsdlNode,
    new: &'a CsdlNode,
) -> impl Iterator<Item = &'a CsdlNode> {
    parameters(new).filter(|parameter| {
        find_parameter(old, parameter.name()).is_none() && !is_optional(parameter)
    })
}

/// Whether a client can leave a parameter out. This service allows that for a nullable parameter of
/// a function too, and not only of an action.
fn is_optional(parameter: &CsdlNode) -> bool {
    is_tagged(parameter, "OptionalParameter")
        || (parameter.flag("Nullable", true) && !parameter.is_collection())
}

fn default_value(parameter: &CsdlNode) -> Option<String> {
    parameter
        .annotation("Org.OData.Core.V1.OptionalParameter")?
        .get("DefaultValue")
        .map(message_text)
}

/// The entity set path, with `$it` for its first segment. That segment is the name of the binding
/// parameter, which no client sends and which may therefore change.
fn entity_set_path(operation: &CsdlNode) -> Option<String> {
    let rest = operation.attribute("EntitySetPath")?.split('/').skip(1);
    let segments: Vec<_> = std::iter::once("$it").chain(rest).collect();
    Some(segments.join("/"))
}
