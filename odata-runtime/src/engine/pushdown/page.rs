//! Has the store sort, count and page, which it can do once it has taken every filter.

use super::collation::StoreOrder;
use super::columns::widen_row;
use super::split::{MAIN_ROWS, SplitQuery};
use crate::backend::UnreadableValues;
use crate::engine::data::Page;
use crate::engine::eval::{self, Scope, each_row};
use crate::error::Result;
use crate::plan::{Cursor, PathStep, TieBreak, Transformation};
use crate::store::{self, Aggregate, Expr, Node, Part, Sort};
use crate::value::{Instance, Key, Value};

impl SplitQuery<'_> {
    /// Fetches the finished page of each parent, or gives `None` if the store cannot make it.
    pub(super) async fn fetch_pages(&mut self) -> Result<Option<Vec<Page>>> {
        if self.groups.is_some() {
            let page = Box::pin(self.fetch_page_of_groups()).await?;
            return Ok(page.map(|page| vec![page]));
        }
        let plan = self.original.plan;
        let Some(items) = self.translate_order() else {
            return Ok(None);
        };
        let order = self.store_order(items);
        let query_order = order.for_query();
        // A count makes the store meet the failures that the evaluator would meet. The first page
        // shows that there are none.
        let must_count = plan.count || (plan.cursor.is_none() && self.may_fail_beyond_page());
        let count = vec![Aggregate::COUNT];
        let fetch_limit = plan.fetch_limit();
        let can_sort = fetch_limit == 0 || self.can_sort_and_limit(&query_order);
        let can_push_all = self.is_exact
            && self.later_transformations.is_empty()
            && can_sort
            && (!must_count || self.can_push(Part::Aggregation(&[], &count)));
        if !can_push_all {
            return Ok(None);
        }

        let mut query = store::Query {
            columns: self.projected_columns(),
            skip: plan.skip,
            ..self.store_query.clone()
        };
        if let Some(cursor) = &plan.cursor {
            let Some(filter) = self.cursor_filter(cursor, &order).await? else {
                return Ok(None);
            };
            query.rows.filters.push(filter);
        }
        query.order = Some(query_order);
        query.limit = (fetch_limit < usize::MAX).then(|| fetch_limit - plan.skip);

        self.run_failure_probes().await?;
        let mut pages = if fetch_limit == 0 {
            vec![Page::default(); self.original.page_count()]
        } else {
            let rows_by_parent = self.fetch_rows_by_parent(&query).await?;
            rows_by_parent
                .into_iter()
                .map(|rows| self.decode_page(&query, &order, rows))
                .collect::<Result<_>>()?
        };
        if must_count {
            let count_query = self.store_query.aggregated(Vec::new(), count);
            let rows_by_parent = self.fetch_rows_by_parent(&count_query).await?;
            for (page, rows) in pages.iter_mut().zip(rows_by_parent) {
                page.count = plan.count.then(|| decode_count(rows).unwrap_or(0));
            }
        }
        self.attach_computed_properties(pages).await.map(Some)
    }

    /// Whether a filter of the store's can fail for a row that the evaluator would filter although
    /// it is not on the page. Only `$filter` stops when the page is full, and only without a sort.
    pub(super) fn may_fail_beyond_page(&self) -> bool {
        let plan = self.original.plan;
        let is_filter = |step: &PathStep| matches!(step, PathStep::Filter(_));
        let is_compute = |step: &Transformation| matches!(step, Transformation::Compute(_));
        let filters_every_row = self.original.steps.iter().any(is_filter)
            || !plan.transformations.iter().all(is_compute)
            || !plan.order.is_empty();
        filters_every_row && self.store_query.rows.filters.iter().any(Expr::can_fail)
    }

    /// The store's form of `$orderby`, or `None` if one of its items cannot be translated.
    pub(super) fn translate_order(&mut self) -> Option<Vec<Sort>> {
        let sorts = self.original.plan.order.iter().map(|key| {
            Some(Sort {
                by: self.translator.value(&key.by)?,
                descending: key.descending,
            })
        });
        sorts.collect()
    }

    /// Whether the store can sort the rows and take a range of them. A store breaks ties by key, so
    /// a query that is paged must do the same.
    fn can_sort_and_limit(&self, order: &[Sort]) -> bool {
        let plan = self.original.plan;
        let is_paged = plan.page_size.is_some() || plan.cursor.is_some();
        let may_break_ties_by_key = matches!(plan.tie_break, TieBreak::Key(_))
            || (!is_paged && self.input_order.is_empty());
        may_break_ties_by_key && self.can_push(Part::Order(order)) && self.can_push(Part::Range)
    }

    /// Makes a page from the rows that the store has returned for one parent.
    fn decode_page(
        &self,
        query: &store::Query,
        order: &StoreOrder,
        rows: Vec<store::Row>,
    ) -> Result<Page> {
        let page_length = self.original.plan.max_page_length();
        let sort_value_count = query.order().map_or(0, <[Sort]>::len);
        let unreadable = if self.translator.has_computed_properties() {
            UnreadableValues::Refused
        } else {
            UnreadableValues::ToleratedInWrites
        };
        let has_next_page = rows.len() > page_length;
        let mut page = Page {
            members: Vec::with_capacity(rows.len()),
            ..Page::default()
        };
        for mut row in rows.into_iter().take(page_length) {
            // The row of a sorted query ends with its sort values.
            let sort_values = row.split_off(row.len().saturating_sub(sort_value_count));
            let entity = match &query.columns {
                Some(columns) => {
                    let mut row = widen_row(row, columns, self.layout.table.columns.len());
                    self.transaction
                        .decode_partial_entity(self.layout, columns, &mut row)?
                }
                None => self
                    .transaction
                    .decode_entity(self.layout, &mut row, unreadable)?,
            };
            if has_next_page && page.members.len() + 1 == page_length {
                page.next = Some(self.cursor_after(&*entity, order, sort_values)?);
            }
            page.members.push(Value::from_shared(entity));
        }
        Ok(page)
    }

    /// The cursor of a page that ends with an entity, given the sort values of the entity's row.
    fn cursor_after(
        &self,
        entity: &dyn Instance,
        order: &StoreOrder,
        mut values: store::Row,
    ) -> Result<Cursor> {
        let key_fields = self.session.model().key_fields(self.original.set);
        let key = Key::from_fields(entity, key_fields).parts();
        values.truncate(order.items.len());
        for (sort, value) in order.items.iter().zip(&values) {
            if !sort.by.ty().admits(value) {
                let column = match sort.by.node() {
                    Node::Column(MAIN_ROWS, column) => Some(&**column),
                    _ => None,
                };
                let cause = "the page ends at a sort value that cannot be read exactly";
                return Err(self.transaction.backend.unreadable(
                    &self.layout.table,
                    column,
                    &key,
                    cause,
                ));
            }
        }
        values.extend(key);
        Ok(Cursor {
            is_collated: order.is_collated(),
            ..Cursor::new(values, order.items.len())
        })
    }

    /// Has the evaluator run the `compute` transformations on the members of the pages.
    async fn attach_computed_properties(&self, mut pages: Vec<Page>) -> Result<Vec<Page>> {
        let mut transformations = self.leading_transformations.clone();
        transformations
            .retain(|transformation| matches!(transformation, Transformation::Compute(_)));
        let transformations = &transformations;
        if transformations.is_empty() {
            return Ok(pages);
        }
        let ancestors = self.original.placeholder_ancestors();
        let members_by_page: Vec<Vec<_>> = eval::run(self.session, |evaluator| {
            each_row(&pages, |page| {
                let scope = Scope::new(&ancestors);
                let members = evaluator.transform(page.members.clone(), transformations, scope)?;
                Ok(Some(members.into_iter().map(Value::into_owned).collect()))
            })
        })
        .await?;
        for (page, members) in pages.iter_mut().zip(members_by_page) {
            page.members = members;
        }
        Ok(pages)
    }
}

/// Reads the answer to a query that counts. A parent that has no members may have no row.
pub(super) fn decode_count(mut rows: Vec<store::Row>) -> Option<usize> {
    let count = rows.pop()?.pop()?.to_integer()?;
    usize::try_from(count).ok()
}
