//! The one way into a set, and the one way to a property.

use std::sync::Arc;

use super::binder::Purpose;
use super::{
    Binder, BoundNavigation, ExprType, GuardedSet, PathStart, PathStep, Permission, StructuredType,
};
use crate::error::{Code, ODataError, Result};
use crate::model::{NavigationId, Property, SetId, StructId};
use crate::registry::{Role, Switches};
use crate::support::identifier::is_identifier;
use crate::support::wording::{excerpt, suggestion};

pub(super) struct Member {
    pub(super) step: PathStep,
    pub(super) ty: ExprType,
    /// The type that has it and its number there, if it is a declared structural property.
    pub(super) property: Option<(StructId, usize)>,
}

/// The segments of the language itself that a name could have been meant for.
pub(super) fn keywords_like<'k>(name: &str) -> impl Iterator<Item = &'k str> {
    let keywords = [
        "$count", "$each", "$filter", "$it", "$ref", "$root", "$these", "$this", "$value",
    ];
    // One that is spelled right is only in the wrong place.
    let misspelt = name.starts_with('$') && !keywords.contains(&name);
    keywords.into_iter().filter(move |_| misspelt)
}

fn hidden(name: &str) -> ODataError {
    Code::Forbidden
        .error(format!("The caller may not see {name}"))
        .with_target(name)
}

fn masked(name: &str) -> ODataError {
    Code::UnknownName.error(format!(
        "{name} has no form in this version of OData, so $metadata leaves it out"
    ))
}

impl<'a> Binder<'a> {
    pub(super) fn gate(&self, set: SetId) -> Result<GuardedSet> {
        if !self.permit.allows(set, Permission::Read) {
            return Err(Permission::Read.refusal(self.model, set));
        }
        if self.mask.sets.contains(&set) {
            return Err(masked(&self.model[set].name));
        }
        Ok(GuardedSet {
            set,
            rule: self.permit.rule(set, Permission::Read),
        })
    }

    pub(super) fn enter(&self, gate: GuardedSet) -> (PathStart, ExprType) {
        let set = &self.model[gate.set];
        let ty =
            ExprType::from(StructuredType::of(set.ty, Some(gate.set))).listed_if(!set.singleton);
        (
            if set.singleton {
                PathStart::Singleton(gate)
            } else {
                PathStart::Set(gate)
            },
            ty,
        )
    }

    /// Refuses an option that a set has switched off.
    pub(super) fn permit(
        &self,
        member: &ExprType,
        option: &str,
        off: fn(&Switches) -> bool,
    ) -> Result<()> {
        match member
            .structured()
            .and_then(|shape| shape.own_set(self.model))
            .map(|set| &self.model[set])
        {
            Some(set) if off(&set.switches) && !self.trusted => {
                Err(Code::Restricted.error(format!("{} does not allow {option}", set.name)))
            }
            _ => Ok(()),
        }
    }

    fn property(&self, ty: StructId, name: &str) -> Option<&'a Property> {
        let named = |property: &&Property| match property.role() {
            Role::Property => property.name() == name,
            Role::Hidden => self.trusted && property.name() == name,
            Role::Annotation { term, on: None } => name
                .strip_prefix('@')
                .is_some_and(|name| self.model.is_term(name, term)),
            _ => false,
        };
        self.model[ty].properties.iter().find(named)
    }

    /// A declared property, or one that the request has attached.
    pub(super) fn member(&mut self, shape: &StructuredType, name: &str) -> Result<Option<Member>> {
        let extra = shape.extra(name);
        let mut member = if let Some((ty, property)) =
            shape.ty.and_then(|ty| Some((ty, self.property(ty, name)?)))
        {
            if self.mask.denied.fields.contains(&property.id()) {
                return Err(hidden(name));
            }
            if !self.mask.shows(property) {
                return Err(masked(name));
            }
            let barred = match self.purpose {
                Purpose::Filter if property.descriptor.no_filter => Some("filter"),
                Purpose::Sort if property.descriptor.no_sort => Some("sort"),
                _ => None,
            };
            if let Some(verb) = barred.filter(|_| !self.trusted) {
                return Err(Code::Restricted
                    .error(format!("It is not allowed to {verb} by {name}"))
                    .with_target(name));
            }
            Member {
                step: PathStep::Field(property.field),
                ty: ExprType::of(&property.ty),
                property: Some((ty, property.field)),
            }
        } else if let Some(navigation) = shape
            .ty
            .and_then(|ty| self.model.navigation_named(ty, name))
        {
            if self.mask.denied.navigations.contains(&navigation) {
                return Err(hidden(name));
            }
            if self.mask.navigations.contains(&navigation) {
                return Err(masked(name));
            }
            let (step, ty) = self.navigate(shape, navigation)?;
            Member {
                step,
                ty,
                property: None,
            }
        } else {
            return Ok(extra.map(|extra| Member {
                step: PathStep::Named(extra.name.clone()),
                ty: extra.ty.clone(),
                property: None,
            }));
        };
        if shape.partial {
            member.step = PathStep::Either(name.into(), Box::new(member.step));
            member.ty = extra
                .map_or(&member.ty, |extra| &extra.ty)
                .reshaped(|shape| shape.partial = true);
        }
        Ok(Some(member))
    }

    pub(crate) fn navigate(
        &mut self,
        from: &StructuredType,
        id: NavigationId,
    ) -> Result<(PathStep, ExprType)> {
        let navigation = &self.model[id];
        let route = self.model.route(id, from.set).ok_or_else(|| {
            Code::BadRequest.error(format!(
                "{} cannot be followed here: it belongs to the entities of another set",
                navigation.name
            ))
        })?;
        let gate = route.set().map(|set| self.gate(set)).transpose()?;
        let shape = ExprType::from(StructuredType {
            contained: gate.is_none(),
            ..StructuredType::of(navigation.target, route.set().or(from.set))
        });
        let rule = gate.and_then(|gate| gate.rule);
        let collection = navigation.collection;
        Ok((
            PathStep::Navigate(Arc::new(BoundNavigation {
                navigation: id,
                route,
                collection,
                rule,
            })),
            shape.listed_if(collection),
        ))
    }

    /// A dynamic property, or an annotation that no instance has and that is therefore null.
    pub(super) fn undeclared(&self, shape: &StructuredType, name: &str) -> Result<Member> {
        let declared = shape.ty.map(|ty| &self.model[ty]);
        if name.starts_with('@') || (declared.is_some_and(|ty| ty.open) && is_identifier(name)) {
            return Ok(Member {
                step: PathStep::Named(name.into()),
                ty: ExprType::Untyped,
                property: None,
            });
        }
        Err(self.unknown_property(shape, name))
    }

    pub(super) fn unknown_property(&self, shape: &StructuredType, name: &str) -> ODataError {
        let model = self.model;
        let extras = shape.extras.iter().map(|extra| &*extra.name);
        let Some(ty) = shape.ty else {
            return Code::UnknownName.error(format!(
                "There is no property '{}' here{}",
                excerpt(name),
                suggestion(name, extras)
            ));
        };
        let has_it = |ty: &StructId| {
            model[*ty].property(name).is_some() || model.navigation_named(*ty, name).is_some()
        };
        let advice = match model[ty]
            .derived
            .iter()
            .copied()
            .filter(has_it)
            .min_by_key(|ty| model.ancestors(*ty).count())
        {
            Some(derived) => {
                format!(
                    "; it belongs to a derived type, so write {}/{name}",
                    model[derived].name.qualified
                )
            }
            None => {
                let bound = model
                    .operations
                    .iter()
                    .filter(|operation| operation.binds_to(model, ty, false));
                let operations = bound
                    .flat_map(|operation| [&*operation.name.simple, &*operation.name.qualified]);
                let types = model
                    .family(ty)
                    .filter(|ty| model[*ty].published)
                    .map(|ty| &*model[ty].name.qualified);
                let names = model
                    .member_names(ty)
                    .chain(extras)
                    .chain(operations)
                    .chain(types);
                suggestion(name, names.chain(keywords_like(name)))
            }
        };
        Code::UnknownName.error(format!(
            "{} has no property '{}'{advice}",
            model[ty].name.simple,
            excerpt(name)
        ))
    }

    /// A type-cast segment, if the name is that of a structured type.
    pub(super) fn cast(&self, from: &ExprType, name: &str) -> Result<Option<(StructId, ExprType)>> {
        let Some(id) = self.model.struct_named(name) else {
            return Ok(None);
        };
        match from.structured().map(|shape| shape.ty) {
            Some(Some(ty)) if self.model.is_a(ty, id) => Ok(Some((ty, from.clone()))),
            Some(ty) if ty.is_none_or(|ty| self.model.is_a(id, ty)) => {
                Ok(Some((id, from.reshaped(|shape| shape.ty = Some(id)))))
            }
            None if matches!(from.member(), ExprType::Untyped) => Ok(Some((
                id,
                ExprType::from(StructuredType::of(id, None)).listed_if(from.is_list()),
            ))),
            _ if !name.contains('.') => Ok(None),
            _ => Err(Code::TypeMismatch.error(format!(
                "{name} does not derive from {}",
                from.member().name(self.model)
            ))),
        }
    }
}
