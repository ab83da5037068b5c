//! A service, and the builder that makes one from the registry.

use std::any::{Any, TypeId, type_name};
use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use crate::Service;
use crate::access::{Credentials, Policy, Rule, SignIn};
use crate::backend::{
    CollectionAdapter, ErasedCollection, ListAdapter, PlacedCollection, PlacedStore, Placement,
    Storage,
};
use crate::engine::{Engine, RequestContext, Seed, SeedLinks, Seeder, UnitOfWork};
use crate::error::{BuildError, ODataError};
use crate::model::{self, ModelInput, Vocabulary};
use crate::protocol::Features;
use crate::protocol::Origins;
use crate::protocol::{Dialect, Endpoint};
use crate::registry::{
    Element, EntityType, ModuleScope, PropertyType, Registration, SetDescriptor, Switches,
};
use crate::store::{Access, Collection, Store};
use crate::support::limits::Limits;
use crate::value::Key;

/// Gathers what a service is made of. [`service!`](crate::service!) makes one.
#[must_use]
pub struct ServiceBuilder {
    input: ModelInput,
    scopes: Vec<ModuleScope>,
    limits: Limits,
    state: HashMap<TypeId, Arc<dyn Any + Send + Sync>>,
    seeds: Vec<Seed>,
    placement: Placement,
    sign_in: Option<SignIn>,
    rules: Option<Vec<Rule>>,
    features: Features,
    callbacks: Vec<String>,
}

/// Signing in alone restricts nobody who has signed in, which is easy to overlook.
fn warn_of_missing_rules() {
    let warning = "the service has a sign-in but no rules, so everyone who signs in may read and write everything; \
        if that is meant, say so with .rules([Rule::anyone().everything()])";
    if tracing::dispatcher::has_been_set() {
        tracing::warn!("{warning}");
    } else {
        eprintln!("odata: warning: {warning}");
    }
}

/// What `service!` calls.
#[track_caller]
pub fn builder(
    namespace: impl Into<String>,
    caller: &'static str,
    paths: &[&'static [&'static str]],
) -> ServiceBuilder {
    let input = ModelInput {
        element: Element::here(),
        namespace: namespace.into(),
        container: "Container".to_owned(),
        description: None,
        sets: Vec::new(),
        operations: Vec::new(),
        extra_types: Vec::new(),
        vocabularies: Vec::new(),
        state_types: Vec::new(),
        caller_type: None,
        read_only_sets: Vec::new(),
        no_deep_updates: false,
    };
    let scopes = paths
        .iter()
        .map(|path| ModuleScope { caller, path })
        .collect();
    ServiceBuilder {
        input,
        scopes,
        limits: Limits::default(),
        state: HashMap::new(),
        seeds: Vec::new(),
        placement: Placement::default(),
        sign_in: None,
        rules: None,
        features: Features::default(),
        callbacks: Vec::new(),
    }
}

impl ServiceBuilder {
    /// Gives the set of `T` its first entities. Their keys stay as they are, and no hook runs. A store that
    /// has entities already takes no seeds.
    #[track_caller]
    pub fn seed<T: EntityType>(self, entities: impl IntoIterator<Item = T>) -> Self {
        self.add_seed(None, entities, None)
    }

    /// Like [`Self::seed`], for a singleton or for one of the several sets of a type.
    #[track_caller]
    pub fn seed_set<T: EntityType>(
        self,
        name: impl Into<String>,
        entities: impl IntoIterator<Item = T>,
    ) -> Self {
        self.add_seed(Some(name.into()), entities, None)
    }

    /// Gives a relationship that has no foreign key its first links, as pairs of keys. `navigation` is a navigation
    /// property of `S`, such as `"Tags"`; where `S` has several sets it starts with the set, as in `"Drafts/Tags"`.
    #[track_caller]
    pub fn seed_links<S: EntityType, T: EntityType>(
        self,
        navigation: &str,
        pairs: impl IntoIterator<Item = (S::Key, T::Key)>,
    ) -> Self {
        let pairs = pairs.into_iter().map(|(source, target)| {
            (
                Key::new(S::key_values(&source)),
                Key::new(T::key_values(&target)),
            )
        });
        let (set, navigation) = navigation
            .split_once('/')
            .map_or((None, navigation), |(set, navigation)| {
                (Some(set.to_owned()), navigation)
            });
        self.add_seed::<S>(
            set,
            [],
            Some(SeedLinks {
                navigation: navigation.to_owned(),
                pairs: pairs.collect(),
            }),
        )
    }

    #[track_caller]
    fn add_seed<T: EntityType>(
        mut self,
        set: Option<String>,
        entities: impl IntoIterator<Item = T>,
        links: Option<SeedLinks>,
    ) -> Self {
        let rows = entities
            .into_iter()
            .filter_map(|entity| entity.to_value().into_shared())
            .collect();
        self.seeds.push(Seed {
            declared_at: Element::here(),
            ty: T::TYPE,
            type_name: type_name::<T>(),
            set,
            rows,
            links,
        });
        self
    }

    /// Keeps in this store, and not in memory, every set that is given no other place.
    #[track_caller]
    pub fn store(mut self, store: impl Store) -> Self {
        self.placement.stores.retain(|placed| placed.sets.is_some());
        self.placement.stores.push(PlacedStore {
            declared_at: Element::here(),
            sets: None,
            store: Arc::new(store),
        });
        self
    }

    /// Keeps these sets and singletons in this store. One request can write to only one store.
    #[track_caller]
    pub fn store_sets(
        mut self,
        names: impl IntoIterator<Item = impl Into<String>>,
        store: impl Store,
    ) -> Self {
        self.placement.stores.push(PlacedStore {
            declared_at: Element::here(),
            sets: Some(names.into_iter().map(Into::into).collect()),
            store: Arc::new(store),
        });
        self
    }

    /// Makes the set of `T` read-only, with the entities that a function gives, in any order, for each request.
    #[track_caller]
    pub fn list<T: EntityType, R>(self, entities: impl Fn() -> R + Send + Sync + 'static) -> Self
    where
        R: Future<Output = Result<Vec<T>, ODataError>> + Send + 'static,
    {
        self.add_custom::<T>(None, ListAdapter(entities))
    }

    /// Like [`Self::list`], for a singleton or for one of the several sets of a type.
    #[track_caller]
    pub fn list_set<T: EntityType, R>(
        self,
        name: impl Into<String>,
        entities: impl Fn() -> R + Send + Sync + 'static,
    ) -> Self
    where
        R: Future<Output = Result<Vec<T>, ODataError>> + Send + 'static,
    {
        self.add_custom::<T>(Some(name.into()), ListAdapter(entities))
    }

    /// Keeps the set of the collection's type in the application's own storage.
    #[track_caller]
    pub fn collection<C: Collection>(self, collection: C) -> Self {
        self.add_custom::<C::Entity>(None, CollectionAdapter(collection, 0.into()))
    }

    /// Like [`Self::collection`], for a singleton or for one of the several sets of a type.
    #[track_caller]
    pub fn collection_set<C: Collection>(self, name: impl Into<String>, collection: C) -> Self {
        self.add_custom::<C::Entity>(Some(name.into()), CollectionAdapter(collection, 0.into()))
    }

    #[track_caller]
    fn add_custom<T: EntityType>(
        mut self,
        name: Option<String>,
        custom: impl ErasedCollection + 'static,
    ) -> Self {
        self.input
            .read_only_sets
            .extend((!custom.is_writable()).then(|| (T::TYPE, name.clone())));
        self.placement.collections.push(PlacedCollection {
            declared_at: Element::here(),
            entity_type: T::TYPE,
            set: name,
            collection: Arc::new(custom),
        });
        self
    }

    /// Adds a value that operations and hooks can take as [`State<T>`](crate::State). There is one for each type.
    pub fn state<T: Send + Sync + 'static>(mut self, value: T) -> Self {
        self.state.insert(TypeId::of::<T>(), Arc::new(value));
        self
    }

    /// Makes every request say who is calling. `check` gives the caller, or `None` for a 401 that has `challenge` as its
    /// `WWW-Authenticate`. Callers whose hashes are equal count as the same.
    ///
    /// ```
    /// # use odata_runtime::prelude::*;
    /// # async fn user_of(token: &str) -> Result<Option<String>, ODataError> { Ok(None) }
    /// let builder = service!("Shop").sign_in("Bearer", |credentials| async move {
    ///     let Some(token) = credentials.bearer() else { return Ok(None) };
    ///     user_of(token).await
    /// });
    /// ```
    pub fn sign_in<C: Hash + Send + Sync + 'static, R>(
        self,
        challenge: impl Into<String>,
        check: impl Fn(Credentials) -> R + Send + Sync + 'static,
    ) -> Self
    where
        R: Future<Output = Result<Option<C>, ODataError>> + Send + 'static,
    {
        self.signing_in(SignIn::with_check(challenge.into(), check))
    }

    pub(crate) fn signing_in(mut self, sign_in: SignIn) -> Self {
        self.input.caller_type = Some(sign_in.caller_type.0);
        self.sign_in = Some(sign_in);
        self
    }

    /// Adds access rules. From then on the service refuses whatever no rule allows, even if there is none.
    pub fn rules(mut self, rules: impl IntoIterator<Item = Rule>) -> Self {
        self.rules.get_or_insert_default().extend(rules);
        self
    }

    /// Gives delta links for every set whose store can keep a history, as `#[entity_set(track_changes)]` does for one.
    pub fn track_changes(mut self) -> Self {
        self.features.track_changes = true;
        self
    }

    /// Refuses an update whose body carries related entities, as `#[entity_set(no_deep_update)]` does for one set.
    ///
    /// In OData 4.01 such a body replaces what is related, so a client that sends `"Lines": []` for lines that it has not
    /// loaded deletes them. Binding entities by their ids, and deep inserts, stay possible.
    pub fn without_deep_updates(mut self) -> Self {
        self.input.no_deep_updates = true;
        self
    }

    /// Honours `Isolation: snapshot`, across a batch and across pages.
    pub fn snapshots(mut self) -> Self {
        self.features.snapshots = true;
        self
    }

    /// Honours `Prefer: respond-async`.
    pub fn asynchronous(mut self) -> Self {
        self.features.asynchronous = true;
        self
    }

    /// Like [`Self::asynchronous`], and honours `Prefer: callback` for URLs at these origins, such as
    /// `https://hooks.example.com`. Any client can make the service send a `GET` to any path there.
    #[cfg(feature = "callback")]
    pub fn callbacks(mut self, origins: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.callbacks.extend(origins.into_iter().map(Into::into));
        self.asynchronous()
    }

    /// Replaces the default limits.
    pub fn limits(mut self, limits: Limits) -> Self {
        self.limits = limits;
        self
    }

    /// Names the entity container. The default is `Container`.
    pub fn container(mut self, name: impl Into<String>) -> Self {
        self.input.container = name.into();
        self
    }

    /// Describes the service in its metadata.
    pub fn description(mut self, text: impl Into<String>) -> Self {
        self.input.description = Some(text.into());
        self
    }

    /// Makes a vocabulary's terms usable in annotations. Those of OASIS are known already.
    pub fn vocabulary(
        mut self,
        alias: impl Into<String>,
        namespace: impl Into<String>,
        uri: impl Into<String>,
    ) -> Self {
        self.input.vocabularies.push(Vocabulary {
            alias: alias.into(),
            namespace: namespace.into(),
            uri: uri.into(),
        });
        self
    }

    /// Adds an entity set that no attribute declares: one of a generic type, or of a type from another crate.
    #[track_caller]
    pub fn entity_set<T: EntityType>(mut self, name: &'static str) -> Self {
        self.input.sets.push(SetDescriptor {
            element: Element::here(),
            name: Some(name),
            ty: T::TYPE,
            singleton: false,
            table: None,
            switches: Switches::NONE,
        });
        self
    }

    pub(crate) fn with_sets(mut self, sets: impl IntoIterator<Item = SetDescriptor>) -> Self {
        self.input.sets.extend(sets);
        self
    }

    /// Publishes a type that no set or operation leads to, such as one that only dynamic properties have.
    pub fn publish<T: PropertyType>(mut self) -> Self {
        self.input.extra_types.push(T::TYPE);
        self
    }

    /// Checks the model, and fills the store.
    ///
    /// # Errors
    ///
    /// With every mistake in the model, or else in the seeds, each with its file and line.
    pub async fn build(mut self) -> Result<Service, BuildError> {
        self.select()?;
        self.input.state_types = self.state.keys().copied().collect();
        let (mut model, mut features) = (model::build(&self.input)?, self.features);
        features.callbacks =
            Origins::new(&self.callbacks).map_err(|problem| BuildError::new(vec![problem]))?;
        features
            .settle(&mut model, &self.placement)
            .map_err(BuildError::new)?;
        let model = Arc::new(model);
        if self.sign_in.is_some() && self.rules.is_none() {
            warn_of_missing_rules();
        }
        let policy = Policy::new(
            &model,
            self.rules,
            self.sign_in.as_ref().map(|sign_in| sign_in.caller_type),
        )
        .map_err(BuildError::new)?;
        let storage = Storage::open(&model, self.placement, &self.limits, features.asynchronous)
            .await
            .map_err(BuildError::new)?;
        let core = Arc::new(Engine::new(model, storage, self.limits, self.state));
        let failed = |error: ODataError| BuildError::new(vec![error.to_string()]);
        let work = UnitOfWork::begin(&core, Access::SETUP)
            .await
            .map_err(failed)?;
        let session = work.session(RequestContext::internal());
        let problems = Seeder::new(&session)
            .seed(&self.seeds)
            .await
            .map_err(failed)?;
        if !problems.is_empty() {
            return Err(BuildError::new(problems));
        }
        work.commit().await.map_err(failed)?;
        Ok(Service {
            dialect: Dialect::V4,
            hosting: Arc::default(),
            endpoint: Arc::new(
                Endpoint::new(core, features, self.sign_in, policy)
                    .map_err(ODataError::internal)
                    .map_err(failed)?,
            ),
        })
    }

    /// Takes the registrations of the scopes into the input.
    fn select(&mut self) -> Result<(), BuildError> {
        let (mut found, mut problems) = (Vec::<&Registration>::new(), Vec::new());
        for scope in &self.scopes {
            match scope.registrations() {
                Ok(more) => found.extend(
                    more.into_iter()
                        .filter(|new| !found.iter().any(|known| std::ptr::eq(*known, *new)))
                        .collect::<Vec<_>>(),
                ),
                // A service may have only the sets that the builder adds.
                Err(_) if self.scopes.len() == 1 && !self.input.sets.is_empty() => {}
                Err(problem) => problems.push(format!("{}: {problem}", self.input.element)),
            }
        }
        for registration in found {
            match registration {
                Registration::Set(set) => self.input.sets.push(*set),
                Registration::Operation(operation) => self.input.operations.push(operation),
            }
        }
        if problems.is_empty() {
            Ok(())
        } else {
            Err(BuildError::new(problems))
        }
    }
}

/// Makes a [`ServiceBuilder`] for a namespace.
///
/// With only the namespace, the service has the entity sets and operations of the calling crate. Otherwise it has those
/// of the modules and crates that are named, and of the modules inside them.
///
/// ```
/// # use odata_runtime::prelude::*;
/// # mod catalog {}
/// # mod orders {}
/// # fn main() {
/// let everything = service!("Shop");
/// let some = service!("Shop", catalog, orders);
/// # }
/// ```
#[macro_export]
macro_rules! service {
    ($namespace:expr $(,)?) => {
        $crate::__private::builder($namespace, ::core::module_path!(), &[&["crate"]])
    };
    ($namespace:expr, $($($segment:ident)::+),+ $(,)?) => {{
        // Naming a crate makes the linker keep it, and a path that does not exist is an error here.
        $({
            #[allow(unused_imports)]
            use $($segment::)+*;
        })+
        $crate::__private::builder($namespace, ::core::module_path!(), &[$(&[$(::core::stringify!($segment)),+]),+])
    }};
}
