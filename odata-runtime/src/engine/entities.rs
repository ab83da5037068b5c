//! Typed access to a collection of entities, for the user's own code.

use std::marker::PhantomData;
use std::sync::Arc;

use super::call::{upcast, with_part};
use super::entity::WriteTarget;
use super::integrity::spelled;
use super::place::LocatedValue;
use super::query::Selection;
use super::{Context, Location, ResolvedPath};
use crate::error::{Code, ODataError, Result};
use crate::model::{SetId, StructId};
use crate::plan::{Binder, ExprType, KeyPredicate, PathStep, QueryPlan, StructuredType};
use crate::registry::{EntityType, PropertyType};
use crate::url;
use crate::value::{Key, Value};

/// A collection of entities that is read only when it is asked for something.
///
/// [`Context::set`] and [`Context::related`] give one. As the first argument of an operation it binds the operation to a
/// collection, and is that collection. An operation may also return one.
///
/// Filters and orders are OData expressions, and see hidden fields too. Pass values with [`Self::bind`], and never by
/// formatting them into the text. A mistake in the text is a 500, because it is the program's and not the client's.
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
    pub(super) untyped: Untyped,
    entity: PhantomData<fn() -> T>,
}

pub(super) struct Untyped {
    context: Context,
    /// What is wrong with it shows when it is used.
    base: Result<Base, String>,
    filters: Vec<String>,
    order: Option<String>,
    skip: usize,
    top: Option<usize>,
    values: Vec<(String, Value<'static>, ExprType)>,
}

#[derive(Clone)]
struct Base {
    ty: StructId,
    set: Option<SetId>,
    origin: Option<(LocatedValue, Arc<crate::plan::BoundNavigation>)>,
    /// `None` where the origin has yet to be followed.
    selection: Option<Selection>,
}

impl Untyped {
    fn base(&self) -> Result<&Base> {
        self.base
            .as_ref()
            .map_err(|problem| ODataError::internal(problem.clone()))
    }

    /// The entities that pass the filters, and the query for the rest.
    async fn plan(&self) -> Result<(Selection, QueryPlan)> {
        let (session, base) = (&self.context.session, self.base()?);
        let mut selection = match (&base.selection, &base.origin) {
            (Some(selection), _) => selection.clone(),
            (None, Some((source, link))) => Selection::related(link, source.value.clone()),
            (None, None) => Selection::values(Vec::new()),
        };
        let contained = base
            .origin
            .as_ref()
            .is_some_and(|(_, link)| link.route.set().is_none());
        let member = ExprType::from(StructuredType {
            contained,
            ..StructuredType::of(base.ty, base.set)
        });
        let bind = |option: &str, text: &String| {
            let options = url::options(&[(option.to_owned(), text.clone())], session.limits())?;
            Binder::trusted(
                session.model(),
                session.limits(),
                &options,
                self.values.clone(),
            )
            .own_query(&member, &options)
        };
        let mistake = |error: ODataError| ODataError::internal(error.message().to_owned());
        if base
            .set
            .is_none_or(|set| session.model()[set].ty != base.ty)
        {
            selection.steps.push(PathStep::Cast(base.ty));
        }
        for filter in &self.filters {
            selection.steps.extend(
                bind("$filter", filter)
                    .map_err(mistake)?
                    .filter
                    .map(Arc::new)
                    .map(PathStep::Filter),
            );
        }
        let query = self
            .order
            .as_ref()
            .map_or_else(|| Ok(QueryPlan::default()), |order| bind("$orderby", order))
            .map_err(mistake)?;
        Ok((
            selection,
            QueryPlan {
                skip: self.skip,
                top: self.top,
                ..query
            },
        ))
    }

    pub(super) async fn into_selection(self) -> Result<Selection> {
        let (selection, query) = self.plan().await?;
        if query.order.is_empty() && query.skip == 0 && query.top.is_none() {
            return Ok(selection);
        }
        Ok(Selection::values(
            self.context
                .session
                .select(&selection, &query)
                .await?
                .members,
        ))
    }

    async fn read(&self, most: usize) -> Result<Vec<Value<'static>>> {
        let (selection, query) = self.plan().await?;
        let top = Some(query.top.unwrap_or(most).min(most));
        Ok(self
            .context
            .session
            .select(&selection, &QueryPlan { top, ..query })
            .await?
            .members)
    }

    async fn count(&self) -> Result<usize> {
        let (selection, query) = self.plan().await?;
        let page = self
            .context
            .session
            .select(
                &selection,
                &QueryPlan {
                    count: true,
                    top: Some(0),
                    ..QueryPlan::default()
                },
            )
            .await?;
        Ok(page
            .count
            .unwrap_or(0)
            .saturating_sub(query.skip)
            .min(query.top.unwrap_or(usize::MAX)))
    }

    async fn get(&self, key: &Key) -> Result<Value<'static>> {
        let (session, ty) = (&self.context.session, self.base()?.ty);
        let predicate = KeyPredicate {
            ty,
            fields: session.model()[ty].key.clone(),
            values: Vec::new(),
        };
        session.by_key(&self.plan().await?.0, &predicate, key).await
    }

    fn set(&self) -> Result<SetId> {
        self.base()?.set.ok_or_else(|| {
            ODataError::internal("these entities are in no known set, so they cannot be written")
        })
    }

    async fn spot(&self, key: &Key) -> Result<LocatedValue> {
        let (session, ty, value) = (&self.context.session, self.base()?.ty, self.get(key).await?);
        let missing = || {
            Code::NotFound.error(format!(
                "There is no {} with the key {}",
                session.model()[ty].name.simple,
                spelled(key)
            ))
        };
        match value.instance() {
            Some(entity) => {
                session
                    .load(&Location::of(session.model(), self.set()?, entity))
                    .await
            }
            None => Err(missing()),
        }
    }

    async fn insert(&self, entity: Value<'static>) -> Result<Value<'static>> {
        let (session, base, set) = (&self.context.session, self.base()?, self.set()?);
        let target = WriteTarget {
            set,
            ty: base.ty,
            origin: base.origin.clone(),
        };
        let Some(mut entity) = entity
            .instance()
            .map(|entity| entity.duplicate())
            .filter(|_| target.container().is_none() && !session.model()[set].singleton)
        else {
            return Err(ODataError::internal(
                "nothing can be inserted into a singleton; a contained entity is added to its container's field",
            ));
        };
        let mut values = session.presets(&target);
        let is_dependent = !values.is_empty();
        for property in session.model()[base.ty]
            .properties
            .iter()
            .filter(|property| property.is_generated())
        {
            values.push((
                property.field,
                session.fresh_key(set, property, None).await?,
            ));
        }
        values
            .into_iter()
            .try_for_each(|(field, value)| entity.set(field, value))
            .map_err(ODataError::internal)?;
        let place = Location::of(
            session.model(),
            set,
            &*session.save(set, None, entity).await?,
        );
        if let Some((source, link)) = target.origin.as_ref().filter(|_| !is_dependent) {
            session
                .link(source, link, &session.load(&place).await?)
                .await?;
        }
        self.context.note_inserted(place.clone());
        Ok(session.load(&place).await?.value)
    }
}

impl<T: EntityType> Entities<T> {
    fn new(context: &Context, base: impl FnOnce(StructId) -> Result<Base, String>) -> Self {
        let base = context.type_of::<T>().and_then(base);
        let untyped = Untyped {
            context: context.share(),
            base,
            filters: Vec::new(),
            order: None,
            skip: 0,
            top: None,
            values: Vec::new(),
        };
        Self {
            untyped,
            entity: PhantomData,
        }
    }

    pub(super) fn in_set(context: &Context, set: Result<SetId, String>) -> Self {
        Self::new(context, |ty| {
            set.map(|set| Base {
                ty,
                set: Some(set),
                origin: None,
                selection: Some(Selection::set(set)),
            })
        })
    }

    pub(super) fn related(context: &Context, target: Result<WriteTarget, String>) -> Self {
        Self::new(context, |ty| match target? {
            target if context.session.model().are_kin(ty, target.ty) => Ok(Base {
                ty,
                set: Some(target.set),
                origin: target.origin,
                selection: None,
            }),
            _ => Err(format!(
                "the navigation property does not lead to {}",
                std::any::type_name::<T>()
            )),
        })
    }

    pub(super) fn bound(context: &Context, found: &ResolvedPath) -> Self {
        Self::new(context, |ty| {
            Ok(Base {
                ty,
                set: found.set,
                origin: found.origin.clone(),
                selection: Some(found.selection()),
            })
        })
    }

    /// Keeps the entities for which an expression holds, as `$filter` does. It can be called several times.
    pub fn filter(mut self, condition: impl Into<String>) -> Self {
        self.untyped.filters.push(condition.into());
        self
    }

    /// Gives `@name` its value, in the filters and the order.
    pub fn bind<V: PropertyType>(mut self, name: &str, value: V) -> Self {
        let kind = self.untyped.context.session.model().kind_of(&V::TYPE);
        let ty = kind
            .map_or(ExprType::Untyped, ExprType::of_kind)
            .listed_if(V::TYPE.collection);
        self.untyped.values.push((
            format!("@{}", name.trim_start_matches('@')),
            value.to_value().into_owned(),
            ty,
        ));
        self
    }

    /// Sorts, as `$orderby` does: `"Price desc,Name"`. Entities that tie stay in the order of their keys.
    pub fn order_by(mut self, order: impl Into<String>) -> Self {
        self.untyped.order = Some(order.into());
        self
    }

    /// Leaves out the first entities, after filtering and sorting.
    pub fn skip(mut self, count: usize) -> Self {
        self.untyped.skip = count;
        self
    }

    /// Keeps at most this many, after filtering, sorting and skipping.
    pub fn top(mut self, count: usize) -> Self {
        self.untyped.top = Some(count);
        self
    }

    /// Copies of all the entities.
    ///
    /// # Errors
    ///
    /// Like every method that reads: when an expression is wrong or its evaluation fails, or the store does.
    pub async fn all(&self) -> Result<Vec<T>, ODataError> {
        self.untyped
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
        self.untyped.read(1).await?.first().map(upcast).transpose()
    }

    /// How many there are.
    ///
    /// # Errors
    ///
    /// As for [`Self::all`].
    pub async fn count(&self) -> Result<usize, ODataError> {
        self.untyped.count().await
    }

    /// The entity with this key, if it passes the filters.
    ///
    /// # Errors
    ///
    /// As for [`Self::all`].
    pub async fn get(&self, key: impl Into<T::Key>) -> Result<Option<T>, ODataError> {
        let found = self
            .untyped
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
        let entity = entity.to_value().into_owned();
        upcast(
            &self
                .untyped
                .context
                .write(Box::pin(self.untyped.insert(entity)))
                .await?,
        )
    }

    /// Replaces the entity that has the same key, and returns it as it is stored.
    ///
    /// # Errors
    ///
    /// When there is none, a value or a foreign key is wrong, or a hook refuses; and when it is the `&mut self` of the
    /// running action, which is saved without this.
    pub async fn update(&self, entity: T) -> Result<T, ODataError> {
        let Untyped { context, .. } = &self.untyped;
        let fields = &context.session.model()[self.untyped.base()?.ty].key;
        let key = entity
            .to_value()
            .instance()
            .map_or_else(Key::lowest, |entity| Key::of(entity, fields));
        let old = self.untyped.spot(&key).await?;
        context
            .write(Box::pin(
                context
                    .session
                    .replace(&old.location, Some(with_part(&old.value, entity))),
            ))
            .await?;
        upcast(&context.session.load(&old.location).await?.value)
    }

    /// Deletes the entity with this key, and does to its dependents what their relationships declare.
    ///
    /// # Errors
    ///
    /// When there is none, a dependent forbids it, or a hook refuses.
    pub async fn delete(&self, key: impl Into<T::Key>) -> Result<(), ODataError> {
        let key = Key::new(T::key_values(&key.into()));
        let (context, spot) = (&self.untyped.context, self.untyped.spot(&key).await?);
        context
            .write(Box::pin(context.session.delete(&spot.location)))
            .await
    }
}
