//! Decides the tables and columns that hold a model's entities. `docs/sql.md` describes the result.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::enumerations::enumerations_in;
use crate::model::{LinkTableId, Model, Property, SetId, StructId, TypeRef, ValueKind};
use crate::store::{Column, ForeignKey, Index, Schema, Table, Type};
use crate::value::{Primitive, Value};

/// How the entities of one set lie in its table.
pub(crate) struct SetLayout {
    pub(crate) table: Arc<Table>,
    /// The column that names each entity's type, if the set can have several.
    pub(crate) discriminator: Option<usize>,
    pub(crate) shapes: Vec<TypeLayout>,
}

/// How the fields of one type lie in columns.
#[derive(Clone)]
pub(crate) struct TypeLayout {
    pub(crate) ty: StructId,
    /// By field.
    pub(crate) slots: Vec<FieldLayout>,
    pub(crate) dynamic: Option<usize>,
}

#[derive(Clone)]
pub(crate) enum FieldLayout {
    /// A column, and the one that has the offset of an instant that keeps its own.
    Scalar(usize, Option<usize>),
    /// A complex value in columns of its own.
    Inline(TypeLayout, Presence),
    /// A column of JSON.
    Document(usize),
}

/// What tells a complex value from null.
#[derive(Clone, Copy)]
pub(crate) enum Presence {
    Always,
    /// The column of a required member.
    Member(usize),
    /// A column that is there only for this.
    Marker(usize),
}

/// How the links of one relationship lie in their table: the source's columns, then the target's.
pub(crate) struct LinkLayout {
    pub(crate) table: Arc<Table>,
    pub(crate) source_width: usize,
    /// Whether sources may be contained entities, whose address is then in one column of text.
    pub(crate) addressed: bool,
}

/// All the tables of one store.
#[derive(Default)]
pub(crate) struct Layouts {
    pub(crate) sets: BTreeMap<SetId, SetLayout>,
    pub(crate) links: BTreeMap<LinkTableId, LinkLayout>,
    pub(crate) streams: Option<Arc<Table>>,
    pub(super) history: Option<super::history::Tables>,
    pub(super) jobs: Option<Arc<Table>>,
    pub(crate) schema: Schema,
}

/// The name of a type in the discriminator and in JSON. The service's namespace is no part of it, so that can change.
pub(crate) fn stored_name(model: &Model, ty: StructId) -> &str {
    let name = &model[ty].name;
    if name.namespace == model.namespace {
        &name.simple
    } else {
        &name.qualified
    }
}

fn snake_case(name: &str) -> String {
    let (letters, mut snake): (Vec<_>, _) = (name.chars().collect(), String::new());
    for (at, letter) in letters.iter().enumerate() {
        let before = at
            .checked_sub(1)
            .and_then(|at| letters.get(at))
            .filter(|before| **before != '_');
        let starts_word = |before: &char| {
            !before.is_uppercase() || letters.get(at + 1).is_some_and(|next| next.is_lowercase())
        };
        if letter.is_uppercase() && before.is_some_and(starts_word) {
            snake.push('_');
        }
        snake.extend(letter.to_lowercase());
    }
    snake
}

/// The type of a column that holds one value of this kind.
pub(crate) fn scalar_type(model: &Model, kind: ValueKind) -> Option<Type> {
    match kind {
        ValueKind::Primitive(primitive) => Type::of(primitive),
        ValueKind::Enum(id) => Type::of(model[id].underlying),
        _ => None,
    }
}

/// One table in the making.
pub(super) struct TableBuilder {
    table: Table,
    /// The columns that the type being laid out has taken.
    taken: BTreeSet<usize>,
    problems: Vec<String>,
}

impl TableBuilder {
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
            taken: BTreeSet::new(),
            problems: Vec::new(),
        }
    }

    fn plain(&self, name: &str, ty: Type, nullable: bool) -> Column {
        let (table, position) = (self.table.position, self.table.columns.len());
        Column {
            table,
            position,
            name: name.to_owned(),
            ty,
            nullable,
            generated: false,
            members: Vec::new(),
            enumerations: Vec::new(),
            placeholder: None,
        }
    }

    pub(super) fn column(&mut self, name: &str, ty: Type, nullable: bool) -> usize {
        self.add(self.plain(name, ty, nullable))
    }

    /// The types of a set share the columns that have the same name.
    fn add(&mut self, column: Column) -> usize {
        let known = self
            .table
            .columns
            .iter()
            .find(|known| known.name.eq_ignore_ascii_case(&column.name));
        let position = known.map_or(column.position, |known| known.position);
        if !self.taken.insert(position)
            || known.is_some_and(|known| (known.ty, &known.members) != (column.ty, &column.members))
        {
            self.problems.push(format!(
                "the table {} would have two columns named {}; give one field #[odata(column = \"…\")]",
                self.table.name, column.name
            ));
        }
        match self.table.columns.get_mut(position) {
            None => self.table.columns.push(Arc::new(column)),
            // For one of the types the placeholder is a value like any other.
            Some(known)
                if !known
                    .placeholder
                    .as_ref()
                    .zip(column.placeholder)
                    .is_some_and(|(a, b)| a.equals(&b)) =>
            {
                Arc::make_mut(known).placeholder = None;
            }
            Some(_) => {}
        }
        position
    }

    /// Notes which enumerations a column holds for one field. Sibling types that share the column may each add some.
    fn note_enumerations(&mut self, position: usize, model: &Model, ty: &TypeRef) {
        let Some(column) = self.table.columns.get_mut(position).map(Arc::make_mut) else {
            return;
        };
        for mut found in enumerations_in(model, ty) {
            if column
                .enumerations
                .iter()
                .any(|known| known.path == found.path && known.name != found.name)
            {
                found.path = format!("{}({})", found.path, found.name);
            }
            if column
                .enumerations
                .iter()
                .all(|known| known.path != found.path)
            {
                column.enumerations.push(found);
            }
        }
    }

    fn at(&self, positions: impl IntoIterator<Item = usize>) -> Vec<Arc<Column>> {
        positions
            .into_iter()
            .filter_map(|position| self.table.columns.get(position).cloned())
            .collect()
    }

    /// A table of the service's own, whose first `width` columns are its key.
    pub(super) fn own(
        position: usize,
        name: &str,
        columns: &[(&str, Type)],
        width: usize,
    ) -> Arc<Table> {
        let mut draft = Self::new(position, name);
        for (name, ty) in columns {
            draft.column(name, *ty, false);
        }
        draft.keyed(width)
    }

    fn keyed(mut self, width: usize) -> Arc<Table> {
        self.table.key = self.at(0..width);
        Arc::new(self.table)
    }

    /// `around` has the complex types that the shape is inside.
    fn shape(
        &mut self,
        model: &Model,
        ty: StructId,
        prefix: &str,
        optional: &dyn Fn(&Property) -> bool,
        around: &[StructId],
    ) -> TypeLayout {
        let slot = |property: &Property| {
            let name = format!("{prefix}{}", property.descriptor.column);
            self.slot(model, property, &name, optional(property), around)
        };
        let slots = model[ty].properties.iter().map(slot).collect();
        let dynamic = model[ty]
            .open
            .then(|| self.column(&format!("{prefix}odata_dynamic"), Type::Json, true));
        if let Some(column) = dynamic {
            self.note_enumerations(column, model, &TypeRef::unconstrained(ValueKind::Untyped));
        }
        TypeLayout { ty, slots, dynamic }
    }

    fn slot(
        &mut self,
        model: &Model,
        property: &Property,
        name: &str,
        optional: bool,
        around: &[StructId],
    ) -> FieldLayout {
        let (ty, nullable) = (&property.ty, optional || property.ty.nullable);
        if let Some(scalar) = scalar_type(model, ty.kind).filter(|_| !ty.collection) {
            let members = match ty.kind {
                ValueKind::Enum(id) if !model[id].descriptor.flags => model[id].members().collect(),
                _ => Vec::new(),
            };
            let generated = property.is_generated() && scalar != Type::Guid;
            let placeholder = property
                .descriptor
                .blank
                .then(|| property.default_value())
                .flatten();
            let column = self.add(Column {
                generated,
                members,
                placeholder,
                ..self.plain(name, scalar, nullable)
            });
            self.note_enumerations(column, model, ty);
            let keeps_offset = ty.kind == ValueKind::Primitive(Primitive::DateTimeOffset)
                && !property.descriptor.ty.utc;
            return FieldLayout::Scalar(
                column,
                keeps_offset.then(|| self.column(&format!("{name}_offset"), Type::Int32, true)),
            );
        }
        let is_flat = |inner: &StructId| {
            !ty.collection
                && ty.concrete_types == [*inner]
                && !model[*inner].is_entity()
                && !around.contains(inner)
        };
        let Some(inner) = ty.as_struct().filter(is_flat) else {
            // Null stands for an empty collection or stream, so that such a field can be added to a table that has rows.
            let column = self.plain(
                name,
                Type::Json,
                nullable || ty.collection || ty.is_stream(),
            );
            let unset = if ty.collection {
                Value::String("[]".into())
            } else {
                Value::Null
            };
            let placeholder = (property.descriptor.blank && !ty.is_stream()).then_some(unset);
            let column = self.add(Column {
                placeholder,
                ..column
            });
            if !property.descriptor.ty.plain_json {
                self.note_enumerations(column, model, ty);
            }
            return FieldLayout::Document(column);
        };
        let shape = self.shape(
            model,
            inner,
            &format!("{name}_"),
            &|_| nullable,
            &[around, &[inner]].concat(),
        );
        let required = model[inner].properties.iter().zip(&shape.slots).find_map(
            |(member, slot)| match slot {
                FieldLayout::Scalar(column, _) if !member.ty.nullable => Some(*column),
                _ => None,
            },
        );
        let presence = match required {
            _ if !ty.nullable => Presence::Always,
            Some(column) => Presence::Member(column),
            None => Presence::Marker(self.column(name, Type::Boolean, true)),
        };
        FieldLayout::Inline(shape, presence)
    }
}

impl TypeLayout {
    fn positions(&self, fields: &[usize]) -> Option<Vec<usize>> {
        let position = |field: &usize| {
            if let FieldLayout::Scalar(column, _) = self.slots.get(*field)? {
                Some(*column)
            } else {
                None
            }
        };
        fields.iter().map(position).collect()
    }
}

impl LinkLayout {
    /// The columns of the end that links are followed from and of the other, if both are keys.
    pub(crate) fn ends(&self, backward: bool) -> Option<(Columns<'_>, Columns<'_>)> {
        let (source, target) = self
            .table
            .columns
            .split_at_checked(self.source_width)
            .filter(|_| !self.addressed)?;
        Some(if backward {
            (target, source)
        } else {
            (source, target)
        })
    }
}

type Columns<'a> = &'a [Arc<Column>];

impl SetLayout {
    /// The shape of a type, or of one that is derived from it and so has the same fields.
    pub(crate) fn shape(&self, model: &Model, ty: StructId) -> Option<&TypeLayout> {
        let exact = self.shapes.iter().find(|shape| shape.ty == ty);
        exact.or_else(|| self.shapes.iter().find(|shape| model.is_a(shape.ty, ty)))
    }

    pub(crate) fn columns(
        &self,
        model: &Model,
        ty: StructId,
        fields: &[usize],
    ) -> Option<Vec<Arc<Column>>> {
        self.shape(model, ty)?
            .positions(fields)?
            .into_iter()
            .map(|at| self.table.columns.get(at).cloned())
            .collect()
    }
}

impl Layouts {
    /// # Errors
    ///
    /// With each clash of names.
    pub(super) fn new(
        model: &Model,
        sets: &[SetId],
        keeps_jobs: bool,
    ) -> Result<Self, Vec<String>> {
        let (mut layouts, mut problems) = (Self::default(), Vec::new());
        for set in sets {
            let layout = lay_out_set(model, sets, *set, &mut problems);
            layouts.schema.tables.push(layout.table.clone());
            layouts.sets.insert(*set, layout);
        }
        for (id, _) in model
            .all_link_tables()
            .filter(|(_, links)| sets.contains(&links.source))
        {
            let layout = lay_out_links(model, sets, id, layouts.schema.tables.len(), &mut problems);
            layouts.schema.tables.push(layout.table.clone());
            layouts.links.insert(id, layout);
        }
        if sets
            .iter()
            .any(|set| model.has_streams(&model[*set].concrete_types))
        {
            let columns = [
                ("id", Type::Guid),
                ("position", Type::Int32),
                ("bytes", Type::Binary),
            ];
            layouts.streams = Some(TableBuilder::own(
                layouts.schema.tables.len(),
                "odata_streams",
                &columns,
                2,
            ));
            layouts.schema.tables.extend(layouts.streams.clone());
        }
        if sets.iter().any(|set| model[*set].switches.track_changes) {
            let history = layouts
                .history
                .insert(super::history::Tables::new(layouts.schema.tables.len()));
            layouts
                .schema
                .tables
                .extend([history.head.clone(), history.changes.clone()]);
        }
        layouts.jobs = keeps_jobs.then(|| super::jobs::table(layouts.schema.tables.len()));
        layouts.schema.tables.extend(layouts.jobs.clone());
        let mut names = BTreeSet::new();
        for table in layouts
            .schema
            .tables
            .iter()
            .filter(|table| !table.read_only && !names.insert(table.name.to_lowercase()))
        {
            problems.push(format!(
                "two tables would be named {}; give one table = \"…\"",
                table.name
            ));
        }
        if problems.is_empty() {
            Ok(layouts)
        } else {
            Err(problems)
        }
    }
}

fn table_name(model: &Model, set: SetId) -> String {
    model[set]
        .table
        .map_or_else(|| snake_case(&model[set].name), str::to_owned)
}

fn lay_out_set(model: &Model, sets: &[SetId], id: SetId, problems: &mut Vec<String>) -> SetLayout {
    let (set, position) = (&model[id], |set: SetId| {
        sets.iter().position(|known| *known == set)
    });
    let mut draft = TableBuilder::new(position(id).unwrap_or(0), table_name(model, id));
    let optional = |property: &Property| {
        !set.concrete_types
            .iter()
            .all(|held| model.is_a(*held, property.owner))
    };
    let shape = |ty: &StructId| {
        draft.taken.clear();
        draft.shape(model, *ty, "", &optional, &[])
    };
    let shapes: Vec<_> = set.concrete_types.iter().map(shape).collect();
    let discriminator = (shapes.len() > 1).then(|| draft.column("odata_type", Type::String, true));
    // A column that unrelated types share has other things in it too, so it takes no constraint.
    let columns = |owner: StructId, fields: &[usize]| {
        let positions = shapes
            .iter()
            .find(|shape| model.is_a(shape.ty, owner))?
            .positions(fields)?;
        let uses = |shape: &TypeLayout| {
            shape.slots.iter().any(
                |slot| matches!(slot, FieldLayout::Scalar(at, _) if positions.first() == Some(at)),
            )
        };
        let shared = shapes
            .iter()
            .any(|shape| !model.is_a(shape.ty, owner) && uses(shape));
        Some((draft.at(positions), shared))
    };
    let indexes = set.indexes.iter().filter_map(|index| {
        columns(index.owner, &index.fields).map(|(columns, shared)| Index {
            columns,
            unique: index.unique && !shared,
        })
    });
    let own = |relationship: &&crate::model::Relationship| {
        relationship
            .dependent_sets
            .iter()
            .any(|holder| holder.set == id && holder.lookup.is_some())
    };
    let foreign_keys = model
        .relationships
        .iter()
        .filter(own)
        .filter_map(|relationship| {
            let (columns, _) = columns(relationship.owner, &relationship.foreign_key)
                .filter(|(_, shared)| !shared)?;
            Some(ForeignKey {
                columns,
                target: position(relationship.target_set.unwrap_or(id))?,
            })
        });
    let (indexes, foreign_keys) = (indexes.collect(), foreign_keys.collect());
    let key = columns(set.ty, model.key_fields(id))
        .map(|(columns, _)| columns)
        .unwrap_or_default();
    problems.extend(
        draft
            .problems
            .into_iter()
            .map(|problem| format!("{}: {problem}", set.element)),
    );
    let read_only = set.switches.no_insert && set.switches.no_update && set.switches.no_delete;
    SetLayout {
        table: Arc::new(Table {
            key,
            indexes,
            foreign_keys,
            read_only,
            ..draft.table
        }),
        discriminator,
        shapes,
    }
}

fn lay_out_links(
    model: &Model,
    sets: &[SetId],
    id: LinkTableId,
    position: usize,
    problems: &mut Vec<String>,
) -> LinkLayout {
    let (links, relationship) = (&model[id], &model[model[id].relationship]);
    let (descriptor, navigation) = (relationship.descriptor, &model[relationship.navigation]);
    let addressed = relationship
        .dependent_sets
        .iter()
        .any(|holder| holder.links == Some(id) && holder.has_nested_dependents);
    let owner = if model.is_a(model[links.source].ty, relationship.owner) {
        String::new()
    } else {
        snake_case(&model[relationship.owner].name.simple) + "_"
    };
    let name = || {
        format!(
            "{}_{owner}{}",
            table_name(model, links.source),
            snake_case(&navigation.name)
        )
    };
    let mut draft = TableBuilder::new(position, descriptor.table.map_or_else(name, str::to_owned));
    let ends = |set: SetId, prefix: &str| -> Vec<(String, Type)> {
        let key = model[model[set].ty].properties_at(model.key_fields(set));
        key.filter_map(|part| {
            Some((
                format!("{prefix}_{}", part.descriptor.column),
                scalar_type(model, part.ty.kind)?,
            ))
        })
        .collect()
    };
    let source = if addressed {
        vec![("source".to_owned(), Type::String)]
    } else {
        ends(links.source, "source")
    };
    let (source_width, all) = (
        source.len(),
        [source, ends(links.target, "target")].concat(),
    );
    if !descriptor.columns.is_empty() && descriptor.columns.len() != all.len() {
        draft.problems.push(format!(
            "`columns` needs {} names: the source's key, then the target's",
            all.len()
        ));
    }
    for (at, (name, ty)) in all.iter().enumerate() {
        draft.column(
            descriptor.columns.get(at).copied().unwrap_or(name),
            *ty,
            false,
        );
    }
    let (source, target) = (draft.at(0..source_width), draft.at(source_width..all.len()));
    draft.table.indexes.push(Index {
        columns: target.clone(),
        unique: relationship.unique,
    });
    draft
        .table
        .indexes
        .extend((!descriptor.to_many).then(|| Index {
            columns: source.clone(),
            unique: true,
        }));
    for (columns, set) in [(source, links.source), (target, links.target)]
        .into_iter()
        .skip(addressed.into())
    {
        draft.table.foreign_keys.extend(
            sets.iter()
                .position(|known| *known == set)
                .map(|target| ForeignKey { columns, target }),
        );
    }
    problems.extend(
        draft
            .problems
            .drain(..)
            .map(|problem| format!("{}: {problem}", descriptor.element)),
    );
    LinkLayout {
        table: draft.keyed(all.len()),
        source_width,
        addressed,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_become_snake_case() {
        let names = [
            "Products",
            "Order_Details",
            "CustomerID",
            "HTTPLogs",
            "Größen2Neu",
        ];
        assert_eq!(
            names.map(super::snake_case),
            [
                "products",
                "order_details",
                "customer_id",
                "http_logs",
                "größen2_neu"
            ]
        );
    }
}
