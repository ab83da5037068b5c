//! Finds the vocabulary of every term that the model uses, and checks the model's annotations.

use std::collections::{BTreeMap, BTreeSet};

use super::{ModelBuilder, ModelProblem};
use crate::model::{Model, Vocabulary};
use crate::registry::{Annotation, AnnotationValue, Element, Role};
use crate::value::{Primitive, ValueError, text};

/// The aliases of the OASIS vocabularies, which a service may use without declaring them.
const OASIS_ALIASES: [&str; 9] = [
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

const OASIS_BASE_URI: &str = "https://oasis-tcs.github.io/odata-vocabularies/vocabularies";

fn oasis_vocabulary(alias: &str) -> Vocabulary {
    Vocabulary {
        alias: alias.to_owned(),
        namespace: format!("Org.OData.{alias}.V1"),
        uri: format!("{OASIS_BASE_URI}/Org.OData.{alias}.V1.xml"),
    }
}

impl ModelBuilder<'_> {
    /// Checks every annotation, and records in the model the vocabularies that the annotations use.
    pub(super) fn resolve_vocabularies(&mut self) {
        let mut available = self.input.vocabularies.clone();
        available.extend(OASIS_ALIASES.map(oasis_vocabulary));
        let mut resolver = TermResolver {
            available,
            used: BTreeMap::new(),
            problems: &mut self.problems,
        };
        resolver.check_annotations(&self.input.element, &self.model.annotations);
        resolver.check_model_elements(&self.model);
        let used = resolver.used;

        for alias in used.keys() {
            if self.model.namespaces().contains(alias.as_str()) {
                self.report(
                    &self.input.element,
                    format!("the namespace {alias} is also the alias of a vocabulary"),
                );
            }
        }
        self.model.vocabularies = used.into_values().collect();
    }
}

/// Looks up the vocabularies of terms, and remembers which vocabularies have been needed.
struct TermResolver<'a> {
    /// The application's vocabularies, which take precedence, and then those of OASIS.
    available: Vec<Vocabulary>,
    /// The vocabularies that have been needed, by alias.
    used: BTreeMap<String, Vocabulary>,
    problems: &'a mut Vec<ModelProblem>,
}

impl TermResolver<'_> {
    /// Checks the annotations of every element other than the entity container.
    fn check_model_elements(&mut self, model: &Model) {
        for ty in &model.structs {
            self.check_annotations(&ty.descriptor.element, &ty.annotations);
            for property in &ty.properties {
                self.check_annotations(&property.descriptor.element, &property.annotations);
            }
        }
        for ty in &model.enums {
            for annotations in &ty.member_annotations {
                self.check_annotations(&ty.descriptor.element, annotations);
            }
            self.check_annotations(&ty.descriptor.element, &ty.annotations);
        }
        for operation in &model.operations {
            for parameter in &operation.parameters {
                self.check_annotations(&operation.descriptor.element, &parameter.annotations);
            }
            self.check_annotations(&operation.descriptor.element, &operation.annotations);
        }
        for definition in &model.definitions {
            self.check_annotations(&definition.element, &definition.annotations);
        }
        for navigation in &model.navigations {
            self.check_annotations(&navigation.element, &navigation.annotations);
        }
        for set in &model.sets {
            self.check_annotations(&set.element, &set.annotations);
        }
        // The terms of instance annotations need their vocabularies too.
        for property in model.structs.iter().flat_map(|ty| &ty.properties) {
            if let Role::Annotation { term, .. } = property.role() {
                let without_qualifier = term.split('#').next().unwrap_or(term);
                self.require_term(without_qualifier, &property.descriptor.element);
            }
        }
    }

    /// Checks the annotations of one element.
    fn check_annotations(&mut self, element: &Element, annotations: &[Annotation]) {
        let mut applied = BTreeSet::new();
        for annotation in annotations {
            let term = annotation.term;
            if let Some(qualified_term) = self.require_term(term, element)
                && !applied.insert((qualified_term, annotation.qualifier))
            {
                let message =
                    format!("the term {term} is applied twice, or an attribute already implies it");
                self.problems.push(ModelProblem::new(element, message));
            }
            if let Err(error) = check_constants(&annotation.value) {
                let message = format!("the value of the term {term} is wrong: {error}");
                self.problems.push(ModelProblem::new(element, message));
            }
            self.resolve_type_names(&annotation.value);
        }
    }

    /// Marks the vocabulary of `name` as used, and returns the name qualified by that vocabulary's
    /// namespace. Returns `None` if the name is in no available vocabulary.
    fn resolve(&mut self, name: &str) -> Option<String> {
        let prefix = name.rsplit_once('.').map_or("", |(prefix, _)| prefix);
        let vocabulary = self
            .available
            .iter()
            .find(|vocabulary| vocabulary.alias == prefix || vocabulary.namespace == prefix)?;
        self.used
            .insert(vocabulary.alias.clone(), vocabulary.clone());
        let suffix = name.strip_prefix(prefix).unwrap_or(name);
        Some(format!("{}{suffix}", vocabulary.namespace))
    }

    /// Resolves a term as [`Self::resolve`] does, and reports a term that is in no vocabulary.
    fn require_term(&mut self, term: &str, element: &Element) -> Option<String> {
        let qualified_term = self.resolve(term);
        if qualified_term.is_none() {
            let message = format!(
                "the vocabulary of the term {term} is not known; \
                 name it with the builder's .vocabulary(alias, namespace, uri)"
            );
            self.problems.push(ModelProblem::new(element, message));
        }
        qualified_term
    }

    /// Marks as used the vocabularies of the record types and enumeration types inside a value.
    /// Such a type may belong to the model itself, so a name that is in no vocabulary is no
    /// mistake.
    fn resolve_type_names(&mut self, value: &AnnotationValue) {
        match value {
            AnnotationValue::Text("EnumMember", members) => {
                // Each member is written as `Type/Member`.
                for member in members.split(' ') {
                    self.resolve(member.split('/').next().unwrap_or(member));
                }
            }
            AnnotationValue::Collection(items) => {
                for item in items {
                    self.resolve_type_names(item);
                }
            }
            AnnotationValue::Record(ty, properties) => {
                if let Some(ty) = ty {
                    self.resolve(ty);
                }
                for (_, value) in properties {
                    self.resolve_type_names(value);
                }
            }
            _ => {}
        }
    }
}

/// Checks that every constant inside a value is well formed, because a single malformed constant
/// makes the whole metadata document invalid.
fn check_constants(value: &AnnotationValue) -> Result<(), ValueError> {
    match value {
        AnnotationValue::Null => Ok(()),
        AnnotationValue::Text(kind, constant) => {
            let primitive = match *kind {
                "Int" => Some(Primitive::Int64),
                // A decimal constant may have more digits than a property can hold.
                "Float" | "Decimal" => Some(Primitive::Double),
                kind => Primitive::from_name(&format!("Edm.{kind}")),
            };
            if let Some(primitive) = primitive {
                text::parse(primitive, constant)?;
            }
            Ok(())
        }
        AnnotationValue::Collection(items) => items.iter().try_for_each(check_constants),
        AnnotationValue::Record(_, properties) => properties
            .iter()
            .try_for_each(|(_, value)| check_constants(value)),
    }
}
