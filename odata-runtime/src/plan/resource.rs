//! Finds what a resource path addresses (URL Conventions 4).

use std::sync::Arc;

use super::path::PartialPath;
use super::property::DeclaredField;
use super::{AttachedProperty, Binder, ExprType, Invocation, PathStart, PathStep, StructuredType};
use crate::error::{Code, ODataError, Result};
use crate::model::{Model, OperationId, Property, SetId};
use crate::support::identifier::is_identifier;
use crate::support::wording::{excerpt, suggestion};
use crate::url::{PathSegment, Segment};
use crate::value::Primitive;

/// What the path of a request addresses.
pub(crate) enum RequestTarget {
    ServiceDocument,
    Metadata,
    OpenApi,
    Batch,
    Resource(Resource),
}

/// The data or the operation that a resource path addresses.
#[derive(Clone)]
pub(crate) struct Resource {
    pub(crate) start: PathStart,
    pub(crate) steps: Vec<PathStep>,
    /// The type of the value that the steps lead to.
    pub(crate) ty: ExprType,
    property: Option<DeclaredField>,
    pub(crate) suffix: PathSuffix,
    /// The path as the client wrote it, shortened for error messages.
    pub(crate) text: String,
}

/// What a request asks of the value that the steps of its path lead to.
#[derive(Clone)]
pub(crate) enum PathSuffix {
    /// The value itself, because the path has no suffix.
    Itself,
    /// The number of members, `/$count`.
    Count,
    /// The references to the entities, `/$ref`.
    References,
    /// The raw value of a primitive property, `/$value`.
    Raw,
    /// The stream of a media entity, `/$value`, which is in the field at this position.
    Media(usize),
    /// Each member of a collection as the target of a write, `/$each`.
    Each,
    /// A call of an action, with the type of its result.
    Action(OperationId, ExprType),
    /// A call of an action on each member, with the type of one call's result.
    EachAction(OperationId, ExprType),
    /// A call of a function on each member.
    EachFunction(Arc<Invocation>),
}

impl Resource {
    fn new(path: PartialPath, suffix: PathSuffix, text: String) -> Self {
        Self {
            start: path.start,
            steps: path.steps,
            ty: path.ty,
            property: path.property,
            suffix,
            text,
        }
    }

    /// The declared structural property that the resource is, or is a part of.
    pub(crate) fn property<'m>(&self, model: &'m Model) -> Option<&'m Property> {
        let DeclaredField { owner, field } = self.property?;
        model[owner].properties.get(field)
    }

    /// The last step that yields new values, as opposed to picking among values. It is `None` if
    /// the values are those that the path starts from.
    pub(crate) fn source(&self) -> Option<&PathStep> {
        self.steps.iter().rfind(|step| {
            !matches!(
                step,
                PathStep::Cast(_) | PathStep::Filter(_) | PathStep::Key(_) | PathStep::Ordinal(_)
            )
        })
    }

    /// The last entity set or singleton that the path enters.
    pub(crate) fn last_set(&self) -> Option<SetId> {
        let navigated = self.steps.iter().rev().find_map(|step| match step {
            PathStep::Navigate(navigation) => navigation.route.target_set(),
            _ => None,
        });
        match &self.start {
            PathStart::Set(guarded) | PathStart::Singleton(guarded) => {
                navigated.or(Some(guarded.set))
            }
            _ => navigated,
        }
    }

    /// The type of the value that a response carries.
    pub(crate) fn result_type(&self) -> ExprType {
        match &self.suffix {
            PathSuffix::Action(_, result) => result.clone(),
            PathSuffix::EachAction(_, ExprType::Null) => ExprType::Null,
            PathSuffix::EachAction(_, result) => result.clone().into_collection(),
            PathSuffix::EachFunction(call) => call.result.clone().into_collection(),
            _ => self.ty.clone(),
        }
    }
}

/// Turns the error for an unknown name into "not found", because an unknown name in a resource path
/// addresses a resource that does not exist.
fn not_found(error: ODataError) -> ODataError {
    if error.code() == "UnknownName" {
        Code::NotFound.error(error.message())
    } else {
        error
    }
}

/// Makes the error for a first segment that cannot be the name of a set or an operation.
fn unknown_root_segment(name: &str) -> ODataError {
    let keywords = [
        "$all",
        "$batch",
        "$crossjoin",
        "$entity",
        "$metadata",
        "$openapi",
    ];
    let advice = suggestion(
        name,
        keywords.into_iter().filter(|keyword| *keyword != name),
    );
    Code::NotFound.error(format!(
        "The service has nothing named '{}'{advice}",
        excerpt(name)
    ))
}

impl Binder<'_> {
    /// Binds the path of a request.
    pub(crate) fn target(&mut self, segments: &[PathSegment]) -> Result<RequestTarget> {
        let Some((first, rest)) = segments.split_first() else {
            return Ok(RequestTarget::ServiceDocument);
        };
        match (first.name(), rest) {
            ("$metadata", []) if first.text == "$metadata" => Ok(RequestTarget::Metadata),
            ("$metadata", [_, ..]) => Err(Code::NotFound
                .error("The metadata service has a root of its own, and only in version 4")),
            ("$openapi", []) if first.text == "$openapi" && !self.grammar.is_legacy() => {
                Ok(RequestTarget::OpenApi)
            }
            ("$explorer", _) => Err(Code::NotFound
                .error("This root has no explorer; explorer() on a service of version 4 adds it")),
            ("$batch", []) if first.text == "$batch" => Ok(RequestTarget::Batch),
            _ => self.resource(first, segments).map(RequestTarget::Resource),
        }
    }

    /// Binds a resource path. `first` is the first of `segments`.
    fn resource(&mut self, first: &PathSegment, segments: &[PathSegment]) -> Result<Resource> {
        let (mut path, mut rest) = self.start_resource(first, segments)?;
        self.limits
            .nesting
            .check(segments.len(), "The number of segments in the path")?;
        let mut suffix = PathSuffix::Itself;
        while let Some(segment) = rest.first() {
            if !matches!(suffix, PathSuffix::Itself | PathSuffix::Each) {
                return Err(Code::BadRequest.error(format!(
                    "'{}' cannot follow the segment before it",
                    excerpt(&segment.text)
                )));
            }
            (suffix, rest) = self.resource_segment(&mut path, &suffix, segment, rest)?;
        }
        let texts: Vec<_> = segments.iter().map(|segment| &*segment.text).collect();
        let text = excerpt(&texts.join("/")).into_owned();
        Ok(Resource::new(path, suffix, text))
    }

    /// Finds where a resource path starts, and returns the segments that are left to bind. `first`
    /// is the first of `segments`.
    fn start_resource<'p>(
        &mut self,
        first: &PathSegment,
        segments: &'p [PathSegment],
    ) -> Result<(PartialPath, &'p [PathSegment])> {
        let name = first.name();
        let rest = segments.get(1..).unwrap_or_default();
        if first.text == "$all" {
            return Ok((self.start_at_all(rest.first()), rest));
        }
        if name == "$crossjoin" {
            let set_names = first.joined_sets(self.limits)?;
            return Ok((self.start_at_cross_join(&set_names)?, rest));
        }
        // V2 and V3 can qualify an operation with the name of the container.
        let is_valid_name = is_identifier(name)
            || (self.mask.has_legacy_types && !self.overloads(None, name).is_empty());
        if !is_valid_name {
            return Err(unknown_root_segment(name));
        }
        let is_whole_path = rest.is_empty() && name == first.text;
        if is_whole_path && let Some(guarded) = self.insert_only_set(name) {
            return Ok((self.start_at_set(guarded), rest));
        }
        let mut path = self.start_at_name(name)?;
        if path.binding().is_none() {
            // The first segment calls an unbound operation, and is bound like any later segment.
            return Ok((path, segments));
        }
        let parsed = first.parse(self.limits)?;
        self.follow(&mut path, parsed.get(1..).unwrap_or_default())?;
        Ok((path, rest))
    }

    /// Starts a path at the entity set, singleton or operation import of this name.
    fn start_at_name(&mut self, name: &str) -> Result<PartialPath> {
        let segments = [Segment::Name(name.to_owned())];
        let (path, _) = self.start_at_root(&segments).map_err(not_found)?;
        Ok(path)
    }

    /// Binds `segment`, which is the first of `remaining`, or several segments if they are a key.
    /// Returns the new suffix and the segments that are left.
    fn resource_segment<'p>(
        &mut self,
        path: &mut PartialPath,
        suffix: &PathSuffix,
        segment: &PathSegment,
        remaining: &'p [PathSegment],
    ) -> Result<(PathSuffix, &'p [PathSegment])> {
        let name = segment.name();
        let rest = remaining.get(1..).unwrap_or_default();
        self.check_composable(path, segment)?;
        if matches!(suffix, PathSuffix::Each) {
            return Ok((self.operation_on_each(path, segment)?, rest));
        }
        if let Some(suffix) = self.keyword_suffix(path, &segment.text)? {
            return Ok((suffix, rest));
        }
        if self.is_operation(path, name) {
            return Ok((self.operation_segment(path, segment)?, rest));
        }
        // After a collection of entities, a segment that is no keyword and no type is a key.
        if let Some(ty) = self.keyed_type(&path.ty)
            && !name.starts_with('$')
            && matches!(self.cast(&path.ty, name), Ok(None))
        {
            let length = self.key_length(path, ty).min(remaining.len());
            let (key, rest) = remaining.split_at(length);
            let texts: Vec<_> = key.iter().map(|segment| &*segment.text).collect();
            self.key_segments(path, &texts).map_err(not_found)?;
            return Ok((PathSuffix::Itself, rest));
        }
        let is_ordinal = path.ty.is_list() && segment.text.parse::<i64>().is_ok();
        let parsed = if is_ordinal {
            vec![Segment::Name(segment.text.clone())]
        } else if segment.text.is_empty() || name.starts_with('@') {
            return Err(Code::NotFound.error(format!(
                "'{}' is not a segment of a resource path",
                excerpt(name)
            )));
        } else {
            segment.parse(self.limits)?
        };
        match self.follow(path, &parsed) {
            Ok(()) => Ok((PathSuffix::Itself, rest)),
            // An unknown name inside a filter is a bad request, not a missing resource.
            Err(error) if name == "$filter" => Err(error),
            Err(error) => Err(not_found(error)),
        }
    }

    /// Refuses any segment but `$count` and `$value` after a function that is not composable.
    fn check_composable(&self, path: &PartialPath, segment: &PathSegment) -> Result<()> {
        if let Some(PathStep::Call(call)) = path.steps.last()
            && !matches!(segment.text.as_str(), "$count" | "$value")
            && !self.model[call.operation].composable
        {
            let function = &self.model[call.operation].name.simple;
            return Err(Code::BadRequest.error(format!(
                "{function} is not composable, so no segment can follow it"
            )));
        }
        Ok(())
    }

    /// Binds the segment after `$each`, which must call an operation on a member of `collection`.
    fn operation_on_each(
        &mut self,
        collection: &PartialPath,
        segment: &PathSegment,
    ) -> Result<PathSuffix> {
        let mut member = PartialPath::new(PathStart::Variable(0), collection.ty.member().clone());
        let suffix = self.operation_segment(&mut member, segment)?;
        match (suffix, member.steps.as_slice()) {
            (PathSuffix::Action(id, result), _) => Ok(PathSuffix::EachAction(id, result)),
            (_, [PathStep::Call(call)]) => Ok(PathSuffix::EachFunction(call.clone())),
            _ => Err(Code::BadRequest.error("Only an operation can follow $each")),
        }
    }

    /// Binds `$count`, `$each`, `$ref` or `$value`. Returns `None` for any other segment.
    fn keyword_suffix(&self, path: &PartialPath, text: &str) -> Result<Option<PathSuffix>> {
        let entity = path
            .ty
            .struct_id()
            .map(|ty| &self.model[ty])
            .filter(|ty| ty.is_entity());
        let must_follow = |expected: &str| {
            Err(self.type_mismatch(text, &format!("to follow {expected}"), &path.ty))
        };
        let suffix = match (text, &path.ty) {
            ("$count", ExprType::List(member)) => {
                self.check_switch(member, "counting", |switches| switches.no_count)?;
                PathSuffix::Count
            }
            ("$count", ExprType::Untyped) => PathSuffix::Count,
            ("$each", ExprType::List(_)) => PathSuffix::Each,
            ("$count" | "$each", _) => return must_follow("a collection"),
            ("$ref", _) if entity.is_some() => PathSuffix::References,
            ("$ref", _) => return must_follow("an entity or a collection of them"),
            ("$value", ExprType::Struct(_)) => match entity.and_then(|ty| ty.media_stream()) {
                Some(media) => PathSuffix::Media(media.field),
                None => return must_follow("a media entity or a primitive value"),
            },
            ("$value", ExprType::List(_) | ExprType::Primitive(Primitive::Stream)) => {
                return must_follow("a media entity or a primitive value other than a stream");
            }
            ("$value", _) => PathSuffix::Raw,
            _ => return Ok(None),
        };
        Ok(Some(suffix))
    }

    /// Binds a segment that calls an operation. A function becomes a step of `path`, and an action
    /// becomes the suffix.
    fn operation_segment(
        &mut self,
        path: &mut PartialPath,
        segment: &PathSegment,
    ) -> Result<PathSuffix> {
        let name = segment.name();
        let overloads = self.overloads(path.binding(), name);
        let Some(id) = overloads.first().copied() else {
            return Err(Code::NotFound.error(format!(
                "{} has no operation '{}'",
                path.ty.name(self.model),
                excerpt(name)
            )));
        };
        let parsed = segment.parse(self.limits)?;
        if self.model[id].is_action() {
            if let [_, Segment::Arguments(arguments), rest @ ..] = parsed.as_slice()
                && !(arguments.is_empty() && rest.is_empty())
            {
                return Err(Code::BadRequest.error(format!(
                    "{name} is an action, so its parameters go in the body"
                )));
            }
            return Ok(PathSuffix::Action(id, self.check_callable(id, &path.ty)?));
        }
        match parsed.as_slice() {
            [_name_only] => self.call(path, name, None)?,
            _ => self.follow(path, &parsed)?,
        }
        Ok(PathSuffix::Itself)
    }

    /// Starts a path at `$all`, which covers the entity sets that the caller may read. If the
    /// `next` segment is a type cast, only the sets of that type are covered.
    fn start_at_all(&self, next: Option<&PathSegment>) -> PartialPath {
        let sets = match next.and_then(|cast| self.model.struct_named(&cast.text)) {
            Some(ty) => self.model.entity_sets_of(ty),
            None => self
                .model
                .all_sets()
                .filter(|(_, set)| !set.singleton)
                .map(|(id, _)| id)
                .collect(),
        };
        let readable: Vec<_> = sets
            .into_iter()
            .filter_map(|set| self.guard_set(set).ok())
            .collect();
        if let [only] = readable.as_slice() {
            return self.start_at_set(only.clone());
        }
        let any_entity = ExprType::from(StructuredType::default());
        PartialPath::new(PathStart::All(readable), any_entity.into_collection())
    }

    /// Starts a path at `$crossjoin`, whose rows have one attached property for each set.
    fn start_at_cross_join(&mut self, set_names: &[String]) -> Result<PartialPath> {
        let mut sets = Vec::new();
        let mut row = StructuredType::default();
        for name in set_names {
            let path = self.start_at_name(name)?;
            match path.start {
                PathStart::Set(guarded) if row.attached_property(name).is_none() => {
                    sets.push(guarded)
                }
                _ => {
                    return Err(Code::BadRequest.error(format!(
                        "$crossjoin takes different entity sets, so it cannot take {name}"
                    )));
                }
            }
            row.attach(AttachedProperty {
                shown_by_default: false,
                ..AttachedProperty::new(name, path.ty.member().clone())
            });
        }
        let ty = ExprType::from(row).into_collection();
        Ok(PartialPath::new(PathStart::CrossJoin(sets), ty))
    }
}
