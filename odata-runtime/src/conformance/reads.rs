//! Requests that read: resource paths and query options.

use super::answer::Probe;
use super::generator::Generator;
use super::values::{encoded, is_number};
use crate::model::{SetId, StructId, ValueKind};
use crate::value::Primitive;

impl Generator<'_> {
    pub(super) fn read(&self, set: SetId) -> Probe {
        let (mut path, ty, collection) = self.resource(set);
        let options = match (collection, self.below(12)) {
            (true, 0) => {
                path.push_str("/$count");
                vec![format!("$filter={}", self.condition(ty, "", 2))]
            }
            (true, 1 | 2) => vec![format!("$apply={}", self.apply(ty))],
            (true, 3..=5) => vec![format!("$filter={}", self.condition(ty, "", 3))],
            (false, 0 | 1) => {
                path.extend(
                    self.property(ty, |_| true)
                        .map(|property| format!("/{}", property.name())),
                );
                Vec::new()
            }
            _ => self.options(ty, collection, 2),
        };
        let url = if options.is_empty() {
            path
        } else {
            format!("{path}?{}", options.join("&"))
        };
        let mut probe = Probe::new("GET", url);
        probe.page_size = self.one_in(3).then(|| 1 + self.below(4));
        probe
    }

    /// A path, the type that it leads to, and whether that is a collection.
    fn resource(&self, set: SetId) -> (String, StructId, bool) {
        let declared = &self.model[set];
        if !declared.singleton && !self.one_in(4) {
            return match self.subtype(declared.ty).filter(|_| self.one_in(4)) {
                Some(sub) => (
                    format!("{}/{}", declared.name, self.model[sub].name.qualified),
                    sub,
                    true,
                ),
                None => (declared.name.clone(), declared.ty, true),
            };
        }
        let (mut path, mut ty, mut collection) = (self.address(set), declared.ty, false);
        while !collection
            && !self.one_in(3)
            && let Some(navigation) = self.navigation(ty, |_| true)
        {
            (path, ty, collection) = (
                format!("{path}/{}", navigation.name),
                navigation.target,
                navigation.collection,
            );
        }
        (path, ty, collection)
    }

    fn options(&self, ty: StructId, collection: bool, depth: usize) -> Vec<String> {
        let mut options = Vec::new();
        let mut maybe = |chances, name: &str, value: &dyn Fn() -> Option<String>| {
            let value = self.one_in(chances).then(value).flatten();
            options.extend(value.iter().map(|value| format!("${name}={value}")));
            value.is_some()
        };
        let computed = maybe(8, "compute", &|| {
            Some(format!("{} as Computed", self.term(ty, "", 2)?.text))
        });
        if collection {
            maybe(2, "filter", &|| Some(self.condition(ty, "", 2)));
            maybe(8, "search", &|| self.search(ty));
            maybe(2, "orderby", &|| {
                if computed {
                    Some("Computed desc".to_owned())
                } else {
                    self.order(ty)
                }
            });
            maybe(4, "top", &|| Some(self.below(5).to_string()));
            maybe(5, "skip", &|| Some(self.below(4).to_string()));
            maybe(4, "count", &|| Some("true".to_owned()));
        }
        maybe(3, "select", &|| {
            let names = self.several(|| Some(self.property(ty, |_| true)?.name().to_owned()))?;
            Some(if computed {
                format!("{names},Computed")
            } else {
                names
            })
        });
        if depth > 0 {
            maybe(3, "expand", &|| self.expand(ty, depth - 1));
        }
        options
    }

    /// One or two different items, with a comma between.
    fn several(&self, item: impl Fn() -> Option<String>) -> Option<String> {
        let first = item()?;
        Some(
            match item().filter(|second| *second != first && self.one_in(2)) {
                Some(second) => format!("{first},{second}"),
                None => first,
            },
        )
    }

    fn order(&self, ty: StructId) -> Option<String> {
        self.several(|| {
            Some(format!(
                "{} {}",
                self.term(ty, "", self.below(2))?.text,
                self.word("asc desc")
            ))
        })
    }

    fn search(&self, ty: StructId) -> Option<String> {
        let phrase = || {
            let property = self.property(ty, |property| {
                property.ty.kind == ValueKind::Primitive(Primitive::String)
            })?;
            let text = self.fragment(property).replace(['"', '\\'], "");
            (!text.is_empty()).then(|| format!("\"{}\"", encoded(&text)))
        };
        Some(match self.below(4) {
            0 => format!("{} {} {}", phrase()?, self.word("AND OR"), phrase()?),
            1 => format!("NOT {}", phrase()?),
            _ => phrase()?,
        })
    }

    fn expand(&self, ty: StructId, depth: usize) -> Option<String> {
        let navigation = self.navigation(ty, |_| true)?;
        let (name, options) = (
            &navigation.name,
            self.options(navigation.target, navigation.collection, depth),
        );
        let first = match () {
            () if self.one_in(10) => format!("{name}/$ref"),
            () if options.is_empty() => name.clone(),
            () => format!("{name}({})", options.join(";")),
        };
        Some(
            match self
                .navigation(ty, |other| other.name != *name)
                .filter(|_| self.one_in(3))
            {
                Some(other) => format!("{first},{}", other.name),
                None => first,
            },
        )
    }

    fn apply(&self, ty: StructId) -> String {
        let filter = if self.one_in(3) {
            format!("filter({})/", self.condition(ty, "", 1))
        } else {
            String::new()
        };
        let reduction = || {
            let aggregate = format!("aggregate({})", self.aggregates(ty));
            match (
                self.several(|| Some(self.path(ty, "", 2)?.text)),
                self.below(4),
            ) {
                (Some(groups), 0) => format!("groupby(({groups}))"),
                (Some(groups), 1 | 2) => format!("groupby(({groups}),{aggregate})"),
                _ => aggregate,
            }
        };
        if self.one_in(6) {
            format!("{filter}concat({},{})", reduction(), reduction())
        } else {
            filter + &reduction()
        }
    }

    fn aggregates(&self, ty: StructId) -> String {
        let aggregate = |position| {
            let (term, methods) = match self.below(5) {
                0 => (None, ""),
                1 | 2 => (self.path_where(ty, "", is_number), "sum sum average"),
                _ => (self.path(ty, "", 1), "min max countdistinct"),
            };
            let value = term.map_or("$count".to_owned(), |term| {
                format!("{} with {}", term.text, self.word(methods))
            });
            format!("{value} as Result{position}")
        };
        (0..=self.below(2))
            .map(aggregate)
            .collect::<Vec<_>>()
            .join(",")
    }
}
