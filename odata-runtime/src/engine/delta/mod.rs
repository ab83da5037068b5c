//! Change tracking. A delta is the difference between two results of one query, each as the caller
//! would have read it.
//!
//! The history gives the earlier states, and says which members can differ at all. Both results
//! pass the caller's rules, so a delta holds nothing that a read at one of the two times would not
//! have shown.

mod affected;
mod compare;
mod interval;
mod moved;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;
use std::sync::Arc;

use interval::Interval;

use super::authorize::Authorizer;
use super::data::{Page, ResultSet, Selection, SelectionSource};
use super::read::Reader;
use super::request::Session;
use crate::backend::{HistoryHead, Overlay, PastImage};
use crate::error::Result;
use crate::model::{Lookup, Model, SetId};
use crate::plan::{QueryDependencies, QueryPlan, ReadPlan, Resource};
use crate::store::Lock;
use crate::value::{Key, Value};

/// A query whose changes are tracked.
#[derive(Clone, Copy)]
pub(crate) struct TrackedQuery<'a> {
    pub(crate) resource: &'a Resource,
    pub(crate) plan: &'a ReadPlan,
    pub(crate) dependencies: &'a QueryDependencies,
    /// Whether its delta is written as one list of entities and links.
    pub(crate) is_flat: bool,
}

/// Reads one state of the data for a tracked query, and finds earlier states.
#[derive(Clone, Copy)]
pub(crate) struct DeltaReader<'a> {
    session: &'a Session,
    model: &'a Model,
}

impl<'a> DeltaReader<'a> {
    pub(crate) fn new(session: &'a Session) -> Self {
        Self {
            session,
            model: session.model(),
        }
    }

    /// The extent of the history that a query needs. There is none if that is in several stores, or
    /// if the session reads its own writes.
    pub(crate) async fn history(
        self,
        dependencies: &QueryDependencies,
    ) -> Result<Option<HistoryHead>> {
        self.session
            .transaction()
            .history_head(&dependencies.all)
            .await
    }

    /// The states after the changes with the numbers `from` and `until`.
    pub(crate) async fn interval(
        self,
        dependencies: &QueryDependencies,
        from: i64,
        until: i64,
    ) -> Result<Interval> {
        let changes = self
            .session
            .transaction()
            .changes_since(from, &dependencies.all)
            .await?;
        Ok(Interval {
            before: self.session.with_overlay(Arc::new(self.undo(&changes, ..))),
            after: self
                .session
                .with_overlay(Arc::new(self.undo(&changes, until.saturating_add(1)..))),
            written: self.undo(&changes, ..=until),
        })
    }

    /// A page as it was after the change with a number. All pages must show the state that the
    /// delta link starts from, or a client would keep an entity that has come and gone in between.
    pub(crate) async fn present_as_of(
        self,
        tracked: TrackedQuery<'_>,
        number: i64,
    ) -> Result<ResultSet> {
        let TrackedQuery {
            resource,
            plan,
            dependencies,
            ..
        } = tracked;
        let query = &plan.query;
        let changes = self
            .session
            .transaction()
            .changes_since(number, &dependencies.all)
            .await?;
        let undone = Arc::new(self.undo(&changes, ..));
        let past = self.session.with_overlay(undone.clone());
        let past = DeltaReader::new(&past);
        let resolved = past.reader().find(resource).await?;
        let selection = resolved.selection();
        let can_start_from_present = !undone.is_empty()
            && matches!(selection.source, SelectionSource::Set(_))
            && !dependencies
                .consulted
                .iter()
                .any(|data_set| undone.touches(*data_set))
            && query
                .cursor
                .as_ref()
                .is_none_or(|cursor| cursor.digest.is_none());
        if !can_start_from_present {
            return past.reader().present(&resolved, plan).await;
        }
        // A store can page only the present. The past page is among the entities that have changed
        // and a present page that is longer by their number.
        let mut keys: BTreeSet<_> = undone.keys(dependencies.set).cloned().collect();
        let top = Some(query.fetch_limit().saturating_add(keys.len()));
        let present_page = self
            .reader()
            .select(
                &selection,
                &QueryPlan {
                    skip: 0,
                    top,
                    page_size: None,
                    ..query.clone()
                },
            )
            .await?;
        keys.extend(
            present_page
                .members
                .iter()
                .map(|member| self.model.entity_identity(member)),
        );
        let candidates = past.among(&selection, &Vec::from_iter(keys)).await?;
        let past_page = past.reader().select(&candidates, query).await?;
        past.reader()
            .expand_page(
                Page {
                    count: present_page.count,
                    ..past_page
                },
                &plan.projection,
            )
            .await
    }

    /// An overlay that undoes the changes whose numbers are in a range.
    fn undo(self, newest_first: &[PastImage], numbers: impl RangeBounds<i64>) -> Overlay {
        let chosen = newest_first
            .iter()
            .filter(|past| numbers.contains(&past.number));
        Overlay::default().with(self.model, chosen.map(|past| past.image.clone()))
    }

    /// Narrows a selection from a set to some keys, which must be in order.
    async fn among(self, selection: &Selection, keys: &[Key]) -> Result<Selection> {
        let SelectionSource::Set(set) = selection.source else {
            return Ok(selection.clone());
        };
        let rows = self
            .session
            .find_rows(set, Lookup::Key, keys, Lock::None)
            .await?;
        Ok(selection.over(rows.into_iter().flatten().map(Value::from_shared).collect()))
    }

    /// The members of a query's result, by their keys. With `keys`, only those are looked at.
    async fn members_by_key(
        self,
        tracked: TrackedQuery<'_>,
        keys: Option<&[Key]>,
    ) -> Result<BTreeMap<Key, Value<'static>>> {
        let mut selection = self.reader().find(tracked.resource).await?.selection();
        if let Some(keys) = keys {
            selection = self.among(&selection, keys).await?;
        }
        let QueryPlan {
            transformations,
            filter,
            ..
        } = &tracked.plan.query;
        let unpaged = QueryPlan {
            transformations: transformations.clone(),
            filter: filter.clone(),
            ..QueryPlan::default()
        };
        let members = self.reader().select(&selection, &unpaged).await?.members;
        Ok(members
            .into_iter()
            .map(|member| (self.model.entity_identity(&member), member))
            .collect())
    }

    /// Those of a set's entities with these keys that the caller may read.
    async fn readable(self, set: SetId, keys: BTreeSet<Key>) -> Result<Vec<Value<'static>>> {
        let readable = Selection::guarded(&Authorizer::new(self.session).readable_set(set));
        self.reader()
            .members(&self.among(&readable, &Vec::from_iter(keys)).await?)
            .await
    }

    fn reader(self) -> Reader<'a> {
        Reader::new(self.session)
    }
}
