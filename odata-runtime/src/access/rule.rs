//! One access rule, as the application writes it.

use std::any::{Any, TypeId, type_name};

use crate::plan::Permission;
use crate::registry::{EdmType, Element, PropertyType};
use crate::value::Value;

/// Something that is worked out from a caller.
type OfCaller<T> = Box<dyn Fn(&dyn Any) -> T + Send + Sync>;

/// Says what some callers may do. Once a service has a rule, it refuses whatever no rule allows.
///
/// What the rules of a caller allow adds up. A property that any of them hides or makes read-only stays so.
///
/// ```
/// # use odata_runtime::prelude::*;
/// # #[derive(Clone, EntityType)]
/// # struct Order { #[odata(key)] id: i32, owner: String, margin: Option<i32> }
/// #[derive(Hash)]
/// struct User {
///     name: String,
///     admin: bool,
/// }
///
/// let rules = [
///     Rule::when(|user: &User| user.admin).everything(),
///     Rule::anyone().read(["Products"]).call(["Total"]),
///     Rule::anyone().read(["Orders"]).write(["Orders"]).rows("Owner eq @me").bind("me", |user: &User| user.name.clone()),
///     Rule::when(|user: &User| !user.admin).hide::<Order>(["Margin"]),
/// ];
/// ```
#[must_use]
pub struct Rule {
    pub(super) at: Element,
    pub(super) applies: Option<OfCaller<bool>>,
    /// The types that its closures take the caller for.
    pub(super) callers: Vec<(TypeId, &'static str)>,
    pub(super) everything: bool,
    pub(super) sets: Vec<(String, Permission)>,
    pub(super) operations: Vec<String>,
    pub(super) rows: Vec<String>,
    pub(super) values: Vec<(String, EdmType, OfCaller<Value<'static>>)>,
    /// Each with whether it is hidden, and not only read-only.
    pub(super) members: Vec<(EdmType, String, bool)>,
}

impl std::fmt::Debug for Rule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the rule at {}", self.at)
    }
}

impl Rule {
    /// A rule for every caller who has signed in, or for everybody if the service has no sign-in.
    #[track_caller]
    pub fn anyone() -> Self {
        Self {
            at: Element::here(),
            applies: None,
            callers: Vec::new(),
            everything: false,
            sets: Vec::new(),
            operations: Vec::new(),
            rows: Vec::new(),
            values: Vec::new(),
            members: Vec::new(),
        }
    }

    /// A rule for the callers who pass a test.
    #[track_caller]
    pub fn when<C: 'static>(test: impl Fn(&C) -> bool + Send + Sync + 'static) -> Self {
        Self {
            applies: Some(Box::new(move |caller| {
                caller.downcast_ref().is_some_and(&test)
            })),
            callers: vec![(TypeId::of::<C>(), type_name::<C>())],
            ..Self::anyone()
        }
    }

    /// Allows reading and writing every set and singleton, and calling every operation.
    pub fn everything(mut self) -> Self {
        self.everything = true;
        self
    }

    fn allow(
        mut self,
        sets: impl IntoIterator<Item = impl Into<String>>,
        deeds: &[Permission],
    ) -> Self {
        for set in sets.into_iter().map(Into::into) {
            self.sets
                .extend(deeds.iter().map(|deed| (set.clone(), *deed)));
        }
        self
    }

    /// Allows reading these sets and singletons.
    pub fn read(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(sets, &[Permission::Read])
    }

    /// Allows creating entities in these sets, which the caller need not be able to read.
    pub fn insert(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(sets, &[Permission::Insert])
    }

    /// Allows changing the entities that the caller can read in these sets, with all that they contain and the
    /// relationships that they declare.
    pub fn update(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(sets, &[Permission::Update])
    }

    /// Allows deleting the entities that the caller can read in these sets.
    pub fn delete(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(sets, &[Permission::Delete])
    }

    /// [`Self::insert`], [`Self::update`] and [`Self::delete`].
    pub fn write(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(
            sets,
            &[Permission::Insert, Permission::Update, Permission::Delete],
        )
    }

    /// Allows calling these actions and functions. `"Restock"` means every operation of that name, and
    /// `"Product/Restock"` only those that are bound to that type or to a collection of it.
    pub fn call(mut self, operations: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.operations
            .extend(operations.into_iter().map(Into::into));
        self
    }

    /// Limits this rule to the entities for which an expression holds, as `$filter` would. It sees every field and
    /// every set, whatever the caller may. Called again, it adds a condition that must hold too.
    pub fn rows(mut self, condition: impl Into<String>) -> Self {
        self.rows.push(condition.into());
        self
    }

    /// Gives `@name` in [`Self::rows`] a value from the caller. Mind that `Owner eq @me` holds where both are null.
    pub fn bind<C: 'static, V: PropertyType>(
        mut self,
        name: &str,
        value: impl Fn(&C) -> V + Send + Sync + 'static,
    ) -> Self {
        let erased = move |caller: &dyn Any| {
            caller
                .downcast_ref()
                .map_or(Value::Null, |caller| value(caller).to_value().into_owned())
        };
        self.callers.push((TypeId::of::<C>(), type_name::<C>()));
        self.values.push((
            format!("@{}", name.trim_start_matches('@')),
            V::TYPE,
            Box::new(erased),
        ));
        self
    }

    /// Hides structural or navigation properties of an entity type or a complex type. An inherited property is hidden
    /// in every type that has it. A foreign key hides its navigation properties, and one of those its partner.
    pub fn hide<T: PropertyType>(
        mut self,
        properties: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.members.extend(
            properties
                .into_iter()
                .map(|name| (T::TYPE, name.into(), true)),
        );
        self
    }

    /// Like [`Self::hide`], but the properties still show. A request may repeat their values, and a new entity has their
    /// defaults.
    pub fn read_only<T: PropertyType>(
        mut self,
        properties: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.members.extend(
            properties
                .into_iter()
                .map(|name| (T::TYPE, name.into(), false)),
        );
        self
    }
}
