//! Creates and updates one entity from a body, with all that is nested in it.

use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::assemble::{Assembler, Deferred, ExpectedType, Presets, WriteMode};
use super::integrity::Faults;
use super::place::{LocatedValue, containing_field, gone};
use super::{BodyMember, BodyObject, Location, LocationStep, MemberKind, ResolvedPath, Session};
use crate::error::{Code, ODataError, Result};
use crate::model::{Lookup, NavigationId, Property, Route, SetId, StructId, ValueKind};
use crate::plan::{BoundNavigation, PathSuffix, Permission};
use crate::registry::Switches;
use crate::support::wording::excerpt;
use crate::value::{Instance, Key, Primitive, Value};

/// Where entities are written to.
pub(super) struct WriteTarget {
    pub(super) set: SetId,
    pub(super) ty: StructId,
    /// What they are to be related to, or contained in.
    pub(super) origin: Option<(LocatedValue, Arc<BoundNavigation>)>,
}

impl WriteTarget {
    pub(super) fn container(&self) -> Option<(&LocatedValue, NavigationId)> {
        self.origin
            .as_ref()
            .filter(|(_, link)| link.route.set().is_none())
            .map(|(spot, link)| (spot, link.navigation))
    }
}

fn not_the_key_of(id: &str) -> ODataError {
    Code::InvalidBody.error(format!(
        "The key of the entity is not that of its id, {}",
        excerpt(id)
    ))
}

impl Session {
    /// Refuses a client's write that a set has switched off. Any write inside an entity is an update of it.
    pub(super) fn permit(&self, set: SetId, what: &str, off: fn(&Switches) -> bool) -> Result<()> {
        let set = &self.model()[set];
        if off(&set.switches) {
            Err(Code::Restricted.error(format!("{} does not allow {what}", set.name)))
        } else {
            Ok(())
        }
    }

    pub(super) fn permit_update(&self, set: SetId) -> Result<()> {
        self.permit(set, "updates", |switches| switches.no_update)
    }

    pub(super) async fn fresh_key(
        &self,
        set: SetId,
        property: &Property,
        siblings: Option<&[Value<'static>]>,
    ) -> Result<Value<'static>> {
        if property.ty.kind == ValueKind::Primitive(Primitive::Guid) {
            return Ok(Value::Guid(uuid::Uuid::new_v4()));
        }
        let number = match siblings {
            Some(siblings) => {
                let numbers = siblings
                    .iter()
                    .filter_map(|sibling| sibling.instance()?.get(property.field).to_whole());
                numbers.max().unwrap_or(0).max(0).saturating_add(1)
            }
            None => self.store().next_number(set, property.field).await?,
        };
        let used_up = |_| {
            Code::Conflict.error(format!(
                "{} has used up the values of its key",
                property.name()
            ))
        };
        self.model()
            .parse(property.ty.kind, &number.to_string())
            .map_err(used_up)
    }

    /// The key that an entity in a body has, with the parts that its place gives it.
    pub(super) fn key_in(
        &self,
        object: &BodyObject<'_>,
        ty: StructId,
        presets: &Presets,
    ) -> Option<Key> {
        let ty = &self.model()[ty];
        let part = |property: &Property| match presets
            .iter()
            .find(|(field, _)| *field == property.field)
        {
            Some((_, value)) => Some(value.clone()),
            None => object.scalar_of(self.model(), property),
        };
        ty.fields(&ty.key)
            .map(part)
            .collect::<Option<_>>()
            .map(Key::new)
    }

    /// What an id addresses, which may be missing. It must be an entity of this type, and of this set if one is given.
    async fn resolve(&self, id: &str, set: Option<SetId>, ty: StructId) -> Result<ResolvedPath> {
        let unknown = |why: &str| Code::UnknownReference.error(format!("{} {why}", excerpt(id)));
        let failed = |error: ODataError| {
            // A store's own failure, such as a collision with another request, says nothing about the id.
            if error.status() >= 500 || self.has_failed() {
                return error;
            }
            unknown(&format!("is not an entity: {}", error.message()))
        };
        let resource = (self.origin.resolve)(id).map_err(failed)?;
        let addressed = resource
            .ty
            .structured()
            .and_then(|shape| shape.ty)
            .filter(|_| !resource.ty.is_list() && matches!(resource.suffix, PathSuffix::Itself));
        let found = Box::pin(self.locate(&resource)).await.map_err(failed)?;
        let model = self.model();
        if !addressed.is_some_and(|addressed| model.are_kin(addressed, ty))
            || found
                .value()
                .instance()
                .is_some_and(|entity| !model.is_instance(entity, ty))
        {
            return Err(unknown(&format!("is not a {}", model[ty].name.simple)));
        }
        match set {
            Some(set) if found.set != Some(set) => {
                Err(unknown(&format!("is not in {}", model[set].name)))
            }
            _ => Ok(found),
        }
    }

    /// The entity that an id addresses.
    pub(super) async fn referenced(
        &self,
        id: &str,
        set: Option<SetId>,
        ty: StructId,
    ) -> Result<LocatedValue> {
        self.resolve(id, set, ty)
            .await?
            .spot()
            .ok_or_else(|| Code::UnknownReference.error(format!("{} does not exist", excerpt(id))))
    }

    /// The foreign key that the target gives its entities.
    pub(super) fn presets(&self, target: &WriteTarget) -> Presets {
        match target
            .origin
            .as_ref()
            .map(|(source, link)| (source.value.instance(), &link.route))
        {
            Some((
                Some(source),
                Route::Matching {
                    fields,
                    set,
                    lookup: Lookup::Index(index),
                },
            )) => {
                let foreign_key = self.model()[*set]
                    .indexes
                    .get(*index)
                    .into_iter()
                    .flat_map(|index| &index.fields);
                foreign_key
                    .zip(fields)
                    .map(|(foreign, own)| (*foreign, source.get(*own).into_owned()))
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    /// The stored entity that one in a body stands for, or else the key that its id gives a new one.
    pub(super) async fn identify(
        &self,
        target: &WriteTarget,
        object: &BodyObject<'_>,
        manner: WriteMode,
    ) -> Result<Result<LocatedValue, Presets>> {
        let key = self.key_in(object, target.ty, &self.presets(target));
        let Some(id) = object.id else {
            let row = match key
                .as_ref()
                .filter(|_| matches!(manner, WriteMode::Merge | WriteMode::Replace))
            {
                Some(key) => self
                    .row(target.set, key)
                    .await?
                    .filter(|row| self.model().is_instance(&**row, target.ty)),
                None => None,
            };
            let row = match row {
                Some(row) if self.reaches(target.set, Permission::Read, &row).await? => Some(row),
                _ => None,
            };
            return Ok(key
                .zip(row)
                .map(|(key, row)| LocatedValue {
                    location: Location::root(target.set, key),
                    value: Value::row(row),
                })
                .ok_or_else(Vec::new));
        };
        let found = self.resolve(id, Some(target.set), target.ty).await?;
        match found.spot() {
            Some(spot) if !spot.location.path.is_empty() => {
                Err(Code::UnknownReference.error(format!("{} is a contained entity", excerpt(id))))
            }
            Some(spot) if key.is_some_and(|key| key != spot.location.key) => {
                Err(not_the_key_of(id))
            }
            Some(spot) => {
                let key = self.model()[target.ty]
                    .key
                    .iter()
                    .copied()
                    .zip(spot.location.key.parts())
                    .collect();
                self.check_key_of_id(object, target.ty, &key)
                    .map(|()| Ok(spot))
            }
            // Atom demands an id, so some clients make one up for an entity that is new.
            None if self.mask().has_legacy_types
                && object
                    .members
                    .iter()
                    .any(|member| member.kind == MemberKind::Value) =>
            {
                Ok(Err(Vec::new()))
            }
            None if object
                .members
                .iter()
                .all(|member| member.kind != MemberKind::Value)
                || self.is_generated(target.ty, &found.key) =>
            {
                Err(Code::UnknownReference.error(format!("{} does not exist", excerpt(id))))
            }
            None => self
                .check_key_of_id(object, target.ty, &found.key)
                .map(|()| Err(found.key)),
        }
    }

    /// Refuses an object whose properties contradict any part of the key that its id gives.
    pub(super) fn check_key_of_id(
        &self,
        object: &BodyObject<'_>,
        ty: StructId,
        key: &Presets,
    ) -> Result<()> {
        let contradicts = |(field, value): &(usize, Value<'static>)| {
            let property = self.model()[ty].properties.get(*field);
            let stated = property.and_then(|property| object.scalar_of(self.model(), property));
            stated.is_some_and(|stated| !stated.equals(value))
        };
        if key.iter().any(contradicts) {
            Err(not_the_key_of(object.id.unwrap_or_default()))
        } else {
            Ok(())
        }
    }

    pub(super) fn is_generated(&self, ty: StructId, key: &Presets) -> bool {
        key.iter().any(|(field, _)| {
            self.model()[ty]
                .properties
                .get(*field)
                .is_some_and(|property| property.descriptor.computed)
        })
    }

    /// Whether a member does more than identify its entity, or give it a content id.
    fn is_change(&self, ty: StructId, member: &BodyMember<'_>) -> bool {
        let (model, ty) = (self.model(), &self.model()[ty]);
        match member.kind {
            MemberKind::Annotation(term) => !model.is_term(term, "Core.ContentID"),
            _ => ty
                .fields(&ty.key)
                .all(|property| property.name() != member.name),
        }
    }

    /// Updates the entity that a nested one stands for, or creates it, and relates it to the target's origin.
    pub(super) fn upsert<'a>(
        &'a self,
        target: &'a WriteTarget,
        object: &'a BodyObject<'a>,
        manner: WriteMode,
    ) -> BoxFuture<'a, Result<LocatedValue>> {
        Box::pin(async move {
            let changes = object
                .members
                .iter()
                .any(|member| self.is_change(target.ty, member));
            let finder = if changes {
                self.clone()
            } else {
                self.referring()
            };
            let spot = match Box::pin(finder.identify(target, object, manner)).await? {
                Ok(spot) => spot,
                Err(key) => return self.create(target, object, key, WriteMode::Create).await,
            };
            Box::pin(self.take_over(target, spot, object, manner)).await
        })
    }

    async fn take_over(
        &self,
        target: &WriteTarget,
        spot: LocatedValue,
        object: &BodyObject<'_>,
        manner: WriteMode,
    ) -> Result<LocatedValue> {
        self.note_content_id(&spot.location, object.content_id(self.model()));
        let changes = object
            .members
            .iter()
            .any(|member| self.is_change(target.ty, member));
        if let Some(entity) = spot.value.instance().filter(|_| changes) {
            self.check_nested_etag(Some(target.set), entity, object)?;
            self.update(
                &spot,
                object,
                if manner == WriteMode::Replace {
                    manner
                } else {
                    WriteMode::Merge
                },
            )
            .await?;
        }
        if let Some((source, link)) = &target.origin {
            self.permit_relating(source, link)?;
            self.link(source, link, &spot).await?;
        }
        if changes {
            self.load(&spot.location).await
        } else {
            Ok(spot)
        }
    }

    pub(super) fn create<'a>(
        &'a self,
        target: &'a WriteTarget,
        object: &'a BodyObject<'a>,
        key: Presets,
        manner: WriteMode,
    ) -> BoxFuture<'a, Result<LocatedValue>> {
        Box::pin(async move {
            target
                .origin
                .iter()
                .try_for_each(|(_, link)| self.check_relating(link.navigation))?;
            let mut presets = self.presets(target);
            let is_dependent = !presets.is_empty();
            if key.iter().any(|(field, value)| {
                presets
                    .iter()
                    .any(|(known, preset)| known == field && !preset.equals(value))
            }) {
                return Err(
                    Code::InvalidKey.error("The key contradicts the navigation property before it")
                );
            }
            presets.extend(key);
            let mut assembler = Assembler::new(self, Some(target.set), manner);
            let (place, deferred) = match target.container() {
                Some((container, navigation)) => {
                    Box::pin(self.create_inside(
                        container, navigation, target.ty, assembler, object, presets,
                    ))
                    .await?
                }
                None => {
                    self.permit(target.set, "inserts", |switches| switches.no_insert)?;
                    if !self.origin.grants.allows(target.set, Permission::Insert) {
                        return Err(Permission::Insert.refusal(self.model(), target.set));
                    }
                    let mould = ExpectedType {
                        declared: target.ty,
                        holds: &self.model()[target.set].concrete_types,
                        siblings: None,
                    };
                    let entity = assembler.structure(mould, object, None, presets).await?;
                    let (entity, deferred) = assembler.finish(entity)?;
                    let row = Box::pin(self.save(target.set, None, entity)).await?;
                    (Location::of(self.model(), target.set, &*row), deferred)
                }
            };
            Box::pin(self.relate_new(target, is_dependent, place, object, deferred)).await
        })
    }

    async fn relate_new(
        &self,
        target: &WriteTarget,
        is_dependent: bool,
        place: Location,
        object: &BodyObject<'_>,
        deferred: Vec<Deferred<'_>>,
    ) -> Result<LocatedValue> {
        if let Some((source, link)) = target
            .origin
            .as_ref()
            .filter(|_| !is_dependent && target.container().is_none())
        {
            self.permit_relating(source, link)?;
            Box::pin(self.link(source, link, &self.load(&place).await?)).await?;
        }
        self.note_content_id(&place, object.content_id(self.model()));
        self.write_deferred(&place, deferred, WriteMode::Create)
            .await?;
        self.load(&place).await
    }

    async fn create_inside<'c>(
        &self,
        container: &LocatedValue,
        navigation: NavigationId,
        declared: StructId,
        mut assembler: Assembler<'c>,
        object: &BodyObject<'c>,
        presets: Presets,
    ) -> Result<(Location, Vec<Deferred<'c>>)> {
        let model = self.model();
        self.permit_update(container.location.set)?;
        let owner = model[navigation].owner;
        let property = containing_field(model, navigation)
            .and_then(|field| model[owner].properties.get(field))
            .ok_or_else(gone)?;
        let field = container
            .location
            .and([LocationStep::Field(owner, property.field)]);
        let mut members = self.load(&field).await?.value.into_members();
        let mould = ExpectedType {
            declared,
            holds: &property.ty.concrete_types,
            siblings: Some(&members),
        };
        let entity = assembler.structure(mould, object, None, presets).await?;
        let (entity, deferred) = assembler.finish(entity)?;
        let place = container.location.and([LocationStep::Contained(
            navigation,
            Key::of(&*entity, &model[declared].key),
        )]);
        members.push(Value::row(entity.into()));
        self.replace(
            &field,
            if property.ty.collection {
                Some(Value::Collection(members))
            } else {
                members.pop()
            },
        )
        .await?;
        Ok((place, deferred))
    }

    pub(super) fn update<'a>(
        &'a self,
        spot: &'a LocatedValue,
        object: &'a BodyObject<'a>,
        manner: WriteMode,
    ) -> BoxFuture<'a, Result<LocatedValue>> {
        Box::pin(async move {
            let place = &spot.location;
            if object
                .members
                .iter()
                .any(|member| !matches!(member.kind, MemberKind::Bind | MemberKind::Unbind))
                || manner == WriteMode::Replace
            {
                self.permit_update(place.set)?;
            }
            let before = self.load(place).await?.value;
            let old: &dyn Instance = before.instance().ok_or_else(gone)?;
            let declared = self.model().type_of(old).ok_or_else(gone)?;
            let mut assembler = Assembler {
                container: Some(place.clone()),
                ..Assembler::new(self, Some(place.set), manner)
            };
            let entity = assembler
                .structure(
                    ExpectedType {
                        declared,
                        holds: &[declared],
                        siblings: None,
                    },
                    object,
                    Some(old),
                    Vec::new(),
                )
                .await?;
            let (entity, deferred) = assembler.finish(entity)?;
            let entity = Value::row(entity.into());
            let unchanged = self
                .model()
                .content_digest([Value::row(old.duplicate().into())]);
            if self.model().content_digest([self
                .load(place)
                .await?
                .value
                .instance()
                .map_or(Value::Null, |now| Value::row(now.duplicate().into()))])
                != unchanged
            {
                return Err(Code::Conflict.error(
                    "The body changes the same entity twice, once as its own related entity",
                ));
            }
            if deferred.is_empty() || self.model().content_digest([entity.borrowed()]) != unchanged
            {
                self.permit_update(place.set)?;
                Box::pin(self.replace(place, Some(entity))).await?;
            }
            self.note_content_id(place, object.content_id(self.model()));
            self.write_deferred(place, deferred, manner).await?;
            self.load(place).await
        })
    }

    pub(super) async fn write_deferred(
        &self,
        base: &Location,
        deferred: Vec<Deferred<'_>>,
        manner: WriteMode,
    ) -> Result<()> {
        let mut faults = Faults::default();
        for Deferred {
            path,
            navigation,
            given,
            entries,
        } in deferred
        {
            let place = base.and(path.into_iter().rev());
            if let MemberKind::Annotation(content_id) = given {
                self.note_content_id(&place, Some(content_id));
                continue;
            }
            let source = self.load(&place).await?;
            let target = self.target_of(source, navigation)?;
            let whole = given == MemberKind::Value
                || (given == MemberKind::Bind && !self.model()[navigation].collection);
            // The members of a delta are upserts, even under an entity that is new.
            let manner = if given == MemberKind::Delta {
                WriteMode::Merge
            } else {
                manner
            };
            let written = Box::pin(self.write_all(&target, &entries, whole, manner)).await;
            if !faults.note_nested(self, &self.model()[navigation].name, written) {
                break;
            }
        }
        faults.into_result()
    }

    pub(super) fn target_of(&self, source: LocatedValue, id: NavigationId) -> Result<WriteTarget> {
        let navigation = &self.model()[id];
        let route = self
            .model()
            .route(id, Some(source.location.set))
            .ok_or_else(|| {
                Code::BadRequest.error(format!(
                    "{} belongs to the entities of another set",
                    navigation.name
                ))
            })?;
        let set = route.set().unwrap_or(source.location.set);
        let rule = route.set().and_then(|set| self.gate(set).rule);
        let link = Arc::new(BoundNavigation {
            navigation: id,
            route,
            rule,
            collection: navigation.collection,
        });
        Ok(WriteTarget {
            set,
            ty: navigation.target,
            origin: Some((source, link)),
        })
    }
}
