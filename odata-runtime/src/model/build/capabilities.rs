//! Makes the annotations that tell clients what the service and each of its sets support.

use super::ModelInput;
use crate::model::{Model, SetId, StructId};
use crate::registry::AnnotationValue::{self, Collection, Record};
use crate::registry::{Annotation, FieldDescriptor};

/// The transformations that `$apply` supports, separated by spaces.
const TRANSFORMATIONS: &str = "aggregate bottomcount bottompercent bottomsum compute concat filter \
                               groupby identity join orderby outerjoin search skip top topcount \
                               toppercent topsum";

/// Returns the annotations of the entity container, which describe the service as a whole.
pub(super) fn for_container(input: &ModelInput) -> Vec<Annotation> {
    let formats = AnnotationValue::texts("String", ["multipart/mixed", "application/json"]);
    let batch = vec![
        ("Supported", AnnotationValue::boolean(true)),
        ("ContinueOnErrorSupported", AnnotationValue::boolean(true)),
        (
            "ReferencesInRequestBodiesSupported",
            AnnotationValue::boolean(true),
        ),
        (
            "ReferencesAcrossChangeSetsSupported",
            AnnotationValue::boolean(true),
        ),
        ("EtagReferencesSupported", AnnotationValue::boolean(true)),
        ("SupportedFormats", formats),
    ];
    let deep_insert = vec![
        ("Supported", AnnotationValue::boolean(true)),
        ("ContentIDSupported", AnnotationValue::boolean(true)),
    ];
    let deep_update = vec![
        (
            "Supported",
            AnnotationValue::boolean(!input.no_deep_updates),
        ),
        ("ContentIDSupported", AnnotationValue::boolean(true)),
    ];
    let transformations = AnnotationValue::texts("String", TRANSFORMATIONS.split(' '));
    let apply = vec![("Transformations", transformations)];
    vec![
        Annotation::string("Core.ODataVersions", "4.0 4.01"),
        Annotation::tag("Core.ConventionalIDs"),
        Annotation::tag("Core.DereferenceableIDs"),
        Annotation::tag("Capabilities.KeyAsSegmentSupported"),
        Annotation::new("Capabilities.BatchSupport", Record(None, batch)),
        Annotation::new("Capabilities.DeepInsertSupport", Record(None, deep_insert)),
        Annotation::new("Capabilities.DeepUpdateSupport", Record(None, deep_update)),
        Annotation::new("Aggregation.ApplySupportedDefaults", Record(None, apply)),
    ]
}

/// Returns the annotations that describe the switches of an entity set or a singleton.
pub(super) fn for_set(model: &Model, id: SetId) -> Vec<Annotation> {
    let set = &model[id];
    let switches = set.switches;
    let mut annotations: Vec<_> = restrictions(model, id)
        .into_iter()
        .filter(|restriction| !set.singleton || restriction.applies_to_singletons())
        .filter_map(SetRestriction::into_annotation)
        .collect();
    if set.singleton {
        return annotations;
    }
    let unsupported = || AnnotationValue::boolean(false);
    if switches.no_top {
        annotations.push(Annotation::new("Capabilities.TopSupported", unsupported()));
    }
    if switches.no_skip {
        annotations.push(Annotation::new("Capabilities.SkipSupported", unsupported()));
    }
    if switches.no_deep_update {
        let support = Record(None, vec![("Supported", unsupported())]);
        annotations.push(Annotation::new("Capabilities.DeepUpdateSupport", support));
    }
    if model.has_etags(id) {
        let version_fields = Collection(property_paths(model, set.ty, |field| field.etag));
        annotations.push(Annotation::new(
            "Core.OptimisticConcurrency",
            version_fields,
        ));
    }
    annotations
}

/// One of the Capabilities terms that restrict an entity set, such as `FilterRestrictions`.
struct SetRestriction {
    term: &'static str,
    /// The Boolean property of the term's record, such as `Filterable`.
    capability: &'static str,
    is_allowed: bool,
    /// The property of the term's record that lists exceptions, and the paths that it lists.
    exceptions: Option<(&'static str, Vec<AnnotationValue>)>,
}

impl SetRestriction {
    fn with_exceptions(mut self, name: &'static str, paths: Vec<AnnotationValue>) -> Self {
        if !paths.is_empty() {
            self.exceptions = Some((name, paths));
        }
        self
    }

    fn applies_to_singletons(&self) -> bool {
        matches!(self.capability, "Updatable" | "Expandable")
    }

    /// Makes the annotation, or returns `None` if nothing is restricted.
    fn into_annotation(self) -> Option<Annotation> {
        if self.is_allowed && self.exceptions.is_none() {
            return None;
        }
        let mut properties = vec![(self.capability, AnnotationValue::boolean(self.is_allowed))];
        if let Some((name, paths)) = self.exceptions {
            properties.push((name, Collection(paths)));
        }
        Some(Annotation::new(self.term, Record(None, properties)))
    }
}

fn restrictions(model: &Model, id: SetId) -> [SetRestriction; 8] {
    let switches = model[id].switches;
    let non_filterable = property_paths(model, model[id].ty, |field| field.no_filter);
    let non_sortable = property_paths(model, model[id].ty, |field| field.no_sort);
    let restriction = |term, capability, is_turned_off: bool| SetRestriction {
        term,
        capability,
        is_allowed: !is_turned_off,
        exceptions: None,
    };
    [
        restriction(
            "Capabilities.InsertRestrictions",
            "Insertable",
            switches.no_insert,
        ),
        restriction(
            "Capabilities.UpdateRestrictions",
            "Updatable",
            switches.no_update,
        ),
        restriction(
            "Capabilities.DeleteRestrictions",
            "Deletable",
            switches.no_delete,
        ),
        restriction(
            "Capabilities.FilterRestrictions",
            "Filterable",
            switches.no_filter,
        )
        .with_exceptions("NonFilterableProperties", non_filterable),
        restriction(
            "Capabilities.SortRestrictions",
            "Sortable",
            switches.no_sort,
        )
        .with_exceptions("NonSortableProperties", non_sortable),
        restriction(
            "Capabilities.ExpandRestrictions",
            "Expandable",
            switches.no_expand,
        ),
        restriction(
            "Capabilities.CountRestrictions",
            "Countable",
            switches.no_count,
        ),
        restriction(
            "Capabilities.SearchRestrictions",
            "Searchable",
            switches.no_search,
        ),
    ]
}

/// Lists the paths from `ty`, through type casts and complex values, to each property for which
/// `predicate` is true.
fn property_paths(
    model: &Model,
    ty: StructId,
    predicate: fn(&FieldDescriptor) -> bool,
) -> Vec<AnnotationValue> {
    nested_property_paths(model, ty, "", &mut Vec::new(), predicate)
}

/// Does the work of [`property_paths`] for the value of type `declared` at the path `prefix`.
/// `enclosing` has the types along that path, so that a recursive type is entered only once.
fn nested_property_paths(
    model: &Model,
    declared: StructId,
    prefix: &str,
    enclosing: &mut Vec<StructId>,
    predicate: fn(&FieldDescriptor) -> bool,
) -> Vec<AnnotationValue> {
    let mut paths = Vec::new();
    enclosing.push(declared);
    for ty in model
        .type_and_derived_types(declared)
        .filter(|ty| model[*ty].published)
    {
        let cast = if ty == declared {
            String::new()
        } else {
            format!("{}/", model[ty].name.qualified)
        };
        // A derived type adds only the properties that it declares itself.
        let properties = model[ty]
            .structural_properties()
            .filter(|property| ty == declared || property.owner == ty);
        for property in properties {
            let path = format!("{prefix}{cast}{}", property.name());
            if predicate(property.descriptor) {
                paths.push(AnnotationValue::Text("PropertyPath", path));
            } else if let Some(nested) = property.ty.as_struct()
                && !enclosing.contains(&nested)
            {
                let prefix = format!("{path}/");
                paths.extend(nested_property_paths(
                    model, nested, &prefix, enclosing, predicate,
                ));
            }
        }
    }
    enclosing.pop();
    paths
}
