//! The rows that a writing transaction has fetched, so that it does not fetch them again.
//!
//! One update looks at its row to resolve the path, to check the rules, to apply the body and to
//! save the result. The first look locks the row, so the others can be answered from here.
//!
//! Any write makes every fetched row stale, and not only the one that is written, because a trigger
//! may change any row. What outlasts an insert or an update is the knowledge that a locked row
//! exists, so that the lines of a new order do not each look for that order again. If a trigger
//! deletes such a row, only the database's own foreign key notices.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

use super::RowId;
use crate::model::{Lookup, Model, SetId};
use crate::store::Lock;
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance};

#[derive(Default)]
pub(super) struct RowCache(Mutex<CachedRows>);

#[derive(Default)]
struct CachedRows {
    /// The answers to the lookups since the last write.
    answers: BTreeMap<Question, Answer>,
    /// The rows that this transaction has locked or written, as they were when it last saw them.
    locked: BTreeMap<RowId, SharedInstance>,
    generation: Generation,
    is_disabled: bool,
}

/// Counts the times that the cache has gone stale. An answer that was asked for in an earlier
/// generation is not kept, since the application's code can read and write at the same time.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::engine) struct Generation(usize);

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Question {
    set: SetId,
    /// The position of the index that is asked, or `None` for the key.
    index: Option<usize>,
    value: Key,
}

struct Answer {
    rows: Vec<SharedInstance>,
    lock: Lock,
}

/// How a row has been fetched.
#[derive(Clone, Copy)]
pub(super) struct Fetch {
    pub(super) set: SetId,
    pub(super) lock: Lock,
    pub(super) generation: Generation,
}

impl Question {
    fn new(set: SetId, lookup: Lookup, value: &Key) -> Self {
        let index = match lookup {
            Lookup::Key => None,
            Lookup::Index(position) => Some(position),
        };
        Self {
            set,
            index,
            value: value.clone(),
        }
    }
}

impl RowCache {
    fn state(&self) -> MutexGuard<'_, CachedRows> {
        lock(&self.0)
    }

    pub(super) fn generation(&self) -> Generation {
        self.state().generation
    }

    /// The rows that a lookup has found, if they are current and locked at least this strongly.
    pub(super) fn answer(
        &self,
        set: SetId,
        lookup: Lookup,
        value: &Key,
        wanted: Lock,
    ) -> Option<Vec<SharedInstance>> {
        let cache = self.state();
        let answer = cache.answers.get(&Question::new(set, lookup, value))?;
        answer.lock.covers(wanted).then(|| answer.rows.clone())
    }

    /// A row that this transaction has locked or written. Its values may be stale.
    pub(super) fn locked_row(&self, id: &RowId) -> Option<SharedInstance> {
        self.state().locked.get(id).cloned()
    }

    /// Keeps what a lookup has found, also if that is nothing.
    pub(super) fn keep_answer(
        &self,
        model: &Model,
        fetch: Fetch,
        lookup: Lookup,
        value: &Key,
        rows: &[SharedInstance],
    ) {
        self.keep_rows(model, fetch, rows.iter().cloned());
        let mut cache = self.state();
        if cache.accepts(fetch) {
            let answer = Answer {
                rows: rows.to_vec(),
                lock: fetch.lock,
            };
            cache
                .answers
                .insert(Question::new(fetch.set, lookup, value), answer);
        }
    }

    /// Keeps rows, each as the answer to a lookup by its key.
    pub(super) fn keep_rows(
        &self,
        model: &Model,
        fetch: Fetch,
        rows: impl Iterator<Item = SharedInstance>,
    ) {
        let mut cache = self.state();
        if !cache.accepts(fetch) {
            return;
        }
        for row in rows {
            let key = Key::from_fields(&*row, model.key_fields(fetch.set));
            if fetch.lock != Lock::None {
                cache
                    .locked
                    .insert(RowId::new(fetch.set, &key), row.clone());
            }
            let question = Question::new(fetch.set, Lookup::Key, &key);
            let known = cache.answers.get(&question);
            // An absent row has locked nothing, whatever lock it was looked for with.
            let is_locked_more =
                |known: &Answer| !known.rows.is_empty() && !fetch.lock.covers(known.lock);
            if !known.is_some_and(is_locked_more) {
                cache.answers.insert(
                    question,
                    Answer {
                        rows: vec![row],
                        lock: fetch.lock,
                    },
                );
            }
        }
    }

    /// Makes every fetched row stale.
    pub(super) fn invalidate(&self) {
        let mut cache = self.state();
        cache.answers.clear();
        cache.generation.0 += 1;
    }

    /// Makes every fetched row stale, and forgets which rows are locked.
    pub(super) fn forget_all(&self) {
        self.invalidate();
        self.state().locked.clear();
    }

    pub(super) fn is_disabled(&self) -> bool {
        self.state().is_disabled
    }

    /// Makes the rows of all but some sets stale.
    pub(super) fn retain_sets(&self, stays_current: impl Fn(SetId) -> bool) {
        self.state()
            .answers
            .retain(|question, _| stays_current(question.set));
    }

    /// Notes that a row has been written, or with `None` deleted. A delete may cascade in the
    /// database, so after it no row is known to exist.
    pub(super) fn note_written(&self, id: RowId, row: Option<&SharedInstance>) {
        let mut cache = self.state();
        match row {
            Some(row) if !cache.is_disabled => drop(cache.locked.insert(id, row.clone())),
            _ => cache.locked.clear(),
        }
    }

    /// Keeps nothing from now on. Either the transaction has ended, or the application's code has
    /// been given the store's transaction and can change any row at any time.
    pub(super) fn disable(&self) {
        *self.state() = CachedRows {
            is_disabled: true,
            ..CachedRows::default()
        };
    }
}

impl CachedRows {
    fn accepts(&self, fetch: Fetch) -> bool {
        !self.is_disabled && fetch.generation == self.generation
    }
}
