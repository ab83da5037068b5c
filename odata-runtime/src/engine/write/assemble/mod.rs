//! Makes the user's structs from a body, and finds all that is wrong with it (Protocol 11.4.2 and
//! 11.4.3).
//!
//! A fault does not end the work, so that one response can list them all. Where a method gives
//! `Ok(None)`, it has added a fault. An `Err` is a reason to stop at once.

mod contained;
mod draft;
mod dynamic;
mod members;
mod navigation;
mod parameters;

use draft::StructDraft;
pub(super) use dynamic::dynamic_type;
use futures_util::future::BoxFuture;
pub(in crate::engine) use parameters::{action_arguments, function_arguments};

use super::faults::Faults;
use crate::engine::authorize::Authorizer;
use crate::engine::data::{
    BodyObject, BodyValue, FieldValue, Location, LocationStep, MemberKind, WriteMethod,
};
use crate::engine::read::{Reader, check_key_of_id};
use crate::engine::request::Session;
use crate::error::{Code, Result};
use crate::model::{Model, NavigationId, SetId, StructId, TypeRef};
use crate::support::wording::excerpt;
use crate::value::{Instance, Value, ValueError};

/// What a body is for, and so what becomes of the properties that it leaves out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WriteMode {
    Create,
    /// The creation of a media entity, whose body has no room for properties.
    Upload,
    /// An update that keeps what the body leaves out.
    Merge,
    /// An update that resets what the body leaves out.
    Replace,
    /// A value that is passed to an operation, and is not stored.
    Parameter,
}

impl WriteMode {
    pub(super) fn of_update(method: WriteMethod) -> Self {
        if method == WriteMethod::Put {
            Self::Replace
        } else {
            Self::Merge
        }
    }

    /// The mode of the entities that a member of this kind gives a navigation property, and whether
    /// they replace the entities that are related now.
    pub(super) fn of_related(self, kind: MemberKind<'_>, is_collection: bool) -> (Self, bool) {
        match kind {
            // The members of a delta are upserts, even under an entity that is new.
            MemberKind::Delta => (Self::Merge, false),
            MemberKind::Bind => (self, !is_collection),
            MemberKind::Value => (self, true),
            MemberKind::Unbind | MemberKind::Annotation(_) => (self, false),
        }
    }

    pub(super) fn is_update(self) -> bool {
        matches!(self, Self::Merge | Self::Replace)
    }
}

/// What a structured value may be.
#[derive(Clone, Copy)]
pub(super) struct ExpectedType<'a> {
    declared: StructId,
    /// The types that its set or its field can hold.
    concrete_types: &'a [StructId],
    /// The entities beside a contained one. A generated key is numbered after theirs.
    siblings: Option<&'a [Value<'static>]>,
}

impl<'a> ExpectedType<'a> {
    pub(super) fn new(declared: StructId, concrete_types: &'a [StructId]) -> Self {
        Self {
            declared,
            concrete_types,
            siblings: None,
        }
    }

    pub(super) fn beside(self, siblings: &'a [Value<'static>]) -> Self {
        Self {
            siblings: Some(siblings),
            ..self
        }
    }
}

/// A value that has no faults, and what remains to be done once it is stored.
pub(super) struct Assembled<'b, T> {
    pub(super) value: T,
    pub(super) deferred: Vec<Deferred<'b>>,
}

/// Work for a part of the assembled value that must wait until that part has a location.
pub(super) struct Deferred<'b> {
    /// The way from the assembled value to that part, with the innermost step first.
    pub(super) path_outwards: Vec<LocationStep>,
    pub(super) work: DeferredWork<'b>,
}

pub(super) enum DeferredWork<'b> {
    /// Writes the entities that the body gives a navigation property.
    Relate {
        navigation: NavigationId,
        kind: MemberKind<'b>,
        entities: Vec<BodyObject<'b>>,
    },
    NoteContentId(&'b str),
}

pub(super) struct Assembler<'b> {
    session: &'b Session,
    model: &'b Model,
    /// The set that the value is for. A parameter has none.
    set: Option<SetId>,
    /// The stored entity that is being changed. An id in the body may name a contained entity
    /// only if this entity contains it.
    container: Option<Location>,
    mode: WriteMode,
    pub(super) faults: Faults,
    deferred: Vec<Deferred<'b>>,
    /// The fields that the body leaves out of the structured value that was completed last. The
    /// outermost value is completed after all that is nested in it.
    pub(super) omitted_fields: Vec<usize>,
}

impl<'b> Assembler<'b> {
    pub(super) fn new(session: &'b Session, set: Option<SetId>, mode: WriteMode) -> Self {
        Self {
            session,
            model: session.model(),
            set,
            container: None,
            mode,
            faults: Faults::default(),
            deferred: Vec::new(),
            omitted_fields: Vec::new(),
        }
    }

    /// Says which stored entity the body changes.
    pub(super) fn changing(self, entity: &Location) -> Self {
        Self {
            container: Some(entity.clone()),
            ..self
        }
    }

    /// The value that has been made, or an error with all the faults.
    pub(super) fn finish<T>(self, value: Option<T>) -> Result<Assembled<'b, T>> {
        self.faults.into_result()?;
        let value = value.ok_or_else(|| Code::InvalidBody.error("The body has no value"))?;
        Ok(Assembled {
            value,
            deferred: self.deferred,
        })
    }

    /// Makes a value of any type. `old` is the value that it replaces, or null.
    pub(super) async fn value(
        &mut self,
        ty: &TypeRef,
        body: &'b dyn BodyValue,
        old: Value<'_>,
    ) -> Result<Option<Value<'static>>> {
        let value = if body.is_null() {
            Some(Value::Null)
        } else if body.echoes(self.model, self.session.mask(), ty, &old) {
            Some(old.into_owned())
        } else if ty.collection {
            self.collection(ty, body, &old).await?
        } else {
            self.single(ty, body, old.instance()).await?
        };
        Ok(value.filter(|value| {
            self.faults
                .accept(self.model.check_facets(ty, value))
                .is_some()
        }))
    }

    async fn collection(
        &mut self,
        ty: &TypeRef,
        body: &'b dyn BodyValue,
        old: &Value<'_>,
    ) -> Result<Option<Value<'static>>> {
        let Some(members) = self.faults.accept(body.members()) else {
            return Ok(None);
        };
        let old_members = match old {
            Value::Collection(members) => members.as_slice(),
            _ => &[],
        };
        let mut values = Vec::new();
        for (position, member) in members.into_iter().enumerate() {
            let earlier = self.faults.count();
            let echoed = old_members
                .get(position)
                .filter(|old| member.echoes(self.model, self.session.mask(), ty, old));
            values.push(match echoed {
                Some(old) => Some(old.borrowed().into_owned()),
                None => self.single(ty, member, None).await?,
            });
            self.faults.nest_under(earlier, &position.to_string());
        }
        Ok(values
            .into_iter()
            .collect::<Option<_>>()
            .map(Value::Collection))
    }

    /// Makes a value that is not a collection, or one member of a collection.
    async fn single(
        &mut self,
        ty: &TypeRef,
        body: &'b dyn BodyValue,
        old: Option<&dyn Instance>,
    ) -> Result<Option<Value<'static>>> {
        if body.is_null() {
            return Ok(Some(Value::Null));
        }
        let Some(declared) = ty.as_struct() else {
            return Ok(self.faults.accept(body.scalar(self.model, ty)));
        };
        if let Some(finished) = body.finished() {
            return Ok(Some(finished));
        }
        let Some(object) = self.faults.accept(body.object()) else {
            return Ok(None);
        };
        // An entity with an id starts from the stored one.
        let stored = match object.id.filter(|_| self.model[declared].is_entity()) {
            Some(id) => {
                Reader::new(self.session)
                    .find_by_id(id, None, declared)
                    .await?
                    .value
            }
            None => Value::Null,
        };
        if stored
            .instance()
            .is_some_and(|entity| !self.accept_key(&object, entity))
        {
            return Ok(None);
        }
        let expected = ExpectedType::new(declared, &ty.concrete_types);
        let instance = self
            .structure(expected, &object, stored.instance().or(old), Vec::new())
            .await?;
        Ok(instance.map(|instance| Value::from_shared(instance.into())))
    }

    /// Makes an entity or a complex value. `presets` are the fields whose values come from the URL
    /// or from a relationship, and not from the body.
    pub(super) fn structure<'a>(
        &'a mut self,
        expected: ExpectedType<'a>,
        object: &'a BodyObject<'b>,
        old: Option<&'a dyn Instance>,
        presets: Vec<FieldValue>,
    ) -> BoxFuture<'a, Result<Option<Box<dyn Instance>>>> {
        Box::pin(async move {
            let earlier = self.faults.count();
            let Some(ty) = self.faults.accept(self.choose_type(expected, object, old)) else {
                return Ok(None);
            };
            let mut draft = StructDraft::new(self.model, ty, old, presets);
            self.apply_members(&mut draft, object).await?;
            draft.apply_presets();
            Box::pin(self.complete(&mut draft, expected)).await?;
            Ok(if self.faults.count() == earlier {
                self.construct(draft)
            } else {
                None
            })
        })
    }

    /// The type of a structured value, from the body's `@odata.type` and from the old value.
    fn choose_type(
        &self,
        expected: ExpectedType<'_>,
        object: &BodyObject<'_>,
        old: Option<&dyn Instance>,
    ) -> Result<StructId, ValueError> {
        let model = self.model;
        let ExpectedType {
            declared,
            concrete_types,
            ..
        } = expected;
        let named = object
            .type_name
            .map(|name| self.kindred_type(name, declared))
            .transpose()?;
        let old = old.and_then(|old| model.type_of(old));
        if let Some(old) = old.filter(|old| model[*old].is_entity()) {
            if named.is_none_or(|named| model.is_a(old, named)) {
                return Ok(old);
            }
            let name = &model[old].name.qualified;
            return Err(ValueError::new(format!(
                "the entity is a {name}, and its type cannot be changed"
            )));
        }
        // A complex value that is replaced falls back to the declared type, if it can have that.
        let keeps_type = self.mode != WriteMode::Replace || !concrete_types.contains(&declared);
        let ty = match (named, old) {
            (None, Some(old)) if keeps_type => old,
            _ => named
                .filter(|named| model.is_a(*named, declared))
                .unwrap_or(declared),
        };
        if concrete_types.contains(&ty) && !model[ty].descriptor.is_abstract {
            return Ok(ty);
        }
        let possible: Vec<_> = concrete_types
            .iter()
            .map(|ty| &*model[*ty].name.qualified)
            .collect();
        let name = &model[ty].name.qualified;
        Err(ValueError::new(format!(
            "it cannot be a {name}; give its type, one of {}",
            possible.join(", ")
        )))
    }

    /// The type with a name, which must be a base of `declared` or be derived from it.
    fn kindred_type(&self, name: &str, declared: StructId) -> Result<StructId, ValueError> {
        let ty = self
            .model
            .struct_named(name)
            .filter(|ty| self.model.are_related_by_inheritance(*ty, declared));
        let declared = &self.model[declared].name.qualified;
        ty.ok_or_else(|| {
            ValueError::new(format!(
                "'{}' is not {declared} or a type derived from it",
                excerpt(name)
            ))
        })
    }

    /// Whether an object agrees with the key of the entity that its id names (Protocol 11.4.3.1).
    /// If it did not, the result would have the hidden fields of one entity under another's key.
    fn accept_key(&mut self, object: &BodyObject<'_>, entity: &dyn Instance) -> bool {
        let Some(ty) = self.model.type_of(entity) else {
            return true;
        };
        let fields = &self.model[ty].key;
        let key = FieldValue::zip(
            fields,
            fields.iter().map(|field| entity.get(*field).into_owned()),
        );
        let checked = check_key_of_id(self.model, object, ty, &key);
        checked
            .map_err(|error| self.faults.add(Code::InvalidBody, error.message()))
            .is_ok()
    }

    fn defer(&mut self, work: DeferredWork<'b>) {
        self.deferred.push(Deferred {
            path_outwards: Vec::new(),
            work,
        });
    }

    /// Says that all deferred work but the first `earlier` is one step further in.
    fn nest_deferred(&mut self, earlier: usize, step: &LocationStep) {
        for deferred in self.deferred.iter_mut().skip(earlier) {
            deferred.path_outwards.push(step.clone());
        }
    }

    fn authorizer(&self) -> Authorizer<'b> {
        Authorizer::new(self.session)
    }
}
