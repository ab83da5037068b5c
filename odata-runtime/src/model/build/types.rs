//! Builds the model's types.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Builder;
use super::annotations::{declared, for_definition, for_property};
use super::discover::Found;
use crate::model::{
    Definition, DefinitionId, EnumId, EnumType, InitialValue, Model, Name, Property, StructId,
    StructType, TypeRef, ValueKind,
};
use crate::registry::{
    DefaultValue, EdmType, Element, Facets, FieldDescriptor, Role, StructDescriptor, TypeKind,
    TypeName,
};
use crate::support::pattern::Pattern;
use crate::value::spatial::Earth;
use crate::value::{Primitive, Value, ValueError, text};

impl Builder<'_> {
    pub(super) fn add_types(&mut self, found: &Found) {
        let published = |name: &TypeName| found.published.contains(&(name.rust_type)());
        for (name, descriptor) in self.sorted(&found.enums, |found| {
            (found.name, found.name.name.to_owned(), found.element)
        }) {
            self.enum_ids.insert(
                (descriptor.name.rust_type)(),
                EnumId(self.model.enums.len()),
            );
            let TypeKind::Primitive(underlying) = descriptor.underlying.kind else {
                continue;
            };
            self.model.enums.push(EnumType {
                name,
                descriptor,
                underlying,
                published: published(&descriptor.name),
                annotations: declared(&descriptor.element),
                member_annotations: descriptor
                    .members
                    .iter()
                    .map(|(element, ..)| declared(element))
                    .collect(),
            });
        }
        for (name, descriptor) in self.sorted(&found.definitions, |found| {
            (found.name, found.name.name.to_owned(), found.element)
        }) {
            let underlying = self.type_ref(
                &EdmType {
                    definition: None,
                    ..(descriptor.ty)()
                },
                Facets::NONE,
                &descriptor.element,
            );
            self.definition_ids.insert(
                (descriptor.name.rust_type)(),
                DefinitionId(self.model.definitions.len()),
            );
            let (element, annotations) = (descriptor.element, for_definition(&descriptor.element));
            self.model.definitions.push(Definition {
                name,
                element,
                underlying,
                published: published(&descriptor.name),
                annotations,
            });
        }
        for (name, descriptor) in self.sorted(&found.structs, |found| {
            (found.name, struct_name(found), found.element)
        }) {
            let rust_type = (descriptor.name.rust_type)();
            self.model
                .struct_ids
                .insert(rust_type, StructId(self.model.structs.len()));
            self.model.structs.push(StructType {
                name,
                descriptor,
                rust_type,
                published: published(&descriptor.name),
                base: None,
                derived: Vec::new(),
                open: false,
                versioned: false,
                annotated: false,
                conditional: false,
                properties: Vec::new(),
                navigations: Vec::new(),
                foreign_keys: Vec::new(),
                key: Vec::new(),
                alternate_keys: Vec::new(),
                annotations: declared(&descriptor.element),
            });
        }
        self.link_hierarchies();
        for id in self.bases_first() {
            self.add_properties(id);
        }
    }

    pub(super) fn name(&self, namespace: Option<&str>, simple: String) -> Name {
        let namespace = namespace.unwrap_or(&self.model.namespace).to_owned();
        Name {
            qualified: format!("{namespace}.{simple}"),
            namespace,
            simple,
        }
    }

    /// Sorts by name, so that link order never shows.
    fn sorted<T>(
        &self,
        found: &[&'static T],
        describe: impl Fn(&T) -> (TypeName, String, Element),
    ) -> Vec<(Name, &'static T)> {
        let mut named: Vec<_> = found
            .iter()
            .map(|found| (describe(found), *found))
            .map(|((name, simple, at), found)| {
                ((self.name(name.namespace, simple), at.file, at.line), found)
            })
            .collect();
        named.sort_by(|(left, _), (right, _)| left.cmp(right));
        named
            .into_iter()
            .map(|((name, ..), found)| (name, found))
            .collect()
    }

    fn link_hierarchies(&mut self) {
        let ids: Vec<_> = self.model.all_structs().map(|(id, _)| id).collect();
        for id in &ids {
            self.model[*id].base = self.model[*id]
                .descriptor
                .base
                .and_then(|base| self.model.struct_of((base().name.rust_type)()));
        }
        for id in ids {
            for ancestor in self.model.ancestors(id).skip(1).collect::<Vec<_>>() {
                self.model[ancestor].derived.push(id);
            }
        }
    }

    pub(super) fn bases_first(&self) -> Vec<StructId> {
        let mut ids: Vec<_> = self.model.all_structs().map(|(id, _)| id).collect();
        ids.sort_by_key(|id| self.model.ancestors(*id).count());
        ids
    }

    fn add_properties(&mut self, id: StructId) {
        let descriptor = self.model[id].descriptor;
        let base = self.model[id].base.map(|base| &self.model[base]);
        let mut properties = base.map(|base| base.properties.clone()).unwrap_or_default();
        let mut alternate_keys = base
            .map(|base| base.alternate_keys.clone())
            .unwrap_or_default();
        let (base_open, base_concrete) = base.map_or((false, false), |base| {
            (base.open, !base.descriptor.is_abstract)
        });
        let name = descriptor.name.name;
        if descriptor.entity && descriptor.is_abstract && base_concrete {
            self.problem(
                &descriptor.element,
                format!("{name} is abstract, so its base type must be abstract too"),
            );
        }
        if descriptor.open && base_open {
            self.problem(
                &descriptor.element,
                format!("{name} has a dynamic map, but so has its base type; keep the base's"),
            );
        }
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for field in descriptor.fields {
            field
                .alternate_key
                .into_iter()
                .for_each(|group| groups.entry(group).or_default().push(properties.len()));
            properties.push(self.property(id, properties.len(), field));
        }
        alternate_keys.extend(groups.into_values());
        if properties
            .iter()
            .filter(|property| property.role() == Role::Media)
            .count()
            > 1
        {
            self.problem(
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
        ty.annotated = properties
            .iter()
            .any(|property| matches!(property.role(), Role::Annotation { .. }));
        (ty.open, ty.properties, ty.alternate_keys) =
            (base_open || descriptor.open, properties, alternate_keys);
    }

    fn property(
        &mut self,
        owner: StructId,
        field: usize,
        descriptor: &'static FieldDescriptor,
    ) -> Property {
        let ty = self.type_ref(&descriptor.ty, descriptor.facets, &descriptor.element);
        let initial = match descriptor.default {
            Some(DefaultValue::Literal(text)) => self
                .constant(&ty, text, "default", &descriptor.element)
                .map(InitialValue::Constant),
            Some(DefaultValue::Constant(value)) => Some(InitialValue::Constant(value())),
            Some(DefaultValue::Computed(compute)) => Some(InitialValue::Computed(compute)),
            None => None,
        };
        if let Some(InitialValue::Constant(value)) = &initial
            && let Err(error) = self.model.check(&ty, value)
        {
            self.problem(
                &descriptor.element,
                format!("the default of {} is not allowed: {error}", descriptor.name),
            );
        }
        let annotations = for_property(&self.model, descriptor, &ty);
        Property {
            field,
            owner,
            ty,
            initial,
            annotations,
            descriptor,
        }
    }

    pub(super) fn constant(
        &mut self,
        ty: &TypeRef,
        text: &str,
        what: &str,
        at: &Element,
    ) -> Option<Value<'static>> {
        self.model
            .parse(ty.kind, text)
            .map_err(|error| self.problem(at, format!("the {what} is wrong: {error}")))
            .ok()
    }

    pub(super) fn type_ref(&mut self, ty: &EdmType, facets: Facets, at: &Element) -> TypeRef {
        let facets = facets.or(ty.facets);
        let holds = self.model.variants(ty);
        let kind = match ty.kind {
            TypeKind::Primitive(Primitive::Spatial(_, form)) if facets.geometry => {
                Some(ValueKind::Primitive(Primitive::Spatial(Earth::Flat, form)))
            }
            TypeKind::Primitive(primitive) => Some(ValueKind::Primitive(primitive)),
            TypeKind::Untyped => Some(ValueKind::Untyped),
            TypeKind::Enum(descriptor) => self
                .enum_ids
                .get(&(descriptor().name.rust_type)())
                .copied()
                .map(ValueKind::Enum),
            TypeKind::Struct { .. } | TypeKind::Hierarchy { .. } => {
                self.declared_struct(ty, at).map(ValueKind::Struct)
            }
        };
        let definition = ty.definition.and_then(|descriptor| {
            self.definition_ids
                .get(&(descriptor().name.rust_type)())
                .copied()
        });
        let plain = TypeRef::plain(kind.unwrap_or(ValueKind::Untyped));
        let mut built = TypeRef {
            collection: ty.collection,
            nullable: ty.nullable,
            utc: ty.utc,
            definition,
            facets,
            concrete_types: holds,
            ..plain
        };
        built.minimum = facets
            .minimum
            .and_then(|text| self.constant(&built, text, "minimum", at));
        built.maximum = facets
            .maximum
            .and_then(|text| self.constant(&built, text, "maximum", at));
        if built
            .minimum
            .as_ref()
            .zip(built.maximum.as_ref())
            .is_some_and(|(minimum, maximum)| minimum.sort(maximum).is_gt())
        {
            self.problem(at, "the minimum is greater than the maximum");
        }
        built.pattern = facets
            .pattern
            .and_then(|pattern| {
                Pattern::new(pattern, "")
                    .map_err(|error| self.problem(at, error))
                    .ok()
            })
            .map(Arc::new);
        built
    }

    pub(super) fn declared_struct(&mut self, ty: &EdmType, at: &Element) -> Option<StructId> {
        let declared = self.model.declared(ty);
        if declared.is_none() {
            let names: Vec<_> = self
                .model
                .variants(ty)
                .into_iter()
                .map(|id| self.model[id].name.simple.clone())
                .collect();
            self.problem(
                at,
                format!(
                    "the enum over {} needs all of them to derive from one base type",
                    names.join(", ")
                ),
            );
        }
        declared
    }
}

/// A generic struct is named after its arguments: `Range<i32>` is `RangeOfInt32`.
fn struct_name(descriptor: &StructDescriptor) -> String {
    fn name(ty: &EdmType) -> String {
        let member = match (ty.definition, ty.kind) {
            (Some(definition), _) => definition().name.name.to_owned(),
            (_, TypeKind::Primitive(primitive)) => primitive.short_name().to_owned(),
            (_, TypeKind::Untyped) => "Untyped".to_owned(),
            (_, TypeKind::Enum(descriptor)) => descriptor().name.name.to_owned(),
            (_, TypeKind::Struct { descriptor, .. }) => struct_name(descriptor()),
            (_, TypeKind::Hierarchy { variants, .. }) => {
                variants.iter().map(name).collect::<Vec<_>>().join("Or")
            }
        };
        format!(
            "{}{member}{}",
            if ty.nullable { "Optional" } else { "" },
            if ty.collection { "List" } else { "" }
        )
    }
    let arguments: Vec<_> = descriptor.arguments.iter().map(name).collect();
    if arguments.is_empty() {
        descriptor.name.name.to_owned()
    } else {
        format!("{}Of{}", descriptor.name.name, arguments.join("And"))
    }
}

impl Model {
    /// A type, its base, and so on up.
    pub(crate) fn ancestors(&self, ty: StructId) -> impl Iterator<Item = StructId> + '_ {
        std::iter::successors(Some(ty), |id| self[*id].base)
    }

    /// The structs that a value of this Rust type can be.
    pub(crate) fn variants(&self, ty: &EdmType) -> Vec<StructId> {
        match ty.kind {
            TypeKind::Struct { descriptor, .. } => self
                .struct_of((descriptor().name.rust_type)())
                .into_iter()
                .collect(),
            TypeKind::Hierarchy { variants, .. } => variants
                .iter()
                .flat_map(|variant| self.variants(variant))
                .collect(),
            _ => Vec::new(),
        }
    }

    /// The structured type that a Rust type is published as: for an enum, the base that it names, or
    /// else the nearest that its variants share.
    pub(crate) fn declared(&self, ty: &EdmType) -> Option<StructId> {
        let variants = self.variants(ty);
        let covers = |base: &StructId| variants.iter().all(|variant| self.is_a(*variant, *base));
        match ty.kind {
            TypeKind::Hierarchy {
                base: Some(base), ..
            } => self.declared(base).filter(covers),
            _ => self.ancestors(*variants.first()?).find(covers),
        }
    }

    /// Reads a primitive or enumeration value from its text.
    pub(crate) fn parse(&self, kind: ValueKind, text: &str) -> Result<Value<'static>, ValueError> {
        match kind {
            ValueKind::Primitive(primitive) => text::parse(primitive, text),
            ValueKind::Enum(id) => self[id].parse(text).map(Value::Integer),
            ValueKind::Untyped | ValueKind::Struct(_) => Err(ValueError::new(format!(
                "{} has no text form",
                self.kind_name(kind)
            ))),
        }
    }
}
