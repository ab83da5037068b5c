//! Binds `$select` and `$expand` into a [`Projection`], which says what a response shows of each
//! instance.
//!
//! Each level is bound in two passes. First `select` and `expand` read the items and gather the
//! properties that have nested options, because several items can add to the same property. Then
//! `nested` binds the options of each such property, which recurses into the next level.

mod expand;
mod nested;
mod select;

pub(crate) use nested::{ExpandForm, NestedProjection};

use super::property::DeclaredField;
use super::{Binder, ExprType, StructuredType};
use crate::error::{ODataError, Result};
use crate::model::{Model, OperationId, StructId};
use crate::url::Options;
use crate::value::Primitive;
use nested::PendingProjection;

/// What a response shows of each instance at one level.
#[derive(Clone)]
pub(crate) struct Projection {
    /// The type of the instances.
    pub(crate) ty: ExprType,
    /// Whether every structural property is shown, dynamic ones included.
    pub(crate) all_properties: bool,
    /// The declared properties that are shown, for each type that an instance can have.
    pub(crate) properties_by_type: Vec<(StructId, Vec<SelectedProperty>)>,
    /// Every name that is selected, navigation properties and annotations included.
    pub(crate) names: Vec<String>,
    /// The operations that `$select` names.
    pub(crate) operations: Vec<OperationId>,
    /// Whether the stream of a media entity is shown inline.
    pub(crate) media: bool,
    /// The properties that are expanded or have nested options.
    pub(crate) nested: Vec<NestedProjection>,
    /// The select list of the context URL.
    pub(crate) select_list: Vec<SelectListItem>,
}

/// A declared structural property that a response shows.
#[derive(Clone, Copy)]
pub(crate) struct SelectedProperty {
    pub(crate) field: usize,
    /// The position of the property's [`NestedProjection`], if it has one.
    pub(crate) nested: Option<usize>,
}

/// An item of a context URL's select list.
#[derive(Clone)]
pub(crate) struct SelectListItem {
    pub(crate) path: String,
    /// The select list of an expanded property, or `None` if the property is not expanded.
    pub(crate) nested: Option<Vec<SelectListItem>>,
    /// Whether the property is expanded with `$levels`.
    pub(crate) recursive: bool,
}

impl SelectListItem {
    /// Makes the item for a property that is not expanded.
    fn plain(path: impl Into<String>) -> Self {
        Self {
            path: path.into(),
            nested: None,
            recursive: false,
        }
    }

    /// Puts the path of a complex property in front of the item's path.
    fn under(self, parent: &str) -> Self {
        Self {
            path: format!("{parent}/{}", self.path),
            ..self
        }
    }
}

impl Projection {
    fn new(ty: &ExprType, default: DefaultSelection) -> Self {
        Self {
            ty: ty.clone(),
            all_properties: default == DefaultSelection::AllProperties,
            properties_by_type: Vec::new(),
            names: Vec::new(),
            operations: Vec::new(),
            media: false,
            nested: Vec::new(),
            select_list: Vec::new(),
        }
    }

    /// Whether `name` is selected, explicitly or because all properties are.
    pub(crate) fn shows(&self, name: &str) -> bool {
        self.all_properties || self.names.iter().any(|selected| selected == name)
    }

    /// Whether the content of a stream is shown inline, at this level or below.
    pub(crate) fn inlines_streams(&self) -> bool {
        self.media
            || self.ty.primitive() == Some(Primitive::Stream)
            || self
                .nested
                .iter()
                .any(|nested| nested.projection.inlines_streams())
    }

    /// Whether what is shown of an entity depends on the entities that it is nested in.
    pub(crate) fn is_correlated(&self) -> bool {
        self.nested.iter().any(|nested| {
            nested.correlated || nested.stops_cycles || nested.projection.is_correlated()
        })
    }

    /// A copy in which expanded collections are not paged. Change tracking needs it, because a
    /// nested next link would read a later state than the one that is tracked.
    pub(crate) fn unpaged(&self) -> Self {
        let mut unpaged = self.clone();
        let mut stack = vec![&mut unpaged];
        while let Some(projection) = stack.pop() {
            for nested in &mut projection.nested {
                nested.query.page_size = None;
                stack.push(&mut nested.projection);
            }
        }
        unpaged
    }

    /// The declared properties that are shown of an instance of the type `ty`, or `None` if no
    /// instance at this level can have that type.
    pub(crate) fn selected_properties(&self, ty: StructId) -> Option<&[SelectedProperty]> {
        self.properties_by_type
            .iter()
            .find(|(layout_type, _)| *layout_type == ty)
            .map(|(_, properties)| properties.as_slice())
    }
}

/// The structural properties that a level shows besides those that its `$select` names.
#[derive(Clone, Copy, PartialEq, Eq)]
enum DefaultSelection {
    AllProperties,
    Nothing,
}

impl DefaultSelection {
    /// Options without `$select` show all properties.
    fn of(options: &Options) -> Self {
        if options.select.is_empty() {
            Self::AllProperties
        } else {
            Self::Nothing
        }
    }
}

/// What the items of `$select` and `$expand` ask of one level.
#[derive(Default)]
struct LevelItems {
    /// The declared structural properties that `$select` names.
    fields: Vec<DeclaredField>,
    /// The properties whose nested options are still to be bound.
    pending: Vec<PendingProjection>,
}

/// The path of an item of `$select` or `$expand`, after any type cast that it starts with.
struct ItemPath<'p> {
    /// The type that `segments` apply to.
    ty: ExprType,
    /// The derived type that the cast names, or `None` if the item applies to every instance.
    cast: Option<StructId>,
    segments: &'p [String],
}

/// The select list of instances that the request has attached properties to (Data Aggregation
/// 3.1.1).
fn attached_select_list(structured: &StructuredType, model: &Model) -> Vec<SelectListItem> {
    let mut list = Vec::new();
    for attached in &structured.attached {
        if !attached.shown_by_default || !attached.in_every_instance {
            continue;
        }
        match attached.ty.structured() {
            Some(inner) if inner.is_entity(model) => list.push(SelectListItem {
                nested: Some(attached_select_list(inner, model)),
                ..SelectListItem::plain(&*attached.name)
            }),
            Some(inner) if !inner.attached.is_empty() => {
                let items = attached_select_list(inner, model).into_iter();
                list.extend(items.map(|item| item.under(&attached.name)));
            }
            _ => list.push(SelectListItem::plain(&*attached.name)),
        }
    }
    if !structured.maybe_aggregated && !list.is_empty() {
        list.insert(0, SelectListItem::plain("*"));
    }
    list
}

impl Binder<'_> {
    /// Binds the `$select` and `$expand` of a request, for instances of the type `member`.
    pub(super) fn projection(
        &mut self,
        member: &ExprType,
        options: &Options,
    ) -> Result<Projection> {
        if !options.unselected_expand.is_empty() {
            // These items are bound only to report their errors.
            let unselected = Options {
                expand: options.unselected_expand.clone(),
                ..Options::default()
            };
            self.projection_level(member, &unselected, DefaultSelection::AllProperties, 0)?;
        }
        self.projection_level(member, options, DefaultSelection::of(options), 0)
    }

    /// Binds one level and all levels below it. `depth` counts the levels of `$expand` above it.
    fn projection_level(
        &mut self,
        member: &ExprType,
        options: &Options,
        default: DefaultSelection,
        depth: usize,
    ) -> Result<Projection> {
        let mut projection = Projection::new(member, default);
        let Some(structured) = member.structured() else {
            return Ok(projection);
        };
        if projection.all_properties && options.select.is_empty() {
            projection.select_list = attached_select_list(structured, self.model);
            if structured.maybe_aggregated && projection.select_list.is_empty() && depth == 0 {
                projection
                    .select_list
                    .push(SelectListItem::plain("@Org.OData.Core.V1.AnyStructure"));
            }
        }
        let mut items = LevelItems::default();
        self.with_variable(None, member, |binder| {
            binder.gather_items(&mut projection, &mut items, options, depth)?;
            for pending in &items.pending {
                binder.add_nested(&mut projection, pending, depth)?;
            }
            Ok(())
        })?;
        if let Some(declared_type) = structured.ty {
            for ty in self.model.type_and_derived_types(declared_type) {
                let properties = self.selected_properties(ty, &projection, &items);
                projection.properties_by_type.push((ty, properties));
            }
        }
        Ok(projection)
    }

    /// Reads the items of `$select` and `$expand` at one level, without binding their nested
    /// options.
    fn gather_items(
        &mut self,
        projection: &mut Projection,
        items: &mut LevelItems,
        options: &Options,
        depth: usize,
    ) -> Result<()> {
        // Below the top level, an error is located by the property that it is nested in.
        let locate = |error: ODataError, option: &str| {
            if depth == 0 {
                error.with_location(option)
            } else {
                error
            }
        };
        for item in &options.select {
            self.select_item(projection, items, item)
                .map_err(|error| locate(error, "$select"))?;
        }
        for item in &options.expand {
            self.expand_item(projection, items, item)
                .map_err(|error| locate(error, "$expand"))?;
        }
        Ok(())
    }

    /// The declared properties that are shown of an instance whose type is exactly `ty`.
    fn selected_properties(
        &self,
        ty: StructId,
        projection: &Projection,
        items: &LevelItems,
    ) -> Vec<SelectedProperty> {
        let applies = |required: StructId| self.model.is_a(ty, required);
        let mut selected = Vec::new();
        for property in self.model[ty].structural_properties() {
            if !self.mask.is_property_visible(property) {
                continue;
            }
            let field = property.field;
            let nested = projection.nested.iter().position(|nested| {
                nested.field == Some(field) && nested.required_type.is_none_or(applies)
            });
            let is_named = items
                .fields
                .iter()
                .any(|named| named.field == field && applies(named.owner));
            if projection.all_properties || is_named || nested.is_some() {
                selected.push(SelectedProperty { field, nested });
            }
        }
        selected
    }

    /// Splits a leading type cast off the path of an item that applies to the type `ty`.
    fn split_cast<'p>(&mut self, ty: &ExprType, segments: &'p [String]) -> Result<ItemPath<'p>> {
        if let [first, rest @ ..] = segments
            && let Some(structured) = ty.structured()
            && !rest.is_empty()
            && self.find_property(structured, first)?.is_none()
            && let Some((id, cast_type)) = self.cast(ty, first)?
        {
            let narrows = structured.ty != Some(id);
            return Ok(ItemPath {
                ty: cast_type,
                cast: narrows.then_some(id),
                segments: rest,
            });
        }
        Ok(ItemPath {
            ty: ty.clone(),
            cast: None,
            segments,
        })
    }

    /// The path of `name` in a select list, which starts with the type cast if there is one.
    fn select_list_path(&self, cast: Option<StructId>, name: &str) -> String {
        match cast {
            Some(ty) => format!("{}/{name}", self.model[ty].name.qualified),
            None => name.to_owned(),
        }
    }
}
