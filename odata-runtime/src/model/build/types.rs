//! Builds the model's enumeration types, type definitions, complex types and entity types.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::discover::DiscoveredElements;
use super::{ModelBuilder, annotations};
use crate::model::{
    Definition, DefinitionId, EnumId, EnumType, InitialValue, Name, Property, StructId, StructType,
    TypeRef, ValueKind,
};
use crate::registry::{
    DefaultValue, EdmType, Element, Facets, FieldDescriptor, Role, StructDescriptor, TypeKind,
};
use crate::support::pattern::Pattern;
use crate::value::spatial::SpatialFamily;
use crate::value::{Primitive, Value};

impl ModelBuilder<'_> {
    pub(super) fn add_types(&mut self, discovered: &DiscoveredElements) {
        self.add_enums(discovered);
        self.add_definitions(discovered);
        self.add_structs(discovered);
        self.link_hierarchies();
        for id in self.structs_with_bases_first() {
            self.add_properties(id);
        }
    }

    fn add_enums(&mut self, discovered: &DiscoveredElements) {
        let enums = sort_by_name(&discovered.enums, |ty| {
            (
                self.qualify(ty.name.namespace, ty.name.name.to_owned()),
                ty.element,
            )
        });
        for (name, descriptor) in enums {
            let rust_type = (descriptor.name.rust_type)();
            let id = EnumId(self.model.enums.len());
            self.enum_ids.insert(rust_type, id);
            let TypeKind::Primitive(underlying) = descriptor.underlying.kind else {
                continue;
            };
            self.model.enums.push(EnumType {
                name,
                descriptor,
                underlying,
                published: discovered.published.contains(&rust_type),
                annotations: annotations::declared_on(&descriptor.element),
                member_annotations: descriptor
                    .members
                    .iter()
                    .map(|(element, ..)| annotations::declared_on(element))
                    .collect(),
            });
        }
    }

    fn add_definitions(&mut self, discovered: &DiscoveredElements) {
        let definitions = sort_by_name(&discovered.definitions, |ty| {
            (
                self.qualify(ty.name.namespace, ty.name.name.to_owned()),
                ty.element,
            )
        });
        for (name, descriptor) in definitions {
            let element = descriptor.element;
            let underlying = EdmType {
                definition: None,
                ..(descriptor.ty)()
            };
            let underlying = self.build_type_ref(&underlying, Facets::NONE, &element);
            let rust_type = (descriptor.name.rust_type)();
            let id = DefinitionId(self.model.definitions.len());
            self.definition_ids.insert(rust_type, id);
            self.model.definitions.push(Definition {
                name,
                element,
                underlying,
                published: discovered.published.contains(&rust_type),
                annotations: annotations::for_definition(&element),
            });
        }
    }

    /// Adds the entity types and complex types without their base types and properties, which can
    /// be filled in only once every type has an id.
    fn add_structs(&mut self, discovered: &DiscoveredElements) {
        let structs = sort_by_name(&discovered.structs, |ty| {
            (self.qualify(ty.name.namespace, struct_name(ty)), ty.element)
        });
        for (name, descriptor) in structs {
            let rust_type = (descriptor.name.rust_type)();
            let id = StructId(self.model.structs.len());
            self.model.struct_ids.insert(rust_type, id);
            self.model.structs.push(StructType {
                name,
                descriptor,
                rust_type,
                published: discovered.published.contains(&rust_type),
                base: None,
                derived: Vec::new(),
                open: false,
                versioned: false,
                has_instance_annotations: false,
                has_conditional_operations: false,
                properties: Vec::new(),
                navigations: Vec::new(),
                foreign_keys: Vec::new(),
                key: Vec::new(),
                alternate_keys: Vec::new(),
                annotations: annotations::declared_on(&descriptor.element),
            });
        }
    }

    /// Makes a name in `namespace` or, without one, in the service's default namespace.
    pub(super) fn qualify(&self, namespace: Option<&str>, simple: String) -> Name {
        let namespace = namespace.unwrap_or(&self.model.namespace).to_owned();
        Name {
            qualified: format!("{namespace}.{simple}"),
            namespace,
            simple,
        }
    }

    /// Fills in the base type and the derived types of every structured type.
    fn link_hierarchies(&mut self) {
        let ids: Vec<_> = self.model.all_structs().map(|(id, _)| id).collect();
        for &id in &ids {
            if let Some(base) = self.model[id].descriptor.base {
                self.model[id].base = self.model.struct_of_rust_type((base().name.rust_type)());
            }
        }
        for id in ids {
            let bases: Vec<_> = self.model.ancestors(id).skip(1).collect();
            for base in bases {
                self.model[base].derived.push(id);
            }
        }
    }

    /// Lists the structured types so that each comes after its base type.
    pub(super) fn structs_with_bases_first(&self) -> Vec<StructId> {
        let mut ids: Vec<_> = self.model.all_structs().map(|(id, _)| id).collect();
        ids.sort_by_key(|id| self.model.ancestors(*id).count());
        ids
    }

    /// Fills in the fields and the keys of a type. Its base type must have been filled in already.
    fn add_properties(&mut self, id: StructId) {
        let descriptor = self.model[id].descriptor;
        let mut properties = Vec::new();
        let mut alternate_keys = Vec::new();
        let mut open = descriptor.open;
        if let Some(base) = self.model[id].base {
            self.check_base_type(descriptor, base);
            let base = &self.model[base];
            properties.clone_from(&base.properties);
            alternate_keys.clone_from(&base.alternate_keys);
            open |= base.open;
        }

        let mut declared_alternate_keys = BTreeMap::<_, Vec<_>>::new();
        for field in descriptor.fields {
            let number = properties.len();
            if let Some(key_name) = field.alternate_key {
                declared_alternate_keys
                    .entry(key_name)
                    .or_default()
                    .push(number);
            }
            properties.push(self.build_property(id, number, field));
        }
        alternate_keys.extend(declared_alternate_keys.into_values());

        let media_streams = properties
            .iter()
            .filter(|property| property.role() == Role::Media);
        if media_streams.count() > 1 {
            let name = descriptor.name.name;
            self.report(
                &descriptor.element,
                format!("{name} has more than one media stream, counting its base type's"),
            );
        }

        let ty = &mut self.model[id];
        ty.key = properties
            .iter()
            .filter(|property| property.descriptor.key)
            .map(|property| property.field)
            .collect();
        ty.versioned = properties.iter().any(|property| property.descriptor.etag);
        ty.has_instance_annotations = properties
            .iter()
            .any(|property| matches!(property.role(), Role::Annotation { .. }));
        ty.open = open;
        ty.properties = properties;
        ty.alternate_keys = alternate_keys;
    }

    /// Checks that the type which `descriptor` describes may derive from `base`.
    fn check_base_type(&mut self, descriptor: &StructDescriptor, base: StructId) {
        let name = descriptor.name.name;
        if descriptor.entity && descriptor.is_abstract && !self.model[base].descriptor.is_abstract {
            self.report(
                &descriptor.element,
                format!("{name} is abstract, so its base type must be abstract too"),
            );
        }
        if descriptor.open && self.model[base].open {
            self.report(
                &descriptor.element,
                format!("{name} has a dynamic map, but so has its base type; keep the base's"),
            );
        }
    }

    fn build_property(
        &mut self,
        owner: StructId,
        field: usize,
        descriptor: &'static FieldDescriptor,
    ) -> Property {
        let element = &descriptor.element;
        let ty = self.build_type_ref(&descriptor.ty, descriptor.facets, element);
        let initial = match descriptor.default {
            Some(DefaultValue::Literal(text)) => self
                .parse_constant(&ty, text, "default", element)
                .map(InitialValue::Constant),
            Some(DefaultValue::Constant(value)) => Some(InitialValue::Constant(value())),
            Some(DefaultValue::Computed(compute)) => Some(InitialValue::Computed(compute)),
            None => None,
        };
        if let Some(InitialValue::Constant(value)) = &initial {
            self.check_default(descriptor.name, &ty, value, element);
        }
        let annotations = annotations::for_property(&self.model, descriptor, &ty);
        Property {
            field,
            owner,
            ty,
            initial,
            annotations,
            descriptor,
        }
    }

    /// Checks the default value of the property or parameter `name` against the facets of `ty`.
    pub(super) fn check_default(
        &mut self,
        name: &str,
        ty: &TypeRef,
        value: &Value<'_>,
        element: &Element,
    ) {
        if let Err(error) = self.model.check_facets(ty, value) {
            self.report(
                element,
                format!("the default of {name} is not allowed: {error}"),
            );
        }
    }

    /// Reads the text that an attribute gives as a value of `ty`. If the text is not such a value,
    /// this reports the mistake and returns `None`.
    pub(super) fn parse_constant(
        &mut self,
        ty: &TypeRef,
        text: &str,
        attribute: &str,
        element: &Element,
    ) -> Option<Value<'static>> {
        match self.model.parse_value(ty.kind, text) {
            Ok(value) => Some(value),
            Err(error) => {
                self.report(element, format!("the {attribute} is wrong: {error}"));
                None
            }
        }
    }

    /// Builds the type of a property, a parameter or a return value. The given `facets` take
    /// precedence over the facets of the Rust type.
    pub(super) fn build_type_ref(
        &mut self,
        ty: &EdmType,
        facets: Facets,
        element: &Element,
    ) -> TypeRef {
        let facets = facets.or(ty.facets);
        let kind = match ty.kind {
            TypeKind::Primitive(Primitive::Spatial(_, shape_kind)) if facets.geometry => Some(
                ValueKind::Primitive(Primitive::Spatial(SpatialFamily::Geometry, shape_kind)),
            ),
            TypeKind::Primitive(primitive) => Some(ValueKind::Primitive(primitive)),
            TypeKind::Untyped => Some(ValueKind::Untyped),
            TypeKind::Enum(descriptor) => {
                let rust_type = (descriptor().name.rust_type)();
                self.enum_ids.get(&rust_type).copied().map(ValueKind::Enum)
            }
            TypeKind::Struct { .. } | TypeKind::Hierarchy { .. } => {
                self.require_struct(ty, element).map(ValueKind::Struct)
            }
        };
        let definition = ty.definition.and_then(|descriptor| {
            let rust_type = (descriptor().name.rust_type)();
            self.definition_ids.get(&rust_type).copied()
        });
        let mut type_ref = TypeRef {
            collection: ty.collection,
            nullable: ty.nullable,
            utc: ty.utc,
            definition,
            facets,
            concrete_types: self.model.concrete_types_of(ty),
            ..TypeRef::unconstrained(kind.unwrap_or(ValueKind::Untyped))
        };
        self.parse_validation_rules(&mut type_ref, element);
        type_ref
    }

    /// Fills in the minimum, the maximum and the pattern of a type from the text of its facets.
    fn parse_validation_rules(&mut self, ty: &mut TypeRef, element: &Element) {
        if let Some(text) = ty.facets.minimum {
            ty.minimum = self.parse_constant(ty, text, "minimum", element);
        }
        if let Some(text) = ty.facets.maximum {
            ty.maximum = self.parse_constant(ty, text, "maximum", element);
        }
        if let (Some(minimum), Some(maximum)) = (&ty.minimum, &ty.maximum)
            && minimum.total_cmp(maximum).is_gt()
        {
            self.report(element, "the minimum is greater than the maximum");
        }
        if let Some(text) = ty.facets.pattern {
            match Pattern::new(text, "") {
                Ok(pattern) => ty.pattern = Some(Arc::new(pattern)),
                Err(error) => self.report(element, error),
            }
        }
    }

    /// Finds the structured type that a Rust type is published as. If the Rust type is an enum over
    /// structs that share no base type, this reports the mistake and returns `None`.
    pub(super) fn require_struct(&mut self, ty: &EdmType, element: &Element) -> Option<StructId> {
        if let Some(declared) = self.model.declared_type(ty) {
            return Some(declared);
        }
        let variants = self.model.concrete_types_of(ty);
        let names: Vec<_> = variants
            .iter()
            .map(|id| &*self.model[*id].name.simple)
            .collect();
        let names = names.join(", ");
        self.report(
            element,
            format!("the enum over {names} needs all of them to derive from one base type"),
        );
        None
    }
}

/// Pairs descriptors with their names and sorts them by name, then by place in the source, so that
/// the order in which the linker has placed them never affects the model.
fn sort_by_name<T>(
    descriptors: &[&'static T],
    name_and_element: impl Fn(&T) -> (Name, Element),
) -> Vec<(Name, &'static T)> {
    let mut sorted = descriptors.to_vec();
    sorted.sort_by_cached_key(|descriptor| {
        let (name, element) = name_and_element(descriptor);
        (name, element.file, element.line)
    });
    sorted
        .into_iter()
        .map(|descriptor| (name_and_element(descriptor).0, descriptor))
        .collect()
}

/// Returns the name of a structured type. A generic struct is named after its type arguments, so
/// that `Range<i32>` is `RangeOfInt32`.
fn struct_name(descriptor: &StructDescriptor) -> String {
    let arguments: Vec<_> = descriptor
        .arguments
        .iter()
        .map(type_argument_name)
        .collect();
    if arguments.is_empty() {
        descriptor.name.name.to_owned()
    } else {
        format!("{}Of{}", descriptor.name.name, arguments.join("And"))
    }
}

fn type_argument_name(ty: &EdmType) -> String {
    let name = match (ty.definition, ty.kind) {
        (Some(definition), _) => definition().name.name.to_owned(),
        (_, TypeKind::Primitive(primitive)) => primitive.short_name().to_owned(),
        (_, TypeKind::Untyped) => "Untyped".to_owned(),
        (_, TypeKind::Enum(descriptor)) => descriptor().name.name.to_owned(),
        (_, TypeKind::Struct { descriptor, .. }) => struct_name(descriptor()),
        (_, TypeKind::Hierarchy { variants, .. }) => {
            let names: Vec<_> = variants.iter().map(type_argument_name).collect();
            names.join("Or")
        }
    };
    let prefix = if ty.nullable { "Optional" } else { "" };
    let suffix = if ty.collection { "List" } else { "" };
    format!("{prefix}{name}{suffix}")
}
