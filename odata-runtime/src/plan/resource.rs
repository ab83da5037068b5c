//! Finds what a resource path addresses (URL Conventions 4).

use super::path::Trail;
use super::{Binder, ExprType, Extra, GuardedSet, PathStart, PathStep, Permission, StructuredType};
use crate::error::{Code, ODataError, Result};
use crate::model::{Model, OperationId, Property, SetId, StructId};
use crate::support::wording::{excerpt, suggestion};
use crate::url::{PathSegment, Segment};
use crate::value::Primitive;

pub(crate) enum RequestTarget {
    ServiceDocument,
    Metadata,
    OpenApi,
    Batch,
    Resource(Resource),
}

#[derive(Clone)]
pub(crate) struct Resource {
    pub(crate) start: PathStart,
    pub(crate) steps: Vec<PathStep>,
    pub(crate) ty: ExprType,
    property: Option<(StructId, usize)>,
    pub(crate) suffix: PathSuffix,
    /// The path as the client wrote it, for errors.
    pub(crate) text: String,
}

/// What is wanted of the value that the steps lead to.
#[derive(Clone)]
pub(crate) enum PathSuffix {
    Itself,
    Count,
    References,
    /// The raw value of a primitive.
    Raw,
    /// The stream in this field of a media entity.
    Media(usize),
    /// Each member, for a write.
    Each,
    /// An action, and the type of its result.
    Action(OperationId, ExprType),
    /// An action on each member.
    EachAction(OperationId, ExprType),
    /// A function on each member.
    EachFunction(std::sync::Arc<super::Invocation>),
}

impl Resource {
    fn new(trail: Trail, ending: PathSuffix, text: String) -> Self {
        Self {
            start: trail.start,
            steps: trail.steps,
            ty: trail.ty,
            property: trail.property,
            suffix: ending,
            text,
        }
    }

    /// The declared structural property that it is, or is a part of.
    pub(crate) fn property<'m>(&self, model: &'m Model) -> Option<&'m Property> {
        self.property
            .and_then(|(ty, field)| model[ty].properties.get(field))
    }

    /// The last step that yields new values, as opposed to picking among them.
    pub(crate) fn source(&self) -> Option<&PathStep> {
        self.steps.iter().rfind(|step| {
            !matches!(
                step,
                PathStep::Cast(_) | PathStep::Filter(_) | PathStep::Key(_) | PathStep::Ordinal(_)
            )
        })
    }

    /// The set that the path last enters.
    pub(crate) fn last_set(&self) -> Option<SetId> {
        let navigated = self.steps.iter().rev().find_map(|step| {
            if let PathStep::Navigate(link) = step {
                link.route.set()
            } else {
                None
            }
        });
        navigated.or(
            if let PathStart::Set(gate) | PathStart::Singleton(gate) = &self.start {
                Some(gate.set)
            } else {
                None
            },
        )
    }

    /// The type of what a response carries.
    pub(crate) fn result(&self) -> ExprType {
        match &self.suffix {
            PathSuffix::Action(_, result) => result.clone(),
            PathSuffix::EachAction(_, ExprType::Null) => ExprType::Null,
            PathSuffix::EachAction(_, result) => result.clone().listed_if(true),
            PathSuffix::EachFunction(call) => call.result.clone().listed_if(true),
            _ => self.ty.clone(),
        }
    }
}

/// A name in the path that means nothing is a resource that does not exist.
fn not_found(error: ODataError) -> ODataError {
    if error.code() == "UnknownName" {
        Code::NotFound.error(error.message())
    } else {
        error
    }
}

impl Binder<'_> {
    pub(crate) fn target(&mut self, path: &[PathSegment]) -> Result<RequestTarget> {
        let Some((first, rest)) = path.split_first() else {
            return Ok(RequestTarget::ServiceDocument);
        };
        let (mut trail, mut rest) = match (first.name(), rest) {
            ("$metadata", []) if first.text == "$metadata" => return Ok(RequestTarget::Metadata),
            ("$metadata", [_, ..]) => {
                return Err(Code::NotFound
                    .error("The metadata service has a root of its own, and only in version 4"));
            }
            ("$openapi", []) if first.text == "$openapi" && !self.legacy => {
                return Ok(RequestTarget::OpenApi);
            }
            ("$explorer", _) => {
                return Err(Code::NotFound.error(
                    "This root has no explorer; explorer() on a service of version 4 adds it",
                ));
            }
            ("$batch", []) if first.text == "$batch" => return Ok(RequestTarget::Batch),
            ("$all", _) if first.text == "$all" => (self.all(rest.first())?, rest),
            ("$crossjoin", _) => (self.cross_join(&first.joined_sets(self.limits)?)?, rest),
            (name, _)
                if !crate::support::identifier::is_identifier(name)
                    && (!self.mask.has_legacy_types || self.overloads(None, name).is_empty()) =>
            {
                let others = [
                    "$all",
                    "$batch",
                    "$crossjoin",
                    "$entity",
                    "$metadata",
                    "$openapi",
                ]
                .into_iter()
                .filter(|known| *known != name);
                let nearest = suggestion(name, others);
                return Err(Code::NotFound.error(format!(
                    "The service has nothing named '{}'{nearest}",
                    excerpt(name)
                )));
            }
            (name, [])
                if self.inserts
                    && name == first.text
                    && self.model.set_named(name).is_some_and(|set| {
                        !self.permit.allows(set, Permission::Read)
                            && self.permit.allows(set, Permission::Insert)
                    }) =>
            {
                let set = self
                    .model
                    .set_named(name)
                    .ok_or_else(|| ODataError::internal("a set is missing"))?;
                (
                    Trail::new(self.enter(GuardedSet {
                        set,
                        rule: self.permit.rule(set, Permission::Read),
                    })),
                    rest,
                )
            }
            (name, _) => match self
                .root(&[Segment::Name(name.to_owned())])
                .map_err(not_found)?
                .0
            {
                trail if trail.binding().is_none() => (trail, path),
                mut trail => {
                    self.follow(
                        &mut trail,
                        first.parse(self.limits)?.get(1..).unwrap_or_default(),
                    )?;
                    (trail, rest)
                }
            },
        };
        self.limits
            .nesting
            .check(path.len(), "The number of segments in the path")?;
        let mut ending = PathSuffix::Itself;
        while let Some(segment) = rest.first() {
            if !matches!(ending, PathSuffix::Itself | PathSuffix::Each) {
                return Err(Code::BadRequest.error(format!(
                    "'{}' cannot follow the segment before it",
                    excerpt(&segment.text)
                )));
            }
            (ending, rest) = self.segment(&mut trail, &ending, segment, rest)?;
        }
        let text: Vec<_> = path.iter().map(|segment| &*segment.text).collect();
        Ok(RequestTarget::Resource(Resource::new(
            trail,
            ending,
            excerpt(&text.join("/")).into_owned(),
        )))
    }

    /// Takes at least one segment, and returns those that are left.
    fn segment<'p>(
        &mut self,
        trail: &mut Trail,
        ending: &PathSuffix,
        segment: &PathSegment,
        from: &'p [PathSegment],
    ) -> Result<(PathSuffix, &'p [PathSegment])> {
        let (name, rest) = (segment.name(), from.get(1..).unwrap_or_default());
        if let Some(PathStep::Call(call)) = trail
            .steps
            .last()
            .filter(|_| segment.text != "$count" && segment.text != "$value")
            && !self.model[call.operation].composable
        {
            let function = &self.model[call.operation].name.simple;
            return Err(Code::BadRequest.error(format!(
                "{function} is not composable, so no segment can follow it"
            )));
        }
        if matches!(ending, PathSuffix::Each) {
            let mut member = Trail::new((PathStart::Variable(0), trail.ty.member().clone()));
            return match (
                self.operation(&mut member, segment)?,
                member.steps.as_slice(),
            ) {
                (PathSuffix::Action(id, result), _) => {
                    Ok((PathSuffix::EachAction(id, result), rest))
                }
                (_, [PathStep::Call(call)]) => Ok((PathSuffix::EachFunction(call.clone()), rest)),
                _ => Err(Code::BadRequest.error("Only an operation can follow $each")),
            };
        }
        if let Some(ending) = self.keyword(trail, &segment.text)? {
            return Ok((ending, rest));
        }
        if self.is_operation(trail, name) {
            return Ok((self.operation(trail, segment)?, rest));
        }
        if let Some(ty) = self.keyed_type(&trail.ty).filter(|_| {
            !name.starts_with('$') && !matches!(self.cast(&trail.ty, name), Ok(Some(_)) | Err(_))
        }) {
            let (key, rest) = from.split_at(self.key_length(trail, ty).min(from.len()));
            let texts: Vec<_> = key.iter().map(|segment| &*segment.text).collect();
            self.key_segments(trail, &texts).map_err(not_found)?;
            return Ok((PathSuffix::Itself, rest));
        }
        let segments = match segment.text.parse::<i64>() {
            Ok(_) if matches!(trail.ty, ExprType::List(_)) => {
                vec![Segment::Name(segment.text.clone())]
            }
            _ if segment.text.is_empty() || name.starts_with('@') => {
                return Err(Code::NotFound.error(format!(
                    "'{}' is not a segment of a resource path",
                    excerpt(name)
                )));
            }
            _ => segment.parse(self.limits)?,
        };
        self.follow(trail, &segments).map_err(|error| {
            if name == "$filter" {
                error
            } else {
                not_found(error)
            }
        })?;
        Ok((PathSuffix::Itself, rest))
    }

    fn keyword(&self, trail: &Trail, text: &str) -> Result<Option<PathSuffix>> {
        let entity = trail
            .ty
            .structured()
            .and_then(|shape| shape.ty)
            .map(|ty| &self.model[ty])
            .filter(|ty| ty.is_entity());
        let media = entity.and_then(|ty| ty.media());
        let (ending, wanted) = match (text, &trail.ty) {
            ("$count", ExprType::List(member)) => {
                self.permit(member, "counting", |switches| switches.no_count)?;
                (Some(PathSuffix::Count), "")
            }
            ("$count", ty) => (
                matches!(ty, ExprType::Untyped).then_some(PathSuffix::Count),
                "a collection",
            ),
            ("$each", ty) => (ty.is_list().then_some(PathSuffix::Each), "a collection"),
            ("$ref", _) => (
                entity.map(|_| PathSuffix::References),
                "an entity or a collection of them",
            ),
            ("$value", ExprType::Struct(_)) => (
                media.map(|media| PathSuffix::Media(media.field)),
                "a media entity or a primitive value",
            ),
            ("$value", ExprType::List(_) | ExprType::Primitive(Primitive::Stream)) => (
                None,
                "a media entity or a primitive value other than a stream",
            ),
            ("$value", _) => (Some(PathSuffix::Raw), ""),
            _ => return Ok(None),
        };
        ending
            .map(Some)
            .ok_or_else(|| self.mismatch(text, &format!("to follow {wanted}"), &trail.ty))
    }

    fn operation(&mut self, trail: &mut Trail, segment: &PathSegment) -> Result<PathSuffix> {
        let name = segment.name();
        let overloads = self.overloads(trail.binding(), name);
        let Some(id) = overloads.first().copied() else {
            return Err(Code::NotFound.error(format!(
                "{} has no operation '{}'",
                trail.ty.name(self.model),
                excerpt(name)
            )));
        };
        let segments = segment.parse(self.limits)?;
        match (self.model[id].is_action(), segments.as_slice()) {
            (true, [_, Segment::Arguments(arguments), ..])
                if !arguments.is_empty() || segments.len() > 2 =>
            {
                Err(Code::BadRequest.error(format!(
                    "{name} is an action, so its parameters go in the body"
                )))
            }
            (true, _) => Ok(PathSuffix::Action(id, self.callable(id, &trail.ty)?)),
            (false, [_]) => self.call(trail, name, None).map(|()| PathSuffix::Itself),
            (false, _) => self.follow(trail, &segments).map(|()| PathSuffix::Itself),
        }
    }

    fn all(&mut self, cast: Option<&PathSegment>) -> Result<Trail> {
        let sets = match cast.and_then(|cast| self.model.struct_named(&cast.text)) {
            Some(ty) => self.model.sets_of(ty),
            None => self
                .model
                .all_sets()
                .filter(|(_, set)| !set.singleton)
                .map(|(id, _)| id)
                .collect(),
        };
        let gates: Vec<_> = sets
            .into_iter()
            .filter_map(|set| self.gate(set).ok())
            .collect();
        Ok(Trail::new(match gates.as_slice() {
            [only] => self.enter(only.clone()),
            _ => (
                PathStart::All(gates),
                ExprType::from(StructuredType::default()).listed_if(true),
            ),
        }))
    }

    fn cross_join(&mut self, names: &[String]) -> Result<Trail> {
        let (mut sets, mut shape) = (Vec::new(), StructuredType::default());
        for name in names {
            match self
                .root(&[Segment::Name(name.clone())])
                .map_err(not_found)?
                .0
            {
                Trail {
                    start: PathStart::Set(gate),
                    ty,
                    ..
                } if shape.extra(name).is_none() => {
                    sets.push(gate);
                    shape.attach(Extra {
                        shown: false,
                        ..Extra::new(name, ty.member().clone())
                    });
                }
                _ => {
                    return Err(Code::BadRequest.error(format!(
                        "$crossjoin takes different entity sets, so it cannot take {name}"
                    )));
                }
            }
        }
        Ok(Trail::new((
            PathStart::CrossJoin(sets),
            ExprType::from(shape).listed_if(true),
        )))
    }
}
