//! What an operation or a hook can ask for beside its parameters.

use std::any::{TypeId, type_name};
use std::ops::Deref;
use std::sync::{Arc, Mutex};

use super::Entities;
use crate::engine::data::{LocatedValue, Location, NavigationSource};
use crate::engine::request::Session;
use crate::engine::write::{Linker, WriteTarget, Writer};
use crate::error::{ODataError, Result};
use crate::model::{SetId, StructId};
use crate::registry::EntityType;
use crate::support::sync::lock;
use crate::value::{Key, Record, Value};

/// The request that an operation runs in, and its way to other entities. Take it as `&Context`.
///
/// All that it reads and writes is inside the request's transaction. A function's context cannot
/// write.
///
/// ```
/// # use odata_runtime::prelude::*;
/// # #[derive(Clone, EntityType)]
/// # #[entity_set]
/// # struct Product { #[odata(key)] id: i32, stock: i32 }
/// #[function]
/// async fn sold_out(context: &Context) -> Result<Vec<Product>, ODataError> {
///     context.set::<Product>().filter("Stock eq 0").all().await
/// }
/// ```
pub struct Context {
    pub(super) session: Session,
    access: ContextAccess,
    /// What the operation is called on.
    receiver: Option<LocatedValue>,
    /// The entities that have been inserted through this context or its copies.
    inserted: Arc<Mutex<Vec<Location>>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ContextAccess {
    ReadOnly,
    ReadWrite,
}

/// The two stored entities that [`Context::link`] or [`Context::unlink`] is given.
struct EntitiesToRelate {
    target: WriteTarget,
    source: NavigationSource,
    other: LocatedValue,
}

impl Context {
    pub(super) fn new(
        session: &Session,
        access: ContextAccess,
        receiver: Option<LocatedValue>,
    ) -> Self {
        Self {
            session: session.trusted(),
            access,
            receiver,
            inserted: Arc::default(),
        }
    }

    /// A copy for an [`Entities`] to keep. The application cannot clone a context itself.
    pub(super) fn share(&self) -> Self {
        Self {
            session: self.session.clone(),
            access: self.access,
            receiver: self.receiver.clone(),
            inserted: self.inserted.clone(),
        }
    }

    /// The entities of the one set that has this type.
    pub fn set<T: EntityType>(&self) -> Entities<T> {
        Entities::in_set(self, self.set_of::<T>(None))
    }

    /// The entities of a set or a singleton, for a type that has several.
    pub fn set_named<T: EntityType>(&self, name: &str) -> Entities<T> {
        Entities::in_set(self, self.set_of::<T>(Some(name)))
    }

    /// The entities that a navigation property of `source` leads to.
    pub fn related<T: EntityType>(
        &self,
        source: &impl EntityType,
        navigation: &str,
    ) -> Entities<T> {
        Entities::related(self, self.target(source, navigation))
    }

    /// Relates two entities through a navigation property of `source`.
    ///
    /// # Errors
    ///
    /// When either is not stored. A foreign key in `&mut self` is changed by assigning it, so that
    /// too is an error here.
    pub async fn link(
        &self,
        source: &impl EntityType,
        navigation: &str,
        target: &impl EntityType,
    ) -> Result<(), ODataError> {
        let related = self.entities_to_relate(
            self.target(source, navigation),
            target.to_value().into_owned(),
        );
        let EntitiesToRelate { source, other, .. } = related.await?;
        self.write(Linker::new(&self.session).link(&source, &other))
            .await
    }

    /// The reverse of [`Self::link`]. Entities that are not related stay so.
    ///
    /// # Errors
    ///
    /// As for [`Self::link`], and when the relationship is required.
    pub async fn unlink(
        &self,
        source: &impl EntityType,
        navigation: &str,
        target: &impl EntityType,
    ) -> Result<(), ODataError> {
        let related = self.entities_to_relate(
            self.target(source, navigation),
            target.to_value().into_owned(),
        );
        let EntitiesToRelate {
            target,
            source,
            other,
        } = related.await?;
        if !Writer::new(&self.session)
            .is_member(&target, &other)
            .await?
        {
            return Ok(());
        }
        self.write(Linker::new(&self.session).unlink(&source, &other))
            .await
    }

    /// The request's transaction in the first [`Store`](crate::store::Store) whose transactions
    /// have this type, for work that is beyond the model. In an action, that store becomes the one
    /// that the request writes to.
    ///
    /// # Errors
    ///
    /// When there is no such store, or the request has written to another.
    pub async fn transaction<T: crate::store::Transaction>(&self) -> Result<Arc<T>, ODataError> {
        let found = self.session.store_transaction().await?;
        let found = found.ok_or_else(|| {
            ODataError::internal(format!(
                "the service has no store with a {}",
                type_name::<T>()
            ))
        })?;
        if self.access == ContextAccess::ReadWrite {
            self.session.transaction().claim(found.position)?;
        }
        Ok(found.transaction)
    }

    /// A header of the request. A request in a batch also has those of the batch.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.session
            .request
            .headers
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, value)| &**value)
    }

    /// The language that the client likes best, from `Accept-Language`.
    pub fn language(&self) -> Option<&str> {
        let mut best = None;
        let mut best_weight = 0.0;
        for range in self.header("accept-language")?.split(',') {
            let (tag, weight) = range.split_once(';').unwrap_or((range, "1"));
            let weight: f32 = weight
                .trim()
                .trim_start_matches(['q', 'Q', '='])
                .parse()
                .unwrap_or(0.0);
            if weight > best_weight && !matches!(tag.trim(), "" | "*") {
                best = Some(tag.trim());
                best_weight = weight;
            }
        }
        best
    }

    /// A custom query option, such as `sap-client`.
    pub fn option(&self, name: &str) -> Option<&str> {
        self.session
            .request
            .custom_options
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, value)| &**value)
    }

    pub(super) fn state<T: Send + Sync + 'static>(&self) -> Option<State<T>> {
        self.session
            .engine
            .state
            .get(&TypeId::of::<T>())?
            .clone()
            .downcast()
            .ok()
            .map(State)
    }

    pub(super) fn inserted(&self) -> Vec<Location> {
        lock(&self.inserted).clone()
    }

    pub(super) fn note_inserted(&self, location: Location) {
        lock(&self.inserted).push(location);
    }

    /// Runs a write, if this context may write.
    pub(super) async fn write<T>(&self, write: impl Future<Output = Result<T>>) -> Result<T> {
        if self.access == ContextAccess::ReadOnly {
            return Err(ODataError::internal(
                "a function, or a hook that runs after the commit, cannot write",
            ));
        }
        self.session.all_or_nothing(write).await
    }

    pub(super) fn type_of<T: EntityType>(&self) -> Result<StructId, String> {
        self.session
            .model()
            .declared_type(&T::TYPE)
            .ok_or_else(|| format!("{} is not in this service", type_name::<T>()))
    }

    fn set_of<T: EntityType>(&self, name: Option<&str>) -> Result<SetId, String> {
        self.session.model().resolve_set(self.type_of::<T>()?, name)
    }

    /// What a navigation property of one of the application's structs leads to.
    fn target<S: EntityType>(&self, source: &S, navigation: &str) -> Result<WriteTarget, String> {
        let model = self.session.model();
        let value = source.to_value().into_owned();
        let not_in_service = || format!("{} is not in this service", type_name::<S>());
        let entity = value.instance().ok_or_else(not_in_service)?;
        let ty = model.type_of(entity).ok_or_else(not_in_service)?;
        let key = Key::from_fields(entity, &model[ty].key);
        let is_source = |receiver: &&LocatedValue| {
            let receiver = receiver.value.instance();
            receiver.is_some_and(|receiver| {
                model.is_instance_of(receiver, ty)
                    && Key::from_fields(receiver, &model[ty].key) == key
            })
        };
        // A struct does not know where it is stored. For `self`, the request's path has told that.
        let owner = match self.receiver.as_ref().filter(is_source) {
            Some(LocatedValue { location, .. }) => {
                let address = (!location.is_root()).then(|| location.identity());
                let value = Record {
                    address,
                    ..Record::wrap(value)
                }
                .into_value();
                LocatedValue {
                    location: location.clone(),
                    value,
                }
            }
            None => LocatedValue {
                location: Location::of(model, model.resolve_set(ty, None)?, entity),
                value,
            },
        };
        let Some(id) = model.navigation_named(ty, navigation) else {
            return Err(format!(
                "{} has no navigation property {navigation}",
                model[ty].name.simple
            ));
        };
        Writer::new(&self.session)
            .target_of(owner, id)
            .map_err(|error| error.message().to_owned())
    }

    async fn entities_to_relate(
        &self,
        target: Result<WriteTarget, String>,
        other: Value<'static>,
    ) -> Result<EntitiesToRelate> {
        let session = &self.session;
        let model = session.model();
        let target = target.map_err(ODataError::internal)?;
        let other = other.instance().filter(|other| {
            model
                .type_of(*other)
                .is_some_and(|ty| model.are_related_by_inheritance(ty, target.ty))
        });
        let Some((other, source)) = other.zip(target.source.clone()) else {
            return Err(ODataError::internal(
                "the navigation property leads to entities of another type",
            ));
        };
        let other = session
            .load(&Location::of(model, target.set, other))
            .await?;
        // The source must be stored too, unless it is the `self` of a hook and about to be.
        let owner = &source.owner.location;
        if !session.is_reserved(owner.set, &owner.key) {
            session.load(owner).await?;
        }
        Ok(EntitiesToRelate {
            target,
            source,
            other,
        })
    }
}

/// A value that the application gave to [`ServiceBuilder::state`](crate::ServiceBuilder::state), as
/// an argument of an operation or a hook. A service whose code asks for state that it lacks does
/// not build.
#[derive(Debug)]
pub struct State<T>(Arc<T>);

impl<T> State<T> {
    /// Wraps a value, to call an operation from a test.
    pub fn new(value: T) -> Self {
        Self(Arc::new(value))
    }
}

impl<T> Clone for State<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Deref for State<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// An argument of a hook: the entity as it was stored before the change, or `None` when it is being
/// created.
#[derive(Clone, Debug)]
pub struct Previous<T>(pub(super) Option<T>);

impl<T> Previous<T> {
    /// Wraps an entity, so that a test can call a hook.
    pub fn new(entity: Option<T>) -> Self {
        Self(entity)
    }
}

impl<T> Deref for Previous<T> {
    type Target = Option<T>;

    fn deref(&self) -> &Option<T> {
        &self.0
    }
}
