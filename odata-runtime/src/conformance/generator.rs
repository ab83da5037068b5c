//! Makes the random choices from which requests are built, among the model's elements and the data.
//!
//! The other modules add methods to [`Generator`] that build requests. A seed must always give the
//! same requests, so the number and the order of the random draws matter everywhere.

use std::collections::BTreeMap;
use std::sync::Mutex;

use fastrand::Rng;

use crate::model::{Model, Navigation, Property, SetId, StructId, ValueKind};
use crate::support::json::Json;
use crate::support::sync::lock;
use crate::value::Primitive;

/// Generates requests for a model, from a seed and from the data that the service has.
pub(super) struct Generator<'a> {
    pub(super) model: &'a Model,
    random: Mutex<Rng>,
    /// The entities of each set, as they were last read.
    entities: BTreeMap<SetId, Vec<Json>>,
    /// The values that each property has in the data, by its declaring type and its field's
    /// position.
    samples: BTreeMap<(StructId, usize), Vec<Json>>,
}

/// Whether values of this kind can be compared and sorted.
pub(super) fn is_scalar(kind: ValueKind) -> bool {
    !matches!(
        kind,
        ValueKind::Struct(_)
            | ValueKind::Untyped
            | ValueKind::Primitive(Primitive::Stream | Primitive::Spatial(..))
    )
}

impl<'a> Generator<'a> {
    pub(super) fn new(model: &'a Model, seed: u64) -> Self {
        Self {
            model,
            random: Mutex::new(Rng::with_seed(seed)),
            entities: BTreeMap::new(),
            samples: BTreeMap::new(),
        }
    }

    /// A random number less than `bound`, or 0 if `bound` is 0.
    pub(super) fn below(&self, bound: usize) -> usize {
        // Drawing a `usize` would give other requests on a 32-bit machine.
        lock(&self.random).u32(..(bound as u32).max(1)) as usize
    }

    /// Returns true once in `chances` times.
    pub(super) fn one_in(&self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    /// Keeps a choice once in `chances` times. Nothing is drawn if there is no choice.
    pub(super) fn keep_one_in<T>(&self, chances: usize, choice: Option<T>) -> Option<T> {
        let choice = choice?;
        if self.one_in(chances) {
            Some(choice)
        } else {
            None
        }
    }

    /// Drops a choice once in `chances` times. Nothing is drawn if there is no choice.
    pub(super) fn drop_one_in<T>(&self, chances: usize, choice: Option<T>) -> Option<T> {
        let choice = choice?;
        if self.one_in(chances) {
            None
        } else {
            Some(choice)
        }
    }

    /// A random one of the choices, or `None` if there is none. It draws once in either case.
    pub(super) fn pick<T>(&self, choices: impl IntoIterator<Item = T>) -> Option<T> {
        let choices: Vec<T> = choices.into_iter().collect();
        let position = self.below(choices.len());
        choices.into_iter().nth(position)
    }

    /// A random one of the words, which are separated by spaces. A repeated word is likelier.
    pub(super) fn pick_word(&self, words: &'static str) -> &'static str {
        self.pick(words.split(' ')).unwrap_or_default()
    }

    pub(super) fn pick_set(&self) -> Option<SetId> {
        self.pick(self.model.all_sets().map(|(id, _)| id))
    }

    /// A random visible property of a type, among those that `accept` is true for.
    pub(super) fn pick_property(
        &self,
        ty: StructId,
        accept: impl Fn(&Property) -> bool,
    ) -> Option<&'a Property> {
        self.pick(
            self.model[ty]
                .structural_properties()
                .filter(|property| accept(property)),
        )
    }

    /// A random navigation property of a type, among those that `accept` is true for.
    pub(super) fn pick_navigation(
        &self,
        ty: StructId,
        accept: impl Fn(&Navigation) -> bool,
    ) -> Option<&'a Navigation> {
        let model = self.model;
        let navigations = model[ty].navigations.iter().map(|id| &model[*id]);
        self.pick(navigations.filter(|navigation| accept(navigation)))
    }

    pub(super) fn pick_subtype(&self, ty: StructId) -> Option<StructId> {
        self.pick(self.model[ty].derived.iter().copied())
    }

    /// A random one of the values that a property has in the data.
    pub(super) fn pick_sample(&self, property: &Property) -> Option<Json> {
        self.pick(self.samples.get(&(property.owner, property.field))?)
            .cloned()
    }

    /// The URL of a singleton, or of a random entity of a set. Now and then the key is made up, so
    /// that the entity may not exist.
    pub(super) fn entity_url(&self, set: SetId) -> String {
        let entity_set = &self.model[set];
        if entity_set.singleton {
            return entity_set.name.clone();
        }
        let entity = self.pick(self.entities.get(&set).into_iter().flatten());
        let entity = self.drop_one_in(12, entity);
        let key_part = |property: &Property| {
            let kind = property.ty.kind;
            let stored = entity.and_then(|entity| entity.get(property.name()));
            let value = stored.cloned().unwrap_or_else(|| self.edge_value(kind));
            format!("{}={}", property.name(), self.literal(kind, &value))
        };
        let ty = &self.model[entity_set.ty];
        let key: Vec<_> = ty.properties_at(&ty.key).map(key_part).collect();
        format!("{}({})", entity_set.name, key.join(","))
    }

    pub(super) fn clear_samples(&mut self) {
        self.entities.clear();
        self.samples.clear();
    }

    /// Remembers an entity of a set, and the values of its properties.
    pub(super) fn add_entity(&mut self, set: SetId, entity: &Json) {
        self.entities.entry(set).or_default().push(entity.clone());
        self.add_samples(self.model[set].ty, entity);
    }

    fn add_samples(&mut self, declared: StructId, instance: &Json) {
        let model = self.model;
        let type_annotation = instance.get("@odata.type").and_then(Json::as_str);
        let ty = type_annotation
            .and_then(|name| model.struct_named(name.trim_start_matches('#')))
            .unwrap_or(declared);
        for property in model[ty].structural_properties() {
            let values = match instance.get(property.name()) {
                None | Some(Json::Null) => continue,
                Some(Json::Array(members)) => members.as_slice(),
                Some(value) => std::slice::from_ref(value),
            };
            match property.ty.as_struct() {
                Some(complex_type) => {
                    for value in values {
                        self.add_samples(complex_type, value);
                    }
                }
                None => self
                    .samples
                    .entry((property.owner, property.field))
                    .or_default()
                    .extend_from_slice(values),
            }
        }
    }
}
