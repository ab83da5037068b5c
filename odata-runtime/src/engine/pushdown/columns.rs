//! Finds the columns that a query needs: those that the response shows, and those that the
//! evaluator reads.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::SetQuery;
use super::split::SplitQuery;
use crate::backend::TypeLayout;
use crate::model::{Model, NavigationKind, NavigationRoute};
use crate::plan::{AggregationMethod, BoundExpr, PathStart, PathStep, Projection, Transformation};
use crate::registry::Role;
use crate::store::{self, Column, Part};
use crate::value::Value;

/// What the expressions of a query read of its members.
#[derive(Default)]
pub(super) struct MemberReads {
    fields: BTreeSet<usize>,
    /// Whether a member is used as a whole, as it is by a function or a search.
    is_whole: bool,
    /// Whether any path navigates to a collection.
    pub(super) fans_out: bool,
}

impl MemberReads {
    /// A nested sequence may use the member's variable for other values. Their fields then count
    /// too, which only reads more than is needed.
    pub(super) fn of(query: &SetQuery<'_>) -> Self {
        let mut reads = Self::default();
        let plan = query.plan;
        let mut exprs = Vec::from_iter(plan.exprs());

        for transformation in Transformation::all_within(&plan.transformations) {
            exprs.extend(transformation.exprs());
            if let Transformation::Aggregate(items) = transformation {
                for (_, aggregation) in items {
                    let steps = [&*aggregation.entities, &aggregation.values].concat();
                    let counts = aggregation.method == AggregationMethod::Count;
                    if !steps.is_empty() || !(counts || aggregation.expression.is_some()) {
                        reads.add_path(&steps);
                    }
                    reads.note_navigation(&steps);
                }
            }
        }
        let navigation_rule = query
            .parents
            .and_then(|parents| parents.navigation.rule.as_ref());
        let mut rules = Vec::from_iter(navigation_rule);
        for step in query.steps {
            match step {
                PathStep::RowRule(rule) => rules.push(rule),
                _ => step.add_exprs(&mut exprs),
            }
        }
        for rule in rules {
            reads.add_expr(rule, 0);
        }
        for expr in exprs {
            reads.add_expr(expr, query.member_variable);
        }
        reads
    }

    fn add_expr(&mut self, expr: &BoundExpr, member_variable: usize) {
        expr.has_part(|part| {
            if let BoundExpr::Path(_, steps) = part {
                self.note_navigation(steps);
            }
            match part {
                BoundExpr::Path(PathStart::Variable(variable), steps)
                    if *variable == member_variable =>
                {
                    self.add_path(steps);
                }
                BoundExpr::Path(PathStart::These, _) | BoundExpr::Search(..) => {
                    self.is_whole = true
                }
                _ => {}
            }
            false
        });
    }

    fn note_navigation(&mut self, steps: &[PathStep]) {
        self.fans_out |= steps
            .iter()
            .any(|step| matches!(step, PathStep::Navigate(navigation) if navigation.collection));
    }

    /// Adds what a path reads of the member that it starts from.
    fn add_path(&mut self, steps: &[PathStep]) {
        match steps {
            [PathStep::Cast(_), rest @ ..] => self.add_path(rest),
            [PathStep::MaybeAggregated(_, declared), ..] => {
                self.add_path(std::slice::from_ref(declared));
            }
            [PathStep::Field(field), ..] => self.fields.extend([*field]),
            [PathStep::Navigate(navigation), ..] => match &navigation.route {
                NavigationRoute::Matching { fields, .. } => self.fields.extend(fields),
                NavigationRoute::Linked { source_key, .. } => self.fields.extend(source_key),
                NavigationRoute::Contained { field, .. } => self.fields.extend([*field]),
            },
            // An open type is always read whole, so this is a property that the query attaches.
            [PathStep::Named(_) | PathStep::Defined { .. }, ..] => {}
            _ => self.is_whole = true,
        }
    }
}

impl SplitQuery<'_> {
    /// The columns that are enough to write a page that the store has made, or `None` if all
    /// columns must be read.
    pub(super) fn projected_columns(&self) -> Option<Vec<Arc<Column>>> {
        let reads = if self.translator.has_computed_properties() {
            MemberReads::of(&self.original)
        } else {
            MemberReads::default()
        };
        self.needed_columns(&reads)
    }

    /// The columns that are enough to evaluate the query and to write the response, or `None` if
    /// all columns must be read.
    pub(super) fn needed_columns(&self, reads: &MemberReads) -> Option<Vec<Arc<Column>>> {
        let model = self.session.model();
        let shows_members = !self.original.discards_members
            && Transformation::sequence_keeps_members(&self.original.plan.transformations);
        let projection = if shows_members {
            Some(self.original.projection?)
        } else {
            None
        };
        let is_open = |type_layout: &TypeLayout| model[type_layout.ty].open;
        let needs_whole_entities = reads.is_whole
            || self.layout.types.iter().any(is_open)
            || projection.is_some_and(|projection| self.shows_whole_entities(projection));
        if needs_whole_entities || !self.can_push(Part::Projection) {
            return None;
        }
        let mut positions = Vec::from_iter(self.layout.discriminator);
        positions.extend(self.layout.table.key.iter().map(|column| column.position));
        for type_layout in &self.layout.types {
            for field in &reads.fields {
                type_layout.collect_columns(*field, &mut positions);
            }
            if let Some(projection) = projection {
                add_shown_columns(model, projection, type_layout, &mut positions);
            }
        }
        let columns = self.layout.table.columns.iter();
        let needed = columns.filter(|column| positions.contains(&column.position));
        Some(needed.cloned().collect())
    }

    fn shows_whole_entities(&self, projection: &Projection) -> bool {
        let model = self.session.model();
        let needs_struct = |layout: &TypeLayout| model[layout.ty].has_conditional_operations;
        projection.all_properties
            || model[self.original.set].switches.etag
            || !projection.operations.is_empty()
            || projection.nested.iter().any(|child| child.correlated)
            || self.layout.types.iter().any(needs_struct)
    }
}

/// Appends the positions of the columns that a projection needs of one entity type: those for the
/// control information, those from which expansions start, and those of the selected properties.
fn add_shown_columns(
    model: &Model,
    projection: &Projection,
    type_layout: &TypeLayout,
    positions: &mut Vec<usize>,
) {
    for property in &model[type_layout.ty].properties {
        let is_always_needed = property.descriptor.key
            || property.descriptor.etag
            || matches!(property.role(), Role::Media | Role::Annotation { .. });
        if is_always_needed {
            type_layout.collect_columns(property.field, positions);
        }
    }
    for child in &projection.nested {
        let declared_step = child.steps.first().map(|step| match step {
            PathStep::MaybeAggregated(_, declared) => &**declared,
            step => step,
        });
        let Some(PathStep::Navigate(expanded)) = declared_step else {
            continue;
        };
        let navigation = &model[expanded.navigation];
        if !model.is_a(type_layout.ty, navigation.owner) {
            continue;
        }
        match navigation.kind {
            NavigationKind::Contained(field) => type_layout.collect_columns(field, positions),
            NavigationKind::Forward(relationship) => {
                for field in &model[relationship].foreign_key {
                    type_layout.collect_columns(*field, positions);
                }
            }
            NavigationKind::Backward(..) => {}
        }
    }
    let selected = projection.selected_properties(type_layout.ty);
    for property in selected.unwrap_or_default() {
        type_layout.collect_columns(property.field, positions);
    }
}

/// Moves the values of some columns to their positions in a whole row. The other columns are null.
pub(super) fn widen_row(row: store::Row, columns: &[Arc<Column>], width: usize) -> store::Row {
    let mut whole_row = vec![Value::Null; width];
    for (column, value) in columns.iter().zip(row) {
        if let Some(cell) = whole_row.get_mut(column.position) {
            *cell = value;
        }
    }
    whole_row
}
