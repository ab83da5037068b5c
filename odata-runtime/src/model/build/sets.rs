//! Builds the entity sets and singletons.

use super::Builder;
use super::annotations::declared;
use super::names::plural;
use crate::model::{EntitySet, SetIndex};

impl Builder<'_> {
    pub(super) fn add_sets(&mut self) {
        for descriptor in &self.blueprint.sets {
            let Some(ty) = self.declared_struct(&descriptor.ty, &descriptor.element) else {
                continue;
            };
            let type_name = self.model[ty].name.simple.clone();
            let name = match descriptor.name {
                Some(name) => name.to_owned(),
                None if descriptor.singleton => type_name,
                None => plural(&type_name),
            };
            let mut set = EntitySet {
                name,
                element: descriptor.element,
                ty,
                concrete_types: self.model.variants(&descriptor.ty),
                singleton: descriptor.singleton,
                table: descriptor.table,
                switches: descriptor.switches,
                indexes: Vec::new(),
                annotations: declared(&descriptor.element),
            };
            set.switches.no_deep_update |= self.blueprint.no_deep_updates;
            for held in set.concrete_types.clone() {
                let held = &self.model[held];
                for fields in &held.alternate_keys {
                    let owner = held
                        .fields(fields)
                        .next()
                        .map_or(ty, |property| property.owner);
                    set.add_index(SetIndex {
                        owner,
                        fields: fields.clone(),
                        unique: true,
                    });
                }
                for property in held
                    .properties
                    .iter()
                    .filter(|property| property.descriptor.index)
                {
                    set.add_index(SetIndex {
                        owner: property.owner,
                        fields: vec![property.field],
                        unique: false,
                    });
                }
            }
            if let Some(held) = set
                .concrete_types
                .iter()
                .find(|held| self.model[**held].descriptor.is_abstract)
            {
                let held = self.model[*held].name.simple.clone();
                let advice = "declare the set on an enum over the types derived from it";
                self.problem(
                    &descriptor.element,
                    format!(
                        "{} cannot hold {held}, which is abstract; {advice}",
                        set.name
                    ),
                );
            }
            if self.model[ty].key.is_empty() {
                self.problem(
                    &descriptor.element,
                    format!(
                        "the type of {} needs a key that all of its entities share",
                        set.name
                    ),
                );
            }
            self.model.sets.push(set);
        }
        self.model
            .sets
            .sort_by_cached_key(|set| (set.name.clone(), set.element.file, set.element.line));
        for (ty, name) in &self.blueprint.lists {
            if let Some(set) = self
                .model
                .declared(ty)
                .and_then(|ty| self.model.set_for(ty, name.as_deref()).ok())
            {
                let switches = &mut self.model[set].switches;
                (switches.no_insert, switches.no_update, switches.no_delete) = (true, true, true);
            }
        }
    }
}
