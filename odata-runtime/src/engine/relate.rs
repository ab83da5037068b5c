//! Makes and removes relationships between stored entities (Protocol 11.4.6).

use std::collections::BTreeSet;

use super::assemble::WriteMode;
use super::entity::WriteTarget;
use super::integrity::Faults;
use super::place::{LocatedValue, gone};
use super::query::Selection;
use super::{BodyObject, Location, Session};
use crate::error::{Code, Result};
use crate::model::{Relationship, Route, Via};
use crate::plan::{BoundNavigation, Permission};
use crate::store::Lock;
use crate::value::{Key, Value};

/// One pair of a relationship, seen from the side that declares it.
struct Pair<'a> {
    relationship: &'a Relationship,
    owner: &'a LocatedValue,
    target: &'a LocatedValue,
}

impl Session {
    fn pair<'a>(
        &'a self,
        source: &'a LocatedValue,
        link: &BoundNavigation,
        other: &'a LocatedValue,
    ) -> Result<Pair<'a>> {
        let navigation = &self.model()[link.navigation];
        match navigation.via {
            Via::Forward(id) => Ok(Pair {
                relationship: &self.model()[id],
                owner: source,
                target: other,
            }),
            Via::Backward(id, _) => Ok(Pair {
                relationship: &self.model()[id],
                owner: other,
                target: source,
            }),
            Via::Contained(_) => Err(Code::BadRequest.error(format!(
                "{} contains its entities, so they cannot be bound",
                navigation.name
            ))),
        }
    }

    /// A relationship is part of the entity that declares it, whichever side a client changes it from.
    pub(super) fn permit_relating(
        &self,
        source: &LocatedValue,
        link: &BoundNavigation,
    ) -> Result<()> {
        let backward = matches!(self.model()[link.navigation].via, Via::Backward(..));
        self.permit_update(
            link.route
                .set()
                .filter(|_| backward)
                .unwrap_or(source.location.set),
        )
    }

    pub(super) async fn link(
        &self,
        source: &LocatedValue,
        link: &BoundNavigation,
        other: &LocatedValue,
    ) -> Result<()> {
        let Pair {
            relationship,
            owner,
            target,
        } = self.pair(source, link, other)?;
        let Route::Linked { links, .. } = link.route else {
            let values = relationship
                .foreign_key
                .iter()
                .copied()
                .zip(target.location.key.parts());
            return self.assign(&owner.location, values.collect()).await;
        };
        let (from, to) = (owner.location.identity(), &target.location.key);
        if self.is_guarded() && !relationship.descriptor.to_many {
            let replaced = self
                .store()
                .linked(links, false, std::slice::from_ref(&from), Lock::Keep)
                .await?;
            if replaced.iter().any(|rows| !rows.is_empty()) {
                Box::pin(self.retract(owner.location.set, &owner.location.key)).await?;
            }
        }
        self.authorize_link(link, owner).await?;
        if !relationship.descriptor.to_many {
            self.store_mut().unlink(links, Some(&from), None).await?;
        }
        if relationship.unique {
            // The link that this one replaces is part of another owner, which the caller may not even see.
            let set = self.model()[links].source;
            for row in self
                .store()
                .linked(links, true, std::slice::from_ref(to), self.lock())
                .await?
                .iter()
                .flatten()
                .filter(|_| self.is_guarded())
            {
                let key = Key::of(&**row, self.model().key_of(set));
                if key != owner.location.key {
                    self.retract(set, &key).await?;
                }
                self.authorize(set, Permission::Update, &key, Some(row))
                    .await?;
            }
            self.store_mut().unlink(links, None, Some(to)).await?;
        }
        self.store_mut().link(links, &from, to).await?;
        self.touch(owner).await
    }

    pub(super) async fn unlink(
        &self,
        source: &LocatedValue,
        link: &BoundNavigation,
        other: &LocatedValue,
    ) -> Result<()> {
        let Pair {
            relationship,
            owner,
            target,
        } = self.pair(source, link, other)?;
        if let Route::Linked { links, .. } = link.route {
            Box::pin(self.retract(owner.location.set, &owner.location.key)).await?;
            self.authorize_link(link, owner).await?;
            self.store_mut()
                .unlink(
                    links,
                    Some(&owner.location.identity()),
                    Some(&target.location.key),
                )
                .await?;
            return self.touch(owner).await;
        }
        let fields = self.model()[relationship.owner].fields(&relationship.foreign_key);
        let nulls: Vec<_> = fields
            .filter(|property| property.ty.nullable)
            .map(|property| (property.field, Value::Null))
            .collect();
        if nulls.is_empty() {
            let (owner, name) = (
                &self.model()[relationship.owner].name.simple,
                &self.model()[relationship.navigation].name,
            );
            return Err(Code::InvalidValue.error(format!(
                "Every {owner} needs its {name}, so the relationship cannot be removed"
            )));
        }
        self.assign(&owner.location, nulls).await
    }

    /// A change of links is an update of the entity that declares them.
    async fn authorize_link(&self, link: &BoundNavigation, owner: &LocatedValue) -> Result<()> {
        if !self.is_guarded() {
            return Ok(());
        }
        self.check_relating(link.navigation)?;
        let Location { set, key, .. } = &owner.location;
        Box::pin(self.authorize(
            *set,
            Permission::Update,
            key,
            Some(&self.row(*set, key).await?.ok_or_else(gone)?),
        ))
        .await
    }

    /// Gives an entity whose links have changed a new version, if it has versions.
    async fn touch(&self, spot: &LocatedValue) -> Result<()> {
        let versioned = spot
            .value
            .instance()
            .is_some_and(|entity| self.model().etag(self.mask(), None, entity).is_some());
        if !versioned || self.is_held(spot.location.set, &spot.location.key) {
            return Ok(());
        }
        self.replace(&spot.location, Some(self.load(&spot.location).await?.value))
            .await
    }

    /// The entities that a target has now.
    pub(super) async fn current(&self, target: &WriteTarget) -> Result<Vec<LocatedValue>> {
        let members = match &target.origin {
            Some((source, link)) => self
                .related(
                    link,
                    &[&self.load(&source.location).await?.value],
                    self.lock(),
                )
                .await?
                .groups
                .pop()
                .unwrap_or_default(),
            None => {
                self.members(&Selection::through(&self.gate(target.set)))
                    .await?
            }
        };
        let spot = |value: Value<'static>| {
            Some(LocatedValue {
                location: Location::of(self.model(), target.set, value.instance()?),
                value,
            })
        };
        members
            .into_iter()
            .map(|member| spot(member).ok_or_else(gone))
            .collect()
    }

    /// Writes the entities of a body to a target. With `whole`, those that the body lacks are removed.
    pub(super) async fn write_all(
        &self,
        target: &WriteTarget,
        entries: &[BodyObject<'_>],
        whole: bool,
        manner: WriteMode,
    ) -> Result<()> {
        if whole && manner != WriteMode::Create {
            let mut kept = BTreeSet::new();
            for entry in entries {
                kept.extend(
                    self.referring()
                        .identify(target, entry, manner)
                        .await?
                        .ok()
                        .map(|spot| spot.location.key),
                );
            }
            for spot in self.current(target).await? {
                if !kept.contains(&spot.location.key)
                    && self.row(target.set, &spot.location.key).await?.is_some()
                {
                    self.remove(target, &spot, &BodyObject::default(), false)
                        .await?;
                }
            }
        }
        let mut faults = Faults::default();
        let several = target
            .origin
            .as_ref()
            .is_none_or(|(_, link)| link.collection);
        for (position, entry) in entries.iter().enumerate() {
            let path = if several {
                position.to_string()
            } else {
                String::new()
            };
            if !faults.note_nested(self, &path, self.write_entry(target, entry, manner).await) {
                break;
            }
        }
        faults.into_result()
    }

    async fn write_entry(
        &self,
        target: &WriteTarget,
        entry: &BodyObject<'_>,
        manner: WriteMode,
    ) -> Result<()> {
        self.origin.deadline.checkpoint().await?;
        let elsewhere = entry
            .set
            .and_then(|name| self.model().set_named(name))
            .filter(|set| *set != target.set && target.origin.is_none());
        let elsewhere = elsewhere.map(|set| WriteTarget {
            set,
            ty: self.model()[set].ty,
            origin: None,
        });
        let target = elsewhere.as_ref().unwrap_or(target);
        let Some(deleted) = entry.removed else {
            return self.upsert(target, entry, manner).await.map(drop);
        };
        let unknown =
            |_| Code::UnknownReference.error("An entity that is to be removed does not exist");
        let spot = self
            .identify(target, entry, WriteMode::Merge)
            .await?
            .map_err(unknown)?;
        if target.origin.is_some() {
            self.check_related(target, &spot).await?;
        }
        self.remove(target, &spot, entry, deleted).await
    }

    pub(super) async fn check_related(
        &self,
        target: &WriteTarget,
        spot: &LocatedValue,
    ) -> Result<()> {
        match self
            .current(target)
            .await?
            .iter()
            .any(|related| related.location.key == spot.location.key)
        {
            true => Ok(()),
            false => Err(Code::NotFound
                .error("The entity that is to be removed is not among the related ones")),
        }
    }

    /// Takes an entity out of a target. One that cannot exist without its principal, and is declared to go with it, goes.
    async fn remove(
        &self,
        target: &WriteTarget,
        spot: &LocatedValue,
        entry: &BodyObject<'_>,
        deleted: bool,
    ) -> Result<()> {
        let model = self.model();
        if let Some((source, link)) = target.origin.as_ref().filter(|_| !deleted) {
            if !matches!(model[link.navigation].via, Via::Backward(id, _) if model.is_owned_dependent(id))
            {
                self.permit_relating(source, link)?;
                return self.unlink(source, link, spot).await;
            }
        }
        self.permit(target.set, "deletes", |switches| switches.no_delete)?;
        self.check_nested_etag(
            Some(target.set),
            spot.value.instance().ok_or_else(gone)?,
            entry,
        )?;
        self.delete(&spot.location).await
    }
}
