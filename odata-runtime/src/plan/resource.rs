//! Finds what a resource path addresses (URL Conventions 4).

use super::path::Trail;
use super::{Binder, Deed, Extra, Gate, Shape, Start, Step, Ty};
use crate::error::{Code, ODataError, Result};
use crate::model::{Model, OperationId, Property, SetId, StructId};
use crate::support::wording::{excerpt, suggestion};
use crate::url::{PathSegment, Segment};
use crate::value::Primitive;

pub(crate) enum Target {
    ServiceDocument,
    Metadata,
    OpenApi,
    Batch,
    Resource(Resource),
}

#[derive(Clone)]
pub(crate) struct Resource {
    pub(crate) start: Start,
    pub(crate) steps: Vec<Step>,
    pub(crate) ty: Ty,
    property: Option<(StructId, usize)>,
    pub(crate) ending: Ending,
    /// The path as the client wrote it, for errors.
    pub(crate) text: String,
}

/// What is wanted of the value that the steps lead to.
#[derive(Clone)]
pub(crate) enum Ending {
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
    Action(OperationId, Ty),
    /// An action on each member.
    EachAction(OperationId, Ty),
    /// A function on each member.
    EachFunction(std::sync::Arc<super::Invocation>),
}

impl Resource {
    fn new(trail: Trail, ending: Ending, text: String) -> Self {
        Self {
            start: trail.start,
            steps: trail.steps,
            ty: trail.ty,
            property: trail.property,
            ending,
            text,
        }
    }

    /// The declared structural property that it is, or is a part of.
    pub(crate) fn property<'m>(&self, model: &'m Model) -> Option<&'m Property> {
        self.property
            .and_then(|(ty, field)| model[ty].properties.get(field))
    }

    /// The last step that yields new values, as opposed to picking among them.
    pub(crate) fn source(&self) -> Option<&Step> {
        self.steps.iter().rfind(|step| {
            !matches!(
                step,
                Step::Cast(_) | Step::Filter(_) | Step::Key(_) | Step::Ordinal(_)
            )
        })
    }

    /// The set that the path last enters.
    pub(crate) fn last_set(&self) -> Option<SetId> {
        let navigated = self.steps.iter().rev().find_map(|step| {
            if let Step::Navigate(link) = step {
                link.route.set()
            } else {
                None
            }
        });
        navigated.or(
            if let Start::Set(gate) | Start::Singleton(gate) = &self.start {
                Some(gate.set)
            } else {
                None
            },
        )
    }

    /// The type of what a response carries.
    pub(crate) fn result(&self) -> Ty {
        match &self.ending {
            Ending::Action(_, result) => result.clone(),
            Ending::EachAction(_, Ty::Null) => Ty::Null,
            Ending::EachAction(_, result) => result.clone().listed_if(true),
            Ending::EachFunction(call) => call.result.clone().listed_if(true),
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
    pub(crate) fn target(&mut self, path: &[PathSegment]) -> Result<Target> {
        let Some((first, rest)) = path.split_first() else {
            return Ok(Target::ServiceDocument);
        };
        let (mut trail, mut rest) = match (first.name(), rest) {
            ("$metadata", []) if first.text == "$metadata" => return Ok(Target::Metadata),
            ("$metadata", [_, ..]) => {
                return Err(Code::NotFound
                    .error("The metadata service has a root of its own, and only in version 4"));
            }
            ("$openapi", []) if first.text == "$openapi" && !self.legacy => {
                return Ok(Target::OpenApi);
            }
            ("$explorer", _) => {
                return Err(Code::NotFound.error(
                    "This root has no explorer; explorer() on a service of version 4 adds it",
                ));
            }
            ("$batch", []) if first.text == "$batch" => return Ok(Target::Batch),
            ("$all", _) if first.text == "$all" => (self.all(rest.first())?, rest),
            ("$crossjoin", _) => (self.cross_join(&first.joined_sets(self.limits)?)?, rest),
            (name, _)
                if !crate::support::identifier::is_identifier(name)
                    && (!self.mask.coarse || self.overloads(None, name).is_empty()) =>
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
                        !self.permit.allows(set, Deed::Read)
                            && self.permit.allows(set, Deed::Insert)
                    }) =>
            {
                let set = self
                    .model
                    .set_named(name)
                    .ok_or_else(|| ODataError::internal("a set is missing"))?;
                (
                    Trail::new(self.enter(Gate {
                        set,
                        rule: self.permit.rule(set, Deed::Read),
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
        let mut ending = Ending::Itself;
        while let Some(segment) = rest.first() {
            if !matches!(ending, Ending::Itself | Ending::Each) {
                return Err(Code::BadRequest.error(format!(
                    "'{}' cannot follow the segment before it",
                    excerpt(&segment.text)
                )));
            }
            (ending, rest) = self.segment(&mut trail, &ending, segment, rest)?;
        }
        let text: Vec<_> = path.iter().map(|segment| &*segment.text).collect();
        Ok(Target::Resource(Resource::new(
            trail,
            ending,
            excerpt(&text.join("/")).into_owned(),
        )))
    }

    /// Takes at least one segment, and returns those that are left.
    fn segment<'p>(
        &mut self,
        trail: &mut Trail,
        ending: &Ending,
        segment: &PathSegment,
        from: &'p [PathSegment],
    ) -> Result<(Ending, &'p [PathSegment])> {
        let (name, rest) = (segment.name(), from.get(1..).unwrap_or_default());
        if let Some(Step::Call(call)) = trail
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
        if matches!(ending, Ending::Each) {
            let mut member = Trail::new((Start::Variable(0), trail.ty.member().clone()));
            return match (
                self.operation(&mut member, segment)?,
                member.steps.as_slice(),
            ) {
                (Ending::Action(id, result), _) => Ok((Ending::EachAction(id, result), rest)),
                (_, [Step::Call(call)]) => Ok((Ending::EachFunction(call.clone()), rest)),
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
            return Ok((Ending::Itself, rest));
        }
        let segments = match segment.text.parse::<i64>() {
            Ok(_) if matches!(trail.ty, Ty::List(_)) => vec![Segment::Name(segment.text.clone())],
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
        Ok((Ending::Itself, rest))
    }

    fn keyword(&self, trail: &Trail, text: &str) -> Result<Option<Ending>> {
        let entity = trail
            .ty
            .shape()
            .and_then(|shape| shape.ty)
            .map(|ty| &self.model[ty])
            .filter(|ty| ty.is_entity());
        let media = entity.and_then(|ty| ty.media());
        let (ending, wanted) = match (text, &trail.ty) {
            ("$count", Ty::List(member)) => {
                self.permit(member, "counting", |switches| switches.no_count)?;
                (Some(Ending::Count), "")
            }
            ("$count", ty) => (
                matches!(ty, Ty::Untyped).then_some(Ending::Count),
                "a collection",
            ),
            ("$each", ty) => (ty.is_list().then_some(Ending::Each), "a collection"),
            ("$ref", _) => (
                entity.map(|_| Ending::References),
                "an entity or a collection of them",
            ),
            ("$value", Ty::Struct(_)) => (
                media.map(|media| Ending::Media(media.field)),
                "a media entity or a primitive value",
            ),
            ("$value", Ty::List(_) | Ty::Primitive(Primitive::Stream)) => (
                None,
                "a media entity or a primitive value other than a stream",
            ),
            ("$value", _) => (Some(Ending::Raw), ""),
            _ => return Ok(None),
        };
        ending
            .map(Some)
            .ok_or_else(|| self.mismatch(text, &format!("to follow {wanted}"), &trail.ty))
    }

    fn operation(&mut self, trail: &mut Trail, segment: &PathSegment) -> Result<Ending> {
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
            (true, _) => Ok(Ending::Action(id, self.callable(id, &trail.ty)?)),
            (false, [_]) => self.call(trail, name, None).map(|()| Ending::Itself),
            (false, _) => self.follow(trail, &segments).map(|()| Ending::Itself),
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
                Start::All(gates),
                Ty::from(Shape::default()).listed_if(true),
            ),
        }))
    }

    fn cross_join(&mut self, names: &[String]) -> Result<Trail> {
        let (mut sets, mut shape) = (Vec::new(), Shape::default());
        for name in names {
            match self
                .root(&[Segment::Name(name.clone())])
                .map_err(not_found)?
                .0
            {
                Trail {
                    start: Start::Set(gate),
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
            Start::CrossJoin(sets),
            Ty::from(shape).listed_if(true),
        )))
    }
}
