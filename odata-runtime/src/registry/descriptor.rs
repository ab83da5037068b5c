//! The constant tables that the macros emit. Their fields mirror the attributes of the same names.
#![allow(missing_docs)]

use std::any::TypeId;
use std::fmt::{self, Display};

use futures_util::future::BoxFuture;

use super::{Annotation, EdmType, Facets};
use crate::engine::{Call, Returned};
use crate::error::ODataError;
use crate::value::{Instance, Value, ValueError};

/// What every declaration has: a place in the source, a doc comment and annotations.
#[derive(Clone, Copy)]
pub struct Element {
    pub module: &'static str,
    pub file: &'static str,
    pub line: u32,
    pub description: &'static str,
    pub annotations: fn() -> Vec<Annotation>,
}

impl Element {
    pub const fn new(
        module: &'static str,
        file: &'static str,
        line: u32,
        description: &'static str,
    ) -> Self {
        Self {
            module,
            file,
            line,
            description,
            annotations: Vec::new,
        }
    }

    /// For what a builder's method declares.
    #[track_caller]
    pub(crate) fn here() -> Self {
        let caller = std::panic::Location::caller();
        Self::new("", caller.file(), caller.line(), "")
    }
}

impl Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// The name of a type, and what identifies it among all Rust types.
#[derive(Clone, Copy)]
pub struct TypeName {
    pub name: &'static str,
    pub namespace: Option<&'static str>,
    pub rust_type: fn() -> TypeId,
}

pub struct StructDescriptor {
    pub element: Element,
    pub name: TypeName,
    /// The type arguments of a generic struct, which become part of its name.
    pub arguments: &'static [EdmType],
    pub entity: bool,
    pub is_abstract: bool,
    pub open: bool,
    pub base: Option<fn() -> &'static StructDescriptor>,
    pub fields: &'static [FieldDescriptor],
    pub navigations: &'static [NavigationDescriptor],
    pub construct: fn(&mut FieldValues) -> Result<Box<dyn Instance>, ValueError>,
}

#[derive(Clone, Copy)]
pub struct FieldDescriptor {
    pub element: Element,
    pub name: &'static str,
    pub column: &'static str,
    pub ty: EdmType,
    pub facets: Facets,
    pub role: Role,
    pub key: bool,
    pub computed: bool,
    pub immutable: bool,
    pub index: bool,
    pub etag: bool,
    pub no_filter: bool,
    pub no_sort: bool,
    pub slug: bool,
    /// Fields with the same group form one alternate key.
    pub alternate_key: Option<&'static str>,
    pub default: Option<DefaultValue>,
    /// Whether `default` is only that of its type, for a field that no client gives.
    pub blank: bool,
}

impl FieldDescriptor {
    pub const fn new(element: Element, name: &'static str, ty: EdmType) -> Self {
        Self {
            element,
            name,
            column: name,
            ty,
            facets: Facets::NONE,
            role: Role::Property,
            key: false,
            computed: false,
            immutable: false,
            index: false,
            etag: false,
            no_filter: false,
            no_sort: false,
            slug: false,
            alternate_key: None,
            default: None,
            blank: false,
        }
    }
}

/// How a stored field shows in the service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Property,
    Hidden,
    Contained,
    /// The stream of a media entity.
    Media,
    /// An instance annotation, on the whole instance or on the property with this name.
    Annotation {
        term: &'static str,
        on: Option<&'static str>,
    },
}

#[derive(Clone, Copy)]
pub enum DefaultValue {
    /// Text in the form of the property's type.
    Literal(&'static str),
    /// A Rust constant.
    Constant(fn() -> Value<'static>),
    /// A Rust expression, evaluated for each new instance.
    Computed(fn() -> Value<'static>),
}

/// The values for a new struct, one for each field in order.
pub struct FieldValues {
    pub(crate) values: std::vec::IntoIter<Value<'static>>,
    /// How many have been read, which tells which one was refused.
    pub(crate) taken: usize,
}

impl FieldValues {
    pub fn take(&mut self) -> Value<'static> {
        self.taken += 1;
        self.values.next().unwrap_or_default()
    }
}

#[derive(Clone, Copy)]
pub struct NavigationDescriptor {
    pub element: Element,
    pub name: Option<&'static str>,
    pub target: EdmType,
    pub to_many: bool,
    /// Positions among the struct's own fields. Without any, the relationship is kept as links.
    pub foreign_key: &'static [usize],
    pub partner: Option<&'static str>,
    pub set: Option<&'static str>,
    pub partner_set: Option<&'static str>,
    pub unique: bool,
    pub on_delete: Option<OnDelete>,
    pub table: Option<&'static str>,
    pub columns: &'static [&'static str],
}

/// What becomes of dependent entities when their principal is deleted (CSDL 8.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnDelete {
    Cascade,
    Restrict,
    SetNull,
    SetDefault,
}

pub struct EnumDescriptor {
    pub element: Element,
    pub name: TypeName,
    pub underlying: EdmType,
    pub flags: bool,
    pub members: &'static [(Element, &'static str, i64)],
}

pub struct DefinitionDescriptor {
    pub element: Element,
    pub name: TypeName,
    pub ty: fn() -> EdmType,
}

#[derive(Clone, Copy)]
pub struct SetDescriptor {
    pub element: Element,
    pub name: Option<&'static str>,
    pub ty: EdmType,
    pub singleton: bool,
    pub table: Option<&'static str>,
    pub switches: Switches,
}

#[derive(Clone, Copy, Debug)]
pub struct Switches {
    pub no_insert: bool,
    pub no_update: bool,
    pub no_delete: bool,
    pub no_deep_update: bool,
    pub no_filter: bool,
    pub no_sort: bool,
    pub no_expand: bool,
    pub no_count: bool,
    pub no_search: bool,
    pub no_top: bool,
    pub no_skip: bool,
    pub etag: bool,
    pub track_changes: bool,
}

impl Switches {
    pub const NONE: Self = Self {
        no_insert: false,
        no_update: false,
        no_delete: false,
        no_deep_update: false,
        no_filter: false,
        no_sort: false,
        no_expand: false,
        no_count: false,
        no_search: false,
        no_top: false,
        no_skip: false,
        etag: false,
        track_changes: false,
    };
}

pub type Invoked<'a> = BoxFuture<'a, Result<Returned, ODataError>>;

pub struct OperationDescriptor {
    pub element: Element,
    pub name: &'static str,
    pub namespace: Option<&'static str>,
    pub action: bool,
    /// The type of `self`, and whether it is taken as `&mut self`.
    pub receiver: Option<(EdmType, bool)>,
    pub binding: Option<&'static str>,
    pub arguments: &'static [ArgumentDescriptor],
    pub returns: Option<EdmType>,
    pub facets: Facets,
    pub set: Option<&'static str>,
    pub entity_set_path: Option<&'static str>,
    pub composable: Option<bool>,
    pub listed: bool,
    pub is_async: bool,
    pub available: Option<fn(&Value<'_>) -> bool>,
    pub invoke: fn(&Call) -> Invoked<'_>,
}

pub struct ArgumentDescriptor {
    pub element: Element,
    pub name: &'static str,
    pub kind: ArgumentKind,
    pub facets: Facets,
    pub default: Option<&'static str>,
    pub stored: bool,
}

#[derive(Clone, Copy)]
pub enum ArgumentKind {
    Parameter(EdmType),
    /// The collection that the operation is bound to.
    Entities(EdmType),
    Context,
    /// The entity as it was before the change that a hook is called for.
    Previous,
    /// The state's type, and that type's name.
    State(fn() -> TypeId, fn() -> &'static str),
    Caller(fn() -> TypeId, fn() -> &'static str),
}

impl ArgumentKind {
    pub const fn parameter(self) -> Option<EdmType> {
        match self {
            Self::Parameter(ty) => Some(ty),
            _ => None,
        }
    }

    pub const fn is_binding(self) -> bool {
        matches!(self, Self::Entities(_))
    }
}

/// When a hook runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    BeforeCreate,
    BeforeUpdate,
    BeforeDelete,
    AfterCreate,
    AfterUpdate,
    AfterDelete,
}

pub struct HookDescriptor {
    pub events: &'static [Event],
    pub method: OperationDescriptor,
}

inventory::collect!(HookDescriptor);
