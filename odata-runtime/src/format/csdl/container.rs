//! The entity container: sets, singletons, their bindings, and imports.

use super::Element;
use crate::model::{Model, SetId, StructId, Via};
use crate::registry::Role;

pub(super) fn container(model: &Model) -> Element {
    let sets = model.all_sets().map(|(id, set)| {
        let mut found = Vec::new();
        bindings(model, id, "", &mut vec![set.ty], &mut found);
        let (element, attribute) = if set.singleton {
            ("Singleton", "Type")
        } else {
            ("EntitySet", "EntityType")
        };
        Element::named(element, &set.name)
            .with(attribute, &model[set.ty].name.qualified)
            .annotated(&set.annotations)
            .holding(found)
    });
    let unbound = model
        .operations
        .iter()
        .filter(|operation| operation.binding.is_none());
    let mut imports: Vec<_> = unbound.clone().collect();
    imports.dedup_by_key(|operation| &operation.name);
    let imports = imports.into_iter().map(|operation| {
        let (element, attribute) = if operation.is_action() {
            ("ActionImport", "Action")
        } else {
            ("FunctionImport", "Function")
        };
        Element::named(element, &operation.name.simple)
            .with(attribute, &operation.name.qualified)
            .maybe("EntitySet", operation.set.map(|set| &model[set].name))
            .flag(
                "IncludeInServiceDocument",
                unbound
                    .clone()
                    .any(|overload| overload.name == operation.name && overload.is_listed()),
            )
    });
    Element::named("EntityContainer", &model.container)
        .annotated(&model.annotations)
        .holding(sets)
        .holding(imports)
}

/// The bindings of the last type in `above`, which is reached by `path`. A type that contains itself is followed once.
fn bindings(
    model: &Model,
    set: SetId,
    path: &str,
    above: &mut Vec<StructId>,
    found: &mut Vec<Element>,
) {
    let Some(declared) = above.last().copied() else {
        return;
    };
    for ty in model.family(declared).filter(|ty| model[*ty].published) {
        let path = if ty == declared {
            path.to_owned()
        } else {
            format!("{path}{}/", model[ty].name.qualified)
        };
        let is_own = |owner: StructId| ty == declared || owner == ty;
        for id in model[ty]
            .navigations
            .iter()
            .filter(|id| is_own(model[**id].owner) && !matches!(model[**id].via, Via::Contained(_)))
        {
            if let Some(target) = model.route(*id, Some(set)).and_then(|route| route.set()) {
                found.push(
                    Element::new("NavigationPropertyBinding")
                        .with("Path", format!("{path}{}", model[*id].name))
                        .with("Target", &model[target].name),
                );
            }
        }
        for property in model[ty].properties.iter().filter(|property| {
            is_own(property.owner) && matches!(property.role(), Role::Property | Role::Contained)
        }) {
            if let Some(inner) = property
                .ty
                .as_struct()
                .filter(|inner| !above.contains(inner))
            {
                above.push(inner);
                bindings(
                    model,
                    set,
                    &format!("{path}{}/", property.name()),
                    above,
                    found,
                );
                above.pop();
            }
        }
    }
}
