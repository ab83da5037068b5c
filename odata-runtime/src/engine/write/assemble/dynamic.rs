//! The dynamic properties of open types.

use super::{Assembler, StructDraft, WriteMode};
use crate::engine::data::BodyMember;
use crate::error::{Code, Result};
use crate::model::{Model, TypeRef, ValueKind};
use crate::support::wording::excerpt;
use crate::value::{Instance, Value, ValueError};

impl<'b> Assembler<'b> {
    pub(super) async fn apply_dynamic<'a>(
        &mut self,
        draft: &mut StructDraft<'a>,
        member: &BodyMember<'b>,
    ) -> Result<()>
    where
        'b: 'a,
    {
        let model = self.model;
        let old = draft
            .old
            .and_then(|old| old.undeclared_property(member.name));
        if let Some(old) = old
            .as_ref()
            .filter(|old| member.value.repeats(model, self.session.mask(), old))
        {
            draft
                .dynamic
                .push((member.name, old.borrowed().into_owned()));
            return Ok(());
        }
        let Some(ty) = self.faults.accept(dynamic_type(model, member.type_name)) else {
            return Ok(());
        };
        // A dynamic property is replaced as a whole, unless that would lose a part of it that the
        // caller cannot change.
        let protected = old
            .filter(|old| self.authorizer().is_protected(old))
            .unwrap_or_default();
        let Some(value) = self.value(&ty, member.value, protected.borrowed()).await? else {
            return Ok(());
        };
        if matches!(protected, Value::Collection(_)) {
            // Its members have no identity, so it is read-only as a whole and can only be repeated.
            return self
                .authorizer()
                .check_repeated(member.name, Some(protected), value);
        }
        draft
            .dynamic
            .push((member.name, with_enum_names(model, ty.kind, value)));
        Ok(())
    }

    /// Gives a value that has been made from a draft the dynamic properties that it is to have.
    pub(super) fn set_dynamic_properties(
        &mut self,
        instance: &mut dyn Instance,
        draft: StructDraft<'_>,
    ) {
        let Some(dynamic) = instance.dynamic_mut() else {
            return;
        };
        let mut carried_over = draft
            .old
            .and_then(|old| old.dynamic())
            .map(|old| old.entries())
            .unwrap_or_default();
        if self.mode == WriteMode::Replace {
            // A `PUT` keeps only what the client could not have sent back.
            dynamic.clear();
            carried_over.retain(|(_, value)| {
                !self
                    .session
                    .mask()
                    .is_dynamic_property_visible(self.model, draft.ty, value)
                    || self.authorizer().is_protected(value)
            });
        } else if draft.old_of_same_type(self.model).is_some() {
            // The value is a copy of the old one, so it has them already.
            carried_over.clear();
        }
        for (name, value) in carried_over.into_iter().chain(draft.dynamic) {
            if let Err(error) = dynamic.set(name, value) {
                self.faults.add_at(name, Code::InvalidValue, error);
            }
        }
    }
}

/// The type that a body gives a dynamic property. Without a name, the value is untyped.
pub(in crate::engine::write) fn dynamic_type(
    model: &Model,
    name: Option<&str>,
) -> Result<TypeRef, ValueError> {
    let Some(name) = name else {
        return Ok(TypeRef::unconstrained(ValueKind::Untyped));
    };
    let member_name = name
        .strip_prefix("Collection(")
        .and_then(|name| name.strip_suffix(')'));
    let Some(kind) = model.type_named(member_name.unwrap_or(name)) else {
        return Err(ValueError::new(format!(
            "there is no type '{}'",
            excerpt(name)
        )));
    };
    let concrete_types = match kind {
        ValueKind::Struct(ty) if model[ty].is_entity() => {
            return Err(ValueError::new("a dynamic property cannot be an entity"));
        }
        ValueKind::Struct(ty) => model.type_and_derived_types(ty).collect(),
        _ => Vec::new(),
    };
    Ok(TypeRef {
        collection: member_name.is_some(),
        concrete_types,
        ..TypeRef::unconstrained(kind)
    })
}

/// A dynamic property does not remember its type, so it keeps an enumeration's member by name.
fn with_enum_names(model: &Model, kind: ValueKind, value: Value<'static>) -> Value<'static> {
    match (kind, value) {
        (ValueKind::Enum(id), Value::Integer(number)) => {
            Value::String(model[id].format_value(number))
        }
        (ValueKind::Enum(_), Value::Collection(members)) => Value::Collection(
            members
                .into_iter()
                .map(|member| with_enum_names(model, kind, member))
                .collect(),
        ),
        (_, value) => value,
    }
}
