//! One transaction over every place where sets are kept. It reads from any, and writes to one.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::OwnedMutexGuard;
use tracing::Instrument;

use super::mapped::span;
use super::memory::State;
use super::{Custom, Home, Links, MappedWork, Rows, Storage};
use crate::error::{Code, ODataError, Result};
use crate::model::{LinkId, Lookup, SetId};
use crate::store::{Access, Lock};
use crate::sync::lock;
use crate::value::{Key, Row};

/// Reads see its own writes. Entities come in key order.
pub(crate) struct Transaction {
    storage: Arc<Storage>,
    access: Access,
    mapped: Vec<Arc<MappedWork>>,
    progress: Mutex<Progress>,
}

struct Progress {
    memory: Arc<State>,
    turn: Option<OwnedMutexGuard<()>>,
    ended: bool,
    written: Option<Home>,
    /// The whole sets that have been read from elsewhere than memory.
    loaded: BTreeMap<SetId, Arc<Rows>>,
    /// The one write to a collection, which waits for the commit.
    deferred: Option<Deferred>,
}

#[derive(Clone)]
struct Deferred {
    set: SetId,
    key: Key,
    old: Option<Row>,
    new: Option<Row>,
}

impl Transaction {
    pub(crate) async fn begin(storage: &Arc<Storage>, access: Access) -> Self {
        let turn = match storage.turn.as_ref().filter(|_| access.writes()) {
            Some(turn) => Some(turn.clone().lock_owned().await),
            None => None,
        };
        let mapped = storage.mapped.iter().map(|mapped| Arc::new(MappedWork::new(mapped.clone(), access))).collect();
        let memory = storage.memory.current();
        let progress = Progress { memory, turn, ended: false, written: None, loaded: BTreeMap::new(), deferred: None };
        Self { storage: storage.clone(), access, mapped, progress: Mutex::new(progress) }
    }

    pub(crate) fn writes(&self) -> bool {
        self.access.writes()
    }

    pub(crate) fn stores(&self) -> impl Iterator<Item = (Home, &Arc<MappedWork>)> {
        self.mapped.iter().enumerate().map(|(position, work)| (Home::Mapped(position), work))
    }

    pub(crate) fn mapped(&self, set: SetId) -> Option<&Arc<MappedWork>> {
        if let Home::Mapped(position) = self.storage.home(set) { self.mapped.get(position) } else { None }
    }

    fn custom(&self, set: SetId) -> Option<&dyn Custom> {
        let Home::Custom(position) = self.storage.home(set) else { return None };
        self.storage.customs.get(position).map(|custom| &**custom)
    }

    /// A collection that can be asked directly, because no write to it is waiting.
    pub(crate) fn untouched(&self, set: SetId) -> Option<&dyn Custom> {
        self.custom(set).filter(|_| lock(&self.progress).deferred.as_ref().is_none_or(|deferred| deferred.set != set))
    }

    /// Makes a place the one that is written to.
    pub(crate) fn claim(&self, home: Home) -> Result<()> {
        self.claimed(home).map(drop)
    }

    fn claimed(&self, home: Home) -> Result<MutexGuard<'_, Progress>> {
        let mut progress = lock(&self.progress);
        if progress.ended || !self.access.writes() {
            return Err(ODataError::internal("the transaction is read-only, or has ended"));
        }
        if *progress.written.get_or_insert(home) != home && !self.access.is_setup() {
            return Err(Code::NotAtomic
                .error("The request changes sets in different stores, which cannot be done all or nothing"));
        }
        progress.loaded.clear();
        Ok(progress)
    }

    fn change_memory<T>(&self, change: impl FnOnce(&mut State) -> Result<T>) -> Result<T> {
        change(Arc::make_mut(&mut self.claimed(Home::Memory)?.memory))
    }

    /// A whole set, for the engine to evaluate a query on.
    pub(crate) async fn table(&self, set: SetId) -> Result<Arc<Rows>> {
        if self.storage.home(set) == Home::Memory {
            return lock(&self.progress).memory.rows(set).cloned();
        }
        if let Some(rows) = lock(&self.progress).loaded.get(&set) {
            return Ok(rows.clone());
        }
        let model = &self.storage.model;
        let entities = match (self.mapped(set), self.custom(set)) {
            (Some(work), _) => work.all(set).await?,
            (_, Some(custom)) => custom.list().instrument(span("list", &model[set].name)).await?,
            _ => Vec::new(),
        };
        let listed = entities.len();
        self.storage
            .held_rows
            .check(listed, &format!("The number of entities of {} that the service must read", model[set].name))?;
        let mut rows = Rows::of(model, set, entities);
        if rows.len() != listed {
            return Err(ODataError::internal(format!("{} has two entities with the same key", model[set].name)));
        }
        let mut progress = lock(&self.progress);
        if let Some(deferred) = progress.deferred.as_ref().filter(|deferred| deferred.set == set) {
            rows.remove(model, set, &deferred.key);
            deferred.new.iter().for_each(|new| rows.put(model, set, new.clone()));
        }
        Ok(progress.loaded.entry(set).or_insert(Arc::new(rows)).clone())
    }

    /// The entities that have each of these values.
    pub(crate) async fn find(&self, set: SetId, lookup: Lookup, values: &[Key], hold: Lock) -> Result<Vec<Vec<Row>>> {
        if let Some(work) = self.mapped(set)
            && let Some(found) = Box::pin(work.find(set, lookup, values, hold)).await?
        {
            return Ok(found);
        }
        if let (Some(custom), Lookup::Key, [key]) = (self.untouched(set), lookup, values)
            && let Some(found) = custom.get(key).instrument(span("get", &self.storage.model[set].name)).await?
        {
            return Ok(vec![Vec::from_iter(found)]);
        }
        Ok(Box::pin(self.table(set)).await?.find_all(lookup, values))
    }

    /// The links of a relationship: all of them, or at least those that start, or with `true` end, at some keys.
    pub(crate) async fn links(&self, links: LinkId, at: Option<(bool, &[Key])>) -> Result<Arc<Links>> {
        match self.mapped(self.storage.model[links].source) {
            Some(work) => Box::pin(work.links(links, at)).await.map(Arc::new),
            None => lock(&self.progress).memory.links(links).cloned(),
        }
    }

    /// The entities that each of these is linked to, or with `backward` from.
    pub(crate) async fn linked(&self, id: LinkId, backward: bool, keys: &[Key], hold: Lock) -> Result<Vec<Vec<Row>>> {
        let (links, sets) = (self.links(id, Some((backward, keys))).await?, &self.storage.model[id]);
        let ends: Vec<_> = keys.iter().map(|key| links.ends(backward, key)).collect();
        let all: Vec<Key> = ends.iter().flatten().copied().cloned().collect();
        let mut found =
            self.find(if backward { sets.source } else { sets.target }, Lookup::Key, &all, hold).await?.into_iter();
        Ok(ends.iter().map(|ends| found.by_ref().take(ends.len()).flatten().collect()).collect())
    }

    /// A number that no entity of the set has had in this key field.
    pub(crate) async fn next_number(&self, set: SetId, field: usize) -> Result<i64> {
        self.claim(self.storage.home(set))?;
        match (self.mapped(set), self.custom(set)) {
            (Some(work), _) => work.next_number(set, field).await,
            (_, Some(custom)) => match custom.next_number().await? {
                Some(number) => Ok(number),
                None => Rows::clone(&*self.table(set).await?).next_number(field),
            },
            _ => self.change_memory(|state| state.rows_mut(set)?.next_number(field)),
        }
    }

    /// Inserts, updates or deletes an entity, by which of the two there are.
    pub(crate) async fn write(&self, set: SetId, key: &Key, old: Option<&Row>, new: Option<&Row>) -> Result<()> {
        let (model, home) = (&self.storage.model, self.storage.home(set));
        self.claim(home)?;
        if let Some(work) = self.mapped(set) {
            return Box::pin(work.write(set, key, old, new)).await;
        }
        if home == Home::Memory {
            return self.change_memory(|state| {
                let rows = state.rows_mut(set)?;
                match new {
                    Some(new) => rows.put(model, set, new.clone()),
                    None => rows.remove(model, set, key),
                }
                Ok(())
            });
        }
        let mut progress = lock(&self.progress);
        let deferred =
            progress.deferred.get_or_insert_with(|| Deferred { set, key: key.clone(), old: old.cloned(), new: None });
        if deferred.key != *key {
            let name = &model[set].name;
            return Err(Code::NotAtomic
                .error(format!("{name} has no transactions, so a request can change only one of its entities")));
        }
        deferred.new = new.cloned();
        Ok(())
    }

    /// Fills a set that is empty.
    pub(crate) async fn fill(&self, set: SetId, rows: Rows) -> Result<()> {
        self.claim(self.storage.home(set))?;
        match self.mapped(set) {
            Some(work) => work.fill(set, &rows).await,
            None => self.change_memory(|state| state.rows_mut(set).map(|own| *own = rows)),
        }
    }

    pub(crate) async fn link(&self, id: LinkId, source: &Key, target: &Key) -> Result<()> {
        let set = self.storage.model[id].source;
        if self.links(id, Some((false, std::slice::from_ref(source)))).await?.ends(false, source).contains(&target) {
            return Ok(());
        }
        self.claim(self.storage.home(set))?;
        match self.mapped(set) {
            Some(work) => work.link(id, source, target).await,
            None => {
                self.change_memory(|state| state.links_mut(id).map(|links| links.add(source.clone(), target.clone())))
            }
        }
    }

    /// Removes the links that have these ends. An end that is `None` matches every link.
    pub(crate) async fn unlink(&self, id: LinkId, source: Option<&Key>, target: Option<&Key>) -> Result<()> {
        let (Some(known), backward, set) = (source.or(target), source.is_none(), self.storage.model[id].source) else {
            return Ok(());
        };
        let links = self.links(id, Some((backward, std::slice::from_ref(known)))).await?;
        let ends = links
            .ends(backward, known)
            .into_iter()
            .filter(|end| backward || target.is_none_or(|target| target == *end));
        let pairs: Vec<_> = ends
            .map(|end| if backward { (end.clone(), known.clone()) } else { (known.clone(), end.clone()) })
            .collect();
        if pairs.is_empty() {
            return Ok(());
        }
        self.claim(self.storage.home(set))?;
        match self.mapped(set) {
            Some(work) => work.unlink(id, &pairs).await,
            None => self.change_memory(|state| {
                state.links_mut(id).map(|links| pairs.into_iter().for_each(|pair| links.remove(pair)))
            }),
        }
    }

    pub(crate) async fn commit(&self) -> Result<()> {
        for work in &self.mapped {
            work.commit().await?;
        }
        let deferred = lock(&self.progress).deferred.take();
        if let Some((custom, Deferred { set, old, new, .. })) =
            deferred.and_then(|deferred| Some((self.custom(deferred.set)?, deferred)))
        {
            custom.write(old, new).instrument(span("write", &self.storage.model[set].name)).await?;
        }
        let progress = lock(&self.progress);
        if progress.turn.is_some() {
            self.storage.memory.publish(progress.memory.clone());
        }
        drop(progress);
        self.close();
        Ok(())
    }

    /// Ends the transaction, and undoes its writes unless they are committed.
    pub(crate) fn close(&self) {
        self.mapped.iter().for_each(|work| work.end());
        let mut progress = lock(&self.progress);
        (progress.turn, progress.ended) = (None, true);
    }
}
