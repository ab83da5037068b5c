//! Carries out a request that changes data, by what its URL addresses (Protocol 11.4).

use super::assemble::{Assembler, WriteMode, dynamic_type};
use super::entity::WriteTarget;
use super::integrity::check_media_type;
use super::locate::not_found;
use super::place::{LocatedValue, gone};
use super::query::Selection;
use super::{
    BodyMember, BodyObject, BodyValue, Contents, Location, LocationStep, MemberKind, Preconditions,
    ResolvedPath, Session,
};
use crate::error::{Code, ODataError, Result};
use crate::model::{StructId, TypeRef, ValueKind};
use crate::plan::{PathStep, PathSuffix, Permission, Resource};
use crate::value::{Value, ValueError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WriteMethod {
    Post,
    Patch,
    Put,
    Delete,
}

pub(crate) struct WriteRequest<'a> {
    pub(crate) method: WriteMethod,
    /// The entity, the value, the stream or the parameters; null if there is no body.
    pub(crate) body: &'a dyn BodyValue,
    /// The type that a dynamic property's value says it has.
    pub(crate) type_name: Option<&'a str>,
    /// What a client proposes to call a new media entity.
    pub(crate) slug: Option<Value<'static>>,
    pub(crate) preconditions: &'a Preconditions,
    pub(crate) index: Option<i64>,
    pub(crate) id: Option<&'a str>,
}

#[derive(Default)]
pub(crate) struct WriteOutcome {
    /// What there is to show.
    pub(crate) found: Option<ResolvedPath>,
    pub(crate) created: bool,
    /// Whether the caller has inserted what it may not read.
    pub(crate) unseen: bool,
}

impl WriteOutcome {
    fn entity(spot: LocatedValue, created: bool) -> Self {
        Self {
            found: Some(ResolvedPath::at(spot)),
            created,
            unseen: false,
        }
    }
}

pub(super) fn malformed(error: ValueError) -> ODataError {
    Code::InvalidBody.error(format!("The body is wrong: {error}"))
}

fn not_stored() -> ODataError {
    Code::BadRequest
        .error("This value is not stored in a set under this path, so it cannot be changed here")
}

impl WriteRequest<'_> {
    fn manner(&self) -> WriteMode {
        if self.method == WriteMethod::Put {
            WriteMode::Replace
        } else {
            WriteMode::Merge
        }
    }

    fn object(&self) -> Result<BodyObject<'_>> {
        self.body.object().map_err(malformed)
    }
}

impl Session {
    pub(crate) async fn write(
        &self,
        resource: &Resource,
        change: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let outcome = self.change(resource, change).await;
        if !self.is_guarded() {
            return outcome;
        }
        let mut written = Box::pin(self.audit(outcome)).await?;
        if let Some(place) = written
            .found
            .as_ref()
            .and_then(|found| found.location.as_ref())
            .filter(|_| written.created)
        {
            let row = self.row(place.set, &place.key).await?.ok_or_else(gone)?;
            written.unseen = !self.reaches(place.set, Permission::Read, &row).await?;
        }
        Ok(written)
    }

    async fn change(&self, resource: &Resource, change: &WriteRequest<'_>) -> Result<WriteOutcome> {
        let entity = resource
            .ty
            .structured()
            .and_then(|shape| shape.ty)
            .filter(|ty| self.model()[*ty].is_entity());
        // The entities on the way to a set that is inserted into, or to a reference, are only referred to.
        let inserts_into_set = change.method == WriteMethod::Post
            && matches!(resource.suffix, PathSuffix::Itself)
            && resource
                .ty
                .structured()
                .is_some_and(|shape| shape.own_set(self.model()).is_some());
        let only_refers = inserts_into_set
            || (matches!(resource.suffix, PathSuffix::References)
                && change.method != WriteMethod::Delete);
        let found = if only_refers {
            self.referring().locate(resource).await?
        } else {
            self.locate(resource).await?
        };
        let absent = found.missing
            || (entity.is_some() && !resource.ty.is_list() && found.value().is_null());
        match (&resource.suffix, entity, change.method) {
            (PathSuffix::Itself, Some(ty), WriteMethod::Patch | WriteMethod::Put)
                if absent && self.origin.upserts =>
            {
                Box::pin(self.upsert_at(resource, found, ty, change)).await
            }
            (PathSuffix::References, Some(ty), _) if !found.missing => {
                Box::pin(self.write_references(resource, found, ty, change)).await
            }
            _ if absent => Err(not_found(resource)),
            (PathSuffix::Action(id, result), ..) => {
                Box::pin(self.act(*id, result, found, change)).await
            }
            (PathSuffix::EachAction(id, result), ..) => {
                Box::pin(self.act_on_each(*id, result, found, change)).await
            }
            (PathSuffix::Each, ..) => Box::pin(self.write_each(resource, found, change)).await,
            (PathSuffix::Media(field), Some(ty), WriteMethod::Put) => {
                Box::pin(self.write_media(found, ty, *field, change)).await
            }
            (PathSuffix::Media(field), Some(_), _) => {
                self.check_stream(
                    &found,
                    &found.value().part(|entity| entity.get(*field)),
                    change,
                )?;
                Box::pin(self.write_entity(&found, change)).await
            }
            (_, Some(ty), _) if resource.ty.is_list() => {
                Box::pin(self.write_collection(found, ty, change)).await
            }
            (_, Some(_), _) => {
                self.check_entity(&found, change.preconditions)?;
                Box::pin(self.write_entity(&found, change)).await
            }
            _ => {
                self.check_property(&found, change).await?;
                Box::pin(self.write_property(resource, found, change, resource.ty.is_list())).await
            }
        }
    }

    fn target(&self, found: &ResolvedPath, ty: StructId) -> Result<WriteTarget> {
        Ok(WriteTarget {
            set: found.set.ok_or_else(not_stored)?,
            ty,
            origin: found.origin.clone(),
        })
    }

    async fn write_entity(
        &self,
        found: &ResolvedPath,
        change: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let spot = found.spot().ok_or_else(not_stored)?;
        if change.method == WriteMethod::Delete {
            match spot.location.path.is_empty() {
                true => self.permit(spot.location.set, "deletes", |switches| switches.no_delete)?,
                false => self.permit_update(spot.location.set)?,
            }
            return self
                .delete(&spot.location)
                .await
                .map(|()| WriteOutcome::default());
        }
        let object = change.object()?;
        self.check_body_etag(self.etag(found), &object)?;
        Ok(WriteOutcome::entity(
            self.update(&spot, &object, change.manner()).await?,
            false,
        ))
    }

    /// Protocol 11.4.4.
    async fn upsert_at(
        &self,
        resource: &Resource,
        found: ResolvedPath,
        ty: StructId,
        change: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        change.preconditions.check_match(None)?;
        let target = self.target(&found, ty)?;
        let by_key =
            !found.key.is_empty() && found.value().is_null() && !self.is_generated(ty, &found.key);
        let contained = found.key.is_empty() && !found.missing && target.container().is_some();
        let filtered = resource
            .steps
            .iter()
            .any(|step| matches!(step, PathStep::Filter(_) | PathStep::Call(_)));
        if !(by_key || contained) || filtered || self.model()[ty].media().is_some() {
            return Err(not_found(resource));
        }
        Ok(WriteOutcome::entity(
            self.create(&target, &change.object()?, found.key, WriteMode::Create)
                .await?,
            true,
        ))
    }

    async fn write_collection(
        &self,
        found: ResolvedPath,
        ty: StructId,
        change: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        change.preconditions.check_match(Some(&[]))?;
        let (model, target) = (self.model(), self.target(&found, ty)?);
        if change.method != WriteMethod::Post {
            let given = if change.method == WriteMethod::Put {
                MemberKind::Value
            } else {
                MemberKind::Delta
            };
            match target.container() {
                Some((container, navigation)) => {
                    let member = BodyMember::new(&model[navigation].name, given, change.body);
                    let members = vec![BodyMember {
                        is_addressed: true,
                        ..member
                    }];
                    self.update(
                        container,
                        &BodyObject {
                            members,
                            ..BodyObject::default()
                        },
                        WriteMode::Merge,
                    )
                    .await?;
                }
                None => {
                    let entries = BodyMember::new("", given, change.body)
                        .entries(true)
                        .map_err(malformed)?;
                    self.write_all(
                        &target,
                        &entries,
                        given == MemberKind::Value,
                        change.manner(),
                    )
                    .await?;
                }
            }
            return Ok(WriteOutcome::default());
        }
        let Some(media) = model[ty].media() else {
            return Ok(WriteOutcome::entity(
                self.create(&target, &change.object()?, Vec::new(), WriteMode::Create)
                    .await?,
                true,
            ));
        };
        self.check_upload(ty, media.field, change)?;
        let slug = model[ty]
            .visible()
            .find(|property| property.descriptor.slug)
            .zip(change.slug.as_ref());
        let members =
            slug.map(|(property, slug)| BodyMember::new(property.name(), MemberKind::Value, slug));
        let object = BodyObject {
            members: members
                .into_iter()
                .chain([BodyMember::new("$value", MemberKind::Value, change.body)])
                .collect(),
            ..BodyObject::default()
        };
        Ok(WriteOutcome::entity(
            self.create(&target, &object, Vec::new(), WriteMode::Upload)
                .await?,
            true,
        ))
    }

    /// The stream that a request uploads, if the field accepts its media type.
    fn check_upload(
        &self,
        ty: StructId,
        field: usize,
        change: &WriteRequest<'_>,
    ) -> Result<Value<'static>> {
        let property = self.model()[ty].properties.get(field).ok_or_else(gone)?;
        let stream = change
            .body
            .scalar(self.model(), &property.ty)
            .map_err(malformed)?;
        let refused =
            |error| Code::UnsupportedMediaType.error(format!("The stream is refused: {error}"));
        check_media_type(self.model(), ty, property, &stream)
            .map_err(refused)
            .map(|()| stream)
    }

    /// A stream is guarded by its own ETag or by its entity's.
    fn check_stream(
        &self,
        found: &ResolvedPath,
        stream: &Value<'_>,
        change: &WriteRequest<'_>,
    ) -> Result<()> {
        let own = if let Value::Stream(stream) = stream {
            stream.etag()
        } else {
            None
        };
        let entity = self.etag(found);
        let required = entity.is_some();
        change
            .preconditions
            .check_write(&own.into_iter().chain(entity).collect::<Vec<_>>(), required)
    }

    async fn write_media(
        &self,
        found: ResolvedPath,
        ty: StructId,
        field: usize,
        change: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let spot = found.spot().ok_or_else(not_stored)?;
        self.check_stream(&found, &spot.value.part(|entity| entity.get(field)), change)?;
        self.permit_update(spot.location.set)?;
        let ty = spot
            .value
            .instance()
            .and_then(|entity| self.model().type_of(entity))
            .unwrap_or(ty);
        self.assign(
            &spot.location,
            vec![(field, self.check_upload(ty, field, change)?)],
        )
        .await?;
        Ok(WriteOutcome::entity(
            self.load(&spot.location).await?,
            false,
        ))
    }

    async fn write_references(
        &self,
        resource: &Resource,
        found: ResolvedPath,
        ty: StructId,
        change: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let mut target = self.target(&found, ty)?;
        // The source is locked, so that its ETag holds and writers of the same link take turns. To give it one more
        // dependent without a condition needs no more than that dependent's foreign key does.
        let is_conditional =
            change.preconditions.if_match.is_some() || change.preconditions.if_none_match.is_some();
        let adds_dependent = |link: &crate::plan::BoundNavigation| {
            change.method == WriteMethod::Post
                && matches!(link.route, crate::model::Route::Matching { .. })
        };
        if let Some((source, _)) = target
            .origin
            .as_mut()
            .filter(|(_, link)| is_conditional || !adds_dependent(link))
        {
            *source = self.load(&source.location).await?;
        }
        let (source, link) = target.origin.as_ref().ok_or_else(not_stored)?;
        let etag = source.value.instance().and_then(|entity| {
            self.model()
                .etag(self.mask(), Some(source.location.set), entity)
        });
        // The source's ETag is required only where the relationship is stored in the source.
        let forward = matches!(
            self.model()[link.navigation].via,
            crate::model::Via::Forward(_)
        );
        change
            .preconditions
            .check_write(etag.as_slice(), etag.is_some() && forward)?;
        self.permit_relating(source, link)?;
        let ids = match (change.method, change.id) {
            (WriteMethod::Delete, id) => Vec::from_iter(id),
            _ => {
                let several = change.method == WriteMethod::Put && resource.ty.is_list();
                let references = if several {
                    change.body.members().map_err(malformed)?
                } else {
                    vec![change.body]
                };
                let id = |reference| {
                    BodyValue::object(reference)
                        .ok()
                        .and_then(|reference| reference.id)
                };
                references.into_iter().map(id).collect::<Option<_>>().ok_or_else(|| {
                    Code::InvalidBody
                        .error("A reference needs the URL of an entity: an @odata.id, or before version 4 a uri")
                })?
            }
        };
        let mut named = Vec::new();
        for id in ids {
            named.push(
                self.referring()
                    .referenced(id, Some(target.set), ty)
                    .await?,
            );
        }
        let is_named = |spot: &LocatedValue| {
            named
                .iter()
                .any(|named| named.location.key == spot.location.key)
        };
        let leaving = match change.method {
            WriteMethod::Delete if change.id.is_some() => {
                let spot = named.pop().ok_or_else(gone)?;
                self.check_related(&target, &spot)
                    .await
                    .map(|()| vec![spot])?
            }
            WriteMethod::Delete => self.spots(&found).await?,
            WriteMethod::Put if link.collection || !forward => self
                .current(&target)
                .await?
                .into_iter()
                .filter(|spot| !is_named(spot))
                .collect(),
            _ => Vec::new(),
        };
        for spot in leaving {
            self.unlink(source, link, &spot).await?;
        }
        for spot in named {
            self.link(source, link, &spot).await?;
        }
        Ok(WriteOutcome::default())
    }

    /// Each value that is found, with its place.
    pub(super) async fn spots(&self, found: &ResolvedPath) -> Result<Vec<LocatedValue>> {
        let selection = found.selection();
        let (Some(place), Contents::Many(_)) = (&found.location, &found.contents) else {
            let spot = |value: Value<'static>| {
                let place = found
                    .set
                    .zip(value.instance())
                    .map(|(set, entity)| Location::of(self.model(), set, entity));
                Ok(LocatedValue {
                    location: place.ok_or_else(not_stored)?,
                    value,
                })
            };
            return self
                .members(&selection)
                .await?
                .into_iter()
                .map(spot)
                .collect();
        };
        let mut spots = Vec::new();
        for (position, value) in self
            .load(place)
            .await?
            .value
            .into_members()
            .into_iter()
            .enumerate()
        {
            if !self
                .members(&Selection {
                    steps: selection.steps.clone(),
                    ..Selection::values(vec![value.clone()])
                })
                .await?
                .is_empty()
            {
                spots.push(LocatedValue {
                    location: place.and([LocationStep::Index(position)]),
                    value,
                });
            }
        }
        Ok(spots)
    }

    /// Protocol 11.4.13 and 11.4.14.
    async fn write_each(
        &self,
        resource: &Resource,
        found: ResolvedPath,
        change: &WriteRequest<'_>,
    ) -> Result<WriteOutcome> {
        let mut spots = self.spots(&found).await?;
        if found.location.is_some() {
            self.check_property(&found, change).await?;
            // Positions change as members go, so the last goes first.
            while let Some(spot) = spots.pop() {
                let member = ResolvedPath {
                    contents: Contents::One(spot.value),
                    location: Some(spot.location),
                    ..found.clone()
                };
                self.write_property(resource, member, change, false).await?;
            }
            return Ok(WriteOutcome::default());
        }
        spots.iter().try_for_each(|spot| {
            self.check_entity(&ResolvedPath::at(spot.clone()), change.preconditions)
        })?;
        let mut written = Vec::new();
        for spot in spots {
            // An earlier member may have taken this one with it.
            if self
                .row(spot.location.set, &spot.location.key)
                .await?
                .is_some()
            {
                written.extend(
                    self.write_entity(&ResolvedPath::at(spot), change)
                        .await?
                        .found
                        .map(|found| found.value().clone()),
                );
            }
        }
        let found = (change.method != WriteMethod::Delete).then(|| ResolvedPath {
            contents: Contents::Many(Selection::values(written)),
            ..found
        });
        Ok(WriteOutcome {
            found,
            ..WriteOutcome::default()
        })
    }

    async fn check_property(&self, found: &ResolvedPath, change: &WriteRequest<'_>) -> Result<()> {
        let place = found.location.as_ref().ok_or_else(gone)?;
        self.permit_update(place.set)?;
        // The members of a dynamic collection have no identity, so one with a protected field is read-only as a whole.
        let dynamic_at = place
            .path
            .iter()
            .position(|part| matches!(part, LocationStep::Named(_)));
        if let Some((at, LocationStep::Named(name))) =
            dynamic_at.and_then(|at| Some((at, place.path.get(at)?)))
        {
            let path = place.path.iter().take(at + 1).cloned().collect();
            let value = self
                .load(&Location {
                    path,
                    ..place.clone()
                })
                .await?
                .value;
            if matches!(value, Value::Collection(_)) && self.is_protected(&value) {
                return Err(super::guard::fixed(name));
            }
        }
        for part in &place.path {
            let LocationStep::Field(ty, field) = part else {
                continue;
            };
            if let Some(property) = self.model()[*ty]
                .properties
                .get(*field)
                .filter(|property| self.is_fixed(property))
            {
                return Err(super::guard::fixed(property.name()));
            }
            let fixed = self.model()[*ty]
                .properties
                .get(*field)
                .map(|property| property.descriptor)
                .filter(|field| field.key || field.computed || field.immutable);
            if let Some(field) = fixed {
                return Err(Code::Restricted
                    .error(format!("{} cannot be changed", field.name))
                    .with_target(field.name));
            }
        }
        self.check_stream(found, found.value(), change)
    }

    /// Protocol 11.4.8 to 11.4.11. `whole` says that the value is a collection, as opposed to a member of one.
    async fn write_property(
        &self,
        resource: &Resource,
        found: ResolvedPath,
        change: &WriteRequest<'_>,
        whole: bool,
    ) -> Result<WriteOutcome> {
        let (model, place) = (self.model(), found.location.clone().ok_or_else(gone)?);
        let property = resource.property(model);
        let mut ty = property
            .map_or_else(
                || dynamic_type(model, change.type_name),
                |property| Ok(property.ty.clone()),
            )
            .map_err(malformed)?;
        if let ValueKind::Struct(cast) = resource.ty.kind() {
            ty.kind = ValueKind::Struct(cast);
        }
        let ty = TypeRef {
            collection: (whole && change.method != WriteMethod::Post)
                || (property.is_none() && ty.collection),
            ..ty
        };
        let old = self.load(&place).await?.value;
        let mut assembler = Assembler::new(self, Some(place.set), change.manner());
        let new = match (change.method, place.path.last()) {
            (WriteMethod::Delete, Some(LocationStep::Index(_))) => Some(None),
            (WriteMethod::Delete, _) if whole => Some(Some(Value::Collection(Vec::new()))),
            (WriteMethod::Put, Some(LocationStep::Field(owner, field))) if ty.is_stream() => {
                Some(Some(self.check_upload(*owner, *field, change)?))
            }
            (WriteMethod::Post, _) => assembler
                .value(&ty, change.body, Value::Null)
                .await?
                .map(|member| inserted(old, member, change.index))
                .transpose()?
                .map(Some),
            _ => assembler.value(&ty, change.body, old).await?.map(Some),
        };
        assembler
            .faults
            .within(0, property.map_or("", |property| property.name()));
        let (new, _) = assembler.finish(new)?;
        self.replace(&place, new).await?;
        if change.method == WriteMethod::Delete {
            return Ok(WriteOutcome::default());
        }
        let entity = match &found.entity {
            Some(entity) => Some(self.load(&entity.location).await?),
            None => None,
        };
        Ok(WriteOutcome {
            found: Some(ResolvedPath {
                contents: Contents::of(self.load(&place).await?.value),
                entity,
                ..found
            }),
            ..WriteOutcome::default()
        })
    }
}

/// A collection with one more member: at the end, or at the position that `$index` gives, where -1 is the end.
fn inserted(
    collection: Value<'static>,
    member: Value<'static>,
    index: Option<i64>,
) -> Result<Value<'static>> {
    let mut members = collection.into_members();
    let position = super::steps::position_of(index.unwrap_or(-1), members.len() + 1);
    let position = position.ok_or_else(|| {
        Code::InvalidQueryOption.error(format!(
            "$index is outside the collection, which has {} members",
            members.len()
        ))
    })?;
    members.insert(position, member);
    Ok(Value::Collection(members))
}
