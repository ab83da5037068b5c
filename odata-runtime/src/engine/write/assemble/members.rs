//! Tells what each member of an object means, and applies those that give declared properties.

use super::{Assembler, StructDraft, WriteMode};
use crate::engine::data::{BodyMember, BodyObject, LocationStep, MemberKind};
use crate::error::{Code, Result};
use crate::model::{Model, NavigationId, Property, StructId};
use crate::registry::Role;
use crate::support::identifier::is_identifier;
use crate::support::wording::suggestion;
use crate::value::{Stream, Value};

/// What a member of an object is to the value that is made from that object.
enum MemberMeaning<'m> {
    Property(&'m Property),
    Navigation(NavigationId),
    Dynamic,
    /// The member is ignored, or has a fault.
    Nothing,
}

impl<'b> Assembler<'b> {
    pub(super) async fn apply_members<'a>(
        &mut self,
        draft: &mut StructDraft<'a>,
        object: &BodyObject<'b>,
    ) -> Result<()>
    where
        'b: 'a,
    {
        // Navigation properties come last, because they override foreign keys.
        let is_navigation =
            |member: &&BodyMember<'_>| self.model.navigation_named(draft.ty, member.name).is_some();
        let (navigations, others): (Vec<_>, Vec<_>) =
            object.members.iter().partition(is_navigation);
        for member in others.into_iter().chain(navigations) {
            let earlier = self.faults.count();
            match self.meaning(draft, member)? {
                MemberMeaning::Property(property) => {
                    Box::pin(self.apply_property(draft, property, member)).await?
                }
                MemberMeaning::Navigation(id) => {
                    Box::pin(self.apply_navigation(draft, id, object, member)).await?
                }
                MemberMeaning::Dynamic => Box::pin(self.apply_dynamic(draft, member)).await?,
                MemberMeaning::Nothing => {}
            }
            self.faults.nest_under(earlier, member.name);
        }
        Ok(())
    }

    /// This is apart from the functions that wait, since those nest as deeply as the body does and
    /// their frames must stay small.
    fn meaning(
        &mut self,
        draft: &StructDraft<'_>,
        member: &BodyMember<'b>,
    ) -> Result<MemberMeaning<'b>> {
        let model = self.model;
        let property = model[draft.ty]
            .properties
            .iter()
            .find(|property| is_given_by(model, property, member));
        let navigation = model.navigation_named(draft.ty, member.name);
        self.authorizer()
            .check_not_hidden(member.name, property, navigation)?;
        let mask = self.session.mask();
        if property.is_some_and(|property| !mask.is_property_visible(property))
            || navigation.is_some_and(|id| mask.navigations.contains(&id))
        {
            self.faults.add(
                Code::UnknownName,
                "it has no form in this version of OData, so $metadata leaves it out",
            );
            return Ok(MemberMeaning::Nothing);
        }
        if let Some(property) = property {
            let is_used =
                self.is_writable(draft, property) && draft.preset(property.field).is_none();
            return Ok(if is_used {
                MemberMeaning::Property(property)
            } else {
                MemberMeaning::Nothing
            });
        }
        // An annotation that the service does not know means nothing to it (Protocol 6.4).
        if member.is_annotation() {
            return Ok(MemberMeaning::Nothing);
        }
        if let Some(id) = navigation {
            return Ok(MemberMeaning::Navigation(id));
        }
        let has_value = member.kind == MemberKind::Value;
        if has_value && model[draft.ty].open && is_identifier(member.name) {
            return Ok(MemberMeaning::Dynamic);
        }
        if !has_value || !self.ignores(draft.ty, member.name) {
            self.faults
                .add(Code::UnknownName, no_such_member(model, draft.ty, member));
        }
        Ok(MemberMeaning::Nothing)
    }

    /// Whether an undeclared name is passed over. One that differs from a declared name only in
    /// case is a mistake, and to ignore it would lose the value.
    fn ignores(&self, ty: StructId, name: &str) -> bool {
        let lowercase = name.to_lowercase();
        self.session.request.write_rules.ignores_undeclared
            && self
                .model
                .property_names(ty)
                .all(|declared| declared.to_lowercase() != lowercase)
    }

    async fn apply_property(
        &mut self,
        draft: &mut StructDraft<'_>,
        property: &Property,
        member: &BodyMember<'b>,
    ) -> Result<()> {
        let earlier = self.deferred.len();
        let value = match inline_stream(self.model, property, member) {
            Some(stream) => Some(stream),
            None => {
                self.value(
                    &property.ty,
                    member.value,
                    draft.old_value(self.model, property).unwrap_or_default(),
                )
                .await?
            }
        };
        self.nest_deferred(earlier, &LocationStep::Field(draft.ty, property.field));
        match value {
            // A body may repeat a read-only value. What is stored then stays.
            Some(given)
                if self.mode != WriteMode::Parameter
                    && self.authorizer().is_read_only(property) =>
            {
                let kept = draft
                    .old_value(self.model, property)
                    .or_else(|| property.default_value());
                self.authorizer()
                    .check_repeated(property.name(), kept, given)?;
            }
            value => draft.fill(property.field, value),
        }
        Ok(())
    }
}

/// Whether a member gives the value of a field. Some fields are streams or annotations.
fn is_given_by(model: &Model, property: &Property, member: &BodyMember<'_>) -> bool {
    match (property.role(), member.kind) {
        (Role::Property, MemberKind::Value) => property.name() == member.name,
        (Role::Media, MemberKind::Value) => member.name == "$value",
        (Role::Annotation { term, on }, MemberKind::Annotation(given)) => {
            on.unwrap_or("") == member.name && model.is_same_term(given, term)
        }
        _ => false,
    }
}

/// Says that a type has no member of this name, and what the client may have meant.
fn no_such_member(model: &Model, ty: StructId, member: &BodyMember<'_>) -> String {
    let kind = if member.kind == MemberKind::Value {
        "property"
    } else {
        "navigation property"
    };
    let has_member = |ty: &&StructId| model.property_names(**ty).any(|name| name == member.name);
    let nearest_derived = model[ty]
        .derived
        .iter()
        .filter(has_member)
        .min_by_key(|ty| model.ancestors(**ty).count());
    let advice = match nearest_derived {
        Some(derived) => format!(
            "; {} has, so give that as the type",
            model[*derived].name.qualified
        ),
        None => suggestion(
            member.name,
            model.property_names(ty).filter(|name| *name != member.name),
        ),
    };
    format!("{} has no such {kind}{advice}", model[ty].name.simple)
}

/// The stream that a member gives inline, if the property is a stream and the member says its media
/// type.
fn inline_stream(
    model: &Model,
    property: &Property,
    member: &BodyMember<'_>,
) -> Option<Value<'static>> {
    let media_type = member.media_type?;
    if !property.ty.is_stream() || member.value.is_null() {
        return None;
    }
    let embedded = if property.role() == Role::Media {
        None
    } else {
        member.value.embedded(media_type)
    };
    let decoded = || match member.value.scalar(model, &property.ty) {
        Ok(Value::Stream(stream)) => stream.in_memory().map(Vec::from),
        _ => None,
    };
    Some(Value::Stream(Stream::new(
        media_type,
        embedded.or_else(decoded)?,
    )))
}
