//! Checks that names are identifiers and do not clash, and makes the default names of sets.

use std::collections::BTreeMap;

use super::Builder;
use crate::model::Name;
use crate::registry::{Element, Role};
use crate::support::identifier::is_identifier;

/// The English plural of a name, by the regular rules.
pub(super) fn plural(name: &str) -> String {
    const IRREGULAR: [(&str, &str); 3] = [
        ("Person", "People"),
        ("Child", "Children"),
        ("Datum", "Data"),
    ];
    if let Some((stem, plural)) = IRREGULAR
        .iter()
        .find_map(|(singular, plural)| Some((name.strip_suffix(singular)?, plural)))
    {
        return format!("{stem}{plural}");
    }
    match name.strip_suffix('y') {
        Some(stem) if !stem.ends_with(['a', 'e', 'i', 'o', 'u']) => format!("{stem}ies"),
        _ if ["s", "x", "z", "ch", "sh"]
            .iter()
            .any(|ending| name.ends_with(ending)) =>
        {
            format!("{name}es")
        }
        _ => format!("{name}s"),
    }
}

impl Builder<'_> {
    pub(super) fn check_names(&mut self) {
        let model = &self.model;
        let service = self.blueprint.element;
        let container = self.name(None, model.container.clone());
        let mut children: Vec<(&Name, Element)> = vec![(&container, service)];
        children.extend(
            model
                .structs
                .iter()
                .filter(|ty| ty.published)
                .map(|ty| (&ty.name, ty.descriptor.element)),
        );
        children.extend(
            model
                .enums
                .iter()
                .filter(|ty| ty.published)
                .map(|ty| (&ty.name, ty.descriptor.element)),
        );
        children.extend(
            model
                .definitions
                .iter()
                .filter(|ty| ty.published)
                .map(|ty| (&ty.name, ty.element)),
        );
        let mut operations: Vec<_> = model
            .operations
            .iter()
            .map(|operation| (&operation.name, operation.descriptor.element))
            .collect();
        operations.dedup_by_key(|(name, _)| *name);
        children.extend(operations);

        let mut problems = Vec::new();
        let mut namespaces = BTreeMap::new();
        for (name, at) in &children {
            namespaces.entry(name.namespace.as_str()).or_insert(*at);
        }
        for (namespace, at) in namespaces {
            if !namespace.split('.').all(is_identifier) || namespace.len() > 511 {
                problems.push((
                    at,
                    format!(
                        "'{namespace}' is not a namespace; it must be identifiers joined by dots"
                    ),
                ));
            } else if ["Edm", "odata", "geo", "System", "Transient"].contains(&namespace) {
                problems.push((
                    at,
                    format!("the namespace {namespace} is reserved by OData"),
                ));
            }
        }
        let mut scopes = vec![
            children
                .iter()
                .map(|(name, at)| (name.qualified.clone(), name.simple.as_str(), *at))
                .collect::<Vec<_>>(),
        ];

        let mut imports: Vec<_> = model
            .operations
            .iter()
            .filter(|operation| operation.binding.is_none())
            .collect();
        imports.dedup_by_key(|operation| &operation.name);
        let sets = model
            .sets
            .iter()
            .map(|set| (set.name.as_str(), set.element));
        let members = sets.chain(
            imports
                .iter()
                .map(|operation| (operation.name.simple.as_str(), operation.descriptor.element)),
        );
        scopes.push(
            members
                .map(|(name, at)| (name.to_owned(), name, at))
                .collect(),
        );

        for ty in &model.structs {
            let properties = ty
                .properties
                .iter()
                .filter(|property| matches!(property.role(), Role::Property | Role::Hidden));
            let navigations = ty
                .navigations
                .iter()
                .map(|id| (model[*id].name.as_str(), model[*id].element));
            let members = properties
                .map(|property| (property.name(), property.descriptor.element))
                .chain(navigations);
            scopes.push(
                members
                    .map(|(name, at)| (format!("the property {name}"), name, at))
                    .collect(),
            );
        }
        for scope in scopes {
            let mut seen = BTreeMap::new();
            for (name, simple, at) in scope {
                if !is_identifier(simple) {
                    problems.push((
                        at,
                        format!(
                            "'{simple}' is not a name; use letters, digits and '_', at most 128"
                        ),
                    ));
                }
                if let Some(first) = seen.insert(name.clone(), at) {
                    problems.push((
                        at,
                        format!("{name} is also declared at {first}; rename one of them"),
                    ));
                }
            }
        }
        problems
            .into_iter()
            .for_each(|(at, problem)| self.problem(&at, problem));
    }
}
