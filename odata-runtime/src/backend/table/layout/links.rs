//! Lays out the table that has the links of a relationship without a foreign key.

use std::sync::Arc;

use super::builder::{ColumnNulls, TableBuilder};
use super::{scalar_type, snake_case, table_name, table_position};
use crate::model::Direction;
use crate::model::{LinkTableId, Model, SetId};
use crate::store::{Column, ForeignKey, Index, Table, Type};

/// How the links of one relationship are stored. A row has the columns of the source, and then
/// those of the target.
pub(crate) struct LinkLayout {
    pub(crate) table: Arc<Table>,
    /// How many columns the source has.
    pub(crate) source_width: usize,
    /// Whether a source may be nested in an entity, as a contained entity is. Such a source has no
    /// row that a key could refer to, so every source is stored as its address: a JSON array in one
    /// column of text.
    pub(crate) source_is_address: bool,
}

/// The columns of one end of a link.
type EndColumns<'a> = &'a [Arc<Column>];

impl LinkLayout {
    /// The columns of the end that links are followed from, and those of the end that they lead to.
    /// The answer is `None` unless both ends are keys.
    pub(crate) fn ends(&self, direction: Direction) -> Option<(EndColumns<'_>, EndColumns<'_>)> {
        if self.source_is_address {
            return None;
        }
        Some((
            self.start_columns(direction),
            self.start_columns(direction.reversed()),
        ))
    }

    /// The columns of the end from which links are followed in this direction.
    pub(in crate::backend::table) fn start_columns(&self, direction: Direction) -> EndColumns<'_> {
        let (source, target) = self
            .table
            .columns
            .split_at_checked(self.source_width)
            .unwrap_or_default();
        match direction {
            Direction::Forward => source,
            Direction::Backward => target,
        }
    }
}

/// Lays out a link table that will have this position in the schema. Each mistake in the declared
/// column names is added to `problems`.
pub(super) fn lay_out(
    model: &Model,
    store_sets: &[SetId],
    id: LinkTableId,
    position: usize,
    problems: &mut Vec<String>,
) -> LinkLayout {
    let links = &model[id];
    let relationship = &model[links.relationship];
    let descriptor = relationship.descriptor;
    let source_is_address = relationship
        .dependent_sets
        .iter()
        .any(|dependent| dependent.links == Some(id) && dependent.has_nested_dependents);

    let mut columns = if source_is_address {
        vec![("source".to_owned(), Type::String)]
    } else {
        key_columns(model, links.source, "source")
    };
    let source_width = columns.len();
    columns.extend(key_columns(model, links.target, "target"));
    let width = columns.len();

    let mut builder = TableBuilder::new(position, link_table_name(model, id));
    let declared_names = descriptor.columns;
    if !declared_names.is_empty() && declared_names.len() != width {
        builder.problems.push(format!(
            "`columns` needs {width} names: the source's key, then the target's"
        ));
    }
    for (position, (default_name, ty)) in columns.iter().enumerate() {
        let name = declared_names
            .get(position)
            .copied()
            .unwrap_or(default_name);
        builder.add_plain_column(name, *ty, ColumnNulls::Forbidden);
    }

    let source = builder.columns_at(0..source_width);
    let target = builder.columns_at(source_width..width);
    let table = &mut builder.table;
    table.indexes.push(Index {
        columns: target.clone(),
        unique: relationship.unique,
    });
    if !descriptor.to_many {
        table.indexes.push(Index {
            columns: source.clone(),
            unique: true,
        });
    }
    let mut add_foreign_key = |columns, set| {
        if let Some(target) = table_position(store_sets, set) {
            table.foreign_keys.push(ForeignKey { columns, target });
        }
    };
    if !source_is_address {
        add_foreign_key(source, links.source);
    }
    add_foreign_key(target, links.target);

    for problem in &builder.problems {
        problems.push(format!("{}: {problem}", descriptor.element));
    }
    LinkLayout {
        table: builder.finish_with_key(width),
        source_width,
        source_is_address,
    }
}

/// The declared name of a link table, or else a name such as `products_tags`. If not every entity
/// of the source set has the navigation property, the name of its owner goes in the middle.
fn link_table_name(model: &Model, id: LinkTableId) -> String {
    let links = &model[id];
    let relationship = &model[links.relationship];
    if let Some(declared) = relationship.descriptor.table {
        return declared.to_owned();
    }
    let source_table = table_name(model, links.source);
    let navigation = snake_case(&model[relationship.navigation].name);
    if model.is_a(model[links.source].ty, relationship.owner) {
        format!("{source_table}_{navigation}")
    } else {
        let owner = snake_case(&model[relationship.owner].name.simple);
        format!("{source_table}_{owner}_{navigation}")
    }
}

/// The default name and the type of a column for each key property of a set.
fn key_columns(model: &Model, set: SetId, prefix: &str) -> Vec<(String, Type)> {
    model[model[set].ty]
        .properties_at(model.key_fields(set))
        .filter_map(|property| {
            let name = format!("{prefix}_{}", property.descriptor.column);
            Some((name, scalar_type(model, property.ty.kind)?))
        })
        .collect()
}
