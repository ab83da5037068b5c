//! Collects the control information and the properties of one instance into an `InstanceView`.

use super::{
    AnnotationView, InstanceView, NavigationView, PayloadSource, PayloadValue, PropertyView,
    StreamView,
};
use crate::engine::{ALL_SET, ResultSet};
use crate::format::advertised::Advertise;
use crate::format::{LinkBuilder, PayloadType};
use crate::model::{NavigationId, Property, SetId, StructId, ValueKind};
use crate::plan::{ExpandForm, NestedProjection, Projection, StructuredType};
use crate::registry::Role;
use crate::value::{Instance, Stream, Value};

/// Builds the view of one entity or complex value.
pub(super) struct InstanceViewBuilder<'a> {
    links: LinkBuilder<'a>,
    instance: &'a dyn Instance,
    /// The structured type that the query plan has for the instance.
    planned_type: Option<&'a StructuredType>,
    /// The selected and expanded properties. `None` selects every property.
    projection: Option<&'a Projection>,
    /// One result for each child of `projection`.
    nested_results: &'a [ResultSet],
    set: Option<SetId>,
    /// The type that the model declares at the entity's id. The URL of a member of any derived type
    /// needs a type cast.
    type_at_id: Option<StructId>,
    view: InstanceView<'a>,
}

impl<'a> InstanceViewBuilder<'a> {
    /// Starts the view of `instance`, which is the value of `payload`.
    pub(super) fn new(
        links: LinkBuilder<'a>,
        payload: &PayloadValue<'a>,
        instance: &'a dyn Instance,
        set: Option<SetId>,
    ) -> Self {
        let (projection, nested_results) = match payload.source {
            PayloadSource::Node(node, projection) => (Some(projection), &node.children[..]),
            _ => (None, &[][..]),
        };
        let ty = links.model.type_of(instance);
        let is_complex = ty.is_some_and(|ty| !links.model[ty].is_entity());
        Self {
            links,
            instance,
            planned_type: payload.planned_type,
            projection,
            nested_results,
            set: if is_complex { None } else { set },
            type_at_id: None,
            view: InstanceView {
                ty,
                has_declared_type: ty.map(ValueKind::Struct) == Some(payload.ty.kind),
                ..InstanceView::default()
            },
        }
    }

    pub(super) fn build(mut self, advertise: Advertise) -> InstanceView<'a> {
        if let Some(ty) = self.view.ty {
            let links = self.links;
            self.view.etag = links.model.etag(links.mask, self.set, self.instance);
            if let Some(set) = self.set {
                self.add_entity_control_information(ty, set, advertise);
            }
            self.add_declared_properties(ty);
        }
        self.add_dynamic_properties();
        if let Some(ty) = self.view.ty {
            self.add_unexpanded_navigations(ty);
        }
        for (nested, results) in self.expansions() {
            self.add_expansion(nested, results);
        }
        self.view
    }

    fn is_selected(&self, name: &str) -> bool {
        self.projection
            .is_none_or(|projection| projection.shows(name))
    }

    /// The properties that are expanded or have nested query options, each with its result.
    fn nested(&self) -> impl Iterator<Item = (&'a NestedProjection, &'a ResultSet)> + use<'a> {
        self.projection
            .into_iter()
            .flat_map(|projection| &projection.nested)
            .zip(self.nested_results)
    }

    /// The nested projections that apply to the instance's type, except for the ones that
    /// `add_declared_properties` handles.
    fn expansions(&self) -> impl Iterator<Item = (&'a NestedProjection, &'a ResultSet)> + use<'a> {
        let model = self.links.model;
        let ty = self.view.ty;
        self.nested().filter(move |(nested, _)| {
            ty.is_none_or(|ty| {
                nested.field.is_none()
                    && nested.required_type.is_none_or(|only| model.is_a(ty, only))
            })
        })
    }

    /// The URL of the member `name` of the type `owner`, or `None` if the instance has no id.
    fn member_url(&self, owner: StructId, name: &str) -> Option<String> {
        let id = self.view.id.as_ref()?;
        let path = self.links.member_path(self.type_at_id, owner, name);
        Some(format!("{id}{path}"))
    }

    fn navigation_url(&self, id: NavigationId) -> Option<String> {
        let navigation = &self.links.model[id];
        self.member_url(navigation.owner, &navigation.name)
    }

    /// Adds the id and the advertised operations, which only an entity in an entity set has.
    fn add_entity_control_information(&mut self, ty: StructId, set: SetId, advertise: Advertise) {
        let links = self.links;
        let id = links.entity_id(set, self.instance);
        let url = if id.declared_type == Some(ty) {
            id.url.clone()
        } else {
            links.with_cast(&id.url, ty)
        };
        let operations = links.instance_operations(ty, self.instance, self.projection, advertise);
        self.view.operations = links.with_targets(&url, operations);

        let switches = &links.model[set].switches;
        self.view.editable = !(switches.no_update && switches.no_delete);

        let entity_type = &links.model[ty];
        self.view.omits_key = entity_type
            .properties_at(&entity_type.key)
            .any(|key| !self.is_selected(key.name()));

        self.view.id = Some(id.url);
        self.type_at_id = id.declared_type;
    }

    /// Adds the structural properties, streams and instance annotations that `ty` declares.
    fn add_declared_properties(&mut self, ty: StructId) {
        let links = self.links;
        let selection = self
            .projection
            .and_then(|projection| projection.selected_properties(ty));
        for property in &links.model[ty].properties {
            if !links.mask.is_property_visible(property) {
                continue;
            }
            match property.role() {
                Role::Media => self.view.media = self.stream_view(property, "$value"),
                Role::Annotation { term, on } => self.add_annotation(property, term, on),
                Role::Property => match selection {
                    Some(selection) => {
                        let selected = selection.iter().find(|item| item.field == property.field);
                        if let Some(selected) = selected {
                            self.add_declared_property(property, selected.nested);
                        }
                    }
                    None if self.is_selected(property.name()) => {
                        self.add_declared_property(property, None);
                    }
                    None => {}
                },
                _ => {}
            }
        }
    }

    /// Adds one selected property. `nested_index` is the position of the property's nested
    /// projection, if query options apply to the property.
    fn add_declared_property(&mut self, property: &'a Property, nested_index: Option<usize>) {
        let name = property.name();
        if property.ty.is_stream() {
            if let Some(stream) = self.stream_view(property, name) {
                self.view.streams.push(stream);
            }
            return;
        }
        let model = self.links.model;
        let ty = PayloadType::from_declaration(&property.ty);
        let value = match nested_index.and_then(|index| self.nested().nth(index)) {
            Some((nested, results)) => PayloadValue::from_nested(model, nested, results, ty),
            None => PayloadValue::from_value(model, self.instance.get(property.field), ty),
        };
        self.view.properties.push(PropertyView {
            name,
            is_declared: property.ty.kind != ValueKind::Untyped,
            value,
        });
    }

    /// The view of the stream in `property`, whose URL ends in `segment`. Returns `None` if the
    /// instance has no id.
    fn stream_view(&self, property: &'a Property, segment: &str) -> Option<StreamView<'a>> {
        let stream = match self.instance.get(property.field) {
            Value::Stream(stream) => stream,
            _ => Stream::default(),
        };
        Some(StreamView {
            name: property.name(),
            url: self.member_url(property.owner, segment)?,
            content_type: stream.content_type().map(str::to_owned),
            etag: stream.etag(),
        })
    }

    /// Adds the instance annotation whose value is stored in `field`. `target` is the annotated
    /// property, or `None` for an annotation of the whole instance.
    fn add_annotation(&mut self, field: &Property, term: &'a str, target: Option<&'a str>) {
        if self.links.version.is_legacy() {
            return;
        }
        let value = self.instance.get(field.field);
        if value.is_null() || target.is_some_and(|target| !self.is_selected(target)) {
            return;
        }
        let annotation = AnnotationView {
            term,
            target,
            value: PayloadValue::from_value(
                self.links.model,
                value,
                PayloadType::from_declaration(&field.ty),
            ),
        };
        self.view.annotations.push(annotation);
    }

    /// Adds the dynamic properties, and the properties that the request has computed.
    fn add_dynamic_properties(&mut self) {
        let LinkBuilder { model, mask, .. } = self.links;
        let declaring_type = self.view.ty.or(self.planned_type.and_then(|ty| ty.ty));
        for (name, value) in self.instance.undeclared_properties() {
            let declared = declaring_type.and_then(|ty| model[ty].property(name));
            let is_left_out = (name == ALL_SET && self.projection.is_some())
                || !self.is_selected(name)
                || self.view.ty.is_some_and(|ty| {
                    declared.is_some() || !mask.is_dynamic_property_visible(model, ty, &value)
                })
                || self.nested().any(|(nested, _)| nested.name == name);
            if !is_left_out {
                self.add_dynamic_property(name, value, declared);
            }
        }
    }

    /// Adds one property that the instance stores by name. `declared` is the declared property with
    /// the same name, which the result of an aggregation can have.
    fn add_dynamic_property(
        &mut self,
        name: &'a str,
        value: Value<'a>,
        declared: Option<&Property>,
    ) {
        let model = self.links.model;
        let computed = self.planned_type.and_then(|ty| ty.attached_property(name));
        let planned_type = computed
            .and_then(|computed| computed.ty.structured())
            .map(|ty| &**ty);

        // An entity that the request has attached but not expanded is written as a link.
        if computed.is_some_and(|computed| !computed.shown_by_default) {
            if let Some(set) = planned_type.and_then(|ty| ty.set)
                && let Some(entity) = value.instance()
                && model.type_of(entity).is_some()
            {
                self.view.navigations.push(NavigationView {
                    name,
                    url: Some(self.links.entity_id(set, entity).url),
                    ..NavigationView::default()
                });
            }
            return;
        }

        let ty = match (computed, declared) {
            (Some(computed), _) if !matches!(value, Value::Double(_)) => {
                PayloadType::from_expr_type(&computed.ty)
            }
            (_, Some(declared)) => PayloadType::from_declaration(&declared.ty),
            _ => PayloadType::UNTYPED,
        };
        let value = PayloadValue::new(model, PayloadSource::Value(value), ty, planned_type);
        if planned_type.is_some_and(|ty| ty.is_entity(model)) {
            self.view.navigations.push(NavigationView {
                name,
                collection: ty.collection,
                inline: Some(value),
                ..NavigationView::default()
            });
        } else {
            self.view.properties.push(PropertyView {
                name,
                is_declared: declared.is_some(),
                value,
            });
        }
    }

    /// Adds a link for each navigation property that is selected but not expanded.
    fn add_unexpanded_navigations(&mut self, ty: StructId) {
        let LinkBuilder { model, mask, .. } = self.links;
        for &id in &model[ty].navigations {
            let name = &*model[id].name;
            if !mask.navigations.contains(&id)
                && self.is_selected(name)
                && model.route(id, self.set).is_some()
                && self.expansions().all(|(nested, _)| nested.name != name)
                && let Some(url) = self.navigation_url(id)
            {
                self.view.navigations.push(NavigationView {
                    name,
                    collection: model[id].collection,
                    url: Some(url),
                    ..NavigationView::default()
                });
            }
        }
    }

    /// Adds an expanded navigation property, or a dynamic property that has nested query options.
    fn add_expansion(&mut self, nested: &'a NestedProjection, results: &'a ResultSet) {
        let model = self.links.model;
        let name = &*nested.name;
        let member_type = &nested.projection.ty;
        let value = PayloadValue::from_nested(
            model,
            nested,
            results,
            PayloadType::from_expr_type(member_type),
        );
        if !member_type
            .structured()
            .is_some_and(|ty| ty.is_entity(model))
        {
            self.view.properties.push(PropertyView {
                name,
                is_declared: false,
                value,
            });
            return;
        }
        let navigation = self.view.ty.and_then(|ty| model.navigation_named(ty, name));
        let url = navigation.and_then(|id| self.navigation_url(id));
        let next_link = url
            .as_ref()
            .and_then(|url| self.links.nested_next_link(url, nested, results));
        let is_inline = nested.form != ExpandForm::Count && !results.is_delta;
        let inline = is_inline.then(|| PayloadValue {
            as_references: nested.form == ExpandForm::References,
            ..value
        });
        self.view.navigations.push(NavigationView {
            name,
            collection: nested.collection,
            url,
            inline,
            count: results.count,
            next_link,
        });
    }
}
