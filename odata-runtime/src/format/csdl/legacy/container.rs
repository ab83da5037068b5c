//! Builds the entity container of V2 and V3, with its entity sets and function imports.

use super::LegacySchemaBuilder;
use crate::format::csdl::element::CsdlElement;
use crate::format::legacy::{self, LegacyFunctionImport};
use crate::format::{PayloadType, Version};
use crate::model::{SetId, TypeRef};

/// Where the entity set path of a bound operation leads.
struct EntitySetPathTarget {
    set: SetId,
    /// Whether the version publishes every navigation property on the path.
    is_path_published: bool,
}

impl LegacySchemaBuilder<'_> {
    pub(super) fn container(&self) -> CsdlElement {
        let model = self.model;
        let entity_sets = model.sets.iter().filter(|set| !set.singleton).map(|set| {
            let element = CsdlElement::named("EntitySet", &set.name)
                .with("EntityType", &model[set.ty].name.qualified);
            self.add_documentation(element, &set.annotations)
        });
        let imports = &self.legacy_model.imports;
        let container = CsdlElement::named("EntityContainer", &model.container)
            .with("m:IsDefaultEntityContainer", true);
        self.add_documentation(container, &model.annotations)
            .with_children(entity_sets)
            .with_children(self.association_sets())
            .with_children(imports.iter().map(|import| self.function_import(import)))
    }

    fn function_import(&self, import: &LegacyFunctionImport) -> CsdlElement {
        let model = self.model;
        let operation = &model[import.operation];
        let is_v3 = self.legacy_model.version == Version::V3;
        let return_type = operation
            .returns
            .as_ref()
            .map(|ty| legacy::type_name(model, PayloadType::from_declaration(ty)));
        let mut element = CsdlElement::named("FunctionImport", &import.name)
            .with_optional("ReturnType", return_type);

        element = match self.follow_entity_set_path(import) {
            Some(target) if is_v3 && target.is_path_published => {
                element.with_optional("EntitySetPath", operation.entity_set_path.as_ref())
            }
            Some(target) => element.with("EntitySet", &model[target.set].name),
            None => element.with_optional("EntitySet", operation.set.map(|set| &model[set].name)),
        };
        element = if is_v3 {
            let is_bound = operation.binding.is_some();
            let is_always_available = operation.descriptor.available.is_none();
            element
                .with_flag("IsBindable", is_bound)
                .with("IsSideEffecting", operation.is_action())
                .with_flag("IsComposable", operation.composable)
                .with_flag("m:IsAlwaysBindable", is_bound && is_always_available)
        } else {
            let method = if operation.is_action() { "POST" } else { "GET" };
            element.with("m:HttpMethod", method)
        };
        element = self.add_documentation(element, &operation.annotations);

        // In V2, parameters for the key take the place of the binding parameter.
        for (name, key) in &import.key_parameters {
            element.children.push(self.parameter(name, &key.ty));
        }
        let binding_parameter = if is_v3 {
            operation.binding.as_ref()
        } else {
            None
        };
        for declared in binding_parameter.into_iter().chain(&operation.parameters) {
            let parameter = self.parameter(&declared.name, &declared.ty);
            let parameter = self.add_documentation(parameter, &declared.annotations);
            element.children.push(parameter);
        }
        element
    }

    fn parameter(&self, name: &str, ty: &TypeRef) -> CsdlElement {
        self.add_type(CsdlElement::named("Parameter", name), ty)
            .with("Mode", "In")
    }

    /// Finds the entity set of a bound operation's result. Returns `None` if the operation has no
    /// entity set path, or if the path cannot be followed.
    fn follow_entity_set_path(&self, import: &LegacyFunctionImport) -> Option<EntitySetPathTarget> {
        let model = self.model;
        let operation = &model[import.operation];
        let path = operation.entity_set_path.as_ref()?;
        let mut ty = operation.binding_type()?;
        let mut set = import.binding_set.or(model.entity_sets_of(ty).pop())?;
        let mut is_path_published = true;
        // The first segment names the binding parameter. Each other segment is a navigation
        // property or a type cast.
        for segment in path.split('/').skip(1) {
            if let Some(navigation) = model.navigation_named(ty, segment) {
                is_path_published &= self.publishes_navigation(navigation);
                set = model
                    .route(navigation, Some(set))?
                    .target_set()
                    .unwrap_or(set);
                ty = model[navigation].target;
            } else {
                ty = model.struct_named(segment)?;
            }
        }
        Some(EntitySetPathTarget {
            set,
            is_path_published,
        })
    }
}
