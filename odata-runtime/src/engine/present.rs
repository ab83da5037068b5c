//! Gathers all that a response shows, one level of `$expand` at a time.

use futures_util::future::BoxFuture;

use super::evaluate::{MemberSource, Scope};
use super::locate::RelatedGroups;
use super::query::Page;
use super::view::each_row;
use super::{Contents, ResolvedPath, Session};
use crate::backend::Home;
use crate::error::{ODataError, Result};
use crate::model::{Lookup, Route};
use crate::plan::{BoundNavigation, Cursor, NestedProjection, PathStep, Projection, ReadPlan};
use crate::store::Lock;
use crate::value::{Record, Stream, Value};

/// A value, with a branch for each child of its projection. A reference to an entity has none.
#[derive(Clone)]
pub(crate) struct ResultNode {
    pub(crate) value: Value<'static>,
    pub(crate) children: Vec<ResultSet>,
    pub(crate) is_reference: bool,
    pub(crate) content_id: Option<String>,
    pub(crate) delta_state: DeltaState,
}

/// What a delta says of a member of a collection. Outside one, every member is new.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum DeltaState {
    New,
    Changed,
    /// Only what it is related to has changed.
    Unchanged,
    /// It exists, but is no longer a member.
    Removed,
    Deleted,
}

impl DeltaState {
    /// Why it is no longer a member, in the words of a payload.
    pub(crate) fn reason(self) -> Option<&'static str> {
        match self {
            Self::Removed => Some("changed"),
            Self::Deleted => Some("deleted"),
            _ => None,
        }
    }
}

impl ResultNode {
    /// Without the entities that it is related to.
    pub(crate) fn alone(&self, projection: &Projection) -> Self {
        let branch = |(child, branch): (&NestedProjection, &ResultSet)| match child.link() {
            Some(_) => ResultSet {
                count: branch.count,
                is_delta: true,
                ..ResultSet::default()
            },
            None => branch.clone(),
        };
        let branches = projection
            .children
            .iter()
            .zip(&self.children)
            .map(branch)
            .collect();
        Self {
            value: self.value.clone(),
            children: branches,
            content_id: None,
            ..*self
        }
    }
}

/// One page of a collection, or one value, or no node for null.
#[derive(Clone, Default)]
pub(crate) struct ResultSet {
    pub(crate) nodes: Vec<ResultNode>,
    pub(crate) count: Option<usize>,
    pub(crate) next: Option<Cursor>,
    /// Whether it has only the members that have changed.
    pub(crate) is_delta: bool,
}

impl ResultSet {
    /// Whether a next link follows it, or a collection inside it.
    pub(crate) fn continues(&self) -> bool {
        self.next.is_some()
            || self
                .nodes
                .iter()
                .flat_map(|node| &node.children)
                .any(Self::continues)
    }
}

/// A value, after all those that it is nested in.
type Lineage = Vec<Value<'static>>;

/// What a response holds so far.
#[derive(Default)]
struct Tally {
    entities: usize,
    stream_bytes: usize,
}

/// The link of a child that is one entity, of which nothing is asked but its own properties.
fn leaf(child: &NestedProjection) -> Option<&BoundNavigation> {
    let (query, shown) = (&child.query, &child.projection);
    let is_plain = !(child.collection || child.stops_cycles || query.count || shown.media)
        && (child.steps.len() == 1 && child.only.is_none() && shown.children.is_empty())
        && (query.filter.is_none() && query.transformations.is_empty());
    child.link().filter(|_| is_plain)
}

impl Session {
    pub(crate) async fn present(
        &self,
        found: &ResolvedPath,
        reading: &ReadPlan,
    ) -> Result<ResultSet> {
        let page = match &found.contents {
            Contents::Many(selection) => {
                self.select_for(selection, &reading.query, Some(&reading.projection))
                    .await?
            }
            Contents::One(value)
                if reading.query.transformations.is_empty() && !reading.query.count =>
            {
                Page {
                    members: value.clone().into_members(),
                    ..Page::default()
                }
            }
            Contents::One(_) => self.select(&found.selection(), &reading.query).await?,
        };
        self.present_page(page, &reading.projection).await
    }

    pub(super) async fn present_page(
        &self,
        page: Page,
        projection: &Projection,
    ) -> Result<ResultSet> {
        let nodes = self.present_at(page.members, projection, 0).await?;
        Ok(ResultSet {
            nodes,
            count: page.count,
            next: page.next,
            is_delta: false,
        })
    }

    /// `depth` is the number of levels above the projection, whose variables it must not use.
    pub(super) async fn present_at(
        &self,
        members: Vec<Value<'static>>,
        projection: &Projection,
        depth: usize,
    ) -> Result<Vec<ResultNode>> {
        let mut tally = Tally {
            entities: members.len(),
            stream_bytes: 0,
        };
        self.check(&tally)?;
        let nodes = self
            .nodes(
                &[vec![Value::Null; depth]],
                vec![members],
                projection,
                false,
                &mut tally,
            )
            .await?;
        // Writing so many takes long too.
        if tally.entities > 20_000 && self.origin.deadline.must_move(true)? {
            self.origin.deadline.leave_worker().await;
        }
        Ok(nodes.into_iter().next().unwrap_or_default())
    }

    fn check(&self, tally: &Tally) -> Result<()> {
        self.limits().body_size.check(
            tally.stream_bytes,
            "The size of the streams that are expanded",
        )?;
        self.limits()
            .response_entities
            .check(tally.entities, "The number of entities in the response")
    }

    /// The nodes of each parent's members.
    fn nodes<'a>(
        &'a self,
        parents: &'a [Lineage],
        members: Vec<Vec<Value<'static>>>,
        projection: &'a Projection,
        stops_cycles: bool,
        tally: &'a mut Tally,
    ) -> BoxFuture<'a, Result<Vec<Vec<ResultNode>>>> {
        Box::pin(async move {
            let model = self.model();
            let mut nodes: Vec<Vec<ResultNode>> = Vec::with_capacity(members.len());
            let (mut lineages, has_content_ids) = (Vec::new(), self.has_content_ids());
            let needs_lineages = projection
                .children
                .iter()
                .any(|child| leaf(child).is_none());
            for (parent, members) in parents.iter().zip(members) {
                let mut siblings = Vec::with_capacity(members.len());
                for mut value in members {
                    let is_same = |ancestor: &Value<'_>| {
                        ancestor.instance().map(|one| one.rust_type())
                            == value.instance().map(|other| other.rust_type())
                            && model.comparison_key(self.mask(), [ancestor.borrowed()])
                                == model.comparison_key(self.mask(), [value.borrowed()])
                    };
                    let is_reference = stops_cycles && parent.iter().any(is_same);
                    if projection.media || matches!(value, Value::Stream(_)) {
                        value = Box::pin(self.inlined(value, tally)).await?;
                    }
                    if !is_reference && needs_lineages {
                        lineages.push(parent.iter().chain([&value]).cloned().collect());
                    }
                    let content_id = has_content_ids
                        .then(|| self.content_id(&projection.ty, &value))
                        .flatten();
                    let branches = Vec::with_capacity(projection.children.len());
                    siblings.push(ResultNode {
                        value,
                        children: branches,
                        is_reference,
                        content_id,
                        delta_state: DeltaState::New,
                    });
                }
                nodes.push(siblings);
            }
            let has_parents = nodes.iter().flatten().any(|node| !node.is_reference);
            for child in projection.children.iter().filter(|_| has_parents) {
                if let Some(link) = leaf(child) {
                    self.add_leaves(&mut nodes, link, &child.projection, tally)
                        .await?;
                    continue;
                }
                let mut pages = Box::pin(self.pages(&lineages, child, tally)).await?;
                let members = pages
                    .iter_mut()
                    .map(|page| std::mem::take(&mut page.members))
                    .collect();
                let below = self
                    .nodes(
                        &lineages,
                        members,
                        &child.projection,
                        child.stops_cycles,
                        tally,
                    )
                    .await?;
                for ((node, page), nodes) in nodes
                    .iter_mut()
                    .flatten()
                    .filter(|node| !node.is_reference)
                    .zip(pages)
                    .zip(below)
                {
                    node.children.push(ResultSet {
                        nodes,
                        count: page.count,
                        next: page.next,
                        is_delta: false,
                    });
                }
            }
            Ok(nodes)
        })
    }

    /// Gives each parent the one entity that a link leads to.
    async fn add_leaves(
        &self,
        nodes: &mut [Vec<ResultNode>],
        link: &BoundNavigation,
        projection: &Projection,
        tally: &mut Tally,
    ) -> Result<()> {
        let mut parents: Vec<_> = nodes
            .iter_mut()
            .flatten()
            .filter(|node| !node.is_reference)
            .collect();
        let values: Vec<_> = match link {
            BoundNavigation {
                route:
                    Route::Matching {
                        set,
                        lookup: Lookup::Key,
                        ..
                    },
                rule: None,
                ..
            } if self.core.storage.home(*set) == Home::Memory => {
                let table = self.store().table(*set).await?;
                parents
                    .iter()
                    .map(|node| {
                        table
                            .get(&link.route.key_in(&node.value))
                            .cloned()
                            .map(Value::row)
                    })
                    .collect()
            }
            _ => {
                let sources: Vec<_> = parents.iter().map(|node| &node.value).collect();
                let RelatedGroups { groups, of } =
                    Box::pin(self.related(link, &sources, Lock::None)).await?;
                of.into_iter()
                    .map(|group| groups.get(group)?.first().cloned())
                    .collect()
            }
        };
        let has_content_ids = self.has_content_ids();
        for (parent, value) in parents.iter_mut().zip(values) {
            let nodes = value.map_or(Vec::new(), |value| {
                let content_id = has_content_ids
                    .then(|| self.content_id(&projection.ty, &value))
                    .flatten();
                vec![ResultNode {
                    value,
                    children: Vec::new(),
                    is_reference: false,
                    content_id,
                    delta_state: DeltaState::New,
                }]
            });
            tally.entities += nodes.len();
            parent.children.push(ResultSet {
                nodes,
                ..ResultSet::default()
            });
        }
        self.check(tally)
    }

    /// Runs a child's query for each parent.
    async fn pages(
        &self,
        parents: &[Lineage],
        child: &NestedProjection,
        tally: &mut Tally,
    ) -> Result<Vec<Page>> {
        let applies = |parent: &&Value<'_>| {
            child.only.is_none_or(|only| {
                parent
                    .instance()
                    .is_some_and(|instance| self.model().is_instance(instance, only))
            })
        };
        let sources: Vec<_> = parents
            .iter()
            .map(|lineage| {
                lineage
                    .last()
                    .filter(applies)
                    .unwrap_or(const { &Value::Null })
            })
            .collect();
        let Some((first, casts)) = child.steps.split_first() else {
            return Ok(Vec::new());
        };
        if let Some(pages) = self
            .delegate_child(child, &sources, parents.first().map_or(0, Vec::len))
            .await?
        {
            tally.entities += pages.iter().map(|page| page.members.len()).sum::<usize>();
            return self.check(tally).map(|()| pages);
        }
        if let Some(pages) = self
            .indexed_pages(parents, &sources, child, tally.entities)
            .await?
        {
            tally.entities += pages.iter().map(|page| page.members.len()).sum::<usize>();
            return Ok(pages);
        }
        let related = match first {
            PathStep::Navigate(link) => self.related(link, &sources, Lock::None).await?,
            step => {
                let groups = self.settle(|evaluator| {
                    each_row(&sources, |source| {
                        Ok(Some(
                            evaluator
                                .step(source.borrowed(), step, Scope::new(&[]))?
                                .into_owned()
                                .into_members(),
                        ))
                    })
                });
                RelatedGroups {
                    groups: groups.await?,
                    of: (0..sources.len()).collect(),
                }
            }
        };
        let pages = self.settle(|evaluator| {
            let mut entities = tally.entities;
            each_row(parents.iter().zip(&related.of), |(lineage, group)| {
                let members =
                    MemberSource::Values(related.groups.get(*group).map_or(&[], Vec::as_slice));
                let page = evaluator.query(members, casts, &child.query, Scope::new(lineage))?;
                entities += page.members.len();
                self.check(&Tally {
                    entities,
                    stream_bytes: 0,
                })?;
                Ok(Some(page))
            })
        });
        let pages = pages.await?;
        tally.entities += pages.iter().map(|page| page.members.len()).sum::<usize>();
        Ok(pages)
    }

    /// The pages of a foreign key into a set in memory, which are made without a copy of what they leave out.
    async fn indexed_pages(
        &self,
        parents: &[Lineage],
        sources: &[&Value<'static>],
        child: &NestedProjection,
        shown: usize,
    ) -> Result<Option<Vec<Page>>> {
        let Some(BoundNavigation {
            route: route @ Route::Matching { set, lookup, .. },
            rule,
            ..
        }) = child.link()
        else {
            return Ok(None);
        };
        if self.core.storage.home(*set) != Home::Memory {
            return Ok(None);
        }
        let (table, query) = (self.store().table(*set).await?, &child.query);
        let steps: Vec<_> = rule
            .iter()
            .cloned()
            .map(PathStep::RowRule)
            .chain(child.steps.iter().skip(1).cloned())
            .collect();
        let pages = self.settle(|evaluator| {
            let mut entities = shown;
            each_row(parents.iter().zip(sources), |(lineage, source)| {
                let (values, scope) = (
                    source.instance().map(|_| route.key_in(source)),
                    Scope::new(lineage),
                );
                evaluator.spend(8)?;
                let scanned = match (lookup, &values) {
                    (Lookup::Index(index), Some(values)) => {
                        evaluator.scan_indexed(&table, (*index, values), &steps, query, scope)?
                    }
                    _ => None,
                };
                let page = match scanned {
                    Some(page) => page,
                    None => {
                        let rows = values.iter().flat_map(|values| table.find(*lookup, values));
                        let members: Vec<_> = rows.map(Value::stored).collect();
                        evaluator.spend(members.len())?;
                        evaluator.query(MemberSource::Values(&members), &steps, query, scope)?
                    }
                };
                entities += page.members.len();
                self.check(&Tally {
                    entities,
                    stream_bytes: 0,
                })?;
                Ok(Some(page))
            })
        });
        pages.await.map(Some)
    }

    /// Brings a stream into memory: the value itself, or a media entity's, which it attaches as `$value`.
    async fn inlined(&self, value: Value<'static>, tally: &mut Tally) -> Result<Value<'static>> {
        let media = value.instance().and_then(|instance| {
            Some(
                instance
                    .get(self.model()[self.model().type_of(instance)?].media()?.field)
                    .into_owned(),
            )
        });
        let Value::Stream(stream) = media.as_ref().unwrap_or(&value) else {
            return Ok(value);
        };
        let Some(content_type) = stream.content_type() else {
            return Ok(value);
        };
        tally.stream_bytes = tally
            .stream_bytes
            .saturating_add(stream.size().try_into().unwrap_or(usize::MAX));
        self.check(tally)?;
        let loaded = Value::Stream(Stream::new(
            content_type,
            stream.bytes().await.map_err(ODataError::internal)?,
        ));
        if media.is_none() {
            return Ok(loaded);
        }
        let mut record = Record::around(value);
        record.extras.push(("$value".into(), loaded));
        Ok(record.into_value())
    }
}
