//! The collection, or the single-valued navigation property, that entities are written to.

use std::sync::Arc;

use super::{Writer, not_stored};
use crate::engine::data::{
    Contents, FieldValue, LocatedValue, Location, LocationStep, NavigationSource, ResolvedPath,
    Selection, no_such_value,
};
use crate::error::{Code, Result};
use crate::model::{Lookup, Model, NavigationId, NavigationKind, NavigationRoute, SetId, StructId};
use crate::plan::BoundNavigation;
use crate::value::Value;

pub(in crate::engine) struct WriteTarget {
    pub(in crate::engine) set: SetId,
    pub(in crate::engine) ty: StructId,
    /// What the entities are to be related to, or contained in.
    pub(in crate::engine) source: Option<NavigationSource>,
}

impl WriteTarget {
    /// The target that a resource path addresses.
    pub(super) fn at(resolved: &ResolvedPath, ty: StructId) -> Result<Self> {
        Ok(Self {
            set: resolved.set.ok_or_else(not_stored)?,
            ty,
            source: resolved.source.clone(),
        })
    }

    /// The source, if it contains the entities.
    pub(in crate::engine) fn container(&self) -> Option<&NavigationSource> {
        self.source
            .as_ref()
            .filter(|source| source.navigation.route.target_set().is_none())
    }

    /// The foreign key that the source gives the entities. It is empty unless they are dependents.
    pub(in crate::engine) fn foreign_key(&self, model: &Model) -> Vec<FieldValue> {
        if let Some(source) = &self.source
            && let NavigationRoute::Matching {
                fields,
                set,
                lookup: Lookup::Index(position),
            } = &source.navigation.route
            && let Some(principal) = source.owner.value.instance()
            && let Some(index) = model[*set].indexes.get(*position)
        {
            return FieldValue::zip(
                &index.fields,
                fields
                    .iter()
                    .map(|field| principal.get(*field).into_owned()),
            );
        }
        Vec::new()
    }
}

/// Whether the entities that a navigation property leads to cannot exist without its source, and
/// are declared to go with it.
pub(super) fn owns_targets(model: &Model, navigation: NavigationId) -> bool {
    match model[navigation].kind {
        NavigationKind::Backward(id, _) => model.dependents_require_principal(id),
        _ => false,
    }
}

impl Writer<'_> {
    /// The target that a navigation property of a stored value leads to.
    pub(in crate::engine) fn target_of(
        self,
        owner: LocatedValue,
        id: NavigationId,
    ) -> Result<WriteTarget> {
        let declared = &self.model[id];
        let Some(route) = self.model.route(id, Some(owner.location.set)) else {
            return Err(Code::BadRequest.error(format!(
                "{} belongs to the entities of another set",
                declared.name
            )));
        };
        let set = route.target_set().unwrap_or(owner.location.set);
        let rule = route
            .target_set()
            .and_then(|set| self.authorizer().readable_set(set).rule);
        let navigation = Arc::new(BoundNavigation {
            navigation: id,
            route,
            rule,
            collection: declared.collection,
        });
        Ok(WriteTarget {
            set,
            ty: declared.target,
            source: Some(NavigationSource { owner, navigation }),
        })
    }

    /// The entities that a target has now, and that the caller may read.
    pub(super) async fn current_members(self, target: &WriteTarget) -> Result<Vec<LocatedValue>> {
        let members = match &target.source {
            Some(source) => {
                let owner = self
                    .session
                    .load_for_relating(&source.owner.location)
                    .await?;
                self.reader()
                    .entities_related_to(&source.navigation, &owner.value)
                    .await?
            }
            None => {
                self.reader()
                    .members(&Selection::guarded(
                        &self.authorizer().readable_set(target.set),
                    ))
                    .await?
            }
        };
        let located = members
            .into_iter()
            .map(|member| self.locate(target.set, member));
        located.collect::<Option<_>>().ok_or_else(no_such_value)
    }

    /// Whether an entity is among those that a target has now.
    pub(in crate::engine) async fn is_member(
        self,
        target: &WriteTarget,
        entity: &LocatedValue,
    ) -> Result<bool> {
        let members = self.current_members(target).await?;
        Ok(members
            .iter()
            .any(|member| member.location.key == entity.location.key))
    }

    /// Refuses to remove an entity from a target that does not have it.
    pub(super) async fn check_member(
        self,
        target: &WriteTarget,
        entity: &LocatedValue,
    ) -> Result<()> {
        // A bulk write has locked the members, and need not list them again for each removal. The
        // source must still exist.
        let is_member = match &target.source {
            Some(source) if self.session.bulk().is_some() => {
                self.session
                    .load_for_relating(&source.owner.location)
                    .await?;
                self.linker().are_related(source, entity).await?
            }
            _ => self.is_member(target, entity).await?,
        };
        if is_member {
            return Ok(());
        }
        Err(Code::NotFound.error("The entity that is to be removed is not among the related ones"))
    }

    /// Each value that a path addresses, with its location.
    pub(in crate::engine) async fn located_members(
        self,
        resolved: &ResolvedPath,
    ) -> Result<Vec<LocatedValue>> {
        let selection = resolved.selection();
        if let (Some(location), Contents::Many(_)) = (&resolved.location, &resolved.contents) {
            return self.members_of_property(location, &selection).await;
        }
        let members = self.reader().members(&selection).await?;
        let located = members
            .into_iter()
            .map(|member| self.locate(resolved.set?, member));
        located.collect::<Option<_>>().ok_or_else(not_stored)
    }

    /// The members of a stored collection that pass a selection's steps. They have no keys, so each
    /// is tested alone, to keep its position.
    async fn members_of_property(
        self,
        collection: &Location,
        selection: &Selection,
    ) -> Result<Vec<LocatedValue>> {
        let members = self.session.load(collection).await?.value.into_members();
        let mut located = Vec::new();
        for (position, value) in members.into_iter().enumerate() {
            let passing = self
                .reader()
                .members(&selection.over(vec![value.clone()]))
                .await?;
            if !passing.is_empty() {
                located.push(LocatedValue {
                    location: collection.join([LocationStep::Index(position)]),
                    value,
                });
            }
        }
        Ok(located)
    }

    fn locate(self, set: SetId, entity: Value<'static>) -> Option<LocatedValue> {
        Some(LocatedValue {
            location: Location::of(self.model, set, entity.instance()?),
            value: entity,
        })
    }
}
