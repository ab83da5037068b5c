//! The metadata service: a model as the data of a read-only service of its own (Protocol 11.1.3).
//!
//! Its entities are read from the metadata document, so the two cannot disagree. Its sets are given to the builder and
//! not declared by attributes, so the registry never has them.

mod fill;
mod schema;

use fill::{Annotated, Entities};
use schema::{Annotation, EntityContainer};

use crate::error::{ODataError, Result};
use crate::format::Version;
use crate::format::csdl::Csdl;
use crate::model::Model;
use crate::registry::{Element, SetDescriptor, Switches};
use crate::{EntityType, Limits, Service, ServiceBuilder};

pub(crate) async fn service(model: &Model, limits: Limits) -> Result<Service> {
    let csdl = Csdl::of(model, Version::V401).map_err(ODataError::internal)?;
    builder(Entities::of(&csdl))
        .limits(limits)
        .build()
        .await
        .map_err(ODataError::internal)
}

fn builder(all: Entities) -> ServiceBuilder {
    let mut builder =
        crate::service::builder::builder("Meta", module_path!(), &[]).container("MetadataService");
    // Only a set can be the target of a navigation property, so the container is in one as well as in its singleton.
    for (name, singleton) in [("EntityContainer", true), ("EntityContainers", false)] {
        builder = annotated(builder, name, singleton, all.containers.clone());
        builder = members(
            builder,
            name,
            "EntitySets",
            &all.entity_sets.entities,
            |own| (&own.container, &own.fullname),
        );
        builder = members(
            builder,
            name,
            "Singletons",
            &all.singletons.entities,
            |own| (&own.container, &own.fullname),
        );
        builder = members(
            builder,
            name,
            "ActionImports",
            &all.action_imports.entities,
            |own| (&own.container, &own.fullname),
        );
        builder = members(
            builder,
            name,
            "FunctionImports",
            &all.function_imports.entities,
            |own| (&own.container, &own.fullname),
        );
    }
    builder = set(builder, "References", false, all.references);
    builder = annotated(builder, "Schemata", false, all.schemata);
    builder = annotated(builder, "Types", false, all.types);
    builder = annotated(builder, "Properties", false, all.properties);
    builder = annotated(
        builder,
        "NavigationProperties",
        false,
        all.navigation_properties,
    );
    builder = annotated(builder, "EnumTypeMembers", false, all.members);
    builder = set(builder, "Actions", false, all.actions);
    builder = set(builder, "Functions", false, all.functions);
    builder = annotated(builder, "EntitySets", false, all.entity_sets);
    builder = annotated(builder, "Singletons", false, all.singletons);
    builder = set(builder, "NavigationPropertyBindings", false, all.bindings);
    builder = annotated(builder, "ActionImports", false, all.action_imports);
    builder = annotated(builder, "FunctionImports", false, all.function_imports);
    builder = set(builder, "Terms", false, all.terms.into_values().collect());
    set(builder, "Annotations", false, all.annotations)
}

fn set<T: EntityType>(
    builder: ServiceBuilder,
    name: &'static str,
    singleton: bool,
    entities: Vec<T>,
) -> ServiceBuilder {
    let switches = Switches {
        no_insert: true,
        no_update: true,
        no_delete: true,
        ..Switches::NONE
    };
    let set = SetDescriptor {
        element: Element::here(),
        name: Some(name),
        ty: T::TYPE,
        singleton,
        table: None,
        switches,
    };
    builder.with_sets([set]).seed_set(name, entities)
}

fn annotated<T: EntityType<Key = String>>(
    builder: ServiceBuilder,
    name: &'static str,
    singleton: bool,
    own: Annotated<T>,
) -> ServiceBuilder {
    set(builder, name, singleton, own.entities)
        .seed_links::<T, Annotation>(&format!("{name}/Annotations"), own.links)
}

/// Links the container to its children of one kind. `keys` gives those of the two.
fn members<T: EntityType<Key = String>>(
    builder: ServiceBuilder,
    set: &str,
    navigation: &str,
    children: &[T],
    keys: fn(&T) -> (&String, &String),
) -> ServiceBuilder {
    let pairs = children
        .iter()
        .map(keys)
        .map(|(container, child)| (container.clone(), child.clone()));
    builder.seed_links::<EntityContainer, T>(&format!("{set}/{navigation}"), pairs)
}
