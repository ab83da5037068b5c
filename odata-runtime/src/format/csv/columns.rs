//! Decides the columns of a CSV file from the plan of a query, before any row is known.

use crate::error::{Code, Result};
use crate::model::{Mask, Model, Property, StructId};
use crate::plan::{
    ExpandForm, ExprType, NestedProjection, Projection, ReadPlan, StructuredType, Transformation,
};

/// The header of the column that has the dynamic properties of an open type.
const DYNAMIC_PROPERTIES: &str = "*";

/// How a value fills one or more columns.
pub(super) enum CellLayout {
    /// One cell, which has JSON if the value is structured or a collection.
    Single(ExprType),
    /// The cells of each property of a structured value.
    Properties(Vec<PropertyColumns>),
    /// One cell with a JSON object of the value's dynamic properties, other than these.
    DynamicProperties(Vec<String>),
}

/// The columns of one property.
pub(super) struct PropertyColumns {
    pub(super) name: String,
    pub(super) source: PropertySource,
    pub(super) layout: CellLayout,
}

/// Where the value of a property is.
pub(super) enum PropertySource {
    /// In a field, for each type that declares the property. Any other value has it by name.
    Fields(Vec<(StructId, usize)>),
    /// In the result of the nested projection at this position.
    Nested(usize),
    /// The value is the count of that result.
    Count(usize),
    /// The value is the owner itself.
    Owner,
}

pub(super) struct ColumnPlanner<'a> {
    model: &'a Model,
    mask: &'a Mask,
    /// The paths at which an aggregated result may also have instances with all their properties.
    whole_paths: Vec<Vec<String>>,
    /// The first name of each grouping property.
    grouping_names: Vec<&'a str>,
    /// The names and the types of the values that enclose the one being laid out.
    path: Vec<String>,
    enclosing_types: Vec<StructId>,
}

impl<'a> ColumnPlanner<'a> {
    /// The layout of a member of a query's result.
    pub(super) fn layout(
        model: &'a Model,
        mask: &'a Mask,
        plan: &'a ReadPlan,
    ) -> Result<CellLayout> {
        let groupings =
            Transformation::all_within(&plan.query.transformations).flat_map(|transformation| {
                match transformation {
                    Transformation::GroupBy(groupings, _) => groupings.as_slice(),
                    _ => &[],
                }
            });
        let mut planner = Self {
            model,
            mask,
            whole_paths: whole_paths(&plan.query.transformations),
            grouping_names: groupings
                .filter_map(|grouping| Some(&**grouping.names.first()?))
                .collect(),
            path: Vec::new(),
            enclosing_types: Vec::new(),
        };
        let ty = &plan.projection.ty;
        match planner.value(ty, Some(&plan.projection))? {
            CellLayout::Single(_) if ty.structured().is_some() => Err(Code::NotAcceptable
                .error("The result has no properties that could be the columns of a CSV file")),
            layout => Ok(layout),
        }
    }

    /// The layout of a value. Without a projection, all its properties are shown.
    fn value(&mut self, ty: &ExprType, projection: Option<&Projection>) -> Result<CellLayout> {
        let ExprType::Struct(structured) = ty else {
            return Ok(CellLayout::Single(ty.clone()));
        };
        let is_recursive = structured
            .ty
            .is_some_and(|ty| self.enclosing_types.contains(&ty));
        if is_recursive && projection.is_none() {
            return Ok(CellLayout::Single(ty.clone()));
        }
        let depth = self.enclosing_types.len();
        self.enclosing_types.extend(structured.ty);
        let properties = self.properties(structured, projection);
        self.enclosing_types.truncate(depth);
        Ok(match properties? {
            unknown if unknown.is_empty() => CellLayout::Single(ty.clone()),
            properties => CellLayout::Properties(properties),
        })
    }

    fn properties(
        &mut self,
        ty: &StructuredType,
        projection: Option<&Projection>,
    ) -> Result<Vec<PropertyColumns>> {
        let model = self.model;
        let shows = |name: &str| projection.is_none_or(|projection| projection.shows(name));
        let has_declared = !ty.maybe_aggregated || self.whole_paths.contains(&self.path);
        let declared_type = ty.ty.filter(|_| has_declared);
        let types = declared_type
            .into_iter()
            .flat_map(|ty| model.type_and_derived_types(ty));
        let types = Vec::from_iter(types);

        let mut columns = Vec::new();
        for ty in &types {
            for property in self.shown_properties(*ty, projection) {
                self.add_declared(&mut columns, *ty, property)?;
            }
        }
        // The grouping properties come first, as they do in JSON.
        let mut attached = Vec::from_iter(&ty.attached);
        attached.sort_by_key(|property| !self.grouping_names.contains(&&*property.name));
        for attached in attached {
            if attached.shown_by_default && shows(&attached.name) {
                self.add_undeclared(&mut columns, &attached.name, &attached.ty)?;
            }
        }
        let nested = projection
            .into_iter()
            .flat_map(|projection| &projection.nested);
        for (position, child) in nested.enumerate() {
            if has_declared {
                self.whole_paths
                    .push([self.path.as_slice(), std::slice::from_ref(&child.name)].concat());
            }
            self.add_nested(&mut columns, position, child)?;
        }
        if types.iter().any(|ty| model[*ty].open) {
            self.add_dynamic(&mut columns, &types, projection)?;
        }
        Ok(columns)
    }

    fn shown_properties(&self, ty: StructId, projection: Option<&Projection>) -> Vec<&'a Property> {
        let selection = projection.map(|projection| projection.selected_properties(ty));
        let is_selected = |property: &Property| match selection {
            Some(selected) => {
                let mut selected = selected.unwrap_or_default().iter();
                selected.any(|selected| selected.field == property.field)
            }
            None => true,
        };
        self.model[ty]
            .structural_properties()
            .filter(|property| self.mask.is_property_visible(property) && !property.ty.is_stream())
            .filter(|property| is_selected(property))
            .collect()
    }

    /// Adds a declared property. Types that have a property of the same name share its columns.
    fn add_declared(
        &mut self,
        columns: &mut Vec<PropertyColumns>,
        owner: StructId,
        property: &Property,
    ) -> Result<()> {
        self.add_undeclared(columns, property.name(), &ExprType::of(&property.ty))?;
        let added = columns
            .iter_mut()
            .find(|column| column.name == property.name());
        if let Some(PropertySource::Fields(fields)) = added.map(|column| &mut column.source) {
            fields.push((owner, property.field));
        }
        Ok(())
    }

    fn add_undeclared(
        &mut self,
        columns: &mut Vec<PropertyColumns>,
        name: &str,
        ty: &ExprType,
    ) -> Result<()> {
        if !columns.iter().any(|column| column.name == name) {
            columns.push(PropertyColumns {
                name: name.to_owned(),
                source: PropertySource::Fields(Vec::new()),
                layout: self.property_value(name, ty, None)?,
            });
        }
        Ok(())
    }

    /// Adds a property that is expanded or has nested options, in the place of its plain columns.
    fn add_nested(
        &mut self,
        columns: &mut Vec<PropertyColumns>,
        position: usize,
        child: &NestedProjection,
    ) -> Result<()> {
        let name = &child.name;
        if child.query.count || child.form == ExpandForm::Count {
            columns.push(PropertyColumns {
                name: format!("{name}/$count"),
                source: PropertySource::Count(position),
                layout: CellLayout::Single(ExprType::Untyped),
            });
        }
        let layout = match child.form {
            ExpandForm::Count => return Ok(()),
            ExpandForm::References => {
                let message = format!("CSV cannot have the references of {name}; expand its key");
                return Err(Code::NotAcceptable.error(message));
            }
            ExpandForm::Content if child.collection && child.navigation().is_some() => {
                return Err(Code::NotAcceptable.error(format!(
                    "CSV cannot have the collection {name} inline; export that collection, or \
                     use $apply=join"
                )));
            }
            ExpandForm::Content if child.collection => {
                CellLayout::Single(child.projection.ty.clone())
            }
            ExpandForm::Content => {
                self.property_value(name, &child.projection.ty, Some(&child.projection))?
            }
        };
        let nested = PropertyColumns {
            name: name.clone(),
            source: PropertySource::Nested(position),
            layout,
        };
        let is_plain = |column: &&mut PropertyColumns| {
            column.name == *name && matches!(column.source, PropertySource::Fields(_))
        };
        match columns.iter_mut().find(is_plain) {
            Some(plain) => *plain = nested,
            None => columns.push(nested),
        }
        Ok(())
    }

    /// Adds a column for each dynamic property that `$select` names, and one for all the others.
    fn add_dynamic(
        &mut self,
        columns: &mut Vec<PropertyColumns>,
        types: &[StructId],
        projection: Option<&Projection>,
    ) -> Result<()> {
        for name in projection.iter().flat_map(|projection| &projection.names) {
            let is_declared = types.iter().any(|ty| {
                self.model[*ty].property(name).is_some()
                    || self.model.navigation_named(*ty, name).is_some()
            });
            if !is_declared && !name.starts_with('@') {
                self.add_undeclared(columns, name, &ExprType::Untyped)?;
            }
        }
        if projection.is_none_or(|projection| projection.all_properties) {
            let shown = columns.iter().map(|column| column.name.clone()).collect();
            columns.push(PropertyColumns {
                name: DYNAMIC_PROPERTIES.to_owned(),
                source: PropertySource::Owner,
                layout: CellLayout::DynamicProperties(shown),
            });
        }
        Ok(())
    }

    fn property_value(
        &mut self,
        name: &str,
        ty: &ExprType,
        projection: Option<&Projection>,
    ) -> Result<CellLayout> {
        self.path.push(name.to_owned());
        let layout = self.value(ty, projection);
        self.path.pop();
        layout
    }
}

/// The paths at which the output of a sequence may have whole instances: the members themselves,
/// the grouping properties, and what is computed or joined.
fn whole_paths(sequence: &[Transformation]) -> Vec<Vec<String>> {
    let mut paths = Vec::new();
    if Transformation::sequence_keeps_members(sequence) {
        paths.push(Vec::new());
    }
    for transformation in Transformation::all_within(sequence) {
        match transformation {
            Transformation::GroupBy(groupings, _) => {
                let names = groupings.iter().map(|grouping| &grouping.names);
                paths.extend(names.map(|names| names.iter().map(ToString::to_string).collect()));
            }
            Transformation::Compute(items) => {
                paths.extend(items.iter().map(|(alias, _)| vec![alias.to_string()]));
            }
            Transformation::Join { alias, inner, .. }
                if Transformation::sequence_keeps_members(inner) =>
            {
                paths.push(vec![alias.to_string()]);
            }
            _ => {}
        }
    }
    paths
}

impl CellLayout {
    /// Appends the header of each column, which is the path of its property.
    pub(super) fn add_headers(&self, path: &str, headers: &mut Vec<String>) {
        let Self::Properties(properties) = self else {
            return headers.push(if path.is_empty() { "value" } else { path }.to_owned());
        };
        for PropertyColumns { name, layout, .. } in properties {
            let separator = if path.is_empty() { "" } else { "/" };
            layout.add_headers(&[path, separator, name].concat(), headers);
        }
    }
}
