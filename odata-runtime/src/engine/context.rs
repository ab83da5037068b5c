//! What an operation or a hook can ask for beside its parameters.

use std::any::{TypeId, type_name};
use std::ops::Deref;
use std::sync::{Arc, Mutex};

use super::entity::WriteTarget;
use super::place::LocatedValue;
use super::{Entities, Location, Session};
use crate::error::{ODataError, Result};
use crate::model::{SetId, StructId};
use crate::registry::EntityType;
use crate::support::sync::lock;
use crate::value::{Key, Value};

/// The request that an operation runs in, and its way to other entities. Take it as `&Context`.
///
/// All that it reads and writes is inside the request's transaction. A function's context cannot write.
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
    writable: bool,
    /// What the operation is called on.
    receiver: Option<LocatedValue>,
    inserted: Arc<Mutex<Vec<Location>>>,
}

impl Context {
    pub(super) fn new(session: &Session, writable: bool, receiver: Option<LocatedValue>) -> Self {
        Self {
            session: session.trusting(),
            writable,
            receiver,
            inserted: Arc::default(),
        }
    }

    pub(super) fn share(&self) -> Self {
        Self {
            session: self.session.clone(),
            writable: self.writable,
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
    /// When either is not stored. A foreign key in `&mut self` is changed by assigning it, so that too is an error here.
    pub async fn link(
        &self,
        source: &impl EntityType,
        navigation: &str,
        target: &impl EntityType,
    ) -> Result<(), ODataError> {
        self.relate(
            self.target(source, navigation),
            target.to_value().into_owned(),
            true,
        )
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
        self.relate(
            self.target(source, navigation),
            target.to_value().into_owned(),
            false,
        )
        .await
    }

    /// The request's transaction in the first [`Store`](crate::store::Store) whose transactions have this type, for work
    /// that is beyond the model. In an action, that store becomes the one that the request writes to.
    ///
    /// # Errors
    ///
    /// When there is no such store, or the request has written to another.
    pub async fn transaction<T: crate::store::Transaction>(&self) -> Result<Arc<T>, ODataError> {
        let store = self.session.store();
        for (home, work) in store.stores() {
            if let Ok(found) = (work.transaction().await?.clone()
                as Arc<dyn std::any::Any + Send + Sync>)
                .downcast()
            {
                return if self.writable {
                    store.claim(home).map(|()| found)
                } else {
                    Ok(found)
                };
            }
        }
        Err(ODataError::internal(format!(
            "the service has no store with a {}",
            type_name::<T>()
        )))
    }

    /// A header of the request. A request in a batch also has those of the batch.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.session
            .origin
            .headers
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, value)| &**value)
    }

    /// The language that the client likes best, from `Accept-Language`.
    pub fn language(&self) -> Option<&str> {
        let weighted =
            self.header("accept-language")?
                .rsplit(',')
                .map(|range| match range.split_once(';') {
                    Some((tag, weight)) => (
                        tag.trim(),
                        weight
                            .trim()
                            .trim_start_matches(['q', 'Q', '='])
                            .parse()
                            .unwrap_or(0.0),
                    ),
                    None => (range.trim(), 1.0_f32),
                });
        weighted
            .filter(|(tag, weight)| *weight > 0.0 && !matches!(*tag, "" | "*"))
            .max_by(|one, other| one.1.total_cmp(&other.1))
            .map(|(tag, _)| tag)
    }

    /// A custom query option, such as `sap-client`.
    pub fn option(&self, name: &str) -> Option<&str> {
        self.session
            .origin
            .options
            .iter()
            .find(|(known, _)| known == name)
            .map(|(_, value)| &**value)
    }

    pub(super) fn state<T: Send + Sync + 'static>(&self) -> Option<State<T>> {
        self.session
            .core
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

    pub(super) fn note_inserted(&self, place: Location) {
        lock(&self.inserted).push(place);
    }

    pub(super) async fn write<T>(&self, write: impl Future<Output = Result<T>>) -> Result<T> {
        if !self.writable {
            return Err(ODataError::internal(
                "a function, or a hook that runs after the commit, cannot write",
            ));
        }
        self.session.guarded(write).await
    }

    pub(super) fn type_of<T: EntityType>(&self) -> Result<StructId, String> {
        self.session
            .model()
            .declared(&T::TYPE)
            .ok_or_else(|| format!("{} is not in this service", type_name::<T>()))
    }

    fn set_of<T: EntityType>(&self, name: Option<&str>) -> Result<SetId, String> {
        self.session.model().set_for(self.type_of::<T>()?, name)
    }

    fn target<S: EntityType>(&self, source: &S, navigation: &str) -> Result<WriteTarget, String> {
        let model = self.session.model();
        let value = source.to_value().into_owned();
        let (entity, ty) = value
            .instance()
            .and_then(|entity| Some((entity, model.type_of(entity)?)))
            .ok_or_else(|| format!("{} is not in this service", type_name::<S>()))?;
        let is_source = |spot: &&LocatedValue| {
            spot.value.instance().is_some_and(|own| {
                model.is_instance(own, ty)
                    && Key::of(own, &model[ty].key) == Key::of(entity, &model[ty].key)
            })
        };
        let spot = match self.receiver.as_ref().filter(is_source) {
            Some(own) => {
                let address = (!own.location.path.is_empty()).then(|| own.location.identity());
                LocatedValue {
                    location: own.location.clone(),
                    value: crate::value::Record {
                        address,
                        ..crate::value::Record::around(value)
                    }
                    .into_value(),
                }
            }
            None => LocatedValue {
                location: Location::of(model, model.set_for(ty, None)?, entity),
                value,
            },
        };
        let id = model.navigation_named(ty, navigation).ok_or_else(|| {
            format!(
                "{} has no navigation property {navigation}",
                model[ty].name.simple
            )
        })?;
        self.session
            .target_of(spot, id)
            .map_err(|error| error.message().to_owned())
    }

    async fn relate(
        &self,
        target: Result<WriteTarget, String>,
        other: Value<'static>,
        linked: bool,
    ) -> Result<()> {
        let (session, target) = (&self.session, target.map_err(ODataError::internal)?);
        let entity = other.instance().filter(|entity| {
            session
                .model()
                .type_of(*entity)
                .is_some_and(|ty| session.model().are_kin(ty, target.ty))
        });
        let (Some(entity), Some((source, link))) = (entity, &target.origin) else {
            return Err(ODataError::internal(
                "the navigation property leads to entities of another type",
            ));
        };
        let other = session
            .load(&Location::of(session.model(), target.set, entity))
            .await?;
        if !session.is_held(source.location.set, &source.location.key) {
            session.load(&source.location).await?;
        }
        if linked {
            self.write(session.link(source, link, &other)).await
        } else if session
            .current(&target)
            .await?
            .iter()
            .any(|related| related.location.key == other.location.key)
        {
            self.write(session.unlink(source, link, &other)).await
        } else {
            Ok(())
        }
    }
}

/// A value that the application gave to [`ServiceBuilder::state`](crate::ServiceBuilder::state), as an argument of an
/// operation or a hook. A service whose code asks for state that it lacks does not build.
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

/// An argument of a hook: the entity as it was stored before the change, or `None` when it is being created.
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
