//! Reads the items of `$expand`, and unrolls `$levels`.

use super::nested::PendingProjection;
use super::{DefaultSelection, ExpandForm, ItemPath, LevelItems, Projection};
use crate::error::{Code, Result};
use crate::model::{NavigationId, StructId};
use crate::plan::{Binder, PathStep, StructuredType};
use crate::url::{Levels, Options, SelectExpandItem};
use crate::value::Primitive;

/// The least number of levels of `$expand` that the options ask for.
fn least_expand_depth(options: &Options) -> usize {
    /// Keeps a sum of `$levels` from overflowing.
    const MAX_COUNTED_LEVELS: usize = 1 << 16;
    let item_depth = |item: &SelectExpandItem| {
        let levels = match item.options.levels {
            Some(Levels::Count(count)) => count.min(MAX_COUNTED_LEVELS),
            _ => 1,
        };
        levels + least_expand_depth(&item.options)
    };
    options.expand.iter().map(item_depth).max().unwrap_or(0)
}

/// A copy of an item with another value of `$levels`.
fn with_levels(item: &SelectExpandItem, levels: Levels) -> SelectExpandItem {
    let text = match levels {
        Levels::Count(count) => count.to_string(),
        Levels::Max => "max".to_owned(),
    };
    let mut item = item.clone();
    item.options.levels = Some(levels);
    item.options.raw.retain(|(name, _)| name != "$levels");
    item.options.raw.push(("$levels".to_owned(), text));
    item
}

/// Adds an item that has nested options to `$expand`, and to the text of `$expand` that a next link
/// repeats.
fn push_expand_item(options: &mut Options, item: SelectExpandItem) {
    let nested: Vec<_> = item
        .options
        .raw
        .iter()
        .map(|(name, value)| format!("{name}={value}"))
        .collect();
    let text = format!("{}({})", item.path.join("/"), nested.join(";"));
    options.expand.push(item);
    match options.raw.iter_mut().find(|(name, _)| name == "$expand") {
        Some((_, earlier)) => *earlier = format!("{earlier},{text}"),
        None => options.raw.push(("$expand".to_owned(), text)),
    }
}

impl Binder<'_> {
    /// Adds one item of `$expand` to its level.
    pub(super) fn expand_item(
        &mut self,
        projection: &mut Projection,
        items: &mut LevelItems,
        item: &SelectExpandItem,
    ) -> Result<()> {
        let model = self.model;
        let ItemPath { ty, cast, segments } = self.split_cast(&projection.ty, &item.path)?;
        let (Some(structured), [name, rest @ ..]) = (ty.structured(), segments) else {
            return Ok(());
        };
        self.check_switch(&ty, "$expand", |switches| switches.no_expand)?;
        let may_have_media = |ty| {
            model
                .type_and_derived_types(ty)
                .any(|ty| model[ty].media_stream().is_some())
        };
        if name == "$value" && rest.is_empty() && structured.ty.is_some_and(may_have_media) {
            projection.media = true;
            return Ok(());
        }
        if name == "*" {
            return self.expand_wildcard(items, structured, cast, rest, item);
        }
        let property = self
            .find_property(structured, name)?
            .ok_or_else(|| self.unknown_property(structured, name))?;
        let is_stream = property.ty.primitive() == Some(Primitive::Stream);
        if property.ty.has_entities(model) {
            let pending = PendingProjection::new(name, cast, property);
            let pending = self.expansion(pending, rest, item)?;
            self.add_expansion(items, pending)?;
        } else if property.ty.structured().is_some() && !rest.is_empty() {
            // The path leads through a complex property, whose level expands the rest.
            let pending = items.pending_structural(name, cast, property);
            if projection.all_properties {
                pending.default_selection = DefaultSelection::AllProperties;
            }
            pending.options.expand.push(SelectExpandItem {
                path: rest.to_vec(),
                ..item.clone()
            });
        } else if is_stream && rest.is_empty() && item.options.raw.is_empty() {
            items.pending_structural(name, cast, property);
        } else {
            return Err(Code::InvalidQueryOption.error(format!(
                "{name} is not a navigation property, so it cannot be expanded"
            )));
        }
        Ok(())
    }

    /// Expands, for `*`, each navigation property that the caller can see and each attached entity,
    /// unless an earlier item has expanded it.
    fn expand_wildcard(
        &mut self,
        items: &mut LevelItems,
        structured: &StructuredType,
        cast: Option<StructId>,
        rest: &[String],
        item: &SelectExpandItem,
    ) -> Result<()> {
        let model = self.model;
        let mask = self.mask;
        let can_follow = |id: NavigationId| {
            let route = model.route(id, structured.set);
            route.is_some_and(|route| {
                route
                    .target_set()
                    .is_none_or(|set| !mask.sets.contains(&set))
            })
        };
        let declared_names = structured
            .ty
            .into_iter()
            .flat_map(|ty| &model[ty].navigations)
            .filter(|id| !mask.navigations.contains(id) && can_follow(**id))
            .map(|id| &*model[*id].name);
        let attached_names = structured
            .attached
            .iter()
            .filter(|attached| !attached.shown_by_default)
            .map(|attached| &*attached.name);
        for name in declared_names.chain(attached_names) {
            if let Some(property) = self.find_property(structured, name)?
                && items.pending.iter().all(|earlier| earlier.name != name)
            {
                let pending = PendingProjection::new(name, cast, property);
                let mut pending = self.expansion(pending, rest, item)?;
                pending.from_wildcard = true;
                items.pending.push(pending);
            }
        }
        Ok(())
    }

    /// Adds a navigation property that an item names, in place of its expansion by `*`. The same
    /// property can be named twice only in the same form and without options.
    fn add_expansion(&self, items: &mut LevelItems, new: PendingProjection) -> Result<()> {
        items
            .pending
            .retain(|earlier| !(earlier.from_wildcard && earlier.name == new.name));
        let shares_instances =
            |earlier: &PendingProjection| match (earlier.required_type, new.required_type) {
                (Some(earlier), Some(new)) => self.model.are_related_by_inheritance(earlier, new),
                _ => true,
            };
        let earlier = items
            .pending
            .iter()
            .find(|earlier| earlier.name == new.name && shares_instances(earlier));
        let Some(earlier) = earlier else {
            items.pending.push(new);
            return Ok(());
        };
        let is_harmless_repeat = earlier.form == new.form
            && earlier.required_type == new.required_type
            && !earlier.has_cast_or_options()
            && !new.has_cast_or_options();
        if !is_harmless_repeat {
            return Err(
                Code::InvalidQueryOption.error(format!("{} is expanded more than once", new.name))
            );
        }
        Ok(())
    }

    /// Completes `pending` with what follows a navigation property in `item`: an optional type
    /// cast, then `$ref` or `$count`, and the options.
    fn expansion(
        &self,
        mut pending: PendingProjection,
        mut rest: &[String],
        item: &SelectExpandItem,
    ) -> Result<PendingProjection> {
        if let [first, after @ ..] = rest
            && let Some((id, ty)) = self.cast(&pending.ty, first)?
        {
            pending.steps.push(PathStep::Cast(id));
            pending.ty = ty;
            rest = after;
        }
        pending.form = match rest {
            [] => ExpandForm::Content,
            [last] if last == "$ref" => ExpandForm::References,
            [last] if last == "$count" && pending.ty.is_list() => ExpandForm::Count,
            _ => {
                let name = &pending.name;
                let rest = rest.join("/");
                return Err(Code::InvalidQueryOption.error(format!(
                    "{rest} cannot follow {name}; to go deeper, write {name}($expand=…)"
                )));
            }
        };
        pending.options = item.options.clone();
        pending.default_selection = DefaultSelection::of(&item.options);
        pending.expand_item = Some(item.clone());
        Ok(pending)
    }

    /// The options of `pending`, with `$levels` turned into one more item of its nested `$expand`.
    /// `depth` is the number of levels of `$expand` down to and including `pending`.
    pub(super) fn unroll_levels(
        &self,
        pending: &PendingProjection,
        depth: usize,
    ) -> Result<Options> {
        let mut options = pending.options.clone();
        options.raw.retain(|(name, _)| name != "$levels");
        let (Some(levels), Some(item)) = (options.levels, &pending.expand_item) else {
            return Ok(options);
        };
        let max_depth = self.limits.expand_depth.value;
        let remaining = match levels {
            Levels::Max if depth + least_expand_depth(&options) < max_depth => Levels::Max,
            Levels::Count(count @ 2..) => Levels::Count(count - 1),
            _ => return Ok(options),
        };
        if !pending.from_wildcard && !self.is_recursive(pending) {
            return Err(Code::InvalidQueryOption.error(format!(
                "$levels needs a navigation property that leads to its own type, which {} does not",
                pending.name
            )));
        }
        push_expand_item(&mut options, with_levels(item, remaining));
        Ok(options)
    }

    /// Whether the entities that a navigation property leads to have a navigation property of the
    /// same name.
    fn is_recursive(&self, pending: &PendingProjection) -> bool {
        let Some(target) = pending.ty.struct_id() else {
            return false;
        };
        let owner = match pending.required_type {
            Some(derived) if self.model.is_a(derived, target) => derived,
            _ => target,
        };
        self.model.navigation_named(owner, &pending.name).is_some()
    }
}
