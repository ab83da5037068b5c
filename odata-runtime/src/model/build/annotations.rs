//! Makes the annotations that attributes imply, and finds the vocabulary of every term.

use std::collections::{BTreeMap, BTreeSet};

use super::Builder;
use crate::model::{Model, SetId, StructId, TypeRef, ValueKind, Vocabulary};
use crate::registry::AnnotationValue::{self, Collection, Record};
use crate::registry::{Annotation, DefaultValue, Element, FieldDescriptor, Role};
use crate::value::text::{self, Text};
use crate::value::{Primitive, Value, ValueError};

const OASIS_VOCABULARIES: [&str; 9] = [
    "Aggregation",
    "Authorization",
    "Capabilities",
    "Core",
    "JSON",
    "Measures",
    "Repeatability",
    "Temporal",
    "Validation",
];

const TRANSFORMATIONS: &str = "aggregate bottomcount bottompercent bottomsum compute concat filter groupby identity join \
                               orderby outerjoin search skip top topcount toppercent topsum";

/// The annotations written on an element, after its doc comment: the first paragraph is the
/// description, and the rest the long description.
pub(super) fn declared(element: &Element) -> Vec<Annotation> {
    let (summary, rest) = element
        .description
        .split_once("\n\n")
        .unwrap_or((element.description, ""));
    let mut annotations = (element.annotations)();
    for (term, text) in [
        ("Core.LongDescription", rest.trim()),
        ("Core.Description", &summary.replace('\n', " ")),
    ] {
        if !text.is_empty()
            && !annotations
                .iter()
                .any(|known| known.term == term && known.qualifier.is_none())
        {
            annotations.insert(0, Annotation::string(term, text));
        }
    }
    annotations
}

/// The vocabularies allow these terms on a property or a parameter, but not on its type definition.
const OF_USES: [&str; 3] = ["Measures.Unit", "Measures.ISOCurrency", "Core.IsURL"];

pub(super) fn for_definition(element: &Element) -> Vec<Annotation> {
    declared(element)
        .into_iter()
        .filter(|annotation| !OF_USES.contains(&annotation.term))
        .collect()
}

/// The annotations written on a property or a parameter, and those that its type definition hands on.
pub(super) fn for_use(model: &Model, element: &Element, ty: &TypeRef) -> Vec<Annotation> {
    let mut annotations = declared(element);
    for handed in ty
        .definition
        .into_iter()
        .flat_map(|id| declared(&model[id].element))
    {
        let is_replaced = annotations
            .iter()
            .any(|own| (own.term, own.qualifier) == (handed.term, handed.qualifier));
        if OF_USES.contains(&handed.term) && !is_replaced {
            annotations.push(handed);
        }
    }
    annotations
}

pub(super) fn for_property(
    model: &Model,
    field: &FieldDescriptor,
    ty: &TypeRef,
) -> Vec<Annotation> {
    let mut annotations = for_use(model, &field.element, ty);
    let computed_default =
        matches!(field.default, Some(DefaultValue::Computed(_))) && !field.computed;
    let tags = [
        ("Core.Computed", field.computed),
        ("Core.Immutable", field.immutable),
        ("Core.ComputedDefaultValue", computed_default),
    ];
    annotations.extend(
        tags.into_iter()
            .filter(|(_, applies)| *applies)
            .map(|(term, _)| Annotation::tag(term)),
    );
    annotations.extend(for_rules(ty));
    annotations
}

pub(super) fn for_rules(ty: &TypeRef) -> Vec<Annotation> {
    let kind = match ty.kind {
        ValueKind::Primitive(primitive) if primitive.is_integer() => "Int",
        ValueKind::Primitive(primitive) if primitive.is_float() => "Float",
        ValueKind::Primitive(primitive) => primitive.short_name(),
        _ => Primitive::String.short_name(),
    };
    let bound = |term, value: &Option<Value<'_>>| {
        value.as_ref().map(|value| {
            Annotation::new(term, AnnotationValue::Text(kind, Text(value).to_string()))
        })
    };
    let pattern = ty
        .facets
        .pattern
        .map(|pattern| Annotation::string("Validation.Pattern", pattern));
    [
        bound("Validation.Minimum", &ty.minimum),
        bound("Validation.Maximum", &ty.maximum),
        pattern,
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn for_alternate_keys(model: &Model, id: StructId) -> Option<Annotation> {
    let ty = &model[id];
    let inherited = ty.base.map_or(0, |base| model[base].alternate_keys.len());
    let part = |name| {
        Record(
            Some("Core.PropertyRef"),
            vec![
                ("Name", AnnotationValue::text("PropertyPath", name)),
                ("Alias", AnnotationValue::text("String", name)),
            ],
        )
    };
    let key = |fields: &Vec<usize>| {
        Record(
            Some("Core.AlternateKey"),
            vec![(
                "Key",
                Collection(
                    ty.fields(fields)
                        .map(|property| part(property.name()))
                        .collect(),
                ),
            )],
        )
    };
    (ty.alternate_keys.len() > inherited).then(|| {
        Annotation::new(
            "Core.AlternateKeys",
            Collection(ty.alternate_keys.iter().map(key).collect()),
        )
    })
}

/// The paths to the chosen properties of the last type in `above`, through casts and complex values. A type that holds
/// itself is followed once.
fn property_paths(
    model: &Model,
    above: &mut Vec<StructId>,
    prefix: &str,
    chosen: fn(&FieldDescriptor) -> bool,
) -> Vec<AnnotationValue> {
    let mut paths = Vec::new();
    let Some(declared) = above.last().copied() else {
        return paths;
    };
    for ty in model.family(declared).filter(|ty| model[*ty].published) {
        let cast = if ty == declared {
            String::new()
        } else {
            format!("{}/", model[ty].name.qualified)
        };
        for property in model[ty]
            .visible()
            .filter(|property| ty == declared || property.owner == ty)
        {
            let path = format!("{prefix}{cast}{}", property.name());
            if chosen(property.descriptor) {
                paths.push(AnnotationValue::Text("PropertyPath", path));
            } else if let Some(inner) = property
                .ty
                .as_struct()
                .filter(|inner| !above.contains(inner))
            {
                above.push(inner);
                paths.extend(property_paths(model, above, &format!("{path}/"), chosen));
                above.pop();
            }
        }
    }
    paths
}

/// A set's switches, as Capabilities.
fn for_set(model: &Model, id: SetId) -> Vec<Annotation> {
    let set = &model[id];
    let switches = set.switches;
    let paths =
        |chosen: fn(&FieldDescriptor) -> bool| property_paths(model, &mut vec![set.ty], "", chosen);
    let restrictions = [
        (
            "Capabilities.InsertRestrictions",
            "Insertable",
            switches.no_insert,
            None,
        ),
        (
            "Capabilities.UpdateRestrictions",
            "Updatable",
            switches.no_update,
            None,
        ),
        (
            "Capabilities.DeleteRestrictions",
            "Deletable",
            switches.no_delete,
            None,
        ),
        (
            "Capabilities.FilterRestrictions",
            "Filterable",
            switches.no_filter,
            Some(("NonFilterableProperties", paths(|field| field.no_filter))),
        ),
        (
            "Capabilities.SortRestrictions",
            "Sortable",
            switches.no_sort,
            Some(("NonSortableProperties", paths(|field| field.no_sort))),
        ),
        (
            "Capabilities.ExpandRestrictions",
            "Expandable",
            switches.no_expand,
            None,
        ),
        (
            "Capabilities.CountRestrictions",
            "Countable",
            switches.no_count,
            None,
        ),
        (
            "Capabilities.SearchRestrictions",
            "Searchable",
            switches.no_search,
            None,
        ),
    ];
    let mut annotations = Vec::new();
    for (term, property, off, exceptions) in restrictions {
        let exceptions = exceptions
            .filter(|(_, paths)| !paths.is_empty())
            .map(|(name, paths)| (name, Collection(paths)));
        let applies = !set.singleton || matches!(property, "Updatable" | "Expandable");
        if applies && (off || exceptions.is_some()) {
            let properties =
                std::iter::once((property, AnnotationValue::boolean(!off))).chain(exceptions);
            annotations.push(Annotation::new(term, Record(None, properties.collect())));
        }
    }
    if !set.singleton {
        let tags = [
            ("Capabilities.TopSupported", switches.no_top),
            ("Capabilities.SkipSupported", switches.no_skip),
        ];
        annotations.extend(
            tags.into_iter()
                .filter(|(_, off)| *off)
                .map(|(term, _)| Annotation::new(term, AnnotationValue::boolean(false))),
        );
        if switches.no_deep_update {
            let unsupported = vec![("Supported", AnnotationValue::boolean(false))];
            annotations.push(Annotation::new(
                "Capabilities.DeepUpdateSupport",
                Record(None, unsupported),
            ));
        }
        if model.has_etags(id) {
            annotations.push(Annotation::new(
                "Core.OptimisticConcurrency",
                Collection(paths(|field| field.etag)),
            ));
        }
    }
    annotations
}

impl Model {
    /// Whether a set's entities have ETags, which writes must then give.
    pub(crate) fn has_etags(&self, set: SetId) -> bool {
        self[set].switches.etag || self[self[set].ty].versioned
    }
}

impl Builder<'_> {
    pub(super) fn finish_annotations(&mut self) {
        for id in self.bases_first() {
            let implied = for_alternate_keys(&self.model, id);
            self.model[id].annotations.extend(implied);
        }
        for id in (0..self.model.sets.len()).map(SetId) {
            let implied = for_set(&self.model, id);
            self.model[id].annotations.extend(implied);
        }
        let container = &mut self.model.annotations;
        container.extend(
            self.blueprint
                .description
                .as_ref()
                .map(|text| Annotation::string("Core.Description", text)),
        );
        container.push(Annotation::string("Core.ODataVersions", "4.0 4.01"));
        container.extend(
            [
                "Core.ConventionalIDs",
                "Core.DereferenceableIDs",
                "Capabilities.KeyAsSegmentSupported",
            ]
            .map(Annotation::tag),
        );
        let on = |names: &[&'static str]| {
            names
                .iter()
                .map(|name| (*name, AnnotationValue::boolean(true)))
                .collect::<Vec<_>>()
        };
        let mut batch = on(&[
            "Supported",
            "ContinueOnErrorSupported",
            "ReferencesInRequestBodiesSupported",
            "ReferencesAcrossChangeSetsSupported",
            "EtagReferencesSupported",
        ]);
        batch.push((
            "SupportedFormats",
            AnnotationValue::texts("String", ["multipart/mixed", "application/json"]),
        ));
        container.push(Annotation::new(
            "Capabilities.BatchSupport",
            Record(None, batch),
        ));
        let deep_writes = [
            ("Capabilities.DeepInsertSupport", true),
            (
                "Capabilities.DeepUpdateSupport",
                !self.blueprint.no_deep_updates,
            ),
        ];
        for (term, is_supported) in deep_writes {
            let properties = vec![
                ("Supported", AnnotationValue::boolean(is_supported)),
                ("ContentIDSupported", AnnotationValue::boolean(true)),
            ];
            container.push(Annotation::new(term, Record(None, properties)));
        }
        let transformations = AnnotationValue::texts("String", TRANSFORMATIONS.split(' '));
        container.push(Annotation::new(
            "Aggregation.ApplySupportedDefaults",
            Record(None, vec![("Transformations", transformations)]),
        ));
        self.find_vocabularies();
    }

    fn find_vocabularies(&mut self) {
        let oasis = OASIS_VOCABULARIES.map(|alias| Vocabulary {
            alias: alias.to_owned(),
            namespace: format!("Org.OData.{alias}.V1"),
            uri: format!("https://oasis-tcs.github.io/odata-vocabularies/vocabularies/Org.OData.{alias}.V1.xml"),
        });
        let known: Vec<_> = self.blueprint.vocabularies.iter().chain(&oasis).collect();
        let mut used = BTreeMap::new();
        let mut problems = Vec::new();
        let mut resolve = |term: &str, at: Element| {
            let prefix = term.rsplit_once('.').map_or("", |(prefix, _)| prefix);
            let found = known
                .iter()
                .find(|known| known.alias == prefix || known.namespace == prefix);
            found
                .into_iter()
                .for_each(|found| drop(used.insert(found.alias.clone(), (*found).clone())));
            let advice = "name it with the builder's .vocabulary(alias, namespace, uri)";
            let unknown = || {
                (
                    at,
                    format!("the vocabulary of the term {term} is not known; {advice}"),
                )
            };
            found
                .map(|found| {
                    format!(
                        "{}{}",
                        found.namespace,
                        term.strip_prefix(prefix).unwrap_or(term)
                    )
                })
                .ok_or_else(unknown)
        };
        for (at, annotations) in self.annotated() {
            let mut seen = BTreeSet::new();
            for annotation in annotations {
                match resolve(annotation.term, at) {
                    Ok(term) if !seen.insert((term.clone(), annotation.qualifier)) => {
                        problems.push((
                            at,
                            format!(
                                "the term {} is applied twice, or an attribute already implies it",
                                annotation.term
                            ),
                        ));
                    }
                    Ok(_) => {}
                    Err(problem) => problems.push(problem),
                }
                if let Err(error) = check_constants(&annotation.value) {
                    problems.push((
                        at,
                        format!(
                            "the value of the term {} is wrong: {error}",
                            annotation.term
                        ),
                    ));
                }
                // Types and members may be the model's own, so an unknown prefix there is no mistake.
                names_in(&annotation.value, &mut |name| drop(resolve(name, at)));
            }
        }
        for property in self.model.structs.iter().flat_map(|ty| &ty.properties) {
            if let Role::Annotation { term, .. } = property.role() {
                problems.extend(
                    resolve(
                        term.split('#').next().unwrap_or(term),
                        property.descriptor.element,
                    )
                    .err(),
                );
            }
        }
        for vocabulary in used
            .values()
            .filter(|vocabulary| self.model.namespaces().contains(&vocabulary.alias.as_str()))
        {
            problems.push((
                self.blueprint.element,
                format!(
                    "the namespace {} is also the alias of a vocabulary",
                    vocabulary.alias
                ),
            ));
        }
        self.model.vocabularies = used.into_values().collect();
        problems
            .into_iter()
            .for_each(|(at, problem)| self.problem(&at, problem));
    }

    fn annotated(&self) -> Vec<(Element, &[Annotation])> {
        let model = &self.model;
        let mut all = vec![(self.blueprint.element, model.annotations.as_slice())];
        for ty in &model.structs {
            all.push((ty.descriptor.element, &ty.annotations));
            all.extend(
                ty.properties
                    .iter()
                    .map(|property| (property.descriptor.element, property.annotations.as_slice())),
            );
        }
        for ty in &model.enums {
            all.extend(
                ty.member_annotations
                    .iter()
                    .chain([&ty.annotations])
                    .map(|found| (ty.descriptor.element, found.as_slice())),
            );
        }
        for operation in &model.operations {
            let annotations = operation
                .parameters
                .iter()
                .map(|parameter| &parameter.annotations)
                .chain([&operation.annotations]);
            all.extend(annotations.map(|found| (operation.descriptor.element, found.as_slice())));
        }
        all.extend(
            model
                .definitions
                .iter()
                .map(|ty| (ty.element, ty.annotations.as_slice())),
        );
        all.extend(
            model
                .navigations
                .iter()
                .map(|navigation| (navigation.element, navigation.annotations.as_slice())),
        );
        all.extend(
            model
                .sets
                .iter()
                .map(|set| (set.element, set.annotations.as_slice())),
        );
        all
    }
}

/// One malformed constant makes the whole metadata document invalid.
fn check_constants(value: &AnnotationValue) -> Result<(), ValueError> {
    match value {
        AnnotationValue::Null => Ok(()),
        AnnotationValue::Text(kind, constant) => {
            let primitive = match *kind {
                "Int" => Some(Primitive::Int64),
                // A decimal constant may have more digits than a property can hold.
                "Float" | "Decimal" => Some(Primitive::Double),
                kind => Primitive::named(&format!("Edm.{kind}")),
            };
            primitive.map_or(Ok(()), |primitive| {
                text::parse(primitive, constant).map(drop)
            })
        }
        Collection(items) => items.iter().try_for_each(check_constants),
        Record(_, properties) => properties
            .iter()
            .try_for_each(|(_, value)| check_constants(value)),
    }
}

/// Visits the qualified type names inside a value.
fn names_in(value: &AnnotationValue, visit: &mut impl FnMut(&str)) {
    match value {
        AnnotationValue::Text("EnumMember", members) => members
            .split(' ')
            .filter_map(|member| member.split('/').next())
            .for_each(visit),
        Collection(items) => items.iter().for_each(|item| names_in(item, visit)),
        Record(ty, properties) => {
            ty.iter().for_each(|ty| visit(ty));
            properties
                .iter()
                .for_each(|(_, value)| names_in(value, visit));
        }
        _ => {}
    }
}
