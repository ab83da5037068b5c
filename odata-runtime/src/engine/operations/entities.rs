//! Typed access to a collection of entities, for the user's own code.

use std::any::type_name;
use std::marker::PhantomData;

use super::Context;
use super::call::{upcast, with_part};
use super::entity_query::{EntityQuery, EntitySource};
use crate::engine::data::{ResolvedPath, Selection};
use crate::engine::write::{Persister, WriteTarget, Writer};
use crate::error::{ODataError, Result};
use crate::model::{SetId, StructId};
use crate::plan::{AliasConstant, ExprType};
use crate::registry::{EntityType, PropertyType};
use crate::value::Key;

/// A collection of entities that is read only when it is asked for something.
///
/// [`Context::set`] and [`Context::related`] give one. As the first argument of an operation it
/// binds the operation to a collection, and is that collection. An operation may also return one.
///
/// Filters and orders are OData expressions, and see hidden fields too. Pass values with
/// [`Self::bind`], and never by formatting them into the text. A mistake in the text is a 500,
/// because it is the program's and not the client's.
///
/// ```
/// # use odata_runtime::prelude::*;
/// # #[derive(Clone, EntityType)]
/// # #[entity_set]
/// # struct Product { #[odata(key)] id: i32, stock: i32 }
/// #[function] // GET Products/Shop.Scarce(Below=5)
/// fn scarce(products: Entities<Product>, below: i32) -> Entities<Product> {
///     products.filter("Stock lt @below").bind("below", below).order_by("Stock")
/// }
/// ```
#[must_use]
pub struct Entities<T> {
    pub(super) query: EntityQuery,
    entity: PhantomData<fn() -> T>,
}

impl<T: EntityType> Entities<T> {
    fn new(
        context: &Context,
        source: impl FnOnce(StructId) -> Result<EntitySource, String>,
    ) -> Self {
        let source = context.type_of::<T>().and_then(source);
        Self {
            query: EntityQuery::new(context.share(), source),
            entity: PhantomData,
        }
    }

    pub(super) fn in_set(context: &Context, set: Result<SetId, String>) -> Self {
        Self::new(context, |ty| {
            let set = set?;
            Ok(EntitySource {
                ty,
                set: Some(set),
                reached_from: None,
                selection: Selection::set(set),
            })
        })
    }

    pub(super) fn related(context: &Context, target: Result<WriteTarget, String>) -> Self {
        Self::new(context, |ty| {
            let target = target?;
            let Some(source) = target.source.filter(|_| {
                context
                    .session
                    .model()
                    .are_related_by_inheritance(ty, target.ty)
            }) else {
                return Err(format!(
                    "the navigation property does not lead to {}",
                    type_name::<T>()
                ));
            };
            let selection = Selection::related(&source.navigation, source.owner.value.clone());
            Ok(EntitySource {
                ty,
                set: Some(target.set),
                reached_from: Some(source),
                selection,
            })
        })
    }

    /// The collection that an operation is bound to.
    pub(super) fn bound(context: &Context, binding: &ResolvedPath) -> Self {
        let reached_from = binding.source.clone();
        Self::new(context, |ty| {
            Ok(EntitySource {
                ty,
                set: binding.set,
                reached_from,
                selection: binding.selection(),
            })
        })
    }

    /// Keeps the entities for which an expression holds, as `$filter` does. It can be called
    /// several times.
    pub fn filter(mut self, condition: impl Into<String>) -> Self {
        self.query.filters.push(condition.into());
        self
    }

    /// Gives `@name` its value, in the filters and the order.
    pub fn bind<V: PropertyType>(mut self, name: &str, value: V) -> Self {
        let kind = self.query.session().model().kind_of(&V::TYPE);
        let ty = kind
            .map_or(ExprType::Untyped, ExprType::of_kind)
            .collection_if(V::TYPE.collection);
        self.query.aliases.push(AliasConstant {
            name: format!("@{}", name.trim_start_matches('@')),
            value: value.to_value().into_owned(),
            ty,
        });
        self
    }

    /// Sorts, as `$orderby` does: `"Price desc,Name"`. Entities that tie stay in the order of their
    /// keys.
    pub fn order_by(mut self, order: impl Into<String>) -> Self {
        self.query.order = Some(order.into());
        self
    }

    /// Leaves out the first entities, after filtering and sorting.
    pub fn skip(mut self, count: usize) -> Self {
        self.query.skip = count;
        self
    }

    /// Keeps at most this many, after filtering, sorting and skipping.
    pub fn top(mut self, count: usize) -> Self {
        self.query.top = Some(count);
        self
    }

    /// Copies of all the entities.
    ///
    /// # Errors
    ///
    /// Like every method that reads: when an expression is wrong or its evaluation fails, or the
    /// store does.
    pub async fn all(&self) -> Result<Vec<T>, ODataError> {
        self.query
            .read(usize::MAX)
            .await?
            .iter()
            .map(upcast)
            .collect()
    }

    /// The first entity, if there is one.
    ///
    /// # Errors
    ///
    /// As for [`Self::all`].
    pub async fn first(&self) -> Result<Option<T>, ODataError> {
        self.query.read(1).await?.first().map(upcast).transpose()
    }

    /// How many there are.
    ///
    /// # Errors
    ///
    /// As for [`Self::all`].
    pub async fn count(&self) -> Result<usize, ODataError> {
        self.query.count().await
    }

    /// The entity with this key, if it passes the filters.
    ///
    /// # Errors
    ///
    /// As for [`Self::all`].
    pub async fn get(&self, key: impl Into<T::Key>) -> Result<Option<T>, ODataError> {
        let found = self
            .query
            .get(&Key::new(T::key_values(&key.into())))
            .await?;
        (!found.is_null()).then(|| upcast(&found)).transpose()
    }

    /// Adds an entity, and returns it as it is stored. A computed key is always generated anew.
    ///
    /// # Errors
    ///
    /// When the key is taken, a value or a foreign key is wrong, or a hook refuses.
    pub async fn insert(&self, entity: T) -> Result<T, ODataError> {
        let insert = Box::pin(self.query.insert(entity.to_value().into_owned()));
        upcast(&self.query.context.write(insert).await?)
    }

    /// Replaces the entity that has the same key, and returns it as it is stored.
    ///
    /// # Errors
    ///
    /// When there is none, a value or a foreign key is wrong, or a hook refuses; and when it is the
    /// `&mut self` of the running action, which is saved without this.
    pub async fn update(&self, entity: T) -> Result<T, ODataError> {
        let session = self.query.session();
        let key = self.query.key_of(&entity.to_value())?;
        let old = self.query.locate(&key).await?;
        let new = with_part(&old.value, entity);
        let update = Box::pin(Persister::new(session).replace(&old.location, Some(new)));
        self.query.context.write(update).await?;
        upcast(&session.load(&old.location).await?.value)
    }

    /// Deletes the entity with this key, and does to its dependents what their relationships
    /// declare.
    ///
    /// # Errors
    ///
    /// When there is none, a dependent forbids it, or a hook refuses.
    pub async fn delete(&self, key: impl Into<T::Key>) -> Result<(), ODataError> {
        let key = Key::new(T::key_values(&key.into()));
        let entity = self.query.locate(&key).await?;
        let delete = Box::pin(Writer::new(self.query.session()).delete(&entity.location));
        self.query.context.write(delete).await
    }
}
