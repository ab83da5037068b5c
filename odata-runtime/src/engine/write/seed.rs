//! Fills a new store with the application's first data. Keys stay as they are given, and no hook
//! runs.

use std::collections::BTreeMap;

use super::validate::{Validator, key_text};
use super::{Linker, Persister, Writer};
use crate::backend::EntityTable;
use crate::engine::data::{LocatedValue, Location, Selection};
use crate::engine::read::Reader;
use crate::engine::request::Session;
use crate::error::{Code, ODataError, Result};
use crate::model::{Model, NavigationRoute, SetId};
use crate::plan::QueryPlan;
use crate::registry::{EdmType, Element};
use crate::value::{Key, SharedInstance};

/// The builder's error shows this many of the seeds' problems, and counts the others.
const SHOWN_PROBLEMS: usize = 20;

/// What one call of the builder has given.
pub(crate) struct Seed {
    pub(crate) declared_at: Element,
    pub(crate) ty: EdmType,
    pub(crate) type_name: &'static str,
    /// The name of the set, if the type has several.
    pub(crate) set: Option<String>,
    pub(crate) rows: Vec<SharedInstance>,
    pub(crate) links: Option<SeedLinks>,
}

/// The links of one navigation property.
pub(crate) struct SeedLinks {
    pub(crate) navigation: String,
    /// The keys of each source and its target.
    pub(crate) pairs: Vec<(Key, Key)>,
}

/// A seed, and the set that it is for.
#[derive(Clone, Copy)]
struct PlacedSeed<'a> {
    seed: &'a Seed,
    set: SetId,
}

pub(crate) struct Seeder<'a> {
    session: &'a Session,
    model: &'a Model,
    problems: Vec<String>,
}

impl<'a> Seeder<'a> {
    pub(crate) fn new(session: &'a Session) -> Self {
        Self {
            session,
            model: session.model(),
            problems: Vec::new(),
        }
    }

    /// Writes the seeds, and returns what is wrong with them. Every row is in its set before any is
    /// checked, so their order does not matter.
    pub(crate) async fn seed(mut self, seeds: &[Seed]) -> Result<Vec<String>> {
        let mut placed = self.place(seeds);
        let mut tables = self.empty_tables(&placed).await?;
        placed.retain(|placed| tables.contains_key(&placed.set));
        self.gather_rows(&placed, &mut tables);
        self.check_rows(&placed, &tables).await;
        for (set, table) in tables {
            // A store may refuse what is wrong, and would then say no more.
            if self.problems.is_empty() || self.session.transaction().tables(set).is_none() {
                Persister::new(self.session).fill(set, table).await?;
            }
        }
        self.add_links(&placed).await;
        self.check_singletons().await?;

        let not_shown = self.problems.len().saturating_sub(SHOWN_PROBLEMS);
        self.problems.truncate(SHOWN_PROBLEMS);
        if not_shown > 0 {
            self.problems
                .push(format!("and {not_shown} more in the seeds"));
        }
        Ok(self.problems)
    }

    fn place<'s>(&mut self, seeds: &'s [Seed]) -> Vec<PlacedSeed<'s>> {
        let mut placed = Vec::new();
        for seed in seeds {
            let ty = self
                .model
                .declared_type(&seed.ty)
                .ok_or_else(|| format!("{} is not in this service", seed.type_name));
            match ty.and_then(|ty| self.model.resolve_set(ty, seed.set.as_deref())) {
                Ok(set) => placed.push(PlacedSeed { seed, set }),
                Err(problem) => self
                    .problems
                    .push(format!("{}: {problem}", seed.declared_at)),
            }
        }
        placed
    }

    /// An empty table for each set that is to be filled.
    async fn empty_tables(
        &mut self,
        placed: &[PlacedSeed<'_>],
    ) -> Result<BTreeMap<SetId, EntityTable>> {
        let mut tables = BTreeMap::new();
        for &PlacedSeed { seed, set } in placed {
            if !self.session.engine.storage.takes_seeds(set) {
                let name = &self.model[set].name;
                self.problems.push(format!(
                    "{}: {name} is a list or a collection, so it takes no seeds",
                    seed.declared_at
                ));
            } else if !tables.contains_key(&set) && self.is_new(set).await? {
                tables.insert(set, EntityTable::of(self.model, set, []));
            }
        }
        Ok(tables)
    }

    /// Whether a set's store is empty. A singleton counts on its own, since it may be new to the
    /// model.
    async fn is_new(&self, set: SetId) -> Result<bool> {
        let storage = &self.session.engine.storage;
        let first = QueryPlan {
            top: Some(1),
            ..QueryPlan::default()
        };
        for (other, declared) in self.model.all_sets() {
            let must_be_empty = if self.model[set].singleton {
                other == set
            } else {
                !declared.singleton && storage.share_a_backend(other, set)
            };
            if must_be_empty
                && !Reader::new(self.session)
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

    fn gather_rows(
        &mut self,
        placed: &[PlacedSeed<'_>],
        tables: &mut BTreeMap<SetId, EntityTable>,
    ) {
        for placed in placed {
            let Some(table) = tables.get_mut(&placed.set) else {
                continue;
            };
            for row in &placed.seed.rows {
                let key = Key::from_fields(&**row, self.model.key_fields(placed.set));
                if table.get(&key).is_none() {
                    table.put(self.model, placed.set, row.clone());
                } else {
                    self.add_row_problem(
                        placed,
                        &key,
                        &Code::DuplicateKey.error("the key is seeded twice"),
                    );
                }
            }
        }
    }

    async fn check_rows(
        &mut self,
        placed: &[PlacedSeed<'_>],
        tables: &BTreeMap<SetId, EntityTable>,
    ) {
        let validator = Validator::among_seeds(self.session, tables);
        for placed in placed {
            for row in &placed.seed.rows {
                let key = Key::from_fields(&**row, self.model.key_fields(placed.set));
                if let Err(error) = validator.check_row(placed.set, &key, None, &**row).await {
                    self.add_row_problem(placed, &key, &error);
                }
            }
        }
    }

    fn add_row_problem(&mut self, placed: &PlacedSeed<'_>, key: &Key, error: &ODataError) {
        let name = &self.model[placed.set].name;
        self.problems.push(format!(
            "{}: {name}({}): {error}",
            placed.seed.declared_at,
            key_text(key)
        ));
    }

    async fn add_links(&mut self, placed: &[PlacedSeed<'_>]) {
        for &PlacedSeed { seed, set } in placed {
            let Some(SeedLinks { navigation, pairs }) = &seed.links else {
                continue;
            };
            for (source, target) in pairs {
                if let Err(error) = self.add_link(set, navigation, source, target).await {
                    let entity = format!("{}({})", self.model[set].name, key_text(source));
                    self.problems.push(format!(
                        "{}: {navigation} of {entity}: {error}",
                        seed.declared_at
                    ));
                }
            }
        }
    }

    async fn add_link(
        &self,
        set: SetId,
        navigation: &str,
        source_key: &Key,
        target_key: &Key,
    ) -> Result<()> {
        let owner = self.seeded_entity(set, source_key).await?;
        let ty = owner
            .value
            .instance()
            .and_then(|entity| self.model.type_of(entity));
        let navigation = ty.and_then(|ty| self.model.navigation_named(ty, navigation));
        let navigation = navigation
            .ok_or_else(|| ODataError::bad_request("there is no such navigation property"))?;
        let target = Writer::new(self.session).target_of(owner, navigation)?;
        let other = self.seeded_entity(target.set, target_key).await?;
        let Some(source) = target
            .source
            .filter(|source| matches!(source.navigation.route, NavigationRoute::Linked { .. }))
        else {
            return Err(ODataError::bad_request(
                "the relationship is kept in a field, so it is seeded with the entity",
            ));
        };
        // Reserved entities keep the versions that they are seeded with. The second reservation
        // fails, and is not needed, where an entity is linked to itself.
        let _reservations = [
            self.session.reserve(set, source_key),
            self.session.reserve(target.set, target_key),
        ];
        Linker::new(self.session).link(&source, &other).await
    }

    async fn seeded_entity(&self, set: SetId, key: &Key) -> Result<LocatedValue> {
        let missing = |_| {
            Code::UnknownReference
                .error(format!("there is no entity with the key {}", key_text(key)))
        };
        self.session
            .load(&Location::root(set, key.clone()))
            .await
            .map_err(missing)
    }

    async fn check_singletons(&mut self) -> Result<()> {
        for (id, set) in self.model.all_sets().filter(|(_, set)| set.singleton) {
            if Reader::new(self.session)
                .members(&Selection::set(id))
                .await?
                .len()
                != 1
            {
                let name = &set.name;
                self.problems.push(format!(
                    "{}: the singleton {name} needs one entity; give it with \
                     .seed_set(\"{name}\", [entity])",
                    set.element
                ));
            }
        }
        Ok(())
    }
}
