//! Works out which parts of a model V2 or V3 can express, and the names of the function imports.

use std::sync::{Arc, Once};

use crate::format::Version;
use crate::model::{
    Mask, Model, NavigationId, NavigationKind, Operation, OperationId, Property, SetId, StructId,
    TypeRef, ValueKind,
};
use crate::value::Primitive;

/// A model as the clients of one version before 4.0 see it.
pub(crate) struct LegacyModel {
    pub(crate) version: Version,
    /// The mask that hides the parts of the model that the version cannot express.
    pub(crate) mask: Arc<Mask>,
    /// The function imports, sorted by name.
    pub(crate) imports: Vec<LegacyFunctionImport>,
    /// One sentence for each part of the model that is left out, with the reason.
    pub(crate) omissions: Vec<String>,
    /// Ensures that the omissions are logged only once.
    pub(crate) omissions_logged: Once,
}

/// A function import, which is how V2 and V3 expose any action or function.
pub(crate) struct LegacyFunctionImport {
    pub(crate) name: String,
    pub(crate) operation: OperationId,
    /// The entity set that a bound operation is called on in V2. An unbound operation has none,
    /// and neither has any operation in V3, where the URL gives the binding.
    pub(crate) binding_set: Option<SetId>,
    /// The extra parameters that identify the entity that a V2 operation is called on. Each name
    /// is paired with the key property whose value the parameter gives.
    pub(crate) key_parameters: Vec<(String, Property)>,
}

impl LegacyModel {
    pub(crate) fn new(model: &Model, version: Version) -> Self {
        let mask = Mask {
            has_legacy_types: true,
            has_v2_types: version < Version::V3,
            ..Mask::default()
        };
        let mut builder = LegacyModelBuilder {
            model,
            version,
            mask,
            imports: Vec::new(),
            omissions: Vec::new(),
        };
        builder.hide_unsupported_sets_and_types();
        builder.hide_unsupported_properties();
        builder.import_operations();
        Self {
            version,
            mask: Arc::new(builder.mask),
            imports: builder.imports,
            omissions: builder.omissions,
            omissions_logged: Once::new(),
        }
    }
}

/// Collects the parts of a [`LegacyModel`].
struct LegacyModelBuilder<'a> {
    model: &'a Model,
    version: Version,
    mask: Mask,
    imports: Vec<LegacyFunctionImport>,
    omissions: Vec<String>,
}

impl LegacyModelBuilder<'_> {
    fn record_omission(&mut self, subject: &str, reason: &str) {
        self.omissions.push(format!("{subject}: {reason}"));
    }

    fn hide_unsupported_sets_and_types(&mut self) {
        let model = self.model;
        for (id, set) in model.all_sets().filter(|(_, set)| set.singleton) {
            self.mask.sets.insert(id);
            self.record_omission(&set.name, "it is a singleton");
        }
        for (id, ty) in model.all_structs().filter(|(_, ty)| ty.published) {
            if ty.is_entity() && !self.has_entity_set(id) {
                self.mask.types.insert(id);
                self.record_omission(&ty.name.qualified, "no entity set has this type");
            } else if ty.open && !ty.is_entity() {
                let subject = format!("The dynamic properties of {}", ty.name.qualified);
                self.record_omission(&subject, "a complex type cannot be open");
            }
        }
    }

    /// Whether an entity set has this type, or a type that is related to it by inheritance.
    fn has_entity_set(&self, ty: StructId) -> bool {
        let model = self.model;
        model
            .sets
            .iter()
            .any(|set| !set.singleton && model.are_related_by_inheritance(set.ty, ty))
    }

    fn hide_unsupported_properties(&mut self) {
        let model = self.model;
        for (id, ty) in model.all_structs().filter(|(_, ty)| ty.published) {
            let mut hidden = Vec::new();
            for property in ty
                .structural_properties()
                .filter(|property| property.owner == id)
            {
                if let Some(reason) = self.why_property_is_unsupported(property) {
                    self.mask.fields.insert((id, property.field));
                    hidden.push((property.name(), reason));
                }
            }
            for &navigation in &ty.navigations {
                if model[navigation].owner == id
                    && let Some(reason) = self.why_navigation_is_unsupported(navigation)
                {
                    self.mask.navigations.insert(navigation);
                    hidden.push((&model[navigation].name, reason));
                }
            }
            // The omission of a whole type covers its properties.
            if !self.mask.types.contains(&id) {
                for (name, reason) in hidden {
                    self.record_omission(&format!("{}/{name}", ty.name.qualified), reason);
                }
            }
        }
    }

    /// The reason why no property can have this type, or `None` if a property can.
    fn why_type_is_unsupported(&self, ty: &TypeRef) -> Option<&'static str> {
        match ty.kind {
            ValueKind::Untyped => Some("it is untyped"),
            ValueKind::Struct(id) if self.mask.types.contains(&id) => {
                Some("its type has no entity set")
            }
            _ if self.version == Version::V3 => None,
            ValueKind::Primitive(Primitive::Spatial(..)) => Some("it is spatial"),
            ValueKind::Primitive(Primitive::Stream) => Some("it is a named stream"),
            _ if ty.collection => Some("it is a collection"),
            _ => None,
        }
    }

    fn why_property_is_unsupported(&self, property: &Property) -> Option<&'static str> {
        if let Some(reason) = self.why_type_is_unsupported(&property.ty) {
            Some(reason)
        } else if property.ty.is_stream() && !self.model[property.owner].is_entity() {
            Some("a complex type cannot have a stream")
        } else {
            None
        }
    }

    fn why_navigation_is_unsupported(&self, id: NavigationId) -> Option<&'static str> {
        let navigation = &self.model[id];
        if matches!(navigation.kind, NavigationKind::Contained(_)) {
            Some("its entities are contained")
        } else if !self.model[navigation.owner].is_entity() {
            Some("a complex type cannot have a navigation property")
        } else if !self.connects_entity_sets(id) {
            Some("it does not lead from one entity set to another")
        } else {
            None
        }
    }

    /// Whether a navigation property leads from some entity set to an entity set.
    fn connects_entity_sets(&self, navigation: NavigationId) -> bool {
        let model = self.model;
        model.all_sets().any(|(source_id, source)| {
            let route = model.route(navigation, Some(source_id));
            let target = route.and_then(|route| route.target_set());
            !source.singleton
                && model.are_related_by_inheritance(source.ty, model[navigation].owner)
                && target.is_some_and(|target| !model[target].singleton)
        })
    }

    fn is_entity_type(&self, ty: &TypeRef) -> bool {
        ty.as_struct().is_some_and(|id| self.model[id].is_entity())
    }

    fn why_operation_is_unsupported(&self, operation: &Operation) -> Option<String> {
        let is_bound_to_non_entity = operation
            .binding
            .as_ref()
            .is_some_and(|binding| !self.is_entity_type(&binding.ty));
        let is_bound_to_type_without_set = operation
            .binding_type()
            .is_some_and(|ty| self.model.entity_sets_of(ty).is_empty());
        if is_bound_to_non_entity || is_bound_to_type_without_set {
            return Some("it is not bound to the entities of a set".to_owned());
        }
        for parameter in &operation.parameters {
            if let Some(reason) = self.why_parameter_is_unsupported(&parameter.ty) {
                return Some(format!(
                    "its parameter {} has no form here, as {reason}",
                    parameter.name
                ));
            }
        }
        let reason = self.why_result_is_unsupported(operation)?;
        Some(format!("its result has no form here, as {reason}"))
    }

    fn why_parameter_is_unsupported(&self, ty: &TypeRef) -> Option<&'static str> {
        let is_structured_in_v2 = self.version < Version::V3 && ty.as_struct().is_some();
        if let Some(reason) = self.why_type_is_unsupported(ty) {
            Some(reason)
        } else if self.is_entity_type(ty) || is_structured_in_v2 {
            Some("it is structured")
        } else if ty.is_stream() {
            Some("it is a stream")
        } else {
            None
        }
    }

    fn why_result_is_unsupported(&self, operation: &Operation) -> Option<&'static str> {
        let result = operation.returns.as_ref()?;
        // Unlike a property, a result can be a collection in every version.
        let member_type = TypeRef {
            collection: false,
            ..result.clone()
        };
        let has_entity_set = operation.entity_set_path.is_some()
            || operation.set.is_some_and(|set| !self.model[set].singleton);
        if let Some(reason) = self.why_type_is_unsupported(&member_type) {
            Some(reason)
        } else if self.is_entity_type(result) && !has_entity_set {
            Some("it is in no known entity set")
        } else if result.is_stream() {
            Some("it is a stream")
        } else {
            None
        }
    }

    /// Adds function imports for each operation, and hides the operations that get none.
    fn import_operations(&mut self) {
        // Where names collide, the earlier operation gets the plain name. Unbound operations
        // therefore come first, and overloads with fewer parameters before those with more.
        let model = self.model;
        let mut operations: Vec<_> = model.all_operations().collect();
        operations.sort_by_key(|(_, operation)| {
            let binding = operation.binding.as_ref();
            let binds_to_collection = binding.map(|binding| binding.ty.collection);
            (binds_to_collection, operation.parameters.len())
        });
        for (id, operation) in operations {
            if let Some(reason) = self.why_operation_is_unsupported(operation) {
                self.hide_operation(id, &reason);
                continue;
            }
            let previous_count = self.imports.len();
            if self.version == Version::V3 {
                self.imports.push(LegacyFunctionImport {
                    name: operation.name.simple.clone(),
                    operation: id,
                    binding_set: None,
                    key_parameters: Vec::new(),
                });
            } else if let Some(binding_type) = operation.binding_type() {
                for set in model.entity_sets_of(binding_type) {
                    self.add_service_operation(id, Some(set));
                }
            } else {
                self.add_service_operation(id, None);
            }
            if self.imports.len() == previous_count {
                self.hide_operation(id, "its name is taken");
            }
        }
        self.imports.sort_by(|a, b| a.name.cmp(&b.name));
    }

    fn hide_operation(&mut self, id: OperationId, reason: &str) {
        self.mask.operations.insert(id);
        let operation = &self.model[id];
        let name = &operation.name.qualified;
        let subject = match &operation.binding {
            Some(binding) => format!("{name} on {}", self.model.type_name(&binding.ty)),
            None => name.clone(),
        };
        self.record_omission(&subject, reason);
    }

    /// Adds a V2 service operation under the first candidate name that is free. Nothing is added
    /// if all the names are taken.
    fn add_service_operation(&mut self, id: OperationId, binding_set: Option<SetId>) {
        let operation = &self.model[id];
        let is_free = |name: &String| {
            self.model.set_named(name).is_none()
                && self.imports.iter().all(|import| import.name != *name)
        };
        let candidates = candidate_names(self.model, operation, binding_set);
        if let Some(name) = candidates.into_iter().find(is_free) {
            self.imports.push(LegacyFunctionImport {
                name,
                operation: id,
                binding_set,
                key_parameters: key_parameters(self.model, operation),
            });
        }
    }
}

fn is_bound_to_single_entity(operation: &Operation) -> bool {
    let binding = operation.binding.as_ref();
    binding.is_some_and(|binding| !binding.ty.collection)
}

/// The names that a V2 service operation could have, the most preferred first.
///
/// V2 has neither bindings nor overloads. A prefix therefore names the binding type or its entity
/// set, and a suffix can list the parameters, as in `Product_Discount_percent`.
fn candidate_names(
    model: &Model,
    operation: &Operation,
    binding_set: Option<SetId>,
) -> Vec<String> {
    let name = &operation.name.simple;
    let mut plain_names = Vec::new();
    if let Some(binding_type) = operation.binding_type()
        && model.entity_sets_of(binding_type).len() == 1
    {
        plain_names.push(format!("{}_{name}", model[binding_type].name.simple));
    }
    plain_names.push(match binding_set {
        Some(set) => format!("{}_{name}", model[set].name),
        None => name.clone(),
    });
    let suffix: String = operation
        .parameters
        .iter()
        .map(|parameter| format!("_{}", parameter.name))
        .collect();
    let mut candidates: Vec<_> = plain_names
        .iter()
        .flat_map(|name| [name.clone(), format!("{name}{suffix}")])
        .collect();
    // An operation on one entity would rather take a suffix than give up the type's name as its
    // prefix. Any other operation tries all plain names first.
    if !is_bound_to_single_entity(operation) {
        candidates.sort_by_key(|name| !plain_names.contains(name));
    }
    candidates
}

/// The parameters that give the key of the entity that a V2 service operation is called on. Each
/// is named after its key property, with the type's name as a prefix if the operation already has
/// a parameter of that name.
fn key_parameters(model: &Model, operation: &Operation) -> Vec<(String, Property)> {
    let ty = match operation.binding_type() {
        Some(id) if is_bound_to_single_entity(operation) => &model[id],
        _ => return Vec::new(),
    };
    let mut parameters = Vec::new();
    for key in ty.properties_at(&ty.key) {
        let is_taken = operation
            .parameters
            .iter()
            .any(|parameter| parameter.name == key.name());
        let name = if is_taken {
            format!("{}_{}", ty.name.simple, key.name())
        } else {
            key.name().to_owned()
        };
        parameters.push((name, key.clone()));
    }
    parameters
}
