//! Change tracking. A delta is the difference between two results of one query, each as the caller would have read it.
//!
//! The history gives the earlier states, and says which members can differ at all. Since both results pass the caller's
//! rules, a delta holds nothing that a read at one of the two times would not have shown.

mod affected;
mod compare;
mod moved;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use compare::Alike;

use super::query::{Page, Selection, SelectionSource};
use super::{ResultNode, ResultSet, Session};
use crate::backend::{HistoryHead, Overlay, RowImage};
use crate::error::Result;
use crate::model::Lookup;
use crate::plan::{Cursor, QueryDependencies, QueryPlan, ReadPlan, Resource};
use crate::store::Lock;
use crate::value::{Key, Value};

/// A query whose changes are tracked.
#[derive(Clone, Copy)]
pub(crate) struct TrackedQuery<'a> {
    pub(crate) resource: &'a Resource,
    pub(crate) reading: &'a ReadPlan,
    pub(crate) footprint: &'a QueryDependencies,
    /// Whether a delta is written as a list of entities and links.
    pub(crate) is_flat: bool,
}

/// Two states of the data, and what has been written between them.
pub(crate) struct Interval {
    before: Session,
    after: Session,
    written: Overlay,
}

impl Session {
    /// The history that a query needs, unless that is in several stores, or the session reads its own writes.
    pub(crate) async fn history(
        &self,
        footprint: &QueryDependencies,
    ) -> Result<Option<HistoryHead>> {
        self.store().head(&footprint.all).await
    }

    /// Undoes the changes that have these numbers. The newest comes first.
    fn undoing(&self, changes: &[(i64, RowImage)], numbers: impl Fn(i64) -> bool) -> Overlay {
        let facts = changes
            .iter()
            .filter(|(number, _)| numbers(*number))
            .map(|(_, fact)| fact.clone());
        Overlay::default().with(self.model(), facts)
    }

    pub(crate) async fn interval(
        &self,
        footprint: &QueryDependencies,
        from: i64,
        until: i64,
    ) -> Result<Interval> {
        let changes = self.store().since(from, &footprint.all).await?;
        Ok(Interval {
            before: self.through(Arc::new(self.undoing(&changes, |_| true))),
            after: self.through(Arc::new(self.undoing(&changes, |number| number > until))),
            written: self.undoing(&changes, |number| number <= until),
        })
    }

    /// A page as it was after a change. All pages must show the state that the delta link starts from: a client would
    /// otherwise keep an entity that has come and gone in between.
    pub(crate) async fn present_as_of(
        &self,
        tracked: TrackedQuery<'_>,
        number: i64,
    ) -> Result<ResultSet> {
        let TrackedQuery {
            resource,
            reading,
            footprint,
            ..
        } = tracked;
        let undone =
            Arc::new(self.undoing(&self.store().since(number, &footprint.all).await?, |_| true));
        let (past, query) = (self.through(undone.clone()), &reading.query);
        let found = past.find(resource).await?;
        let selection = found.selection();
        if undone.is_empty()
            || !matches!(selection.source, SelectionSource::Set(_))
            || footprint
                .consulted
                .iter()
                .any(|holding| undone.touches(*holding))
            || query
                .cursor
                .as_ref()
                .is_some_and(|cursor| cursor.digest.is_some())
        {
            return past.present(&found, reading).await;
        }
        // The store can page only the present. The page is among what has changed and as many more members as that.
        let mut keys: BTreeSet<_> = undone.keys(footprint.set).cloned().collect();
        let top = Some(query.wanted().saturating_add(keys.len()));
        let now = self
            .select(
                &selection,
                &QueryPlan {
                    skip: 0,
                    top,
                    page: None,
                    ..query.clone()
                },
            )
            .await?;
        keys.extend(
            now.members
                .iter()
                .map(|member| self.model().identity(member)),
        );
        let then = past
            .select(&past.among(&selection, &Vec::from_iter(keys)).await?, query)
            .await?;
        past.present_page(
            Page {
                count: now.count,
                ..then
            },
            &reading.projection,
        )
        .await
    }

    /// Narrows a selection from a set to some keys, which are in order.
    async fn among(&self, selection: &Selection, keys: &[Key]) -> Result<Selection> {
        let SelectionSource::Set(set) = selection.source else {
            return Ok(selection.clone());
        };
        let rows = self
            .store()
            .find(set, Lookup::Key, keys, Lock::None)
            .await?;
        let source = SelectionSource::Values(rows.into_iter().flatten().map(Value::row).collect());
        Ok(Selection {
            source,
            steps: selection.steps.clone(),
        })
    }

    /// The members of the result that have these keys, or all.
    async fn members_by_key(
        &self,
        tracked: TrackedQuery<'_>,
        keys: Option<&[Key]>,
    ) -> Result<Members> {
        let (mut selection, query) = (
            self.find(tracked.resource).await?.selection(),
            &tracked.reading.query,
        );
        if let Some(keys) = keys {
            selection = self.among(&selection, keys).await?;
        }
        let (transformations, filter) = (query.transformations.clone(), query.filter.clone());
        let members = self
            .select(
                &selection,
                &QueryPlan {
                    transformations,
                    filter,
                    ..QueryPlan::default()
                },
            )
            .await?
            .members;
        Ok(members
            .into_iter()
            .map(|member| (self.model().identity(&member), member))
            .collect())
    }

    async fn nodes_of(
        &self,
        tracked: TrackedQuery<'_>,
        members: &mut Members,
        keys: &[Key],
    ) -> Result<Vec<ResultNode>> {
        let members = keys.iter().filter_map(|key| members.remove(key)).collect();
        self.present_at(members, &tracked.reading.projection, 0)
            .await
    }
}

type Members = BTreeMap<Key, Value<'static>>;

impl Interval {
    /// The first `size` members after the cursor that differ, in key order.
    pub(crate) async fn delta(
        &self,
        tracked: TrackedQuery<'_>,
        cursor: Option<&Cursor>,
        size: usize,
        alike: Alike<'_>,
    ) -> Result<ResultSet> {
        let (
            Self { before, after, .. },
            TrackedQuery {
                footprint, reading, ..
            },
        ) = (self, tracked);
        let start = cursor.map(|cursor| Key::new(cursor.values.clone()));
        let is_ahead = |key: &Key| start.as_ref().is_none_or(|start| key > start);
        let (affected, mut nodes) = (self.affected(tracked).await?, Vec::new());
        let affected = affected.map(|keys| keys.into_iter().filter(is_ahead).collect::<Vec<_>>());
        let at_once = size.saturating_add(1).clamp(64, 1_024);
        let lots: Vec<_> = affected
            .as_ref()
            .map_or(vec![None], |keys| keys.chunks(at_once).map(Some).collect());
        'lots: for lot in lots {
            let (mut old, mut new) = (
                before.members_by_key(tracked, lot).await?,
                after.members_by_key(tracked, lot).await?,
            );
            let keys: BTreeSet<_> = old
                .keys()
                .chain(new.keys())
                .filter(|key| is_ahead(key))
                .cloned()
                .collect();
            for keys in Vec::from_iter(keys).chunks(at_once) {
                after.origin.deadline.checkpoint().await?;
                let (old, new) = (
                    before.nodes_of(tracked, &mut old, keys).await?,
                    after.nodes_of(tracked, &mut new, keys).await?,
                );
                nodes.extend(compare::members(
                    after.model(),
                    old,
                    new,
                    &reading.projection,
                    false,
                    alike,
                ));
                after
                    .limits()
                    .held_rows
                    .check(nodes.len(), "The number of changes")?;
                if nodes.len() > size {
                    break 'lots;
                }
            }
        }
        nodes.sort_by_cached_key(|node| after.model().identity(&node.value));
        let last = size
            .checked_sub(1)
            .and_then(|last| nodes.get(last))
            .filter(|_| nodes.len() > size);
        let next = last.map(|last| Cursor::new(after.model().identity(&last.value).parts(), 0));
        nodes.truncate(size);
        if tracked.is_flat {
            self.add_lost_links(nodes.iter_mut().collect(), &reading.projection, 0)
                .await?;
        }
        after
            .explain_removals(&mut nodes, footprint.set, &reading.projection)
            .await?;
        Ok(ResultSet {
            nodes,
            next,
            count: None,
            is_delta: true,
        })
    }
}
