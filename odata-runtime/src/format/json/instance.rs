//! Writes entities, complex values and collections in the JSON of version 4. The members of an
//! object come in the order that streaming clients need (JSON Format 4.4).

use super::writer::{JsonWriter, OBJECT};
use crate::engine::{ResultNode, ResultSet};
use crate::format::Version;
use crate::model::{Property, SetId, StructId, ValueKind};
use crate::plan::{ExprType, NestedProjection, Projection, StructuredType};
use crate::support::json::write_string;
use crate::value::{Instance, Value};

/// What the model and the query plan say about a value that is being written.
#[derive(Clone, Copy)]
pub(super) struct ValueContext<'a> {
    /// The declared type of the value, or of the members if the value is a collection.
    pub(super) kind: ValueKind,
    /// The reference system that the model declares for a spatial value.
    srid: Option<u32>,
    /// The structured type that the query plan has for the value.
    pub(super) planned_type: Option<&'a StructuredType>,
    /// The selected and expanded properties. `None` selects every property.
    pub(super) projection: Option<&'a Projection>,
    /// One result for each child of `projection`.
    nested_results: &'a [ResultSet],
    /// The URL of a complex value, if the response has links that start at the value.
    url: Option<&'a str>,
    /// The `Core.ContentID` annotation that the request gave the value.
    content_id: Option<&'a str>,
}

impl<'a> ValueContext<'a> {
    pub(super) fn of_type(ty: &'a ExprType) -> Self {
        Self {
            kind: ty.kind(),
            srid: None,
            planned_type: ty.structured().map(|ty| &**ty),
            projection: None,
            nested_results: &[],
            url: None,
            content_id: None,
        }
    }

    pub(super) fn of_node(node: &'a ResultNode, projection: &'a Projection) -> Self {
        Self {
            projection: Some(projection),
            nested_results: &node.children,
            content_id: node.content_id.as_deref(),
            ..Self::of_type(&projection.ty)
        }
    }

    pub(super) fn of_property(property: &Property, url: Option<&'a str>) -> Self {
        Self {
            kind: property.ty.kind,
            srid: property.ty.srid(),
            planned_type: None,
            projection: None,
            nested_results: &[],
            url,
            content_id: None,
        }
    }

    pub(super) fn is_selected(&self, name: &str) -> bool {
        self.projection
            .is_none_or(|projection| projection.shows(name))
    }

    /// The properties that are expanded or have nested query options, each with its result.
    pub(super) fn nested(&self) -> impl Iterator<Item = (&'a NestedProjection, &'a ResultSet)> {
        self.projection
            .into_iter()
            .flat_map(|projection| &projection.nested)
            .zip(self.nested_results)
    }

    /// Whether the property `name` is expanded or has nested query options.
    pub(super) fn is_nested(&self, name: &str) -> bool {
        self.nested().any(|(nested, _)| nested.name == name)
    }
}

/// An entity or a complex value that is being written, and that has a type in the model.
pub(super) struct TypedInstance<'a> {
    pub(super) instance: &'a dyn Instance,
    /// The actual type, which may derive from the declared type in `context`.
    pub(super) ty: StructId,
    pub(super) context: ValueContext<'a>,
    /// The entity set, or `None` for a complex value or an entity whose set is not known.
    pub(super) set: Option<SetId>,
    /// The instance's URL, with a type cast if the instance is of a derived type. The URL is
    /// computed only if the response has links.
    pub(super) url: Option<String>,
}

/// Whether an entity is written with its properties or as an entity reference.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NodeForm {
    Content,
    Reference,
}

impl JsonWriter<'_> {
    /// Writes the nodes of a result as an array.
    pub(super) fn write_nodes(
        &mut self,
        nodes: &[ResultNode],
        projection: &Projection,
        form: NodeForm,
    ) {
        self.out.push(b'[');
        for node in nodes {
            if self.exceeds_size_limit() {
                break;
            }
            self.write_separator();
            self.write_node(node, projection, form);
        }
        self.out.push(b']');
    }

    /// Writes one node of a result, which is a removed entity, an entity reference or a value.
    pub(super) fn write_node(
        &mut self,
        node: &ResultNode,
        projection: &Projection,
        form: NodeForm,
    ) {
        if let Some(reason) = node.delta_state.reason() {
            self.out.push(b'{');
            self.write_removed_members(node, projection, reason);
            self.out.push(b'}');
        } else if form == NodeForm::Reference || node.is_reference {
            self.out.push(b'{');
            self.write_reference_id(&node.value, &projection.ty);
            self.out.push(b'}');
        } else {
            self.write_value(&node.value, ValueContext::of_node(node, projection));
        }
    }

    pub(super) fn write_value(&mut self, value: &Value<'_>, context: ValueContext<'_>) {
        match value {
            Value::Structured(structured) => {
                self.out.push(b'{');
                self.write_members(structured.instance(), context);
                self.out.push(b'}');
            }
            Value::Collection(members) => {
                self.out.push(b'[');
                for (position, member) in members.iter().enumerate() {
                    self.write_separator();
                    let url = context.url.map(|url| format!("{url}/{position}"));
                    let member_context = ValueContext {
                        url: url.as_deref(),
                        ..context
                    };
                    self.write_value(member, member_context);
                }
                self.out.push(b']');
            }
            scalar => self.write_scalar(scalar, context.kind, context.srid),
        }
    }

    /// Writes the `id` member of an entity reference. The id is null if the value is not an entity
    /// of a known entity set.
    pub(super) fn write_reference_id(&mut self, value: &Value<'_>, ty: &ExprType) {
        self.start_control(OBJECT, "id");
        let planned_type = ty.structured().map(|ty| &**ty);
        if let Some(entity) = value.instance()
            && let Some(set) = self.links.entity_set_of(entity, planned_type)
        {
            write_string(&mut self.out, &self.links.entity_id(set, entity).url);
        } else {
            self.out.extend(b"null");
        }
    }

    /// Writes the members of an entity or a complex value, without the enclosing braces.
    pub(super) fn write_members(&mut self, instance: &dyn Instance, context: ValueContext<'_>) {
        let model = self.links.model;
        let is_bare_record = instance
            .record()
            .is_some_and(|record| record.inner.is_none());
        let ty = match context.kind {
            _ if is_bare_record => None,
            ValueKind::Struct(declared) => Some(model.concrete_type(declared, instance)),
            _ => model.type_of(instance),
        };
        let Some(ty) = ty else {
            return self.write_untyped_members(instance, context);
        };
        let set = self.links.entity_set_of(instance, context.planned_type);
        let mut object = TypedInstance {
            instance,
            ty,
            context,
            set: set.filter(|_| model[ty].is_entity()),
            url: context.url.map(str::to_owned),
        };

        if self.has_metadata() {
            self.write_leading_control_information(&mut object);
        }
        if let Some(content_id) = context.content_id {
            self.write_content_id(content_id);
        }
        self.write_annotations(&object, None);
        self.write_declared_properties(&object);
        if model[ty].open || instance.record().is_some() {
            self.write_dynamic_properties(instance, Some(ty), context);
        }
        self.write_unexpanded_navigation_links(&object);
        for (nested, results) in context.nested() {
            // A nested projection with a field was written among the declared properties.
            if nested.field.is_none()
                && nested.required_type.is_none_or(|only| model.is_a(ty, only))
            {
                self.write_nested(nested, results, Some(&object));
            }
        }
        if self.has_metadata() {
            self.write_instance_operations(&object);
        }
    }

    /// Writes the members of an instance that has no type in the model, such as an untyped object
    /// or the result of an aggregation.
    fn write_untyped_members(&mut self, instance: &dyn Instance, context: ValueContext<'_>) {
        let model = self.links.model;
        let is_transient_entity =
            matches!(context.kind, ValueKind::Struct(declared) if model[declared].is_entity());
        if is_transient_entity
            && self.has_metadata()
            && (self.has_full_metadata() || self.links.version == Version::V4)
        {
            self.start_control(OBJECT, "id");
            self.out.extend(b"null");
        }
        self.write_dynamic_properties(instance, None, context);
        for (nested, results) in context.nested() {
            self.write_nested(nested, results, None);
        }
    }
}
