//! Writes entities and complex values, in the order that streaming clients need (JSON Format 4.4).

use super::scalar::Writer;
use crate::engine::{ALL_SET, ResultNode, ResultSet};
use crate::format::{Version, escape};
use crate::model::{Property, SetId, StructId, ValueKind};
use crate::plan::{ExpandForm, ExprType, NestedProjection, Projection, StructuredType};
use crate::registry::Role;
use crate::support::json::{Json, write_string};
use crate::value::{Instance, Primitive, Stream, Value};

/// What is known of a value from where it stands.
#[derive(Clone, Copy)]
pub(super) struct Setting<'a> {
    kind: ValueKind,
    srid: Option<u32>,
    shape: Option<&'a StructuredType>,
    projection: Option<&'a Projection>,
    branches: &'a [ResultSet],
    /// The URL of a complex value, where links from it are wanted.
    url: Option<&'a str>,
    content_id: Option<&'a str>,
}

impl<'a> Setting<'a> {
    fn of(ty: &'a ExprType) -> Self {
        Self {
            kind: ty.kind(),
            srid: None,
            shape: ty.structured().map(|shape| &**shape),
            projection: None,
            branches: &[],
            url: None,
            content_id: None,
        }
    }

    pub(super) fn of_node(node: &'a ResultNode, projection: &'a Projection) -> Self {
        Self {
            projection: Some(projection),
            branches: &node.children,
            content_id: node.content_id.as_deref(),
            ..Self::of(&projection.ty)
        }
    }

    fn declared(property: &Property, url: Option<&'a str>) -> Self {
        Self {
            kind: property.ty.kind,
            srid: property.ty.srid(),
            shape: None,
            projection: None,
            branches: &[],
            url,
            content_id: None,
        }
    }

    fn shows(&self, name: &str) -> bool {
        self.projection
            .is_none_or(|projection| projection.shows(name))
    }

    fn children(&self) -> impl Iterator<Item = (&'a NestedProjection, &'a ResultSet)> {
        self.projection
            .into_iter()
            .flat_map(|projection| &projection.children)
            .zip(self.branches)
    }
}

/// An instance that is being written.
struct Subject<'a> {
    instance: &'a dyn Instance,
    ty: StructId,
    setting: Setting<'a>,
    set: Option<SetId>,
    /// Its URL, with a cast if it is of a derived type. It is worked out only where links are wanted.
    url: Option<String>,
}

/// The type that an untyped value shows.
fn own_kind(value: &Value<'_>) -> ValueKind {
    match value {
        Value::Collection(members) => {
            let mut kinds = members
                .iter()
                .filter(|member| !member.is_null())
                .map(Value::primitive);
            let first = kinds
                .next()
                .flatten()
                .filter(|first| kinds.all(|kind| kind == Some(*first)));
            first.filter(|first| {
                !matches!(
                    first,
                    Primitive::Boolean | Primitive::String | Primitive::Int32 | Primitive::Double
                )
            })
        }
        single => single.primitive(),
    }
    .map_or(ValueKind::Untyped, ValueKind::Primitive)
}

impl Writer<'_> {
    pub(super) fn value(&mut self, value: &Value<'_>, setting: Setting<'_>) {
        match value {
            Value::Structured(structured) => {
                self.out.push(b'{');
                self.members(structured.instance(), setting);
                self.out.push(b'}');
            }
            Value::Collection(members) => {
                self.out.push(b'[');
                for (position, member) in members.iter().enumerate() {
                    self.next();
                    let url = setting.url.map(|url| format!("{url}/{position}"));
                    self.value(
                        member,
                        Setting {
                            url: url.as_deref(),
                            ..setting
                        },
                    );
                }
                self.out.push(b']');
            }
            scalar => self.scalar(scalar, setting.kind, setting.srid),
        }
    }

    /// The members of an entity reference.
    pub(super) fn reference(&mut self, value: &Value<'_>, ty: &ExprType) {
        self.control("", "id");
        match value.instance().and_then(|entity| {
            Some((
                self.links
                    .set_of(entity, ty.structured().map(|shape| &**shape))?,
                entity,
            ))
        }) {
            Some((set, entity)) => write_string(&mut self.out, &self.links.entity(set, entity).0),
            None => self.out.extend(b"null"),
        }
    }

    pub(super) fn node(&mut self, node: &ResultNode, projection: &Projection, as_reference: bool) {
        if let Some(reason) = node.delta_state.reason() {
            self.out.push(b'{');
            self.removed(node, projection, reason);
            self.out.push(b'}');
        } else if as_reference || node.is_reference {
            self.out.push(b'{');
            self.reference(&node.value, &projection.ty);
            self.out.push(b'}');
        } else {
            self.value(&node.value, Setting::of_node(node, projection));
        }
    }

    pub(super) fn nodes(
        &mut self,
        nodes: &[ResultNode],
        projection: &Projection,
        as_references: bool,
    ) {
        self.out.push(b'[');
        for node in nodes {
            if self.is_overfull() {
                break;
            }
            self.next();
            self.node(node, projection, as_references);
        }
        self.out.push(b']');
    }

    pub(super) fn members(&mut self, instance: &dyn Instance, setting: Setting<'_>) {
        let model = self.links.model;
        let mask = self.links.mask;
        let ty = match setting.kind {
            _ if instance
                .record()
                .is_some_and(|record| record.inner.is_none()) =>
            {
                None
            }
            ValueKind::Struct(declared) => Some(model.concrete(declared, instance)),
            _ => model.type_of(instance),
        };
        let Some(ty) = ty else {
            let transient =
                matches!(setting.kind, ValueKind::Struct(declared) if model[declared].is_entity());
            if transient
                && self.has_metadata()
                && (self.is_full() || self.links.version == Version::V4)
            {
                self.control("", "id");
                self.out.extend(b"null");
            }
            self.named(instance, None, setting);
            return setting
                .children()
                .for_each(|(child, branch)| self.child(child, branch, None));
        };
        let set = self
            .links
            .set_of(instance, setting.shape)
            .filter(|_| model[ty].is_entity());
        let mut subject = Subject {
            instance,
            ty,
            setting,
            set,
            url: setting.url.map(str::to_owned),
        };
        if self.has_metadata() {
            self.heading(&mut subject);
        }
        const CONTENT_ID: [&str; 2] = ["Core.ContentID", "Org.OData.Core.V1.ContentID"];
        if let Some(id) = setting
            .content_id
            .filter(|_| self.style.includes(CONTENT_ID))
        {
            self.name("@Org.OData.Core.V1.ContentID");
            write_string(&mut self.out, id);
        }
        self.annotations(&subject, None);
        // A scalar is then only a name and a value.
        let is_bare = !self.is_full() && !model[ty].annotated;
        match setting
            .projection
            .and_then(|projection| projection.columns(ty))
        {
            Some(columns) => {
                for column in columns {
                    let Some(property) = model[ty].properties.get(column.field) else {
                        continue;
                    };
                    if is_bare && column.child.is_none() && property.ty.is_scalar() {
                        self.identifier(property.name());
                        self.scalar(&instance.get(column.field), property.ty.kind, None);
                        continue;
                    }
                    self.property(
                        &subject,
                        property,
                        column.child.and_then(|child| setting.children().nth(child)),
                    );
                }
            }
            None => model[ty]
                .visible()
                .filter(|property| setting.shows(property.name()) && mask.shows(property))
                .for_each(|property| self.property(&subject, property, None)),
        }
        if model[ty].open || instance.record().is_some() {
            self.named(instance, Some(ty), setting);
        }
        self.navigation_links(&subject);
        for (child, branch) in setting.children().filter(|(child, _)| {
            child.field.is_none() && child.only.is_none_or(|only| model.is_a(ty, only))
        }) {
            self.child(child, branch, Some(&subject));
        }
        if self.has_metadata() {
            self.operations(&subject);
        }
    }

    /// The control information that comes before the properties.
    fn heading(&mut self, subject: &mut Subject<'_>) {
        let (
            model,
            Subject {
                instance,
                ty,
                setting,
                set,
                ..
            },
        ) = (self.links.model, &*subject);
        let (declared, full) = (&model[*ty], self.is_full());
        if full || setting.kind != ValueKind::Struct(*ty) {
            self.control_text("", "type", &format!("#{}", declared.name.qualified));
        }
        let keyless = setting.projection.is_some_and(|projection| {
            !projection.all
                && declared
                    .fields(&declared.key)
                    .any(|key| !projection.shows(key.name()))
        });
        let mut url = None;
        if let Some(set) = set.filter(|set| {
            full || keyless
                || self.style.ids
                || setting.shape.is_none_or(|shape| shape.set != Some(*set))
        }) {
            let (id, by_id) = self.links.entity(set, *instance);
            self.control_text("", "id", &id);
            url = Some(if by_id == Some(*ty) {
                id
            } else {
                format!("{id}/{}", escape(&declared.name.qualified))
            })
            .filter(|_| full);
        }
        if declared.versioned || set.is_some_and(|set| model[set].switches.etag) {
            model
                .etag(self.links.mask, *set, *instance)
                .into_iter()
                .for_each(|etag| self.control_text("", "etag", &etag));
        }
        if let Some((url, set)) = url.as_ref().zip(*set) {
            self.control_text(
                "",
                if model[set].switches.no_update && model[set].switches.no_delete {
                    "readLink"
                } else {
                    "editLink"
                },
                url,
            );
        }
        if let Some(media) = declared.media() {
            self.stream_links(
                "",
                &instance.get(media.field),
                url.as_ref().map(|url| format!("{url}/$value")),
            );
        }
        subject.url = url.or(subject.url.take());
    }

    fn stream_links(&mut self, property: &str, value: &Value<'_>, url: Option<String>) {
        for (name, url) in ["mediaReadLink", "mediaEditLink"]
            .into_iter()
            .filter_map(|name| Some((name, url.as_ref()?)))
        {
            self.control_text(property, name, url);
        }
        if let Value::Stream(stream) = value
            && let Some((content_type, etag)) = stream.content_type().zip(stream.etag())
        {
            self.control_text(property, "mediaContentType", content_type);
            self.control_text(property, "mediaEtag", &etag);
        }
    }

    fn annotations(&mut self, subject: &Subject<'_>, property: Option<&str>) {
        let model = self.links.model;
        for holder in model[subject.ty]
            .properties
            .iter()
            .filter(|_| model[subject.ty].annotated)
        {
            let Role::Annotation { term, on } = holder.role() else {
                continue;
            };
            let (full, value) = (model.full_term(term), subject.instance.get(holder.field));
            let names = subject
                .setting
                .projection
                .into_iter()
                .flat_map(|projection| &projection.names);
            let selected = on.is_none()
                && names
                    .filter_map(|name| name.strip_prefix('@'))
                    .any(|name| model.is_term(name, term));
            if on == property
                && !value.is_null()
                && (selected || self.style.includes([term, &full]))
            {
                self.name(&format!("{}@{full}", on.unwrap_or("")));
                self.value(&value, Setting::declared(holder, None));
            }
        }
    }

    fn property(
        &mut self,
        subject: &Subject<'_>,
        property: &Property,
        child: Option<(&NestedProjection, &ResultSet)>,
    ) {
        let (name, value) = (property.name(), subject.instance.get(property.field));
        let url = subject
            .url
            .as_ref()
            .map(|url| format!("{url}/{}", escape(name)));
        self.annotations(subject, Some(name));
        if property.ty.is_stream() {
            if self.has_metadata() {
                self.stream_links(name, &value, url);
            }
            if let Some((_, branch)) = child {
                self.identifier(name);
                self.embedded(branch.nodes.first().map(|node| &node.value), false);
            }
        } else if let Some((child, branch)) = child {
            self.child(child, branch, Some(subject));
        } else if property.ty.kind == ValueKind::Untyped {
            self.undeclared(name, &value, None);
        } else {
            if self.is_full() {
                self.type_of(name, &value, property.ty.kind);
            }
            self.identifier(name);
            self.value(&value, Setting::declared(property, url.as_deref()));
        }
    }

    /// The content of a stream. That of a media entity is always in base64url.
    fn embedded(&mut self, value: Option<&Value<'_>>, is_media: bool) {
        let content = |stream: &Stream| {
            Some(Json::embedding(
                if is_media { "" } else { stream.content_type()? },
                &stream.in_memory()?,
                self.limits.nesting,
            ))
        };
        let json = if let Some(Value::Stream(stream)) = value {
            content(stream)
        } else {
            None
        };
        json.unwrap_or_default().write(&mut self.out);
    }

    fn undeclared(&mut self, name: &str, value: &Value<'_>, ty: Option<&ExprType>) {
        let mut setting = Setting::of(ty.unwrap_or(&ExprType::Untyped));
        if setting.kind == ValueKind::Untyped || matches!(value, Value::Double(_)) {
            setting.kind = own_kind(value);
        }
        self.type_of(name, value, setting.kind);
        self.name(name);
        self.value(value, setting);
    }

    /// Dynamic properties, and those that the request has attached.
    fn named(&mut self, instance: &dyn Instance, stored: Option<StructId>, setting: Setting<'_>) {
        let model = self.links.model;
        let is_raw =
            setting.kind == ValueKind::Untyped && setting.shape.is_none() && stored.is_none();
        for (name, value) in instance.all_named() {
            let extra = setting.shape.and_then(|shape| shape.extra(name));
            let declared = stored
                .or(setting.shape.and_then(|shape| shape.ty))
                .and_then(|ty| model[ty].property(name));
            if is_raw {
                self.name(name);
                self.value(&value, setting);
            } else if name == "$value" {
                self.name(name);
                self.embedded(Some(&value), true);
            } else if name == ALL_SET
                || !setting.shows(name)
                || stored.and(declared).is_some()
                || setting.children().any(|(child, _)| child.name == name)
            {
                continue;
            } else if let Some(hidden) = extra.filter(|extra| !extra.shown) {
                let target = hidden
                    .ty
                    .structured()
                    .and_then(|shape| shape.set)
                    .zip(value.instance())
                    .filter(|(_, entity)| model.type_of(*entity).is_some());
                if let Some((set, entity)) = target.filter(|_| self.has_metadata()) {
                    self.control_text(name, "navigationLink", &self.links.entity(set, entity).0);
                }
            } else if let Some(declared) = declared.filter(|own| {
                extra.is_none_or(|extra| {
                    extra.ty.primitive().is_none() || extra.ty.kind() == own.ty.kind
                })
            }) {
                self.identifier(name);
                self.value(
                    &value,
                    extra.map_or(Setting::declared(declared, None), |extra| {
                        Setting::of(&extra.ty)
                    }),
                );
            } else {
                self.undeclared(name, &value, extra.map(|extra| &extra.ty));
            }
        }
    }

    fn navigation_links(&mut self, subject: &Subject<'_>) {
        let (model, mask, Some(url)) = (self.links.model, self.links.mask, &subject.url) else {
            return;
        };
        for id in model[subject.ty]
            .navigations
            .iter()
            .filter(|id| !mask.navigations.contains(id) && model.route(**id, subject.set).is_some())
        {
            let name = &model[*id].name;
            if subject.setting.shows(name)
                && subject
                    .setting
                    .children()
                    .all(|(child, _)| child.name != *name)
            {
                self.navigation_link(name, url);
            }
        }
    }

    fn navigation_link(&mut self, name: &str, url: &str) {
        self.control_text(
            name,
            "associationLink",
            &format!("{url}/{}/$ref", escape(name)),
        );
        self.control_text(name, "navigationLink", &format!("{url}/{}", escape(name)));
    }

    fn child(
        &mut self,
        child: &NestedProjection,
        branch: &ResultSet,
        parent: Option<&Subject<'_>>,
    ) {
        let (model, name) = (self.links.model, &*child.name);
        let navigation = parent
            .and_then(|parent| model.navigation_named(parent.ty, name))
            .map(|id| &model[id]);
        if let Some(url) = parent
            .and_then(|parent| parent.url.as_ref())
            .filter(|_| navigation.is_some())
        {
            self.navigation_link(name, url);
        }
        self.count(name, branch.count);
        if child.form == ExpandForm::Count || (branch.is_delta && branch.nodes.is_empty()) {
            return;
        }
        if branch.is_delta && child.collection {
            self.control(name, "delta")
        } else {
            self.name(name)
        }
        match branch
            .nodes
            .iter()
            .find(|node| node.delta_state.reason().is_none())
        {
            _ if child.collection => self.nodes(
                &branch.nodes,
                &child.projection,
                child.form == ExpandForm::References,
            ),
            Some(node) => self.node(
                node,
                &child.projection,
                child.form == ExpandForm::References,
            ),
            None => self.out.extend(b"null"),
        }
        if let (
            Some(_),
            Some(navigation),
            Some(Subject {
                instance,
                set: Some(set),
                ..
            }),
        ) = (&branch.next, navigation, parent)
        {
            let (id, from) = self.links.entity(*set, *instance);
            let url = id + &self.links.member(from, navigation.owner, name);
            self.links
                .next_of(&url, child, branch)
                .into_iter()
                .for_each(|next| self.control_text(name, "nextLink", &next));
        }
    }

    fn operations(&mut self, subject: &Subject<'_>) {
        for offer in self.links.offers(
            subject.ty,
            subject.instance,
            subject.setting.projection,
            self.is_full(),
        ) {
            let target = subject
                .url
                .as_ref()
                .map(|url| self.links.target(url, offer.operation));
            self.name(&offer.name);
            offer.json(target.as_deref()).write(&mut self.out);
        }
    }
}
