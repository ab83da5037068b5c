//! Has the store sort, count and page, once it has taken every filter.

use std::sync::Arc;

use super::narrow::Narrowed;
use crate::engine::data::Page;
use crate::engine::eval::each_row;
use crate::engine::eval::query::anchor_gone;
use crate::engine::eval::{self, Scope};
use crate::error::Result;
use crate::model::NavigationKind;
use crate::plan::{Cursor, PathStep, TieBreak};
use crate::registry::Role;
use crate::store::{self, Aggregate, Column, Comparison, Expr, Part, Sort};
use crate::value::{Value, digest};

/// Whether a sort value is the one of a cursor, whether it is past it, and a bound that an index can use.
fn against(Sort { by, descending }: &Sort, value: Value<'static>) -> (Expr, Expr, Option<Expr>) {
    let nan = || by.clone().compared(Comparison::Ne, by.clone());
    let (null, present) = (
        || by.clone().null_test(),
        || by.clone().null_test().negated(),
    );
    match (value.is_null(), !value.equals(&value), descending) {
        (true, _, false) => (null(), present(), None),
        (true, _, true) => (null(), Expr::boolean(false), None),
        (_, true, false) => (nan(), Expr::boolean(false), None),
        (_, true, true) => (nan(), nan().negated(), None),
        _ => {
            let compared = |comparison| {
                by.clone()
                    .compared(comparison, Expr::constant(value.clone(), by.ty()))
            };
            let (past, bound, last) = match descending {
                false => (Comparison::Gt, Comparison::Ge, by.ty().is_float().then(nan)),
                true => (Comparison::Lt, Comparison::Le, by.is_nullable().then(null)),
            };
            let bound = last.is_none().then(|| compared(bound));
            (
                compared(Comparison::Eq),
                Expr::any([compared(past)].into_iter().chain(last).collect()),
                bound,
            )
        }
    }
}

/// The rows that come after these sort values.
fn after(sorts: &[Sort], values: Vec<Value<'static>>) -> Option<Expr> {
    (sorts.len() == values.len()
        && sorts
            .iter()
            .zip(&values)
            .all(|(sort, value)| sort.by.ty().admits(value)))
    .then_some(())?;
    let mut levels = sorts
        .iter()
        .zip(values)
        .map(|(sort, value)| against(sort, value))
        .rev();
    let last = levels.next()?.1;
    Some(levels.fold(last, |inner, (equal, past, bound)| {
        Expr::all(
            bound
                .into_iter()
                .chain([Expr::any(vec![past, Expr::all(vec![equal, inner])])])
                .collect(),
        )
    }))
}

impl Narrowed<'_> {
    /// The columns that are enough to show the result, if those are not all.
    fn projected(&self) -> Option<Vec<Arc<Column>>> {
        let (model, projection) = (
            self.session.model(),
            self.task
                .projection
                .filter(|projection| !projection.all_properties)?,
        );
        let needs_struct = |shape: &crate::backend::TypeLayout| {
            model[shape.ty].has_conditional_operations || model[shape.ty].open
        };
        let whole = model[self.task.set].switches.etag
            || !projection.operations.is_empty()
            || !self.transformations.is_empty()
            || projection.nested.iter().any(|child| child.correlated)
            || self.layout.shapes.iter().any(needs_struct);
        (!whole && self.accepts(Part::Projection)).then_some(())?;
        let mut wanted = Vec::from_iter(self.layout.discriminator);
        for shape in &self.layout.shapes {
            let ty = &model[shape.ty];
            let implied = ty.properties.iter().filter(|property| {
                property.descriptor.key
                    || property.descriptor.etag
                    || matches!(property.role(), Role::Media | Role::Annotation { .. })
            });
            let links = projection.nested.iter().filter_map(|child| {
                if let Some(PathStep::Navigate(link)) = child.steps.first() {
                    Some(&model[link.navigation])
                } else {
                    None
                }
            });
            let followed = links
                .filter(|navigation| model.is_a(shape.ty, navigation.owner))
                .flat_map(|navigation| match navigation.kind {
                    NavigationKind::Contained(field) => vec![field],
                    NavigationKind::Forward(id) => model[id].foreign_key.clone(),
                    NavigationKind::Backward(..) => Vec::new(),
                });
            let shown = projection
                .selected_properties(shape.ty)
                .unwrap_or_default()
                .iter()
                .map(|column| column.field);
            implied
                .map(|property| property.field)
                .chain(followed)
                .chain(shown)
                .for_each(|field| shape.columns_of(field, &mut wanted));
        }
        Some(
            self.layout
                .table
                .columns
                .iter()
                .filter(|column| wanted.contains(&column.position))
                .cloned()
                .collect(),
        )
    }

    /// The values of a cursor, with those that it has left out read from the member that it stopped at.
    async fn resume_at(
        &self,
        cursor: &Cursor,
        order: &[Sort],
        key: &[Sort],
    ) -> Result<Option<Vec<Value<'static>>>> {
        let Some(wanted) = &cursor.digest else {
            return Ok(Some(cursor.values.clone()));
        };
        let fits = key
            .iter()
            .zip(&cursor.values)
            .all(|(sort, value)| sort.by.ty().admits(value));
        let filter = Expr::one_of(
            key.iter().map(|sort| sort.by.clone()).collect(),
            vec![cursor.values.clone()],
        );
        if !fits || !self.accepts(Part::Filter(&filter)) {
            return Ok(None);
        }
        let mut query = store::Query {
            order: Some(order.to_vec()),
            ..self.query.clone()
        };
        query.rows.filters.push(filter);
        let values = self
            .work
            .select(&query)
            .await?
            .pop()
            .map(|mut row| row.split_off(row.len().saturating_sub(order.len())));
        Ok(Some(
            [
                values
                    .filter(|values| digest(values) == *wanted)
                    .ok_or_else(anchor_gone)?,
                cursor.values.clone(),
            ]
            .concat(),
        ))
    }

    /// The page of each parent, unless the store does not take it all.
    pub(super) async fn pages(&mut self) -> Result<Option<Vec<Page>>> {
        let (asked, count) = (self.task.query, vec![Aggregate::COUNT]);
        let sort = |order: &crate::plan::SortKey| {
            Some(Sort {
                by: self.translator.value(&order.by)?,
                descending: order.descending,
            })
        };
        let Some(order) = asked.order.iter().map(sort).collect::<Option<Vec<_>>>() else {
            return Ok(None);
        };
        // The evaluator sorts every row, so it meets every failure; a count makes the store meet them too.
        let counts = asked.count
            || (!order.is_empty() && self.query.rows.filters.iter().any(Expr::can_fail));
        let (wanted, by_key) = (
            asked.fetch_limit(),
            matches!(asked.tie_break, TieBreak::Key(_))
                || (asked.page_size.is_none() && asked.cursor.is_none()),
        );
        let sorts = wanted == 0
            || (by_key && self.accepts(Part::Order(&order)) && self.accepts(Part::Range));
        if !self.exact
            || !self.further.is_empty()
            || !sorts
            || (counts && !self.accepts(Part::Aggregation(&[], &count)))
        {
            return Ok(None);
        }
        let mut query = store::Query {
            columns: self.projected(),
            skip: asked.skip,
            ..self.query.clone()
        };
        if let Some(cursor) = &asked.cursor {
            let key: Vec<_> = self
                .layout
                .table
                .key
                .iter()
                .map(|column| Sort {
                    by: Expr::column(0, column),
                    descending: false,
                })
                .collect();
            let filter = self
                .resume_at(cursor, &order, &key)
                .await?
                .and_then(|values| after(&[order.clone(), key].concat(), values));
            let Some(filter) = filter.filter(|filter| self.accepts(Part::Filter(filter))) else {
                return Ok(None);
            };
            query.rows.filters.push(filter);
        }
        (query.order, query.limit) = (
            Some(order),
            (wanted < usize::MAX).then(|| wanted - asked.skip),
        );
        self.probe().await?;
        let mut pages = match wanted {
            0 => vec![Page::default(); self.task.width()],
            _ => self
                .ask(&query)
                .await?
                .into_iter()
                .map(|rows| self.page(&query, rows))
                .collect::<Result<_>>()?,
        };
        if counts {
            for (page, mut rows) in pages
                .iter_mut()
                .zip(self.ask(&self.query.aggregated(Vec::new(), count)).await?)
            {
                let count = rows
                    .pop()
                    .and_then(|mut row| usize::try_from(row.pop()?.to_integer()?).ok());
                page.count = asked.count.then(|| count.unwrap_or(0));
            }
        }
        self.computed(pages).await.map(Some)
    }

    fn page(&self, query: &store::Query, rows: Vec<store::Row>) -> Result<Page> {
        let (size, ordered) = (
            self.task.query.max_page_length(),
            self.task.query.order.len(),
        );
        let (mut page, more) = (
            Page {
                members: Vec::with_capacity(rows.len()),
                ..Page::default()
            },
            rows.len() > size,
        );
        for mut row in rows.into_iter().take(size) {
            let mut place = row.split_off(row.len().saturating_sub(ordered));
            if let Some(columns) = &query.columns {
                let mut whole = vec![Value::Null; self.layout.table.columns.len()];
                columns.iter().zip(row).for_each(|(column, value)| {
                    whole
                        .get_mut(column.position)
                        .map_or((), |cell| *cell = value)
                });
                row = whole;
            }
            let entity = self
                .work
                .entity(self.layout, &mut row, query.columns.is_some())?;
            if more && page.members.len() + 1 == size {
                place.extend(
                    self.session
                        .model()
                        .key_fields(self.task.set)
                        .iter()
                        .map(|field| entity.get(*field).into_owned()),
                );
                page.next = Some(Cursor::new(place, ordered));
            }
            page.members.push(Value::from_shared(entity));
        }
        Ok(page)
    }

    /// Attaches the computed values to the members that are shown.
    async fn computed(&self, mut pages: Vec<Page>) -> Result<Vec<Page>> {
        if self.transformations.is_empty() {
            return Ok(pages);
        }
        let outer = vec![Value::Null; self.task.slot];
        let members = eval::run(self.session, |evaluator| {
            each_row(&pages, |page| {
                let members = evaluator.transform(
                    page.members.clone(),
                    &self.transformations,
                    Scope::new(&outer),
                )?;
                Ok(Some(
                    members
                        .into_iter()
                        .map(Value::into_owned)
                        .collect::<Vec<_>>(),
                ))
            })
        });
        let members = members.await?;
        pages
            .iter_mut()
            .zip(members)
            .for_each(|(page, members)| page.members = members);
        Ok(pages)
    }
}
