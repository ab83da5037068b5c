//! Makes the user's structs from a body, and finds everything that is wrong with it (Protocol 11.4.2 and 11.4.3).

use futures_util::future::BoxFuture;

use super::guard::fixed;
use super::integrity::Faults;
use super::{BodyMember, BodyObject, BodyValue, Location, LocationStep, MemberKind, Session};
use crate::error::{Code, Result};
use crate::model::{Model, NavigationId, Property, SetId, StructId, TypeRef, ValueKind};
use crate::registry::{FieldValues, Role};
use crate::support::identifier::is_identifier;
use crate::support::wording::{excerpt, suggestion};
use crate::value::{Instance, Primitive, Stream, Value, ValueError};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WriteMode {
    Create,
    /// The creation of a media entity, whose body has no room for properties.
    Upload,
    Merge,
    Replace,
    /// A value that is passed to an operation, and not stored.
    Parameter,
}

/// Fields whose values come from the URL or from a relationship, and not from the body.
pub(super) type Presets = Vec<(usize, Value<'static>)>;

/// Related entities that can be written only once their source is stored.
pub(super) struct Deferred<'c> {
    /// From what is being assembled to the source, innermost part first.
    pub(super) path: Vec<LocationStep>,
    pub(super) navigation: NavigationId,
    /// An annotation stands for the source's own `Core.ContentID`, which also has to wait for its place.
    pub(super) given: MemberKind<'c>,
    pub(super) entries: Vec<BodyObject<'c>>,
}

pub(super) struct Assembler<'c> {
    pub(super) session: &'c Session,
    pub(super) model: &'c Model,
    pub(super) set: Option<SetId>,
    /// The stored entity that is being changed, which is the only one whose contained entities the body may name.
    pub(super) container: Option<Location>,
    pub(super) manner: WriteMode,
    pub(super) faults: Faults,
    pub(super) deferred: Vec<Deferred<'c>>,
}

/// One structured value in the making.
pub(super) struct Draft<'o> {
    pub(super) ty: StructId,
    pub(super) old: Option<&'o dyn Instance>,
    /// By field. `Some(None)` is a value that was given and refused.
    pub(super) values: Vec<Option<Option<Value<'static>>>>,
    pub(super) presets: Presets,
    dynamic: Vec<(&'o str, Value<'static>)>,
}

impl Draft<'_> {
    pub(super) fn give(&mut self, field: usize, value: Option<Value<'static>>) {
        if let Some(slot) = self.values.get_mut(field) {
            *slot = Some(value);
        }
    }
}

/// What a member of a body is to the value that it is in.
enum Meaning<'m> {
    Property(&'m Property),
    Navigation(NavigationId),
    Dynamic,
    Nothing,
}

/// What a structured value may be.
#[derive(Clone, Copy)]
pub(super) struct ExpectedType<'a> {
    pub(super) declared: StructId,
    pub(super) holds: &'a [StructId],
    /// The entities beside a contained one, after which its key is numbered.
    pub(super) siblings: Option<&'a [Value<'static>]>,
}

/// The value of a required property that nothing could have given.
fn blank(ty: &TypeRef) -> Option<Value<'static>> {
    match ty.kind {
        ValueKind::Primitive(Primitive::String) => Some(Value::String("".into())),
        ValueKind::Primitive(Primitive::Boolean) => Some(Value::Boolean(false)),
        ValueKind::Primitive(Primitive::Guid) => Some(Value::Guid(uuid::Uuid::nil())),
        ValueKind::Primitive(primitive) if primitive.is_numeric() => Some(Value::Integer(0)),
        _ => None,
    }
}

impl<'c> Assembler<'c> {
    pub(super) fn new(session: &'c Session, set: Option<SetId>, manner: WriteMode) -> Self {
        Self {
            session,
            model: session.model(),
            set,
            container: None,
            manner,
            faults: Faults::default(),
            deferred: Vec::new(),
        }
    }

    /// The result, unless anything was wrong.
    pub(super) fn finish<T>(self, result: Option<T>) -> Result<(T, Vec<Deferred<'c>>)> {
        self.faults.into_result()?;
        Ok((
            result.ok_or_else(|| Code::InvalidBody.error("The body has no value"))?,
            self.deferred,
        ))
    }

    /// `None` means that a fault has been noted.
    pub(super) async fn value(
        &mut self,
        ty: &TypeRef,
        content: &'c dyn BodyValue,
        old: Value<'_>,
    ) -> Result<Option<Value<'static>>> {
        let value = if content.is_null() {
            Some(Value::Null)
        } else if content.echoes(self.model, self.session.mask(), ty, &old) {
            Some(old.into_owned())
        } else if ty.collection {
            let Some(members) = self.faults.note(content.members()) else {
                return Ok(None);
            };
            let mut values = Vec::new();
            for (position, member) in members.into_iter().enumerate() {
                let mark = self.faults.mark();
                let before = if let Value::Collection(old) = &old {
                    old.get(position)
                } else {
                    None
                };
                values.push(
                    match before
                        .filter(|before| member.echoes(self.model, self.session.mask(), ty, before))
                    {
                        Some(before) => Some(before.borrowed().into_owned()),
                        None => self.single(ty, member, None).await?,
                    },
                );
                self.faults.within(mark, &position.to_string());
            }
            values
                .into_iter()
                .collect::<Option<_>>()
                .map(Value::Collection)
        } else {
            self.single(ty, content, old.instance()).await?
        };
        Ok(value.filter(|value| self.faults.note(self.model.check(ty, value)).is_some()))
    }

    async fn single(
        &mut self,
        ty: &TypeRef,
        content: &'c dyn BodyValue,
        old: Option<&dyn Instance>,
    ) -> Result<Option<Value<'static>>> {
        if content.is_null() {
            return Ok(Some(Value::Null));
        }
        let Some(declared) = ty.as_struct() else {
            return Ok(self.faults.note(content.scalar(self.model, ty)));
        };
        if let Some(finished) = content.finished() {
            return Ok(Some(finished));
        }
        let Some(object) = self.faults.note(content.object()) else {
            return Ok(None);
        };
        let known = match object.id.filter(|_| self.model[declared].is_entity()) {
            Some(id) => self.session.referenced(id, None, declared).await?.value,
            None => Value::Null,
        };
        if known
            .instance()
            .is_some_and(|entity| self.contradicts_key(&object, entity))
        {
            return Ok(None);
        }
        let mould = ExpectedType {
            declared,
            holds: &ty.concrete_types,
            siblings: None,
        };
        Ok(self
            .structure(mould, &object, known.instance().or(old), Vec::new())
            .await?
            .map(|instance| Value::row(instance.into())))
    }

    /// Notes a fault if an object gives a key other than that of the entity which its id names (Protocol 11.4.3.1).
    /// The result would have the hidden fields of one entity under the key of another.
    pub(super) fn contradicts_key(
        &mut self,
        object: &BodyObject<'_>,
        entity: &dyn Instance,
    ) -> bool {
        let Some(ty) = self.model.type_of(entity) else {
            return false;
        };
        let key = self.model[ty]
            .key
            .iter()
            .map(|field| (*field, entity.get(*field).into_owned()))
            .collect();
        let contradiction = self.session.check_key_of_id(object, ty, &key);
        contradiction
            .map_err(|error| self.faults.add(Code::InvalidBody, error.message()))
            .is_err()
    }

    fn type_for(
        &self,
        mould: ExpectedType<'_>,
        object: &BodyObject<'_>,
        old: Option<&dyn Instance>,
    ) -> Result<StructId, ValueError> {
        let model = self.model;
        let named = object.type_name.map(|name| {
            let ty = model
                .struct_named(name)
                .filter(|ty| model.are_kin(*ty, mould.declared));
            ty.ok_or_else(|| {
                ValueError::new(format!(
                    "'{}' is not {} or a type derived from it",
                    excerpt(name),
                    model[mould.declared].name.qualified
                ))
            })
        });
        let named = named.transpose()?;
        let ty = match (named, old.and_then(|old| model.type_of(old))) {
            (_, Some(old)) if model[old].is_entity() => {
                let changed = || {
                    ValueError::new(format!(
                        "the entity is a {}, and its type cannot be changed",
                        model[old].name.qualified
                    ))
                };
                return if named.is_none_or(|named| model.is_a(old, named)) {
                    Ok(old)
                } else {
                    Err(changed())
                };
            }
            (None, Some(old))
                if self.manner != WriteMode::Replace || !mould.holds.contains(&mould.declared) =>
            {
                old
            }
            _ => named
                .filter(|named| model.is_a(*named, mould.declared))
                .unwrap_or(mould.declared),
        };
        if mould.holds.contains(&ty) && !model[ty].descriptor.is_abstract {
            return Ok(ty);
        }
        let possible: Vec<_> = mould
            .holds
            .iter()
            .map(|held| &*model[*held].name.qualified)
            .collect();
        Err(ValueError::new(format!(
            "it cannot be a {}; give its type, one of {}",
            model[ty].name.qualified,
            possible.join(", ")
        )))
    }

    pub(super) fn structure<'a>(
        &'a mut self,
        mould: ExpectedType<'a>,
        object: &'a BodyObject<'c>,
        old: Option<&'a dyn Instance>,
        presets: Presets,
    ) -> BoxFuture<'a, Result<Option<Box<dyn Instance>>>> {
        Box::pin(async move {
            let start = self.faults.mark();
            let Some(ty) = self.faults.note(self.type_for(mould, object, old)) else {
                return Ok(None);
            };
            let values = vec![None; self.model[ty].properties.len()];
            let mut draft = Draft {
                ty,
                old,
                values,
                presets,
                dynamic: Vec::new(),
            };
            // A relationship comes last, because it overrides the foreign key.
            let (related, own): (Vec<_>, Vec<_>) = object
                .members
                .iter()
                .partition(|member| self.model.navigation_named(ty, member.name).is_some());
            for member in own.into_iter().chain(related) {
                let mark = self.faults.mark();
                match self.meaning(&draft, member)? {
                    Meaning::Property(property) => {
                        Box::pin(self.property(&mut draft, property, member)).await?
                    }
                    Meaning::Navigation(id) => {
                        Box::pin(self.navigation(&mut draft, id, object, member)).await?
                    }
                    Meaning::Dynamic => Box::pin(self.dynamic(&mut draft, member)).await?,
                    Meaning::Nothing => {}
                }
                self.faults.within(mark, member.name);
            }
            for (field, value) in std::mem::take(&mut draft.presets) {
                draft.give(field, Some(value));
            }
            Box::pin(self.complete(&mut draft, mould)).await?;
            Ok(if self.faults.mark() == start {
                self.construct(draft)
            } else {
                None
            })
        })
    }

    /// Whether a client's value is used. The others are ignored (Protocol 11.4.3).
    fn is_writable(&self, draft: &Draft<'_>, property: &Property) -> bool {
        let field = property.descriptor;
        self.manner == WriteMode::Parameter
            || !(field.computed || (draft.old.is_some() && (field.key || field.immutable)))
    }

    /// A body nests these calls deeply, so what need not wait stays out of those that do, to keep their frames small.
    fn meaning(&mut self, draft: &Draft<'_>, member: &BodyMember<'c>) -> Result<Meaning<'c>> {
        let (model, ty) = (self.model, &self.model[draft.ty]);
        let property = ty
            .properties
            .iter()
            .find(|property| match (property.role(), member.kind) {
                (Role::Property, MemberKind::Value) => property.name() == member.name,
                (Role::Media, MemberKind::Value) => member.name == "$value",
                (Role::Annotation { term, on }, MemberKind::Annotation(given)) => {
                    on.unwrap_or("") == member.name && model.is_term(given, term)
                }
                _ => false,
            });
        let (mask, navigation) = (
            self.session.mask(),
            model.navigation_named(draft.ty, member.name),
        );
        if property.is_some_and(|property| mask.denied.fields.contains(&property.id()))
            || navigation.is_some_and(|id| mask.denied.navigations.contains(&id))
        {
            return Err(fixed(member.name));
        }
        if property.is_some_and(|property| !mask.shows(property))
            || navigation.is_some_and(|id| mask.navigations.contains(&id))
        {
            self.faults.add(
                Code::UnknownName,
                "it has no form in this version of OData, so $metadata leaves it out",
            );
            return Ok(Meaning::Nothing);
        }
        let is_open = |property: &&Property| {
            self.is_writable(draft, property)
                && draft
                    .presets
                    .iter()
                    .all(|(field, _)| *field != property.field)
        };
        let is_miscased = || {
            let lowercase = member.name.to_lowercase();
            model
                .member_names(draft.ty)
                .any(|name| name.to_lowercase() == lowercase)
        };
        Ok(match (property, navigation, member.kind) {
            (Some(_), ..) => property
                .filter(is_open)
                .map_or(Meaning::Nothing, Meaning::Property),
            // An annotation that the service does not know means nothing to it (Protocol 6.4).
            (_, _, MemberKind::Annotation(_)) => Meaning::Nothing,
            (_, Some(id), _) => Meaning::Navigation(id),
            (_, _, MemberKind::Value) if ty.open && is_identifier(member.name) => Meaning::Dynamic,
            // A name that differs from a property's only in case is a mistake, and to ignore it would lose the value.
            (_, _, MemberKind::Value)
                if self.session.origin.ignores_undeclared && !is_miscased() =>
            {
                Meaning::Nothing
            }
            (_, _, given) => {
                let kind = if given == MemberKind::Value {
                    "property"
                } else {
                    "navigation property"
                };
                let derived = ty
                    .derived
                    .iter()
                    .filter(|ty| model.member_names(**ty).any(|name| name == member.name));
                let advice = match derived.min_by_key(|ty| model.ancestors(**ty).count()) {
                    Some(derived) => format!(
                        "; {} has, so give that as the type",
                        model[*derived].name.qualified
                    ),
                    None => suggestion(
                        member.name,
                        model
                            .member_names(draft.ty)
                            .filter(|name| *name != member.name),
                    ),
                };
                self.faults.add(
                    Code::UnknownName,
                    format!("{} has no such {kind}{advice}", ty.name.simple),
                );
                Meaning::Nothing
            }
        })
    }

    async fn property(
        &mut self,
        draft: &mut Draft<'_>,
        property: &Property,
        member: &BodyMember<'c>,
    ) -> Result<()> {
        let shared = draft
            .old
            .filter(|old| self.model.is_instance(*old, property.owner));
        let mark = self.deferred.len();
        let value = match inline_stream(self.model, property, member) {
            Some(stream) => Some(stream),
            None => {
                self.value(
                    &property.ty,
                    member.value,
                    shared.map_or(Value::Null, |old| old.get(property.field)),
                )
                .await?
            }
        };
        self.deferred.iter_mut().skip(mark).for_each(|deferred| {
            deferred
                .path
                .push(LocationStep::Field(draft.ty, property.field))
        });
        match value {
            Some(given)
                if self.manner != WriteMode::Parameter && self.session.is_fixed(property) =>
            {
                self.check_kept(property, shared, given)?
            }
            value => draft.give(property.field, value),
        }
        Ok(())
    }

    /// A read-only value may be repeated. It is compared only in what the caller sees, and what is stored stays.
    fn check_kept(
        &self,
        property: &Property,
        old: Option<&dyn Instance>,
        given: Value<'_>,
    ) -> Result<()> {
        let sameness = |value| self.model.comparison_key(self.session.mask(), [value]);
        let kept = old
            .map(|old| old.get(property.field))
            .or_else(|| property.default_value());
        if kept.is_some_and(|kept| sameness(kept) == sameness(given)) {
            Ok(())
        } else {
            Err(fixed(property.name()))
        }
    }

    async fn dynamic<'o>(&mut self, draft: &mut Draft<'o>, member: &BodyMember<'c>) -> Result<()>
    where
        'c: 'o,
    {
        let model = self.model;
        let old = draft.old.and_then(|old| old.named(member.name));
        if let Some(old) = old
            .as_ref()
            .filter(|old| member.value.repeats(model, self.session.mask(), old))
        {
            draft
                .dynamic
                .push((member.name, old.borrowed().into_owned()));
        } else if let Some(declared) = self.faults.note(dynamic_type(model, member.type_name)) {
            // A dynamic property is replaced as a whole, unless that would lose what the caller cannot change in it.
            let protected = old
                .filter(|old| self.session.is_protected(old))
                .unwrap_or_default();
            let value = self
                .value(&declared, member.value, protected.borrowed())
                .await?;
            if matches!(protected, Value::Collection(_)) {
                // Its members have no identity, so it is read-only as a whole, and can only be repeated.
                let sameness =
                    |value: Value<'_>| model.comparison_key(self.session.mask(), [value]);
                if value.is_some_and(|value| sameness(value) != sameness(protected.borrowed())) {
                    return Err(fixed(member.name));
                }
                return Ok(());
            }
            draft.dynamic.extend(
                value.map(|value| (member.name, with_enum_names(model, declared.kind, value))),
            );
        }
        Ok(())
    }

    /// Finds a value for each field that the body leaves out and that does not keep its old one.
    async fn complete(&mut self, draft: &mut Draft<'_>, mould: ExpectedType<'_>) -> Result<()> {
        let model = self.model;
        for property in &model[draft.ty].properties {
            if draft
                .values
                .get(property.field)
                .is_some_and(Option::is_some)
            {
                continue;
            }
            let old = draft
                .old
                .filter(|old| model.is_instance(*old, property.owner));
            let resets = self.manner == WriteMode::Replace
                && property.role() == Role::Property
                && self.is_writable(draft, property)
                && self.session.mask().shows(property)
                && !self.session.is_fixed(property)
                && !old.is_some_and(|old| self.session.is_protected(&old.get(property.field)))
                && !property.ty.is_stream()
                && !model.is_foreign_key(draft.ty, property.field);
            let value = match old {
                Some(old) if !resets && old.rust_type() == model[draft.ty].rust_type => continue,
                Some(old) if !resets => Some(old.get(property.field).into_owned()),
                _ if property.is_generated() => {
                    match self.set.filter(|_| self.manner != WriteMode::Parameter) {
                        Some(set) => Some(
                            self.session
                                .fresh_key(set, property, mould.siblings)
                                .await?,
                        ),
                        None => blank(&property.ty),
                    }
                }
                _ => property.default_value().or_else(|| {
                    blank(&property.ty)
                        .filter(|_| self.manner == WriteMode::Upload && !property.descriptor.key)
                }),
            };
            if value.is_none() {
                let mark = self.faults.mark();
                self.faults.add(Code::MissingValue, "a value is required");
                self.faults.within(
                    mark,
                    super::integrity::public_name(model, draft.ty, property),
                );
            }
            draft.give(property.field, value);
        }
        Ok(())
    }

    fn construct(&mut self, draft: Draft<'_>) -> Option<Box<dyn Instance>> {
        let (model, start) = (self.model, self.faults.mark());
        let ty = &model[draft.ty];
        let faults = &mut self.faults;
        let mut refuse = |name: &str, error: ValueError| {
            let mark = faults.mark();
            faults.add(Code::InvalidValue, error);
            faults.within(mark, name);
        };
        let name = |field: usize| {
            ty.properties.get(field).map_or("", |property| {
                super::integrity::public_name(model, draft.ty, property)
            })
        };
        let values = draft.values.into_iter().map(Option::flatten);
        let mut instance = match draft.old.filter(|old| old.rust_type() == ty.rust_type) {
            Some(old) => {
                let mut copy = old.duplicate();
                for (field, value) in values.enumerate() {
                    value
                        .and_then(|value| copy.set(field, value).err())
                        .into_iter()
                        .for_each(|error| refuse(name(field), error));
                }
                copy
            }
            None => {
                let mut values = FieldValues {
                    values: values
                        .map(Option::unwrap_or_default)
                        .collect::<Vec<_>>()
                        .into_iter(),
                    taken: 0,
                };
                (ty.descriptor.construct)(&mut values)
                    .map_err(|error| refuse(name(values.taken.saturating_sub(1)), error))
                    .ok()?
            }
        };
        if let Some(dynamic) = instance.dynamic_mut() {
            let mut kept = draft
                .old
                .and_then(|old| old.dynamic())
                .map(|old| old.entries())
                .unwrap_or_default();
            let is_converted = draft.old.is_some_and(|old| old.rust_type() != ty.rust_type);
            let is_unseen = |value: &Value<'_>| {
                !self.session.mask().shows_dynamic(model, draft.ty, value)
                    || self.session.is_protected(value)
            };
            kept.retain(|(_, value)| {
                if self.manner == WriteMode::Replace {
                    is_unseen(value)
                } else {
                    is_converted
                }
            });
            if self.manner == WriteMode::Replace {
                dynamic.clear();
            }
            for (name, value) in kept.into_iter().chain(draft.dynamic) {
                dynamic
                    .set(name, value)
                    .err()
                    .into_iter()
                    .for_each(|error| refuse(name, error));
            }
        }
        (self.faults.mark() == start).then_some(instance)
    }
}

/// The type that a dynamic property says it has.
pub(super) fn dynamic_type(model: &Model, name: Option<&str>) -> Result<TypeRef, ValueError> {
    let Some(name) = name else {
        return Ok(TypeRef::plain(ValueKind::Untyped));
    };
    let member = name
        .strip_prefix("Collection(")
        .and_then(|name| name.strip_suffix(')'));
    match model.type_named(member.unwrap_or(name)) {
        Some(ValueKind::Struct(ty)) if model[ty].is_entity() => {
            Err(ValueError::new("a dynamic property cannot be an entity"))
        }
        Some(kind) => {
            let holds = if let ValueKind::Struct(ty) = kind {
                model.family(ty).collect()
            } else {
                Vec::new()
            };
            Ok(TypeRef {
                collection: member.is_some(),
                concrete_types: holds,
                ..TypeRef::plain(kind)
            })
        }
        None => Err(ValueError::new(format!(
            "there is no type '{}'",
            excerpt(name)
        ))),
    }
}

/// A dynamic property does not remember its type, so it keeps an enumeration's member by name.
fn with_enum_names(model: &Model, kind: ValueKind, value: Value<'static>) -> Value<'static> {
    match (kind, value) {
        (ValueKind::Enum(id), Value::Integer(number)) => Value::String(model[id].text(number)),
        (ValueKind::Enum(_), Value::Collection(members)) => Value::Collection(
            members
                .into_iter()
                .map(|member| with_enum_names(model, kind, member))
                .collect(),
        ),
        (_, value) => value,
    }
}

/// A stream that is given inline, if the member is one and says its media type.
fn inline_stream(
    model: &Model,
    property: &Property,
    member: &BodyMember<'_>,
) -> Option<Value<'static>> {
    let media_type = member
        .media_type
        .filter(|_| property.ty.is_stream() && !member.value.is_null())?;
    let embedded = member
        .value
        .embedded(media_type)
        .filter(|_| property.role() != Role::Media);
    let encoded = || {
        if let Ok(Value::Stream(stream)) = member.value.scalar(model, &property.ty) {
            stream.in_memory().map(Vec::from)
        } else {
            None
        }
    };
    Some(Value::Stream(Stream::new(
        media_type,
        embedded.or_else(encoded)?,
    )))
}
