//! Picks the registrations of the modules that a service names.

use std::collections::BTreeSet;

use super::Registration;

/// A module path as it was written in `service!`, and the module that it was written in.
pub(crate) struct ModuleScope {
    /// The path of the module that calls `service!`.
    pub(crate) caller: &'static str,
    /// The segments of the path that the call names, which may be relative.
    pub(crate) path: &'static [&'static str],
}

impl ModuleScope {
    /// Everything that is registered in the module or below it. If nothing is, the error is a
    /// message that lists the modules that do have registrations.
    pub(crate) fn registrations(&self) -> Result<Vec<&'static Registration>, String> {
        let registry = || inventory::iter::<Registration>.into_iter();
        for module in self.candidates() {
            let found: Vec<_> = registry()
                .filter(|registration| is_inside(registration.element().module, &module))
                .collect();
            if !found.is_empty() {
                return Ok(found);
            }
        }
        let modules: BTreeSet<_> = registry()
            .map(|registration| registration.element().module)
            .collect();
        let elsewhere = if modules.is_empty() {
            String::new()
        } else {
            format!(
                " (there are some in {})",
                Vec::from_iter(modules).join(", ")
            )
        };
        Err(format!(
            "`{}` has no entity sets or operations{elsewhere}; put #[entity_set] on a struct, or \
             name the crate or module that has them: service!(\"Namespace\", my_domain)",
            self.path.join("::"),
        ))
    }

    /// The absolute paths that the written path may mean, the likeliest first.
    fn candidates(&self) -> Vec<Vec<&'static str>> {
        let caller: Vec<_> = self.caller.split("::").collect();
        let root: Vec<_> = caller.iter().copied().take(1).collect();
        let resolve_from = |mut module: Vec<&'static str>| {
            for part in self.path {
                match *part {
                    "crate" => module.truncate(1),
                    "self" => {}
                    "super" => drop(module.pop()),
                    name => module.push(name),
                }
            }
            module
        };
        match self.path.first() {
            Some(&("crate" | "self" | "super")) => vec![resolve_from(caller)],
            // The path may start in the calling module, at the name of a crate, or at the crate
            // root.
            _ => vec![
                resolve_from(caller),
                resolve_from(Vec::new()),
                resolve_from(root),
            ],
        }
    }
}

/// Whether a module is `ancestor` or is nested in it.
fn is_inside(module: &str, ancestor: &[&str]) -> bool {
    let mut segments = module.split("::").map(strip_raw_prefix);
    ancestor
        .iter()
        .all(|segment| segments.next() == Some(strip_raw_prefix(segment)))
}

fn strip_raw_prefix(name: &str) -> &str {
    name.strip_prefix("r#").unwrap_or(name)
}
