//! Presents a result to the writers of Atom, verbose JSON and JSON light as views that do not
//! depend on the format.
//!
//! A writer starts with the `PayloadValue` of a document, and calls `LinkBuilder::view` to look
//! into one level of the value at a time. The writer of version 4 JSON does without views, because
//! they allocate for every instance.

mod builder;

use self::builder::InstanceViewBuilder;
use super::advertised::{Advertise, OperationLink};
use super::{Document, LinkBuilder, PayloadType, Version};
use crate::engine::{ResultNode, ResultSet};
use crate::model::{Model, StructId, ValueKind};
use crate::plan::{NestedProjection, Projection, StructuredType};
use crate::value::Value;

/// A value that is to be written, with its type. `LinkBuilder::view` gives its contents.
pub(super) struct PayloadValue<'a> {
    pub(super) ty: PayloadType,
    /// The structured type that the query plan has for the value, or for each of its members.
    planned_type: Option<&'a StructuredType>,
    source: PayloadSource<'a>,
    /// Whether the entities in the value are written as entity references.
    as_references: bool,
}

/// Where the contents of a `PayloadValue` come from.
enum PayloadSource<'a> {
    /// A value to which no query options apply.
    Value(Value<'a>),
    /// A single value of a query's result.
    Node(&'a ResultNode, &'a Projection),
    /// A collection of a query's result.
    Nodes(&'a [ResultNode], &'a Projection),
}

/// The outermost level of a value.
pub(super) enum ValueView<'a> {
    Null,
    /// A primitive or enumeration value.
    Scalar(&'a Value<'a>),
    /// The members of a collection.
    List(Vec<PayloadValue<'a>>),
    /// An entity or a complex value.
    Structure(Box<InstanceView<'a>>),
    /// An entity reference, given by the entity's id.
    Reference(String),
}

/// Everything that a response says about one entity or complex value.
#[derive(Default)]
pub(super) struct InstanceView<'a> {
    /// The instance's type, or `None` if the instance has no type in the model.
    pub(super) ty: Option<StructId>,
    /// Whether the instance has exactly the declared type, which a payload then need not name.
    pub(super) has_declared_type: bool,
    /// The entity's id, or `None` for a complex value or a transient entity.
    pub(super) id: Option<String>,
    /// Whether a key property is not selected, so that a client could not compute the id.
    pub(super) omits_key: bool,
    /// Whether the entity set allows updates or deletions.
    pub(super) editable: bool,
    pub(super) etag: Option<String>,
    /// The stream of a media entity.
    pub(super) media: Option<StreamView<'a>>,
    /// The stream properties.
    pub(super) streams: Vec<StreamView<'a>>,
    /// The structural properties other than streams.
    pub(super) properties: Vec<PropertyView<'a>>,
    pub(super) navigations: Vec<NavigationView<'a>>,
    /// The advertised operations, each with its target URL.
    pub(super) operations: Vec<OperationLink<'a>>,
    pub(super) annotations: Vec<AnnotationView<'a>>,
}

/// An instance annotation and its value.
pub(super) struct AnnotationView<'a> {
    pub(super) term: &'a str,
    /// The name of the annotated property, or `None` for an annotation of the whole instance.
    pub(super) target: Option<&'a str>,
    pub(super) value: PayloadValue<'a>,
}

/// A structural property and its value.
pub(super) struct PropertyView<'a> {
    pub(super) name: &'a str,
    /// Whether a client can learn the property's type from the metadata document.
    pub(super) is_declared: bool,
    pub(super) value: PayloadValue<'a>,
}

/// A stream property, or the stream of a media entity.
pub(super) struct StreamView<'a> {
    pub(super) name: &'a str,
    pub(super) url: String,
    pub(super) content_type: Option<String>,
    pub(super) etag: Option<String>,
}

/// A navigation property, which may be expanded.
#[derive(Default)]
pub(super) struct NavigationView<'a> {
    pub(super) name: &'a str,
    pub(super) collection: bool,
    /// The navigation link, or `None` if no URL addresses the property.
    pub(super) url: Option<String>,
    /// The related entities, if the property is expanded.
    pub(super) inline: Option<PayloadValue<'a>>,
    /// The number of related entities, if the request asks for it.
    pub(super) count: Option<usize>,
    /// The link to the next page of the related entities.
    pub(super) next_link: Option<String>,
}

impl NavigationView<'_> {
    /// The association link, which addresses the references to the related entities.
    pub(super) fn association_link(&self, version: Version) -> Option<String> {
        let (parent, name) = self.url.as_ref()?.rsplit_once('/')?;
        Some(if version.is_legacy() {
            format!("{parent}/$links/{name}")
        } else {
            format!("{parent}/{name}/$ref")
        })
    }
}

impl<'a> PayloadValue<'a> {
    /// The value of a whole response.
    pub(super) fn from_document(model: &Model, document: &Document<'a>) -> Self {
        let ty = PayloadType {
            collection: document.is_collection,
            ..document.ty
        };
        Self {
            as_references: document.as_references,
            ..Self::from_results(model, document.results, document.projection, ty)
        }
    }

    /// The value of a single node of a result.
    pub(super) fn from_node(
        model: &Model,
        node: &'a ResultNode,
        projection: &'a Projection,
    ) -> Self {
        let source = PayloadSource::Node(node, projection);
        let planned_type = projection.ty.structured().map(|ty| &**ty);
        Self::new(
            model,
            source,
            PayloadType::from_expr_type(&projection.ty),
            planned_type,
        )
    }

    /// The value of a property that is expanded or has nested query options.
    fn from_nested(
        model: &Model,
        nested: &'a NestedProjection,
        results: &'a ResultSet,
        ty: PayloadType,
    ) -> Self {
        let ty = PayloadType {
            collection: nested.collection,
            ..ty
        };
        Self::from_results(model, results, &nested.projection, ty)
    }

    /// All the nodes of `results` if `ty` is a collection, and otherwise the first node or null.
    fn from_results(
        model: &Model,
        results: &'a ResultSet,
        projection: &'a Projection,
        ty: PayloadType,
    ) -> Self {
        let source = if ty.collection {
            PayloadSource::Nodes(&results.nodes, projection)
        } else if let Some(node) = results.nodes.first() {
            PayloadSource::Node(node, projection)
        } else {
            PayloadSource::Value(Value::Null)
        };
        let planned_type = projection.ty.structured().map(|ty| &**ty);
        Self::new(model, source, ty, planned_type)
    }

    fn from_value(model: &Model, value: Value<'a>, ty: PayloadType) -> Self {
        Self::new(model, PayloadSource::Value(value), ty, None)
    }

    /// Creates a payload value. If `ty` is untyped, the type is inferred from the value.
    fn new(
        model: &Model,
        source: PayloadSource<'a>,
        ty: PayloadType,
        planned_type: Option<&'a StructuredType>,
    ) -> Self {
        let ty = match (&source, ty.kind) {
            (PayloadSource::Value(value), ValueKind::Untyped) => PayloadType::infer(model, value),
            (PayloadSource::Node(node, _), ValueKind::Untyped) => {
                PayloadType::infer(model, &node.value)
            }
            _ => ty,
        };
        Self {
            ty,
            planned_type,
            source,
            as_references: false,
        }
    }

    /// One member of this value, which must be a collection.
    fn member(&self, model: &Model, source: PayloadSource<'a>) -> Self {
        let member_type = PayloadType {
            collection: false,
            ..self.ty
        };
        Self {
            as_references: self.as_references,
            ..Self::new(model, source, member_type, self.planned_type)
        }
    }
}

impl<'a> LinkBuilder<'a> {
    /// Looks into the outermost level of a value. `advertise` says which of its operations an
    /// entity advertises.
    pub(super) fn view(
        &self,
        payload: &'a PayloadValue<'a>,
        advertise: Advertise,
    ) -> ValueView<'a> {
        let member = |source| payload.member(self.model, source);
        let (value, node) = match &payload.source {
            PayloadSource::Nodes(nodes, projection) => {
                let sources = nodes
                    .iter()
                    .map(|node| PayloadSource::Node(node, projection));
                return ValueView::List(sources.map(member).collect());
            }
            PayloadSource::Node(node, _) => (&node.value, Some(*node)),
            PayloadSource::Value(value) => (value, None),
        };
        let instance = match value {
            Value::Null => return ValueView::Null,
            Value::Collection(members) => {
                let sources = members
                    .iter()
                    .map(|value| PayloadSource::Value(value.borrowed()));
                return ValueView::List(sources.map(member).collect());
            }
            Value::Structured(structured) => structured.instance(),
            scalar => return ValueView::Scalar(scalar),
        };
        let set = self.entity_set_of(instance, payload.planned_type);
        let is_reference = payload.as_references || node.is_some_and(|node| node.is_reference);
        if is_reference && let Some(set) = set {
            return ValueView::Reference(self.entity_id(set, instance).url);
        }
        let builder = InstanceViewBuilder::new(*self, payload, instance, set);
        ValueView::Structure(Box::new(builder.build(advertise)))
    }
}
