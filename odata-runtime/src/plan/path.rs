//! Binds the segments of a path, both in an expression and in the resource path of a URL.

use std::sync::Arc;

use super::binder::ExprPurpose;
use super::expression::TypedExpr;
use super::property::{BoundProperty, DeclaredField, keywords_like};
use super::{Binder, BoundExpr, ExprType, PathStart, PathStep};
use crate::error::{Code, ODataError, Result};
use crate::model::BoundTo;
use crate::support::wording::{excerpt, suggestion};
use crate::url::{self, Options, ParsedLambda, Segment};
use crate::value::Primitive;

/// A path, as far as its segments have been bound.
pub(super) struct PartialPath {
    pub(super) start: PathStart,
    pub(super) steps: Vec<PathStep>,
    /// The type of the value that the steps lead to.
    pub(super) ty: ExprType,
    /// The declared structural property that the value is, or is a part of.
    pub(super) property: Option<DeclaredField>,
}

impl PartialPath {
    pub(super) fn new(start: PathStart, ty: ExprType) -> Self {
        Self {
            start,
            steps: Vec::new(),
            ty,
            property: None,
        }
    }

    /// Starts a path whose first step will call an unbound operation.
    fn unbound() -> Self {
        Self::new(PathStart::Nothing, ExprType::Null)
    }

    /// Adds a step that leads to a value of the type `ty`.
    pub(super) fn push(&mut self, step: PathStep, ty: ExprType) {
        let stays_in_property = matches!(
            step,
            PathStep::Cast(_) | PathStep::Filter(_) | PathStep::Ordinal(_)
        );
        if !stays_in_property {
            self.property = None;
        }
        self.steps.push(step);
        self.ty = ty;
    }

    fn push_property(&mut self, property: BoundProperty) {
        self.push(property.step, property.ty);
        self.property = property.declared;
    }

    pub(super) fn ends_in_cast(&self) -> bool {
        matches!(self.steps.last(), Some(PathStep::Cast(_)))
    }

    /// The type that an operation in the next segment is bound to, or `None` if the operation would
    /// be unbound.
    pub(super) fn binding(&self) -> Option<&ExprType> {
        let is_unbound = matches!(self.start, PathStart::Nothing) && self.steps.is_empty();
        (!is_unbound).then_some(&self.ty)
    }
}

impl Binder<'_> {
    /// Binds a path in an expression. `hint` is used if the path is an alias for a literal.
    pub(super) fn path(
        &mut self,
        segments: &[Segment],
        hint: Option<&ExprType>,
    ) -> Result<TypedExpr> {
        let (first, rest) = split_first_name(segments);
        if first.starts_with('@') && !first.contains('.') {
            return self.alias_path(first, rest, hint);
        }
        let (path, correlated) = self.track_correlation(|binder| {
            let (mut path, rest) = binder.start_path(segments)?;
            binder.follow(&mut path, rest)?;
            Ok(path)
        })?;
        let expr = BoundExpr::Path(path.start, path.steps);
        // The size only grows, so it also serves as a unique number for `Once`.
        self.size += 1;
        let expr = if correlated {
            expr
        } else {
            BoundExpr::Once(self.size, Box::new(expr))
        };
        Ok((expr, path.ty))
    }

    /// Finds where a path in an expression starts, and returns the segments that are left to
    /// follow.
    fn start_path<'s>(&mut self, segments: &'s [Segment]) -> Result<(PartialPath, &'s [Segment])> {
        let (first, rest) = split_first_name(segments);
        let lambda_slot = self
            .variables
            .iter()
            .rposition(|variable| variable.name.as_deref() == Some(first));
        let has_arguments = matches!(rest.first(), Some(Segment::Arguments(_)));
        Ok(match (first, lambda_slot) {
            ("$root", _) => self.start_at_root(rest)?,
            ("$these", _) => {
                let Some(member) = self.these_type.clone() else {
                    return Err(Code::BadRequest.error("$these needs a current collection"));
                };
                (
                    PartialPath::new(PathStart::These, member.into_collection()),
                    rest,
                )
            }
            ("$it", _) => (self.start_at_variable(0, first)?, rest),
            ("$this", _) => (self.start_at_variable(self.this_slot, first)?, rest),
            (_, Some(slot)) => (self.start_at_variable(slot, first)?, rest),
            _ if has_arguments && self.is_unbound_operation(first) => {
                (PartialPath::unbound(), segments)
            }
            _ if has_arguments && self.is_unknown_function(first) => {
                return Err(self.unknown_function(first));
            }
            _ => (self.start_at_variable(self.this_slot, first)?, segments),
        })
    }

    /// Whether `name` is an unbound operation that no property or bound operation of the current
    /// instance shadows.
    fn is_unbound_operation(&self, name: &str) -> bool {
        let this = self.this_type();
        let is_property = this.struct_id().is_some_and(|ty| self.declares(ty, name));
        !is_property
            && self.overloads(Some(this), name).is_empty()
            && !self.overloads(None, name).is_empty()
    }

    /// Whether `name`, which has parentheses after it, is neither a bound operation of the current
    /// instance nor a property that a key could follow.
    fn is_unknown_function(&self, name: &str) -> bool {
        let this = self.this_type();
        let is_attached = this
            .structured()
            .is_some_and(|structured| structured.attached_property(name).is_some());
        let is_declared = this.struct_id().is_some_and(|ty| {
            self.model
                .type_and_derived_types(ty)
                .any(|ty| self.declares(ty, name))
        });
        !is_attached && !is_declared && self.overloads(Some(this), name).is_empty()
    }

    fn unknown_function(&self, name: &str) -> ODataError {
        let this = self.this_type().struct_id();
        let functions = self.model.operations.iter().filter(|operation| {
            !operation.is_action()
                && (operation.binding.is_none()
                    || this.is_some_and(|ty| operation.binds_to(self.model, ty, BoundTo::Instance)))
        });
        let candidates = functions
            .flat_map(|operation| [&*operation.name.simple, &*operation.name.qualified])
            .chain(
                this.into_iter()
                    .flat_map(|ty| self.model.property_names(ty)),
            )
            .chain(url::CanonicalFunction::names());
        Code::UnknownName.error(format!(
            "There is no function '{}' here{}",
            excerpt(name),
            suggestion(name, candidates)
        ))
    }

    /// Starts a path at a variable, and records that the variable is used. `name` is the path's
    /// first segment, for the error if no variable is in scope.
    fn start_at_variable(&mut self, slot: usize, name: &str) -> Result<PartialPath> {
        self.outermost_used = self.outermost_used.min(slot);
        let variable = self.variables.get(slot).ok_or_else(|| {
            Code::UnknownName.error(format!(
                "'{}' is not a value; strings need single quotes",
                excerpt(name)
            ))
        })?;
        Ok(PartialPath::new(
            PathStart::Variable(slot),
            variable.ty.clone(),
        ))
    }

    /// Binds a path that starts with the parameter alias `name`.
    fn alias_path(
        &mut self,
        name: &str,
        rest: &[Segment],
        hint: Option<&ExprType>,
    ) -> Result<TypedExpr> {
        if rest.is_empty()
            && let Some(alias) = self.constants.iter().rfind(|alias| alias.name == *name)
        {
            return Ok((BoundExpr::Constant(alias.value.clone()), alias.ty.clone()));
        }
        let Some(alias) = self.alias(name).cloned() else {
            return self.missing_alias(name);
        };
        // Each use of an alias copies its value, so each KiB of its text counts as a part.
        self.add_size(alias.text.len() / 1024)?;
        let hint = if rest.is_empty() { hint } else { None };
        let outer_slot = std::mem::replace(&mut self.this_slot, alias.this_slot);
        let bound = self.expression(&alias.value, hint);
        self.this_slot = outer_slot;
        let (expr, ty) = bound?;
        if rest.is_empty() {
            return Ok((expr, ty));
        }
        let mut path = PartialPath::new(PathStart::Value(Box::new(expr)), ty);
        self.follow(&mut path, rest)?;
        Ok((BoundExpr::Path(path.start, path.steps), path.ty))
    }

    /// Binds an alias that has no value. It is null in a client's request (Protocol 11.2.6.1.3),
    /// and a mistake in the service's own code.
    fn missing_alias(&self, name: &str) -> Result<TypedExpr> {
        if self.trusted {
            let message = format!("{name} has no value; give it one with .bind(…)");
            return Err(Code::UnknownName.error(message));
        }
        Ok((BoundExpr::NULL, ExprType::Null))
    }

    /// Starts a path at the service root, and returns the segments that are left to follow.
    pub(super) fn start_at_root<'s>(
        &mut self,
        segments: &'s [Segment],
    ) -> Result<(PartialPath, &'s [Segment])> {
        let [Segment::Name(name), rest @ ..] = segments else {
            return Err(Code::InvalidSyntax
                .error("The path must start with an entity set, a singleton or an import"));
        };
        let model = self.model;
        if let Some(set) = model.set_named(name) {
            return Ok((self.start_at_set(self.guard_set(set)?), rest));
        }
        if !self.overloads(None, name).is_empty() {
            return Ok((PartialPath::unbound(), segments));
        }
        let set_names = model.sets.iter().map(|set| &*set.name);
        let import_names = model
            .operations
            .iter()
            .filter(|operation| operation.binding.is_none())
            .map(|operation| &*operation.name.simple);
        Err(Code::UnknownName.error(format!(
            "The service has nothing named '{}'{}",
            excerpt(name),
            suggestion(name, set_names.chain(import_names))
        )))
    }

    /// Binds `segments`, and adds their steps to `path`.
    pub(super) fn follow(
        &mut self,
        path: &mut PartialPath,
        mut segments: &[Segment],
    ) -> Result<()> {
        while let [segment, rest @ ..] = segments {
            segments = rest;
            match (segment, rest) {
                (Segment::Name(name), [Segment::Arguments(arguments), after @ ..])
                    if self.is_operation(path, name) =>
                {
                    self.call(path, name, Some(arguments))?;
                    segments = after;
                }
                (Segment::Name(name), _) => self.name_segment(path, name)?,
                (Segment::Arguments(arguments), _) => self.key_predicate(path, arguments)?,
                _ => self.collection_segment(path, segment)?,
            }
        }
        Ok(())
    }

    /// Whether `name` is an operation that can follow `path`. A property takes precedence over an
    /// operation of the same name.
    pub(super) fn is_operation(&self, path: &PartialPath, name: &str) -> bool {
        let is_property = match &path.ty {
            ExprType::Struct(structured) => structured.ty.is_some_and(|ty| self.declares(ty, name)),
            _ => false,
        };
        !is_property && !self.overloads(path.binding(), name).is_empty()
    }

    /// Binds a segment that is only a name: a property, an annotation, a type cast or a number.
    fn name_segment(&mut self, path: &mut PartialPath, name: &str) -> Result<()> {
        if let ExprType::Struct(structured) = &path.ty
            && let Some(property) = self.find_property(structured, name)?
        {
            path.push_property(property);
        } else if name.starts_with('@')
            && let Some(property) = path.property
            && let Some(annotation) =
                self.model
                    .annotation_field(property.owner, property.field, name)
            && let Some(PathStep::Field(field)) = path.steps.last_mut()
        {
            // An annotation of a property is a field beside it, so it replaces the last step.
            *field = annotation.field;
            path.ty = ExprType::of(&annotation.ty);
            path.property = None;
        } else if let Some((id, ty)) = self.cast(&path.ty, name)? {
            if path.ends_in_cast() {
                return Err(Code::InvalidSyntax
                    .error(format!("The type cast {name} follows another type cast")));
            }
            path.push(PathStep::Cast(id), ty);
        } else if self.is_operation(path, name) {
            return Err(Code::InvalidSyntax.error(format!(
                "{name} is an operation; in an expression a function is called as {name}(…)"
            )));
        } else if let ExprType::Struct(structured) = &path.ty {
            path.push_property(self.undeclared_property(structured, name)?);
        } else if name.starts_with('@')
            || (matches!(path.ty, ExprType::Untyped) && !name.contains(['.', '$']))
        {
            path.push(PathStep::Named(name.into()), ExprType::Untyped);
        } else if let ExprType::List(member) = &path.ty
            && let Ok(ordinal) = name.parse::<i64>()
        {
            if member.has_entities(self.model) {
                self.key_segments(path, &[name])?;
            } else {
                path.push(PathStep::Ordinal(ordinal), ExprType::clone(member));
            }
        } else {
            return Err(self.unknown_segment(&path.ty, name));
        }
        Ok(())
    }

    /// Makes the error for a name that follows a value which has no properties.
    fn unknown_segment(&self, ty: &ExprType, name: &str) -> ODataError {
        let mut advice = suggestion(name, keywords_like(name));
        if advice.is_empty() && ty.is_list() {
            advice = "; pick one member, or use any, all or $count".to_owned();
        }
        Code::UnknownName.error(format!(
            "{} has no property '{}'{advice}",
            ty.name(self.model),
            excerpt(name)
        ))
    }

    /// Binds a segment that works on a whole collection.
    fn collection_segment(&mut self, path: &mut PartialPath, segment: &Segment) -> Result<()> {
        if !path.ty.is_list() && !path.ty.is_unknown() {
            return Err(self.type_mismatch(
                "What comes before any, all, $count, $filter or aggregate",
                "to be a collection",
                &path.ty,
            ));
        }
        let member = path.ty.member().clone();
        match segment {
            Segment::Any(lambda) => {
                let predicate = match lambda {
                    Some(lambda) => Some(self.lambda(&member, lambda)?),
                    None => None,
                };
                path.push(PathStep::Any(predicate), ExprType::BOOLEAN);
            }
            Segment::All(lambda) => {
                let predicate = self.lambda(&member, lambda)?;
                path.push(PathStep::All(predicate), ExprType::BOOLEAN);
            }
            Segment::Filter(condition) => {
                let options = Options {
                    filter: Some(condition.clone()),
                    ..Options::default()
                };
                self.push_filter(path, &options)?;
            }
            Segment::Count(options) => {
                self.check_switch(&member, "counting", |switches| switches.no_count)?;
                self.push_filter(path, options)?;
                path.push(PathStep::Count, ExprType::Primitive(Primitive::Int64));
            }
            Segment::Aggregate(aggregate) => {
                let (aggregation, ty) = self.for_each_member(&member, self.purpose, |binder| {
                    binder.aggregation(aggregate)
                })?;
                path.push(PathStep::Aggregate(Arc::new(aggregation)), ty);
            }
            Segment::Name(_) | Segment::Arguments(_) => {}
        }
        Ok(())
    }

    /// Binds the predicate of `any` or `all`, whose variable has the type `member`.
    fn lambda(&mut self, member: &ExprType, lambda: &ParsedLambda) -> Result<Arc<BoundExpr>> {
        self.with_variable(Some(&lambda.variable), member, |binder| {
            binder.condition(&lambda.predicate, "A lambda")
        })
        .map(Arc::new)
    }

    /// Adds a step for the `$filter` and `$search` of `options`, if it has either.
    fn push_filter(&mut self, path: &mut PartialPath, options: &Options) -> Result<()> {
        let member = path.ty.member().clone();
        let condition = self.for_each_member(&member, ExprPurpose::Filter, |binder| {
            binder.predicate(&member, options)
        })?;
        if let Some(condition) = condition {
            path.push(PathStep::Filter(Arc::new(condition)), path.ty.clone());
        }
        Ok(())
    }
}

/// Splits off the name that a path starts with. The name is empty if the first segment is no name.
fn split_first_name(segments: &[Segment]) -> (&str, &[Segment]) {
    match segments {
        [Segment::Name(first), rest @ ..] => (first, rest),
        _ => ("", segments),
    }
}
