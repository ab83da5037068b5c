//! What must hold of every stored row, by whatever route it is written: facets, foreign keys and unique keys.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;

use super::Session;
use crate::backend::EntityTable;
use crate::error::{Code, ODataError, Result};
use crate::model::{Lookup, Model, Property, RelationshipId, SetId, StructId};
use crate::plan::Permission;
use crate::registry::{AnnotationValue, Role};
use crate::store::Lock;
use crate::support::identifier::is_identifier;
use crate::support::wording::excerpt;
use crate::value::text::Text;
use crate::value::{Instance, Key, Value, ValueError};

/// What is wrong with a value, each fault with the path to the property that has it.
#[derive(Default)]
pub(super) struct Faults(Vec<(String, Fault)>);

enum Fault {
    Own(Code, String),
    /// Why a related entity in the body was refused.
    Nested(ODataError),
}

impl Faults {
    pub(super) fn add(&mut self, code: Code, reason: impl Display) {
        self.0
            .push((String::new(), Fault::Own(code, reason.to_string())));
    }

    /// Notes the outcome of writing a related entity, and says whether to look for more faults.
    pub(super) fn note_nested(
        &mut self,
        session: &Session,
        path: &str,
        result: Result<()>,
    ) -> bool {
        const ENOUGH: usize = 100;
        let Err(error) = result else { return true };
        let can_go_on = session.can_go_on_after(&error);
        self.0.push((path.to_owned(), Fault::Nested(error)));
        can_go_on && self.0.len() < ENOUGH
    }

    pub(super) fn note<T>(&mut self, result: Result<T, ValueError>) -> Option<T> {
        result
            .map_err(|error| self.add(Code::InvalidValue, error))
            .ok()
    }

    pub(super) fn mark(&self) -> usize {
        self.0.len()
    }

    /// Says that the faults since a mark are inside a property.
    pub(super) fn within(&mut self, mark: usize, name: &str) {
        for (path, _) in self.0.iter_mut().skip(mark).filter(|_| !name.is_empty()) {
            *path = if path.is_empty() {
                excerpt(name).into_owned()
            } else {
                format!("{}/{path}", excerpt(name))
            };
        }
    }

    pub(super) fn into_result(self) -> Result<()> {
        ODataError::gather(self.0.into_iter().map(|(path, fault)| match fault {
            Fault::Own(code, reason) if path.is_empty() => {
                code.error(format!("The value is wrong: {reason}"))
            }
            Fault::Own(code, reason) => code.error(format!("{path}: {reason}")).with_target(path),
            Fault::Nested(error) if path.is_empty() || error.status() >= 500 => error,
            Fault::Nested(error) => error.inside(&path),
        }))
    }
}

/// The name under which a client knows a field. That of a hidden foreign key is its navigation property.
pub(super) fn public_name<'m>(model: &'m Model, ty: StructId, property: &Property) -> &'m str {
    match property.role() {
        Role::Media => "$value",
        Role::Hidden => {
            let relationship = model[ty]
                .foreign_keys
                .iter()
                .map(|id| &model[*id])
                .find(|known| known.foreign_key.contains(&property.field));
            relationship.map_or("", |relationship| &model[relationship.navigation].name)
        }
        _ => property.name(),
    }
}

pub(super) fn spelled(key: &Key) -> String {
    excerpt(
        &key.parts()
            .iter()
            .map(|part| Text(part).to_string())
            .collect::<Vec<_>>()
            .join(", "),
    )
    .into_owned()
}

/// Checks a stream against `Core.AcceptableMediaTypes`.
pub(super) fn check_media_type(
    model: &Model,
    ty: StructId,
    property: &Property,
    value: &Value<'_>,
) -> Result<(), ValueError> {
    let Value::Stream(stream) = value else {
        return Ok(());
    };
    let Some(given) = stream.content_type() else {
        return Ok(());
    };
    let given: mime::Mime = given
        .parse()
        .map_err(|_| ValueError::new(format!("'{}' is not a media type", excerpt(given))))?;
    let of_type = model
        .ancestors(ty)
        .flat_map(|ty| &model[ty].annotations)
        .filter(|_| property.role() == Role::Media);
    let annotation = property
        .annotations
        .iter()
        .chain(of_type)
        .find(|known| model.is_term(known.term, "Core.AcceptableMediaTypes"));
    let Some(AnnotationValue::Collection(ranges)) = annotation.map(|annotation| &annotation.value)
    else {
        return Ok(());
    };
    let ranges: Vec<_> = ranges
        .iter()
        .filter_map(|range| {
            if let AnnotationValue::Text(_, range) = range {
                Some(&**range)
            } else {
                None
            }
        })
        .collect();
    let admits = |range: &&str| {
        *range == "*/*"
            || range.eq_ignore_ascii_case(given.essence_str())
            || range.strip_suffix("/*") == Some(given.type_().as_str())
    };
    if ranges.iter().any(admits) {
        Ok(())
    } else {
        Err(ValueError::new(format!(
            "its media type must be {}",
            ranges.join(" or ")
        )))
    }
}

/// Checks the values that differ from the old ones, at any depth.
fn check_values(
    model: &Model,
    old: Option<&dyn Instance>,
    new: &dyn Instance,
    faults: &mut Faults,
) {
    let Some(ty) = model.type_of(new) else { return };
    let old = old.filter(|old| old.rust_type() == new.rust_type());
    if model[ty].descriptor.is_abstract {
        faults.add(
            Code::InvalidValue,
            format!("{} is abstract", model[ty].name.qualified),
        );
    }
    for property in &model[ty].properties {
        let (mark, value) = (faults.mark(), new.get(property.field));
        let before = old.map(|old| old.get(property.field));
        if property.ty.as_struct().is_some()
            || !before.as_ref().is_some_and(|before| before.equals(&value))
        {
            faults.note(
                model
                    .check(&property.ty, &value)
                    .and_then(|()| check_media_type(model, ty, property, &value)),
            );
        }
        if let Some(inner) = property.ty.as_struct() {
            let mut keys = BTreeSet::new();
            for member in value.into_members().iter().filter_map(Value::instance) {
                check_values(
                    model,
                    before.as_ref().and_then(Value::instance),
                    member,
                    faults,
                );
                let key = Key::of(member, &model[inner].key);
                if model[inner].is_entity() && !keys.insert(key.clone()) {
                    faults.add(
                        Code::DuplicateKey,
                        format!("there is already an entity with the key {}", spelled(&key)),
                    );
                }
            }
        }
        faults.within(mark, public_name(model, ty, property));
    }
    for (name, _) in new
        .dynamic()
        .map(|dynamic| dynamic.entries())
        .unwrap_or_default()
    {
        if !is_identifier(name) || model.member_names(ty).any(|declared| declared == name) {
            faults.add(
                Code::InvalidValue,
                format!(
                    "'{}' cannot be the name of a dynamic property",
                    excerpt(name)
                ),
            );
        }
    }
}

/// Every foreign key in a value, at any depth.
fn references(model: &Model, instance: &dyn Instance, found: &mut BTreeSet<(RelationshipId, Key)>) {
    let Some(ty) = model.type_of(instance).map(|ty| &model[ty]) else {
        return;
    };
    found.extend(
        ty.foreign_keys
            .iter()
            .map(|id| (*id, Key::of(instance, &model[*id].foreign_key)))
            .filter(|(_, key)| !key.has_null()),
    );
    for property in ty
        .properties
        .iter()
        .filter(|property| property.ty.as_struct().is_some())
    {
        instance
            .get(property.field)
            .into_members()
            .iter()
            .filter_map(Value::instance)
            .for_each(|inner| references(model, inner, found));
    }
}

impl Session {
    /// `seeds` has the sets that are about to be filled.
    pub(super) async fn check_row(
        &self,
        set: SetId,
        key: &Key,
        old: Option<&dyn Instance>,
        new: &dyn Instance,
        seeds: &BTreeMap<SetId, EntityTable>,
    ) -> Result<()> {
        let model = self.model();
        let mut faults = Faults::default();
        let ty = model
            .type_of(new)
            .filter(|ty| model[set].concrete_types.contains(ty));
        let ty = ty.ok_or_else(|| {
            ODataError::internal(format!(
                "{} cannot hold an entity of this type",
                model[set].name
            ))
        })?;
        check_values(model, old, new, &mut faults);
        let (mut before, mut after) = (BTreeSet::new(), BTreeSet::new());
        old.into_iter()
            .for_each(|old| references(model, old, &mut before));
        references(model, new, &mut after);
        for (id, foreign_key) in after.difference(&before) {
            let relationship = &model[*id];
            let target = relationship.target_set.unwrap_or(set);
            let principal = match seeds.get(&target) {
                Some(rows) => rows.get(foreign_key).cloned(),
                None => self.locked_row(target, foreign_key, Lock::Keep).await?,
            };
            // A hidden entity looks like a missing one. In a set that the caller cannot read at all, a key is all it can give.
            // A foreign key that the caller cannot change comes from a default or a hook.
            let is_chosen = !model[relationship.owner]
                .fields(&relationship.foreign_key)
                .all(|own| self.is_fixed(own));
            let is_hidden = match principal.as_ref().filter(|_| {
                is_chosen
                    && self.is_guarded()
                    && self.origin.grants.allows(target, Permission::Read)
            }) {
                Some(row) => {
                    !self.is_touched(target, foreign_key)
                        && !Box::pin(self.reaches(target, Permission::Read, row)).await?
                }
                None => false,
            };
            let principal = principal
                .as_deref()
                .filter(|_| !is_hidden)
                .or((target == set && foreign_key == key).then_some(new));
            if !principal.is_some_and(|principal| model.is_instance(principal, relationship.target))
            {
                let (mark, name) = (faults.mark(), &model[relationship.target].name.simple);
                faults.add(
                    Code::UnknownReference,
                    format!(
                        "{} has no {name} with the key {}",
                        model[target].name,
                        spelled(foreign_key)
                    ),
                );
                let first = model[relationship.owner]
                    .fields(&relationship.foreign_key)
                    .next();
                faults.within(
                    mark,
                    first.map_or("", |property| {
                        public_name(model, relationship.owner, property)
                    }),
                );
            }
        }
        faults.into_result()?;
        for (position, index) in model[set]
            .indexes
            .iter()
            .enumerate()
            .filter(|(_, index)| index.unique && model.is_a(ty, index.owner))
        {
            let values = Key::of(new, &index.fields);
            let lookup = Lookup::Index(position);
            let rows = match seeds.get(&set) {
                Some(rows) => vec![rows.find(lookup, &values).into_iter().cloned().collect()],
                None => {
                    self.store()
                        .find(set, lookup, std::slice::from_ref(&values), Lock::None)
                        .await?
                }
            };
            if rows
                .iter()
                .flatten()
                .any(|row| Key::of(&**row, model.key_of(set)) != *key)
            {
                let names: Vec<_> = model[ty]
                    .fields(&index.fields)
                    .map(|property| public_name(model, ty, property))
                    .collect();
                let (set, names) = (&model[set].name, names.join(", "));
                let is_shown = |own: &Property| !self.mask().denied.fields.contains(&own.id());
                let shown = model[ty].fields(&index.fields).all(is_shown);
                let values = if shown {
                    spelled(&values)
                } else {
                    "the same".to_owned()
                };
                return Err(Code::DuplicateKey
                    .error(format!(
                        "{set} already has an entity whose {names} is {values}"
                    ))
                    .with_target(names));
            }
        }
        Ok(())
    }
}
