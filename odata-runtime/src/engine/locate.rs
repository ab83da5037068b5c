//! Walks a resource path to the value that it addresses, asking the store only for what the path names.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::evaluate::Scope;
use super::place::{LocatedValue, contained};
use super::query::{Selection, SelectionSource};
use super::steps::position_of;
use super::{Location, LocationStep, Session};
use crate::error::{Code, Result};
use crate::model::{Route, SetId};
use crate::plan::{BoundExpr, BoundNavigation, KeyPredicate, PathStart, PathStep, Resource};
use crate::store::Lock;
use crate::url::Comparison;
use crate::value::{Key, Record, Value};

/// The name under which a row of `$all` carries the position of its set.
pub(crate) const ALL_SET: &str = "@set";

#[derive(Clone)]
pub(crate) enum Contents {
    One(Value<'static>),
    Many(Selection),
}

#[derive(Clone)]
pub(crate) struct ResolvedPath {
    pub(crate) contents: Contents,
    /// The set that the value is in, at whatever depth.
    pub(crate) set: Option<SetId>,
    /// Where the value is stored, if it is stored as one.
    pub(crate) location: Option<Location>,
    /// The entity that the value is, or is a property of.
    pub(crate) entity: Option<LocatedValue>,
    /// The navigation property that led here, and where it started.
    pub(crate) origin: Option<(LocatedValue, Arc<BoundNavigation>)>,
    /// The key that the path ends in.
    pub(super) key: Vec<(usize, Value<'static>)>,
    /// Whether the path ends in a key, an ordinal or a cast that matches nothing.
    pub(super) missing: bool,
}

/// What some sources are related to. Sources that refer to the same entities share a group.
pub(super) struct RelatedGroups {
    pub(super) groups: Vec<Vec<Value<'static>>>,
    /// The group of each source.
    pub(super) of: Vec<usize>,
}

impl ResolvedPath {
    pub(super) fn new(held: Contents, set: Option<SetId>) -> Self {
        Self {
            contents: held,
            set,
            location: None,
            entity: None,
            origin: None,
            key: Vec::new(),
            missing: false,
        }
    }

    pub(super) fn at(spot: LocatedValue) -> Self {
        Self {
            location: Some(spot.location.clone()),
            entity: Some(spot.clone()),
            ..Self::new(Contents::One(spot.value), Some(spot.location.set))
        }
    }

    pub(crate) fn value(&self) -> &Value<'static> {
        if let Contents::One(value) = &self.contents {
            value
        } else {
            const { &Value::Null }
        }
    }

    pub(super) fn spot(&self) -> Option<LocatedValue> {
        self.location
            .clone()
            .filter(|_| self.value().instance().is_some())
            .map(|place| LocatedValue {
                location: place,
                value: self.value().clone(),
            })
    }

    pub(super) fn selection(&self) -> Selection {
        match &self.contents {
            Contents::Many(selection) => selection.clone(),
            Contents::One(value) => Selection::values(value.clone().into_members()),
        }
    }
}

impl Contents {
    pub(super) fn of(value: Value<'static>) -> Self {
        if let Value::Collection(members) = value {
            Self::Many(Selection::values(members))
        } else {
            Self::One(value)
        }
    }
}

pub(super) fn not_found(resource: &Resource) -> crate::error::ODataError {
    Code::NotFound.error(format!("{} does not exist", resource.text))
}

impl Session {
    /// Finds what must exist.
    pub(crate) async fn find(&self, resource: &Resource) -> Result<ResolvedPath> {
        Some(self.locate(resource).await?)
            .filter(|found| !found.missing)
            .ok_or_else(|| not_found(resource))
    }

    /// Finds what the last step may miss.
    pub(super) async fn locate(&self, resource: &Resource) -> Result<ResolvedPath> {
        let mut found = self.start(&resource.start).await?;
        for (position, step) in resource.steps.iter().enumerate() {
            let unbound = position == 0 && matches!(resource.start, PathStart::Nothing);
            let nothing = matches!(found.contents, Contents::One(Value::Null)) && !unbound;
            let inside_null =
                found.entity.is_some() && matches!(step, PathStep::Field(_) | PathStep::Named(_));
            if nothing && matches!(step, PathStep::Cast(_)) {
                continue;
            }
            if found.missing || (nothing && !inside_null) {
                return Err(not_found(resource));
            }
            found = self.advance(found, step).await?;
        }
        Ok(found)
    }

    async fn start(&self, start: &PathStart) -> Result<ResolvedPath> {
        let mut rows = Vec::new();
        match start {
            PathStart::Set(gate) => {
                return Ok(ResolvedPath::new(
                    Contents::Many(Selection::through(gate)),
                    Some(gate.set),
                ));
            }
            PathStart::Singleton(gate) => {
                let only = self
                    .members(&Selection::through(gate))
                    .await?
                    .pop()
                    .unwrap_or_default();
                return Ok(self.entered(ResolvedPath {
                    missing: only.is_null(),
                    ..ResolvedPath::new(Contents::One(only), Some(gate.set))
                }));
            }
            PathStart::All(sets) => {
                for gate in sets {
                    let tag = (
                        Arc::from(ALL_SET),
                        Value::Integer(gate.set.position() as i64),
                    );
                    let members = self.members(&Selection::through(gate)).await?.into_iter();
                    rows.extend(members.map(|member| {
                        Record {
                            extras: vec![tag.clone()],
                            ..Record::around(member)
                        }
                        .into_value()
                    }));
                    self.limits()
                        .held_rows
                        .check(rows.len(), "The number of rows of $all")?;
                }
            }
            PathStart::CrossJoin(sets) => {
                let mut pairs = vec![Vec::new()];
                for gate in sets {
                    let (name, members) = (
                        Arc::<str>::from(&*self.model()[gate.set].name),
                        self.members(&Selection::through(gate)).await?,
                    );
                    self.limits().held_rows.check(
                        pairs.len().saturating_mul(members.len()),
                        "The number of rows of $crossjoin",
                    )?;
                    if pairs.len() * members.len() > 10_000
                        && self.origin.deadline.must_move(true)?
                    {
                        self.origin.deadline.leave_worker().await;
                    }
                    let extended = |pair: &Vec<_>, member: &Value<'static>| {
                        pair.iter()
                            .cloned()
                            .chain([(name.clone(), member.clone())])
                            .collect()
                    };
                    pairs = pairs
                        .iter()
                        .flat_map(|pair| members.iter().map(|member| extended(pair, member)))
                        .collect();
                }
                rows = pairs.into_iter().map(Record::object).collect();
            }
            _ => return Ok(ResolvedPath::new(Contents::One(Value::Null), None)),
        }
        Ok(ResolvedPath::new(
            Contents::Many(Selection::values(rows)),
            None,
        ))
    }

    /// Notes where a value is, if it is an entity.
    pub(super) fn entered(&self, mut found: ResolvedPath) -> ResolvedPath {
        let model = self.model();
        let entity = found.value().instance().filter(|instance| {
            model
                .type_of(*instance)
                .is_some_and(|ty| model[ty].is_entity())
        });
        found.location = entity
            .zip(found.set)
            .map(|(entity, set)| Location::of(model, set, entity));
        found.entity = found.spot();
        found
    }

    async fn advance(&self, mut found: ResolvedPath, step: &PathStep) -> Result<ResolvedPath> {
        let model = self.model();
        match step {
            PathStep::Field(_) | PathStep::Named(_) => {
                let (value, ty) = (
                    found.value(),
                    found
                        .value()
                        .instance()
                        .and_then(|instance| model.type_of(instance)),
                );
                let (value, part) = match step {
                    PathStep::Field(field) => (
                        value.part(|instance| instance.get(*field)),
                        ty.map(|ty| LocationStep::Field(ty, *field)),
                    ),
                    PathStep::Named(name) => (
                        value.part(|instance| instance.named(name).unwrap_or_default()),
                        Some(LocationStep::Named(name.clone())),
                    ),
                    _ => (Value::Null, None),
                };
                let place = found
                    .location
                    .zip(part)
                    .map(|(place, part)| place.and([part]));
                Ok(ResolvedPath {
                    location: place,
                    entity: found.entity,
                    ..ResolvedPath::new(Contents::of(value), found.set)
                })
            }
            PathStep::Navigate(link) => {
                let held = match link.collection {
                    true => Contents::Many(Selection::related(link, found.value().clone())),
                    false => Contents::One(
                        self.related(link, &[found.value()], self.lock())
                            .await?
                            .groups
                            .into_iter()
                            .flatten()
                            .next()
                            .unwrap_or_default(),
                    ),
                };
                let origin = found.spot().map(|spot| (spot, link.clone()));
                Ok(self.entered(ResolvedPath {
                    origin,
                    ..ResolvedPath::new(held, link.route.set().or(found.set))
                }))
            }
            PathStep::Key(predicate) => {
                let key = self
                    .settle(|evaluator| evaluator.key(predicate, Scope::new(&[])))
                    .await?;
                let entity = self.by_key(&found.selection(), predicate, &key).await?;
                let key = predicate.fields.iter().copied().zip(key.parts()).collect();
                Ok(self.entered(ResolvedPath {
                    key,
                    missing: entity.is_null(),
                    contents: Contents::One(entity),
                    ..found
                }))
            }
            PathStep::Ordinal(ordinal) => {
                let selection = found.selection();
                let mut members = self.members(&selection).await?;
                let position = position_of(*ordinal, members.len());
                let place = found
                    .location
                    .zip(position)
                    .filter(|_| selection.steps.is_empty())
                    .map(|(place, position)| place.and([LocationStep::Index(position)]));
                let member = position.map(|position| members.swap_remove(position));
                Ok(ResolvedPath {
                    location: place,
                    missing: member.is_none(),
                    contents: Contents::One(member.unwrap_or_default()),
                    ..found
                })
            }
            PathStep::Call(invocation) => {
                let arguments = self
                    .settle(|evaluator| evaluator.arguments(invocation, Scope::new(&[])))
                    .await?;
                let held =
                    Box::pin(self.call_function(invocation.operation, &found, &arguments)).await?;
                let held = self
                    .screened(held, &invocation.result, invocation.rule.as_ref())
                    .await?;
                Ok(self.entered(ResolvedPath::new(
                    held,
                    invocation.result.structured().and_then(|shape| shape.set),
                )))
            }
            _ => {
                match (&mut found.contents, step) {
                    (Contents::Many(selection), _) => selection.steps.push(step.clone()),
                    (Contents::One(value), PathStep::Cast(ty)) => {
                        found.missing = !value
                            .instance()
                            .is_some_and(|instance| model.is_instance(instance, *ty))
                    }
                    (Contents::One(_), _) => {
                        found.contents = Contents::Many(Selection {
                            steps: vec![step.clone()],
                            ..found.selection()
                        })
                    }
                }
                Ok(found)
            }
        }
    }

    pub(super) async fn by_key(
        &self,
        selection: &Selection,
        predicate: &KeyPredicate,
        key: &Key,
    ) -> Result<Value<'static>> {
        let (set, lookup) = match &selection.source {
            SelectionSource::Set(set) => (
                Some(*set),
                self.model().lookup(*set, predicate.ty, &predicate.fields),
            ),
            SelectionSource::Related(link, _) => (link.route.set(), None),
            SelectionSource::Values(_) => (None, None),
        };
        let delegates = set.is_some_and(|set| self.store().mapped(set).is_some())
            && (lookup.is_none() || !selection.steps.is_empty());
        let members = match set.zip(lookup) {
            _ if delegates => {
                let equal = |(field, value): (&usize, Value<'static>)| {
                    BoundExpr::Compare(
                        Comparison::Eq,
                        Box::new([BoundExpr::field(0, *field), BoundExpr::Constant(value)]),
                    )
                };
                let mut selection = selection.clone();
                let keyed = PathStep::Filter(Arc::new(BoundExpr::And(
                    predicate
                        .fields
                        .iter()
                        .zip(key.parts())
                        .map(equal)
                        .collect(),
                )));
                selection
                    .steps
                    .splice(..0, [PathStep::Cast(predicate.ty), keyed]);
                self.members(&selection).await?
            }
            Some((set, lookup)) => {
                let rows = self
                    .store()
                    .find(set, lookup, std::slice::from_ref(key), self.lock())
                    .await?;
                let rows: Vec<_> = rows.into_iter().flatten().map(Value::row).collect();
                if selection.steps.is_empty() {
                    rows
                } else {
                    self.members(&Selection {
                        source: SelectionSource::Values(rows),
                        steps: selection.steps.clone(),
                    })
                    .await?
                }
            }
            None => self.members(selection).await?,
        };
        Ok(members
            .into_iter()
            .find(|member| super::place::has_key(member, &predicate.fields, key))
            .unwrap_or_default())
    }

    /// Follows a navigation property from many sources, with one call to the store.
    pub(super) async fn related(
        &self,
        link: &BoundNavigation,
        sources: &[&Value<'static>],
        lock: Lock,
    ) -> Result<RelatedGroups> {
        let (keys, of) = RelatedGroups::distinct(&link.route, sources);
        let rows = match link.route {
            Route::Matching { set, lookup, .. } => {
                self.store().find(set, lookup, &keys, lock).await?
            }
            Route::Linked {
                links, backward, ..
            } => self.store().linked(links, backward, &keys, lock).await?,
            Route::Contained { .. } => {
                let groups = sources.iter().map(|source| {
                    source
                        .instance()
                        .map(|source| contained(source, &link.route))
                        .unwrap_or_default()
                });
                return Ok(RelatedGroups {
                    groups: groups.collect(),
                    of: (0..sources.len()).collect(),
                });
            }
        };
        let mut groups: Vec<Vec<_>> = rows
            .into_iter()
            .map(|rows| rows.into_iter().map(Value::row).collect())
            .collect();
        if let Some((set, rule)) = link.route.set().zip(link.rule.as_ref()) {
            let entities: Vec<_> = groups.iter().flatten().collect();
            let mut admitted = Box::pin(self.admitted(set, rule, &entities))
                .await?
                .into_iter();
            groups
                .iter_mut()
                .for_each(|group| group.retain(|_| admitted.next() == Some(true)));
        }
        Ok(RelatedGroups { groups, of })
    }
}

impl RelatedGroups {
    /// The different values that a route is followed from, and which of them each source has.
    pub(super) fn distinct(route: &Route, sources: &[&Value<'static>]) -> (Vec<Key>, Vec<usize>) {
        let (mut groups, mut distinct) = (BTreeMap::new(), Vec::new());
        let group = |source: &&Value<'_>| {
            *groups
                .entry(route.key_in(source))
                .or_insert_with_key(|key| {
                    distinct.push(key.clone());
                    distinct.len() - 1
                })
        };
        let of = sources.iter().map(group).collect();
        (distinct, of)
    }
}
