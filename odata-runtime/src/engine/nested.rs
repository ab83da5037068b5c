//! The navigation properties in a body: foreign keys to set, contained entities, and related ones to write afterwards.

use std::collections::BTreeMap;

use super::assemble::{Assembler, Deferred, Draft, ExpectedType, WriteMode};
use super::entity::WriteTarget;
use super::{BodyMember, BodyObject, LocationStep, MemberKind};
use crate::error::{Code, Result};
use crate::model::{NavigationId, Property, RelationshipId, Via};
use crate::support::wording::excerpt;
use crate::value::{Key, Value};

impl<'c> Assembler<'c> {
    pub(super) async fn navigation(
        &mut self,
        draft: &mut Draft<'_>,
        id: NavigationId,
        owner: &BodyObject<'c>,
        member: &BodyMember<'c>,
    ) -> Result<()> {
        let navigation = &self.model[id];
        let Some(entries) = self.faults.note(member.entries(navigation.collection)) else {
            return Ok(());
        };
        // To such a client, the links in a body are added to those that exist.
        if self.session.mask().has_legacy_types && navigation.collection && entries.is_empty() {
            return Ok(());
        }
        let updates = matches!(self.manner, WriteMode::Merge | WriteMode::Replace);
        let inline = member.kind == MemberKind::Delta
            || (member.kind == MemberKind::Value
                && (navigation.collection
                    || entries
                        .iter()
                        .any(|entry| entry.id.is_none() || !entry.members.is_empty())));
        let is_deep_update = updates && inline && draft.old.is_some();
        // Null in place of a contained entity deletes it, and so it does one that cannot exist without this entity.
        let owns_target = match navigation.via {
            Via::Contained(_) => true,
            Via::Backward(id, _) => self.model.is_owned_dependent(id) && entries.is_empty(),
            Via::Forward(_) => false,
        };
        let drops_contained =
            updates && draft.old.is_some() && owns_target && member.kind == MemberKind::Value;
        let restricted = self
            .set
            .map(|set| &self.model[set])
            .filter(|set| set.switches.no_deep_update);
        if let Some(set) =
            restricted.filter(|_| (is_deep_update || drops_contained) && !member.is_addressed)
        {
            let advice =
                "leave it out, bind entities by their ids, or write them at their own URLs";
            self.faults.add(
                Code::Restricted,
                format!("{} does not allow deep updates; {advice}", set.name),
            );
        } else if is_deep_update && !self.session.origin.deep_updates {
            self.faults.add(
                Code::InvalidBody,
                "up to OData 4.0 an update cannot carry related entities; bind them, or use version 4.01",
            );
        } else if member.kind == MemberKind::Value
            && entries.iter().any(|entry| entry.removed.is_some())
        {
            self.faults.add(
                Code::InvalidBody,
                "an entity can be removed only in a delta",
            );
        } else if member.kind == MemberKind::Delta && !self.session.origin.patches {
            self.faults
                .add(Code::InvalidBody, "a delta needs the method PATCH");
        } else {
            match navigation.via {
                Via::Contained(field) => {
                    self.contained(draft, id, field, member.kind, entries)
                        .await?
                }
                Via::Forward(relationship) if !self.model[relationship].foreign_key.is_empty() => {
                    match entries.into_iter().find(|entry| entry.removed.is_none()) {
                        Some(entry) => self.principal(draft, relationship, owner, entry).await?,
                        None => {
                            self.no_principal(draft, relationship, owner, member.kind)
                                .await?
                        }
                    }
                }
                _ if self.manner == WriteMode::Parameter => self.faults.add(
                    Code::InvalidBody,
                    "a parameter cannot carry related entities",
                ),
                _ => self.deferred.push(Deferred {
                    path: Vec::new(),
                    navigation: id,
                    given: member.kind,
                    entries,
                }),
            }
        }
        Ok(())
    }

    /// Finds or writes the entity that a foreign key is to refer to, and sets the foreign key. `owner` is the object that
    /// has the navigation property.
    async fn principal(
        &mut self,
        draft: &mut Draft<'_>,
        id: RelationshipId,
        owner: &BodyObject<'c>,
        entry: BodyObject<'c>,
    ) -> Result<()> {
        let (model, relationship) = (self.model, &self.model[id]);
        let fields = || model[draft.ty].fields(&relationship.foreign_key);
        let is_reference = entry.id.is_some() && entry.members.is_empty();
        let set = relationship
            .target_set
            .or(self.set)
            .filter(|_| self.manner != WriteMode::Parameter || is_reference);
        let Some(set) = set else {
            self.faults.add(
                Code::InvalidBody,
                "a parameter can only refer to a related entity",
            );
            return Ok(());
        };
        let target = WriteTarget {
            set,
            ty: relationship.target,
            origin: None,
        };
        let key = match self.session.upsert(&target, &entry, self.manner).await {
            Ok(principal) => principal.location.key,
            Err(error) if self.session.can_go_on_after(&error) => {
                self.faults.note_nested(self.session, "", Err(error));
                relationship
                    .foreign_key
                    .iter()
                    .for_each(|field| draft.give(*field, None));
                return Ok(());
            }
            Err(error) => return Err(error.inside(&model[relationship.navigation].name)),
        };
        let values: Vec<_> = fields().zip(key.parts()).collect();
        // A binding overrides the foreign key (Protocol 11.4.3), but an inline entity has to agree with it.
        if !is_reference {
            let principal_key = model[relationship.target].fields(&model[relationship.target].key);
            for ((foreign, actual), principal) in values.iter().zip(principal_key) {
                self.check_agreement(owner, foreign, &entry, principal, actual);
            }
        }
        self.set_foreign_key(draft, values);
        Ok(())
    }

    /// Notes a fault if the body gives a part of a foreign key a value other than the `actual` one of the inline entity.
    fn check_agreement(
        &mut self,
        owner: &BodyObject<'_>,
        foreign: &Property,
        inline: &BodyObject<'_>,
        principal: &Property,
        actual: &Value<'_>,
    ) {
        let Some(stated) = owner.scalar_of(self.model, foreign) else {
            return;
        };
        // A client cannot know a key that is yet to be generated. It sends zero, or the same stand-in in both places.
        let is_zero =
            stated.to_whole() == Some(0) || matches!(stated, Value::Guid(id) if id.is_nil());
        let is_repeated = inline
            .scalar_of(self.model, principal)
            .is_some_and(|own| own.equals(&stated));
        let is_stand_in = principal.is_generated() && (is_zero || is_repeated);
        if !stated.equals(actual) && !is_stand_in {
            self.faults.add(
                Code::InvalidValue,
                format!(
                    "the entity does not have the key that {} gives",
                    foreign.name()
                ),
            );
        }
    }

    /// Clears a foreign key whose navigation property is null. Clients send null for what they have not loaded, so a
    /// part of the key that the body or the URL gives stays.
    async fn no_principal(
        &mut self,
        draft: &mut Draft<'_>,
        id: RelationshipId,
        owner: &BodyObject<'c>,
        given: MemberKind<'c>,
    ) -> Result<()> {
        let (model, relationship) = (self.model, &self.model[id]);
        if self
            .session
            .has_unseen_principal(self.set, relationship, draft.old)
            .await?
        {
            return Ok(());
        }
        // In an update, a null binding is a request to remove the relationship.
        let is_unbinding = given != MemberKind::Value && draft.old.is_some();
        let is_stated = |property: &&Property| {
            owner
                .value_of(property.name())
                .is_some_and(|value| !value.is_null())
                || draft
                    .presets
                    .iter()
                    .any(|(field, _)| *field == property.field)
        };
        let fields = || model[draft.ty].fields(&relationship.foreign_key);
        let unstated = fields().filter(|property| is_unbinding || !is_stated(property));
        let nulls: Vec<_> = unstated
            .filter(|property| property.ty.nullable)
            .map(|own| (own, Value::Null))
            .collect();
        if nulls.is_empty() && (is_unbinding || !fields().any(|property| is_stated(&property))) {
            self.faults
                .add(Code::InvalidValue, "it is required, so it cannot be null");
        }
        self.set_foreign_key(draft, nulls);
        Ok(())
    }

    fn set_foreign_key(&mut self, draft: &mut Draft<'_>, values: Vec<(&Property, Value<'static>)>) {
        for (property, value) in values {
            let fixed = draft
                .old
                .filter(|_| property.descriptor.key || property.descriptor.immutable)
                .map(|old| old.get(property.field));
            let preset = draft
                .presets
                .iter()
                .find(|(field, _)| *field == property.field)
                .map(|(_, value)| value.borrowed());
            if preset.or(fixed).is_some_and(|known| !known.equals(&value)) {
                self.faults.add(
                    Code::InvalidValue,
                    "it contradicts the URL, or a property that cannot be changed",
                );
            }
            draft.give(property.field, Some(value));
        }
    }

    async fn contained(
        &mut self,
        draft: &mut Draft<'_>,
        id: NavigationId,
        field: usize,
        given: MemberKind<'c>,
        entries: Vec<BodyObject<'c>>,
    ) -> Result<()> {
        let (model, navigation) = (self.model, &self.model[id]);
        let Some(property) = model[draft.ty].properties.get(field) else {
            return Ok(());
        };
        if matches!(given, MemberKind::Bind | MemberKind::Unbind) {
            self.faults.add(
                Code::InvalidBody,
                "its entities are contained, so they cannot be bound",
            );
            return Ok(());
        }
        let key_of = |member: &Value<'_>| {
            member
                .instance()
                .map(|instance| Key::of(instance, &model[navigation.target].key))
        };
        let mut members = draft
            .old
            .map(|old| old.get(field).into_owned().into_members())
            .unwrap_or_default();
        let known: BTreeMap<_, _> = members.iter().map(key_of).zip(0..).collect();
        let mut kept = vec![given == MemberKind::Delta; members.len()];
        for (position, entry) in entries.iter().enumerate() {
            let (faults, deferred) = (self.faults.mark(), self.deferred.len());
            let key = match entry.id.filter(|_| draft.old.is_some()) {
                Some(url) => {
                    let mut place = self
                        .session
                        .referenced(url, self.set, navigation.target)
                        .await?
                        .location;
                    match place.path.pop() {
                        Some(LocationStep::Contained(via, key))
                            if via == id
                                && self
                                    .container
                                    .as_ref()
                                    .is_none_or(|own| own.identity() == place.identity()) =>
                        {
                            Some(key)
                        }
                        _ => {
                            self.faults.add(
                                Code::UnknownReference,
                                format!("{} is not among them", excerpt(url)),
                            );
                            continue;
                        }
                    }
                }
                None => self.session.key_in(entry, navigation.target, &Vec::new()),
            };
            let found = known
                .get(&key)
                .copied()
                .or((!navigation.collection && key.is_none() && !known.is_empty()).then_some(0));
            if entry.removed.is_some() {
                match found.and_then(|found| kept.get_mut(found)) {
                    Some(kept) => *kept = false,
                    None => self.faults.add(
                        Code::UnknownReference,
                        "the entity to be removed is not among them",
                    ),
                }
                continue;
            }
            let old = found
                .and_then(|found| members.get(found))
                .and_then(Value::instance);
            if let Some(old) = old {
                if entry.id.is_some() && self.contradicts_key(entry, old) {
                    continue;
                }
                self.session.check_nested_etag(None, old, entry)?;
            }
            let mould = ExpectedType {
                declared: navigation.target,
                holds: &property.ty.concrete_types,
                siblings: Some(&members),
            };
            let inner = self.container.as_ref().zip(old).map(|(outer, old)| {
                outer.and([LocationStep::Contained(
                    id,
                    Key::of(old, &model[navigation.target].key),
                )])
            });
            let outer = std::mem::replace(&mut self.container, inner);
            let built = self
                .structure(mould, entry, old, Vec::new())
                .await?
                .map(|instance| Value::row(instance.into()));
            self.container = outer;
            if navigation.collection {
                self.faults.within(faults, &position.to_string());
            }
            let Some((key, built)) = built.and_then(|built| Some((key_of(&built)?, built))) else {
                continue;
            };
            if let Some(given) = entry.content_id(model).map(MemberKind::Annotation) {
                self.deferred.push(Deferred {
                    path: Vec::new(),
                    navigation: id,
                    given,
                    entries: Vec::new(),
                });
            }
            self.deferred
                .iter_mut()
                .skip(deferred)
                .for_each(|deferred| deferred.path.push(LocationStep::Contained(id, key.clone())));
            match found.and_then(|found| members.get_mut(found).zip(kept.get_mut(found))) {
                Some((member, kept)) => (*member, *kept) = (built, true),
                None => {
                    members.push(built);
                    kept.push(true);
                }
            }
        }
        let mut members: Vec<_> = members
            .into_iter()
            .zip(kept)
            .filter_map(|(member, kept)| kept.then_some(member))
            .collect();
        let value = if navigation.collection {
            Value::Collection(members)
        } else {
            members.pop().unwrap_or_default()
        };
        draft.give(field, Some(value));
        Ok(())
    }
}
