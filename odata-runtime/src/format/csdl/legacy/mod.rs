//! Builds the metadata document of V2 and V3, which is EDMX 1.0 with associations and function
//! imports.

mod associations;
mod container;
mod types;

use std::collections::BTreeMap;

use super::element::CsdlElement;
use crate::format::Version;
use crate::format::legacy::{LegacyModel, METADATA_NAMESPACE};
use crate::model::{Model, NavigationId, RelationshipId, StructId};
use crate::registry::{Annotation, AnnotationValue};

const EDMX_NAMESPACE: &str = "http://schemas.microsoft.com/ado/2007/06/edmx";
const V2_EDM_NAMESPACE: &str = "http://schemas.microsoft.com/ado/2008/09/edm";
const V3_EDM_NAMESPACE: &str = "http://schemas.microsoft.com/ado/2009/11/edm";
const ANNOTATION_NAMESPACE: &str = "http://schemas.microsoft.com/ado/2009/02/edm/annotation";

/// Builds the root element of the metadata document.
pub(super) fn build_edmx(
    model: &Model,
    legacy_model: &LegacyModel,
    version: Version,
) -> CsdlElement {
    let mut builder = LegacySchemaBuilder {
        model,
        legacy_model,
        association_names: BTreeMap::new(),
    };
    builder.name_associations();

    let is_v3 = version == Version::V3;
    let edm_namespace = if is_v3 {
        V3_EDM_NAMESPACE
    } else {
        V2_EDM_NAMESPACE
    };
    let schemas = model
        .namespaces()
        .into_iter()
        .map(|namespace| builder.schema(namespace))
        .filter(|schema| !schema.children.is_empty())
        .map(|schema| schema.with("xmlns", edm_namespace));
    let data_services = CsdlElement::new("edmx:DataServices")
        .with("xmlns:m", METADATA_NAMESPACE)
        .with("m:DataServiceVersion", version.text())
        .with_optional("m:MaxDataServiceVersion", is_v3.then_some("3.0"))
        .with_children(schemas);
    CsdlElement::new("edmx:Edmx")
        .with("Version", "1.0")
        .with("xmlns:edmx", EDMX_NAMESPACE)
        .with("xmlns:annotation", ANNOTATION_NAMESPACE)
        .with_child(data_services)
}

/// Builds the element for each part of a model that V2 or V3 can express.
struct LegacySchemaBuilder<'a> {
    model: &'a Model,
    legacy_model: &'a LegacyModel,
    /// The name of the association for each relationship that is published. All associations are
    /// in the namespace of the entity container.
    association_names: BTreeMap<RelationshipId, String>,
}

impl LegacySchemaBuilder<'_> {
    fn schema(&self, namespace: &str) -> CsdlElement {
        let structured_types = self
            .model
            .all_structs()
            .filter(|(id, ty)| self.publishes_type(*id) && ty.name.namespace == namespace)
            .map(|(id, _)| self.structured_type(id));
        let schema = CsdlElement::new("Schema")
            .with("Namespace", namespace)
            .with_children(structured_types);
        if namespace != self.model.namespace {
            return schema;
        }
        let associations = self
            .association_names
            .iter()
            .map(|(id, name)| self.association(*id, name));
        schema
            .with_children(associations)
            .with_child(self.container())
    }

    fn publishes_type(&self, id: StructId) -> bool {
        self.model[id].published && !self.legacy_model.mask.types.contains(&id)
    }

    fn publishes_navigation(&self, id: NavigationId) -> bool {
        !self.legacy_model.mask.navigations.contains(&id)
    }

    /// Adds a `Documentation` child for the descriptions among `annotations`, if there are any.
    fn add_documentation(&self, element: CsdlElement, annotations: &[Annotation]) -> CsdlElement {
        let mut documentation = CsdlElement::new("Documentation");
        for (kind, term) in [
            ("Summary", "Core.Description"),
            ("LongDescription", "Core.LongDescription"),
        ] {
            if let Some(text) = self.string_annotation(annotations, term) {
                documentation.children.push(CsdlElement {
                    text: text.to_owned(),
                    ..CsdlElement::new(kind)
                });
            }
        }
        element.with_group(documentation)
    }

    /// The value of the first annotation that has this term and a string as its value.
    fn string_annotation<'t>(&self, annotations: &'t [Annotation], term: &str) -> Option<&'t str> {
        for annotation in annotations {
            if let AnnotationValue::Text("String", text) = &annotation.value
                && self.model.is_same_term(annotation.term, term)
            {
                return Some(text);
            }
        }
        None
    }
}
