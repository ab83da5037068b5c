//! What a response shows of one value, one level at a time. Atom and the JSON formats of V2 and V3 are written from this.

use super::offer::Offer;
use super::{Document, LinkBuilder, Version};
use crate::engine::{ALL_SET, ResultNode, ResultSet};
use crate::model::{Model, NavigationId, SetId, StructId, TypeRef, ValueKind};
use crate::plan::{ExpandForm, ExprType, NestedProjection, Projection, StructuredType};
use crate::registry::Role;
use crate::value::{Instance, Primitive, Spatial, Value};

/// As much of a type as a payload needs.
#[derive(Clone, Copy)]
pub(crate) struct Typed {
    pub(super) kind: ValueKind,
    pub(super) collection: bool,
    /// Whether it is an instant that keeps no offset.
    pub(super) utc: bool,
    pub(super) srid: Option<u32>,
}

impl Typed {
    const UNTYPED: Self = Self {
        kind: ValueKind::Untyped,
        collection: false,
        utc: false,
        srid: None,
    };

    pub(crate) fn declared(ty: &TypeRef) -> Self {
        Self {
            kind: ty.kind,
            collection: ty.collection,
            utc: ty.utc,
            srid: ty.srid(),
        }
    }

    pub(crate) fn of(ty: &ExprType) -> Self {
        Self {
            kind: ty.kind(),
            collection: ty.is_list(),
            ..Self::UNTYPED
        }
    }

    /// With what a declaration says beyond the type's name.
    pub(crate) fn refined(self, declared: Option<&TypeRef>) -> Self {
        declared.map_or(self, |declared| Self {
            utc: declared.utc,
            srid: declared.srid(),
            ..self
        })
    }

    /// A spatial value on the earth that is declared for it, which its Rust type may not know.
    pub(super) fn placed(self, spatial: &Spatial) -> Spatial {
        let earth = if let ValueKind::Primitive(Primitive::Spatial(earth, _)) = self.kind {
            earth
        } else {
            spatial.earth
        };
        Spatial {
            earth,
            srid: spatial.srid,
            figure: spatial.figure.clone(),
        }
    }

    /// The type that a value shows by itself. A collection has one if all of its members have the same.
    fn own(model: &Model, value: &Value<'_>) -> Self {
        if let Value::Collection(members) = value {
            let common = members.iter().map(|member| Self::own(model, member)).reduce(|all, own| {
                let is_whole = |typed: &Self| matches!(typed.kind, ValueKind::Primitive(own) if own.is_integer());
                match all.kind == own.kind && !all.collection && !own.collection {
                    true => Self { utc: all.utc && own.utc, ..all },
                    false if is_whole(&all) && is_whole(&own) && !all.collection && !own.collection => {
                        Self { kind: ValueKind::Primitive(Primitive::Int64), ..all }
                    }
                    false => Self::UNTYPED,
                }
            });
            return Self {
                collection: true,
                ..common
                    .filter(|common| !common.collection)
                    .unwrap_or(Self::UNTYPED)
            };
        }
        let structure = || {
            value
                .instance()
                .and_then(|instance| model.type_of(instance))
                .map(ValueKind::Struct)
        };
        Self {
            kind: value
                .primitive()
                .map(ValueKind::Primitive)
                .or_else(structure)
                .unwrap_or(ValueKind::Untyped),
            utc: matches!(value, Value::DateTimeOffset(instant) if instant.offset().local_minus_utc() == 0),
            ..Self::UNTYPED
        }
    }
}

/// A value that has not been looked into yet.
pub(super) struct Datum<'a> {
    pub(super) typed: Typed,
    shape: Option<&'a StructuredType>,
    source: Source<'a>,
    references: bool,
}

enum Source<'a> {
    Value(Value<'a>),
    Node(&'a ResultNode, &'a Projection),
    Nodes(&'a [ResultNode], &'a Projection),
}

pub(super) enum Seen<'a> {
    Null,
    Scalar(&'a Value<'a>),
    List(Vec<Datum<'a>>),
    Structure(Box<Outline<'a>>),
    Reference(String),
}

/// An entity or a complex value.
#[derive(Default)]
pub(super) struct Outline<'a> {
    pub(super) ty: Option<StructId>,
    /// Whether its type is the one that is declared where it stands.
    pub(super) evident: bool,
    pub(super) id: Option<String>,
    /// Whether a client could not work out the id from what else is shown.
    pub(super) keyless: bool,
    pub(super) editable: bool,
    pub(super) etag: Option<String>,
    pub(super) media: Option<Media<'a>>,
    pub(super) streams: Vec<Media<'a>>,
    pub(super) properties: Vec<Shown<'a>>,
    pub(super) related: Vec<Related<'a>>,
    /// Each with its target.
    pub(super) offers: Vec<(Offer<'a>, String)>,
    /// Each with its term, under the name of the property that it is on, if any.
    pub(super) annotations: Vec<(&'a str, Shown<'a>)>,
}

pub(super) struct Shown<'a> {
    pub(super) name: &'a str,
    pub(super) declared: bool,
    pub(super) datum: Datum<'a>,
}

pub(super) struct Media<'a> {
    pub(super) name: &'a str,
    pub(super) url: String,
    pub(super) content_type: Option<String>,
    pub(super) etag: Option<String>,
}

/// A navigation property.
#[derive(Default)]
pub(super) struct Related<'a> {
    pub(super) name: &'a str,
    pub(super) collection: bool,
    pub(super) url: Option<String>,
    pub(super) inline: Option<Datum<'a>>,
    pub(super) count: Option<usize>,
    pub(super) next: Option<String>,
}

impl Related<'_> {
    /// The URL of the references to the related entities.
    pub(super) fn association(&self, version: Version) -> Option<String> {
        let (parent, own) = self.url.as_ref()?.rsplit_once('/')?;
        Some(if version.is_legacy() {
            format!("{parent}/$links/{own}")
        } else {
            format!("{parent}/{own}/$ref")
        })
    }
}

impl<'a> Datum<'a> {
    pub(super) fn of(model: &Model, document: &Document<'a>) -> Self {
        Self::branch(
            model,
            document.branch,
            document.projection,
            document.typed,
            document.collection,
        )
        .referring(document.references)
    }

    pub(super) fn node(model: &Model, node: &'a ResultNode, projection: &'a Projection) -> Self {
        Self::new(
            model,
            Source::Node(node, projection),
            Typed::of(&projection.ty),
            projection.ty.structured().map(|shape| &**shape),
        )
    }

    fn branch(
        model: &Model,
        branch: &'a ResultSet,
        projection: &'a Projection,
        typed: Typed,
        collection: bool,
    ) -> Self {
        let source = match branch.nodes.first() {
            _ if collection => Source::Nodes(&branch.nodes, projection),
            Some(node) => Source::Node(node, projection),
            None => Source::Value(Value::Null),
        };
        Self::new(
            model,
            source,
            Typed {
                collection,
                ..typed
            },
            projection.ty.structured().map(|shape| &**shape),
        )
    }

    fn new(
        model: &Model,
        source: Source<'a>,
        typed: Typed,
        shape: Option<&'a StructuredType>,
    ) -> Self {
        let typed = match (&source, typed.kind) {
            (Source::Value(value), ValueKind::Untyped) => Typed::own(model, value),
            (Source::Node(node, _), ValueKind::Untyped) => Typed::own(model, &node.value),
            _ => typed,
        };
        Self {
            typed,
            shape,
            source,
            references: false,
        }
    }

    fn value(model: &Model, value: Value<'a>, typed: Typed) -> Self {
        Self::new(model, Source::Value(value), typed, None)
    }

    fn referring(self, references: bool) -> Self {
        Self { references, ..self }
    }
}

/// An instance whose outline is being drawn.
struct Subject<'a> {
    instance: &'a dyn Instance,
    shape: Option<&'a StructuredType>,
    projection: Option<&'a Projection>,
    branches: &'a [ResultSet],
    set: Option<SetId>,
    /// The type that it has by its id.
    addressed: Option<StructId>,
}

impl<'a> Subject<'a> {
    fn shows(&self, name: &str) -> bool {
        self.projection
            .is_none_or(|projection| projection.shows(name))
    }

    fn children(&self) -> impl Iterator<Item = (&'a NestedProjection, &'a ResultSet)> + use<'a> {
        self.projection
            .into_iter()
            .flat_map(|projection| &projection.children)
            .zip(self.branches)
    }
}

impl<'a> LinkBuilder<'a> {
    /// `every_offer` is for formats that advertise all operations, and not only those that a client cannot know of.
    pub(super) fn see(&self, datum: &'a Datum<'a>, every_offer: bool) -> Seen<'a> {
        let member = |source| {
            Datum::new(
                self.model,
                source,
                Typed {
                    collection: false,
                    ..datum.typed
                },
                datum.shape,
            )
            .referring(datum.references)
        };
        let (value, node) = match &datum.source {
            Source::Nodes(nodes, projection) => {
                return Seen::List(
                    nodes
                        .iter()
                        .map(|node| member(Source::Node(node, projection)))
                        .collect(),
                );
            }
            Source::Node(node, projection) => (&node.value, Some((*node, *projection))),
            Source::Value(value) => (value, None),
        };
        let instance = match value {
            Value::Null => return Seen::Null,
            Value::Collection(members) => {
                return Seen::List(
                    members
                        .iter()
                        .map(|value| member(Source::Value(value.borrowed())))
                        .collect(),
                );
            }
            Value::Structured(structured) => structured.instance(),
            scalar => return Seen::Scalar(scalar),
        };
        let set = self.set_of(instance, datum.shape);
        if let Some(set) =
            set.filter(|_| datum.references || node.is_some_and(|(node, _)| node.is_reference))
        {
            return Seen::Reference(self.entity(set, instance).0);
        }
        let (projection, branches) = node.map_or((None, &[][..]), |(node, projection)| {
            (Some(projection), &node.children)
        });
        let subject = Subject {
            instance,
            shape: datum.shape,
            projection,
            branches,
            set,
            addressed: None,
        };
        Seen::Structure(Box::new(self.outline(
            subject,
            datum.typed.kind,
            every_offer,
        )))
    }

    fn outline(&self, mut subject: Subject<'a>, kind: ValueKind, every_offer: bool) -> Outline<'a> {
        let (model, instance) = (self.model, subject.instance);
        let ty = model.type_of(instance);
        let mut outline = Outline {
            ty,
            evident: ty.map(ValueKind::Struct) == Some(kind),
            ..Outline::default()
        };
        if let Some(ty) = ty {
            subject.set = subject.set.filter(|_| model[ty].is_entity());
            outline.etag = model.etag(self.mask, subject.set, instance);
            if let Some(set) = subject.set {
                let (id, addressed) = self.entity(set, instance);
                let url = if addressed == Some(ty) {
                    id.clone()
                } else {
                    self.cast(&id, ty)
                };
                let offers = self
                    .offers(ty, instance, subject.projection, every_offer)
                    .into_iter();
                outline.offers = offers
                    .map(|offer| (self.target(&url, offer.operation), offer))
                    .map(|(url, offer)| (offer, url))
                    .collect();
                outline.editable =
                    !(model[set].switches.no_update && model[set].switches.no_delete);
                outline.keyless = model[ty]
                    .fields(&model[ty].key)
                    .any(|key| !subject.shows(key.name()));
                (outline.id, subject.addressed) = (Some(id), addressed);
            }
            self.declared(&mut outline, &subject, ty);
        }
        self.named(&mut outline, &subject);
        self.related(&mut outline, &subject);
        outline
    }

    fn declared(&self, outline: &mut Outline<'a>, subject: &Subject<'a>, ty: StructId) {
        let model = self.model;
        let columns = subject
            .projection
            .and_then(|projection| projection.columns(ty));
        for property in model[ty]
            .properties
            .iter()
            .filter(|property| self.mask.shows(property))
        {
            let (name, typed) = (property.name(), Typed::declared(&property.ty));
            let value = || subject.instance.get(property.field);
            let media = |path: String| {
                let stream = if let Value::Stream(stream) = value() {
                    stream
                } else {
                    Default::default()
                };
                let (content_type, etag) =
                    (stream.content_type().map(str::to_owned), stream.etag());
                outline.id.as_ref().map(|id| Media {
                    name,
                    url: format!("{id}{path}"),
                    content_type,
                    etag,
                })
            };
            let column =
                columns.map(|columns| columns.iter().find(|column| column.field == property.field));
            match property.role() {
                Role::Media => {
                    outline.media = media(self.member(subject.addressed, property.owner, "$value"))
                }
                Role::Annotation { term, on }
                    if !self.version.is_legacy() && !value().is_null() =>
                {
                    let shown = Shown {
                        name: on.unwrap_or(""),
                        declared: true,
                        datum: Datum::value(model, value(), typed),
                    };
                    outline.annotations.extend(
                        on.is_none_or(|on| subject.shows(on))
                            .then_some((term, shown)),
                    );
                }
                Role::Property if column.map_or(subject.shows(name), |column| column.is_some()) => {
                    let child = column
                        .flatten()
                        .and_then(|column| subject.children().nth(column.child?));
                    if property.ty.is_stream() {
                        let media = media(self.member(subject.addressed, property.owner, name));
                        outline.streams.extend(media);
                        continue;
                    }
                    let datum = match child {
                        Some((child, branch)) => {
                            Datum::branch(model, branch, &child.projection, typed, child.collection)
                        }
                        None => Datum::value(model, value(), typed),
                    };
                    outline.properties.push(Shown {
                        name,
                        declared: property.ty.kind != ValueKind::Untyped,
                        datum,
                    });
                }
                _ => {}
            }
        }
    }

    /// Dynamic properties, and those that the request has attached.
    fn named(&self, outline: &mut Outline<'a>, subject: &Subject<'a>) {
        let model = self.model;
        let nominal = outline.ty.or(subject.shape.and_then(|shape| shape.ty));
        for (name, value) in subject.instance.all_named() {
            let extra = subject.shape.and_then(|shape| shape.extra(name));
            let declared = nominal.and_then(|ty| model[ty].property(name));
            if (name == ALL_SET && subject.projection.is_some())
                || !subject.shows(name)
                || outline.ty.is_some_and(|ty| {
                    declared.is_some() || !self.mask.shows_dynamic(model, ty, &value)
                })
                || subject.children().any(|(child, _)| child.name == name)
            {
                continue;
            }
            let shape = extra
                .and_then(|extra| extra.ty.structured())
                .map(|shape| &**shape);
            let typed = extra
                .map(|extra| Typed::of(&extra.ty))
                .filter(|_| !matches!(value, Value::Double(_)));
            let typed = typed
                .or(declared.map(|declared| Typed::declared(&declared.ty)))
                .unwrap_or(Typed::UNTYPED);
            if extra.is_some_and(|extra| !extra.shown) {
                let target = shape.and_then(|shape| shape.set).zip(value.instance());
                let target = target.filter(|(_, entity)| model.type_of(*entity).is_some());
                let url = target.map(|(set, entity)| self.entity(set, entity).0);
                outline.related.extend(url.is_some().then(|| Related {
                    name,
                    url,
                    ..Related::default()
                }));
                continue;
            }
            let datum = Datum::new(model, Source::Value(value), typed, shape);
            if shape.is_some_and(|shape| shape.is_entity(model)) {
                let collection = typed.collection;
                outline.related.push(Related {
                    name,
                    collection,
                    inline: Some(datum),
                    ..Related::default()
                });
            } else {
                outline.properties.push(Shown {
                    name,
                    declared: declared.is_some(),
                    datum,
                });
            }
        }
    }

    fn related(&self, outline: &mut Outline<'a>, subject: &Subject<'a>) {
        let (model, ty, id) = (self.model, outline.ty, outline.id.clone());
        let url = |navigation: NavigationId| {
            Some(format!(
                "{}{}",
                id.as_ref()?,
                self.member(
                    subject.addressed,
                    model[navigation].owner,
                    &model[navigation].name
                )
            ))
        };
        let applies = |child: &NestedProjection| {
            child
                .only
                .zip(ty)
                .is_none_or(|(only, ty)| model.is_a(ty, only))
        };
        let children: Vec<_> = subject
            .children()
            .filter(|(child, _)| (child.field.is_none() || ty.is_none()) && applies(child))
            .collect();
        for id in ty.into_iter().flat_map(|ty| &model[ty].navigations) {
            let (name, collection) = (&*model[*id].name, model[*id].collection);
            if !self.mask.navigations.contains(id)
                && subject.shows(name)
                && model.route(*id, subject.set).is_some()
                && children.iter().all(|(child, _)| child.name != name)
            {
                outline.related.extend(url(*id).map(|url| Related {
                    name,
                    collection,
                    url: Some(url),
                    ..Related::default()
                }));
            }
        }
        for (child, branch) in children {
            let (name, collection) = (&*child.name, child.collection);
            let datum = Datum::branch(
                model,
                branch,
                &child.projection,
                Typed::of(&child.projection.ty),
                collection,
            );
            if !child
                .projection
                .ty
                .structured()
                .is_some_and(|shape| shape.is_entity(model))
            {
                outline.properties.push(Shown {
                    name,
                    declared: false,
                    datum,
                });
                continue;
            }
            let url = ty
                .and_then(|ty| model.navigation_named(ty, name))
                .and_then(url);
            let next = url
                .as_ref()
                .and_then(|url| self.next_of(url, child, branch));
            let inline = (child.form != ExpandForm::Count && !branch.is_delta)
                .then(|| datum.referring(child.form == ExpandForm::References));
            outline.related.push(Related {
                name,
                collection,
                url,
                inline,
                count: branch.count,
                next,
            });
        }
    }
}
