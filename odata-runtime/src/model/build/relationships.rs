//! Builds navigation properties, and decides which sets each relationship connects.

use std::collections::BTreeSet;

use super::Builder;
use super::annotations::declared;
use super::names::plural;
use crate::model::{
    DependentSet, LinkId, LinkTable, Navigation, NavigationId, Relationship, RelationshipId, SetId,
    SetIndex, StructId, Via,
};
use crate::registry::{Element, NavigationDescriptor, OnDelete, Role};
use crate::support::wording::suggestion;

impl Builder<'_> {
    pub(super) fn add_relationships(&mut self) {
        let inside: Vec<_> = self
            .model
            .sets
            .iter()
            .map(|set| self.types_inside(&set.concrete_types))
            .collect();
        let ids = self.bases_first();
        for id in &ids {
            self.add_containment(*id);
            for descriptor in self.model[*id].descriptor.navigations {
                self.add_relationship(*id, descriptor, &inside);
            }
        }
        for id in ids {
            let model = &self.model;
            let mut navigations: Vec<_> = model
                .all_navigations()
                .filter(|(_, found)| model.is_a(id, found.owner))
                .map(|(id, _)| id)
                .collect();
            navigations.sort_by_key(|found| model.ancestors(model[*found].owner).count());
            let foreign_keys = model
                .all_relationships()
                .filter(|(_, found)| model.is_a(id, found.owner) && !found.foreign_key.is_empty());
            (self.model[id].foreign_keys, self.model[id].navigations) =
                (foreign_keys.map(|(id, _)| id).collect(), navigations);
        }
    }

    /// The types of the complex values and contained entities at any depth inside these types.
    fn types_inside(&self, types: &[StructId]) -> BTreeSet<StructId> {
        let mut inside = BTreeSet::new();
        let mut waiting = types.to_vec();
        while let Some(ty) = waiting.pop() {
            let held = self.model[ty]
                .properties
                .iter()
                .flat_map(|property| &property.ty.concrete_types);
            waiting.extend(held.filter(|held| inside.insert(**held)));
        }
        inside
    }

    fn add_navigation(&mut self, navigation: Navigation) -> NavigationId {
        self.model.navigations.push(navigation);
        NavigationId(self.model.navigations.len() - 1)
    }

    fn add_containment(&mut self, owner: StructId) {
        for property in self.model[owner].properties.clone() {
            if let (Role::Contained, true, Some(target)) = (
                property.role(),
                property.owner == owner,
                property.ty.as_struct(),
            ) {
                if self.model[target].key.is_empty() || self.model[owner].key.is_empty() {
                    self.problem(
                        &property.descriptor.element,
                        "both the container and the contained type need a key",
                    );
                }
                self.add_navigation(Navigation {
                    name: property.name().to_owned(),
                    element: property.descriptor.element,
                    owner,
                    target,
                    collection: property.ty.collection,
                    nullable: property.ty.nullable,
                    partner: None,
                    via: Via::Contained(property.field),
                    annotations: property.annotations,
                });
            }
        }
    }

    fn add_relationship(
        &mut self,
        owner: StructId,
        descriptor: &'static NavigationDescriptor,
        inside: &[BTreeSet<StructId>],
    ) {
        let element = descriptor.element;
        let Some(target) = self.declared_struct(&descriptor.target, &element) else {
            return;
        };
        let target_name = &self.model[target].name.simple;
        let name = match descriptor.name {
            Some(name) => name.to_owned(),
            None if descriptor.to_many => plural(target_name),
            None => target_name.clone(),
        };
        let recursive = self.model.are_kin(owner, target);
        let Ok(target_set) = self.choose_set(target, descriptor.set, "set", recursive, &element)
        else {
            return;
        };
        let inherited =
            self.model[owner].properties.len() - self.model[owner].descriptor.fields.len();
        let foreign_key: Vec<_> = descriptor
            .foreign_key
            .iter()
            .map(|position| inherited + position)
            .collect();
        let nullable = foreign_key.is_empty()
            || self.model[owner]
                .fields(&foreign_key)
                .any(|property| property.ty.nullable);
        let on_delete = descriptor.on_delete.unwrap_or(if nullable {
            OnDelete::SetNull
        } else {
            OnDelete::Restrict
        });
        let fields: Vec<_> = self.model[owner].fields(&foreign_key).collect();
        if on_delete == OnDelete::SetDefault
            && fields
                .iter()
                .any(|field| field.descriptor.key || field.default_value().is_none())
        {
            self.problem(
                &element,
                "on_delete = set_default needs a foreign key that has a default and is not part of the key",
            );
        }

        let id = RelationshipId(self.model.relationships.len());
        let navigation = self.add_navigation(Navigation {
            name,
            element,
            owner,
            target,
            collection: descriptor.to_many,
            nullable,
            partner: None,
            via: Via::Forward(id),
            annotations: declared(&element),
        });
        let unique =
            descriptor.unique || (!foreign_key.is_empty() && foreign_key == self.model[owner].key);
        let relationship = Relationship {
            owner,
            target,
            target_set,
            foreign_key,
            unique,
            on_delete,
            navigation,
            dependent_sets: Vec::new(),
            descriptor,
        };
        self.model.relationships.push(relationship);
        self.add_holders(id, inside);
        if let Some(partner) = descriptor.partner {
            self.add_partner(id, partner);
        }
    }

    fn add_holders(&mut self, id: RelationshipId, inside: &[BTreeSet<StructId>]) {
        let Relationship {
            owner,
            target_set,
            descriptor,
            ..
        } = self.model[id];
        let fields = self.model[id].foreign_key.clone();
        for (position, inside) in inside.iter().enumerate() {
            let set = SetId(position);
            let direct = self.model[set]
                .concrete_types
                .iter()
                .any(|held| self.model.is_a(*held, owner));
            let nested = inside.iter().any(|held| self.model.is_a(*held, owner));
            if !direct && !nested {
                continue;
            }
            if target_set.is_none() && (nested || self.model[set].singleton) {
                let place = self.model[set].name.clone();
                self.problem(
                    &descriptor.element,
                    format!("in {place} it is unclear which set this refers to; name it with set = \"…\""),
                );
            }
            if nested && descriptor.unique {
                self.problem(
                    &descriptor.element,
                    "a relationship of a complex or contained type cannot be unique",
                );
            }
            let mut holder = DependentSet {
                set,
                lookup: None,
                nested,
                links: None,
            };
            if fields.is_empty() {
                holder.links = Some(LinkId(self.model.link_tables.len()));
                self.model.link_tables.push(LinkTable {
                    relationship: id,
                    source: set,
                    target: target_set.unwrap_or(set),
                });
            } else if direct {
                holder.lookup = Some(self.model[set].add_index(SetIndex {
                    owner,
                    fields: fields.clone(),
                    unique: descriptor.unique,
                }));
            }
            self.model[id].dependent_sets.push(holder);
        }
    }

    fn add_partner(&mut self, id: RelationshipId, name: &str) {
        let Relationship {
            owner,
            target,
            target_set,
            navigation,
            descriptor,
            unique,
            ..
        } = self.model[id];
        let element = descriptor.element;
        if self.model.sets_of(owner).is_empty() {
            let owner = self.model[owner].name.simple.clone();
            return self.problem(
                &element,
                format!("the partner {name} would lead to {owner}, which has no entity set in this service"),
            );
        }
        let Ok(set) = self.choose_set(
            owner,
            descriptor.partner_set,
            "partner_set",
            target_set.is_none(),
            &element,
        ) else {
            return;
        };
        let partner = self.add_navigation(Navigation {
            name: name.to_owned(),
            element,
            owner: target,
            target: owner,
            collection: !unique,
            nullable: true,
            partner: Some(navigation),
            via: Via::Backward(id, set),
            annotations: Vec::new(),
        });
        self.model[navigation].partner = Some(partner);
    }

    /// The set of `ty` that is meant. With `own_set`, no choice among several means each set itself.
    pub(super) fn choose_set(
        &mut self,
        ty: StructId,
        named: Option<&str>,
        attribute: &str,
        own_set: bool,
        at: &Element,
    ) -> Result<Option<SetId>, ()> {
        let sets = self.model.sets_of(ty);
        let names: Vec<_> = sets
            .iter()
            .map(|set| self.model[*set].name.as_str())
            .collect();
        let ty = &self.model[ty].name.simple;
        let problem = match (named, sets.as_slice()) {
            (Some(named), _) => match sets.iter().find(|set| self.model[**set].name == named) {
                Some(set) => return Ok(Some(*set)),
                None => format!(
                    "{ty} has no entity set '{named}'{}",
                    suggestion(named, names)
                ),
            },
            (None, [set]) => return Ok(Some(*set)),
            (None, []) => format!(
                "{ty} has no entity set in this service; put #[entity_set] on it, or add its module to service!"
            ),
            (None, _) if own_set => return Ok(None),
            (None, _) => {
                format!(
                    "{ty} has several entity sets ({}); name one with {attribute} = \"…\"",
                    names.join(", ")
                )
            }
        };
        self.problem(at, problem);
        Err(())
    }
}
