//! Resolves a name on a structured value to a property, a navigation property or a type cast.

use std::sync::Arc;

use super::binder::ExprPurpose;
use super::guard::not_in_version;
use super::{Binder, BoundNavigation, ExprType, PathStep, StructuredType};
use crate::error::{Code, ODataError, Result};
use crate::model::{BoundTo, NavigationId, Property, StructId};
use crate::registry::Role;
use crate::support::identifier::is_identifier;
use crate::support::wording::{excerpt, suggestion};

/// A property of any kind, as the step that reads it and the type of its value.
pub(super) struct BoundProperty {
    pub(super) step: PathStep,
    pub(super) ty: ExprType,
    /// The field, if the property is a declared structural property.
    pub(super) declared: Option<DeclaredField>,
}

impl BoundProperty {
    /// Makes a property that is read by name, because the model does not declare it.
    fn by_name(name: Arc<str>, ty: ExprType) -> Self {
        Self {
            step: PathStep::Named(name),
            ty,
            declared: None,
        }
    }
}

/// Identifies a declared structural property.
#[derive(Clone, Copy)]
pub(super) struct DeclaredField {
    /// The type on which the property was found, which may have inherited it.
    pub(super) owner: StructId,
    /// The position of the property in that type.
    pub(super) field: usize,
}

/// The `$` segments to suggest for `name`, if it looks like a misspelling of one.
pub(super) fn keywords_like<'k>(name: &str) -> impl Iterator<Item = &'k str> {
    const KEYWORDS: &[&str] = &[
        "$count", "$each", "$filter", "$it", "$ref", "$root", "$these", "$this", "$value",
    ];
    // A keyword that is spelled correctly is only in the wrong place, so no other is suggested.
    let is_misspelt = name.starts_with('$') && !KEYWORDS.contains(&name);
    let candidates = if is_misspelt { KEYWORDS } else { &[] };
    candidates.iter().copied()
}

/// Makes the error for a property that an access rule hides from the caller.
fn access_denied(name: &str) -> ODataError {
    Code::Forbidden
        .error(format!("The caller may not see {name}"))
        .with_target(name)
}

impl<'a> Binder<'a> {
    /// Finds a property that the model declares or that the request has attached. Returns `None` if
    /// there is no such property, and an error if the caller may not use it.
    pub(super) fn find_property(
        &mut self,
        structured: &StructuredType,
        name: &str,
    ) -> Result<Option<BoundProperty>> {
        let attached = structured.attached_property(name);
        let Some(mut property) = self.declared_property(structured, name)? else {
            return Ok(attached.map(|attached| {
                BoundProperty::by_name(attached.name.clone(), attached.ty.clone())
            }));
        };
        if structured.maybe_aggregated {
            let ty = attached.map_or(&property.ty, |attached| &attached.ty);
            property.ty = ty.map_structured(|structured| structured.maybe_aggregated = true);
            property.step = PathStep::MaybeAggregated(name.into(), Box::new(property.step));
        }
        Ok(Some(property))
    }

    /// Finds a structural or navigation property in the model, and checks that the caller may use
    /// it.
    fn declared_property(
        &self,
        structured: &StructuredType,
        name: &str,
    ) -> Result<Option<BoundProperty>> {
        let Some(owner) = structured.ty else {
            return Ok(None);
        };
        if let Some(property) = self.structural_property(owner, name) {
            self.check_property_use(property, name)?;
            let field = property.field;
            return Ok(Some(BoundProperty {
                step: PathStep::Field(field),
                ty: ExprType::of(&property.ty),
                declared: Some(DeclaredField { owner, field }),
            }));
        }
        let Some(navigation) = self.model.navigation_named(owner, name) else {
            return Ok(None);
        };
        if self.mask.denied.hidden_navigations.contains(&navigation) {
            return Err(access_denied(name));
        }
        if self.mask.navigations.contains(&navigation) {
            return Err(not_in_version(name));
        }
        self.navigation_property(structured, navigation).map(Some)
    }

    /// Finds the field that holds a structural property, or an instance annotation if `name` starts
    /// with `@`.
    fn structural_property(&self, ty: StructId, name: &str) -> Option<&'a Property> {
        let has_name = |property: &&Property| match property.role() {
            Role::Property => property.name() == name,
            Role::Hidden => self.trusted && property.name() == name,
            Role::Annotation { term, on: None } => name
                .strip_prefix('@')
                .is_some_and(|name| self.model.is_same_term(name, term)),
            _ => false,
        };
        self.model[ty].properties.iter().find(has_name)
    }

    /// Refuses a structural property that the caller cannot see, or that is barred from the purpose
    /// of the current expression.
    fn check_property_use(&self, property: &Property, name: &str) -> Result<()> {
        if self.mask.denied.hidden_fields.contains(&property.id()) {
            return Err(access_denied(name));
        }
        if !self.mask.is_property_visible(property) {
            return Err(not_in_version(name));
        }
        if self.trusted {
            return Ok(());
        }
        let verb = match self.purpose {
            ExprPurpose::Filter if property.descriptor.no_filter => "filter",
            ExprPurpose::Sort if property.descriptor.no_sort => "sort",
            _ => return Ok(()),
        };
        Err(Code::Restricted
            .error(format!("It is not allowed to {verb} by {name}"))
            .with_target(name))
    }

    /// Binds a navigation property, with the caller's rule for the set that it leads to.
    fn navigation_property(
        &self,
        from: &StructuredType,
        id: NavigationId,
    ) -> Result<BoundProperty> {
        let navigation = &self.model[id];
        let route = self.model.route(id, from.set).ok_or_else(|| {
            Code::BadRequest.error(format!(
                "{} cannot be followed here: it belongs to the entities of another set",
                navigation.name
            ))
        })?;
        let target_set = route.target_set();
        let rule = match target_set {
            Some(set) => self.guard_set(set)?.rule,
            None => None,
        };
        let target = ExprType::from(StructuredType {
            contained: target_set.is_none(),
            ..StructuredType::of(navigation.target, target_set.or(from.set))
        });
        let collection = navigation.collection;
        let bound = BoundNavigation {
            navigation: id,
            route,
            collection,
            rule,
        };
        Ok(BoundProperty {
            step: PathStep::Navigate(Arc::new(bound)),
            ty: target.collection_if(collection),
            declared: None,
        })
    }

    /// Binds a name that [`Self::find_property`] did not find. The name must be a dynamic property
    /// of an open type, or an annotation, which no instance has and which is therefore null.
    pub(super) fn undeclared_property(
        &self,
        structured: &StructuredType,
        name: &str,
    ) -> Result<BoundProperty> {
        let is_open_type = structured.ty.is_some_and(|ty| self.model[ty].open);
        if name.starts_with('@') || (is_open_type && is_identifier(name)) {
            return Ok(BoundProperty::by_name(name.into(), ExprType::Untyped));
        }
        Err(self.unknown_property(structured, name))
    }

    /// Makes the error for a name that is no property, with advice on what may have been meant.
    pub(super) fn unknown_property(&self, structured: &StructuredType, name: &str) -> ODataError {
        let model = self.model;
        let attached_names = structured.attached.iter().map(|attached| &*attached.name);
        let Some(ty) = structured.ty else {
            return Code::UnknownName.error(format!(
                "There is no property '{}' here{}",
                excerpt(name),
                suggestion(name, attached_names)
            ));
        };
        let has_property = |ty: &StructId| {
            model[*ty].property(name).is_some() || model.navigation_named(*ty, name).is_some()
        };
        let derived_owner = model[ty]
            .derived
            .iter()
            .copied()
            .filter(has_property)
            .min_by_key(|ty| model.ancestors(*ty).count());
        let advice = if let Some(derived) = derived_owner {
            let cast = &model[derived].name.qualified;
            format!("; it belongs to a derived type, so write {cast}/{name}")
        } else {
            let operation_names = model
                .operations
                .iter()
                .filter(|operation| operation.binds_to(model, ty, BoundTo::Instance))
                .flat_map(|operation| [&*operation.name.simple, &*operation.name.qualified]);
            let type_names = model
                .type_and_derived_types(ty)
                .filter(|ty| model[*ty].published)
                .map(|ty| &*model[ty].name.qualified);
            let candidates = model
                .property_names(ty)
                .chain(attached_names)
                .chain(operation_names)
                .chain(type_names)
                .chain(keywords_like(name));
            suggestion(name, candidates)
        };
        Code::UnknownName.error(format!(
            "{} has no property '{}'{advice}",
            model[ty].name.simple,
            excerpt(name)
        ))
    }

    /// Whether the type has a declared structural or navigation property of this name.
    pub(super) fn declares(&self, ty: StructId, name: &str) -> bool {
        self.model.property_names(ty).any(|member| member == name)
    }

    /// Binds `name` as a type-cast segment, and returns the type to test for and the type of the
    /// result. Returns `None` if the name is not a cast, and so may be a property.
    pub(super) fn cast(&self, from: &ExprType, name: &str) -> Result<Option<(StructId, ExprType)>> {
        let Some(target) = self.model.struct_named(name) else {
            return Ok(None);
        };
        match from.structured().map(|structured| structured.ty) {
            // A cast to a base type changes nothing.
            Some(Some(ty)) if self.model.is_a(ty, target) => Ok(Some((ty, from.clone()))),
            Some(ty) if ty.is_none_or(|ty| self.model.is_a(target, ty)) => {
                let result = from.map_structured(|structured| structured.ty = Some(target));
                Ok(Some((target, result)))
            }
            None if matches!(from.member(), ExprType::Untyped) => {
                let member = ExprType::from(StructuredType::of(target, None));
                Ok(Some((target, member.collection_if(from.is_list()))))
            }
            _ if !name.contains('.') => Ok(None),
            _ => Err(Code::TypeMismatch.error(format!(
                "{name} does not derive from {}",
                from.member().name(self.model)
            ))),
        }
    }
}
