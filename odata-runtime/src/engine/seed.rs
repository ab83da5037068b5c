//! Fills a new store with the application's first data. Keys stay as they are given, and no hook runs.

use std::collections::BTreeMap;

use super::integrity::spelled;
use super::query::Selection;
use super::{Location, Session};
use crate::backend::{EntityTable, Home};
use crate::error::{Code, ODataError, Result};
use crate::model::SetId;
use crate::plan::QueryPlan;
use crate::registry::{EdmType, Element};
use crate::value::{Key, SharedInstance};

pub(crate) struct Seed {
    pub(crate) at: Element,
    pub(crate) ty: EdmType,
    pub(crate) type_name: &'static str,
    pub(crate) set: Option<String>,
    pub(crate) rows: Vec<SharedInstance>,
    /// A navigation property, and the keys of the pairs that it relates.
    pub(crate) links: Option<(String, Vec<(Key, Key)>)>,
}

impl Session {
    /// Returns the problems. Every row is in before any is checked, so the order of the seeds does not matter.
    pub(crate) async fn seed(&self, seeds: &[Seed]) -> Result<Vec<String>> {
        const SHOWN: usize = 20;
        let model = self.model();
        let mut problems = Vec::new();
        let mut placed = Vec::new();
        for seed in seeds {
            let ty = model
                .declared(&seed.ty)
                .ok_or_else(|| format!("{} is not in this service", seed.type_name));
            match ty.and_then(|ty| model.set_for(ty, seed.set.as_deref())) {
                Ok(set) => placed.push((seed, set)),
                Err(problem) => problems.push(format!("{}: {problem}", seed.at)),
            }
        }
        let mut filled = BTreeMap::new();
        for (seed, set) in &placed {
            if matches!(self.core.storage.home(*set), Home::Custom(_)) {
                problems.push(format!(
                    "{}: {} is a list or a collection, so it takes no seeds",
                    seed.at, model[*set].name
                ));
            } else if !filled.contains_key(set) && self.takes_seeds(*set).await? {
                filled.insert(*set, EntityTable::of(model, *set, []));
            }
        }
        placed.retain(|(_, set)| filled.contains_key(set));
        for checking in [false, true] {
            for (seed, set) in &placed {
                for row in &seed.rows {
                    let key = Key::of(&**row, model.key_of(*set));
                    let result = match filled.get_mut(set) {
                        Some(rows) if !checking && rows.get(&key).is_none() => {
                            rows.put(model, *set, row.clone());
                            Ok(())
                        }
                        _ if checking => self.check_row(*set, &key, None, &**row, &filled).await,
                        _ => Err(Code::DuplicateKey.error("the key is seeded twice")),
                    };
                    problems.extend(result.err().map(|error| {
                        format!(
                            "{}: {}({}): {error}",
                            seed.at,
                            model[*set].name,
                            spelled(&key)
                        )
                    }));
                }
            }
        }
        // A store may refuse what is wrong, and then say no more.
        for (set, rows) in filled
            .into_iter()
            .filter(|(set, _)| problems.is_empty() || self.core.storage.mapped(*set).is_none())
        {
            self.store_mut().fill(set, rows).await?;
        }
        for (seed, set) in &placed {
            let Some((navigation, pairs)) = &seed.links else {
                continue;
            };
            for (source, target) in pairs {
                let result = self.plant_link(*set, navigation, source, target).await;
                problems.extend(result.err().map(|error| {
                    format!(
                        "{}: {navigation} of {}({}): {error}",
                        seed.at,
                        model[*set].name,
                        spelled(source)
                    )
                }));
            }
        }
        for (id, set) in model.all_sets().filter(|(_, set)| set.singleton) {
            if self.members(&Selection::set(id)).await?.len() != 1 {
                problems.push(format!(
                    "{}: the singleton {1} needs one entity; give it with .seed_set(\"{1}\", [entity])",
                    set.element, set.name
                ));
            }
        }
        let hidden = problems.len().saturating_sub(SHOWN);
        problems.truncate(SHOWN);
        problems.extend((hidden > 0).then(|| format!("and {hidden} more in the seeds")));
        Ok(problems)
    }

    /// Whether a set's store is empty. A singleton is seeded on its own, since it may be new to the model.
    async fn takes_seeds(&self, set: SetId) -> Result<bool> {
        let (storage, first) = (
            &self.core.storage,
            QueryPlan {
                top: Some(1),
                ..QueryPlan::default()
            },
        );
        let alone = self.model()[set].singleton;
        for (other, _) in self.model().all_sets().filter(|(id, other)| {
            if alone {
                *id == set
            } else {
                !other.singleton && storage.home(*id) == storage.home(set)
            }
        }) {
            if !self
                .select(&Selection::set(other), &first)
                .await?
                .members
                .is_empty()
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    async fn plant_link(
        &self,
        set: SetId,
        navigation: &str,
        source: &Key,
        other: &Key,
    ) -> Result<()> {
        let missing = |key: &Key| {
            Code::UnknownReference
                .error(format!("there is no entity with the key {}", spelled(key)))
        };
        let spot = self
            .load(&Location::root(set, source.clone()))
            .await
            .map_err(|_| missing(source))?;
        let id = spot.value.instance().and_then(|entity| {
            self.model()
                .navigation_named(self.model().type_of(entity)?, navigation)
        });
        let target = self.target_of(
            spot,
            id.ok_or_else(|| ODataError::bad_request("there is no such navigation property"))?,
        )?;
        let other = self
            .load(&Location::root(target.set, other.clone()))
            .await
            .map_err(|_| missing(other))?;
        match &target.origin {
            Some((source, link)) if matches!(link.route, crate::model::Route::Linked { .. }) => {
                // Holding the entities keeps their versions as they are seeded.
                let _holds = (
                    self.hold(set, &source.location.key),
                    self.hold(target.set, &other.location.key),
                );
                self.link(source, link, &other).await
            }
            _ => Err(ODataError::bad_request(
                "the relationship is kept in a field, so it is seeded with the entity",
            )),
        }
    }
}
