//! Runs the common kinds of query on stored entities a batch at a time, and leaves every other to the evaluator.
//!
//! A scan only counts, and sorts out what cannot be on the page. The evaluator makes the page from the rest.

mod group;
mod index;
mod test;

use test::{Test, field_in};

use super::evaluate::{Evaluator, MemberSource, Scope};
use super::passes::Eval;
use crate::backend::{Bitmap, Block, BlockColumn, BlockRange, EntityTable};
use crate::engine::data::Page;
use crate::plan::{PathStep, QueryPlan, TieBreak};
use crate::url::Comparison;
use crate::value::{Instance, Key, SharedInstance, Value};

/// Entities in key order, at most as many as a block has.
#[derive(Clone, Copy)]
enum Batch<'a> {
    /// With those of its entities that are meant, and the most fields that an entity has.
    Block(&'a Block, Bitmap, usize),
    One(&'a SharedInstance),
}

/// The lowest bits.
fn first(count: usize) -> Bitmap {
    Bitmap::MAX
        .checked_shr((Block::SIZE - count.min(Block::SIZE)) as u32)
        .unwrap_or(0)
}

fn positions(bits: Bitmap) -> impl Iterator<Item = usize> {
    let half = |bits: u64, offset: usize| {
        let rest = std::iter::successors(Some(bits).filter(|bits| *bits != 0), |bits| {
            Some(bits & (bits - 1)).filter(|bits| *bits != 0)
        });
        rest.map(move |bits| offset + bits.trailing_zeros() as usize)
    };
    half(bits as u64, 0).chain(half((bits >> 64) as u64, 64))
}

impl<'a> Batch<'a> {
    fn of(table: &EntityTable, (block, part): BlockRange<'a>) -> Self {
        Self::Block(block, first(part.end) & !first(part.start), table.fields())
    }

    fn all(self) -> Bitmap {
        if let Self::Block(_, meant, _) = self {
            meant
        } else {
            1
        }
    }

    fn row(self, position: usize) -> Option<&'a SharedInstance> {
        match self {
            Self::Block(block, ..) => block.rows.get(position),
            Self::One(row) => Some(row),
        }
    }

    fn rows(self, among: Bitmap) -> impl Iterator<Item = &'a SharedInstance> {
        positions(among).filter_map(move |position| self.row(position))
    }

    fn column(self, field: usize) -> Option<&'a BlockColumn> {
        match self {
            // A column is made of the whole block, which does not pay for a few of its entities.
            Self::Block(block, meant, fields) if meant.count_ones() >= 16 => {
                block.column(field, fields)
            }
            _ => None,
        }
    }

    fn keep(self, among: Bitmap, mut passes: impl FnMut(&dyn Instance) -> bool) -> Bitmap {
        positions(among).fold(0, |bits, position| {
            bits | Bitmap::from(self.row(position).is_some_and(|row| passes(&**row))) << position
        })
    }
}

/// The members that may be among the first `wanted` by one field.
struct Leaders<'a> {
    field: usize,
    descending: bool,
    wanted: usize,
    /// Each with its value, in key order.
    members: Vec<(Value<'a>, &'a SharedInstance)>,
    /// How many there may be before they are sorted out again.
    room: usize,
    /// A value that enough members are as good as.
    bar: Option<Value<'a>>,
}

impl<'a> Leaders<'a> {
    /// What is true of a value that comes later than another.
    fn later(&self) -> Comparison {
        if self.descending {
            Comparison::Lt
        } else {
            Comparison::Gt
        }
    }

    fn sort_out(&mut self) {
        let order = |one: &Value<'_>, other: &Value<'_>| {
            if self.descending {
                other.total_cmp(one)
            } else {
                one.total_cmp(other)
            }
        };
        let mut values: Vec<_> = self.members.iter().map(|(value, _)| value).collect();
        if let Some(last) = self
            .wanted
            .checked_sub(1)
            .filter(|last| *last < values.len())
        {
            let bar = (*values
                .select_nth_unstable_by(last, |one, other| order(one, other))
                .1)
                .clone();
            self.members.retain(|(value, _)| order(value, &bar).is_le());
            self.bar = Some(bar);
        }
        self.room = self.members.len().max(self.wanted).saturating_mul(2);
    }
}

impl<'a> Evaluator<'a> {
    fn batches(
        self,
        table: &'a EntityTable,
        after: Option<&Key>,
    ) -> impl Iterator<Item = Batch<'a>> + use<'a> {
        table.blocks(after).map(|stretch| Batch::of(table, stretch))
    }

    /// The test of the steps and of the filter. `slot` is the number of a member's variable.
    fn compile(
        steps: &'a [PathStep],
        filter: Option<&'a crate::plan::BoundExpr>,
        slot: usize,
    ) -> Option<Test<'a>> {
        let step = |step: &'a PathStep| match step {
            PathStep::RowRule(rule) => Test::of(rule, 0, true),
            PathStep::Filter(condition) => Test::of(condition, slot, true),
            PathStep::Cast(ty) => Some(Test::Is(*ty)),
            _ => None,
        };
        steps
            .iter()
            .map(step)
            .chain(filter.map(|filter| Test::of(filter, slot, true)))
            .collect::<Option<_>>()
            .map(Test::All)
    }

    /// The page of a whole table, unless the query is of another kind.
    pub(in crate::engine) fn scan_table(
        self,
        table: &'a EntityTable,
        steps: &'a [PathStep],
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Eval<Option<Page>> {
        if !query.transformations.is_empty() {
            return self.scan_groups(table, steps, query, scope);
        }
        if steps.is_empty() && query.filter.is_none() && query.order.is_empty() {
            return Ok(None);
        }
        let resume = query.cursor.as_ref().filter(|_| query.order.is_empty());
        let after = resume.map(|cursor| Key::new(cursor.values.clone()));
        let Some(mut page) = self.scan(
            self.batches(table, after.as_ref()),
            Some(table),
            steps,
            query,
            scope,
        )?
        else {
            return Ok(None);
        };
        if let Some(test) = Self::compile(steps, query.filter.as_ref(), scope.next())
            .filter(|_| after.is_some() && query.count)
        {
            page.count = Some(
                self.in_key_order(self.batches(table, None), &test, 0, true)?
                    .1,
            );
        }
        Ok(Some(page))
    }

    /// The page of the entities that have some values in an index.
    pub(in crate::engine) fn scan_indexed(
        self,
        table: &'a EntityTable,
        (index, values): (usize, &Key),
        steps: &'a [PathStep],
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Eval<Option<Page>> {
        if !query.transformations.is_empty() || query.cursor.is_some() {
            return Ok(None);
        }
        self.scan(
            table
                .indexed(index, values)
                .map(|stretch| Batch::of(table, stretch)),
            None,
            steps,
            query,
            scope,
        )
    }

    /// `whole` is the table, if the batches are all of it.
    fn scan(
        self,
        batches: impl Iterator<Item = Batch<'a>>,
        whole: Option<&'a EntityTable>,
        steps: &'a [PathStep],
        query: &'a QueryPlan,
        scope: Scope<'a>,
    ) -> Eval<Option<Page>> {
        let order: Option<Vec<_>> = query
            .order
            .iter()
            .map(|order| Some((field_in(&order.by, scope.next())?, order.descending)))
            .collect();
        let is_placed = matches!(query.tie_break, TieBreak::Key(_))
            && query
                .cursor
                .as_ref()
                .is_none_or(|cursor| cursor.digest.is_none());
        let (Some(order), Some(test), true) = (
            order,
            Self::compile(steps, query.filter.as_ref(), scope.next()),
            is_placed,
        ) else {
            return Ok(None);
        };
        let (rows, count) = match order.first() {
            Some(by) => match whole
                .filter(|_| !query.count)
                .map(|table| self.by_index(table, &test, query, *by))
                .transpose()?
                .flatten()
            {
                Some(rows) => (rows, 0),
                None => self.leaders(batches, &test, query, *by)?,
            },
            None => self.in_key_order(batches, &test, query.fetch_limit(), query.count)?,
        };
        let members: Vec<_> = rows.into_iter().map(Value::borrow_shared).collect();
        let page = self.page(MemberSource::Values(&members), query, scope)?;
        Ok(Some(Page {
            count: query.count.then_some(count),
            ..page
        }))
    }

    fn in_key_order(
        self,
        batches: impl Iterator<Item = Batch<'a>>,
        test: &Test<'_>,
        wanted: usize,
        counts: bool,
    ) -> Eval<(Vec<&'a SharedInstance>, usize)> {
        let (mut rows, mut count) = (Vec::new(), 0);
        for batch in batches {
            if rows.len() >= wanted && !counts {
                break;
            }
            let passed = test.run(self, batch, batch.all())?;
            count += passed.count_ones() as usize;
            rows.extend(batch.rows(passed).take(wanted - rows.len()));
        }
        Ok((rows, count))
    }

    fn leaders(
        self,
        batches: impl Iterator<Item = Batch<'a>>,
        test: &Test<'_>,
        query: &'a QueryPlan,
        (field, descending): (usize, bool),
    ) -> Eval<(Vec<&'a SharedInstance>, usize)> {
        let wanted = query.fetch_limit();
        let mut leaders = Leaders {
            field,
            descending,
            wanted,
            members: Vec::new(),
            room: wanted,
            bar: None,
        };
        let resume = query
            .cursor
            .as_ref()
            .and_then(|cursor| cursor.values.first());
        // Those that have the cursor's value may be on either side of it, so they cannot set the bar.
        let (mut level, mut count) = (Vec::new(), 0);
        for batch in batches {
            let mut open = test.run(self, batch, batch.all())?;
            count += open.count_ones() as usize;
            let earlier = if descending {
                Comparison::Gt
            } else {
                Comparison::Lt
            };
            for (comparison, value) in [(leaders.later(), leaders.bar.as_ref()), (earlier, resume)]
            {
                if let Some(value) = value {
                    open &=
                        !Test::Compare(leaders.field, comparison, value).run(self, batch, open)?;
                }
            }
            for row in batch.rows(open).filter(|_| wanted > 0) {
                let value = row.get(field);
                self.spend(8 + super::budget::weight(&value) / 32)?;
                match resume.map(|resume| {
                    if descending {
                        resume.total_cmp(&value)
                    } else {
                        value.total_cmp(resume)
                    }
                }) {
                    Some(std::cmp::Ordering::Less) => {}
                    Some(std::cmp::Ordering::Equal) => level.push(row),
                    _ => leaders.members.push((value, row)),
                }
            }
            if leaders.members.len() > leaders.room {
                leaders.sort_out();
            }
        }
        leaders.sort_out();
        // Members with one value are all in one of the two lists, so ties stay in key order.
        level.extend(leaders.members.into_iter().map(|(_, row)| row));
        Ok((level, count))
    }
}
