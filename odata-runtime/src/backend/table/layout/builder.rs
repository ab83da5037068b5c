//! Adds the columns of a table, one field at a time.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::enumerations::enumerations_in;
use super::{FieldLayout, Presence, TypeLayout, scalar_type};
use crate::model::{Model, Property, StructId, TypeRef, ValueKind};
use crate::store::{Column, Table, Type};
use crate::value::{Primitive, Value};

/// One table in the making.
pub(super) struct TableBuilder {
    pub(super) table: Table,
    /// The columns that the current entity type uses. Different types of a set may share a column,
    /// but two fields of one type may not.
    used_columns: BTreeSet<usize>,
    pub(super) problems: Vec<String>,
}

/// Whether a column admits null.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ColumnNulls {
    Allowed,
    Forbidden,
}

/// Where in a row the fields of a structured type are laid out.
struct Nesting<'a> {
    /// What the name of each column starts with.
    prefix: &'a str,
    /// Whether a row can lack a property altogether, so that even a required one may be null.
    may_be_absent: &'a dyn Fn(&Property) -> bool,
    /// The inline complex types that are being laid out, outermost first.
    complex_types: &'a [StructId],
}

/// A table in which the service keeps its bookkeeping. No column admits null, and the first
/// `key_length` columns are the key.
pub(in crate::backend::table) fn internal_table(
    position: usize,
    name: &str,
    columns: &[(&str, Type)],
    key_length: usize,
) -> Arc<Table> {
    let mut builder = TableBuilder::new(position, name);
    for (name, ty) in columns {
        builder.add_plain_column(name, *ty, ColumnNulls::Forbidden);
    }
    builder.finish_with_key(key_length)
}

impl TableBuilder {
    /// Starts the table that will have this position in the schema.
    pub(super) fn new(position: usize, name: impl Into<String>) -> Self {
        let table = Table {
            position,
            name: name.into(),
            columns: Vec::new(),
            key: Vec::new(),
            indexes: Vec::new(),
            foreign_keys: Vec::new(),
            read_only: false,
        };
        Self {
            table,
            used_columns: BTreeSet::new(),
            problems: Vec::new(),
        }
    }

    /// The table, with its first `key_length` columns as the key.
    pub(super) fn finish_with_key(mut self, key_length: usize) -> Arc<Table> {
        self.table.key = self.columns_at(0..key_length);
        Arc::new(self.table)
    }

    pub(super) fn columns_at(
        &self,
        positions: impl IntoIterator<Item = usize>,
    ) -> Vec<Arc<Column>> {
        positions
            .into_iter()
            .filter_map(|position| self.table.columns.get(position).cloned())
            .collect()
    }

    /// Adds the columns of one of a set's entity types. `may_be_absent` says whether the set can
    /// have entities that lack a property.
    pub(super) fn add_entity_type(
        &mut self,
        model: &Model,
        ty: StructId,
        may_be_absent: &dyn Fn(&Property) -> bool,
    ) -> TypeLayout {
        self.used_columns.clear();
        let top_level = Nesting {
            prefix: "",
            may_be_absent,
            complex_types: &[],
        };
        self.add_type(model, ty, &top_level)
    }

    fn add_type(&mut self, model: &Model, ty: StructId, nesting: &Nesting<'_>) -> TypeLayout {
        let fields = model[ty]
            .properties
            .iter()
            .map(|property| self.add_field(model, property, nesting))
            .collect();
        let mut dynamic_column = None;
        if model[ty].open {
            let name = format!("{}odata_dynamic", nesting.prefix);
            let column = self.add_plain_column(&name, Type::Json, ColumnNulls::Allowed);
            self.note_enumerations(column, model, &TypeRef::unconstrained(ValueKind::Untyped));
            dynamic_column = Some(column);
        }
        TypeLayout {
            ty,
            fields,
            dynamic_column,
        }
    }

    fn add_field(
        &mut self,
        model: &Model,
        property: &Property,
        nesting: &Nesting<'_>,
    ) -> FieldLayout {
        let ty = &property.ty;
        let name = format!("{}{}", nesting.prefix, property.descriptor.column);
        let nulls = if (nesting.may_be_absent)(property) || ty.nullable {
            ColumnNulls::Allowed
        } else {
            ColumnNulls::Forbidden
        };
        if !ty.collection
            && let Some(column_type) = scalar_type(model, ty.kind)
        {
            return self.add_scalar(model, property, &name, column_type, nulls);
        }
        let Some(complex_type) = inline_type(model, ty, nesting.complex_types) else {
            return self.add_document(model, property, &name, nulls);
        };

        let inside = Nesting {
            prefix: &format!("{name}_"),
            may_be_absent: &|_| nulls == ColumnNulls::Allowed,
            complex_types: &[nesting.complex_types, &[complex_type]].concat(),
        };
        let layout = self.add_type(model, complex_type, &inside);
        let presence = if !ty.nullable {
            Presence::Always
        } else if let Some(column) = first_required_column(model, &layout) {
            Presence::RequiredProperty(column)
        } else {
            Presence::Marker(self.add_plain_column(&name, Type::Boolean, ColumnNulls::Allowed))
        };
        FieldLayout::Inline(layout, presence)
    }

    fn add_scalar(
        &mut self,
        model: &Model,
        property: &Property,
        name: &str,
        column_type: Type,
        nulls: ColumnNulls,
    ) -> FieldLayout {
        let kind = property.ty.kind;
        let mut column = self.new_column(name, column_type, nulls);
        column.generated = property.is_generated() && column_type != Type::Guid;
        if let ValueKind::Enum(id) = kind
            && !model[id].descriptor.flags
        {
            column.members = model[id].members().collect();
        }
        if property.descriptor.blank {
            column.placeholder = property.default_value();
        }
        let position = self.add_or_share(column);
        self.note_enumerations(position, model, &property.ty);

        let keeps_offset =
            kind == ValueKind::Primitive(Primitive::DateTimeOffset) && !property.descriptor.ty.utc;
        let offset_column = keeps_offset.then(|| {
            self.add_plain_column(&format!("{name}_offset"), Type::Int32, ColumnNulls::Allowed)
        });
        FieldLayout::Scalar {
            column: position,
            offset_column,
        }
    }

    fn add_document(
        &mut self,
        model: &Model,
        property: &Property,
        name: &str,
        nulls: ColumnNulls,
    ) -> FieldLayout {
        let ty = &property.ty;
        let mut column = self.new_column(name, Type::Json, nulls);
        // Null stands for an empty collection or stream, so that such a field can be added to a
        // table that has rows.
        column.nullable |= ty.collection || ty.is_stream();
        if property.descriptor.blank && !ty.is_stream() {
            column.placeholder = Some(if ty.collection {
                Value::String("[]".into())
            } else {
                Value::Null
            });
        }
        let position = self.add_or_share(column);
        if !property.descriptor.ty.plain_json {
            self.note_enumerations(position, model, ty);
        }
        FieldLayout::Document(position)
    }

    /// Adds a column that has only a name and a type, and gives its position.
    pub(super) fn add_plain_column(&mut self, name: &str, ty: Type, nulls: ColumnNulls) -> usize {
        self.add_or_share(self.new_column(name, ty, nulls))
    }

    /// A definition for the next column of the table. It has yet to be added.
    fn new_column(&self, name: &str, ty: Type, nulls: ColumnNulls) -> Column {
        Column {
            table: self.table.position,
            position: self.table.columns.len(),
            name: name.to_owned(),
            ty,
            nullable: nulls == ColumnNulls::Allowed,
            generated: false,
            members: Vec::new(),
            enumerations: Vec::new(),
            placeholder: None,
        }
    }

    /// Adds a column, and gives its position. If another type of the set already has a column of
    /// the same name, the two types share that column.
    fn add_or_share(&mut self, column: Column) -> usize {
        let namesake = self
            .table
            .columns
            .iter()
            .find(|existing| existing.name.eq_ignore_ascii_case(&column.name));
        let position = namesake.map_or(column.position, |existing| existing.position);
        let is_used_twice = !self.used_columns.insert(position);
        let has_other_type = namesake
            .is_some_and(|existing| existing.ty != column.ty || existing.members != column.members);
        if is_used_twice || has_other_type {
            self.problems.push(format!(
                "the table {} would have two columns named {}; \
                 give one field #[odata(column = \"…\")]",
                self.table.name, column.name
            ));
        }

        let Some(shared) = self.table.columns.get_mut(position) else {
            self.table.columns.push(Arc::new(column));
            return position;
        };
        let have_same_placeholder = match (&shared.placeholder, &column.placeholder) {
            (Some(existing), Some(new)) => existing.equals(new),
            _ => false,
        };
        if !have_same_placeholder {
            // The placeholder of one type is an ordinary value for the other type.
            Arc::make_mut(shared).placeholder = None;
        }
        position
    }

    /// Notes which enumerations a column holds for one field. Sibling types that share the column
    /// may each add some.
    fn note_enumerations(&mut self, position: usize, model: &Model, ty: &TypeRef) {
        let Some(column) = self.table.columns.get_mut(position).map(Arc::make_mut) else {
            return;
        };
        let enumerations = &mut column.enumerations;
        for mut new in enumerations_in(model, ty) {
            let path_is_taken = enumerations
                .iter()
                .any(|noted| noted.path == new.path && noted.name != new.name);
            if path_is_taken {
                new.path = format!("{}({})", new.path, new.name);
            }
            if enumerations.iter().all(|noted| noted.path != new.path) {
                enumerations.push(new);
            }
        }
    }
}

/// The complex type of a field, if its properties can have columns in the same table. That takes a
/// single value of exactly one type, which is not among the types that enclose the field.
fn inline_type(model: &Model, ty: &TypeRef, enclosing: &[StructId]) -> Option<StructId> {
    ty.as_struct().filter(|declared| {
        !ty.collection
            && ty.concrete_types == [*declared]
            && !model[*declared].is_entity()
            && !enclosing.contains(declared)
    })
}

/// The column of the first scalar property that cannot be null.
fn first_required_column(model: &Model, layout: &TypeLayout) -> Option<usize> {
    model[layout.ty]
        .properties
        .iter()
        .zip(&layout.fields)
        .filter(|(property, _)| !property.ty.nullable)
        .find_map(|(_, field)| field.scalar_column())
}
