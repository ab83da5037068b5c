//! Compares entity sets, singletons, their bindings, and imports.

use super::{Comparison, is_tagged};
use crate::format::csdl::Node;

impl Comparison<'_> {
    pub(super) fn container(&mut self, name: &str, old: &Node) {
        let Some((present, new)) = self.new.container() else {
            return self.report(name, "is removed");
        };
        self.changed(name, "name", Some(name), Some(present));
        self.capabilities(name, old, new);
        for old in old
            .children
            .iter()
            .filter(|child| child.kind != "Annotation")
        {
            let at = format!("{name}/{}", old.name());
            let Some(new) = self.kept(&at, old, new.named(old.name())) else {
                continue;
            };
            for (attribute, what) in [
                ("EntityType", "type"),
                ("Type", "type"),
                ("Action", "action"),
                ("Function", "function"),
            ] {
                self.changed(&at, what, old.get(attribute), new.get(attribute));
            }
            self.withdrawn(
                &at,
                "entity set",
                old.get("EntitySet").map(|set| local(name, set)),
                new.get("EntitySet"),
            );
            self.turned(
                &at,
                "nullable",
                old.flag("Nullable", false),
                new.flag("Nullable", false),
            );
            let [was, is] =
                [old, new].map(|own| own.flag("IncludeInServiceDocument", own.kind == "EntitySet"));
            self.turned(&at, "in the service document", was, was && is);
            if !is_tagged(old, "OptimisticConcurrency") && is_tagged(new, "OptimisticConcurrency") {
                self.report(&at, "now requires ETags for changes");
            }
            self.bindings(&at, name, old, new);
            self.capabilities(&at, old, new);
        }
    }

    fn bindings(&mut self, at: &str, container: &str, old: &Node, new: &Node) {
        let target = |path: &str| {
            new.all("NavigationPropertyBinding")
                .find(|binding| binding.required("Path") == path)?
                .get("Target")
        };
        for binding in old.all("NavigationPropertyBinding") {
            let path = binding.required("Path");
            // A property that has moved to a base type needs no cast any more.
            let uncast = path
                .split('/')
                .filter(|segment| !segment.contains('.'))
                .collect::<Vec<_>>()
                .join("/");
            let was = local(container, binding.required("Target"));
            match target(path).or_else(|| target(&uncast)) {
                None => self.report(at, format!("its binding of {path} is removed")),
                is => self.changed(at, &format!("binding of {path}"), Some(was), is),
            }
        }
    }
}

/// A path to a set may start with the name of its own container.
fn local<'a>(container: &str, target: &'a str) -> &'a str {
    target
        .strip_prefix(container)
        .and_then(|rest| rest.strip_prefix('/'))
        .unwrap_or(target)
}
