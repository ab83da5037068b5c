//! Builds the entity container of version 4: entity sets, singletons, navigation property bindings
//! and operation imports.

use super::element::CsdlElement;
use crate::model::{Model, NavigationKind, SetId, StructId};
use crate::registry::Role;

pub(super) fn build_container(model: &Model) -> CsdlElement {
    let sets = model.all_sets().map(|(id, _)| entity_set(model, id));
    CsdlElement::named("EntityContainer", &model.container)
        .with_annotations(&model.annotations)
        .with_children(sets)
        .with_children(operation_imports(model))
}

/// Builds an `EntitySet` or a `Singleton`.
fn entity_set(model: &Model, id: SetId) -> CsdlElement {
    let set = &model[id];
    let mut collector = BindingCollector {
        model,
        set: id,
        types_on_path: Vec::new(),
        bindings: Vec::new(),
    };
    collector.visit(set.ty, "");
    let (kind, type_attribute) = if set.singleton {
        ("Singleton", "Type")
    } else {
        ("EntitySet", "EntityType")
    };
    CsdlElement::named(kind, &set.name)
        .with(type_attribute, &model[set.ty].name.qualified)
        .with_annotations(&set.annotations)
        .with_children(collector.bindings)
}

/// Builds the imports of the unbound operations. The overloads of an operation share one import.
fn operation_imports(model: &Model) -> Vec<CsdlElement> {
    let unbound: Vec<_> = model
        .operations
        .iter()
        .filter(|operation| operation.binding.is_none())
        .collect();
    let mut first_overloads = unbound.clone();
    first_overloads.dedup_by_key(|operation| &operation.name);

    let mut imports = Vec::new();
    for operation in first_overloads {
        let (kind, operation_attribute) = if operation.is_action() {
            ("ActionImport", "Action")
        } else {
            ("FunctionImport", "Function")
        };
        let is_listed = unbound
            .iter()
            .any(|overload| overload.name == operation.name && overload.is_in_service_document());
        let import = CsdlElement::named(kind, &operation.name.simple)
            .with(operation_attribute, &operation.name.qualified)
            .with_optional("EntitySet", operation.set.map(|set| &model[set].name))
            .with_flag("IncludeInServiceDocument", is_listed);
        imports.push(import);
    }
    imports
}

/// Collects the navigation property bindings of one entity set, by walking through derived types,
/// complex properties and contained entities.
struct BindingCollector<'a> {
    model: &'a Model,
    set: SetId,
    /// The types that are being visited. A type that contains itself is visited only once.
    types_on_path: Vec<StructId>,
    bindings: Vec<CsdlElement>,
}

impl BindingCollector<'_> {
    /// Collects the bindings in a type and in its derived types. `path` leads from the entity set
    /// to the type, and is empty or ends with a slash.
    fn visit(&mut self, declared_type: StructId, path: &str) {
        let model = self.model;
        self.types_on_path.push(declared_type);
        let published_types = model
            .type_and_derived_types(declared_type)
            .filter(|ty| model[*ty].published);
        for ty in published_types {
            let path = if ty == declared_type {
                path.to_owned()
            } else {
                format!("{path}{}/", model[ty].name.qualified)
            };
            // After a type cast, only the members that the derived type declares are new.
            let is_new_member = |owner: StructId| ty == declared_type || owner == ty;
            for &id in &model[ty].navigations {
                let navigation = &model[id];
                if !is_new_member(navigation.owner)
                    || matches!(navigation.kind, NavigationKind::Contained(_))
                {
                    continue;
                }
                let route = model.route(id, Some(self.set));
                if let Some(target) = route.and_then(|route| route.target_set()) {
                    let binding = CsdlElement::new("NavigationPropertyBinding")
                        .with("Path", format!("{path}{}", navigation.name))
                        .with("Target", &model[target].name);
                    self.bindings.push(binding);
                }
            }
            for property in &model[ty].properties {
                if is_new_member(property.owner)
                    && matches!(property.role(), Role::Property | Role::Contained)
                    && let Some(nested_type) = property.ty.as_struct()
                    && !self.types_on_path.contains(&nested_type)
                {
                    self.visit(nested_type, &format!("{path}{}/", property.name()));
                }
            }
        }
        self.types_on_path.pop();
    }
}
