//! Builds a path template, such as `/Products({ID})/Category`, one segment at a time.

use crate::format::escape;
use crate::format::openapi::parameters::HttpParameter;
use crate::format::openapi::schemas::SchemaUsage;
use crate::format::openapi::view::CallerView;
use crate::model::{NavigationId, StructId, TypeRef, ValueKind};
use crate::registry::Annotation;
use crate::support::json::Json;
use crate::value::Primitive;

/// The name that stands for a key predicate in the ids of operations.
pub(super) const KEY_SEGMENT_NAME: &str = "item";

/// A URL path with variables in braces, and what the operations on the path have in common.
#[derive(Clone)]
pub(super) struct PathTemplate<'a> {
    pub(super) text: String,
    variables: Vec<PathVariable>,
    /// The names of the segments, without namespaces or `$`, from which operation ids are made.
    pub(super) segment_names: Vec<&'a str>,
    /// The tag under which the operations on the path are grouped.
    pub(super) tag: &'a str,
    /// The containment navigation properties that the path follows, each at most once.
    pub(super) containments: Vec<NavigationId>,
}

#[derive(Clone)]
struct PathVariable {
    name: String,
    /// The Parameter Object that describes the variable.
    parameter: Json,
}

impl<'a> PathTemplate<'a> {
    /// The empty path, which addresses the service root.
    pub(super) fn root(tag: &'a str) -> Self {
        Self {
            text: String::new(),
            variables: Vec::new(),
            segment_names: Vec::new(),
            tag,
            containments: Vec::new(),
        }
    }

    /// This path followed by one more segment.
    pub(super) fn join(&self, segment: &'a str) -> Self {
        let name = segment.rsplit(['.', '$']).next().unwrap_or(segment);
        let mut path = self.clone();
        path.text += &format!("/{}", escape(segment));
        path.segment_names.push(name);
        path
    }

    /// This path followed by a key predicate, which has a variable for each key property of `ty`.
    pub(super) fn with_key(&self, view: CallerView<'_>, ty: StructId) -> Self {
        let ty = &view.model[ty];
        let mut path = self.clone();
        let mut key_values = Vec::new();
        for key in ty.properties_at(&ty.key) {
            let literal = path.add_variable(view, key.name(), &key.ty, &key.annotations);
            key_values.push(if ty.key.len() == 1 {
                literal
            } else {
                format!("{}={literal}", escape(key.name()))
            });
        }
        path.text += &format!("({})", key_values.join(","));
        path.segment_names.push(KEY_SEGMENT_NAME);
        path
    }

    /// Declares a variable, whose name gets a suffix if the path already uses the name. Returns the
    /// URL literal with the variable in it, such as `'{Name}'`, for the caller to put in the path.
    pub(super) fn add_variable(
        &mut self,
        view: CallerView<'_>,
        name: &str,
        ty: &TypeRef,
        annotations: &[Annotation],
    ) -> String {
        let mut name = name.to_owned();
        while self.variables.iter().any(|variable| variable.name == name) {
            name = format!("{name}_{}", self.variables.len());
        }
        let parameter = HttpParameter {
            location: "path",
            name: &name,
            description: view.description(annotations),
            is_required: true,
            schema: view.single_value_schema(ty, SchemaUsage::Read),
        };
        self.variables.push(PathVariable {
            name: name.clone(),
            parameter: parameter.into_json(),
        });
        match ty.kind {
            ValueKind::Primitive(Primitive::String) | ValueKind::Enum(_) => format!("'{{{name}}}'"),
            ValueKind::Primitive(Primitive::Duration) => format!("duration'{{{name}}}'"),
            ValueKind::Primitive(Primitive::Binary) => format!("binary'{{{name}}}'"),
            _ => format!("{{{name}}}"),
        }
    }

    /// The Parameter Objects of the variables.
    pub(super) fn parameters(&self) -> Vec<Json> {
        self.variables
            .iter()
            .map(|variable| variable.parameter.clone())
            .collect()
    }
}
