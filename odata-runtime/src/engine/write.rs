//! Carries out a request that changes data, by what its URL addresses (Protocol 11.4).

use super::assemble::{Assembler, Manner, dynamic_type};
use super::entity::Target;
use super::integrity::check_media_type;
use super::locate::not_found;
use super::place::{Spot, gone};
use super::query::Selection;
use super::{Content, Found, Given, Held, Member, Object, Part, Place, Preconditions, Session};
use crate::error::{Code, ODataError, Result};
use crate::model::{Kind, StructId, TypeRef};
use crate::plan::{Deed, Ending, Resource, Step};
use crate::value::{Value, ValueError};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verb {
    Post,
    Patch,
    Put,
    Delete,
}

pub(crate) struct Change<'a> {
    pub(crate) verb: Verb,
    /// The entity, the value, the stream or the parameters; null if there is no body.
    pub(crate) content: &'a dyn Content,
    /// The type that a dynamic property's value says it has.
    pub(crate) type_name: Option<&'a str>,
    /// What a client proposes to call a new media entity.
    pub(crate) slug: Option<Value<'static>>,
    pub(crate) preconditions: &'a Preconditions,
    pub(crate) index: Option<i64>,
    pub(crate) id: Option<&'a str>,
}

#[derive(Default)]
pub(crate) struct Written {
    /// What there is to show.
    pub(crate) found: Option<Found>,
    pub(crate) created: bool,
    /// Whether the caller has inserted what it may not read.
    pub(crate) unseen: bool,
}

impl Written {
    fn entity(spot: Spot, created: bool) -> Self {
        Self {
            found: Some(Found::at(spot)),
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

impl Change<'_> {
    fn manner(&self) -> Manner {
        if self.verb == Verb::Put {
            Manner::Replace
        } else {
            Manner::Merge
        }
    }

    fn object(&self) -> Result<Object<'_>> {
        self.content.object().map_err(malformed)
    }
}

impl Session {
    pub(crate) async fn write(&self, resource: &Resource, change: &Change<'_>) -> Result<Written> {
        let outcome = self.change(resource, change).await;
        if !self.is_guarded() {
            return outcome;
        }
        let mut written = Box::pin(self.audit(outcome)).await?;
        if let Some(place) = written
            .found
            .as_ref()
            .and_then(|found| found.place.as_ref())
            .filter(|_| written.created)
        {
            let row = self.row(place.set, &place.key).await?.ok_or_else(gone)?;
            written.unseen = !self.reaches(place.set, Deed::Read, &row).await?;
        }
        Ok(written)
    }

    async fn change(&self, resource: &Resource, change: &Change<'_>) -> Result<Written> {
        let entity = resource
            .ty
            .shape()
            .and_then(|shape| shape.ty)
            .filter(|ty| self.model()[*ty].is_entity());
        // The entities on the way to a set that is inserted into, or to a reference, are only referred to.
        let inserts_into_set = change.verb == Verb::Post
            && matches!(resource.ending, Ending::Itself)
            && resource
                .ty
                .shape()
                .is_some_and(|shape| shape.own_set(self.model()).is_some());
        let only_refers = inserts_into_set
            || (matches!(resource.ending, Ending::References) && change.verb != Verb::Delete);
        let found = if only_refers {
            self.referring().locate(resource).await?
        } else {
            self.locate(resource).await?
        };
        let absent = found.missing
            || (entity.is_some() && !resource.ty.is_list() && found.value().is_null());
        match (&resource.ending, entity, change.verb) {
            (Ending::Itself, Some(ty), Verb::Patch | Verb::Put)
                if absent && self.origin.upserts =>
            {
                Box::pin(self.upsert_at(resource, found, ty, change)).await
            }
            (Ending::References, Some(ty), _) if !found.missing => {
                Box::pin(self.write_references(resource, found, ty, change)).await
            }
            _ if absent => Err(not_found(resource)),
            (Ending::Action(id, result), ..) => {
                Box::pin(self.act(*id, result, found, change)).await
            }
            (Ending::EachAction(id, result), ..) => {
                Box::pin(self.act_on_each(*id, result, found, change)).await
            }
            (Ending::Each, ..) => Box::pin(self.write_each(resource, found, change)).await,
            (Ending::Media(field), Some(ty), Verb::Put) => {
                Box::pin(self.write_media(found, ty, *field, change)).await
            }
            (Ending::Media(field), Some(_), _) => {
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

    fn target(&self, found: &Found, ty: StructId) -> Result<Target> {
        Ok(Target {
            set: found.set.ok_or_else(not_stored)?,
            ty,
            origin: found.origin.clone(),
        })
    }

    async fn write_entity(&self, found: &Found, change: &Change<'_>) -> Result<Written> {
        let spot = found.spot().ok_or_else(not_stored)?;
        if change.verb == Verb::Delete {
            match spot.place.path.is_empty() {
                true => self.permit(spot.place.set, "deletes", |switches| switches.no_delete)?,
                false => self.permit_update(spot.place.set)?,
            }
            return self.delete(&spot.place).await.map(|()| Written::default());
        }
        let object = change.object()?;
        self.check_body_etag(self.etag(found), &object)?;
        Ok(Written::entity(
            self.update(&spot, &object, change.manner()).await?,
            false,
        ))
    }

    /// Protocol 11.4.4.
    async fn upsert_at(
        &self,
        resource: &Resource,
        found: Found,
        ty: StructId,
        change: &Change<'_>,
    ) -> Result<Written> {
        change.preconditions.check_match(None)?;
        let target = self.target(&found, ty)?;
        let by_key =
            !found.key.is_empty() && found.value().is_null() && !self.is_generated(ty, &found.key);
        let contained = found.key.is_empty() && !found.missing && target.container().is_some();
        let filtered = resource
            .steps
            .iter()
            .any(|step| matches!(step, Step::Filter(_) | Step::Call(_)));
        if !(by_key || contained) || filtered || self.model()[ty].media().is_some() {
            return Err(not_found(resource));
        }
        Ok(Written::entity(
            self.create(&target, &change.object()?, found.key, Manner::Create)
                .await?,
            true,
        ))
    }

    async fn write_collection(
        &self,
        found: Found,
        ty: StructId,
        change: &Change<'_>,
    ) -> Result<Written> {
        change.preconditions.check_match(Some(&[]))?;
        let (model, target) = (self.model(), self.target(&found, ty)?);
        if change.verb != Verb::Post {
            let given = if change.verb == Verb::Put {
                Given::Value
            } else {
                Given::Delta
            };
            match target.container() {
                Some((container, navigation)) => {
                    let member = Member::new(&model[navigation].name, given, change.content);
                    let members = vec![Member {
                        is_addressed: true,
                        ..member
                    }];
                    self.update(
                        container,
                        &Object {
                            members,
                            ..Object::default()
                        },
                        Manner::Merge,
                    )
                    .await?;
                }
                None => {
                    let entries = Member::new("", given, change.content)
                        .entries(true)
                        .map_err(malformed)?;
                    self.write_all(&target, &entries, given == Given::Value, change.manner())
                        .await?;
                }
            }
            return Ok(Written::default());
        }
        let Some(media) = model[ty].media() else {
            return Ok(Written::entity(
                self.create(&target, &change.object()?, Vec::new(), Manner::Create)
                    .await?,
                true,
            ));
        };
        self.check_upload(ty, media.field, change)?;
        let slug = model[ty]
            .visible()
            .find(|property| property.descriptor.slug)
            .zip(change.slug.as_ref());
        let members = slug.map(|(property, slug)| Member::new(property.name(), Given::Value, slug));
        let object = Object {
            members: members
                .into_iter()
                .chain([Member::new("$value", Given::Value, change.content)])
                .collect(),
            ..Object::default()
        };
        Ok(Written::entity(
            self.create(&target, &object, Vec::new(), Manner::Upload)
                .await?,
            true,
        ))
    }

    /// The stream that a request uploads, if the field accepts its media type.
    fn check_upload(
        &self,
        ty: StructId,
        field: usize,
        change: &Change<'_>,
    ) -> Result<Value<'static>> {
        let property = self.model()[ty].properties.get(field).ok_or_else(gone)?;
        let stream = change
            .content
            .scalar(self.model(), &property.ty)
            .map_err(malformed)?;
        let refused =
            |error| Code::UnsupportedMediaType.error(format!("The stream is refused: {error}"));
        check_media_type(self.model(), ty, property, &stream)
            .map_err(refused)
            .map(|()| stream)
    }

    /// A stream is guarded by its own ETag or by its entity's.
    fn check_stream(&self, found: &Found, stream: &Value<'_>, change: &Change<'_>) -> Result<()> {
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
        found: Found,
        ty: StructId,
        field: usize,
        change: &Change<'_>,
    ) -> Result<Written> {
        let spot = found.spot().ok_or_else(not_stored)?;
        self.check_stream(&found, &spot.value.part(|entity| entity.get(field)), change)?;
        self.permit_update(spot.place.set)?;
        let ty = spot
            .value
            .instance()
            .and_then(|entity| self.model().type_of(entity))
            .unwrap_or(ty);
        self.assign(
            &spot.place,
            vec![(field, self.check_upload(ty, field, change)?)],
        )
        .await?;
        Ok(Written::entity(self.load(&spot.place).await?, false))
    }

    async fn write_references(
        &self,
        resource: &Resource,
        found: Found,
        ty: StructId,
        change: &Change<'_>,
    ) -> Result<Written> {
        let mut target = self.target(&found, ty)?;
        // The source is locked, so that its ETag holds and writers of the same link take turns. To give it one more
        // dependent without a condition needs no more than that dependent's foreign key does.
        let is_conditional =
            change.preconditions.if_match.is_some() || change.preconditions.if_none_match.is_some();
        let adds_dependent = |link: &crate::plan::Link| {
            change.verb == Verb::Post && matches!(link.route, crate::model::Route::Matching { .. })
        };
        if let Some((source, _)) = target
            .origin
            .as_mut()
            .filter(|(_, link)| is_conditional || !adds_dependent(link))
        {
            *source = self.load(&source.place).await?;
        }
        let (source, link) = target.origin.as_ref().ok_or_else(not_stored)?;
        let etag = source.value.instance().and_then(|entity| {
            self.model()
                .etag(self.mask(), Some(source.place.set), entity)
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
        let ids = match (change.verb, change.id) {
            (Verb::Delete, id) => Vec::from_iter(id),
            _ => {
                let several = change.verb == Verb::Put && resource.ty.is_list();
                let references = if several {
                    change.content.members().map_err(malformed)?
                } else {
                    vec![change.content]
                };
                let id = |reference| {
                    Content::object(reference)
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
        let is_named = |spot: &Spot| named.iter().any(|named| named.place.key == spot.place.key);
        let leaving = match change.verb {
            Verb::Delete if change.id.is_some() => {
                let spot = named.pop().ok_or_else(gone)?;
                self.check_related(&target, &spot)
                    .await
                    .map(|()| vec![spot])?
            }
            Verb::Delete => self.spots(&found).await?,
            Verb::Put if link.collection || !forward => self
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
        Ok(Written::default())
    }

    /// Each value that is found, with its place.
    pub(super) async fn spots(&self, found: &Found) -> Result<Vec<Spot>> {
        let selection = found.selection();
        let (Some(place), Held::Many(_)) = (&found.place, &found.held) else {
            let spot = |value: Value<'static>| {
                let place = found
                    .set
                    .zip(value.instance())
                    .map(|(set, entity)| Place::of(self.model(), set, entity));
                Ok(Spot {
                    place: place.ok_or_else(not_stored)?,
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
                spots.push(Spot {
                    place: place.and([Part::Index(position)]),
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
        found: Found,
        change: &Change<'_>,
    ) -> Result<Written> {
        let mut spots = self.spots(&found).await?;
        if found.place.is_some() {
            self.check_property(&found, change).await?;
            // Positions change as members go, so the last goes first.
            while let Some(spot) = spots.pop() {
                let member = Found {
                    held: Held::One(spot.value),
                    place: Some(spot.place),
                    ..found.clone()
                };
                self.write_property(resource, member, change, false).await?;
            }
            return Ok(Written::default());
        }
        spots.iter().try_for_each(|spot| {
            self.check_entity(&Found::at(spot.clone()), change.preconditions)
        })?;
        let mut written = Vec::new();
        for spot in spots {
            // An earlier member may have taken this one with it.
            if self.row(spot.place.set, &spot.place.key).await?.is_some() {
                written.extend(
                    self.write_entity(&Found::at(spot), change)
                        .await?
                        .found
                        .map(|found| found.value().clone()),
                );
            }
        }
        let found = (change.verb != Verb::Delete).then(|| Found {
            held: Held::Many(Selection::values(written)),
            ..found
        });
        Ok(Written {
            found,
            ..Written::default()
        })
    }

    async fn check_property(&self, found: &Found, change: &Change<'_>) -> Result<()> {
        let place = found.place.as_ref().ok_or_else(gone)?;
        self.permit_update(place.set)?;
        // The members of a dynamic collection have no identity, so one with a protected field is read-only as a whole.
        let dynamic_at = place
            .path
            .iter()
            .position(|part| matches!(part, Part::Named(_)));
        if let Some((at, Part::Named(name))) =
            dynamic_at.and_then(|at| Some((at, place.path.get(at)?)))
        {
            let path = place.path.iter().take(at + 1).cloned().collect();
            let value = self
                .load(&Place {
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
            let Part::Field(ty, field) = part else {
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
        found: Found,
        change: &Change<'_>,
        whole: bool,
    ) -> Result<Written> {
        let (model, place) = (self.model(), found.place.clone().ok_or_else(gone)?);
        let property = resource.property(model);
        let mut ty = property
            .map_or_else(
                || dynamic_type(model, change.type_name),
                |property| Ok(property.ty.clone()),
            )
            .map_err(malformed)?;
        if let Kind::Struct(cast) = resource.ty.kind() {
            ty.kind = Kind::Struct(cast);
        }
        let ty = TypeRef {
            collection: (whole && change.verb != Verb::Post)
                || (property.is_none() && ty.collection),
            ..ty
        };
        let old = self.load(&place).await?.value;
        let mut assembler = Assembler::new(self, Some(place.set), change.manner());
        let new = match (change.verb, place.path.last()) {
            (Verb::Delete, Some(Part::Index(_))) => Some(None),
            (Verb::Delete, _) if whole => Some(Some(Value::Collection(Vec::new()))),
            (Verb::Put, Some(Part::Field(owner, field))) if ty.is_stream() => {
                Some(Some(self.check_upload(*owner, *field, change)?))
            }
            (Verb::Post, _) => assembler
                .value(&ty, change.content, Value::Null)
                .await?
                .map(|member| inserted(old, member, change.index))
                .transpose()?
                .map(Some),
            _ => assembler.value(&ty, change.content, old).await?.map(Some),
        };
        assembler
            .faults
            .within(0, property.map_or("", |property| property.name()));
        let (new, _) = assembler.finish(new)?;
        self.replace(&place, new).await?;
        if change.verb == Verb::Delete {
            return Ok(Written::default());
        }
        let entity = match &found.entity {
            Some(entity) => Some(self.load(&entity.place).await?),
            None => None,
        };
        Ok(Written {
            found: Some(Found {
                held: Held::of(self.load(&place).await?.value),
                entity,
                ..found
            }),
            ..Written::default()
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
