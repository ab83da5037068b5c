//! Builds the context URL, which tells a client what a response contains (Protocol 10).

use super::link::CanonicalPath;
use super::link::escape_query_value;
use super::{LinkBuilder, PayloadType, Version, escape, legacy};
use crate::engine::{Location, LocationStep, NavigationSource, ResolvedPath};
use crate::model::{StructId, ValueKind};
use crate::plan::{ExprType, Projection, SelectListItem};

impl LinkBuilder<'_> {
    /// The context URL of the value of type `ty` that a request's path has led to.
    pub(crate) fn context_url(
        &self,
        resolved: &ResolvedPath,
        ty: &ExprType,
        projection: &Projection,
    ) -> String {
        let fragment = self.context_fragment(resolved, ty, projection);
        [self.root, "$metadata#", &fragment].concat()
    }

    /// The part of a context URL that follows the `#`.
    fn context_fragment(
        &self,
        resolved: &ResolvedPath,
        ty: &ExprType,
        projection: &Projection,
    ) -> String {
        let model = self.model;
        let mut select_list = self.select_list(&projection.select_list);
        if !select_list.is_empty() {
            select_list = format!("({select_list})");
        }
        let cast_from = |declared_type: Option<StructId>| match ty.kind() {
            ValueKind::Struct(actual_type) if Some(actual_type) != declared_type => {
                format!("/{}", escape(&model[actual_type].name.qualified))
            }
            _ => String::new(),
        };
        // One entity out of a collection is marked with this suffix.
        let member_suffix = if ty.is_list() { "" } else { "/$entity" };

        if let Some(structured) = ty.structured() {
            // The rows of `$all` and `$crossjoin` have no declared type.
            if structured.ty.is_none() {
                return if structured.attached.is_empty() {
                    "Collection(Edm.EntityType)".to_owned()
                } else {
                    "Collection(Edm.ComplexType)".to_owned()
                };
            }
            // Contained entities are described by the path through their container.
            if let Some(NavigationSource {
                owner: container,
                navigation: bound,
            }) = &resolved.source
                && bound.route.target_set().is_none()
                && structured.is_entity(model)
            {
                let navigation = &model[bound.navigation];
                let CanonicalPath {
                    path,
                    declared_type: container_type,
                } = self.canonical_path(&container.location);
                let member = self.member_path(container_type, navigation.owner, &navigation.name);
                let cast = cast_from(Some(navigation.target));
                let suffix = if bound.collection { member_suffix } else { "" };
                return format!("{path}{member}{cast}{select_list}{suffix}");
            }
            if let Some(set) = structured.entity_set(model) {
                let set = &model[set];
                let cast = cast_from(Some(set.ty));
                let suffix = if set.singleton { "" } else { member_suffix };
                return [&*escape(&set.name), &cast, &select_list, suffix].concat();
            }
        }
        if let Some(location) = &resolved.location
            && !has_index_step(location)
        {
            let CanonicalPath {
                path,
                declared_type,
            } = self.canonical_path(location);
            return format!("{path}{}{select_list}", cast_from(declared_type));
        }
        let type_name = escape(&ty.member().clone().collection_if(ty.is_list()).name(model));
        format!("{type_name}{select_list}")
    }

    /// The select list of a context URL, without the outer parentheses.
    fn select_list(&self, items: &[SelectListItem]) -> String {
        let items: Vec<_> = items
            .iter()
            .filter_map(|item| self.select_list_item(item))
            .collect();
        items.join(",")
    }

    /// One item of a select list. Returns `None` for an expanded property whose nested list is
    /// empty, which 4.0 leaves out (Protocol 10.9).
    fn select_list_item(&self, item: &SelectListItem) -> Option<String> {
        let segments: Vec<_> = item.path.split('/').map(escape).collect();
        let path = segments.join("/");
        let Some(nested) = &item.nested else {
            return Some(path);
        };
        let nested_list = self.select_list(nested);
        if nested_list.is_empty() && self.version != Version::V401 {
            return None;
        }
        let recursion_mark = if item.recursive { "+" } else { "" };
        Some(format!("{path}{recursion_mark}({nested_list})"))
    }

    /// The `odata.metadata` URL, which V3 has in place of a context URL. `as_references` says that
    /// the request asks for `$links`, and `select` is the request's `$select` option.
    pub(crate) fn legacy_context_url(
        &self,
        resolved: &ResolvedPath,
        ty: &ExprType,
        payload_type: PayloadType,
        as_references: bool,
        select: Option<&str>,
    ) -> String {
        let model = self.model;
        let member_suffix = if ty.is_list() { "" } else { "/@Element" };
        let set = ty.structured().and_then(|ty| ty.entity_set(model));
        let fragment = if as_references
            && let Some(NavigationSource {
                owner: source,
                navigation: bound,
            }) = &resolved.source
        {
            let source_set = escape(&model[source.location.set].name);
            let navigation = escape(&model[bound.navigation].name);
            let suffix = if bound.collection { member_suffix } else { "" };
            format!("{source_set}/$links/{navigation}{suffix}")
        } else if let (Some(set), ValueKind::Struct(actual_type)) = (set, ty.kind()) {
            let mut path = escape(&model[set].name);
            if actual_type != model[set].ty {
                path = self.with_cast(&path, actual_type);
            }
            let select_option = select
                .map(|select| format!("&$select={}", escape_query_value(select)))
                .unwrap_or_default();
            format!("{path}{member_suffix}{select_option}")
        } else {
            escape(&legacy::type_name(model, payload_type))
        };
        format!("{}#{fragment}", self.metadata_url())
    }
}

/// Whether the path to a location picks a member of a collection by its index.
fn has_index_step(location: &Location) -> bool {
    let is_index = |step: &LocationStep| matches!(step, LocationStep::Index(_));
    location.path.iter().any(is_index)
}
