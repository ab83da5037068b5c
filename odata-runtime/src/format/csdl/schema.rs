//! The schemas of a model: its types and operations.

use super::Element;
use super::container::container;
use crate::format::Version;
use crate::model::{
    InitialValue, Model, NavigationId, Operation, Parameter, Property, StructId, TypeRef,
    ValueKind, Via,
};
use crate::registry::{Annotation, Facets, OnDelete, Role};
use crate::value::text::Text;
use crate::value::{Primitive, Value};

pub(super) fn schemas(model: &Model, version: Version) -> Vec<Element> {
    let builder = Builder { model, version };
    let schema = |namespace: &str| {
        let enums = model
            .enums
            .iter()
            .filter(|ty| ty.published && ty.name.namespace == namespace)
            .map(|ty| {
                let members = ty.descriptor.members.iter().zip(&ty.member_annotations);
                Element::named("EnumType", &ty.name.simple)
                    .maybe(
                        "UnderlyingType",
                        (ty.underlying != Primitive::Int32).then(|| ty.underlying.name()),
                    )
                    .flag("IsFlags", ty.descriptor.flags)
                    .annotated(&ty.annotations)
                    .holding(members.map(|((_, name, value), annotations)| {
                        Element::named("Member", name)
                            .with("Value", value)
                            .annotated(annotations)
                    }))
            });
        let definitions = model
            .definitions
            .iter()
            .filter(|ty| ty.published && ty.name.namespace == namespace)
            .map(|ty| {
                let element = Element::named("TypeDefinition", &ty.name.simple)
                    .with("UnderlyingType", model.kind_name(ty.underlying.kind));
                builder
                    .facets(element, &ty.underlying)
                    .annotated(&ty.annotations)
            });
        let structs = model
            .all_structs()
            .filter(|(_, ty)| ty.published && ty.name.namespace == namespace);
        let operations = model
            .operations
            .iter()
            .filter(|operation| operation.name.namespace == namespace);
        let is_own = namespace == model.namespace;
        Element::new("Schema")
            .with("Namespace", namespace)
            .annotated(
                is_own
                    .then(|| Annotation::tag("Core.DefaultNamespace"))
                    .as_slice(),
            )
            .holding(enums.chain(definitions))
            .holding(structs.map(|(id, _)| builder.structure(id)))
            .holding(operations.map(|operation| builder.operation(operation)))
            .holding(is_own.then(|| container(model)))
    };
    model.namespaces().into_iter().map(schema).collect()
}

struct Builder<'a> {
    model: &'a Model,
    version: Version,
}

impl Builder<'_> {
    /// The facets that the type definition has not given already. Without them, a client would take a time to have whole
    /// seconds and a decimal to be a whole number.
    fn facets(&self, element: Element, ty: &TypeRef) -> Element {
        let defined = ty.definition.map(|id| &self.model[id].underlying);
        let (own, given) = (
            ty.facets,
            defined.map_or(Facets::NONE, |defined| defined.facets),
        );
        let primitive = if let (ValueKind::Primitive(primitive), None) = (ty.kind, defined) {
            Some(primitive)
        } else {
            None
        };
        let length = own
            .max_length
            .filter(|_| given.max_length.is_none())
            .and_then(|length| match length {
                u32::MAX => (self.version == Version::V4).then(|| "max".to_owned()),
                length => Some(length.to_string()),
            });
        let temporal = |ty: &TypeRef| matches!(ty.kind, ValueKind::Primitive(primitive) if primitive.is_temporal());
        let precision = own
            .precision
            .or(temporal(ty).then_some(9))
            .filter(|_| given.precision.is_none() && !defined.is_some_and(temporal));
        let scale = (primitive == Some(Primitive::Decimal)).then(|| {
            own.scale
                .map_or("variable".to_owned(), |scale| scale.to_string())
        });
        element
            .maybe("MaxLength", length)
            .maybe("Precision", precision)
            .maybe("Scale", scale)
            .maybe("SRID", primitive.and(ty.srid()))
            .maybe("Unicode", (own.ascii && !given.ascii).then_some(false))
    }

    fn typed(&self, element: Element, ty: &TypeRef) -> Element {
        let of_entities =
            ty.collection && ty.as_struct().is_some_and(|ty| self.model[ty].is_entity());
        let nullable = (!ty.nullable || ty.collection)
            .then_some(ty.nullable)
            .filter(|_| !of_entities || self.version == Version::V4);
        self.facets(
            element
                .with("Type", self.model.type_name(ty))
                .maybe("Nullable", nullable),
            ty,
        )
    }

    fn property(&self, property: &Property) -> Element {
        let default = match (&property.initial, property.ty.kind) {
            (Some(InitialValue::Constant(Value::Integer(number))), ValueKind::Enum(id)) => {
                Some(self.model[id].text(*number).into_owned())
            }
            (Some(InitialValue::Constant(value)), ValueKind::Primitive(_))
                if value.primitive().is_some() =>
            {
                Some(Text(value).to_string())
            }
            _ => None,
        };
        self.typed(Element::named("Property", property.name()), &property.ty)
            .maybe("DefaultValue", default)
            .annotated(&property.annotations)
    }

    fn navigation(&self, id: NavigationId) -> Element {
        let (model, navigation) = (self.model, &self.model[id]);
        let target = &model[navigation.target].name.qualified;
        let element = Element::named("NavigationProperty", &navigation.name)
            .with(
                "Type",
                if navigation.collection {
                    format!("Collection({target})")
                } else {
                    target.clone()
                },
            )
            .maybe(
                "Nullable",
                (!navigation.nullable && !navigation.collection).then_some(false),
            )
            .maybe(
                "Partner",
                navigation.partner.map(|partner| &model[partner].name),
            )
            .annotated(&navigation.annotations);
        match navigation.via {
            Via::Contained(_) => element.flag("ContainsTarget", true),
            Via::Forward(id) => {
                let (owner, target) = (&model[model[id].owner], &model[model[id].target]);
                let pairs: Vec<_> = owner
                    .fields(&model[id].foreign_key)
                    .zip(target.fields(&target.key))
                    .collect();
                let visible = pairs.iter().all(|(own, _)| own.role() == Role::Property);
                element.holding(pairs.into_iter().filter(|_| visible).map(|(own, key)| {
                    Element::new("ReferentialConstraint")
                        .with("Property", own.name())
                        .with("ReferencedProperty", key.name())
                }))
            }
            Via::Backward(id, _) => element.holding(model[id].descriptor.on_delete.map(|action| {
                Element::new("OnDelete").with(
                    "Action",
                    if action == OnDelete::Restrict {
                        "None".to_owned()
                    } else {
                        format!("{action:?}")
                    },
                )
            })),
        }
    }

    fn structure(&self, id: StructId) -> Element {
        let (model, ty) = (self.model, &self.model[id]);
        let key: Vec<_> = ty
            .fields(&ty.key)
            .filter(|property| property.owner == id)
            .map(|property| Element::named("PropertyRef", property.name()))
            .collect();
        Element::named(
            if ty.is_entity() {
                "EntityType"
            } else {
                "ComplexType"
            },
            &ty.name.simple,
        )
        .maybe("BaseType", ty.base.map(|base| &model[base].name.qualified))
        .flag("Abstract", ty.descriptor.is_abstract)
        .flag("OpenType", ty.open)
        .flag("HasStream", ty.media().is_some())
        .annotated(&ty.annotations)
        .holding((!key.is_empty()).then(|| Element::new("Key").holding(key)))
        .holding(
            ty.visible()
                .filter(|property| property.owner == id)
                .map(|property| self.property(property)),
        )
        .holding(
            ty.navigations
                .iter()
                .filter(|navigation| model[**navigation].owner == id)
                .map(|navigation| self.navigation(*navigation)),
        )
    }

    fn operation(&self, operation: &Operation) -> Element {
        let parameter = |parameter: &Parameter| {
            self.typed(Element::named("Parameter", &parameter.name), &parameter.ty)
                .annotated(&parameter.annotations)
        };
        Element::named(
            if operation.is_action() {
                "Action"
            } else {
                "Function"
            },
            &operation.name.simple,
        )
        .flag("IsBound", operation.binding.is_some())
        .maybe("EntitySetPath", operation.entity_set_path.as_ref())
        .flag("IsComposable", operation.composable)
        .annotated(&operation.annotations)
        .holding(
            operation
                .binding
                .iter()
                .chain(&operation.parameters)
                .map(parameter),
        )
        .holding(
            operation
                .returns
                .as_ref()
                .map(|ty| self.typed(Element::new("ReturnType"), ty)),
        )
    }
}
