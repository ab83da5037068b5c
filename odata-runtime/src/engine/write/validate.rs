//! What must hold of every stored row, by whatever route it is written: facets, foreign keys and
//! unique keys.

use std::collections::{BTreeMap, BTreeSet};

use super::faults::Faults;
use crate::backend::EntityTable;
use crate::engine::authorize::Authorizer;
use crate::engine::request::Session;
use crate::error::{Code, ODataError, Result};
use crate::model::{Lookup, Model, Property, RelationshipId, SetId, StructId};
use crate::registry::{AnnotationValue, Role};
use crate::store::Lock;
use crate::support::identifier::is_identifier;
use crate::support::media_type::MediaType;
use crate::support::wording::excerpt;
use crate::value::text::Text;
use crate::value::{Instance, Key, SharedInstance, Value, ValueError};

#[derive(Clone, Copy)]
pub(super) struct Validator<'a> {
    session: &'a Session,
    model: &'a Model,
    /// The sets that are about to be filled. They are consulted in place of what is stored.
    seeds: &'a BTreeMap<SetId, EntityTable>,
    /// The fields of the row that have only a stand-in, which is never stored.
    unset_fields: &'a [usize],
}

/// A foreign key, none of whose parts is null.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ForeignKeyValue {
    relationship: RelationshipId,
    key: Key,
}

/// A key as an error message shows it.
pub(in crate::engine) fn key_text(key: &Key) -> String {
    let parts: Vec<_> = key
        .parts()
        .iter()
        .map(|part| Text(part).to_string())
        .collect();
    excerpt(&parts.join(", ")).into_owned()
}

impl<'a> Validator<'a> {
    pub(super) fn new(session: &'a Session) -> Self {
        static NO_SEEDS: BTreeMap<SetId, EntityTable> = BTreeMap::new();
        Self::among_seeds(session, &NO_SEEDS)
    }

    pub(super) fn among_seeds(
        session: &'a Session,
        seeds: &'a BTreeMap<SetId, EntityTable>,
    ) -> Self {
        Self {
            session,
            model: session.model(),
            seeds,
            unset_fields: &[],
        }
    }

    /// A validator that passes over the fields which the store is to fill.
    pub(super) fn except_fields(self, unset_fields: &'a [usize]) -> Self {
        Self {
            unset_fields,
            ..self
        }
    }

    fn has_unset_field(self, fields: &[usize]) -> bool {
        fields.iter().any(|field| self.unset_fields.contains(field))
    }

    /// Checks what differs between the old and the new state of a row.
    pub(super) async fn check_row(
        self,
        set: SetId,
        key: &Key,
        old: Option<&dyn Instance>,
        new: &dyn Instance,
    ) -> Result<()> {
        let model = self.model;
        let Some(ty) = model
            .type_of(new)
            .filter(|ty| model[set].concrete_types.contains(ty))
        else {
            return Err(ODataError::internal(format!(
                "{} cannot hold an entity of this type",
                model[set].name
            )));
        };
        let mut faults = Faults::default();
        check_values(model, old, new, self.unset_fields, &mut faults);
        let old_foreign_keys = old.map(|old| foreign_keys(model, old)).unwrap_or_default();
        for foreign_key in foreign_keys(model, new).difference(&old_foreign_keys) {
            let relationship = &model[foreign_key.relationship];
            if model.is_a(ty, relationship.owner) && self.has_unset_field(&relationship.foreign_key)
            {
                continue;
            }
            let principal_set = relationship.target_set.unwrap_or(set);
            let stored = self.visible_principal(principal_set, foreign_key).await?;
            let refers_to_itself = principal_set == set && foreign_key.key == *key;
            let principal = stored.as_deref().or(refers_to_itself.then_some(new));
            if !principal
                .is_some_and(|principal| model.is_instance_of(principal, relationship.target))
            {
                self.add_unknown_reference(principal_set, foreign_key, &mut faults);
            }
        }
        faults.into_result()?;
        // In a bulk write it is the store that refuses a new row whose unique values are taken.
        let bulk = self.session.bulk().filter(|_| old.is_none());
        if bulk.is_some_and(|tables| tables.has_all_unique_indexes(set)) {
            return Ok(());
        }
        self.check_unique_keys(set, ty, key, old, new).await
    }

    /// The row that a foreign key refers to. One that is hidden from the caller looks missing.
    async fn visible_principal(
        self,
        set: SetId,
        foreign_key: &ForeignKeyValue,
    ) -> Result<Option<SharedInstance>> {
        let ForeignKeyValue { relationship, key } = foreign_key;
        let authorizer = Authorizer::new(self.session);
        let is_written_in_bulk =
            || self.session.written_entity(set, key).is_some() && authorizer.has_written(set, key);
        let principal = match self.seeds.get(&set) {
            Some(seeds) => seeds.get(key).cloned(),
            // A row rule needs the values that the principal has now, unless the request has
            // written it.
            None if authorizer.readable_set(set).rule.is_some() && !is_written_in_bulk() => {
                self.session.row_with_lock(set, key, Lock::Keep).await?
            }
            None => self.session.referenced_row(set, key).await?,
        };
        let Some(principal) = principal else {
            return Ok(None);
        };
        let is_hidden = authorizer
            .hides_principal(&self.model[*relationship], set, key, &principal)
            .await?;
        Ok((!is_hidden).then_some(principal))
    }

    fn add_unknown_reference(
        self,
        principal_set: SetId,
        foreign_key: &ForeignKeyValue,
        faults: &mut Faults,
    ) {
        let model = self.model;
        let relationship = &model[foreign_key.relationship];
        let first_field = model[relationship.owner]
            .properties_at(&relationship.foreign_key)
            .next();
        let name = first_field.map_or("", |property| {
            model.public_name(relationship.owner, property)
        });
        let set_name = &model[principal_set].name;
        let type_name = &model[relationship.target].name.simple;
        let key = key_text(&foreign_key.key);
        faults.add_at(
            name,
            Code::UnknownReference,
            format!("{set_name} has no {type_name} with the key {key}"),
        );
    }

    async fn check_unique_keys(
        self,
        set: SetId,
        ty: StructId,
        key: &Key,
        old: Option<&dyn Instance>,
        new: &dyn Instance,
    ) -> Result<()> {
        let model = self.model;
        for (position, index) in model[set].indexes.iter().enumerate() {
            if !index.unique || !model.is_a(ty, index.owner) || self.has_unset_field(&index.fields)
            {
                continue;
            }
            let values = Key::from_fields(new, &index.fields);
            // An update answers only for the values that it changes.
            if old.is_some_and(|old| Key::from_fields(old, &index.fields) == values) {
                continue;
            }
            let rows = self
                .rows_with(set, Lookup::Index(position), &values)
                .await?;
            if rows
                .iter()
                .any(|row| Key::from_fields(&**row, model.key_fields(set)) != *key)
            {
                return Err(self.duplicate_values(set, ty, &index.fields, &values));
            }
        }
        Ok(())
    }

    async fn rows_with(
        self,
        set: SetId,
        lookup: Lookup,
        values: &Key,
    ) -> Result<Vec<SharedInstance>> {
        if let Some(seeds) = self.seeds.get(&set) {
            return Ok(seeds.find(lookup, values).into_iter().cloned().collect());
        }
        let mut found = self
            .session
            .find_rows(set, lookup, std::slice::from_ref(values), Lock::None)
            .await?;
        Ok(found.pop().unwrap_or_default())
    }

    fn duplicate_values(
        self,
        set: SetId,
        ty: StructId,
        fields: &[usize],
        values: &Key,
    ) -> ODataError {
        let model = self.model;
        let names: Vec<_> = model[ty]
            .properties_at(fields)
            .map(|property| model.public_name(ty, property))
            .collect();
        let names = names.join(", ");
        let is_hidden = model[ty]
            .properties_at(fields)
            .any(|property| Authorizer::new(self.session).hides(property));
        let values = if is_hidden {
            "the same".to_owned()
        } else {
            key_text(values)
        };
        let set = &model[set].name;
        Code::DuplicateKey
            .error(format!(
                "{set} already has an entity whose {names} is {values}"
            ))
            .with_target(names)
    }
}

/// Every foreign key in a value, at any depth.
fn foreign_keys(model: &Model, instance: &dyn Instance) -> BTreeSet<ForeignKeyValue> {
    let mut found = BTreeSet::new();
    let Some(ty) = model.type_of(instance) else {
        return found;
    };
    for relationship in &model[ty].foreign_keys {
        let key = Key::from_fields(instance, &model[*relationship].foreign_key);
        if !key.has_null() {
            found.insert(ForeignKeyValue {
                relationship: *relationship,
                key,
            });
        }
    }
    for property in model[ty]
        .properties
        .iter()
        .filter(|property| property.ty.as_struct().is_some())
    {
        for inner in instance
            .get(property.field)
            .into_members()
            .iter()
            .filter_map(Value::instance)
        {
            found.extend(foreign_keys(model, inner));
        }
    }
    found
}

/// Checks the values that differ from the old ones, at any depth.
fn check_values(
    model: &Model,
    old: Option<&dyn Instance>,
    new: &dyn Instance,
    unset_fields: &[usize],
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
        if unset_fields.contains(&property.field) {
            continue;
        }
        let earlier = faults.count();
        let value = new.get(property.field);
        let before = old.map(|old| old.get(property.field));
        let inner_type = property.ty.as_struct();
        if inner_type.is_some() || !before.as_ref().is_some_and(|before| before.equals(&value)) {
            faults.accept(
                model
                    .check_facets(&property.ty, &value)
                    .and_then(|()| check_media_type(model, ty, property, &value)),
            );
        }
        if let Some(inner_type) = inner_type {
            check_members(
                model,
                inner_type,
                before.as_ref().and_then(Value::instance),
                value,
                faults,
            );
        }
        if faults.count() > earlier {
            faults.nest_under(earlier, model.public_name(ty, property));
        }
    }
    for (name, _) in new
        .dynamic()
        .map(|dynamic| dynamic.entries())
        .unwrap_or_default()
    {
        if !is_identifier(name) || model.property_names(ty).any(|declared| declared == name) {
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

/// Checks the complex values or the contained entities in one field.
fn check_members(
    model: &Model,
    ty: StructId,
    old: Option<&dyn Instance>,
    value: Value<'_>,
    faults: &mut Faults,
) {
    let mut keys = BTreeSet::new();
    for member in value.into_members().iter().filter_map(Value::instance) {
        check_values(model, old, member, &[], faults);
        let key = Key::from_fields(member, &model[ty].key);
        if model[ty].is_entity() && !keys.insert(key.clone()) {
            faults.add(
                Code::DuplicateKey,
                format!("there is already an entity with the key {}", key_text(&key)),
            );
        }
    }
}

/// Checks a stream against `Core.AcceptableMediaTypes`. Any other value passes.
pub(super) fn check_media_type(
    model: &Model,
    ty: StructId,
    property: &Property,
    value: &Value<'_>,
) -> Result<(), ValueError> {
    let Value::Stream(stream) = value else {
        return Ok(());
    };
    let Some(text) = stream.content_type() else {
        return Ok(());
    };
    let given = MediaType::parse_well_formed(text)
        .ok_or_else(|| ValueError::new(format!("'{}' is not a media type", excerpt(text))))?;
    let Some(ranges) = acceptable_media_types(model, ty, property) else {
        return Ok(());
    };
    let admits = |range: &&str| {
        *range == "*/*"
            || range.eq_ignore_ascii_case(given.essence())
            || range.strip_suffix("/*") == Some(given.top_level_type())
    };
    if ranges.iter().any(admits) {
        return Ok(());
    }
    Err(ValueError::new(format!(
        "its media type must be {}",
        ranges.join(" or ")
    )))
}

/// The media ranges that a stream is annotated with. Those of a media entity may be on its type.
fn acceptable_media_types<'m>(
    model: &'m Model,
    ty: StructId,
    property: &'m Property,
) -> Option<Vec<&'m str>> {
    let of_type = model
        .ancestors(ty)
        .flat_map(|ty| &model[ty].annotations)
        .filter(|_| property.role() == Role::Media);
    let mut annotations = property.annotations.iter().chain(of_type);
    let annotation = annotations
        .find(|annotation| model.is_same_term(annotation.term, "Core.AcceptableMediaTypes"))?;
    let AnnotationValue::Collection(ranges) = &annotation.value else {
        return None;
    };
    let text_of = |range: &'m AnnotationValue| match range {
        AnnotationValue::Text(_, text) => Some(&**text),
        _ => None,
    };
    Some(ranges.iter().filter_map(text_of).collect())
}
