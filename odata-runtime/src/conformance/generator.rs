//! The source of choices, and what it knows of the model and the data.

use std::collections::BTreeMap;
use std::sync::Mutex;

use fastrand::Rng;

use crate::model::{Model, Navigation, Property, SetId, StructId, ValueKind};
use crate::support::json::Json;
use crate::support::sync::lock;
use crate::value::Primitive;

pub(super) struct Generator<'a> {
    pub(super) model: &'a Model,
    random: Mutex<Rng>,
    entities: BTreeMap<SetId, Vec<Json>>,
    /// The values that each property has, by its owner and field.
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

    pub(super) fn below(&self, bound: usize) -> usize {
        // Drawing a `usize` would give other requests on a 32-bit machine.
        lock(&self.random).u32(..(bound as u32).max(1)) as usize
    }

    pub(super) fn one_in(&self, chances: usize) -> bool {
        self.below(chances) == 0
    }

    pub(super) fn pick<T>(&self, choices: impl IntoIterator<Item = T>) -> Option<T> {
        let choices: Vec<T> = choices.into_iter().collect();
        let position = self.below(choices.len());
        choices.into_iter().nth(position)
    }

    /// One of the words that spaces separate.
    pub(super) fn word(&self, words: &'static str) -> &'static str {
        self.pick(words.split(' ')).unwrap_or_default()
    }

    pub(super) fn any_set(&self) -> Option<SetId> {
        self.pick(self.model.all_sets().map(|(id, _)| id))
    }

    pub(super) fn property(
        &self,
        ty: StructId,
        fits: impl Fn(&Property) -> bool,
    ) -> Option<&'a Property> {
        self.pick(self.model[ty].visible().filter(|property| fits(property)))
    }

    pub(super) fn navigation(
        &self,
        ty: StructId,
        fits: impl Fn(&Navigation) -> bool,
    ) -> Option<&'a Navigation> {
        let model = self.model;
        self.pick(
            model[ty]
                .navigations
                .iter()
                .map(|id| &model[*id])
                .filter(|navigation| fits(navigation)),
        )
    }

    pub(super) fn subtype(&self, ty: StructId) -> Option<StructId> {
        self.pick(self.model[ty].derived.iter().copied())
    }

    pub(super) fn sample(&self, property: &Property) -> Option<Json> {
        self.pick(self.samples.get(&(property.owner, property.field))?)
            .cloned()
    }

    /// The address of an entity, which now and then does not exist.
    pub(super) fn address(&self, set: SetId) -> String {
        let (name, ty) = (&self.model[set].name, &self.model[self.model[set].ty]);
        if self.model[set].singleton {
            return name.clone();
        }
        let entity = self
            .pick(self.entities.get(&set).into_iter().flatten())
            .filter(|_| !self.one_in(12));
        let part = |property: &Property| {
            let value = entity
                .and_then(|entity| entity.get(property.name()))
                .cloned();
            let value = value.unwrap_or_else(|| self.edge(property.ty.kind));
            format!(
                "{}={}",
                property.name(),
                self.literal(property.ty.kind, &value)
            )
        };
        format!(
            "{name}({})",
            ty.fields(&ty.key).map(part).collect::<Vec<_>>().join(",")
        )
    }

    pub(super) fn forget(&mut self) {
        self.entities.clear();
        self.samples.clear();
    }

    pub(super) fn learn(&mut self, set: SetId, entity: &Json) {
        self.entities.entry(set).or_default().push(entity.clone());
        self.learn_instance(self.model[set].ty, entity);
    }

    fn learn_instance(&mut self, declared: StructId, instance: &Json) {
        let model = self.model;
        let named = instance.get("@odata.type").and_then(Json::as_str);
        let ty = named
            .and_then(|name| model.struct_named(name.trim_start_matches('#')))
            .unwrap_or(declared);
        for property in model[ty].visible() {
            let values = match instance.get(property.name()) {
                None | Some(Json::Null) => continue,
                Some(Json::Array(members)) => members.as_slice(),
                Some(value) => std::slice::from_ref(value),
            };
            match property.ty.as_struct() {
                Some(inner) => values
                    .iter()
                    .for_each(|value| self.learn_instance(inner, value)),
                None => self
                    .samples
                    .entry((property.owner, property.field))
                    .or_default()
                    .extend_from_slice(values),
            }
        }
    }
}
