//! Reads data: resolves a resource path, runs a query, and expands the result.
//!
//! The plan carries the caller's row rules, so the [`Reader`] applies them as it applies filters.

mod expand;
mod export;
mod references;
mod repeats;
mod resolve;

use std::sync::Arc;

pub(super) use references::{check_key_of_id, not_the_key_of};

use super::authorize::Authorizer;
use super::data::{
    Page, RelatedGroups, ResolvedPath, Selection, SelectionSource, contained_entities, has_key,
};
use super::eval::{self, MemberSource, Scope};
use super::pushdown::Pushdown;
use super::request::Session;
use crate::error::Result;
use crate::model::{Model, NavigationRoute};
use crate::plan::{BoundExpr, BoundNavigation, KeyPredicate, PathStep, Projection, QueryPlan};
use crate::store::Lock;
use crate::url::Comparison;
use crate::value::{Key, Value};

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    session: &'a Session,
    model: &'a Model,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(session: &'a Session) -> Self {
        Self {
            session,
            model: session.model(),
        }
    }

    /// The ETag of the entity that a value is, or is a property of.
    pub(crate) fn etag(self, resolved: &ResolvedPath) -> Option<String> {
        let entity = resolved
            .entity
            .as_ref()
            .map_or(resolved.value(), |entity| &entity.value);
        self.model
            .etag(self.session.mask(), resolved.set, entity.instance()?)
    }

    /// All the members of a collection.
    pub(super) async fn members(self, selection: &Selection) -> Result<Vec<Value<'static>>> {
        Ok(self.select(selection, &QueryPlan::default()).await?.members)
    }

    /// Runs a query, and gives whole entities under the session's lock.
    pub(super) async fn select(self, selection: &Selection, query: &QueryPlan) -> Result<Page> {
        self.select_for(selection, query, None).await
    }

    /// Runs a query in the store as far as that goes, and otherwise in the evaluator. With a
    /// projection the members are only to be shown, so they may lack the fields that it leaves out.
    async fn select_for(
        self,
        selection: &Selection,
        query: &QueryPlan,
        projection: Option<&Projection>,
    ) -> Result<Page> {
        let session = self.session;
        if !session.engine.storage.is_all_resident() {
            let generation = session.cache_generation();
            if let Some(page) =
                Box::pin(Pushdown::new(session).select(selection, query, projection)).await?
            {
                if let (Some(set), None) = (selection.source_set(), projection) {
                    session.keep_rows(set, &page.members, generation);
                }
                return Ok(page);
            }
        }
        let related = match &selection.source {
            SelectionSource::Related(navigation, source) => {
                Box::pin(self.entities_related_to(navigation, source)).await?
            }
            _ => Vec::new(),
        };
        eval::run(session, |evaluator| {
            let members = match &selection.source {
                SelectionSource::Set(set) => MemberSource::Table(evaluator.table(*set)?),
                SelectionSource::Related(..) => MemberSource::Values(&related),
                SelectionSource::Values(values) => MemberSource::Values(values),
            };
            evaluator.query(members, &selection.steps, query, Scope::new(&[]))
        })
        .await
    }

    /// The member of a collection that has a key, or null.
    pub(super) async fn by_key(
        self,
        selection: &Selection,
        predicate: &KeyPredicate,
        key: &Key,
    ) -> Result<Value<'static>> {
        let set = selection.source_set();
        let lookup = match &selection.source {
            SelectionSource::Set(set) => {
                self.model
                    .find_lookup(*set, predicate.ty, &predicate.fields)
            }
            _ => None,
        };
        let is_in_tables = set.is_some_and(|set| self.session.transaction().tables(set).is_some());
        let candidates = if is_in_tables && (lookup.is_none() || !selection.steps.is_empty()) {
            // One statement finds the row and applies the other steps to it.
            self.members(&with_key_filter(selection, predicate, key))
                .await?
        } else if let Some((set, lookup)) = set.zip(lookup) {
            let keys = std::slice::from_ref(key);
            let rows = self
                .session
                .find_rows(set, lookup, keys, self.session.row_lock())
                .await?;
            let entities = rows.into_iter().flatten().map(Value::from_shared).collect();
            if selection.steps.is_empty() {
                entities
            } else {
                self.members(&selection.over(entities)).await?
            }
        } else {
            self.members(selection).await?
        };
        let mut candidates = candidates.into_iter();
        Ok(candidates
            .find(|candidate| has_key(candidate, &predicate.fields, key))
            .unwrap_or_default())
    }

    /// The entities that a navigation property leads to from one value, under the session's lock.
    pub(super) async fn entities_related_to(
        self,
        navigation: &BoundNavigation,
        source: &Value<'static>,
    ) -> Result<Vec<Value<'static>>> {
        let mut related = self
            .related(navigation, &[source], self.session.row_lock())
            .await?;
        Ok(related.groups.pop().unwrap_or_default())
    }

    /// Follows a navigation property from many sources, with one call to the storage.
    async fn related(
        self,
        navigation: &BoundNavigation,
        sources: &[&Value<'static>],
        row_lock: Lock,
    ) -> Result<RelatedGroups> {
        let route = &navigation.route;
        let RelatedGroups {
            groups: keys,
            group_of_source,
        } = RelatedGroups::by_key(route, sources);
        let rows = match *route {
            NavigationRoute::Matching { set, lookup, .. } => {
                self.session.find_rows(set, lookup, &keys, row_lock).await?
            }
            NavigationRoute::Linked {
                links, direction, ..
            } => {
                self.session
                    .linked_rows(links, direction, &keys, row_lock)
                    .await?
            }
            NavigationRoute::Contained { .. } => {
                let contained_in = |source: &&Value<'_>| match source.instance() {
                    Some(container) => contained_entities(container, route),
                    None => Vec::new(),
                };
                return Ok(RelatedGroups::separate(
                    sources.iter().map(contained_in).collect(),
                ));
            }
        };
        let mut groups: Vec<Vec<_>> = rows
            .into_iter()
            .map(|rows| rows.into_iter().map(Value::from_shared).collect())
            .collect();
        if let Some((set, rule)) = route.target_set().zip(navigation.rule.as_ref()) {
            let entities: Vec<_> = groups.iter().flatten().collect();
            let authorizer = Authorizer::new(self.session);
            let mut verdicts = Box::pin(authorizer.admits_stored(set, rule, &entities))
                .await?
                .into_iter();
            for group in &mut groups {
                group.retain(|_| verdicts.next() == Some(true));
            }
        }
        Ok(RelatedGroups {
            groups,
            group_of_source,
        })
    }
}

/// A copy of a selection whose first steps keep only the entity that has a key.
fn with_key_filter(selection: &Selection, predicate: &KeyPredicate, key: &Key) -> Selection {
    let equals = |(field, value): (&usize, Value<'static>)| {
        BoundExpr::Compare(
            Comparison::Eq,
            Box::new([BoundExpr::field(0, *field), BoundExpr::Constant(value)]),
        )
    };
    let condition = BoundExpr::And(
        predicate
            .fields
            .iter()
            .zip(key.parts())
            .map(equals)
            .collect(),
    );
    let mut selection = selection.clone();
    selection.steps.splice(
        ..0,
        [
            PathStep::Cast(predicate.ty),
            PathStep::Filter(Arc::new(condition)),
        ],
    );
    selection
}
