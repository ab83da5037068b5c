//! The default store: the user's own structs in persistent maps.
//!
//! A reader takes the current state and never waits. Writers take turns; each changes a copy, which shares all that it
//! does not touch, and publishes it on commit.

use std::future::ready;
use std::ops::Bound;
use std::sync::{Arc, Mutex, PoisonError};

use imbl::{OrdMap, OrdSet};
use tokio::sync::OwnedMutexGuard;

use super::{Access, LinkTable, Pending, Store, Table, Transaction};
use crate::error::{Code, ODataError, Result};
use crate::model::{LinkId, Lookup, Model, SetId};
use crate::value::{Key, Row, Value};

pub(crate) struct MemoryStore {
    model: Arc<Model>,
    current: Arc<Mutex<Arc<State>>>,
    turn: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Clone)]
struct State {
    sets: Vec<Arc<Rows>>,
    links: Vec<Arc<Links>>,
}

#[derive(Clone, Default)]
struct Rows {
    by_key: OrdMap<Key, Row>,
    /// For each of the set's indexes, by the indexed values and then the key.
    indexes: Vec<OrdMap<(Key, Key), Row>>,
    /// The highest value that each generated field has had, so that a deleted entity's key is not used again.
    highest: OrdMap<usize, i64>,
}

#[derive(Clone, Default)]
struct Links {
    forward: OrdSet<(Key, Key)>,
    backward: OrdSet<(Key, Key)>,
}

impl MemoryStore {
    pub(crate) fn new(model: Arc<Model>) -> Self {
        let rows = |indexes: usize| Arc::new(Rows { indexes: vec![OrdMap::new(); indexes], ..Rows::default() });
        let sets = model.sets.iter().map(|set| rows(set.indexes.len())).collect();
        let state = State { sets, links: model.all_link_tables().map(|_| Arc::default()).collect() };
        Self { model, current: Arc::new(Mutex::new(Arc::new(state))), turn: Arc::default() }
    }
}

impl Store for MemoryStore {
    fn begin(&self, access: Access) -> Pending<'_, Box<dyn Transaction>> {
        Box::pin(async move {
            let turn = match access {
                Access::Read => None,
                Access::Write => Some(self.turn.clone().lock_owned().await),
            };
            let state = self.current.lock().unwrap_or_else(PoisonError::into_inner).clone();
            let work = Mutex::new(Work { state, turn });
            Ok(Box::new(MemoryTransaction { model: self.model.clone(), current: self.current.clone(), work }) as _)
        })
    }
}

struct MemoryTransaction {
    model: Arc<Model>,
    current: Arc<Mutex<Arc<State>>>,
    work: Mutex<Work>,
}

struct Work {
    state: Arc<State>,
    turn: Option<OwnedMutexGuard<()>>,
}

fn unknown() -> ODataError {
    ODataError::internal("the set or relationship belongs to another model")
}

impl State {
    fn rows(&self, set: SetId) -> Result<&Arc<Rows>> {
        self.sets.get(set.position()).ok_or_else(unknown)
    }

    fn rows_mut(&mut self, set: SetId) -> Result<&mut Rows> {
        self.sets.get_mut(set.position()).map(Arc::make_mut).ok_or_else(unknown)
    }

    fn links(&self, links: LinkId) -> Result<&Arc<Links>> {
        self.links.get(links.position()).ok_or_else(unknown)
    }

    fn links_mut(&mut self, links: LinkId) -> Result<&mut Links> {
        self.links.get_mut(links.position()).map(Arc::make_mut).ok_or_else(unknown)
    }
}

impl MemoryTransaction {
    fn work(&self) -> std::sync::MutexGuard<'_, Work> {
        self.work.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read<T: Send + 'static>(&self, read: impl FnOnce(&State) -> Result<T>) -> Pending<'_, T> {
        Box::pin(ready(read(&self.work().state)))
    }

    fn write<T: Send + 'static>(&self, write: impl FnOnce(&mut State) -> Result<T>) -> Pending<'_, T> {
        let mut work = self.work();
        Box::pin(ready(match work.turn {
            Some(_) => write(Arc::make_mut(&mut work.state)),
            None => Err(ODataError::internal("the transaction is read-only, or has ended")),
        }))
    }

    /// The row's entry in each index, where it has one.
    fn entries(&self, set: SetId, key: &Key, row: &Row) -> impl Iterator<Item = Option<(Key, Key)>> {
        let ty = self.model.concrete(self.model[set].ty, &**row);
        self.model[set]
            .indexes
            .iter()
            .map(move |index| self.model.is_a(ty, index.owner).then(|| (Key::of(&**row, &index.fields), key.clone())))
    }

    fn remove(&self, rows: &mut Rows, set: SetId, key: &Key) {
        let Some(old) = rows.by_key.remove(key) else { return };
        for (index, entry) in rows.indexes.iter_mut().zip(self.entries(set, key, &old)) {
            entry.and_then(|entry| index.remove(&entry));
        }
    }
}

impl Transaction for MemoryTransaction {
    fn table(&self, set: SetId) -> Pending<'_, Arc<dyn Table>> {
        self.read(|state| Ok(state.rows(set)?.clone() as _))
    }

    fn find<'a>(&'a self, set: SetId, lookup: Lookup, values: &'a [Key]) -> Pending<'a, Vec<Vec<Row>>> {
        self.read(|state| {
            let rows = state.rows(set)?;
            Ok(values.iter().map(|values| rows.find(lookup, values).into_iter().cloned().collect()).collect())
        })
    }

    fn link_table(&self, links: LinkId) -> Pending<'_, Arc<dyn LinkTable>> {
        self.read(|state| Ok(state.links(links)?.clone() as _))
    }

    fn linked<'a>(&'a self, links: LinkId, backward: bool, keys: &'a [Key]) -> Pending<'a, Vec<Vec<Row>>> {
        self.read(|state| {
            let rows = state.rows(if backward { self.model[links].source } else { self.model[links].target })?;
            let links = state.links(links)?;
            let linked = |key| links.ends(backward, key).into_iter().filter_map(|end| rows.get(end).cloned()).collect();
            Ok(keys.iter().map(linked).collect())
        })
    }

    fn next_number(&self, set: SetId, field: usize) -> Pending<'_, i64> {
        self.write(|state| {
            let highest = state.rows_mut(set)?.highest.entry(field).or_default();
            let exhausted = || Code::Conflict.error(format!("{} has used up its keys", self.model[set].name));
            *highest = highest.checked_add(1).ok_or_else(exhausted)?;
            Ok(*highest)
        })
    }

    fn put(&self, set: SetId, row: Row) -> Pending<'_, ()> {
        self.write(|state| {
            let (rows, ty) = (state.rows_mut(set)?, &self.model[self.model[set].ty]);
            let key = Key::of(&*row, &ty.key);
            self.remove(rows, set, &key);
            for (index, entry) in rows.indexes.iter_mut().zip(self.entries(set, &key, &row)) {
                index.extend(entry.map(|entry| (entry, row.clone())));
            }
            for property in ty.fields(&ty.key).filter(|property| property.is_generated()) {
                if let Some(number) = Value::to_whole(&row.get(property.field)) {
                    let highest = rows.highest.entry(property.field).or_default();
                    *highest = number.max(*highest);
                }
            }
            rows.by_key.insert(key, row);
            Ok(())
        })
    }

    fn delete<'a>(&'a self, set: SetId, key: &'a Key) -> Pending<'a, ()> {
        self.write(|state| state.rows_mut(set).map(|rows| self.remove(rows, set, key)))
    }

    fn link<'a>(&'a self, links: LinkId, source: &'a Key, target: &'a Key) -> Pending<'a, ()> {
        self.write(|state| {
            let links = state.links_mut(links)?;
            links.forward.insert((source.clone(), target.clone()));
            links.backward.insert((target.clone(), source.clone()));
            Ok(())
        })
    }

    fn unlink<'a>(&'a self, links: LinkId, source: Option<&'a Key>, target: Option<&'a Key>) -> Pending<'a, ()> {
        self.write(|state| {
            let links = state.links_mut(links)?;
            let pairs: Vec<(Key, Key)> = match (source, target) {
                (Some(source), Some(target)) => vec![(source.clone(), target.clone())],
                (Some(source), None) => {
                    links.ends(false, source).into_iter().map(|end| (source.clone(), end.clone())).collect()
                }
                (None, Some(target)) => {
                    links.ends(true, target).into_iter().map(|end| (end.clone(), target.clone())).collect()
                }
                (None, None) => links.forward.iter().cloned().collect(),
            };
            for pair in pairs {
                links.forward.remove(&pair);
                links.backward.remove(&(pair.1, pair.0));
            }
            Ok(())
        })
    }

    fn commit(&self) -> Pending<'_, ()> {
        let mut work = self.work();
        if let Some(turn) = work.turn.take() {
            *self.current.lock().unwrap_or_else(PoisonError::into_inner) = work.state.clone();
            drop(turn);
        }
        Box::pin(ready(Ok(())))
    }

    fn close(&self) {
        self.work().turn = None;
    }
}

impl Table for Rows {
    fn len(&self) -> usize {
        self.by_key.len()
    }

    fn rows(&self, after: Option<&Key>) -> Box<dyn Iterator<Item = &Row> + '_> {
        match after {
            Some(key) => {
                Box::new(self.by_key.range((Bound::Excluded(key.clone()), Bound::Unbounded)).map(|(_, row)| row))
            }
            None => Box::new(self.by_key.values()),
        }
    }

    fn get(&self, key: &Key) -> Option<&Row> {
        self.by_key.get(key)
    }

    fn find(&self, lookup: Lookup, values: &Key) -> Vec<&Row> {
        match lookup {
            _ if values.has_null() => Vec::new(),
            Lookup::Key => self.get(values).into_iter().collect(),
            Lookup::Index(position) => {
                let entries = self
                    .indexes
                    .get(position)
                    .into_iter()
                    .flat_map(|index| index.range((values.clone(), Key::lowest())..));
                entries.take_while(|((found, _), _)| found == values).map(|(_, row)| row).collect()
            }
        }
    }
}

impl LinkTable for Links {
    fn ends(&self, backward: bool, key: &Key) -> Vec<&Key> {
        let pairs = if backward { &self.backward } else { &self.forward };
        pairs.range((key.clone(), Key::lowest())..).take_while(|(start, _)| start == key).map(|(_, end)| end).collect()
    }
}
