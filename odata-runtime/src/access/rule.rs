//! One access rule, as the application writes it.

use std::any::{Any, TypeId, type_name};

use crate::plan::Permission;
use crate::registry::{EdmType, Element, PropertyType};
use crate::value::Value;

/// A function of the caller, whose Rust type has been erased.
type CallerFn<T> = Box<dyn Fn(&dyn Any) -> T + Send + Sync>;

/// Says what some callers may do. Once a service has a rule, it refuses whatever no rule allows.
///
/// A caller may do everything that any of the rules which apply to that caller allows. However, a
/// property that one of those rules hides or makes read-only stays hidden or read-only.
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
///     Rule::anyone()
///         .read(["Orders"])
///         .write(["Orders"])
///         .rows("Owner eq @me")
///         .bind("me", |user: &User| user.name.clone()),
///     Rule::when(|user: &User| !user.admin).hide::<Order>(["Margin"]),
/// ];
/// ```
#[must_use]
pub struct Rule {
    /// Where the application's source makes the rule.
    pub(super) element: Element,
    /// Tests whether the rule applies to a caller. Without a test, the rule applies to everyone.
    pub(super) caller_test: Option<CallerFn<bool>>,
    /// The id and the name of each type that the rule's closures expect the caller to have.
    pub(super) caller_types: Vec<(TypeId, &'static str)>,
    pub(super) allows_everything: bool,
    /// The name of a set for each permission that the rule grants.
    pub(super) sets: Vec<(String, Permission)>,
    /// The names of the operations that may be called.
    pub(super) operations: Vec<String>,
    /// The expressions that an entity must all satisfy for the permissions to cover it.
    pub(super) row_conditions: Vec<String>,
    pub(super) aliases: Vec<CallerAlias>,
    pub(super) properties: Vec<RestrictedProperty>,
}

/// A parameter alias for a rule's row conditions, whose value comes from the caller.
pub(super) struct CallerAlias {
    /// The name, with its leading `@`.
    pub(super) name: String,
    pub(super) ty: EdmType,
    pub(super) value_for: CallerFn<Value<'static>>,
}

/// A structural or navigation property that a rule hides or makes read-only.
pub(super) struct RestrictedProperty {
    /// The type that has the property.
    pub(super) owner: EdmType,
    pub(super) name: String,
    pub(super) restriction: PropertyRestriction,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PropertyRestriction {
    /// The caller can see the property, but cannot change it.
    ReadOnly,
    /// The caller can neither see nor change the property.
    Hidden,
}

impl std::fmt::Debug for Rule {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the rule at {}", self.element)
    }
}

impl Rule {
    /// Starts a rule for every caller who has signed in, or for everybody if the service has no
    /// sign-in.
    #[track_caller]
    pub fn anyone() -> Self {
        Self {
            element: Element::here(),
            caller_test: None,
            caller_types: Vec::new(),
            allows_everything: false,
            sets: Vec::new(),
            operations: Vec::new(),
            row_conditions: Vec::new(),
            aliases: Vec::new(),
            properties: Vec::new(),
        }
    }

    /// Starts a rule for the callers who pass a test.
    #[track_caller]
    pub fn when<C: 'static>(test: impl Fn(&C) -> bool + Send + Sync + 'static) -> Self {
        Self {
            caller_test: Some(Box::new(move |caller| {
                caller.downcast_ref().is_some_and(&test)
            })),
            caller_types: vec![(TypeId::of::<C>(), type_name::<C>())],
            ..Self::anyone()
        }
    }

    /// Allows reading and writing every set and singleton, and calling every operation.
    pub fn everything(mut self) -> Self {
        self.allows_everything = true;
        self
    }

    fn allow(
        mut self,
        sets: impl IntoIterator<Item = impl Into<String>>,
        permissions: &[Permission],
    ) -> Self {
        for set in sets.into_iter().map(Into::into) {
            for permission in permissions {
                self.sets.push((set.clone(), *permission));
            }
        }
        self
    }

    /// Allows reading these sets and singletons.
    pub fn read(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(sets, &[Permission::Read])
    }

    /// Allows creating entities in these sets. The caller need not be able to read the sets.
    pub fn insert(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(sets, &[Permission::Insert])
    }

    /// Allows changing the entities that the caller can read in these sets, including everything
    /// that those entities contain and the relationships that they declare.
    pub fn update(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(sets, &[Permission::Update])
    }

    /// Allows deleting the entities that the caller can read in these sets.
    pub fn delete(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(sets, &[Permission::Delete])
    }

    /// Allows everything that [`Self::insert`], [`Self::update`] and [`Self::delete`] allow.
    pub fn write(self, sets: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.allow(
            sets,
            &[Permission::Insert, Permission::Update, Permission::Delete],
        )
    }

    /// Allows calling these actions and functions.
    ///
    /// `"Restock"` means every operation of that name. `"Product/Restock"` means only the overloads
    /// that are bound to `Product` or to a collection of `Product`.
    pub fn call(mut self, operations: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.operations
            .extend(operations.into_iter().map(Into::into));
        self
    }

    /// Limits this rule to the entities that satisfy a condition, which is written as for
    /// `$filter`.
    ///
    /// The condition can refer to every field and every set, even one that the caller cannot read.
    /// Each further call adds a condition that the entities must also satisfy.
    pub fn rows(mut self, condition: impl Into<String>) -> Self {
        self.row_conditions.push(condition.into());
        self
    }

    /// Gives the alias `@name` in [`Self::rows`] a value that is taken from the caller.
    ///
    /// Note that `Owner eq @me` is true if both sides are null.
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
        self.caller_types
            .push((TypeId::of::<C>(), type_name::<C>()));
        self.aliases.push(CallerAlias {
            name: format!("@{}", name.trim_start_matches('@')),
            ty: V::TYPE,
            value_for: Box::new(erased),
        });
        self
    }

    /// Hides structural or navigation properties of an entity type or a complex type.
    ///
    /// An inherited property is hidden in every type that has it. Hiding a foreign key also hides
    /// its navigation properties, and hiding a navigation property also hides its partner.
    pub fn hide<T: PropertyType>(
        self,
        properties: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.restrict(T::TYPE, properties, PropertyRestriction::Hidden)
    }

    /// Makes properties read-only. This works like [`Self::hide`], except that the caller can still
    /// see the properties.
    ///
    /// A request may repeat the current values of the properties, and a new entity gets their
    /// defaults.
    pub fn read_only<T: PropertyType>(
        self,
        properties: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.restrict(T::TYPE, properties, PropertyRestriction::ReadOnly)
    }

    fn restrict(
        mut self,
        owner: EdmType,
        properties: impl IntoIterator<Item = impl Into<String>>,
        restriction: PropertyRestriction,
    ) -> Self {
        for name in properties {
            self.properties.push(RestrictedProperty {
                owner,
                name: name.into(),
                restriction,
            });
        }
        self
    }
}
