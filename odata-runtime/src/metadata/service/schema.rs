//! The model of the metadata service, with the names of the `Meta` schema of CSDL 4.0.
//!
//! Each type is published under its `rename`. Its Rust name starts with `Meta`, to tell it from the
//! crate's own type for the same concept.
//!
//! These types have no doc comments, because those would be published as descriptions. Their
//! foreign keys are hidden, because the `Meta` schema has none.

use odata_macros::{ComplexType, EntityType, EnumType};
use serde_json::Value as Json;

#[derive(Clone, EntityType)]
#[odata(rename = "Reference")]
pub(super) struct MetaReference {
    #[odata(key)]
    pub(super) uri: String,
    pub(super) include: Vec<MetaInclude>,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "Include")]
pub(super) struct MetaInclude {
    pub(super) alias: Option<String>,
    #[odata(hidden, references = MetaSchema, navigation = "Schema")]
    pub(super) schema_id: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "Schema", to_many(MetaAnnotation))]
pub(super) struct MetaSchema {
    #[odata(key)]
    pub(super) namespace: String,
    pub(super) alias: Option<String>,
    #[odata(hidden, references = MetaReference, navigation = "Reference")]
    pub(super) reference_id: Option<String>,
}

#[derive(Clone, EntityType)]
#[odata(rename = "Type", abstract, to_many(MetaAnnotation))]
pub(super) struct MetaType {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    #[odata(hidden, references = MetaSchema, navigation = "Schema", partner = "Types")]
    pub(super) schema_id: String,
}

// A member of the set `Types`, which can be of any concrete type that derives from `Type`.
#[derive(Clone, EntityType)]
#[odata(base = MetaType)]
pub(super) enum MetaAnyType {
    Primitive(MetaPrimitiveType),
    Enum(MetaEnumType),
    Definition(MetaTypeDefinition),
    Entity(MetaEntityType),
    Complex(MetaComplexType),
}

#[derive(Clone, EntityType)]
#[odata(rename = "PrimitiveType")]
pub(super) struct MetaPrimitiveType {
    #[odata(base)]
    pub(super) base: MetaType,
}

#[derive(Clone, EntityType)]
#[odata(rename = "EnumType")]
pub(super) struct MetaEnumType {
    #[odata(base)]
    pub(super) base: MetaPrimitiveType,
    pub(super) is_flags: bool,
    #[odata(
        hidden,
        references = MetaPrimitiveType,
        navigation = "UnderlyingType",
        partner = "EnumTypes"
    )]
    pub(super) underlying: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "EnumTypeMember", to_many(MetaAnnotation))]
pub(super) struct MetaEnumTypeMember {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) value: i64,
    #[odata(hidden, references = MetaEnumType, navigation = "EnumType", partner = "Members")]
    pub(super) enum_type_id: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "TypeDefinition")]
pub(super) struct MetaTypeDefinition {
    #[odata(base)]
    pub(super) base: MetaPrimitiveType,
    pub(super) facets: Vec<MetaFacet>,
    #[odata(
        hidden,
        references = MetaPrimitiveType,
        navigation = "UnderlyingType",
        partner = "TypeDefinitions"
    )]
    pub(super) underlying: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "StructuredType", abstract)]
pub(super) struct MetaStructuredType {
    #[odata(base)]
    pub(super) base: MetaType,
    #[odata(rename = "Abstract")]
    pub(super) is_abstract: bool,
    pub(super) open_type: bool,
}

#[derive(Clone, EntityType)]
#[odata(rename = "EntityType")]
pub(super) struct MetaEntityType {
    #[odata(base)]
    pub(super) base: MetaStructuredType,
    pub(super) key: Vec<MetaKeyProperty>,
    pub(super) has_stream: bool,
    #[odata(hidden, references = MetaEntityType, navigation = "BaseType", partner = "DerivedTypes")]
    pub(super) base_type_id: Option<String>,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "KeyProperty")]
pub(super) struct MetaKeyProperty {
    pub(super) property_path: String,
    pub(super) alias: Option<String>,
    #[odata(hidden, references = MetaProperty, navigation = "Property")]
    pub(super) property_id: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "ComplexType")]
pub(super) struct MetaComplexType {
    #[odata(base)]
    pub(super) base: MetaStructuredType,
    #[odata(
        hidden,
        references = MetaComplexType,
        navigation = "BaseType",
        partner = "DerivedTypes"
    )]
    pub(super) base_type_id: Option<String>,
}

#[derive(Clone, EntityType)]
#[odata(rename = "Property", to_many(MetaAnnotation))]
pub(super) struct MetaProperty {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) nullable: bool,
    pub(super) default_value: Option<String>,
    pub(super) facets: Vec<MetaFacet>,
    pub(super) is_collection: bool,
    #[odata(hidden, references = MetaType, navigation = "Type")]
    pub(super) ty: String,
    #[odata(
        hidden,
        references = MetaStructuredType,
        navigation = "DeclaringType",
        partner = "Properties"
    )]
    pub(super) owner: String,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "Facet")]
pub(super) struct MetaFacet {
    pub(super) name: MetaFacetName,
    pub(super) value: String,
}

#[derive(Clone, Copy, EnumType)]
#[odata(rename = "FacetName")]
pub(super) enum MetaFacetName {
    MaxLength,
    Precision,
    Scale,
    #[odata(rename = "SRID")]
    Srid,
    Unicode,
}

#[derive(Clone, EntityType)]
#[odata(rename = "NavigationProperty", to_many(MetaAnnotation))]
pub(super) struct MetaNavigationProperty {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) nullable: bool,
    pub(super) contains_target: bool,
    pub(super) on_delete: Option<MetaOnDelete>,
    pub(super) referential_constraints: Vec<MetaReferentialConstraint>,
    pub(super) is_collection: bool,
    #[odata(hidden, references = MetaEntityType, navigation = "Type")]
    pub(super) ty: String,
    #[odata(hidden, references = MetaNavigationProperty, navigation = "Partner")]
    pub(super) partner_id: Option<String>,
    #[odata(
        hidden,
        references = MetaStructuredType,
        navigation = "DeclaringType",
        partner = "NavigationProperties"
    )]
    pub(super) owner: String,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "OnDelete")]
pub(super) struct MetaOnDelete {
    pub(super) action: MetaOnDeleteAction,
}

#[derive(Clone, Copy, EnumType)]
#[odata(rename = "OnDeleteAction")]
pub(super) enum MetaOnDeleteAction {
    Cascade,
    None,
    SetDefault,
    SetNull,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "ReferentialConstraint")]
pub(super) struct MetaReferentialConstraint {
    pub(super) property: String,
    pub(super) referenced_property: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "Action")]
pub(super) struct MetaAction {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    pub(super) overloads: Vec<MetaActionOverload>,
    #[odata(hidden, references = MetaSchema, navigation = "Schema", partner = "Actions")]
    pub(super) schema_id: String,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "ActionOverload")]
pub(super) struct MetaActionOverload {
    pub(super) is_bound: bool,
    pub(super) return_type: Option<MetaReturnType>,
    pub(super) entity_set_path: Option<String>,
    pub(super) parameters: Vec<MetaParameter>,
    pub(super) annotations: Vec<MetaInlineAnnotation>,
}

#[derive(Clone, EntityType)]
#[odata(rename = "Function")]
pub(super) struct MetaFunction {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    pub(super) overloads: Vec<MetaFunctionOverload>,
    #[odata(hidden, references = MetaSchema, navigation = "Schema", partner = "Functions")]
    pub(super) schema_id: String,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "FunctionOverload")]
pub(super) struct MetaFunctionOverload {
    pub(super) is_bound: bool,
    pub(super) is_composable: bool,
    pub(super) return_type: MetaReturnType,
    pub(super) entity_set_path: Option<String>,
    pub(super) parameters: Vec<MetaParameter>,
    pub(super) annotations: Vec<MetaInlineAnnotation>,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "Parameter")]
pub(super) struct MetaParameter {
    pub(super) name: String,
    pub(super) is_binding: bool,
    pub(super) nullable: bool,
    pub(super) facets: Vec<MetaFacet>,
    pub(super) is_collection: bool,
    pub(super) annotations: Vec<MetaInlineAnnotation>,
    #[odata(hidden, references = MetaType, navigation = "Type")]
    pub(super) ty: String,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "ReturnType")]
pub(super) struct MetaReturnType {
    pub(super) nullable: bool,
    pub(super) facets: Vec<MetaFacet>,
    pub(super) is_collection: bool,
    #[odata(hidden, references = MetaType, navigation = "Type")]
    pub(super) ty: String,
}

#[derive(Clone, EntityType)]
#[odata(
    rename = "EntityContainer",
    to_many(MetaEntitySet),
    to_many(MetaSingleton),
    to_many(MetaActionImport),
    to_many(MetaFunctionImport),
    to_many(MetaAnnotation)
)]
pub(super) struct MetaEntityContainer {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    #[odata(
        hidden,
        references = MetaSchema,
        navigation = "Schema",
        partner = "EntityContainer",
        unique
    )]
    pub(super) schema_id: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "EntitySet", to_many(MetaAnnotation))]
pub(super) struct MetaEntitySet {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) include_in_service_document: bool,
    #[odata(hidden, references = MetaEntityType, navigation = "EntityType", partner = "EntitySets")]
    pub(super) ty: String,
    #[odata(hidden, references = MetaEntityContainer, navigation = "EntityContainer")]
    pub(super) container: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "Singleton", to_many(MetaAnnotation))]
pub(super) struct MetaSingleton {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    #[odata(hidden, references = MetaEntityType, navigation = "Type")]
    pub(super) ty: String,
    #[odata(hidden, references = MetaEntityContainer, navigation = "EntityContainer")]
    pub(super) container: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "NavigationPropertyBinding")]
pub(super) struct MetaNavigationPropertyBinding {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) path: String,
    #[odata(
        hidden,
        references = MetaEntitySet,
        navigation = "Source",
        partner = "NavigationPropertyBindings"
    )]
    pub(super) source_set: Option<String>,
    #[odata(
        hidden,
        references = MetaSingleton,
        navigation = "SourceSingleton",
        partner = "NavigationPropertyBindings"
    )]
    pub(super) singleton: Option<String>,
    #[odata(hidden, references = MetaEntitySet, navigation = "Target")]
    pub(super) target_set: String,
    #[odata(
        hidden,
        references = MetaNavigationProperty,
        navigation = "NavigationProperty",
        partner = "NavigationPropertyBindings"
    )]
    pub(super) navigation_id: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "ActionImport", to_many(MetaAnnotation))]
pub(super) struct MetaActionImport {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    #[odata(hidden, references = MetaAction, navigation = "Action", partner = "ActionImports")]
    pub(super) operation: String,
    #[odata(hidden, references = MetaEntitySet, navigation = "EntitySet")]
    pub(super) set: Option<String>,
    #[odata(hidden, references = MetaEntityContainer, navigation = "EntityContainer")]
    pub(super) container: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "FunctionImport", to_many(MetaAnnotation))]
pub(super) struct MetaFunctionImport {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) include_in_service_document: bool,
    #[odata(
        hidden,
        references = MetaFunction,
        navigation = "Function",
        partner = "FunctionImports"
    )]
    pub(super) operation: String,
    #[odata(hidden, references = MetaEntitySet, navigation = "EntitySet")]
    pub(super) set: Option<String>,
    #[odata(hidden, references = MetaEntityContainer, navigation = "EntityContainer")]
    pub(super) container: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "Term")]
pub(super) struct MetaTerm {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    #[odata(hidden, references = MetaSchema, navigation = "Schema", partner = "Terms")]
    pub(super) schema_id: String,
}

#[derive(Clone, EntityType)]
#[odata(rename = "Annotation")]
pub(super) struct MetaAnnotation {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) target: String,
    pub(super) qualifier: Option<String>,
    pub(super) value: Json,
    #[odata(hidden, references = MetaTerm, navigation = "Term", partner = "Applications")]
    pub(super) term_id: String,
}

#[derive(Clone, ComplexType)]
#[odata(rename = "InlineAnnotation")]
pub(super) struct MetaInlineAnnotation {
    pub(super) qualifier: Option<String>,
    pub(super) value: Json,
    #[odata(hidden, references = MetaTerm, navigation = "Term")]
    pub(super) term_id: String,
}
