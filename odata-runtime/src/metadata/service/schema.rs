//! The model of the metadata service, with the names of the `Meta` schema of CSDL 4.0.
//!
//! Doc comments on these types would be published as descriptions. Foreign keys are hidden, since `Meta` has none.

use odata_macros::{ComplexType, EntityType, EnumType};
use serde_json::Value as Json;

#[derive(Clone, EntityType)]
pub(super) struct Reference {
    #[odata(key)]
    pub(super) uri: String,
    pub(super) include: Vec<Include>,
}

#[derive(Clone, ComplexType)]
pub(super) struct Include {
    pub(super) alias: Option<String>,
    #[odata(hidden, references = Schema, navigation = "Schema")]
    pub(super) schema_id: String,
}

#[derive(Clone, EntityType)]
#[odata(to_many(Annotation))]
pub(super) struct Schema {
    #[odata(key)]
    pub(super) namespace: String,
    pub(super) alias: Option<String>,
    #[odata(hidden, references = Reference, navigation = "Reference")]
    pub(super) reference_id: Option<String>,
}

#[derive(Clone, EntityType)]
#[odata(abstract, to_many(Annotation))]
pub(super) struct Type {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    #[odata(hidden, references = Schema, navigation = "Schema", partner = "Types")]
    pub(super) schema_id: String,
}

#[derive(Clone, EntityType)]
#[odata(base = Type)]
pub(super) enum AnyType {
    Primitive(PrimitiveType),
    Enum(EnumType),
    Definition(TypeDefinition),
    Entity(EntityType),
    Complex(ComplexType),
}

#[derive(Clone, EntityType)]
pub(super) struct PrimitiveType {
    #[odata(base)]
    pub(super) base: Type,
}

#[derive(Clone, EntityType)]
pub(super) struct EnumType {
    #[odata(base)]
    pub(super) base: PrimitiveType,
    pub(super) is_flags: bool,
    #[odata(hidden, references = PrimitiveType, navigation = "UnderlyingType", partner = "EnumTypes")]
    pub(super) underlying: String,
}

#[derive(Clone, EntityType)]
#[odata(to_many(Annotation))]
pub(super) struct EnumTypeMember {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) value: i64,
    #[odata(hidden, references = EnumType, navigation = "EnumType", partner = "Members")]
    pub(super) enum_type_id: String,
}

#[derive(Clone, EntityType)]
pub(super) struct TypeDefinition {
    #[odata(base)]
    pub(super) base: PrimitiveType,
    pub(super) facets: Vec<Facet>,
    #[odata(hidden, references = PrimitiveType, navigation = "UnderlyingType", partner = "TypeDefinitions")]
    pub(super) underlying: String,
}

#[derive(Clone, EntityType)]
#[odata(abstract)]
pub(super) struct StructuredType {
    #[odata(base)]
    pub(super) base: Type,
    #[odata(rename = "Abstract")]
    pub(super) is_abstract: bool,
    pub(super) open_type: bool,
}

#[derive(Clone, EntityType)]
pub(super) struct EntityType {
    #[odata(base)]
    pub(super) base: StructuredType,
    pub(super) key: Vec<KeyProperty>,
    pub(super) has_stream: bool,
    #[odata(hidden, references = EntityType, navigation = "BaseType", partner = "DerivedTypes")]
    pub(super) base_type_id: Option<String>,
}

#[derive(Clone, ComplexType)]
pub(super) struct KeyProperty {
    pub(super) property_path: String,
    pub(super) alias: Option<String>,
    #[odata(hidden, references = Property, navigation = "Property")]
    pub(super) declared: String,
}

#[derive(Clone, EntityType)]
pub(super) struct ComplexType {
    #[odata(base)]
    pub(super) base: StructuredType,
    #[odata(hidden, references = ComplexType, navigation = "BaseType", partner = "DerivedTypes")]
    pub(super) base_type_id: Option<String>,
}

#[derive(Clone, EntityType)]
#[odata(to_many(Annotation))]
pub(super) struct Property {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) nullable: bool,
    pub(super) default_value: Option<String>,
    pub(super) facets: Vec<Facet>,
    pub(super) is_collection: bool,
    #[odata(hidden, references = Type, navigation = "Type")]
    pub(super) ty: String,
    #[odata(hidden, references = StructuredType, navigation = "DeclaringType", partner = "Properties")]
    pub(super) owner: String,
}

#[derive(Clone, ComplexType)]
pub(super) struct Facet {
    pub(super) name: FacetName,
    pub(super) value: String,
}

#[derive(Clone, Copy, EnumType)]
pub(super) enum FacetName {
    MaxLength,
    Precision,
    Scale,
    #[odata(rename = "SRID")]
    Srid,
    Unicode,
}

#[derive(Clone, EntityType)]
#[odata(to_many(Annotation))]
pub(super) struct NavigationProperty {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) nullable: bool,
    pub(super) contains_target: bool,
    pub(super) on_delete: Option<OnDelete>,
    pub(super) referential_constraints: Vec<ReferentialConstraint>,
    pub(super) is_collection: bool,
    #[odata(hidden, references = EntityType, navigation = "Type")]
    pub(super) ty: String,
    #[odata(hidden, references = NavigationProperty, navigation = "Partner")]
    pub(super) opposite: Option<String>,
    #[odata(hidden, references = StructuredType, navigation = "DeclaringType", partner = "NavigationProperties")]
    pub(super) owner: String,
}

#[derive(Clone, ComplexType)]
pub(super) struct OnDelete {
    pub(super) action: OnDeleteAction,
}

#[derive(Clone, Copy, EnumType)]
pub(super) enum OnDeleteAction {
    Cascade,
    None,
    SetDefault,
    SetNull,
}

#[derive(Clone, ComplexType)]
pub(super) struct ReferentialConstraint {
    pub(super) property: String,
    pub(super) referenced_property: String,
}

#[derive(Clone, EntityType)]
pub(super) struct Action {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    pub(super) overloads: Vec<ActionOverload>,
    #[odata(hidden, references = Schema, navigation = "Schema", partner = "Actions")]
    pub(super) schema_id: String,
}

#[derive(Clone, ComplexType)]
pub(super) struct ActionOverload {
    pub(super) is_bound: bool,
    pub(super) return_type: Option<ReturnType>,
    pub(super) entity_set_path: Option<String>,
    pub(super) parameters: Vec<Parameter>,
    pub(super) annotations: Vec<InlineAnnotation>,
}

#[derive(Clone, EntityType)]
pub(super) struct Function {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    pub(super) overloads: Vec<FunctionOverload>,
    #[odata(hidden, references = Schema, navigation = "Schema", partner = "Functions")]
    pub(super) schema_id: String,
}

#[derive(Clone, ComplexType)]
pub(super) struct FunctionOverload {
    pub(super) is_bound: bool,
    pub(super) is_composable: bool,
    pub(super) return_type: ReturnType,
    pub(super) entity_set_path: Option<String>,
    pub(super) parameters: Vec<Parameter>,
    pub(super) annotations: Vec<InlineAnnotation>,
}

#[derive(Clone, ComplexType)]
pub(super) struct Parameter {
    pub(super) name: String,
    pub(super) is_binding: bool,
    pub(super) nullable: bool,
    pub(super) facets: Vec<Facet>,
    pub(super) is_collection: bool,
    pub(super) annotations: Vec<InlineAnnotation>,
    #[odata(hidden, references = Type, navigation = "Type")]
    pub(super) ty: String,
}

#[derive(Clone, ComplexType)]
pub(super) struct ReturnType {
    pub(super) nullable: bool,
    pub(super) facets: Vec<Facet>,
    pub(super) is_collection: bool,
    #[odata(hidden, references = Type, navigation = "Type")]
    pub(super) ty: String,
}

#[derive(Clone, EntityType)]
#[odata(
    to_many(EntitySet),
    to_many(Singleton),
    to_many(ActionImport),
    to_many(FunctionImport),
    to_many(Annotation)
)]
pub(super) struct EntityContainer {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    #[odata(hidden, references = Schema, navigation = "Schema", partner = "EntityContainer", unique)]
    pub(super) schema_id: String,
}

#[derive(Clone, EntityType)]
#[odata(to_many(Annotation))]
pub(super) struct EntitySet {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) include_in_service_document: bool,
    #[odata(hidden, references = EntityType, navigation = "EntityType", partner = "EntitySets")]
    pub(super) ty: String,
    #[odata(hidden, references = EntityContainer, navigation = "EntityContainer")]
    pub(super) container: String,
}

#[derive(Clone, EntityType)]
#[odata(to_many(Annotation))]
pub(super) struct Singleton {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    #[odata(hidden, references = EntityType, navigation = "Type")]
    pub(super) ty: String,
    #[odata(hidden, references = EntityContainer, navigation = "EntityContainer")]
    pub(super) container: String,
}

#[derive(Clone, EntityType)]
pub(super) struct NavigationPropertyBinding {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) path: String,
    #[odata(hidden, references = EntitySet, navigation = "Source", partner = "NavigationPropertyBindings")]
    pub(super) source_set: Option<String>,
    #[odata(hidden, references = Singleton, navigation = "SourceSingleton", partner = "NavigationPropertyBindings")]
    pub(super) singleton: Option<String>,
    #[odata(hidden, references = EntitySet, navigation = "Target")]
    pub(super) target_set: String,
    #[odata(hidden, references = NavigationProperty, navigation = "NavigationProperty", partner = "NavigationPropertyBindings")]
    pub(super) bound: String,
}

#[derive(Clone, EntityType)]
#[odata(to_many(Annotation))]
pub(super) struct ActionImport {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    #[odata(hidden, references = Action, navigation = "Action", partner = "ActionImports")]
    pub(super) operation: String,
    #[odata(hidden, references = EntitySet, navigation = "EntitySet")]
    pub(super) set: Option<String>,
    #[odata(hidden, references = EntityContainer, navigation = "EntityContainer")]
    pub(super) container: String,
}

#[derive(Clone, EntityType)]
#[odata(to_many(Annotation))]
pub(super) struct FunctionImport {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) name: String,
    pub(super) include_in_service_document: bool,
    #[odata(hidden, references = Function, navigation = "Function", partner = "FunctionImports")]
    pub(super) operation: String,
    #[odata(hidden, references = EntitySet, navigation = "EntitySet")]
    pub(super) set: Option<String>,
    #[odata(hidden, references = EntityContainer, navigation = "EntityContainer")]
    pub(super) container: String,
}

#[derive(Clone, EntityType)]
pub(super) struct Term {
    #[odata(key)]
    pub(super) qualified_name: String,
    pub(super) name: String,
    #[odata(hidden, references = Schema, navigation = "Schema", partner = "Terms")]
    pub(super) schema_id: String,
}

#[derive(Clone, EntityType)]
pub(super) struct Annotation {
    #[odata(key)]
    pub(super) fullname: String,
    pub(super) target: String,
    pub(super) qualifier: Option<String>,
    pub(super) value: Json,
    #[odata(hidden, references = Term, navigation = "Term", partner = "Applications")]
    pub(super) term_id: String,
}

#[derive(Clone, ComplexType)]
pub(super) struct InlineAnnotation {
    pub(super) qualifier: Option<String>,
    pub(super) value: Json,
    #[odata(hidden, references = Term, navigation = "Term")]
    pub(super) term_id: String,
}
