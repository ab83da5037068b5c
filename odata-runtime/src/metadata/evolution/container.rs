//! Compares entity sets, singletons, their bindings, and imports.

use super::{ModelDiff, is_tagged};
use crate::format::csdl::{CsdlNode, SchemaElement};

impl ModelDiff<'_> {
    pub(super) fn compare_container(&mut self, name: &str, old: &CsdlNode) {
        let Some(SchemaElement {
            name: new_name,
            node: new,
        }) = self.new.container()
        else {
            return self.report(name, "is removed");
        };
        self.report_if_changed(name, "name", Some(name), Some(new_name));
        self.compare_capabilities(name, old, new);
        for child in &old.children {
            if child.kind == "Annotation" {
                continue;
            }
            let element = format!("{name}/{}", child.name());
            if let Some(new_child) =
                self.counterpart(&element, child, new.child_named(child.name()))
            {
                self.compare_container_child(&element, name, child, new_child);
            }
        }
    }

    /// Compares an entity set, a singleton, an action import or a function import.
    fn compare_container_child(
        &mut self,
        element: &str,
        container: &str,
        old: &CsdlNode,
        new: &CsdlNode,
    ) {
        for (attribute, what) in [
            ("EntityType", "type"),
            ("Type", "type"),
            ("Action", "action"),
            ("Function", "function"),
        ] {
            self.report_if_changed(
                element,
                what,
                old.attribute(attribute),
                new.attribute(attribute),
            );
        }
        self.report_if_withdrawn(
            element,
            "entity set",
            old.attribute("EntitySet")
                .map(|set| strip_container(container, set)),
            new.attribute("EntitySet"),
        );
        self.report_if_toggled(
            element,
            "nullable",
            old.flag("Nullable", false),
            new.flag("Nullable", false),
        );
        let [before, after] =
            [old, new].map(|node| node.flag("IncludeInServiceDocument", node.kind == "EntitySet"));
        self.report_if_lost(element, "in the service document", before, after);
        if !is_tagged(old, "OptimisticConcurrency") && is_tagged(new, "OptimisticConcurrency") {
            self.report(element, "now requires ETags for changes");
        }
        self.compare_bindings(element, container, old, new);
        self.compare_capabilities(element, old, new);
    }

    fn compare_bindings(&mut self, element: &str, container: &str, old: &CsdlNode, new: &CsdlNode) {
        let new_target = |path: &str| {
            new.children_of_kind("NavigationPropertyBinding")
                .find(|binding| binding.required_attribute("Path") == path)?
                .attribute("Target")
        };
        for binding in old.children_of_kind("NavigationPropertyBinding") {
            let path = binding.required_attribute("Path");
            // A property that has moved to a base type needs no cast any more.
            let path_without_casts = path
                .split('/')
                .filter(|segment| !segment.contains('.'))
                .collect::<Vec<_>>()
                .join("/");
            let before = strip_container(container, binding.required_attribute("Target"));
            match new_target(path).or_else(|| new_target(&path_without_casts)) {
                None => self.report(element, format!("its binding of {path} is removed")),
                after => self.report_if_changed(
                    element,
                    &format!("binding of {path}"),
                    Some(before),
                    after,
                ),
            }
        }
    }
}

/// Removes the name of the container from the start of a path to a set, where it is optional.
fn strip_container<'a>(container: &str, target: &'a str) -> &'a str {
    target
        .strip_prefix(container)
        .and_then(|rest| rest.strip_prefix('/'))
        .unwrap_or(target)
}
