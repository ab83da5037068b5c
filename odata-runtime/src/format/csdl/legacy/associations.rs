//! Builds the associations, association sets and navigation properties by which V2 and V3 describe
//! relationships.

use super::LegacySchemaBuilder;
use crate::format::csdl::element::CsdlElement;
use crate::model::{NavigationId, NavigationKind, RelationshipId, SetId};
use crate::registry::{OnDelete, Role};

/// The names of the two ends of an association.
struct AssociationRoles {
    /// The role of the type that owns the relationship, and has the foreign key if there is one.
    dependent: String,
    /// The role of the type that the relationship refers to.
    principal: String,
}

impl LegacySchemaBuilder<'_> {
    /// Chooses a name for the association of each relationship that is published.
    pub(super) fn name_associations(&mut self) {
        let model = self.model;
        let mut taken_names = Vec::new();
        for (id, relationship) in model.all_relationships() {
            if self.publishes_navigation(relationship.navigation)
                && self.publishes_type(relationship.owner)
            {
                let owner = &model[relationship.owner].name.simple;
                let navigation = &model[relationship.navigation].name;
                let name = self.unique_name(format!("FK_{owner}_{navigation}"), &taken_names);
                taken_names.push(name.clone());
                self.association_names.insert(id, name);
            }
        }
    }

    /// Appends underscores to `name` until it differs from `taken_names` and from the names of all
    /// types, entity sets and function imports.
    fn unique_name(&self, mut name: String, taken_names: &[String]) -> String {
        let imports = &self.legacy_model.imports;
        while taken_names.contains(&name)
            || imports.iter().any(|import| import.name == name)
            || self.model.struct_named(&name).is_some()
            || self.model.set_named(&name).is_some()
        {
            name.push('_');
        }
        name
    }

    /// Names the dependent end after its type, and the principal end after the navigation property
    /// that leads there.
    fn roles(&self, id: RelationshipId) -> AssociationRoles {
        let relationship = &self.model[id];
        let dependent = self.model[relationship.owner].name.simple.clone();
        let mut principal = self.model[relationship.navigation].name.clone();
        if principal == dependent {
            principal.push('1');
        }
        AssociationRoles {
            dependent,
            principal,
        }
    }

    /// Builds a `NavigationProperty`, or returns `None` if the version cannot express it.
    pub(super) fn navigation_property(&self, id: NavigationId) -> Option<CsdlElement> {
        if !self.publishes_navigation(id) {
            return None;
        }
        let navigation = &self.model[id];
        let (NavigationKind::Forward(relationship) | NavigationKind::Backward(relationship, _)) =
            navigation.kind
        else {
            return None;
        };
        let association = self.association_names.get(&relationship)?;
        let roles = self.roles(relationship);
        let (from_role, to_role) = match navigation.kind {
            NavigationKind::Backward(..) => (roles.principal, roles.dependent),
            _ => (roles.dependent, roles.principal),
        };
        let qualified_association = format!("{}.{association}", self.model.namespace);
        let element = CsdlElement::named("NavigationProperty", &navigation.name)
            .with("Relationship", qualified_association)
            .with("FromRole", from_role)
            .with("ToRole", to_role);
        Some(self.add_documentation(element, &navigation.annotations))
    }

    pub(super) fn association(&self, id: RelationshipId, name: &str) -> CsdlElement {
        let model = self.model;
        let relationship = &model[id];
        let navigation = &model[relationship.navigation];
        let roles = self.roles(id);

        let principal_multiplicity = if navigation.collection {
            "*"
        } else if navigation.nullable {
            "0..1"
        } else {
            "1"
        };
        let mut principal_end = CsdlElement::new("End")
            .with("Type", &model[relationship.target].name.qualified)
            .with("Role", &roles.principal)
            .with("Multiplicity", principal_multiplicity);
        if relationship.on_delete == OnDelete::Cascade && !navigation.collection {
            let on_delete = CsdlElement::new("OnDelete").with("Action", "Cascade");
            principal_end.children.push(on_delete);
        }

        let dependent_multiplicity = if relationship.unique { "0..1" } else { "*" };
        let dependent_end = CsdlElement::new("End")
            .with("Type", &model[relationship.owner].name.qualified)
            .with("Role", &roles.dependent)
            .with("Multiplicity", dependent_multiplicity);

        CsdlElement::named("Association", name)
            .with_child(principal_end)
            .with_child(dependent_end)
            .with_children(self.referential_constraint(id, &roles))
    }

    /// Builds a `ReferentialConstraint`, if the relationship has a foreign key whose parts are all
    /// structural properties that clients see.
    fn referential_constraint(
        &self,
        id: RelationshipId,
        roles: &AssociationRoles,
    ) -> Option<CsdlElement> {
        let relationship = &self.model[id];
        let owner = &self.model[relationship.owner];
        let target = &self.model[relationship.target];
        let foreign_key = || owner.properties_at(&relationship.foreign_key);
        if relationship.foreign_key.is_empty()
            || foreign_key().any(|property| property.role() != Role::Property)
        {
            return None;
        }
        let principal = CsdlElement::new("Principal")
            .with("Role", &roles.principal)
            .with_children(
                target
                    .properties_at(&target.key)
                    .map(CsdlElement::property_ref),
            );
        let dependent = CsdlElement::new("Dependent")
            .with("Role", &roles.dependent)
            .with_children(foreign_key().map(CsdlElement::property_ref));
        Some(CsdlElement::new("ReferentialConstraint").with_children([principal, dependent]))
    }

    /// Builds an `AssociationSet` for each association and each entity set at its dependent end.
    pub(super) fn association_sets(&self) -> Vec<CsdlElement> {
        let model = self.model;
        let end = |role: &str, set: SetId| {
            CsdlElement::new("End")
                .with("Role", role)
                .with("EntitySet", &model[set].name)
        };
        let mut association_sets = Vec::new();
        let mut taken_names = Vec::new();
        for (&id, association) in &self.association_names {
            let relationship = &model[id];
            let roles = self.roles(id);
            let dependent_sets: Vec<_> = relationship
                .dependent_sets
                .iter()
                .map(|dependent| dependent.set)
                .filter(|&set| !model[set].singleton)
                .filter(|&set| model.are_related_by_inheritance(model[set].ty, relationship.owner))
                .collect();
            for &dependent_set in &dependent_sets {
                let preferred_name = if dependent_sets.len() == 1 {
                    association.clone()
                } else {
                    format!("{association}_{}", model[dependent_set].name)
                };
                let name = self.unique_name(preferred_name, &taken_names);
                let principal_set = relationship.target_set.unwrap_or(dependent_set);
                let association_set = CsdlElement::named("AssociationSet", &name)
                    .with("Association", format!("{}.{association}", model.namespace))
                    .with_child(end(&roles.principal, principal_set))
                    .with_child(end(&roles.dependent, dependent_set));
                association_sets.push(association_set);
                taken_names.push(name);
            }
        }
        association_sets
    }
}
