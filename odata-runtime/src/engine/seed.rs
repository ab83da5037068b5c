//! Fills a new store with the application's first data. Keys stay as they are given, and no hook runs.

use super::integrity::spelled;
use super::query::Selection;
use super::{Place, Session};
use crate::error::{Code, ODataError, Result};
use crate::model::SetId;
use crate::registry::{EdmType, Element};
use crate::value::{Key, Row};

pub(crate) struct Seed {
    pub(crate) at: Element,
    pub(crate) ty: EdmType,
    pub(crate) type_name: &'static str,
    pub(crate) set: Option<String>,
    pub(crate) rows: Vec<Row>,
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
            let ty = model.declared(&seed.ty).ok_or_else(|| format!("{} is not in this service", seed.type_name));
            match ty.and_then(|ty| model.set_for(ty, seed.set.as_deref())) {
                Ok(set) => placed.push((seed, set)),
                Err(problem) => problems.push(format!("{}: {problem}", seed.at)),
            }
        }
        for checking in [false, true] {
            for (seed, set) in &placed {
                for row in &seed.rows {
                    let key = Key::of(&**row, model.key_of(*set));
                    let result = if checking {
                        self.check_row(*set, &key, None, &**row).await
                    } else {
                        self.plant(*set, &key, row).await
                    };
                    problems.extend(
                        result
                            .err()
                            .map(|error| format!("{}: {}({}): {error}", seed.at, model[*set].name, spelled(&key))),
                    );
                }
            }
        }
        for (seed, set) in &placed {
            let Some((navigation, pairs)) = &seed.links else { continue };
            for (source, target) in pairs {
                let result = self.plant_link(*set, navigation, source, target).await;
                problems.extend(result.err().map(|error| {
                    format!("{}: {navigation} of {}({}): {error}", seed.at, model[*set].name, spelled(source))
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

    async fn plant(&self, set: SetId, key: &Key, row: &Row) -> Result<()> {
        if self.row(set, key).await?.is_some() {
            return Err(Code::DuplicateKey.error("the key is seeded twice"));
        }
        self.store_mut().put(set, row.clone()).await
    }

    async fn plant_link(&self, set: SetId, navigation: &str, source: &Key, other: &Key) -> Result<()> {
        let missing =
            |key: &Key| Code::UnknownReference.error(format!("there is no entity with the key {}", spelled(key)));
        let spot = self.load(&Place::root(set, source.clone())).await.map_err(|_| missing(source))?;
        let id = spot
            .value
            .instance()
            .and_then(|entity| self.model().navigation_named(self.model().type_of(entity)?, navigation));
        let target =
            self.target_of(spot, id.ok_or_else(|| ODataError::bad_request("there is no such navigation property"))?)?;
        let other = self.load(&Place::root(target.set, other.clone())).await.map_err(|_| missing(other))?;
        match &target.origin {
            Some((source, link)) if matches!(link.route, crate::model::Route::Linked { .. }) => {
                // Holding the entities keeps their versions as they are seeded.
                let _holds = (self.hold(set, &source.place.key), self.hold(target.set, &other.place.key));
                self.link(source, link, &other).await
            }
            _ => Err(ODataError::bad_request("the relationship is kept in a field, so it is seeded with the entity")),
        }
    }
}
