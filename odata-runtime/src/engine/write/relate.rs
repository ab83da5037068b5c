//! Makes and removes the relationship between two stored entities. It is kept either in a foreign
//! key or as a link.

use super::Persister;
use crate::backend::LinkFilter;
use crate::engine::authorize::Authorizer;
use crate::engine::data::{FieldValue, LocatedValue, Location, NavigationSource, no_such_value};
use crate::engine::request::Session;
use crate::error::{Code, Result};
use crate::model::Direction;
use crate::model::{LinkTableId, Model, NavigationKind, NavigationRoute, Relationship};
use crate::plan::Permission;
use crate::store::Lock;
use crate::value::{Key, Value};

/// Two related entities, seen from the side that declares their relationship.
struct RelatedPair<'a> {
    relationship: &'a Relationship,
    owner: &'a LocatedValue,
    target: &'a LocatedValue,
}

#[derive(Clone, Copy)]
pub(in crate::engine) struct Linker<'a> {
    session: &'a Session,
    model: &'a Model,
}

impl<'a> Linker<'a> {
    pub(in crate::engine) fn new(session: &'a Session) -> Self {
        Self {
            session,
            model: session.model(),
        }
    }

    fn authorizer(self) -> Authorizer<'a> {
        Authorizer::new(self.session)
    }

    fn persister(self) -> Persister<'a> {
        Persister::new(self.session)
    }

    /// Refuses a client's change to a relationship whose set has switched updates off. A
    /// relationship is part of the entity that declares it, from whichever side it is changed.
    pub(super) fn check_switch(self, source: &NavigationSource) -> Result<()> {
        let declaring_set = match self.model[source.navigation.navigation].kind {
            NavigationKind::Backward(..) => source.navigation.route.target_set(),
            _ => None,
        };
        self.authorizer().check_switch(
            declaring_set.unwrap_or(source.owner.location.set),
            Permission::Update,
        )
    }

    /// Makes a source's navigation property lead to an entity.
    pub(in crate::engine) async fn link(
        self,
        source: &NavigationSource,
        other: &LocatedValue,
    ) -> Result<()> {
        let RelatedPair {
            relationship,
            owner,
            target,
        } = self.pair(source, other)?;
        let NavigationRoute::Linked { links, .. } = source.navigation.route else {
            let foreign_key =
                FieldValue::zip(&relationship.foreign_key, target.location.key.parts());
            return self.persister().assign(&owner.location, foreign_key).await;
        };
        let owner_identity = owner.location.identity();
        let is_to_one = !relationship.descriptor.to_many;
        if is_to_one {
            Box::pin(self.before_replacing_link(links, &owner.location)).await?;
        }
        self.authorize_link_change(source, &owner.location).await?;
        if is_to_one {
            self.persister()
                .unlink_all(links, Direction::Forward, &owner_identity)
                .await?;
        }
        if relationship.unique {
            Box::pin(self.authorize_taking_over(links, &owner.location, &target.location.key))
                .await?;
            self.persister()
                .unlink_all(links, Direction::Backward, &target.location.key)
                .await?;
        }
        self.persister()
            .link(links, &owner_identity, &target.location.key)
            .await?;
        self.renew_version(owner).await
    }

    /// Makes a source's navigation property no longer lead to an entity.
    pub(in crate::engine) async fn unlink(
        self,
        source: &NavigationSource,
        other: &LocatedValue,
    ) -> Result<()> {
        let RelatedPair {
            relationship,
            owner,
            target,
        } = self.pair(source, other)?;
        if let NavigationRoute::Linked { links, .. } = source.navigation.route {
            Box::pin(
                self.authorizer()
                    .before_retraction(owner.location.set, &owner.location.key),
            )
            .await?;
            self.authorize_link_change(source, &owner.location).await?;
            self.persister()
                .unlink(links, &owner.location.identity(), &target.location.key)
                .await?;
            return self.renew_version(owner).await;
        }
        let owner_type = &self.model[relationship.owner];
        let nullable = owner_type
            .properties_at(&relationship.foreign_key)
            .filter(|property| property.ty.nullable);
        let nulls: Vec<_> = nullable
            .map(|property| FieldValue {
                field: property.field,
                value: Value::Null,
            })
            .collect();
        if nulls.is_empty() {
            return Err(Code::InvalidValue.error(format!(
                "Every {} needs its {}, so the relationship cannot be removed",
                owner_type.name.simple, self.model[relationship.navigation].name
            )));
        }
        self.persister().assign(&owner.location, nulls).await
    }

    /// Whether a source's navigation property leads to an entity that has just been read.
    pub(super) async fn are_related(
        self,
        source: &NavigationSource,
        other: &LocatedValue,
    ) -> Result<bool> {
        let route = &source.navigation.route;
        let start = route.lookup_key(&source.owner.value);
        match *route {
            NavigationRoute::Matching { set, lookup, .. } => {
                let (ty, fields) = self.model.lookup_fields(set, lookup);
                Ok(other.value.instance().is_some_and(|entity| {
                    self.model.is_instance_of(entity, ty)
                        && Key::from_fields(entity, fields) == start
                }))
            }
            NavigationRoute::Linked {
                links, direction, ..
            } => {
                let filter = LinkFilter::From(direction, std::slice::from_ref(&start));
                let pairs = self.session.transaction().links(links, filter).await?;
                Ok(pairs.has(direction, &start, &other.location.key))
            }
            NavigationRoute::Contained { .. } => Ok(false),
        }
    }

    fn pair(
        self,
        source: &'a NavigationSource,
        other: &'a LocatedValue,
    ) -> Result<RelatedPair<'a>> {
        let navigation = &self.model[source.navigation.navigation];
        match navigation.kind {
            NavigationKind::Forward(id) => Ok(RelatedPair {
                relationship: &self.model[id],
                owner: &source.owner,
                target: other,
            }),
            NavigationKind::Backward(id, _) => Ok(RelatedPair {
                relationship: &self.model[id],
                owner: other,
                target: &source.owner,
            }),
            NavigationKind::Contained(_) => Err(Code::BadRequest.error(format!(
                "{} contains its entities, so they cannot be bound",
                navigation.name
            ))),
        }
    }

    /// A change of links is an update of the entity that declares them.
    async fn authorize_link_change(
        self,
        source: &NavigationSource,
        owner: &Location,
    ) -> Result<()> {
        let authorizer = self.authorizer();
        if !authorizer.is_restricted() {
            return Ok(());
        }
        authorizer.check_relatable(source.navigation.navigation)?;
        let row = match self.session.written_entity(owner.set, &owner.key) {
            // The rules do not look at a row again that the request has written.
            Some(written) if authorizer.has_written(owner.set, &owner.key) => Some(written.entity),
            _ => self.session.row(owner.set, &owner.key).await?,
        };
        let row = row.ok_or_else(no_such_value)?;
        Box::pin(authorizer.before_write(owner.set, Permission::Update, &owner.key, Some(&row)))
            .await
    }

    /// A new to-one link takes away the one that its owner has.
    async fn before_replacing_link(self, links: LinkTableId, owner: &Location) -> Result<()> {
        if !self.authorizer().is_restricted() {
            return Ok(());
        }
        let linked = self
            .session
            .linked_rows(links, Direction::Forward, &[owner.identity()], Lock::Keep)
            .await?;
        if linked.iter().all(Vec::is_empty) {
            return Ok(());
        }
        self.authorizer()
            .before_retraction(owner.set, &owner.key)
            .await
    }

    /// A target that can have only one owner is taken from its former owner. That is an update of
    /// the former owner, which the caller may not even see.
    async fn authorize_taking_over(
        self,
        links: LinkTableId,
        new_owner: &Location,
        target: &Key,
    ) -> Result<()> {
        let authorizer = self.authorizer();
        if !authorizer.is_restricted() {
            return Ok(());
        }
        let set = self.model[links].source;
        let targets = std::slice::from_ref(target);
        let owners = self
            .session
            .linked_rows(links, Direction::Backward, targets, self.session.row_lock())
            .await?;
        for row in owners.iter().flatten() {
            let key = Key::from_fields(&**row, self.model.key_fields(set));
            if key != new_owner.key {
                authorizer.before_retraction(set, &key).await?;
            }
            authorizer
                .before_write(set, Permission::Update, &key, Some(row))
                .await?;
        }
        Ok(())
    }

    /// Gives an entity whose links have changed a new version, if it has versions. An entity that
    /// an action or a hook has as `self` gets one when it is saved.
    async fn renew_version(self, entity: &LocatedValue) -> Result<()> {
        let location = &entity.location;
        let etag = entity
            .value
            .instance()
            .and_then(|entity| self.model.etag(self.session.mask(), None, entity));
        if etag.is_none() || self.session.is_reserved(location.set, &location.key) {
            return Ok(());
        }
        // A bulk write need not send a row only to read it back, unless a hook is to see it.
        let set = &self.model[location.set];
        let mut hooks = self.model.hooks.iter();
        if let Some(row) = self.session.completely_written(location)
            && !hooks.any(|hook| self.model.can_contain(set, hook.ty))
        {
            let persister = self.persister();
            return Box::pin(persister.update(location.set, &row, row.duplicate())).await;
        }
        let current = self.session.load(location).await?.value;
        self.persister().replace(location, Some(current)).await
    }
}
