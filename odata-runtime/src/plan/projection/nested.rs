//! Binds the options that are nested in `$expand` and `$select`, which give the value of a property
//! a query of its own.

use super::{DefaultSelection, LevelItems, Projection, SelectListItem};
use crate::error::Result;
use crate::model::StructId;
use crate::plan::property::BoundProperty;
use crate::plan::query::ApplicableOptions;
use crate::plan::{Binder, BoundNavigation, ExprType, PathStep, QueryPlan};
use crate::url::{Levels, Options, SelectExpandItem};

/// A property that is expanded, or that is selected with nested options.
#[derive(Clone)]
pub(crate) struct NestedProjection {
    pub(crate) name: String,
    /// The derived type that the parent instance must have, or `None` if every parent qualifies.
    pub(crate) required_type: Option<StructId>,
    /// The position of the property in its type, if it is a declared structural property.
    pub(crate) field: Option<usize>,
    /// The step that reads the property, and then perhaps a type cast.
    pub(crate) steps: Vec<PathStep>,
    /// Whether the value is a collection, or is untyped and so may be one.
    pub(crate) collection: bool,
    pub(crate) form: ExpandForm,
    /// Whether an entity that is its own ancestor becomes a reference, as `$levels=max` demands.
    pub(crate) stops_cycles: bool,
    /// Whether the nested options use a variable of a level above.
    pub(crate) correlated: bool,
    pub(crate) query: QueryPlan,
    pub(crate) projection: Projection,
    /// The name and text of each option that a next link for this property repeats.
    pub(crate) next_link_options: Vec<(String, String)>,
}

impl NestedProjection {
    /// The navigation property, or `None` if the property is of another kind.
    pub(crate) fn navigation(&self) -> Option<&BoundNavigation> {
        match self.steps.first() {
            Some(PathStep::Navigate(navigation)) => Some(navigation),
            _ => None,
        }
    }
}

/// What a response shows of an expanded property.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ExpandForm {
    /// The values themselves.
    Content,
    /// The references to the entities, `/$ref`.
    References,
    /// Only the number of entities, `/$count`.
    Count,
}

/// A [`NestedProjection`] whose options are not bound yet.
pub(super) struct PendingProjection {
    pub(super) name: String,
    /// The derived type that the parent instance must have, or `None` if every parent qualifies.
    pub(super) required_type: Option<StructId>,
    field: Option<usize>,
    pub(super) steps: Vec<PathStep>,
    /// The type of the value that the steps lead to.
    pub(super) ty: ExprType,
    pub(super) form: ExpandForm,
    pub(super) options: Options,
    pub(super) default_selection: DefaultSelection,
    /// The item of `$expand` that names the property. It is `None` for a structural property.
    pub(super) expand_item: Option<SelectExpandItem>,
    /// Whether the property is expanded only because of `*`.
    pub(super) from_wildcard: bool,
}

impl PendingProjection {
    pub(super) fn new(
        name: &str,
        required_type: Option<StructId>,
        property: BoundProperty,
    ) -> Self {
        Self {
            name: name.to_owned(),
            required_type,
            field: property.declared.map(|declared| declared.field),
            steps: vec![property.step],
            ty: property.ty,
            form: ExpandForm::Content,
            options: Options::default(),
            default_selection: DefaultSelection::Nothing,
            expand_item: None,
            from_wildcard: false,
        }
    }

    fn is_navigation(&self) -> bool {
        self.expand_item.is_some()
    }

    /// Whether a type cast or options in parentheses follow the property.
    pub(super) fn has_cast_or_options(&self) -> bool {
        self.steps.len() > 1 || !self.options.raw.is_empty()
    }

    /// Whether this is a complex property that is selected as a whole, and so needs no
    /// [`NestedProjection`].
    fn is_whole_complex_value(&self) -> bool {
        !self.is_navigation()
            && self.ty.structured().is_some()
            && !self.has_cast_or_options()
            && self.options.select.is_empty()
            && self.options.expand.is_empty()
    }

    /// Refuses the nested options that do not apply to the property. `$filter` also applies to a
    /// single-valued navigation property.
    fn check_options(&self, options: &Options) -> Result<()> {
        let applicable = ApplicableOptions::for_type(&self.ty);
        let filter: &[&str] = if self.is_navigation() {
            &["$filter"]
        } else {
            &[]
        };
        options.allow_only(&[applicable.names, filter].concat(), applicable.resource)
    }
}

impl LevelItems {
    /// Finds or adds the entry of a structural property. All items that start with the property
    /// share that entry.
    pub(super) fn pending_structural(
        &mut self,
        name: &str,
        required_type: Option<StructId>,
        property: BoundProperty,
    ) -> &mut PendingProjection {
        let existing = self
            .pending
            .iter()
            .position(|pending| pending.name == name && pending.required_type == required_type);
        let position = existing.unwrap_or(self.pending.len());
        if existing.is_none() {
            self.pending
                .push(PendingProjection::new(name, required_type, property));
        }
        &mut self.pending[position]
    }
}

impl Projection {
    /// Adds a property with nested options to the select list, under `path`.
    fn list_nested(&mut self, path: String, pending: &PendingProjection, nested: &Projection) {
        let mut list = nested.select_list.clone();
        if !pending.is_navigation() {
            let is_selected = self.names.contains(&pending.name);
            let shows_all = pending.default_selection == DefaultSelection::AllProperties;
            if is_selected && (shows_all || list.is_empty()) {
                // The path of the property stands for all that is inside it, except expansions.
                list.retain(|item| item.nested.is_some());
                self.select_list.push(SelectListItem::plain(&path));
            }
            self.select_list
                .extend(list.into_iter().map(|item| item.under(&path)));
        } else if pending.form == ExpandForm::Content {
            let recursive = pending.options.levels.is_some();
            if recursive {
                // A recursive expansion is listed once, without the levels unrolled from it.
                let is_unrolled = |item: &SelectListItem| {
                    item.recursive && (pending.from_wildcard || item.path.ends_with(&pending.name))
                };
                list.retain(|item| !is_unrolled(item));
            }
            self.select_list.push(SelectListItem {
                path,
                nested: Some(list),
                recursive,
            });
        }
    }
}

impl Binder<'_> {
    /// Binds the nested options of a property, and adds the result to `parent`. `depth` counts the
    /// levels of `$expand` above `parent`.
    pub(super) fn add_nested(
        &mut self,
        parent: &mut Projection,
        pending: &PendingProjection,
        depth: usize,
    ) -> Result<()> {
        let path = self.select_list_path(pending.required_type, &pending.name);
        if pending.is_whole_complex_value() {
            parent.select_list.push(SelectListItem::plain(path));
            return Ok(());
        }
        let depth = depth + usize::from(pending.is_navigation());
        let outer_aliases = self.aliases.len();
        self.declare_aliases(&pending.options);
        let nested = self.descend(|binder| binder.nested_projection(&parent.ty, pending, depth));
        self.aliases.truncate(outer_aliases);
        let nested = nested.map_err(|error| error.with_location(&pending.name))?;
        parent.list_nested(path, pending, &nested.projection);
        parent.nested.push(nested);
        Ok(())
    }

    /// Binds the nested options of a property of the type `parent`. `depth` is the number of levels
    /// of `$expand` down to and including the property.
    fn nested_projection(
        &mut self,
        parent: &ExprType,
        pending: &PendingProjection,
        depth: usize,
    ) -> Result<NestedProjection> {
        self.limits
            .expand_depth
            .check(depth, "The depth of $expand")?;
        let mut options = self.unroll_levels(pending, depth)?;
        pending.check_options(&options)?;
        options.count |= pending.form == ExpandForm::Count;
        let first_step = pending.steps.first();
        let tie_break = first_step
            .map(|step| self.tie_break_after(step))
            .unwrap_or_default();
        let ((mut query, projection), correlated) = self.track_correlation(|binder| {
            let (query, member) = binder.query(pending.ty.member(), tie_break, &options)?;
            Ok((
                query,
                binder.projection_level(&member, &options, pending.default_selection, depth)?,
            ))
        })?;
        let collection = pending.ty.is_list() || matches!(pending.ty, ExprType::Untyped);
        let has_url = parent
            .structured()
            .is_some_and(|parent| parent.set.is_some())
            && matches!(first_step, Some(PathStep::Navigate(_)));
        // A correlated collection is not paged, because a next link cannot say what `$it` was.
        query.page_size = (collection && has_url && !correlated).then_some(self.page_size);
        if pending.form == ExpandForm::Count {
            query.top = Some(0);
        }
        Ok(NestedProjection {
            name: pending.name.clone(),
            required_type: pending.required_type,
            field: pending.field,
            steps: pending.steps.clone(),
            collection,
            form: pending.form,
            stops_cycles: options.levels == Some(Levels::Max),
            correlated,
            query,
            projection,
            next_link_options: self.next_link_options(options.raw),
        })
    }

    /// Adds the aliases in scope and the custom options to the nested options of a property, since
    /// a next link for the property must repeat them all.
    fn next_link_options(&self, mut options: Vec<(String, String)>) -> Vec<(String, String)> {
        for alias in self.aliases.iter().rev() {
            if options.iter().all(|(name, _)| *name != alias.name) {
                options.push((alias.name.clone(), alias.text.clone()));
            }
        }
        options.extend(self.custom_options.iter().cloned());
        options
    }
}
