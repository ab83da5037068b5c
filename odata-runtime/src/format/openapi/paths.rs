//! The paths of sets, entities, streams and relationships, each with the methods that are allowed on it.

use std::collections::{BTreeMap, BTreeSet};

use super::requests::{Request, bytes, content, if_match, json, narrowing, page, parameter};
use super::schemas::{Usage, list, named, record, text};
use super::{View, object, reference};
use crate::format::escape;
use crate::model::{NavigationId, SetId, StructId, TypeRef, ValueKind, Via};
use crate::plan::Permission;
use crate::registry::{Annotation, Switches};
use crate::support::json::Json;
use crate::value::Primitive;

/// How many containments deep the paths go.
const DEPTH: usize = 4;

/// A path template.
#[derive(Clone)]
pub(super) struct Path<'a> {
    pub(super) text: String,
    /// Each with its name.
    variables: Vec<(String, Json)>,
    /// The names in it, for the ids of its operations.
    words: Vec<&'a str>,
    tag: &'a str,
    /// The containments that it passes. None is passed twice.
    containments: Vec<NavigationId>,
}

impl<'a> Path<'a> {
    pub(super) fn root(tag: &'a str) -> Self {
        Self {
            text: String::new(),
            variables: Vec::new(),
            words: Vec::new(),
            tag,
            containments: Vec::new(),
        }
    }

    pub(super) fn then(&self, segment: &'a str) -> Self {
        let word = segment.rsplit(['.', '$']).next().unwrap_or(segment);
        let (text, words) = (
            format!("{}/{}", self.text, escape(segment)),
            [&self.words[..], &[word]].concat(),
        );
        Self {
            text,
            words,
            ..self.clone()
        }
    }

    /// Adds a variable, and gives the literal that it stands in.
    pub(super) fn literal(
        &mut self,
        view: View<'_>,
        name: &str,
        ty: &TypeRef,
        annotations: &[Annotation],
    ) -> String {
        let mut name = name.to_owned();
        while self.variables.iter().any(|(known, _)| *known == name) {
            name = format!("{name}_{}", self.variables.len());
        }
        let schema = view.member(ty, Usage::Read);
        self.variables.push((
            name.clone(),
            parameter("path", &name, view.summary(annotations), true, schema),
        ));
        match ty.kind {
            ValueKind::Primitive(Primitive::String) | ValueKind::Enum(_) => format!("'{{{name}}}'"),
            ValueKind::Primitive(Primitive::Duration) => format!("duration'{{{name}}}'"),
            ValueKind::Primitive(Primitive::Binary) => format!("binary'{{{name}}}'"),
            _ => format!("{{{name}}}"),
        }
    }
}

/// Where entities are.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) set: SetId,
    pub(super) ty: StructId,
    /// How many containments are between them and the set.
    depth: usize,
    /// Whether the caller cannot change a containment on the way.
    is_fixed: bool,
}

pub(super) struct Paths<'a> {
    pub(super) view: View<'a>,
    items: Vec<(String, Json)>,
    taken: BTreeSet<String>,
    /// How often each id has been wanted.
    ids: BTreeMap<String, usize>,
}

pub(super) fn all(view: View<'_>) -> Json {
    let mut paths = Paths {
        view,
        items: Vec::new(),
        taken: BTreeSet::new(),
        ids: BTreeMap::new(),
    };
    for (id, set) in view.model.all_sets() {
        let (path, place) = (Path::root(&set.name).then(&set.name), Place::of(id, set.ty));
        if !set.singleton {
            paths.collection(&path, place, true);
        }
        if view.permit.allows(id, Permission::Read) {
            paths.entity(
                &if set.singleton {
                    path
                } else {
                    paths.keyed(&path, set.ty)
                },
                place,
                !set.singleton,
            );
        }
    }
    paths.imports();
    paths.batch();
    Json::Object(paths.items)
}

impl Place {
    fn of(set: SetId, ty: StructId) -> Self {
        Self {
            set,
            ty,
            depth: 0,
            is_fixed: false,
        }
    }
}

impl<'a> Paths<'a> {
    /// A path keeps what it is given first.
    pub(super) fn add(
        &mut self,
        path: &Path<'_>,
        requests: impl IntoIterator<Item = Option<Request>>,
    ) {
        let requests: Vec<_> = requests.into_iter().flatten().collect();
        if requests.is_empty() || !self.taken.insert(path.text.clone()) {
            return;
        }
        let variables: Vec<_> = path
            .variables
            .iter()
            .map(|(_, variable)| variable.clone())
            .collect();
        let mut item = Vec::from_iter(
            (!variables.is_empty()).then_some(("parameters", Json::Array(variables))),
        );
        for request in requests {
            let id = [&path.words[..], &[request.method]].concat().join(".");
            let earlier = *self
                .ids
                .entry(id.clone())
                .and_modify(|earlier| *earlier += 1)
                .or_default();
            let id = if earlier == 0 {
                id
            } else {
                format!("{id}{}", earlier + 1)
            };
            item.push((request.method, request.into_json(id, path.tag)));
        }
        self.items.push((path.text.clone(), Json::object(item)));
    }

    /// The switches of the entities' own set, which contained ones lack.
    fn off(&self, place: Place) -> Switches {
        if place.depth == 0 {
            self.view.model[place.set].switches
        } else {
            Switches::NONE
        }
    }

    /// Any write inside an entity is an update of it.
    fn allows(&self, place: Place, deed: Permission) -> bool {
        let off = self.view.model[place.set].switches;
        let (deed, is_off) = match deed {
            Permission::Read => (deed, false),
            Permission::Insert if place.depth == 0 => (deed, off.no_insert),
            Permission::Delete if place.depth == 0 => (deed, off.no_delete),
            _ => (Permission::Update, off.no_update || place.is_fixed),
        };
        !is_off && self.view.permit.allows(place.set, deed)
    }

    pub(super) fn has_etag(&self, place: Place) -> bool {
        self.view.model[place.ty].versioned || self.view.model[place.set].switches.etag
    }

    fn keyed(&self, path: &Path<'a>, ty: StructId) -> Path<'a> {
        let (mut path, ty) = (path.clone(), &self.view.model[ty]);
        let parts = ty.fields(&ty.key).map(|part| {
            let literal = path.literal(self.view, part.name(), &part.ty, &part.annotations);
            if ty.key.len() == 1 {
                literal
            } else {
                format!("{}={literal}", escape(part.name()))
            }
        });
        let parts = parts.collect::<Vec<_>>().join(",");
        path.text += &format!("({parts})");
        path.words.push("item");
        path
    }

    fn collection(&mut self, path: &Path<'a>, place: Place, takes_new: bool) {
        let (view, ty, off) = (self.view, &self.view.model[place.ty], self.off(place));
        let (name, reads) = (
            path.words.last().copied().unwrap_or_default(),
            self.allows(place, Permission::Read),
        );
        let get = Request::new("get", format!("Query {name}")).taking(view.querying(place.ty, off));
        let body = if ty.media().is_some() {
            bytes()
        } else {
            json("The new entity", named(&ty.name, Usage::Create))
        };
        let post = Request::new("post", format!("Add to {name}")).sending(body);
        let post = post
            .giving("201", json("The entity", named(&ty.name, Usage::Read)))
            .giving_nothing();
        let inserts = takes_new && self.allows(place, Permission::Insert);
        self.add(
            path,
            [
                reads.then(|| get.giving("200", page(named(&ty.name, Usage::Read)))),
                inserts.then_some(post),
            ],
        );
        if !reads {
            return;
        }
        let count = Request::new("get", format!("Count {name}")).taking(narrowing(off));
        let count = count.giving(
            "200",
            content("The number", "text/plain", object! { "type" => "integer" }),
        );
        self.add(&path.then("$count"), [(!off.no_count).then_some(count)]);
        if path.words.len() == 1 || place.depth > 0 {
            self.bound(path, place, true, true);
        }
    }

    fn read(&self, path: &Path<'_>, place: Place) -> Request {
        let ty = &self.view.model[place.ty].name;
        let name = path
            .words
            .last()
            .copied()
            .filter(|word| *word != "item")
            .map_or_else(|| format!("one {}", ty.simple), str::to_owned);
        let request = Request::new("get", format!("Read {name}"))
            .taking(self.view.showing(place.ty, self.off(place)));
        request.giving("200", json("The entity", named(ty, Usage::Read)))
    }

    fn entity(&mut self, path: &Path<'a>, place: Place, can_go: bool) {
        let (model, name) = (self.view.model, &self.view.model[place.ty].name);
        let (etag, shown) = (self.has_etag(place).then(|| if_match(true)), || {
            json("The entity", named(name, Usage::Read))
        });
        let patch =
            Request::new("patch", format!("Update one {}", name.simple)).taking(etag.clone());
        let patch = patch
            .sending(json("The values that change", named(name, Usage::Update)))
            .giving("200", shown());
        // With `If-Match` it cannot create the entity.
        let is_computed = model[place.ty]
            .fields(&model[place.ty].key)
            .any(|part| part.descriptor.computed);
        let upserts =
            can_go && self.allows(place, Permission::Insert) && !is_computed && etag.is_none();
        let patch = if upserts {
            patch.giving("201", shown())
        } else {
            patch
        }
        .giving_nothing();
        let delete = Request::new("delete", format!("Delete one {}", name.simple))
            .taking(etag)
            .giving_nothing();
        let read = self.read(path, place);
        let read = if place.depth > 0 && !path.text.ends_with(')') {
            read.giving_nothing()
        } else {
            read
        };
        let deletes = can_go && self.allows(place, Permission::Delete);
        self.add(
            path,
            [
                Some(read),
                self.allows(place, Permission::Update).then_some(patch),
                deletes.then_some(delete),
            ],
        );
        let holds = |ty: &StructId| {
            place.depth > 0
                || model[place.set]
                    .concrete_types
                    .iter()
                    .any(|held| model.is_a(*held, *ty))
        };
        for ty in model
            .family(place.ty)
            .filter(|ty| model[*ty].published)
            .filter(holds)
        {
            let is_declared = ty == place.ty;
            let path = if is_declared {
                path.clone()
            } else {
                path.then(&model[ty].name.qualified)
            };
            let place = Place { ty, ..place };
            self.streams(&path, place, is_declared);
            for id in self
                .view
                .navigations(ty)
                .into_iter()
                .filter(|id| is_declared || model[*id].owner == ty)
            {
                self.navigation(&path.then(&model[id].name), place, id);
            }
            self.bound(&path, place, false, is_declared);
        }
    }

    fn streams(&mut self, path: &Path<'a>, place: Place, with_inherited: bool) {
        let (ty, mask) = (&self.view.model[place.ty], &self.view.permit.mask);
        let named = ty
            .visible()
            .filter(|own| own.ty.is_stream())
            .map(|own| (own, own.name()));
        for (stream, segment) in ty
            .media()
            .map(|media| (media, "$value"))
            .into_iter()
            .chain(named)
        {
            if !mask.shows(stream) || !(with_inherited || stream.owner == place.ty) {
                continue;
            }
            let what = if segment == "$value" {
                "the content"
            } else {
                segment
            };
            let get = Request::new("get", format!("Download {what}"))
                .giving("200", bytes())
                .giving_nothing();
            let put = Request::new("put", format!("Upload {what}"))
                .taking([if_match(self.has_etag(place))])
                .sending(bytes());
            let writes = self.allows(place, Permission::Update)
                && !mask.denied.read_only_fields.contains(&stream.id());
            self.add(
                &path.then(segment),
                [Some(get), writes.then(|| put.giving_nothing())],
            );
        }
    }

    fn navigation(&mut self, path: &Path<'a>, source: Place, id: NavigationId) {
        let (model, navigation) = (self.view.model, &self.view.model[id]);
        let is_fixed = self
            .view
            .permit
            .mask
            .denied
            .read_only_navigations
            .contains(&id);
        let Some(route) = model.route(id, Some(source.set)) else {
            return;
        };
        let Some(set) = route.set() else {
            let inside = Place {
                ty: navigation.target,
                depth: source.depth + 1,
                is_fixed: is_fixed || source.is_fixed,
                ..source
            };
            let path = &Path {
                containments: [&path.containments[..], &[id]].concat(),
                ..path.clone()
            };
            match navigation.collection {
                _ if inside.depth > DEPTH
                    || path.containments.iter().filter(|own| **own == id).count() > 1 => {}
                true => {
                    self.collection(path, inside, true);
                    self.entity(&self.keyed(path, inside.ty), inside, true);
                }
                false => self.entity(path, inside, navigation.nullable),
            }
            return;
        };
        let target = Place::of(set, navigation.target);
        if !self.allows(target, Permission::Read) {
            return;
        }
        // A relationship is part of the entity that declares it, whichever side it is changed from.
        let is_backward = matches!(navigation.via, Via::Backward(..));
        let is_final = match navigation.via {
            Via::Forward(own) | Via::Backward(own, _) => {
                let mut fields = model[model[own].owner].fields(&model[own].foreign_key);
                fields.any(|field| field.descriptor.key || field.descriptor.immutable)
            }
            Via::Contained(_) => false,
        };
        let links = !is_fixed
            && !is_final
            && self.allows(
                if is_backward { target } else { source },
                Permission::Update,
            );
        let change = |method, summary: &str| {
            let request = Request::new(method, format!("{summary} {}", navigation.name));
            request
                .taking(self.has_etag(source).then(|| if_match(true)))
                .giving_nothing()
        };
        let entity = || {
            json(
                "The URL of the entity",
                reference("schemas", "entityReference"),
            )
        };
        let (link, unlink) = if navigation.collection {
            let id = parameter("query", "$id", Some("The URL of the entity"), true, text());
            (
                change("post", "Link an entity to").sending(entity()),
                change("delete", "Unlink an entity from").taking([id]),
            )
        } else {
            (
                change("put", "Set").sending(entity()),
                change("delete", "Clear"),
            )
        };
        if navigation.collection {
            let is_dependent = is_backward && matches!(route, crate::model::Route::Matching { .. });
            self.collection(path, target, links || (is_dependent && !is_fixed));
        } else {
            self.add(path, [Some(self.read(path, target).giving_nothing())]);
        }
        let is_required = |id: NavigationId| !model[id].collection && !model[id].nullable;
        let unlinks = links && !is_required(id) && !navigation.partner.is_some_and(is_required);
        self.add(
            &path.then("$ref"),
            [links.then_some(link), unlinks.then_some(unlink)],
        );
    }

    fn batch(&mut self) {
        let any = || object! {};
        let request = object! { "id" => text(), "method" => text(), "url" => text(), "atomicityGroup" => text(), "dependsOn" => list(text()), "headers" => any(), "body" => any() };
        let response = object! { "id" => text(), "status" => object! { "type" => "integer" }, "atomicityGroup" => text(), "headers" => any(), "body" => any() };
        let requests = record(
            object! { "requests" => list(record(request, vec!["id", "method", "url"])) },
            vec!["requests"],
        );
        let responses = record(
            object! { "responses" => list(record(response, vec!["status"])) },
            vec!["responses"],
        );
        let post = Request::new("post", "Send several requests at once".to_owned())
            .sending(json("The requests", requests));
        self.add(
            &Path::root("Batches").then("$batch"),
            [Some(post.giving("200", json("Their responses", responses)))],
        );
    }
}
