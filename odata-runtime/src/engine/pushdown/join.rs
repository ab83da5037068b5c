//! Has the store run a `join` whose output is aggregated.

use super::group::GroupShape;
use super::relation::Subquery;
use super::split::SplitQuery;
use super::translate::Variable;
use crate::model::NavigationRoute;
use crate::plan::{BoundExpr, PathStart, PathStep, Transformation};
use crate::store::{Expr, Part, Source};

impl SplitQuery<'_> {
    /// The query with the `join` that comes next, and with the filters after it. The result is
    /// `None` unless the store can also make the groups that follow, since joined rows are no
    /// entities.
    pub(super) fn joined_for_grouping(&self) -> Option<Self> {
        let (
            Transformation::Join {
                outer: false,
                source: BoundExpr::Path(PathStart::Variable(_), steps),
                alias,
                inner,
            },
            after_join,
        ) = self.later_transformations.split_first()?
        else {
            return None;
        };
        let ([PathStep::Navigate(navigation)], []) = (steps.as_slice(), inner.as_slice()) else {
            return None;
        };
        let mut not_member_wise = after_join.iter().skip_while(|transformation| {
            matches!(
                transformation,
                Transformation::Filter(_) | Transformation::Compute(_)
            )
        });
        let shape = GroupShape::of(not_member_wise.next()?)?;
        // With a foreign key, each related entity is in one row, and so counts once.
        let can_join = matches!(navigation.route, NavigationRoute::Matching { .. })
            && self.can_add_stage()
            && self.stages == 0
            && !self.store_query.rows.filters.iter().any(Expr::can_fail);
        let Variable::Row(member) = *self.translator.variables.first().filter(|_| can_join)? else {
            return None;
        };

        let mut joined = self.clone();
        let owner = joined.translator.stored_entity(member)?;
        let Subquery { rows, member } = joined.translator.related_entities(owner, navigation)?;
        let Source::Table(related_table) = rows.source else {
            return None;
        };
        let source = Source::Pairs(self.layout.table.clone(), related_table, rows.number);
        let is_accepted = self.can_push(Part::Source(&source))
            && rows
                .filters
                .iter()
                .all(|filter| self.can_push(Part::Filter(filter)));
        joined.store_query.rows.source = source;
        joined.store_query.rows.filters.extend(rows.filters);
        joined.translator.joined = Some((alias.clone(), member));
        joined.split_transformations(after_join);
        let can_group = joined.is_exact && joined.aggregating_query(shape).is_some();
        (is_accepted && can_group).then_some(joined)
    }
}
