//! Knows where each set is kept, and gives the engine one transaction over all of those places.

mod blocks;
mod custom;
mod document;
mod draft;
mod enumerations;
mod flatten;
mod history;
mod layout;
mod ledger;
mod mapped;
mod memory;
mod numbers;
mod overlay;
mod streams;
mod texts;
mod transaction;

use std::sync::Arc;

pub(crate) use blocks::{Bitmap, Block, BlockColumn};
pub(crate) use custom::{CollectionAdapter, ErasedCollection, ListAdapter};
pub(crate) use history::HistoryHead;
pub(crate) use layout::{FieldLayout, Presence, SetLayout, TypeLayout, scalar_type, stored_name};
pub(crate) use ledger::{JobRecord, JobSummary, JobTable};
pub(crate) use mapped::{TableBackend, TableTransaction};
pub(crate) use memory::{BlockRange, EntityTable, LinkPairs};
pub(crate) use numbers::NumberColumn;
pub(crate) use overlay::{Overlay, RowImage};
pub(crate) use transaction::StorageTransaction;

use crate::model::{Model, SetId};
use crate::registry::{EdmType, Element};
use crate::store::{Ability, Store};
use crate::support::limits::{Limit, Limits};
use crate::support::wording::suggestion;

/// What the builder was told about where sets are kept.
#[derive(Default)]
pub(crate) struct Placement {
    /// Each with the names of its sets. One without names has all that are left.
    pub(crate) stores: Vec<PlacedStore>,
    pub(crate) customs: Vec<PlacedCustom>,
}

type PlacedStore = (Element, Option<Vec<String>>, Arc<dyn Store>);
type PlacedCustom = (Element, EdmType, Option<String>, Arc<dyn ErasedCollection>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Home {
    Memory,
    Custom(usize),
    Mapped(usize),
}

pub(crate) struct Storage {
    model: Arc<Model>,
    held_rows: Limit,
    /// How many changes a history keeps.
    history: usize,
    /// How much the history in memory may take.
    held_bytes: usize,
    /// By set.
    homes: Vec<Home>,
    memory: memory::Memory,
    customs: Vec<Arc<dyn ErasedCollection>>,
    mapped: Vec<Arc<TableBackend>>,
    /// Writers take turns if any set has no transactions of its own. They do so first, so that none waits in a circle.
    turn: Option<Arc<tokio::sync::Mutex<()>>>,
}

fn homes(model: &Model, placement: &Placement) -> Result<Vec<Home>, Vec<String>> {
    let (mut homes, mut problems, mut rest) =
        (vec![None; model.sets.len()], Vec::new(), Home::Memory);
    let mut place = |at: &Element, set: Result<SetId, String>, home| match set {
        Ok(set)
            if homes
                .get_mut(set.position())
                .is_some_and(|known| known.replace(home).is_none()) => {}
        Ok(set) => problems.push(format!("{at}: {} is given two stores", model[set].name)),
        Err(problem) => problems.push(format!("{at}: {problem}")),
    };
    for (position, (at, ty, name, _)) in placement.customs.iter().enumerate() {
        let set = model
            .declared(ty)
            .ok_or_else(|| "its type is not in this service".to_owned());
        let set = set
            .and_then(|ty| model.set_for(ty, name.as_deref()))
            .and_then(|set| {
                match model
                    .all_link_tables()
                    .find(|(_, links)| links.source == set)
                {
                    Some(_) => Err(format!(
                        "{} has a relationship without a foreign key, whose links need a store",
                        model[set].name
                    )),
                    None => Ok(set),
                }
            });
        place(at, set, Home::Custom(position));
    }
    for (position, (at, names, _)) in placement.stores.iter().enumerate() {
        if names.is_none() {
            rest = Home::Mapped(position);
        }
        for name in names.iter().flatten() {
            let unknown = || {
                format!(
                    "there is no set '{name}'{}",
                    suggestion(name, model.sets.iter().map(|set| &*set.name))
                )
            };
            place(
                at,
                model.set_named(name).ok_or_else(unknown),
                Home::Mapped(position),
            );
        }
    }
    if problems.is_empty() {
        Ok(homes.into_iter().map(|home| home.unwrap_or(rest)).collect())
    } else {
        Err(problems)
    }
}

impl Placement {
    /// By set.
    pub(crate) fn homes(&self, model: &Model) -> Result<Vec<Home>, Vec<String>> {
        homes(model, self)
    }

    pub(crate) fn offers(&self, home: Home, ability: Ability) -> bool {
        match home {
            Home::Memory => ability != Ability::Jobs,
            Home::Custom(_) => false,
            Home::Mapped(position) => self
                .stores
                .get(position)
                .is_some_and(|(.., store)| store.offers(ability)),
        }
    }
}

impl Storage {
    /// Opens every store, or says all that is wrong.
    pub(crate) async fn open(
        model: &Arc<Model>,
        placement: Placement,
        limits: &Limits,
        has_jobs: bool,
    ) -> Result<Self, Vec<String>> {
        let (held_rows, history, held_bytes) =
            (limits.held_rows, limits.history, limits.held_bytes.value);
        let ledger = placement
            .stores
            .iter()
            .position(|(.., store)| has_jobs && store.offers(Ability::Jobs));
        let (homes, mut mapped) = (homes(model, &placement)?, Vec::new());
        for (position, (at, _, store)) in placement.stores.into_iter().enumerate() {
            let own = model
                .all_sets()
                .zip(&homes)
                .filter(|(_, home)| **home == Home::Mapped(position));
            let layouts = layout::Layouts::new(
                model,
                &own.map(|((id, _), _)| id).collect::<Vec<_>>(),
                ledger == Some(position),
            )?;
            if let Err(error) = store.open(&layouts.schema).await {
                let faults = if error.details().is_empty() {
                    std::slice::from_ref(&error)
                } else {
                    error.details()
                };
                return Err(faults
                    .iter()
                    .map(|fault| format!("{at}: {fault}"))
                    .collect());
            }
            mapped.push(Arc::new(TableBackend {
                model: model.clone(),
                store,
                layouts,
                held_rows,
            }));
        }
        let customs: Vec<_> = placement
            .customs
            .into_iter()
            .map(|(.., custom)| custom)
            .collect();
        let takes_turns =
            homes.contains(&Home::Memory) || customs.iter().any(|custom| custom.is_writable());
        let (memory, turn) = (memory::Memory::new(model), takes_turns.then(Arc::default));
        Ok(Self {
            model: model.clone(),
            held_rows,
            history,
            held_bytes,
            homes,
            memory,
            customs,
            mapped,
            turn,
        })
    }

    pub(crate) fn ledger(&self) -> JobTable {
        let shared = |mapped: &Arc<TableBackend>| {
            Some(JobTable::Shared(
                mapped.clone(),
                mapped.layouts.jobs.clone()?,
            ))
        };
        self.mapped
            .iter()
            .find_map(shared)
            .unwrap_or_else(|| JobTable::Local(Default::default()))
    }

    /// Refuses a snapshot of a set whose store gives none.
    pub(crate) fn check_snapshots(&self, set: SetId) -> crate::error::Result<()> {
        let is_able = |mapped: &Arc<TableBackend>| mapped.store.offers(Ability::Snapshots);
        if self.home(set) == Home::Memory || self.mapped(set).is_some_and(is_able) {
            return Ok(());
        }
        let message = format!(
            "The store of {} gives no snapshot isolation",
            self.model[set].name
        );
        Err(crate::error::Code::PreconditionFailed.error(message))
    }

    pub(crate) fn is_all_in_memory(&self) -> bool {
        self.mapped.is_empty() && self.customs.is_empty()
    }

    pub(crate) fn home(&self, set: SetId) -> Home {
        self.homes
            .get(set.position())
            .copied()
            .unwrap_or(Home::Memory)
    }

    /// The store of a set, if it is one that takes queries.
    pub(crate) fn mapped(&self, set: SetId) -> Option<&Arc<TableBackend>> {
        if let Home::Mapped(position) = self.home(set) {
            self.mapped.get(position)
        } else {
            None
        }
    }
}
