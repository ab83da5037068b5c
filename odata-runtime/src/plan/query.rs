//! Binds the options that choose, order and page the members of a collection.

use super::apply::OutputOrder;
use super::binder::ExprPurpose;
use super::{
    Binder, BoundExpr, Cursor, ExpandForm, ExprType, GuardedSet, PathStart, PathStep, PathSuffix,
    Projection, Resource, Transformation,
};
use crate::error::{Code, Result};
use crate::model::NavigationRoute;

use crate::url::{self, Options, Search};

/// What to do with a collection. The fields apply in the order listed (Protocol 11.2.1).
#[derive(Clone, Default)]
pub(crate) struct QueryPlan {
    /// The transformations of `$apply`, followed by that of `$compute`.
    pub(crate) transformations: Vec<Transformation>,
    /// The condition of `$filter` and `$search` together.
    pub(crate) filter: Option<BoundExpr>,
    pub(crate) count: bool,
    /// The items of `$orderby`, followed by what the transformations have sorted by.
    pub(crate) order: Vec<SortKey>,
    /// How many of the sort keys in `order` come from the transformations.
    pub(crate) inherited_sort_keys: usize,
    pub(crate) tie_break: TieBreak,
    /// Where the previous page ended, from `$skiptoken`.
    pub(crate) cursor: Option<Cursor>,
    pub(crate) skip: usize,
    pub(crate) top: Option<usize>,
    /// The page size, or `None` if no next link could lead to the remaining members.
    pub(crate) page_size: Option<usize>,
}

/// One bound item of `$orderby`.
#[derive(Clone)]
pub(crate) struct SortKey {
    pub(crate) by: BoundExpr,
    pub(crate) descending: bool,
}

/// What orders the members that `$orderby` leaves equal, so that a cursor can resume the order.
#[derive(Clone, Default)]
pub(crate) enum TieBreak {
    /// The position in which the members arrive.
    #[default]
    Position,
    /// The key fields, by which a store has already ordered the members.
    Key(Vec<usize>),
    /// Expressions whose values, taken together, no two members share.
    Values(Vec<BoundExpr>),
}

impl QueryPlan {
    /// The expressions of the filter and the order.
    pub(crate) fn exprs(&self) -> impl Iterator<Item = &BoundExpr> {
        let sort_keys = self.order.iter().map(|key| &key.by);
        self.filter.iter().chain(sort_keys)
    }

    /// Whether the filter or the order reads the whole collection, as `$these`.
    pub(crate) fn uses_current_collection(&self) -> bool {
        self.exprs().any(BoundExpr::uses_current_collection)
    }

    /// The greatest number of members that one page can have.
    pub(crate) fn max_page_length(&self) -> usize {
        self.top
            .unwrap_or(usize::MAX)
            .min(self.page_size.unwrap_or(usize::MAX))
    }

    /// Whether a next link may follow the page.
    pub(crate) fn may_continue(&self) -> bool {
        self.top.is_none_or(|top| top > self.max_page_length())
    }

    /// How many members to fetch from the cursor on: those that are skipped, those of the page, and
    /// one more if that is needed to tell whether a next page exists.
    pub(crate) fn fetch_limit(&self) -> usize {
        self.skip
            .saturating_add(self.max_page_length())
            .saturating_add(self.may_continue().into())
    }
}

impl TieBreak {
    /// How many values the tie-break adds to a cursor.
    pub(crate) fn width(&self) -> usize {
        match self {
            Self::Position => 1,
            Self::Key(fields) => fields.len(),
            Self::Values(values) => values.len(),
        }
    }
}

/// How a resource is read: which members are chosen, and what is shown of each.
pub(crate) struct ReadPlan {
    pub(crate) query: QueryPlan,
    pub(crate) projection: Projection,
}

impl ReadPlan {
    /// Whether a single query of a store is sure to answer the read, which then needs no
    /// transaction.
    pub(crate) fn is_single_query(&self, resource: &Resource) -> bool {
        let is_constant = |value: &BoundExpr| matches!(value, BoundExpr::Constant(_));
        let is_constant_key = |step: &PathStep| match step {
            PathStep::Key(key) => key.values.iter().all(is_constant),
            _ => false,
        };
        let is_plain_path = matches!(
            resource.start,
            PathStart::Set(GuardedSet { rule: None, .. })
        ) && matches!(resource.suffix, PathSuffix::Itself)
            && resource.steps.iter().all(is_constant_key);
        let query = &self.query;
        let is_plain_query = query.transformations.is_empty()
            && query.filter.is_none()
            && !query.count
            && query.order.is_empty();
        let is_plain_projection = self.projection.nested.is_empty() && !self.projection.media;
        is_plain_path && is_plain_query && is_plain_projection
    }
}

/// The system query options that apply to one kind of resource.
pub(super) struct ApplicableOptions {
    pub(super) names: &'static [&'static str],
    /// What an error message calls the resource.
    pub(super) resource: &'static str,
}

impl ApplicableOptions {
    const COLLECTION: Self = Self {
        names: &[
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
        ],
        resource: "a collection",
    };
    const PRIMITIVE_COLLECTION: Self = Self {
        names: &[
            "$skiptoken",
            "$filter",
            "$search",
            "$orderby",
            "$skip",
            "$top",
            "$count",
        ],
        resource: "a collection of primitive values",
    };
    const INSTANCE: Self = Self {
        names: &["$select", "$expand", "$compute"],
        resource: "a single instance",
    };
    const PRIMITIVE: Self = Self {
        names: &[],
        resource: "a primitive value",
    };
    const COUNT: Self = Self {
        names: &[
            "$filter", "$search", "$apply", "$compute", "$orderby", "$skip", "$top", "$count",
            "$expand", "$select",
        ],
        resource: "$count",
    };
    const REFERENCES: Self = Self {
        names: Self::PRIMITIVE_COLLECTION.names,
        resource: "references",
    };
    const REFERENCE_OR_RAW: Self = Self {
        names: &[],
        resource: "a reference or a raw value",
    };

    /// The options that apply to a value of the type `ty`.
    pub(super) fn for_type(ty: &ExprType) -> Self {
        let may_be_collection = ty.is_list() || matches!(ty, ExprType::Untyped);
        match ty.structured() {
            Some(_) if may_be_collection => Self::COLLECTION,
            None if may_be_collection => Self::PRIMITIVE_COLLECTION,
            Some(_) => Self::INSTANCE,
            None => Self::PRIMITIVE,
        }
    }

    /// The options that apply to a path that leads to the type `ty` and ends in `suffix`.
    fn for_resource(ty: &ExprType, suffix: &PathSuffix) -> Self {
        match suffix {
            PathSuffix::Count => Self::COUNT,
            PathSuffix::References if ty.is_list() => Self::REFERENCES,
            PathSuffix::References | PathSuffix::Raw | PathSuffix::Media(_) => {
                Self::REFERENCE_OR_RAW
            }
            _ => Self::for_type(ty),
        }
    }
}

/// Whether references are requested, at this level or below, to entities whose set is unknown.
/// `form` is the form in which this level is shown.
fn lacks_ids(projection: &Projection, form: ExpandForm) -> bool {
    let structured = projection.ty.structured();
    let has_no_set = structured.is_some_and(|structured| structured.set.is_none());
    (form == ExpandForm::References && has_no_set)
        || projection
            .nested
            .iter()
            .any(|nested| lacks_ids(&nested.projection, nested.form))
}

/// Refuses `$ref` on entities that come from a function and are in no known set.
fn check_references(resource: &Resource, projection: &Projection) -> Result<()> {
    let calls_function = resource
        .steps
        .iter()
        .any(|step| matches!(step, PathStep::Call(_)));
    let form = match resource.suffix {
        PathSuffix::References => ExpandForm::References,
        _ => ExpandForm::Content,
    };
    if calls_function && lacks_ids(projection, form) {
        return Err(Code::BadRequest.error(
            "$ref needs ids, and the entities that this function returns are in no known \
             entity set",
        ));
    }
    Ok(())
}

/// A copy of a search expression with its terms in lower case.
fn to_lowercase(search: &Search) -> Search {
    match search {
        Search::Term(term) => Search::Term(term.to_lowercase()),
        Search::Not(operand) => Search::Not(Box::new(to_lowercase(operand))),
        Search::And(terms) => Search::And(terms.iter().map(to_lowercase).collect()),
        Search::Or(terms) => Search::Or(terms.iter().map(to_lowercase).collect()),
    }
}

impl Binder<'_> {
    /// Plans how a GET request reads a resource.
    pub(crate) fn plan_read(&mut self, resource: &Resource, options: &Options) -> Result<ReadPlan> {
        let ty = resource.result_type();
        self.check_read_options(resource, &ty, options)?;
        let tie_break = self.resource_tie_break(resource, &ty, options);
        let (mut query, member) = self.query(ty.member(), tie_break, options)?;
        query.page_size = ty.is_list().then_some(self.page_size);
        if let Some(token) = options.get("$skiptoken") {
            query.cursor = Some(Cursor::decode(token, &query)?);
        }
        let projection = self.projection(&member, options)?;
        check_references(resource, &projection)?;
        if matches!(resource.suffix, PathSuffix::Count) {
            // `/$count` counts the whole result, whatever part of it the other options would show
            // (Protocol 11.2.10).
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

    /// Refuses the options that do not apply to a read of `resource`, whose result has the type
    /// `ty`.
    fn check_read_options(
        &self,
        resource: &Resource,
        ty: &ExprType,
        options: &Options,
    ) -> Result<()> {
        let applicable = ApplicableOptions::for_resource(ty, &resource.suffix);
        let may_be_tracked = ty.is_list()
            && ty.structured().is_some()
            && matches!(resource.suffix, PathSuffix::Itself | PathSuffix::Count);
        let tracking: &[&str] = if may_be_tracked {
            &["$deltatoken"]
        } else {
            &[]
        };
        options.allow_only(&[applicable.names, tracking].concat(), applicable.resource)?;
        if let Some(PathStep::Call(call)) = resource.steps.last()
            && matches!(resource.suffix, PathSuffix::Itself)
            && !self.model[call.operation].composable
        {
            options.allow_only(&["$skiptoken"], "a function that is not composable")?;
        }
        Ok(())
    }

    /// The tie-break for the members of `resource`, whose result has the type `ty`.
    fn resource_tie_break(
        &self,
        resource: &Resource,
        ty: &ExprType,
        options: &Options,
    ) -> TieBreak {
        if matches!(resource.suffix, PathSuffix::EachFunction(_)) {
            return TieBreak::Position;
        }
        match (&resource.start, resource.source()) {
            (PathStart::Set(guarded), None) => {
                TieBreak::Key(self.model.key_fields(guarded.set).to_vec())
            }
            // Without `$orderby` a function's result keeps the order that the function gave it, and
            // only a position can resume that order.
            (_, Some(PathStep::Call(_))) if !options.order.is_empty() => {
                match ty.entity_set(self.model) {
                    Some(set) => self.tie_break_by(self.model.key_fields(set)),
                    None => TieBreak::Position,
                }
            }
            (_, Some(step)) => self.tie_break_after(step),
            (_, None) => TieBreak::Position,
        }
    }

    /// Plans how the result of a write or an action is shown. Such a result cannot be fetched
    /// again, so it is not paged.
    pub(crate) fn plan_result(&mut self, ty: &ExprType, options: &Options) -> Result<ReadPlan> {
        let applicable = ApplicableOptions::for_type(ty);
        let allowed: Vec<_> = applicable
            .names
            .iter()
            .copied()
            .filter(|option| *option != "$skiptoken")
            .chain(["$index", "$id"])
            .collect();
        options.allow_only(&allowed, applicable.resource)?;
        let (query, member) = self.query(ty.member(), TieBreak::Position, options)?;
        let projection = self.projection(&member, options)?;
        Ok(ReadPlan { query, projection })
    }

    /// Binds a query of the service's own code, which is not paged.
    pub(crate) fn plan_service_query(
        &mut self,
        member: &ExprType,
        options: &Options,
    ) -> Result<QueryPlan> {
        let (query, _) = self.query(member, TieBreak::Position, options)?;
        Ok(query)
    }

    /// The tie-break for the values that `step` yields.
    pub(super) fn tie_break_after(&self, step: &PathStep) -> TieBreak {
        match step {
            PathStep::Navigate(navigation) => match &navigation.route {
                NavigationRoute::Contained { target_key, .. } => self.tie_break_by(target_key),
                NavigationRoute::Matching { set, .. } | NavigationRoute::Linked { set, .. } => {
                    TieBreak::Key(self.model.key_fields(*set).to_vec())
                }
            },
            _ => TieBreak::Position,
        }
    }

    /// A tie-break by the fields of a key, for entities that do not arrive in the key's order.
    fn tie_break_by(&self, key: &[usize]) -> TieBreak {
        // The member will be the next variable to come into scope.
        let member_slot = self.variables.len();
        let values = key
            .iter()
            .map(|field| BoundExpr::field(member_slot, *field));
        TieBreak::Values(values.collect())
    }

    /// Binds the options for a collection whose members have the type `member`. Returns a plan
    /// without a page size or a cursor, and the type of the members that the plan yields.
    pub(super) fn query(
        &mut self,
        member: &ExprType,
        tie_break: TieBreak,
        options: &Options,
    ) -> Result<(QueryPlan, ExprType)> {
        self.check_paging_switches(member, options)?;
        let (mut transformations, mut member) = self
            .transformations(member, &options.apply)
            .map_err(|error| error.with_location("$apply"))?;
        let output_order = OutputOrder::of(&transformations, tie_break);
        if !options.compute.is_empty() {
            let (compute, computed) = self
                .compute(&member, &options.compute)
                .map_err(|error| error.with_location("$compute"))?;
            transformations.push(compute);
            member = computed;
        }
        let filter_option = if options.filter.is_some() {
            "$filter"
        } else {
            "$search"
        };
        let filter = self
            .for_each_member(&member, ExprPurpose::Filter, |binder| {
                binder.predicate(&member, options)
            })
            .map_err(|error| error.with_location(filter_option))?;
        let mut order = self
            .sort_keys(&member, &options.order)
            .map_err(|error| error.with_location("$orderby"))?;
        let inherited_sort_keys = output_order.sort_keys.len();
        order.extend(output_order.sort_keys);
        let query = QueryPlan {
            transformations,
            filter,
            count: options.count,
            order,
            inherited_sort_keys,
            tie_break: output_order.tie_break,
            cursor: None,
            skip: options.skip.unwrap_or(0),
            top: options.top,
            page_size: None,
        };
        Ok((query, member))
    }

    /// Refuses `$top`, `$skip` and `$count` if the entity set of `member` has switched them off.
    fn check_paging_switches(&self, member: &ExprType, options: &Options) -> Result<()> {
        if options.top.is_some() {
            self.check_switch(member, "$top", |switches| switches.no_top)?;
        }
        if options.skip.is_some() {
            self.check_switch(member, "$skip", |switches| switches.no_skip)?;
        }
        if options.count {
            self.check_switch(member, "$count", |switches| switches.no_count)?;
        }
        Ok(())
    }

    /// Binds `$filter` and `$search` as one condition on the current instance. Returns `None` if
    /// `options` has neither.
    pub(super) fn predicate(
        &mut self,
        member: &ExprType,
        options: &Options,
    ) -> Result<Option<BoundExpr>> {
        let mut terms = Vec::new();
        if let Some(search) = &options.search {
            self.check_switch(member, "searching", |switches| switches.no_search)?;
            terms.push(BoundExpr::Search(self.this_slot, to_lowercase(search)));
        }
        if let Some(filter) = &options.filter {
            self.check_switch(member, "filtering", |switches| switches.no_filter)?;
            terms.push(self.condition(filter, "A filter")?);
        }
        Ok(if terms.len() > 1 {
            Some(BoundExpr::And(terms))
        } else {
            terms.pop()
        })
    }

    /// Binds the items of `$orderby`, or of the transformation `orderby`.
    pub(super) fn sort_keys(
        &mut self,
        member: &ExprType,
        items: &[url::OrderItem],
    ) -> Result<Vec<SortKey>> {
        let mut order = Vec::new();
        for item in items {
            self.check_switch(member, "sorting", |switches| switches.no_sort)?;
            let (by, ty) = self.for_each_member(member, ExprPurpose::Sort, |binder| {
                binder.expression(&item.expr, None)
            })?;
            if !ty.is_ordered() {
                return Err(
                    Code::TypeMismatch.error(format!("{} has no order", ty.name(self.model)))
                );
            }
            order.push(SortKey {
                by,
                descending: item.descending,
            });
        }
        Ok(order)
    }
}
