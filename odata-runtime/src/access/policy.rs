//! A service's rules, checked against its model, and what they add up to for one caller.

use std::any::{Any, TypeId};
use std::sync::Arc;

use super::{Identity, Rule};
use crate::error::{ODataError, Result};
use crate::model::{
    Denied, Mask, Model, NavigationId, Operation, OperationId, Property, SetId, StructId, Via,
};
use crate::plan::{Binder, BoundExpr, ExprType, Grants, Permission, RowAccess};
use crate::registry::Role;
use crate::support::limits::Limits;
use crate::support::wording::suggestion;
use crate::url::{self, Options};

/// Without a list of rules, everything is allowed.
pub(crate) struct Policy(Option<Vec<Checked>>);

struct Checked {
    rule: Rule,
    sets: Vec<(SetId, Permission)>,
    operations: Vec<OperationId>,
    rows: Option<Options>,
    denied: Denied,
}

impl Policy {
    /// `caller` is the type that signing in gives.
    pub(crate) fn new(
        model: &Model,
        rules: Option<Vec<Rule>>,
        caller: Option<(TypeId, &str)>,
    ) -> Result<Self, Vec<String>> {
        let mut problems = Vec::new();
        let check = |rule: Rule| {
            let (at, mut own) = (rule.at, Vec::new());
            let checked = Checked::new(model, rule, caller, &mut own);
            own.dedup();
            problems.extend(own.into_iter().map(|problem| format!("{at}: {problem}")));
            checked
        };
        let rules = rules.map(|rules| rules.into_iter().map(check).collect());
        if problems.is_empty() {
            Ok(Self(rules))
        } else {
            Err(problems)
        }
    }

    /// `mask` has what the dialect leaves out.
    pub(crate) fn permit(
        &self,
        model: &Model,
        mask: &Arc<Mask>,
        caller: Option<&Identity>,
    ) -> Result<Grants> {
        let Some(rules) = &self.0 else {
            return Ok(Grants::open(mask.clone()));
        };
        let caller: &dyn Any = caller.map_or(&(), |identity| &*identity.value);
        let mut sets = vec![[const { RowAccess::Nothing }; 4]; model.sets.len()];
        let mut denied = Denied {
            operations: model.all_operations().map(|(id, _)| id).collect(),
            ..Denied::default()
        };
        for checked in rules.iter().filter(|checked| {
            checked
                .rule
                .applies
                .as_ref()
                .is_none_or(|applies| applies(caller))
        }) {
            for same in checked.sets.chunk_by(|one, other| one.0 == other.0) {
                let Some((set, _)) = same.first() else {
                    continue;
                };
                let reach = checked
                    .reach(model, *set, caller)
                    .map_err(|error| ODataError::internal(error.message().to_owned()))?;
                for (_, deed) in same {
                    sets.get_mut(set.position())
                        .and_then(|own| own.get_mut(*deed as usize))
                        .into_iter()
                        .for_each(|known| known.widen(&reach));
                }
            }
            checked
                .operations
                .iter()
                .for_each(|id| _ = denied.operations.remove(id));
            denied.fields.extend(&checked.denied.fields);
            denied.navigations.extend(&checked.denied.navigations);
            denied
                .read_only_fields
                .extend(&checked.denied.read_only_fields);
            denied
                .read_only_navigations
                .extend(&checked.denied.read_only_navigations);
        }
        let mut permit = Grants::limited(mask.clone(), sets);
        // The key of an entity that the caller cannot see could be guessed from a hash of it.
        for relationship in &model.relationships {
            let mut targets = relationship
                .dependent_sets
                .iter()
                .map(|holder| relationship.target_set.unwrap_or(holder.set));
            if denied.navigations.contains(&relationship.navigation)
                || targets.any(|set| permit.rule(set, Permission::Read).is_some())
            {
                let unseen = model[relationship.owner]
                    .fields(&relationship.foreign_key)
                    .filter(|own| own.role() == Role::Hidden);
                denied.unhashed.extend(unseen.map(Property::id));
            }
        }
        let mut mask = Mask::clone(mask);
        mask.sets.extend(
            model
                .all_sets()
                .map(|(id, _)| id)
                .filter(|set| !permit.allows(*set, Permission::Read)),
        );
        mask.fields.extend(&denied.fields);
        mask.navigations.extend(&denied.navigations);
        mask.operations.extend(&denied.operations);
        permit.mask = Arc::new(Mask { denied, ..mask });
        Ok(permit)
    }
}

impl Checked {
    fn new(
        model: &Model,
        rule: Rule,
        caller: Option<(TypeId, &str)>,
        problems: &mut Vec<String>,
    ) -> Self {
        for (_, name) in rule
            .callers
            .iter()
            .filter(|(ty, _)| caller.is_none_or(|(own, _)| own != *ty))
        {
            problems.push(match caller {
                Some((_, own)) => {
                    format!("the rule takes the caller for a {name}, but signing in gives a {own}")
                }
                None => format!(
                    "the rule needs a caller of the type {name}; give the builder .sign_in(…)"
                ),
            });
        }
        let mut checked = Self {
            sets: Vec::new(),
            operations: Vec::new(),
            rows: None,
            denied: Denied::default(),
            rule,
        };
        checked.find_targets(model, problems);
        checked.check_rows(model, problems);
        for (ty, name, hidden) in &checked.rule.members {
            let ty = model
                .declared(ty)
                .ok_or_else(|| format!("the type that has {name} is not in this service"));
            problems.extend(
                ty.and_then(|ty| deny(model, &mut checked.denied, ty, name, *hidden))
                    .err(),
            );
        }
        fix_collections(model, &mut checked.denied);
        if checked.rule.sets.is_empty()
            && checked.rule.operations.is_empty()
            && checked.rule.members.is_empty()
            && !checked.rule.everything
        {
            problems.push(
                "the rule says nothing; add .read(…), .write(…), .call(…) or .everything()"
                    .to_owned(),
            );
        }
        checked
    }

    fn find_targets(&mut self, model: &Model, problems: &mut Vec<String>) {
        if self.rule.everything {
            self.sets = model
                .all_sets()
                .flat_map(|(id, _)| Permission::ALL.map(|deed| (id, deed)))
                .collect();
            self.operations = model.all_operations().map(|(id, _)| id).collect();
        }
        for (name, deed) in &self.rule.sets {
            match model.set_named(name) {
                Some(set) => self.sets.push((set, *deed)),
                None => problems.push(format!(
                    "there is no set '{name}'{}",
                    suggestion(name, model.sets.iter().map(|set| &*set.name))
                )),
            }
        }
        self.sets.sort();
        for name in &self.rule.operations {
            let (ty, own) = name
                .split_once('/')
                .map_or((None, &**name), |(ty, own)| (Some(ty), own));
            let is_named = |known: &crate::model::Name, name: &str| {
                known.simple == name || known.qualified == name
            };
            let is_meant = |operation: &Operation| {
                is_named(&operation.name, own)
                    && ty.is_none_or(|ty| {
                        operation
                            .binding_type()
                            .is_some_and(|bound| is_named(&model[bound].name, ty))
                    })
            };
            let before = self.operations.len();
            self.operations.extend(
                model
                    .all_operations()
                    .filter(|(_, operation)| is_meant(operation))
                    .map(|(id, _)| id),
            );
            if self.operations.len() == before {
                let names = model
                    .operations
                    .iter()
                    .map(|operation| &*operation.name.simple);
                problems.push(format!(
                    "there is no operation '{name}'{}",
                    suggestion(own, names)
                ));
            }
        }
    }

    fn check_rows(&mut self, model: &Model, problems: &mut Vec<String>) {
        let Rule { rows, values, .. } = &self.rule;
        if rows.is_empty() {
            return problems.extend(
                values
                    .first()
                    .map(|(name, ..)| format!("{name} is bound, but the rule has no .rows(…)")),
            );
        }
        if self.sets.is_empty() || !self.operations.is_empty() || !self.rule.members.is_empty() {
            return problems.push(
                "`rows` limits only reading and writing sets; give operations and properties a rule of their own"
                    .to_owned(),
            );
        }
        match rows
            .iter()
            .map(|text| url::expression("rows", text, false, &Limits::default()))
            .collect()
        {
            Ok(terms) => {
                self.rows = Some(Options {
                    filter: Some(url::ParsedExpr::And(terms)),
                    ..Options::default()
                })
            }
            Err(error) => return problems.push(error.message().to_owned()),
        }
        for (set, _) in &self.sets {
            problems.extend(
                self.reach(model, *set, &())
                    .err()
                    .map(|error| format!("the rows of {}: {}", model[*set].name, error.message())),
            );
        }
    }

    fn reach(&self, model: &Model, set: SetId, caller: &dyn Any) -> Result<RowAccess> {
        let Some(options) = &self.rows else {
            return Ok(RowAccess::All);
        };
        let values = self.rule.values.iter().map(|(name, ty, value)| {
            (
                name.clone(),
                value(caller),
                model
                    .kind_of(ty)
                    .map_or(ExprType::Untyped, ExprType::of_kind)
                    .listed_if(ty.collection),
            )
        });
        let member = ExprType::from(crate::plan::StructuredType::of(model[set].ty, Some(set)));
        let query = Binder::trusted(model, &Limits::default(), options, values.collect())
            .own_query(&member, options)?;
        Ok(RowAccess::Rows(Arc::new(
            query.filter.unwrap_or(BoundExpr::FALSE),
        )))
    }
}

/// Hides a property or fixes it, and with it whatever would show or change it by another way.
fn deny(
    model: &Model,
    denied: &mut Denied,
    ty: StructId,
    name: &str,
    hidden: bool,
) -> Result<(), String> {
    let mut navigations: Vec<NavigationId> = model.navigation_named(ty, name).into_iter().collect();
    if let Some(property) = model[ty].property(name) {
        if hidden && (property.descriptor.key || property.descriptor.etag) {
            return Err(format!(
                "{name} is part of every id or ETag, so it cannot be hidden"
            ));
        }
        denied.read_only_fields.insert(property.id());
        if hidden {
            denied.fields.insert(property.id());
            for own in model.family(property.owner).map(|ty| &model[ty]) {
                let annotations = own.properties.iter().filter(
                    |own| matches!(own.role(), Role::Annotation { on: Some(on), .. } if on == name),
                );
                denied.fields.extend(annotations.map(Property::id));
                let relationships = own.foreign_keys.iter().map(|id| &model[*id]);
                navigations.extend(
                    relationships
                        .filter(|own| own.foreign_key.contains(&property.field))
                        .map(|own| own.navigation),
                );
            }
        }
    } else if navigations.is_empty() {
        return Err(format!(
            "{} has no property '{name}'{}",
            model[ty].name.simple,
            suggestion(name, model.member_names(ty))
        ));
    }
    for id in navigations {
        let both = || std::iter::once(id).chain(model[id].partner);
        denied.read_only_navigations.extend(both());
        denied.navigations.extend(both().filter(|_| hidden));
        match model[id].via {
            Via::Contained(field) => {
                let fields: Vec<_> = model[model[id].owner]
                    .fields(&[field])
                    .map(Property::id)
                    .collect();
                denied.fields.extend(fields.iter().filter(|_| hidden));
                denied.read_only_fields.extend(fields);
            }
            Via::Forward(own) | Via::Backward(own, _) => {
                denied.read_only_fields.extend(
                    model[model[own].owner]
                        .fields(&model[own].foreign_key)
                        .map(Property::id),
                );
            }
        }
    }
    Ok(())
}

/// The members of a collection of complex values have no identity, so replacing it would lose what is fixed in them.
fn fix_collections(model: &Model, denied: &mut Denied) {
    for property in model
        .structs
        .iter()
        .flat_map(|ty| ty.visible())
        .filter(|property| property.ty.collection)
    {
        if denied.has_read_only_field(model, &property.ty.concrete_types) {
            denied.read_only_fields.insert(property.id());
        }
    }
}
