//! Holds the scope in which names are bound, and limits how much one request may bind.

use std::sync::{Arc, LazyLock};

use super::{ExprType, Grants};
use crate::error::{Code, ODataError, Result};
use crate::model::{Mask, Model};
use crate::support::limits::Limits;
use crate::url::{self, Options};
use crate::value::Value;

/// The grants of the service's own code, which no rule restricts.
static UNRESTRICTED: LazyLock<Grants> = LazyLock::new(Grants::default);

/// A parameter alias whose value comes from the service's own code, and not from a URL.
#[derive(Clone)]
pub(crate) struct AliasConstant {
    /// The name of the alias, including the `@`.
    pub(crate) name: String,
    pub(crate) value: Value<'static>,
    pub(crate) ty: ExprType,
}

/// Binds the syntax of one request to the model. The other modules of this folder add the methods
/// for each part of the syntax.
pub(crate) struct Binder<'a> {
    pub(super) model: &'a Model,
    pub(super) limits: &'a Limits,
    /// The parts of the model that the caller cannot see.
    pub(super) mask: &'a Mask,
    pub(super) grants: &'a Grants,
    /// Whether the request may be an insert. A path that is only an entity set then needs no
    /// permission to read the set.
    pub(crate) may_insert: bool,
    pub(super) grammar: crate::url::Grammar,
    /// Whether the service's own code made the query. It sees hidden fields, and no switch
    /// restricts it.
    pub(super) trusted: bool,
    pub(super) page_size: usize,
    /// The variables in scope, outermost first. The position of a variable is its slot.
    pub(super) variables: Vec<BoundVariable>,
    /// The slot of the current instance, `$this`, where a path that names no variable starts.
    pub(super) this_slot: usize,
    /// The lowest slot that has been used, or `usize::MAX`. See [`Self::track_correlation`].
    pub(super) outermost_used: usize,
    /// The type of the members of the current collection, `$these`, if there is one.
    pub(super) these_type: Option<ExprType>,
    /// The parameter aliases in scope, outermost first.
    pub(super) aliases: Vec<ParameterAlias>,
    /// The aliases that the service's own code has given a value.
    pub(super) constants: Vec<AliasConstant>,
    /// The name and text of each custom query option.
    pub(super) custom_options: Vec<(String, String)>,
    pub(super) purpose: ExprPurpose,
    /// How deeply the binder has recursed, for the nesting limit.
    depth: usize,
    /// How many parts have been bound, for the limit on the size of a query.
    pub(super) size: usize,
}

/// A variable in scope: an instance that options apply to, or the variable of a lambda.
pub(super) struct BoundVariable {
    /// The name of a lambda variable. Other variables have none.
    pub(super) name: Option<String>,
    pub(super) ty: ExprType,
}

/// A parameter alias, such as `@p=1`. Its value is bound anew wherever the alias is used.
#[derive(Clone)]
pub(super) struct ParameterAlias {
    pub(super) name: String,
    /// The value as the client wrote it, which a next link repeats.
    pub(super) text: String,
    pub(super) value: Arc<url::ParsedExpr>,
    /// The slot of the variable that the paths in `value` start from.
    pub(super) this_slot: usize,
}

/// What an expression is used for. A property can be barred from filtering or from sorting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ExprPurpose {
    Read,
    Filter,
    Sort,
}

impl<'a> Binder<'a> {
    /// Makes a binder for a client's request.
    pub(crate) fn new(
        model: &'a Model,
        limits: &'a Limits,
        grants: &'a Grants,
        options: &Options,
    ) -> Self {
        let custom_options = options
            .raw
            .iter()
            .filter(|(name, _)| !name.starts_with(['$', '@']))
            .cloned()
            .collect();
        let mut binder = Self {
            model,
            limits,
            mask: &grants.mask,
            grants,
            may_insert: false,
            grammar: options.grammar,
            trusted: false,
            page_size: limits.page_size,
            variables: Vec::new(),
            this_slot: 0,
            outermost_used: usize::MAX,
            these_type: None,
            aliases: Vec::new(),
            constants: Vec::new(),
            custom_options,
            purpose: ExprPurpose::Read,
            depth: 0,
            size: 0,
        };
        binder.declare_aliases(options);
        binder
    }

    /// Makes a binder for a query of the service's own code. `constants` gives values to its
    /// aliases.
    pub(crate) fn trusted(
        model: &'a Model,
        limits: &'a Limits,
        options: &Options,
        constants: Vec<AliasConstant>,
    ) -> Self {
        Self {
            trusted: true,
            constants,
            ..Self::new(model, limits, &UNRESTRICTED, options)
        }
    }

    /// Lowers the page size to `size`, unless the service's limit is already lower.
    pub(crate) fn limit_page_size(&mut self, size: usize) {
        self.page_size = self.page_size.min(size);
    }

    /// Brings the aliases of `options` into scope. Their paths start from the next variable to be
    /// declared, which is the instance that the options apply to.
    pub(super) fn declare_aliases(&mut self, options: &Options) {
        for (name, value) in &options.aliases {
            let text = options.get(name).unwrap_or_default().to_owned();
            self.aliases.push(ParameterAlias {
                name: name.clone(),
                text,
                value: Arc::new(value.clone()),
                this_slot: self.variables.len(),
            });
        }
    }

    /// Finds the innermost alias of this name, which includes the `@`.
    pub(super) fn alias(&self, name: &str) -> Option<&ParameterAlias> {
        self.aliases.iter().rev().find(|alias| alias.name == name)
    }

    /// Counts `parts` towards the limit on the size of a query. Something that takes more memory
    /// than an ordinary part counts as several.
    pub(super) fn add_size(&mut self, parts: usize) -> Result<()> {
        self.size += parts;
        self.limits.query_size.check(self.size, "The query")
    }

    /// Runs `bind` one level deeper. Aliases and `$levels` multiply what the URL itself contains,
    /// so the binder limits both depth and size although the parser has limits too.
    pub(super) fn descend<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.add_size(1)?;
        self.limits
            .nesting
            .check(self.depth, "The nesting of expressions and aliases")?;
        self.depth += 1;
        let bound = bind(self);
        self.depth -= 1;
        bound
    }

    /// Runs `bind` with one more variable in scope. A variable without a name becomes the current
    /// instance.
    pub(super) fn with_variable<T>(
        &mut self,
        name: Option<&str>,
        ty: &ExprType,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer_slot = self.this_slot;
        if name.is_none() {
            self.this_slot = self.variables.len();
        }
        self.variables.push(BoundVariable {
            name: name.map(str::to_owned),
            ty: ty.clone(),
        });
        let bound = bind(self);
        self.variables.pop();
        self.this_slot = outer_slot;
        bound
    }

    /// Runs `bind` once, in the scope of an expression that is evaluated for each member of a
    /// collection. The member becomes the current instance, and the collection becomes the current
    /// collection.
    pub(super) fn for_each_member<T>(
        &mut self,
        member: &ExprType,
        purpose: ExprPurpose,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer_type = self.these_type.replace(member.clone());
        let outer_purpose = std::mem::replace(&mut self.purpose, purpose);
        let bound = self.with_variable(None, member, bind);
        self.these_type = outer_type;
        self.purpose = outer_purpose;
        bound
    }

    /// Runs `bind`, and also returns whether the result is correlated: whether it uses a variable
    /// that was already in scope before `bind`.
    pub(super) fn track_correlation<T>(
        &mut self,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, bool)> {
        let before = std::mem::replace(&mut self.outermost_used, usize::MAX);
        let bound = bind(self)?;
        let correlated = self.outermost_used < self.variables.len();
        self.outermost_used = self.outermost_used.min(before);
        Ok((bound, correlated))
    }

    /// The type of the current instance, or the type of `null` if there is no current instance.
    pub(super) fn this_type(&self) -> &ExprType {
        let variable = self.variables.get(self.this_slot);
        variable.map_or(&ExprType::Null, |variable| &variable.ty)
    }

    /// Makes the error "`subject` needs `expected`, but has `found`".
    pub(super) fn type_mismatch(
        &self,
        subject: &str,
        expected: &str,
        found: &ExprType,
    ) -> ODataError {
        let found = found.name(self.model);
        Code::TypeMismatch.error(format!("{subject} needs {expected}, but has {found}"))
    }
}
