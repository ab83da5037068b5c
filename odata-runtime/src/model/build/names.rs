//! Checks that names are identifiers and do not clash, and makes the plurals for default names.

use std::collections::BTreeMap;

use super::{ModelBuilder, ModelProblem};
use crate::model::{Model, Name, StructType};
use crate::registry::{Element, Role};
use crate::support::identifier::is_identifier;

const MAX_NAMESPACE_LENGTH: usize = 511;
const RESERVED_NAMESPACES: [&str; 5] = ["Edm", "odata", "geo", "System", "Transient"];

/// Returns the English plural of a name, by the regular rules and a few common exceptions.
pub(super) fn plural(name: &str) -> String {
    const IRREGULAR: [(&str, &str); 3] = [
        ("Person", "People"),
        ("Child", "Children"),
        ("Datum", "Data"),
    ];
    const SIBILANTS: [&str; 5] = ["s", "x", "z", "ch", "sh"];

    for (singular, plural) in IRREGULAR {
        if let Some(stem) = name.strip_suffix(singular) {
            return format!("{stem}{plural}");
        }
    }
    if let Some(stem) = name.strip_suffix('y')
        && !stem.ends_with(['a', 'e', 'i', 'o', 'u'])
    {
        format!("{stem}ies")
    } else if SIBILANTS.iter().any(|ending| name.ends_with(ending)) {
        format!("{name}es")
    } else {
        format!("{name}s")
    }
}

/// The declaration of a name that must be unique in its scope.
struct NameDeclaration<'a> {
    /// How messages refer to the name. Two declarations clash if their labels are equal.
    label: String,
    /// The name without a namespace, which must be a simple identifier.
    identifier: &'a str,
    element: Element,
}

impl ModelBuilder<'_> {
    /// Checks the names in the schemas, in the entity container and in each structured type.
    pub(super) fn check_names(&mut self) {
        let container = self.qualify(None, self.model.container.clone());
        let mut children = vec![(&container, self.input.element)];
        children.extend(types_and_operations(&self.model));
        check_namespaces(&children, &mut self.problems);

        let children = children.iter().map(|(name, element)| NameDeclaration {
            label: name.qualified.clone(),
            identifier: &name.simple,
            element: *element,
        });
        check_scope(children, &mut self.problems);
        check_scope(container_members(&self.model), &mut self.problems);
        for ty in &self.model.structs {
            check_scope(properties(&self.model, ty), &mut self.problems);
        }
    }
}

/// Lists the published types and the operations. The overloads of an operation are listed once.
fn types_and_operations(model: &Model) -> Vec<(&Name, Element)> {
    let mut names = Vec::new();
    for ty in model.structs.iter().filter(|ty| ty.published) {
        names.push((&ty.name, ty.descriptor.element));
    }
    for ty in model.enums.iter().filter(|ty| ty.published) {
        names.push((&ty.name, ty.descriptor.element));
    }
    for ty in model.definitions.iter().filter(|ty| ty.published) {
        names.push((&ty.name, ty.element));
    }
    let mut operations: Vec<_> = model
        .operations
        .iter()
        .map(|operation| (&operation.name, operation.descriptor.element))
        .collect();
    operations.dedup_by_key(|(name, _)| *name);
    names.extend(operations);
    names
}

/// Lists the entity sets, the singletons and the operation imports.
fn container_members(model: &Model) -> impl Iterator<Item = NameDeclaration<'_>> {
    let mut unbound: Vec<_> = model
        .operations
        .iter()
        .filter(|operation| operation.binding.is_none())
        .collect();
    unbound.dedup_by_key(|operation| &operation.name);
    let sets = model.sets.iter().map(|set| (&set.name, set.element));
    let imports = unbound
        .into_iter()
        .map(|operation| (&operation.name.simple, operation.descriptor.element));
    sets.chain(imports).map(|(name, element)| NameDeclaration {
        label: name.clone(),
        identifier: name,
        element,
    })
}

/// Lists the structural properties, the hidden fields and the navigation properties of a type.
fn properties<'a>(
    model: &'a Model,
    ty: &'a StructType,
) -> impl Iterator<Item = NameDeclaration<'a>> {
    let fields = ty
        .properties
        .iter()
        .filter(|property| matches!(property.role(), Role::Property | Role::Hidden))
        .map(|property| (property.name(), property.descriptor.element));
    let navigations = ty
        .navigations
        .iter()
        .map(|id| (model[*id].name.as_str(), model[*id].element));
    fields
        .chain(navigations)
        .map(|(name, element)| NameDeclaration {
            label: format!("the property {name}"),
            identifier: name,
            element,
        })
}

/// Checks each namespace once, and reports a mistake at the first element that uses the namespace.
fn check_namespaces(names: &[(&Name, Element)], problems: &mut Vec<ModelProblem>) {
    let mut first_uses = BTreeMap::new();
    for (name, element) in names {
        first_uses.entry(name.namespace.as_str()).or_insert(element);
    }
    for (namespace, element) in first_uses {
        if !namespace.split('.').all(is_identifier) || namespace.len() > MAX_NAMESPACE_LENGTH {
            let message =
                format!("'{namespace}' is not a namespace; it must be identifiers joined by dots");
            problems.push(ModelProblem::new(element, message));
        } else if RESERVED_NAMESPACES.contains(&namespace) {
            let message = format!("the namespace {namespace} is reserved by OData");
            problems.push(ModelProblem::new(element, message));
        }
    }
}

/// Checks that the names of one scope are identifiers, and that none is declared twice.
fn check_scope<'a>(
    declarations: impl Iterator<Item = NameDeclaration<'a>>,
    problems: &mut Vec<ModelProblem>,
) {
    let mut declared_at = BTreeMap::new();
    for NameDeclaration {
        label,
        identifier,
        element,
    } in declarations
    {
        if !is_identifier(identifier) {
            let message =
                format!("'{identifier}' is not a name; use letters, digits and '_', at most 128");
            problems.push(ModelProblem::new(&element, message));
        }
        if let Some(earlier) = declared_at.insert(label.clone(), element) {
            let message = format!("{label} is also declared at {earlier}; rename one of them");
            problems.push(ModelProblem::new(&element, message));
        }
    }
}
