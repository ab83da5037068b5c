//! Binds the options that choose, order and page the members of a collection.

use super::binder::Purpose;
use super::{
    Binder, BoundExpr, Cursor, ExpandForm, ExprType, GuardedSet, PathStart, PathStep, PathSuffix,
    Projection, Resource, Transformation,
};
use crate::error::{Code, Result};
use crate::model::Route;
use crate::registry::Switches;
use crate::url::{self, Options, Search};

/// What to do with a collection, in the order of the fields (Protocol 11.2.1).
#[derive(Clone, Default)]
pub(crate) struct QueryPlan {
    pub(crate) transformations: Vec<Transformation>,
    pub(crate) filter: Option<BoundExpr>,
    pub(crate) count: bool,
    pub(crate) order: Vec<SortKey>,
    pub(crate) tie: TieBreak,
    pub(crate) cursor: Option<Cursor>,
    pub(crate) skip: usize,
    pub(crate) top: Option<usize>,
    /// `None` where no next link could lead to the rest.
    pub(crate) page: Option<usize>,
}

#[derive(Clone)]
pub(crate) struct SortKey {
    pub(crate) by: BoundExpr,
    pub(crate) descending: bool,
}

/// What orders the members that `$orderby` leaves equal.
#[derive(Clone, Default)]
pub(crate) enum TieBreak {
    /// The order in which they come.
    #[default]
    Position,
    /// These key fields, by which a store has ordered them already.
    Key(Vec<usize>),
    /// Values that no two members share.
    Values(Vec<BoundExpr>),
}

impl QueryPlan {
    /// The most members that a page has.
    pub(crate) fn size(&self) -> usize {
        self.top
            .unwrap_or(usize::MAX)
            .min(self.page.unwrap_or(usize::MAX))
    }

    /// Whether a next link may follow the page.
    pub(crate) fn may_continue(&self) -> bool {
        self.top.is_none_or(|top| top > self.size())
    }

    /// How many members from the cursor on make the page, and show whether there is a next one.
    pub(crate) fn wanted(&self) -> usize {
        self.skip
            .saturating_add(self.size())
            .saturating_add(self.may_continue().into())
    }
}

impl TieBreak {
    pub(crate) fn width(&self) -> usize {
        match self {
            Self::Position => 1,
            Self::Key(fields) => fields.len(),
            Self::Values(values) => values.len(),
        }
    }
}

type Switch = fn(&Switches) -> bool;

/// How a resource is read.
pub(crate) struct ReadPlan {
    pub(crate) query: QueryPlan,
    pub(crate) projection: Projection,
}

impl ReadPlan {
    /// Whether one query of a store surely answers it, which then needs no transaction.
    pub(crate) fn is_single(&self, resource: &Resource) -> bool {
        let is_fixed = |step: &PathStep| matches!(step, PathStep::Key(key) if key.values.iter().all(|value| matches!(value, BoundExpr::Constant(_))));
        let QueryPlan {
            transformations,
            filter,
            count,
            order,
            ..
        } = &self.query;
        matches!(
            (&resource.start, &resource.suffix),
            (
                PathStart::Set(GuardedSet { rule: None, .. }),
                PathSuffix::Itself
            )
        ) && resource.steps.iter().all(is_fixed)
            && (transformations.is_empty() && filter.is_none() && !count && order.is_empty())
            && (self.projection.children.is_empty() && !self.projection.media)
    }
}

/// The options that apply to a value of this type.
pub(super) fn options_for(ty: &ExprType) -> (&'static [&'static str], &'static str) {
    const ALL: &[&str] = &[
        "$select",
        "$expand",
        "$compute",
        "$apply",
        "$skiptoken",
        "$filter",
        "$search",
        "$orderby",
        "$skip",
        "$top",
        "$count",
    ];
    match (
        ty.is_list() || matches!(ty, ExprType::Untyped),
        ty.structured(),
    ) {
        (true, Some(_)) => (ALL, "a collection"),
        (true, None) => (ALL.split_at(4).1, "a collection of primitive values"),
        (false, Some(_)) => (ALL.split_at(3).0, "a single instance"),
        (false, None) => (&[], "a primitive value"),
    }
}

/// Whether references are wanted, here or further down, to entities whose set is unknown.
fn lacks_ids(projection: &Projection, references: bool) -> bool {
    (references
        && projection
            .ty
            .structured()
            .is_some_and(|shape| shape.set.is_none()))
        || projection
            .children
            .iter()
            .any(|child| lacks_ids(&child.projection, child.form == ExpandForm::References))
}

fn in_lower_case(search: &Search) -> Search {
    match search {
        Search::Term(term) => Search::Term(term.to_lowercase()),
        Search::Not(operand) => Search::Not(Box::new(in_lower_case(operand))),
        Search::And(terms) => Search::And(terms.iter().map(in_lower_case).collect()),
        Search::Or(terms) => Search::Or(terms.iter().map(in_lower_case).collect()),
    }
}

impl Binder<'_> {
    /// How a GET reads a resource.
    pub(crate) fn reading(&mut self, resource: &Resource, options: &Options) -> Result<ReadPlan> {
        let ty = resource.result();
        let (allowed, what): (&[&str], _) = match (&resource.suffix, ty.is_list()) {
            (PathSuffix::Count, _) => (
                &[
                    "$filter", "$search", "$apply", "$compute", "$orderby", "$skip", "$top",
                    "$count", "$expand", "$select",
                ],
                "$count",
            ),
            (PathSuffix::References, true) => (
                &[
                    "$filter",
                    "$search",
                    "$orderby",
                    "$skip",
                    "$top",
                    "$count",
                    "$skiptoken",
                ],
                "references",
            ),
            (PathSuffix::References | PathSuffix::Raw | PathSuffix::Media(_), _) => {
                (&[], "a reference or a raw value")
            }
            _ => options_for(&ty),
        };
        let tracks = ty.is_list()
            && ty.structured().is_some()
            && matches!(resource.suffix, PathSuffix::Itself | PathSuffix::Count);
        options.allow(
            &[allowed, if tracks { &["$deltatoken"] } else { &[] }].concat(),
            what,
        )?;
        if let (Some(PathStep::Call(call)), PathSuffix::Itself) =
            (resource.steps.last(), &resource.suffix)
            && !self.model[call.operation].composable
        {
            options.allow(&["$skiptoken"], "a function that is not composable")?;
        }
        let tie = match (&resource.start, resource.source(), &resource.suffix) {
            (_, _, PathSuffix::EachFunction(_)) => TieBreak::Position,
            (PathStart::Set(gate), None, _) => TieBreak::Key(self.model.key_of(gate.set).to_vec()),
            // Without `$orderby` the order is the function's own, and only a position can resume it.
            (_, Some(PathStep::Call(_)), _) if !options.order.is_empty() => {
                let set = ty.structured().and_then(|shape| shape.own_set(self.model));
                set.map_or(TieBreak::Position, |set| {
                    self.tie_by(self.model.key_of(set))
                })
            }
            (_, Some(step), _) => self.tie_after(step),
            _ => TieBreak::Position,
        };
        let (mut query, member) = self.query(ty.member(), tie, options)?;
        query.page = ty.is_list().then_some(self.page_size);
        query.cursor = options
            .get("$skiptoken")
            .map(|token| Cursor::decode(token, &query))
            .transpose()?;
        let projection = self.project(&member, options)?;
        if resource
            .steps
            .iter()
            .any(|step| matches!(step, PathStep::Call(_)))
            && lacks_ids(
                &projection,
                matches!(resource.suffix, PathSuffix::References),
            )
        {
            return Err(Code::BadRequest
                .error("$ref needs ids, and the entities that this function returns are in no known entity set"));
        }
        if matches!(resource.suffix, PathSuffix::Count) {
            // The count is that of the whole result, whatever would be shown of it (Protocol 11.2.10).
            query = QueryPlan {
                transformations: query.transformations,
                filter: query.filter,
                count: true,
                top: Some(0),
                ..QueryPlan::default()
            };
        }
        Ok(ReadPlan { query, projection })
    }

    /// How the result of a write or an action is shown. It cannot be fetched again, so it is not paged.
    pub(crate) fn result_reading(&mut self, ty: &ExprType, options: &Options) -> Result<ReadPlan> {
        let (allowed, what) = options_for(ty);
        let allowed: Vec<_> = allowed
            .iter()
            .copied()
            .filter(|option| *option != "$skiptoken")
            .chain(["$index", "$id"])
            .collect();
        options.allow(&allowed, what)?;
        let (query, member) = self.query(ty.member(), TieBreak::Position, options)?;
        Ok(ReadPlan {
            query,
            projection: self.project(&member, options)?,
        })
    }

    /// The query of an operation's own code, which takes every row.
    pub(crate) fn own_query(&mut self, member: &ExprType, options: &Options) -> Result<QueryPlan> {
        Ok(self.query(member, TieBreak::Position, options)?.0)
    }

    /// The order in which a step yields entities.
    pub(super) fn tie_after(&self, step: &PathStep) -> TieBreak {
        match step {
            PathStep::Navigate(link) => match &link.route {
                Route::Contained { target_key, .. } => self.tie_by(target_key),
                Route::Matching { set, .. } | Route::Linked { set, .. } => {
                    TieBreak::Key(self.model.key_of(*set).to_vec())
                }
            },
            _ => TieBreak::Position,
        }
    }

    /// The order of a key, for entities that do not come in that order.
    fn tie_by(&self, key: &[usize]) -> TieBreak {
        TieBreak::Values(
            key.iter()
                .map(|field| BoundExpr::field(self.variables.len(), *field))
                .collect(),
        )
    }

    /// The query, and the type of the members that it yields.
    pub(super) fn query(
        &mut self,
        member: &ExprType,
        mut tie: TieBreak,
        options: &Options,
    ) -> Result<(QueryPlan, ExprType)> {
        let switched: [(&str, bool, Switch); 3] = [
            ("$top", options.top.is_some(), |switches| switches.no_top),
            ("$skip", options.skip.is_some(), |switches| switches.no_skip),
            ("$count", options.count, |switches| switches.no_count),
        ];
        switched
            .into_iter()
            .filter(|(_, used, _)| *used)
            .try_for_each(|(option, _, off)| self.permit(member, option, off))?;
        let (mut transformations, mut member) = self
            .transformations(member, &options.apply)
            .map_err(|error| error.within("$apply"))?;
        tie = transformations
            .iter()
            .fold(tie, |tie, transformation| transformation.tie(tie));
        if !options.compute.is_empty() {
            let (compute, computed) = self
                .compute(&member, &options.compute)
                .map_err(|error| error.within("$compute"))?;
            transformations.push(compute);
            member = computed;
        }
        let filter = self.over(&member, Purpose::Filter, |binder| {
            binder.predicate(&member, options)
        });
        let filter = filter.map_err(|error| {
            error.within(if options.filter.is_some() {
                "$filter"
            } else {
                "$search"
            })
        })?;
        let order = self
            .order(&member, &options.order)
            .map_err(|error| error.within("$orderby"))?;
        let (count, skip, top) = (options.count, options.skip.unwrap_or(0), options.top);
        Ok((
            QueryPlan {
                transformations,
                filter,
                count,
                order,
                tie,
                cursor: None,
                skip,
                top,
                page: None,
            },
            member,
        ))
    }

    /// `$filter` and `$search` together, on the current instance.
    pub(super) fn predicate(
        &mut self,
        member: &ExprType,
        options: &Options,
    ) -> Result<Option<BoundExpr>> {
        let mut terms = Vec::new();
        if let Some(search) = &options.search {
            self.permit(member, "searching", |switches| switches.no_search)?;
            terms.push(BoundExpr::Search(self.this, in_lower_case(search)));
        }
        if let Some(filter) = &options.filter {
            self.permit(member, "filtering", |switches| switches.no_filter)?;
            terms.push(self.condition(filter, "A filter")?);
        }
        Ok(if terms.len() > 1 {
            Some(BoundExpr::And(terms))
        } else {
            terms.pop()
        })
    }

    pub(super) fn order(
        &mut self,
        member: &ExprType,
        items: &[url::OrderItem],
    ) -> Result<Vec<SortKey>> {
        let mut order = Vec::new();
        for (syntax, descending) in items {
            self.permit(member, "sorting", |switches| switches.no_sort)?;
            let (by, ty) = self.over(member, Purpose::Sort, |binder| {
                binder.expression(syntax, None)
            })?;
            if !ty.is_ordered() {
                return Err(
                    Code::TypeMismatch.error(format!("{} has no order", ty.name(self.model)))
                );
            }
            order.push(SortKey {
                by,
                descending: *descending,
            });
        }
        Ok(order)
    }
}
