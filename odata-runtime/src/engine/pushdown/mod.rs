//! Gives a store the parts of a query that it accepts, and evaluates the rest.
//!
//! The `Translator` turns bound expressions into a store's expressions. A [`SplitQuery`] uses it to
//! divide a query between the store and the evaluator. The store then returns a finished page if it
//! can, else groups, and else the members that pass the filters which it has accepted. Those
//! members are entities, or the groups of an earlier transformation, and they flow to the evaluator
//! in batches.

mod aggregate;
mod collation;
mod columns;
mod cursor;
mod document;
mod group;
mod grouped;
mod join;
mod page;
mod path;
mod ranking;
mod relation;
mod remainder;
mod scalar;
mod search;
mod split;
mod totals;
mod translate;

use std::collections::BTreeSet;

use futures_util::future::BoxFuture;
use split::{FallibleExprs, PartialResult, SplitQuery};

use super::data::{Page, RelatedGroups, Selection, SelectionSource};
use super::eval::{self, MemberSource, Scope, each_row};
use super::request::Session;
use crate::backend::UnreadableValues;
use crate::error::{ODataError, Result};
use crate::model::SetId;
use crate::plan::{
    BoundNavigation, NestedProjection, PathStep, Projection, QueryPlan, RowRule, TieBreak,
    Transformation,
};
use crate::store::{self, Lock};
use crate::support::memory::MemoryScope;
use crate::value::{Key, Value};

/// Into how many parts the parents of a query are divided, if together they have too many rows.
const PARTS_OF_PARENTS: usize = 16;

/// A query on an entity set, or on the entities of that set which are related to some parents.
#[derive(Clone, Copy)]
struct SetQuery<'a> {
    set: SetId,
    parents: Option<ParentKeys<'a>>,
    /// The number of the variable that stands for a member of the set.
    member_variable: usize,
    /// The row rules, casts and filters that narrow the set before the plan applies.
    steps: &'a [PathStep],
    plan: &'a QueryPlan,
    /// What the response shows of each member, or `None` if whole entities are needed.
    projection: Option<&'a Projection>,
    /// Whether the members are needed only for what the plan reads of them.
    discards_members: bool,
    lock: Lock,
}

/// The values from which a navigation property is followed.
#[derive(Clone, Copy)]
struct ParentKeys<'a> {
    navigation: &'a BoundNavigation,
    /// For each parent, the values with which the related entities are looked up.
    keys: &'a [Key],
}

impl SetQuery<'_> {
    /// How many pages the query yields: one for each parent, or one for the whole set.
    fn page_count(&self) -> usize {
        self.parents.map_or(1, |parents| parents.keys.len())
    }

    /// Placeholders for the variables of the enclosing levels of `$expand`. A query that is pushed
    /// down does not read those variables, but its own are numbered after them.
    fn placeholder_ancestors(&self) -> Vec<Value<'static>> {
        vec![Value::Null; self.member_variable]
    }
}

/// Whether an expression has failed, in the store or in the evaluator.
fn is_undecided(error: &ODataError) -> bool {
    error.code() == store::undecided().code()
}

/// The error by which a query for several parents asks to be run for fewer. No client sees it.
fn too_many_for_one_query() -> ODataError {
    ODataError::new(500, "TooManyForOneQuery", "The parents have too many rows")
}

/// Runs queries with the help of the stores and collections that hold the data.
#[derive(Clone, Copy)]
pub(super) struct Pushdown<'a> {
    session: &'a Session,
}

impl<'a> Pushdown<'a> {
    pub(super) fn new(session: &'a Session) -> Self {
        Self { session }
    }

    /// Runs a query on a selection. The result is `None` if nothing can be pushed down, so that the
    /// caller must read the members itself.
    pub(super) async fn select(
        self,
        selection: &Selection,
        plan: &QueryPlan,
        projection: Option<&Projection>,
    ) -> Result<Option<Page>> {
        let parent_key = selection.parent_key();
        let Some(query) = self.query_on(selection, &parent_key, plan, projection) else {
            return Ok(None);
        };
        if self.is_in_tables(query.set) {
            let pages = Box::pin(self.run_in_store(query)).await?;
            return Ok(pages.and_then(|mut pages| pages.pop()));
        }
        self.page_from_collection(query).await
    }

    /// A query on a selection, or `None` if the members are not those of a set.
    fn query_on<'q>(
        self,
        selection: &'q Selection,
        parent_key: &'q Option<Key>,
        plan: &'q QueryPlan,
        projection: Option<&'q Projection>,
    ) -> Option<SetQuery<'q>> {
        let parents = match &selection.source {
            SelectionSource::Related(navigation, _) => Some(ParentKeys {
                navigation,
                keys: parent_key.as_slice(),
            }),
            SelectionSource::Set(_) | SelectionSource::Values(_) => None,
        };
        Some(SetQuery {
            set: selection.source_set()?,
            parents,
            member_variable: 0,
            steps: &selection.steps,
            plan,
            projection,
            discards_members: false,
            lock: match projection {
                Some(_) => Lock::None,
                None => self.session.row_lock(),
            },
        })
    }

    /// Expands a collection-valued navigation property, and gives one page for each source. That
    /// takes one statement, unless the evaluator must look at very many entities. The result is
    /// `None` if the expansion cannot be pushed down.
    pub(super) async fn expand(
        self,
        child: &NestedProjection,
        sources: &[&Value<'static>],
        member_variable: usize,
    ) -> Result<Option<Vec<Page>>> {
        if !child.collection || child.correlated {
            return Ok(None);
        }
        let Some((PathStep::Navigate(navigation), steps)) = child.steps.split_first() else {
            return Ok(None);
        };
        let target_set = navigation.route.target_set();
        let Some(set) = target_set.filter(|set| self.is_in_tables(*set)) else {
            return Ok(None);
        };
        let RelatedGroups {
            groups: keys,
            group_of_source,
        } = RelatedGroups::by_key(&navigation.route, sources);
        let query = SetQuery {
            set,
            parents: Some(ParentKeys {
                navigation,
                keys: &keys,
            }),
            member_variable,
            steps,
            plan: &child.query,
            projection: Some(&child.projection),
            discards_members: false,
            lock: Lock::None,
        };
        let Some(pages) = Box::pin(self.run_in_store(query)).await? else {
            return Ok(None);
        };
        let pages_by_source = || group_of_source.iter().map(|group| pages.get(*group));
        let entity_count = pages_by_source()
            .flatten()
            .map(|page| page.members.len())
            .sum();
        let limit = &self.session.limits().response_entities;
        limit.check(entity_count, "The number of entities in the response")?;
        let copies = pages_by_source().map(|page| page.cloned().unwrap_or_default());
        Ok(Some(copies.collect()))
    }

    /// Finds which of these keys belong to entities that a row rule admits. The result is `None` if
    /// the store cannot evaluate the rule.
    pub(super) async fn admitted_keys(
        self,
        set: SetId,
        rule: &RowRule,
        keys: &[Key],
    ) -> Result<Option<BTreeSet<Key>>> {
        let steps = [PathStep::RowRule(rule.clone())];
        let plan = QueryPlan::default();
        let query = SetQuery {
            set,
            parents: None,
            member_variable: 0,
            steps: &steps,
            plan: &plan,
            projection: None,
            discards_members: false,
            lock: Lock::None,
        };
        let split = SplitQuery::new(self.session, query, FallibleExprs::Evaluate);
        let Some(mut split) = split.filter(|split| split.is_exact) else {
            return Ok(None);
        };
        let has_one_of_keys = split.layout.key_filter(keys);
        if !split.can_push(store::Part::Filter(&has_one_of_keys)) {
            return Ok(None);
        }
        split.store_query.rows.filters.insert(0, has_one_of_keys);
        let entities = split
            .fetch_entities(UnreadableValues::ToleratedInWrites)
            .await?;
        let key_fields = self.session.model().key_fields(set);
        let admitted = entities
            .iter()
            .flatten()
            .filter_map(Value::instance)
            .map(|entity| Key::from_fields(entity, key_fields));
        Ok(Some(admitted.collect()))
    }

    fn is_in_tables(self, set: SetId) -> bool {
        self.session.transaction().tables(set).is_some()
    }

    /// Runs a query on a set that is in the tables of a store, and gives the page of each parent.
    async fn run_in_store(self, query: SetQuery<'_>) -> Result<Option<Vec<Page>>> {
        if query.needs_totals() {
            let plan = Box::pin(self.with_totals(query)).await?;
            let query = SetQuery {
                plan: &plan,
                ..query
            };
            return Box::pin(self.run_with_retries(query)).await;
        }
        match (self.run_with_retries(query).await, query.parents) {
            (Err(error), Some(parents)) if error.code() == too_many_for_one_query().code() => {
                self.run_in_parts(query, parents).await
            }
            (result, _) => result,
        }
    }

    /// Runs a query for some of its parents at a time. The rows of a single parent can flow.
    fn run_in_parts<'q>(
        self,
        query: SetQuery<'q>,
        parents: ParentKeys<'q>,
    ) -> BoxFuture<'q, Result<Option<Vec<Page>>>>
    where
        'a: 'q,
    {
        Box::pin(async move {
            let mut pages = Vec::with_capacity(parents.keys.len());
            for keys in parents
                .keys
                .chunks(parents.keys.len().div_ceil(PARTS_OF_PARENTS).max(1))
            {
                let _memory = MemoryScope::begin();
                let part = SetQuery {
                    parents: Some(ParentKeys { keys, ..parents }),
                    ..query
                };
                let Some(part_pages) = self.run_in_store(part).await? else {
                    return Ok(None);
                };
                pages.extend(part_pages);
                let entity_count = pages.iter().map(|page: &Page| page.members.len()).sum();
                let limit = &self.session.limits().response_entities;
                limit.check(entity_count, "The number of entities in the response")?;
            }
            Ok(Some(pages))
        })
    }

    /// Splits and runs a query.
    ///
    /// If the store reports that an expression has failed, the evaluator decides whether it really
    /// fails, and for which values. If the evaluator would exceed a limit in doing so, the store's
    /// error stands.
    async fn run_with_retries(self, query: SetQuery<'_>) -> Result<Option<Vec<Page>>> {
        let store_error = match self.split_and_run(query, FallibleExprs::PushDown).await {
            Err(error) if is_undecided(&error) => error,
            result => return result,
        };
        // What has failed may be computed from groups, which are far fewer than the entities.
        let mut transformations = query.plan.transformations.iter();
        if transformations.any(|step| matches!(step, Transformation::GroupBy(..))) {
            let until_grouped = self.split_and_run(query, FallibleExprs::PushDownUntilGrouped);
            match Box::pin(until_grouped).await {
                Err(error) if is_undecided(&error) => {}
                result => return result,
            }
        }
        match self.split_and_run(query, FallibleExprs::Evaluate).await {
            Err(error) if error.code() == "LimitExceeded" => Err(store_error),
            result => result,
        }
    }

    /// Has the store do as much of a query as it can, and the evaluator the remainder.
    async fn split_and_run(
        self,
        query: SetQuery<'_>,
        fallible_exprs: FallibleExprs,
    ) -> Result<Option<Vec<Page>>> {
        let Some(mut split) = SplitQuery::new(self.session, query, fallible_exprs) else {
            return Ok(None);
        };
        let partial_result = loop {
            if let Some(pages) = split.fetch_pages().await? {
                return Ok(Some(pages));
            }
            let Some(mut grouped) = split.continued_on_groups() else {
                if split.store_query.parents.is_none() {
                    return Ok(Some(vec![Box::pin(split.page_from_flow()).await?]));
                }
                break match Box::pin(split.fetch_next_groups()).await? {
                    Some(groups) => split.after_next_transformation(groups),
                    None => Box::pin(split.fetch_filtered()).await?,
                };
            };
            grouped.split_filter_option();
            // Each further statement would make the groups anew.
            if !grouped.needs_one_statement(&split)
                && let Some(groups) = Box::pin(split.fetch_few_groups()).await?
            {
                break split.after_next_transformation(vec![groups]);
            }
            split = grouped;
        };
        let PartialResult {
            members_by_parent,
            remaining_steps,
            remaining_plan,
        } = partial_result;
        let ancestors = query.placeholder_ancestors();
        let pages = eval::run(self.session, |evaluator| {
            each_row(&members_by_parent, |members| {
                let input = MemberSource::Values(members);
                let scope = Scope::new(&ancestors);
                let page = evaluator.query(input, &remaining_steps, &remaining_plan, scope)?;
                Ok(Some(page))
            })
        });
        pages.await.map(Some)
    }

    /// Asks one of the application's collections for a page in key order. The result is `None` if
    /// the query needs more than that, or if the collection cannot page or count.
    async fn page_from_collection(self, query: SetQuery<'_>) -> Result<Option<Page>> {
        let plan = query.plan;
        let is_whole_set = query.parents.is_none()
            && query.steps.is_empty()
            && plan.transformations.is_empty()
            && plan.filter.is_none();
        let is_in_key_order = plan.order.is_empty()
            && (matches!(plan.tie_break, TieBreak::Key(_)) || plan.cursor.is_none());
        if !is_whole_set || !is_in_key_order {
            return Ok(None);
        }
        let Some(collection) = self.session.transaction().collection(query.set) else {
            return Ok(None);
        };
        let count = if plan.count {
            collection.count().await?
        } else {
            None
        };
        let fetch_limit = plan.fetch_limit();
        let lacks_count = plan.count && count.is_none();
        if lacks_count || fetch_limit > self.session.limits().held_rows.value {
            return Ok(None);
        }
        let cursor = plan.cursor.as_ref();
        let after = cursor.map(|cursor| Key::new(cursor.values.clone()));
        let rows = if fetch_limit == 0 {
            Some(Vec::new())
        } else {
            collection.page(after.as_ref(), fetch_limit).await?
        };
        let Some(rows) = rows else { return Ok(None) };
        let members: Vec<_> = rows.into_iter().map(Value::from_shared).collect();
        let page = eval::run(self.session, |evaluator| {
            evaluator.query(MemberSource::Values(&members), &[], plan, Scope::new(&[]))
        })
        .await?;
        Ok(Some(Page { count, ..page }))
    }
}
