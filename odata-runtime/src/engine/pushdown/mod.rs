//! Gives a store what it accepts of a query, and evaluates the rest.

mod group;
mod narrow;
mod page;
mod path;
mod scalar;
mod translate;

use std::collections::BTreeSet;

use narrow::Narrowed;

use super::data::{Page, RelatedGroups, Selection, SelectionSource};
use super::eval::{self, MemberSource, Scope, each_row};
use super::request::Session;
use crate::error::Result;
use crate::model::SetId;
use crate::plan::{
    BoundNavigation, NestedProjection, PathStep, Projection, QueryPlan, RowRule, TieBreak,
};
use crate::store::{self, Lock};
use crate::value::{Key, Value};

/// What is asked of a set that is in a store.
#[derive(Clone, Copy)]
struct Task<'a> {
    set: SetId,
    /// The navigation property that leads to the set, and the values that it is followed from.
    from: Option<(&'a BoundNavigation, &'a [Key])>,
    /// The number of the variable that stands for a member.
    slot: usize,
    steps: &'a [PathStep],
    query: &'a QueryPlan,
    /// How the result is shown, if nothing else is done with it.
    projection: Option<&'a Projection>,
    lock: Lock,
}

impl Task<'_> {
    /// How many results it has.
    fn width(&self) -> usize {
        self.from.map_or(1, |(_, keys)| keys.len())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Pushdown<'a> {
    session: &'a Session,
}

impl<'a> Pushdown<'a> {
    pub(super) fn new(session: &'a Session) -> Self {
        Self { session }
    }

    /// The page, unless the engine must read the members itself.
    pub(super) async fn select(
        self,
        selection: &Selection,
        query: &QueryPlan,
        projection: Option<&Projection>,
    ) -> Result<Option<Page>> {
        let keys;
        let (set, from) = match &selection.source {
            SelectionSource::Set(set) => (Some(*set), None),
            SelectionSource::Related(link, source) => {
                keys = [link.route.lookup_key(source)];
                (link.route.target_set(), Some((&**link, &keys[..])))
            }
            SelectionSource::Values(_) => (None, None),
        };
        let Some(set) = set else { return Ok(None) };
        let lock = if projection.is_some() {
            Lock::None
        } else {
            self.session.row_lock()
        };
        let task = Task {
            set,
            from,
            slot: 0,
            steps: &selection.steps,
            query,
            projection,
            lock,
        };
        if self.session.transaction().tables(set).is_some() {
            return Ok(Box::pin(self.run_task(task))
                .await?
                .and_then(|mut pages| pages.pop()));
        }
        self.collection_page(task).await
    }

    /// The page of each parent, with a number of statements that does not depend on theirs.
    pub(super) async fn expand(
        self,
        child: &NestedProjection,
        sources: &[&Value<'static>],
        slot: usize,
    ) -> Result<Option<Vec<Page>>> {
        let Some((PathStep::Navigate(link), steps)) = child
            .steps
            .split_first()
            .filter(|_| child.collection && !child.correlated)
        else {
            return Ok(None);
        };
        let Some(set) = link
            .route
            .target_set()
            .filter(|set| self.session.transaction().tables(*set).is_some())
        else {
            return Ok(None);
        };
        let RelatedGroups {
            groups: keys,
            group_of_source: of,
        } = RelatedGroups::by_key(&link.route, sources);
        let (query, projection) = (&child.query, Some(&child.projection));
        let task = Task {
            set,
            from: Some((link, &keys)),
            slot,
            steps,
            query,
            projection,
            lock: Lock::None,
        };
        let Some(pages) = Box::pin(self.run_task(task)).await? else {
            return Ok(None);
        };
        let shown = of
            .iter()
            .filter_map(|group| pages.get(*group))
            .map(|page| page.members.len())
            .sum();
        self.session
            .limits()
            .response_entities
            .check(shown, "The number of entities in the response")?;
        Ok(Some(
            of.iter()
                .map(|group| pages.get(*group).cloned().unwrap_or_default())
                .collect(),
        ))
    }

    /// Which of these keys belong to entities that a rule admits, unless the store cannot tell.
    pub(super) async fn admitted_keys(
        self,
        set: SetId,
        rule: &RowRule,
        keys: &[Key],
    ) -> Result<Option<BTreeSet<Key>>> {
        let (steps, query) = ([PathStep::RowRule(rule.clone())], QueryPlan::default());
        let task = Task {
            set,
            from: None,
            slot: 0,
            steps: &steps,
            query: &query,
            projection: None,
            lock: Lock::None,
        };
        let narrowed = self
            .session
            .transaction()
            .tables(set)
            .and_then(|work| Narrowed::new(self.session, work, task, false));
        let Some(mut narrowed) = narrowed.filter(|narrowed| narrowed.exact) else {
            return Ok(None);
        };
        let keyed = narrowed.layout.keyed(keys);
        if !narrowed.accepts(store::Part::Filter(&keyed)) {
            return Ok(None);
        }
        narrowed.query.rows.filters.insert(0, keyed);
        let members = narrowed.members().await?;
        Ok(Some(
            members
                .iter()
                .flatten()
                .filter_map(Value::instance)
                .map(|own| Key::from_fields(own, self.session.model().key_fields(set)))
                .collect(),
        ))
    }

    async fn run_task(self, task: Task<'_>) -> Result<Option<Vec<Page>>> {
        match self.attempt(task, true).await {
            // The evaluator says whether it really fails, and where. If that takes too many rows, the store is believed.
            Err(error) if error.code() == store::undecided().code() => {
                self.attempt(task, false).await.map_err(|second| {
                    if second.code() == "LimitExceeded" {
                        error
                    } else {
                        second
                    }
                })
            }
            result => result,
        }
    }

    /// With `bold`, the store also gets what can fail.
    async fn attempt(self, task: Task<'_>, bold: bool) -> Result<Option<Vec<Page>>> {
        let Some(mut narrowed) = self
            .session
            .transaction()
            .tables(task.set)
            .and_then(|work| Narrowed::new(self.session, work, task, bold))
        else {
            return Ok(None);
        };
        if let Some(pages) = narrowed.pages().await? {
            return Ok(Some(pages));
        }
        let (members, rest) = match Box::pin(narrowed.transformed()).await? {
            Some(transformed) => transformed,
            None => (narrowed.members().await?, narrowed.rest()),
        };
        let outer = vec![Value::Null; task.slot];
        let pages = eval::run(self.session, |evaluator| {
            let page = |members: &Vec<_>| {
                evaluator
                    .query(
                        MemberSource::Values(members),
                        &rest.0,
                        &rest.1,
                        Scope::new(&outer),
                    )
                    .map(Some)
            };
            each_row(&members, page)
        });
        pages.await.map(Some)
    }

    /// A page in key order, from a collection that gives those itself.
    async fn collection_page(
        self,
        Task {
            set,
            from,
            steps,
            query,
            ..
        }: Task<'_>,
    ) -> Result<Option<Page>> {
        let plain = from.is_none()
            && steps.is_empty()
            && query.transformations.is_empty()
            && query.filter.is_none()
            && query.order.is_empty();
        let keyed = matches!(query.tie_break, TieBreak::Key(_)) || query.cursor.is_none();
        let Some(custom) = self
            .session
            .transaction()
            .collection(set)
            .filter(|_| plain && keyed)
        else {
            return Ok(None);
        };
        let count = if query.count {
            custom.count().await?
        } else {
            None
        };
        let (after, wanted) = (
            query
                .cursor
                .as_ref()
                .map(|cursor| Key::new(cursor.values.clone())),
            query.fetch_limit(),
        );
        if count.is_some() != query.count || wanted > self.session.limits().held_rows.value {
            return Ok(None);
        }
        let rows = if wanted == 0 {
            Some(Vec::new())
        } else {
            custom.page(after.as_ref(), wanted).await?
        };
        let Some(rows) =
            rows.map(|rows| rows.into_iter().map(Value::from_shared).collect::<Vec<_>>())
        else {
            return Ok(None);
        };
        let page = eval::run(self.session, |evaluator| {
            evaluator.query(MemberSource::Values(&rows), &[], query, Scope::new(&[]))
        })
        .await?;
        Ok(Some(Page { count, ..page }))
    }
}
