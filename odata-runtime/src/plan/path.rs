//! Follows the segments of a path, in an expression or in the URL's own path.

use std::sync::Arc;

use super::binder::Purpose;
use super::expression::Typed;
use super::member::{Member, keywords_like};
use super::{Binder, BoundExpr, ExprType, KeyPredicate, PathStart, PathStep};
use crate::error::{Code, Result};
use crate::model::{Lookup, Route, StructId};
use crate::support::wording::{excerpt, suggestion};
use crate::url::{self, Arguments, Literal, Options, Segment};
use crate::value::{Primitive, Value};

/// A path, as far as it has been followed.
pub(super) struct Trail {
    pub(super) start: PathStart,
    pub(super) steps: Vec<PathStep>,
    pub(super) ty: ExprType,
    /// The declared structural property that it ends in.
    pub(super) property: Option<(StructId, usize)>,
}

impl Trail {
    pub(super) fn new((start, ty): (PathStart, ExprType)) -> Self {
        Self {
            start,
            steps: Vec::new(),
            ty,
            property: None,
        }
    }

    pub(super) fn push(&mut self, step: PathStep, ty: ExprType) {
        if !matches!(
            step,
            PathStep::Cast(_) | PathStep::Filter(_) | PathStep::Ordinal(_)
        ) {
            self.property = None;
        }
        self.steps.push(step);
        self.ty = ty;
    }

    fn enter(&mut self, member: Member) {
        self.push(member.step, member.ty);
        self.property = member.property;
    }
}

impl Binder<'_> {
    pub(super) fn path(&mut self, segments: &[Segment], hint: Option<&ExprType>) -> Result<Typed> {
        let (first, rest) = match segments {
            [Segment::Name(first), rest @ ..] => (first.as_str(), rest),
            _ => ("", segments),
        };
        if first.starts_with('@') && !first.contains('.') {
            return self.aliased(first, rest, hint);
        }
        let (trail, correlated) = self.watching(|binder| {
            let named = binder
                .variables
                .iter()
                .rposition(|variable| variable.name.as_deref() == Some(first));
            let (mut trail, rest) = match (first, named) {
                ("$root", _) => binder.root(rest)?,
                ("$these", _) => {
                    let these = binder.these.clone().ok_or_else(|| {
                        Code::BadRequest.error("$these needs a current collection")
                    })?;
                    (Trail::new((PathStart::These, these.listed_if(true))), rest)
                }
                ("$it", _) => (binder.variable(0, first)?, rest),
                ("$this", _) => (binder.variable(binder.this, first)?, rest),
                (_, Some(slot)) => (binder.variable(slot, first)?, rest),
                _ if binder.is_unbound_call(first, rest) => {
                    (Trail::new((PathStart::Nothing, ExprType::Null)), segments)
                }
                _ if binder.is_unknown_call(first, rest) => {
                    return Err(binder.unknown_function(first));
                }
                _ => (binder.variable(binder.this, first)?, segments),
            };
            binder.follow(&mut trail, rest)?;
            Ok(trail)
        })?;
        let path = BoundExpr::Path(trail.start, trail.steps);
        self.size += 1;
        Ok((
            if correlated {
                path
            } else {
                BoundExpr::Once(self.size, Box::new(path))
            },
            trail.ty,
        ))
    }

    fn is_unbound_call(&self, name: &str, rest: &[Segment]) -> bool {
        let this = self
            .variables
            .get(self.this)
            .map_or(&ExprType::Null, |variable| &variable.ty);
        let is_member = this
            .structured()
            .and_then(|shape| shape.ty)
            .is_some_and(|ty| self.model.member_names(ty).any(|known| known == name));
        matches!(rest.first(), Some(Segment::Arguments(_)))
            && !is_member
            && self.overloads(Some(this), name).is_empty()
            && !self.overloads(None, name).is_empty()
    }

    /// Whether parentheses follow a name that is no function and that no key can follow.
    fn is_unknown_call(&self, name: &str, rest: &[Segment]) -> bool {
        let this = self
            .variables
            .get(self.this)
            .map_or(&ExprType::Null, |variable| &variable.ty);
        let is_member = this.structured().is_some_and(|shape| {
            let declared = shape.ty.into_iter().flat_map(|ty| self.model.family(ty));
            shape.extra(name).is_some()
                || declared
                    .flat_map(|ty| self.model.member_names(ty))
                    .any(|known| known == name)
        });
        matches!(rest.first(), Some(Segment::Arguments(_)))
            && !is_member
            && self.overloads(Some(this), name).is_empty()
    }

    fn unknown_function(&self, name: &str) -> crate::error::ODataError {
        let this = self
            .variables
            .get(self.this)
            .and_then(|variable| variable.ty.structured()?.ty);
        let callable = self.model.operations.iter().filter(|operation| {
            !operation.is_action()
                && (operation.binding.is_none()
                    || this.is_some_and(|ty| operation.binds_to(self.model, ty, false)))
        });
        let names = callable
            .flat_map(|operation| [&*operation.name.simple, &*operation.name.qualified])
            .chain(this.into_iter().flat_map(|ty| self.model.member_names(ty)))
            .chain(url::Function::names());
        Code::UnknownName.error(format!(
            "There is no function '{}' here{}",
            excerpt(name),
            suggestion(name, names)
        ))
    }

    fn variable(&mut self, slot: usize, name: &str) -> Result<Trail> {
        self.outermost = self.outermost.min(slot);
        let variable = self.variables.get(slot).ok_or_else(|| {
            Code::UnknownName.error(format!(
                "'{}' is not a value; strings need single quotes",
                excerpt(name)
            ))
        })?;
        Ok(Trail::new((PathStart::Variable(slot), variable.ty.clone())))
    }

    /// An alias that is not given is null (Protocol 11.2.6.1.3).
    fn aliased(&mut self, name: &str, rest: &[Segment], hint: Option<&ExprType>) -> Result<Typed> {
        if let Some((_, value, ty)) = self
            .constants
            .iter()
            .rfind(|(known, ..)| known == name && rest.is_empty())
        {
            return Ok((BoundExpr::Constant(value.clone()), ty.clone()));
        }
        let Some(alias) = self.alias(name).cloned() else {
            let unbound = || {
                Code::UnknownName.error(format!("{name} has no value; give it one with .bind(…)"))
            };
            return if self.trusted {
                Err(unbound())
            } else {
                Ok((BoundExpr::NULL, ExprType::Null))
            };
        };
        // Each use is a copy.
        self.grow(alias.text.len() >> 10)?;
        let this = std::mem::replace(&mut self.this, alias.this);
        let bound = self.expression(&alias.value, hint.filter(|_| rest.is_empty()));
        self.this = this;
        let (expr, ty) = bound?;
        if rest.is_empty() {
            return Ok((expr, ty));
        }
        let mut trail = Trail::new((PathStart::Value(Box::new(expr)), ty));
        self.follow(&mut trail, rest)?;
        Ok((BoundExpr::Path(trail.start, trail.steps), trail.ty))
    }

    /// The start of a path from the service root, and the segments that are left to follow.
    pub(super) fn root<'s>(&mut self, segments: &'s [Segment]) -> Result<(Trail, &'s [Segment])> {
        let [Segment::Name(name), rest @ ..] = segments else {
            return Err(Code::InvalidSyntax
                .error("The path must start with an entity set, a singleton or an import"));
        };
        if let Some(set) = self.model.set_named(name) {
            return Ok((Trail::new(self.enter(self.gate(set)?)), rest));
        }
        if !self.overloads(None, name).is_empty() {
            return Ok((Trail::new((PathStart::Nothing, ExprType::Null)), segments));
        }
        let imports = self
            .model
            .operations
            .iter()
            .filter(|operation| operation.binding.is_none());
        let names = self
            .model
            .sets
            .iter()
            .map(|set| &*set.name)
            .chain(imports.map(|operation| &*operation.name.simple));
        Err(Code::UnknownName.error(format!(
            "The service has nothing named '{}'{}",
            excerpt(name),
            suggestion(name, names)
        )))
    }

    pub(super) fn follow(&mut self, trail: &mut Trail, mut segments: &[Segment]) -> Result<()> {
        while let [segment, rest @ ..] = segments {
            segments = rest;
            match (segment, rest) {
                (Segment::Name(name), [Segment::Arguments(arguments), after @ ..])
                    if self.is_operation(trail, name) =>
                {
                    self.call(trail, name, Some(arguments))?;
                    segments = after;
                }
                (Segment::Name(name), _) => self.named(trail, name)?,
                (Segment::Arguments(arguments), _) => self.key(trail, arguments)?,
                _ => self.over_members(trail, segment)?,
            }
        }
        Ok(())
    }

    /// A property comes before an operation of the same name.
    pub(super) fn is_operation(&self, trail: &Trail, name: &str) -> bool {
        let is_member = match &trail.ty {
            ExprType::Struct(shape) => shape
                .ty
                .is_some_and(|ty| self.model.member_names(ty).any(|known| known == name)),
            _ => false,
        };
        !is_member && !self.overloads(trail.binding(), name).is_empty()
    }

    fn named(&mut self, trail: &mut Trail, name: &str) -> Result<()> {
        if let ExprType::Struct(shape) = &trail.ty
            && let Some(member) = self.member(shape, name)?
        {
            trail.enter(member);
            return Ok(());
        }
        let annotation = trail
            .property
            .filter(|_| name.starts_with('@'))
            .and_then(|(ty, field)| self.model.annotation_on(ty, field, name));
        if let (Some(annotation), Some(PathStep::Field(field))) =
            (annotation, trail.steps.last_mut())
        {
            (*field, trail.ty, trail.property) =
                (annotation.field, ExprType::of(&annotation.ty), None);
        } else if let Some((id, ty)) = self.cast(&trail.ty, name)? {
            if matches!(trail.steps.last(), Some(PathStep::Cast(_))) {
                return Err(Code::InvalidSyntax
                    .error(format!("The type cast {name} follows another type cast")));
            }
            trail.push(PathStep::Cast(id), ty);
        } else if self.is_operation(trail, name) {
            return Err(Code::InvalidSyntax.error(format!(
                "{name} is an operation; in an expression a function is called as {name}(…)"
            )));
        } else if let ExprType::Struct(shape) = &trail.ty {
            trail.enter(self.undeclared(shape, name)?);
        } else if name.starts_with('@')
            || (matches!(trail.ty, ExprType::Untyped) && !name.contains(['.', '$']))
        {
            trail.push(PathStep::Named(name.into()), ExprType::Untyped);
        } else if let (ExprType::List(member), Ok(ordinal)) =
            (trail.ty.clone(), name.parse::<i64>())
        {
            match member
                .structured()
                .is_some_and(|shape| shape.is_entity(self.model))
            {
                true => self.key_segments(trail, &[name])?,
                false => trail.push(PathStep::Ordinal(ordinal), *member),
            }
        } else {
            let advice = match suggestion(name, keywords_like(name)) {
                none if none.is_empty() && trail.ty.is_list() => {
                    "; pick one member, or use any, all or $count".to_owned()
                }
                nearest => nearest,
            };
            return Err(Code::UnknownName.error(format!(
                "{} has no property '{}'{advice}",
                trail.ty.name(self.model),
                excerpt(name)
            )));
        }
        Ok(())
    }

    /// The segments that work on a whole collection.
    fn over_members(&mut self, trail: &mut Trail, segment: &Segment) -> Result<()> {
        if !trail.ty.is_list() && !trail.ty.is_open() {
            return Err(self.mismatch(
                "What comes before any, all, $count, $filter or aggregate",
                "to be a collection",
                &trail.ty,
            ));
        }
        let member = trail.ty.member().clone();
        let mut lambda = |variable: &str, body| {
            self.with_variable(Some(variable), &member, |binder| {
                binder.condition(body, "A lambda")
            })
            .map(Arc::new)
        };
        match segment {
            Segment::Any(body) => trail.push(
                PathStep::Any(
                    body.as_ref()
                        .map(|(variable, body)| lambda(variable, body))
                        .transpose()?,
                ),
                ExprType::BOOLEAN,
            ),
            Segment::All(variable, body) => {
                trail.push(PathStep::All(lambda(variable, body)?), ExprType::BOOLEAN)
            }
            Segment::Filter(condition) => self.narrow(
                trail,
                &Options {
                    filter: Some(condition.clone()),
                    ..Options::default()
                },
            )?,
            Segment::Count(options) => {
                self.permit(&member, "counting", |switches| switches.no_count)?;
                self.narrow(trail, options)?;
                trail.push(PathStep::Count, ExprType::Primitive(Primitive::Int64));
            }
            Segment::Aggregate(aggregate) => {
                let (aggregation, ty) = self.over(&member, self.purpose, |binder| {
                    binder.aggregation(aggregate)
                })?;
                trail.push(PathStep::Aggregate(Arc::new(aggregation)), ty);
            }
            Segment::Name(_) | Segment::Arguments(_) => {}
        }
        Ok(())
    }

    fn narrow(&mut self, trail: &mut Trail, options: &Options) -> Result<()> {
        let member = trail.ty.member().clone();
        if let Some(condition) = self.over(&member, Purpose::Filter, |binder| {
            binder.predicate(&member, options)
        })? {
            trail.push(PathStep::Filter(Arc::new(condition)), trail.ty.clone());
        }
        Ok(())
    }

    /// The entity type of a collection that a key can be applied to.
    pub(super) fn keyed_type(&self, ty: &ExprType) -> Option<StructId> {
        ty.structured()
            .filter(|shape| ty.is_list() && shape.is_entity(self.model))?
            .ty
    }

    /// The key, less the part that the navigation property before it fixes (URL Conventions 4.3.3).
    fn short_key(&self, trail: &Trail, ty: StructId) -> Vec<usize> {
        let mut key = self.model[ty].key.clone();
        if let Some(PathStep::Navigate(link)) = trail.steps.last()
            && let Route::Matching {
                set,
                lookup: Lookup::Index(position),
                ..
            } = link.route
            && let Some(index) = self.model[set].indexes.get(position)
        {
            key.retain(|field| !index.fields.contains(field));
        }
        key
    }

    /// How many segments the key takes.
    pub(super) fn key_length(&self, trail: &Trail, ty: StructId) -> usize {
        self.short_key(trail, ty).len().max(1)
    }

    pub(super) fn key_segments(&mut self, trail: &mut Trail, texts: &[&str]) -> Result<()> {
        let Some(ty) = self.keyed_type(&trail.ty) else {
            return Err(self.mismatch("A key", "a collection of entities", &trail.ty));
        };
        let fields = self.short_key(trail, ty);
        if fields.len() != texts.len() {
            return Err(self.wrong_key(ty));
        }
        let values = self.model[ty].fields(&fields).zip(texts).map(|(property, text)| {
            self.model.parse(property.ty.kind, text).map(BoundExpr::Constant).map_err(|error| {
                let bound = self.model.operations.iter().filter(|operation| operation.binds_to(self.model, ty, true));
                let types =
                    self.model.family(ty).map(|ty| &self.model[ty]).filter(|ty| ty.published).map(|ty| &ty.name);
                let names = bound.map(|operation| &operation.name).chain(types);
                let nearest = suggestion(
                    text.split('(').next().unwrap_or_default(),
                    names.flat_map(|name| [&*name.simple, &*name.qualified]),
                );
                let (name, ty) = (excerpt(text), &self.model[ty].name.simple);
                Code::UnknownName
                    .error(format!("'{name}' is no operation on {ty} entities, and no key: {error}{nearest}"))
            })
        });
        let values = values.collect::<Result<_>>()?;
        trail.push(
            PathStep::Key(Arc::new(KeyPredicate { ty, fields, values })),
            trail.ty.member().clone(),
        );
        Ok(())
    }

    fn wrong_key(&self, ty: StructId) -> crate::error::ODataError {
        let ty = &self.model[ty];
        let spelled = |key: &Vec<usize>| {
            ty.fields(key)
                .map(|property| format!("{}=…", property.name()))
                .collect::<Vec<_>>()
                .join(",")
        };
        let keys: Vec<_> = std::iter::once(&ty.key)
            .chain(&ty.alternate_keys)
            .map(spelled)
            .collect();
        Code::InvalidKey.error(format!(
            "The key of {} is ({})",
            ty.name.simple,
            keys.join(") or (")
        ))
    }

    fn key(&mut self, trail: &mut Trail, arguments: &Arguments) -> Result<()> {
        let Some(ty) = self.keyed_type(&trail.ty) else {
            return Err(self.mismatch("A key", "a collection of entities", &trail.ty));
        };
        let entity = &self.model[ty];
        let short = self.short_key(trail, ty);
        let given = |name: &str| {
            arguments
                .iter()
                .find(|(known, _)| known.as_deref().is_none_or(|known| known == name))
                .map(|(_, value)| value)
        };
        let unnamed = arguments.iter().any(|(name, _)| name.is_none());
        let mut keys = [&entity.key, &short]
            .into_iter()
            .chain(&entity.alternate_keys)
            .filter(|key| key.len() == arguments.len() && !key.is_empty())
            .filter(|key| entity.fields(key).all(|property| self.mask.shows(property)));
        let fields = match unnamed {
            true => keys
                .next()
                .filter(|key| key.len() == 1 && !entity.alternate_keys.contains(key)),
            false => keys.find(|key| {
                entity
                    .fields(key)
                    .all(|property| given(property.name()).is_some())
            }),
        };
        let fields = fields.ok_or_else(|| self.wrong_key(ty))?.clone();
        let mut values = Vec::new();
        for property in entity.fields(&fields) {
            let wanted = ExprType::of(&property.ty);
            let (value, found) = self.expression(
                given(property.name()).unwrap_or(&url::ParsedExpr::Literal(Literal::Null)),
                Some(&wanted),
            )?;
            let fraction = wanted.primitive().is_some_and(Primitive::is_integer)
                && found.primitive().is_some_and(|found| !found.is_integer());
            if !wanted.is_comparable(&found, self.model)
                || fraction
                || matches!(value, BoundExpr::Constant(Value::Null))
            {
                let (name, wanted, found) = (
                    property.name(),
                    wanted.name(self.model),
                    found.name(self.model),
                );
                return Err(Code::InvalidKey.error(format!(
                    "The key property {name} is {wanted}, but its value is {found}"
                )));
            }
            values.push(value);
        }
        trail.push(
            PathStep::Key(Arc::new(KeyPredicate { ty, fields, values })),
            trail.ty.member().clone(),
        );
        Ok(())
    }
}
