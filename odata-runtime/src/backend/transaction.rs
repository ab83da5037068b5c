//! One transaction over every place where sets are kept. It reads from any, and writes to one.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::OwnedMutexGuard;
use tracing::Instrument;

use super::draft::Draft;
use super::mapped::span;
use super::{
    EntityTable, ErasedCollection, HistoryHead, Home, LinkPairs, Overlay, RowImage, Storage,
    TableTransaction,
};
use crate::error::{Code, ODataError, Result};
use crate::model::{DataSet, LinkId, Lookup, SetId};
use crate::store::{Ability, Access, Lock};
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance};

/// Reads see its own writes. Entities come in key order.
pub(crate) struct StorageTransaction {
    storage: Arc<Storage>,
    access: Access,
    mapped: Vec<Arc<TableTransaction>>,
    /// What it shows in place of what is stored.
    overlay: Option<Arc<Overlay>>,
    progress: Mutex<Progress>,
}

struct Progress {
    /// `None` once it has been published.
    memory: Option<Draft>,
    turn: Option<OwnedMutexGuard<()>>,
    ended: bool,
    written: Option<Home>,
    /// The whole sets that have been read from elsewhere than memory.
    loaded: BTreeMap<SetId, Arc<EntityTable>>,
    /// The one write to a collection, which waits for the commit.
    deferred: Option<Deferred>,
    /// What each write has found and what it has left, where the history or a snapshot needs that.
    journal: Vec<(RowImage, RowImage)>,
    /// Whether seeds have filled a tracked set.
    seeded: bool,
}

impl Progress {
    fn new(memory: Option<Draft>, turn: Option<OwnedMutexGuard<()>>) -> Self {
        let (loaded, journal) = (BTreeMap::new(), Vec::new());
        Self {
            memory,
            turn,
            ended: false,
            written: None,
            loaded,
            deferred: None,
            journal,
            seeded: false,
        }
    }

    /// A reader that has outlived the commit sees what is current.
    fn memory(&mut self, storage: &Storage) -> &mut Draft {
        self.memory
            .get_or_insert_with(|| Draft::of(&storage.memory))
    }
}

#[derive(Clone)]
struct Deferred {
    set: SetId,
    key: Key,
    old: Option<SharedInstance>,
    new: Option<SharedInstance>,
}

impl StorageTransaction {
    pub(crate) async fn begin(storage: &Arc<Storage>, access: Access) -> Self {
        let turn = match storage.turn.as_ref().filter(|_| access.writes()) {
            Some(turn) => Some(turn.clone().lock_owned().await),
            None => None,
        };
        let mapped = storage
            .mapped
            .iter()
            .map(|mapped| Arc::new(TableTransaction::new(mapped.clone(), access)))
            .collect();
        let progress = Mutex::new(Progress::new(Some(Draft::of(&storage.memory)), turn));
        Self {
            storage: storage.clone(),
            access,
            mapped,
            overlay: None,
            progress,
        }
    }

    /// A view for reading that shows another state. It lives as long as this transaction does.
    pub(crate) fn through(&self, overlay: Arc<Overlay>) -> Self {
        let progress = Mutex::new(Progress::new(lock(&self.progress).memory.clone(), None));
        let overlay = Some(overlay).filter(|overlay| !overlay.is_empty());
        Self {
            storage: self.storage.clone(),
            access: self.access,
            mapped: self.mapped.clone(),
            overlay,
            progress,
        }
    }

    /// Makes every store take its snapshot now.
    pub(crate) async fn pin(&self) -> Result<()> {
        for work in self
            .mapped
            .iter()
            .filter(|work| work.backend.store.offers(Ability::Snapshots))
        {
            work.transaction().await?;
        }
        Ok(())
    }

    pub(crate) fn writes(&self) -> bool {
        self.access.writes()
    }

    /// Whether any store has answered a call with an error.
    pub(crate) fn has_failed(&self) -> bool {
        self.mapped
            .iter()
            .any(|work| work.failed.load(Ordering::Relaxed))
    }

    pub(crate) fn stores(&self) -> impl Iterator<Item = (Home, &Arc<TableTransaction>)> {
        self.mapped
            .iter()
            .enumerate()
            .map(|(position, work)| (Home::Mapped(position), work))
    }

    /// The store of a set, if it can answer a query. It knows nothing of an overlay.
    pub(crate) fn mapped(&self, set: SetId) -> Option<&Arc<TableTransaction>> {
        self.store_of(set).filter(|_| self.overlay.is_none())
    }

    fn store_of(&self, set: SetId) -> Option<&Arc<TableTransaction>> {
        if let Home::Mapped(position) = self.storage.home(set) {
            self.mapped.get(position)
        } else {
            None
        }
    }

    fn custom(&self, set: SetId) -> Option<&dyn ErasedCollection> {
        let Home::Custom(position) = self.storage.home(set) else {
            return None;
        };
        self.storage.customs.get(position).map(|custom| &**custom)
    }

    /// A collection that can be asked directly, because no write to it is waiting.
    pub(crate) fn untouched(&self, set: SetId) -> Option<&dyn ErasedCollection> {
        self.custom(set)
            .filter(|_| !self.access.is_snapshot())
            .filter(|_| {
                lock(&self.progress)
                    .deferred
                    .as_ref()
                    .is_none_or(|deferred| deferred.set != set)
            })
    }

    /// Makes a place the one that is written to.
    pub(crate) fn claim(&self, home: Home) -> Result<()> {
        self.claimed(home).map(drop)
    }

    fn claimed(&self, home: Home) -> Result<MutexGuard<'_, Progress>> {
        let mut progress = lock(&self.progress);
        if progress.ended || !self.access.writes() {
            return Err(ODataError::internal(
                "the transaction is read-only, or has ended",
            ));
        }
        if *progress.written.get_or_insert(home) != home && !self.access.is_setup() {
            return Err(Code::NotAtomic.error(
                "The request changes sets in different stores, which cannot be done all or nothing",
            ));
        }
        progress.loaded.clear();
        Ok(progress)
    }

    fn change_memory<T>(&self, change: impl FnOnce(&mut Draft) -> Result<T>) -> Result<T> {
        change(self.claimed(Home::Memory)?.memory(&self.storage))
    }

    fn read_memory<T>(&self, read: impl FnOnce(&mut Draft) -> T) -> T {
        read(lock(&self.progress).memory(&self.storage))
    }

    /// A whole set, for the engine to evaluate a query on.
    pub(crate) async fn table(&self, set: SetId) -> Result<Arc<EntityTable>> {
        let Some(overlay) = self
            .overlay
            .as_ref()
            .filter(|overlay| overlay.touches(DataSet::Set(set)))
        else {
            return self.stored_table(set).await;
        };
        Ok(Arc::new(overlay.table(
            &self.storage.model,
            set,
            &*self.stored_table(set).await?,
        )))
    }

    async fn stored_table(&self, set: SetId) -> Result<Arc<EntityTable>> {
        if self.storage.home(set) == Home::Memory {
            return self.read_memory(|memory| memory.rows(&self.storage.model, set).cloned());
        }
        if let Some(rows) = lock(&self.progress).loaded.get(&set) {
            return Ok(rows.clone());
        }
        if self.access.is_snapshot() {
            self.storage.check_snapshots(set)?;
        }
        let model = &self.storage.model;
        let entities = match (self.store_of(set), self.custom(set)) {
            (Some(work), _) => work.all(set).await?,
            (_, Some(custom)) => {
                custom
                    .list()
                    .instrument(span("list", &model[set].name))
                    .await?
            }
            _ => Vec::new(),
        };
        let listed = entities.len();
        self.storage.held_rows.check(
            listed,
            &format!(
                "The number of entities of {} that the service must read",
                model[set].name
            ),
        )?;
        let mut rows = EntityTable::of(model, set, entities);
        if rows.len() != listed {
            return Err(ODataError::internal(format!(
                "{} has two entities with the same key",
                model[set].name
            )));
        }
        let mut progress = lock(&self.progress);
        if let Some(deferred) = progress
            .deferred
            .as_ref()
            .filter(|deferred| deferred.set == set)
        {
            rows.remove(model, set, &deferred.key);
            deferred
                .new
                .iter()
                .for_each(|new| rows.put(model, set, new.clone()));
        }
        Ok(progress.loaded.entry(set).or_insert(Arc::new(rows)).clone())
    }

    /// The entities that have each of these values.
    pub(crate) async fn find(
        &self,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        hold: Lock,
    ) -> Result<Vec<Vec<SharedInstance>>> {
        let mut found = self.find_stored(set, lookup, values, hold).await?;
        self.overlay.iter().for_each(|overlay| {
            overlay.correct(&self.storage.model, set, lookup, values, &mut found)
        });
        Ok(found)
    }

    async fn find_stored(
        &self,
        set: SetId,
        lookup: Lookup,
        values: &[Key],
        hold: Lock,
    ) -> Result<Vec<Vec<SharedInstance>>> {
        if self.storage.home(set) == Home::Memory {
            return self
                .read_memory(|memory| memory.find(&self.storage.model, set, lookup, values));
        }
        if let Some(work) = self.store_of(set)
            && let Some(found) = Box::pin(work.find(set, lookup, values, hold)).await?
        {
            return Ok(found);
        }
        if let (Some(custom), Lookup::Key, [key], false) =
            (self.custom(set), lookup, values, self.access.is_snapshot())
        {
            let deferred = lock(&self.progress)
                .deferred
                .clone()
                .filter(|own| own.set == set && own.key == *key);
            let found = match deferred {
                Some(deferred) => Some(deferred.new),
                None => {
                    custom
                        .get(key)
                        .instrument(span("get", &self.storage.model[set].name))
                        .await?
                }
            };
            if let Some(found) = found {
                return Ok(vec![Vec::from_iter(found)]);
            }
        }
        Ok(Box::pin(self.stored_table(set))
            .await?
            .find_all(lookup, values))
    }

    /// The links of a relationship: all of them, or at least those that start, or with `true` end, at some keys.
    pub(crate) async fn links(
        &self,
        links: LinkId,
        at: Option<(bool, &[Key])>,
    ) -> Result<Arc<LinkPairs>> {
        let stored = match self.store_of(self.storage.model[links].source) {
            Some(work) => Arc::new(Box::pin(work.links(links, at)).await?),
            None => self.read_memory(|memory| memory.links(links).cloned())?,
        };
        Ok(self
            .overlay
            .as_ref()
            .map(|overlay| Arc::new(overlay.links(links, &stored)))
            .unwrap_or(stored))
    }

    /// The entities that each of these is linked to, or with `backward` from.
    pub(crate) async fn linked(
        &self,
        id: LinkId,
        backward: bool,
        keys: &[Key],
        hold: Lock,
    ) -> Result<Vec<Vec<SharedInstance>>> {
        let (links, sets) = (
            self.links(id, Some((backward, keys))).await?,
            &self.storage.model[id],
        );
        let ends: Vec<_> = keys.iter().map(|key| links.ends(backward, key)).collect();
        let all: Vec<Key> = ends.iter().flatten().copied().cloned().collect();
        let mut found = self
            .find(
                if backward { sets.source } else { sets.target },
                Lookup::Key,
                &all,
                hold,
            )
            .await?
            .into_iter();
        Ok(ends
            .iter()
            .map(|ends| found.by_ref().take(ends.len()).flatten().collect())
            .collect())
    }

    /// A number that no entity of the set has had in this key field.
    pub(crate) async fn next_number(&self, set: SetId, field: usize) -> Result<i64> {
        self.claim(self.storage.home(set))?;
        match (self.mapped(set), self.custom(set)) {
            (Some(work), _) => work.next_number(set, field).await,
            (_, Some(custom)) => match custom.next_number().await? {
                Some(number) => Ok(number),
                None => {
                    let next = EntityTable::clone(&*self.table(set).await?).next_number(field)?;
                    Ok(next.max(custom.highest().saturating_add(1)))
                }
            },
            _ => self.change_memory(|memory| {
                memory
                    .rows_mut(&self.storage.model, set)?
                    .next_number(field)
            }),
        }
    }

    /// Inserts, updates or deletes an entity, by which of the two there are.
    pub(crate) async fn write(
        &self,
        set: SetId,
        key: &Key,
        old: Option<&SharedInstance>,
        new: Option<&SharedInstance>,
    ) -> Result<()> {
        let (model, home) = (&self.storage.model, self.storage.home(set));
        self.claim(home)?;
        self.note(DataSet::Set(set), || {
            [old, new].map(|row| RowImage::Entity(set, key.clone(), row.cloned()))
        });
        if let Some(work) = self.mapped(set) {
            return Box::pin(work.write(set, key, old, new)).await;
        }
        if home == Home::Memory {
            return self.change_memory(|memory| memory.write(model, set, key, new));
        }
        let mut progress = lock(&self.progress);
        let deferred = progress.deferred.get_or_insert_with(|| Deferred {
            set,
            key: key.clone(),
            old: old.cloned(),
            new: None,
        });
        if deferred.key != *key {
            let name = &model[set].name;
            return Err(Code::NotAtomic.error(format!(
                "{name} has no transactions, so a request can change only one of its entities"
            )));
        }
        deferred.new = new.cloned();
        Ok(())
    }

    /// Fills a set that is empty.
    pub(crate) async fn fill(&self, set: SetId, rows: EntityTable) -> Result<()> {
        self.claim(self.storage.home(set))?;
        lock(&self.progress).seeded |=
            rows.len() > 0 && self.storage.model.tracks(DataSet::Set(set));
        match self.mapped(set) {
            Some(work) => work.fill(set, &rows).await,
            None => self.change_memory(|memory| {
                memory
                    .rows_mut(&self.storage.model, set)
                    .map(|own| *own = rows)
            }),
        }
    }

    pub(crate) async fn link(&self, id: LinkId, source: &Key, target: &Key) -> Result<()> {
        let set = self.storage.model[id].source;
        if self
            .links(id, Some((false, std::slice::from_ref(source))))
            .await?
            .ends(false, source)
            .contains(&target)
        {
            return Ok(());
        }
        self.claim(self.storage.home(set))?;
        self.note(DataSet::Links(id), || {
            [false, true].map(|linked| RowImage::Link(id, source.clone(), target.clone(), linked))
        });
        match self.mapped(set) {
            Some(work) => work.link(id, source, target).await,
            None => self.change_memory(|memory| {
                memory
                    .change()
                    .links_mut(id)
                    .map(|links| links.add(source.clone(), target.clone()))
            }),
        }
    }

    /// Removes the links that have these ends. An end that is `None` matches every link.
    pub(crate) async fn unlink(
        &self,
        id: LinkId,
        source: Option<&Key>,
        target: Option<&Key>,
    ) -> Result<()> {
        let (Some(known), backward, set) = (
            source.or(target),
            source.is_none(),
            self.storage.model[id].source,
        ) else {
            return Ok(());
        };
        let links = self
            .links(id, Some((backward, std::slice::from_ref(known))))
            .await?;
        let ends = links
            .ends(backward, known)
            .into_iter()
            .filter(|end| backward || target.is_none_or(|target| target == *end));
        let pairs: Vec<_> = ends
            .map(|end| {
                if backward {
                    (end.clone(), known.clone())
                } else {
                    (known.clone(), end.clone())
                }
            })
            .collect();
        if pairs.is_empty() {
            return Ok(());
        }
        self.claim(self.storage.home(set))?;
        for (source, target) in &pairs {
            self.note(DataSet::Links(id), || {
                [true, false]
                    .map(|linked| RowImage::Link(id, source.clone(), target.clone(), linked))
            });
        }
        match self.mapped(set) {
            Some(work) => work.unlink(id, &pairs).await,
            None => self.change_memory(|memory| {
                memory
                    .change()
                    .links_mut(id)
                    .map(|links| pairs.into_iter().for_each(|pair| links.remove(pair)))
            }),
        }
    }

    fn note(&self, holding: DataSet, facts: impl FnOnce() -> [RowImage; 2]) {
        if self.access.journals || (self.storage.model.tracks(holding) && !self.access.is_setup()) {
            lock(&self.progress).journal.push(facts().into());
        }
    }

    pub(crate) fn journal(&self) -> Vec<(RowImage, RowImage)> {
        lock(&self.progress).journal.clone()
    }

    /// The one place whose history has all of these, if the transaction shows a state that is in that history.
    fn historian(&self, holdings: &BTreeSet<DataSet>) -> Option<SetId> {
        let mut sets = holdings.iter().filter_map(|holding| {
            if let DataSet::Set(set) = holding {
                Some(*set)
            } else {
                None
            }
        });
        let first = sets
            .next()
            .filter(|_| !self.writes() && self.overlay.is_none())?;
        sets.all(|set| self.storage.home(set) == self.storage.home(first))
            .then_some(first)
    }

    pub(crate) async fn head(&self, holdings: &BTreeSet<DataSet>) -> Result<Option<HistoryHead>> {
        Ok(
            match self.historian(holdings).map(|set| self.store_of(set)) {
                Some(Some(work)) => Some(work.head(Lock::None).await?),
                Some(None) => Some(self.read_memory(|memory| memory.history().head)),
                None => None,
            },
        )
    }

    /// What was there before each change that has a higher number. The newest comes first.
    pub(crate) async fn since(
        &self,
        number: i64,
        holdings: &BTreeSet<DataSet>,
    ) -> Result<Vec<(i64, RowImage)>> {
        match self.historian(holdings).and_then(|set| self.store_of(set)) {
            Some(work) => work.since(number, holdings).await,
            None => Ok(self.read_memory(|memory| memory.history().since(number, holdings))),
        }
    }

    async fn record(&self) -> Result<()> {
        let (mut journal, written, seeded) = {
            let mut progress = lock(&self.progress);
            (
                std::mem::take(&mut progress.journal),
                progress.written,
                progress.seeded,
            )
        };
        for work in self.mapped.iter().filter(|_| self.access.is_setup()) {
            work.open_history(seeded).await?;
        }
        let Storage {
            model,
            history,
            held_bytes,
            ..
        } = &*self.storage;
        journal.retain(|(earlier, _)| model.tracks(earlier.data_set()));
        if journal.is_empty() {
            return Ok(());
        }
        match self.stores().find(|(home, _)| Some(*home) == written) {
            Some((_, work)) => {
                work.record(
                    &Vec::from_iter(journal.into_iter().map(|(earlier, _)| earlier)),
                    *history,
                )
                .await
            }
            None => self.change_memory(|memory| {
                Arc::make_mut(&mut memory.change().history).record(
                    model,
                    journal,
                    *history,
                    *held_bytes,
                );
                Ok(())
            }),
        }
    }

    pub(crate) async fn commit(&self) -> Result<()> {
        self.record().await?;
        // The place that is written to decides the outcome, so it commits first. Only seeding writes to several.
        let written = lock(&self.progress).written;
        let (deciding, only_read): (Vec<_>, Vec<_>) = self.stores().partition(|(home, _)| {
            self.access.is_setup() || written.is_none_or(|own| own == *home)
        });
        for (_, work) in deciding {
            work.commit().await?;
        }
        let deferred = lock(&self.progress).deferred.take();
        if let Some((custom, Deferred { set, key, old, new })) =
            deferred.and_then(|deferred| Some((self.custom(deferred.set)?, deferred)))
        {
            let write = custom
                .write(&key, old, new)
                .instrument(span("write", &self.storage.model[set].name));
            write.await.map_err(ODataError::of_unknown_outcome)?;
        }
        self.publish_memory()?;
        for (_, work) in only_read {
            if let Err(error) = work.commit().await {
                error.log("a store that was only read has failed to end its transaction");
            }
        }
        self.close();
        Ok(())
    }

    fn publish_memory(&self) -> Result<()> {
        let mut progress = lock(&self.progress);
        if progress.turn.is_some()
            && let Some(draft) = progress.memory.take()
        {
            draft.publish(&self.storage.model, &self.storage.memory)?;
        }
        Ok(())
    }

    /// Ends the transaction, and undoes its writes unless they are committed.
    pub(crate) fn close(&self) {
        self.mapped.iter().for_each(|work| work.end());
        let mut progress = lock(&self.progress);
        (progress.turn, progress.ended) = (None, true);
    }
}
