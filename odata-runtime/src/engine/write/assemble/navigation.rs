//! The navigation properties in a body.
//!
//! A principal is found or written at once, because the foreign key needs its key. Contained
//! entities become part of the value. All other related entities wait until the value is stored.

use super::{Assembler, DeferredWork, StructDraft, WriteMode};
use crate::engine::data::{BodyMember, BodyObject, MemberKind};
use crate::engine::write::faults::can_go_on_after;
use crate::engine::write::{WriteTarget, Writer};
use crate::error::{Code, Result};
use crate::model::{NavigationId, NavigationKind, Property, Relationship};
use crate::value::{Key, Value};

impl<'b> Assembler<'b> {
    /// Applies one member of `owner` that names a navigation property.
    pub(super) async fn apply_navigation(
        &mut self,
        draft: &mut StructDraft<'_>,
        id: NavigationId,
        owner: &BodyObject<'b>,
        member: &BodyMember<'b>,
    ) -> Result<()> {
        let model = self.model;
        let navigation = &model[id];
        let entities = if navigation.collection {
            member.entities()
        } else {
            member.entity().map(Vec::from_iter)
        };
        let Some(entities) = self.faults.accept(entities) else {
            return Ok(());
        };
        // Before version 4, the links in a body are added to those that exist.
        if self.session.mask().has_legacy_types && navigation.collection && entities.is_empty() {
            return Ok(());
        }
        if !self.accept_nesting(draft, id, member, &entities) {
            return Ok(());
        }
        match navigation.kind {
            NavigationKind::Contained(field) => {
                self.apply_contained(draft, id, field, member.kind, &entities)
                    .await?
            }
            NavigationKind::Forward(relationship)
                if !model[relationship].foreign_key.is_empty() =>
            {
                let relationship = &model[relationship];
                match entities.iter().find(|entity| entity.removed.is_none()) {
                    Some(principal) => {
                        self.apply_principal(draft, relationship, owner, principal)
                            .await?
                    }
                    None => {
                        self.clear_principal(draft, relationship, owner, member.kind)
                            .await?
                    }
                }
            }
            _ if self.mode == WriteMode::Parameter => {
                self.faults.add(
                    Code::InvalidBody,
                    "a parameter cannot carry related entities",
                );
            }
            _ => self.defer(DeferredWork::Relate {
                navigation: id,
                kind: member.kind,
                entities,
            }),
        }
        Ok(())
    }

    /// Whether the request may give related entities in this way. If it may not, a fault is added.
    fn accept_nesting(
        &mut self,
        draft: &StructDraft<'_>,
        id: NavigationId,
        member: &BodyMember<'_>,
        entities: &[BodyObject<'_>],
    ) -> bool {
        let navigation = &self.model[id];
        let rules = &self.session.request.write_rules;
        let is_update = self.mode.is_update() && draft.old.is_some();
        let is_value = member.kind == MemberKind::Value;
        let is_delta = member.kind == MemberKind::Delta;
        let is_inline = navigation.collection || !entities.iter().all(BodyObject::is_reference);
        let is_deep_update = is_update && (is_delta || (is_value && is_inline));
        // Null deletes a contained entity, and also one that cannot exist without this entity.
        let owns_target = match navigation.kind {
            NavigationKind::Contained(_) => true,
            NavigationKind::Backward(relationship, _) => {
                self.model.dependents_require_principal(relationship) && entities.is_empty()
            }
            NavigationKind::Forward(_) => false,
        };
        let changes_others = is_deep_update || (is_update && is_value && owns_target);

        let earlier = self.faults.count();
        if changes_others
            && !member.is_addressed
            && let Some(set) = self.set
            && !self.authorizer().allows_deep_updates(set)
        {
            let name = &self.model[set].name;
            let advice =
                "leave it out, bind entities by their ids, or write them at their own URLs";
            self.faults.add(
                Code::Restricted,
                format!("{name} does not allow deep updates; {advice}"),
            );
        } else if is_deep_update && !rules.allows_deep_updates {
            let advice = "bind them, or use version 4.01";
            self.faults.add(
                Code::InvalidBody,
                format!("up to OData 4.0 an update cannot carry related entities; {advice}"),
            );
        } else if is_value && entities.iter().any(|entity| entity.removed.is_some()) {
            self.faults.add(
                Code::InvalidBody,
                "an entity can be removed only in a delta",
            );
        } else if is_delta && !rules.allows_deltas {
            self.faults
                .add(Code::InvalidBody, "a delta needs the method PATCH");
        }
        self.faults.count() == earlier
    }

    /// Finds or writes the entity that a foreign key is to refer to, and sets that foreign key.
    async fn apply_principal(
        &mut self,
        draft: &mut StructDraft<'_>,
        relationship: &Relationship,
        dependent: &BodyObject<'b>,
        principal: &BodyObject<'b>,
    ) -> Result<()> {
        let model = self.model;
        let may_be_written = self.mode != WriteMode::Parameter || principal.is_reference();
        let Some(set) = relationship
            .target_set
            .or(self.set)
            .filter(|_| may_be_written)
        else {
            self.faults.add(
                Code::InvalidBody,
                "a parameter can only refer to a related entity",
            );
            return Ok(());
        };
        let target = WriteTarget {
            set,
            ty: relationship.target,
            source: None,
        };
        let key = match Writer::new(self.session)
            .upsert(&target, principal, self.mode)
            .await
        {
            Ok(location) => location.key,
            Err(error) if can_go_on_after(self.session, &error) => {
                // The other properties are checked however many faults there are already.
                let _ = self.faults.add_nested(self.session, "", error);
                for field in &relationship.foreign_key {
                    draft.fill(*field, None);
                }
                return Ok(());
            }
            Err(error) => return Err(error.with_path_prefix(&model[relationship.navigation].name)),
        };
        // A binding overrides the foreign key (Protocol 11.4.3), but an inline entity must agree.
        if !principal.is_reference() {
            self.check_agreement(relationship, dependent, principal, &key);
        }
        for (property, value) in model[draft.ty]
            .properties_at(&relationship.foreign_key)
            .zip(key.parts())
        {
            self.set_foreign_key_part(draft, property, value);
        }
        Ok(())
    }

    /// Adds a fault for each part of a foreign key that the body gives a value other than the one
    /// in `key`, which is the key of the inline principal.
    fn check_agreement(
        &mut self,
        relationship: &Relationship,
        dependent: &BodyObject<'_>,
        principal: &BodyObject<'_>,
        key: &Key,
    ) {
        let model = self.model;
        let foreign_fields = model[relationship.owner].properties_at(&relationship.foreign_key);
        let key_fields = model[relationship.target].properties_at(&model[relationship.target].key);
        for ((foreign_field, key_field), actual) in foreign_fields.zip(key_fields).zip(key.parts())
        {
            let Some(stated) = dependent.scalar_of(model, foreign_field) else {
                continue;
            };
            // A client cannot know a key that is yet to be generated. It sends zero, or the same
            // stand-in in both places.
            let is_zero =
                stated.to_integer() == Some(0) || matches!(stated, Value::Guid(id) if id.is_nil());
            let is_repeated = principal
                .scalar_of(model, key_field)
                .is_some_and(|own| own.equals(&stated));
            let is_stand_in = key_field.is_generated() && (is_zero || is_repeated);
            if !stated.equals(&actual) && !is_stand_in {
                let name = foreign_field.name();
                self.faults.add(
                    Code::InvalidValue,
                    format!("the entity does not have the key that {name} gives"),
                );
            }
        }
    }

    /// Clears a foreign key whose navigation property is null. Clients send null for what they have
    /// not loaded, so a part of the key that the body or the URL gives stays.
    async fn clear_principal(
        &mut self,
        draft: &mut StructDraft<'_>,
        relationship: &Relationship,
        dependent: &BodyObject<'b>,
        kind: MemberKind<'b>,
    ) -> Result<()> {
        if let Some(old) = draft.old
            && self
                .authorizer()
                .has_unseen_principal(relationship, self.set, old)
                .await?
        {
            return Ok(());
        }
        // In an update, a null binding is a request to remove the relationship.
        let is_unbinding = kind != MemberKind::Value && draft.old.is_some();
        let is_stated = |property: &Property| {
            dependent
                .value_of(property.name())
                .is_some_and(|value| !value.is_null())
                || draft.preset(property.field).is_some()
        };
        let foreign_key = self.model[draft.ty].properties_at(&relationship.foreign_key);
        let (staying, mut cleared): (Vec<_>, Vec<_>) =
            foreign_key.partition(|property| !is_unbinding && is_stated(property));
        cleared.retain(|property| property.ty.nullable);
        if cleared.is_empty() && staying.is_empty() {
            self.faults
                .add(Code::InvalidValue, "it is required, so it cannot be null");
        }
        for property in cleared {
            self.set_foreign_key_part(draft, property, Value::Null);
        }
        Ok(())
    }

    fn set_foreign_key_part(
        &mut self,
        draft: &mut StructDraft<'_>,
        property: &Property,
        value: Value<'static>,
    ) {
        let cannot_change = property.descriptor.key || property.descriptor.immutable;
        let settled = draft
            .old
            .filter(|_| cannot_change)
            .map(|old| old.get(property.field));
        let required = draft
            .preset(property.field)
            .map(Value::borrowed)
            .or(settled);
        if required.is_some_and(|required| !required.equals(&value)) {
            self.faults.add(
                Code::InvalidValue,
                "it contradicts the URL, or a property that cannot be changed",
            );
        }
        draft.fill(property.field, Some(value));
    }
}
