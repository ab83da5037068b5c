//! The scope in which names are bound, and the bounds on how much one request may bind.

use std::sync::{Arc, LazyLock};

use super::{ExprType, Grants};
use crate::error::{Code, ODataError, Result};
use crate::model::{Mask, Model};
use crate::support::limits::Limits;
use crate::url::{self, Options};
use crate::value::Value;

/// That of the service's own code.
static OPEN: LazyLock<Grants> = LazyLock::new(Grants::default);

pub(crate) struct Binder<'a> {
    pub(super) model: &'a Model,
    pub(super) limits: &'a Limits,
    pub(super) mask: &'a Mask,
    pub(super) permit: &'a Grants,
    /// Whether a path that is only a set is there to insert into, for which the caller need not read it.
    pub(crate) inserts: bool,
    /// Whether the values of custom options are in the older syntax.
    pub(super) legacy: bool,
    /// The service's own code sees hidden fields, and no switch restricts it.
    pub(super) trusted: bool,
    pub(super) page_size: usize,
    pub(super) variables: Vec<Variable>,
    /// The variable that a path without one starts from.
    pub(super) this: usize,
    /// The outermost variable that has been used.
    pub(super) outermost: usize,
    /// The type of the current collection's members.
    pub(super) these: Option<ExprType>,
    pub(super) aliases: Vec<Alias>,
    /// Aliases to which the service's own code has given values.
    pub(super) constants: Vec<(String, Value<'static>, ExprType)>,
    /// The application's own query options.
    pub(super) custom: Vec<(String, String)>,
    pub(super) purpose: Purpose,
    depth: usize,
    pub(super) size: usize,
}

pub(super) struct Variable {
    pub(super) name: Option<String>,
    pub(super) ty: ExprType,
}

#[derive(Clone)]
pub(super) struct Alias {
    pub(super) name: String,
    pub(super) text: String,
    pub(super) value: Arc<url::ParsedExpr>,
    /// The variable that its paths start from.
    pub(super) this: usize,
}

/// What an expression is for, since a property may be barred from some uses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Read,
    Filter,
    Sort,
}

impl<'a> Binder<'a> {
    /// For a client's request.
    pub(crate) fn new(
        model: &'a Model,
        limits: &'a Limits,
        permit: &'a Grants,
        options: &Options,
    ) -> Self {
        let custom = options
            .written
            .iter()
            .filter(|(name, _)| !name.starts_with(['$', '@']))
            .cloned()
            .collect();
        let mut binder = Self {
            model,
            limits,
            mask: &permit.mask,
            permit,
            inserts: false,
            legacy: options.legacy,
            trusted: false,
            page_size: limits.page_size,
            variables: Vec::new(),
            this: 0,
            outermost: usize::MAX,
            these: None,
            aliases: Vec::new(),
            constants: Vec::new(),
            custom,
            purpose: Purpose::Read,
            depth: 0,
            size: 0,
        };
        binder.declare_aliases(options);
        binder
    }

    /// For the service's own code, with the values of its aliases.
    pub(crate) fn trusted(
        model: &'a Model,
        limits: &'a Limits,
        options: &Options,
        constants: Vec<(String, Value<'static>, ExprType)>,
    ) -> Self {
        Self {
            trusted: true,
            constants,
            ..Self::new(model, limits, &OPEN, options)
        }
    }

    /// Makes pages smaller than the service's own.
    pub(crate) fn limit_pages(&mut self, size: usize) {
        self.page_size = self.page_size.min(size);
    }

    pub(super) fn declare_aliases(&mut self, options: &Options) {
        for (name, value) in &options.aliases {
            let text = options.get(name).unwrap_or_default().to_owned();
            self.aliases.push(Alias {
                name: name.clone(),
                text,
                value: Arc::new(value.clone()),
                this: self.variables.len(),
            });
        }
    }

    pub(super) fn alias(&self, name: &str) -> Option<&Alias> {
        self.aliases.iter().rev().find(|alias| alias.name == name)
    }

    /// Counts parts of the query. What takes more memory than a part counts as several.
    pub(super) fn grow(&mut self, parts: usize) -> Result<()> {
        self.size += parts;
        self.limits.query_size.check(self.size, "The query")
    }

    /// Binds one level further in. Aliases and `$levels` multiply what a URL spells out, so both depth and size count.
    pub(super) fn deeper<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.grow(1)?;
        self.limits
            .nesting
            .check(self.depth, "The nesting of expressions and aliases")?;
        self.depth += 1;
        let bound = bind(self);
        self.depth -= 1;
        bound
    }

    /// Binds with one more variable. One without a name becomes the current instance.
    pub(super) fn with_variable<T>(
        &mut self,
        name: Option<&str>,
        ty: &ExprType,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let this = self.this;
        if name.is_none() {
            self.this = self.variables.len();
        }
        self.variables.push(Variable {
            name: name.map(str::to_owned),
            ty: ty.clone(),
        });
        let bound = bind(self);
        self.variables.pop();
        self.this = this;
        bound
    }

    /// Binds for each member of a collection, which becomes the current collection.
    pub(super) fn over<T>(
        &mut self,
        member: &ExprType,
        purpose: Purpose,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let outer = (
            self.these.replace(member.clone()),
            std::mem::replace(&mut self.purpose, purpose),
        );
        let bound = self.with_variable(None, member, bind);
        (self.these, self.purpose) = outer;
        bound
    }

    /// Binds, and says whether the result uses any variable that is in scope now.
    pub(super) fn watching<T>(
        &mut self,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, bool)> {
        let before = std::mem::replace(&mut self.outermost, usize::MAX);
        let bound = bind(self)?;
        let correlated = self.outermost < self.variables.len();
        self.outermost = self.outermost.min(before);
        Ok((bound, correlated))
    }

    pub(super) fn mismatch(&self, what: &str, wanted: &str, found: &ExprType) -> ODataError {
        Code::TypeMismatch.error(format!(
            "{what} needs {wanted}, but has {}",
            found.name(self.model)
        ))
    }
}
