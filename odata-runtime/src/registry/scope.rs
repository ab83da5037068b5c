//! Picks the registrations of the modules that a service names.

use std::collections::BTreeSet;

use super::Registration;

/// A module path as it was written in `service!`, and the module that it was written in.
pub(crate) struct Scope {
    pub(crate) caller: &'static str,
    pub(crate) path: &'static [&'static str],
}

impl Scope {
    /// Everything registered in the module or below it. If that is nothing, says where to look.
    pub(crate) fn registrations(&self) -> Result<Vec<&'static Registration>, String> {
        for module in self.candidates() {
            let inside = |registration: &&Registration| {
                let mut parts = registration.element().module.split("::").map(unraw);
                module.iter().all(|part| parts.next() == Some(unraw(part)))
            };
            let found: Vec<_> = inventory::iter::<Registration>
                .into_iter()
                .filter(inside)
                .collect();
            if !found.is_empty() {
                return Ok(found);
            }
        }
        let modules: BTreeSet<_> = inventory::iter::<Registration>
            .into_iter()
            .map(|found| found.element().module)
            .collect();
        let elsewhere = match modules.is_empty() {
            true => String::new(),
            false => format!(
                " (there are some in {})",
                modules.into_iter().collect::<Vec<_>>().join(", ")
            ),
        };
        Err(format!(
            "`{}` has no entity sets or operations{elsewhere}; put #[entity_set] on a struct, or name the crate or module \
             that has them: service!(\"Namespace\", my_domain)",
            self.path.join("::"),
        ))
    }

    /// The absolute paths that the written path may mean, the likeliest first.
    fn candidates(&self) -> Vec<Vec<&'static str>> {
        let caller: Vec<_> = self.caller.split("::").collect();
        let root: Vec<_> = caller.iter().copied().take(1).collect();
        let resolved = |mut module: Vec<&'static str>| {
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
            Some(&("crate" | "self" | "super")) => vec![resolved(caller)],
            _ => vec![resolved(caller), resolved(Vec::new()), resolved(root)],
        }
    }
}

fn unraw(name: &str) -> &str {
    name.strip_prefix("r#").unwrap_or(name)
}
