//! Deletes an entity, and does to its dependents what their relationships declare (CSDL 8.6).

use std::collections::BTreeMap;

use super::place::gone;
use super::query::Selection;
use super::save::Effects;
use super::{Location, Session};
use crate::error::{Code, ODataError, Result};
use crate::model::{DependentSet, Model, Relationship, SetId};
use crate::plan::Permission;
use crate::registry::OnDelete;
use crate::value::{Instance, Key, SharedInstance, Value};

/// The entities that go.
type Doomed = BTreeMap<(SetId, Key), SharedInstance>;

fn still_referenced(model: &Model, relationship: &Relationship, holder: SetId) -> ODataError {
    let (target, name) = (
        &model[relationship.target].name.simple,
        &model[relationship.navigation].name,
    );
    Code::StillReferenced.error(format!(
        "The {target} cannot be deleted while it is the {name} of an entity in {}",
        model[holder].name
    ))
}

/// A copy of a dependent that no longer refers to its principal.
fn detached(
    model: &Model,
    relationship: &Relationship,
    holder: SetId,
    dependent: &dyn Instance,
) -> Result<Box<dyn Instance>> {
    let mut copy = dependent.duplicate();
    for property in model[relationship.owner].fields(&relationship.foreign_key) {
        let value = if relationship.on_delete == OnDelete::SetDefault {
            property.default_value()
        } else {
            property.ty.nullable.then_some(Value::Null)
        };
        value
            .map_or(Ok(()), |value| copy.set(property.field, value))
            .map_err(ODataError::internal)?;
    }
    // The default may be the very entity that goes.
    if Key::of(&*copy, &relationship.foreign_key) == Key::of(dependent, &relationship.foreign_key) {
        return Err(still_referenced(model, relationship, holder));
    }
    Ok(copy)
}

/// A copy of a value in which nothing inside refers to the key any longer, or `None` if nothing did.
fn detached_inside(
    model: &Model,
    relationship: &Relationship,
    holder: SetId,
    key: &Key,
    instance: &dyn Instance,
) -> Result<Option<Box<dyn Instance>>> {
    let mut copy: Option<Box<dyn Instance>> = None;
    for property in model
        .type_of(instance)
        .into_iter()
        .flat_map(|ty| &model[ty].properties)
        .filter(|property| property.ty.as_struct().is_some())
    {
        let (mut members, mut changed) = (Vec::new(), false);
        for member in instance.get(property.field).into_members() {
            let Some(inner) = member.instance() else {
                members.push(member);
                continue;
            };
            let mut new = detached_inside(model, relationship, holder, key, inner)?;
            if model.is_instance(inner, relationship.owner)
                && Key::of(inner, &relationship.foreign_key) == *key
            {
                match relationship.on_delete {
                    OnDelete::Cascade if property.ty.collection || property.ty.nullable => {
                        changed = true;
                        continue;
                    }
                    OnDelete::Cascade | OnDelete::Restrict => {
                        return Err(still_referenced(model, relationship, holder));
                    }
                    _ => {
                        new = Some(detached(
                            model,
                            relationship,
                            holder,
                            new.as_deref().unwrap_or(inner),
                        )?)
                    }
                }
            }
            changed |= new.is_some();
            members.push(new.map_or(member, |new| Value::row(new.into())));
        }
        if changed {
            let value = if property.ty.collection {
                Value::Collection(members)
            } else {
                members.pop().unwrap_or_default()
            };
            copy.get_or_insert_with(|| instance.duplicate())
                .set(property.field, value)
                .map_err(ODataError::internal)?;
        }
    }
    Ok(copy)
}

impl Session {
    pub(super) async fn delete(&self, place: &Location) -> Result<()> {
        if !place.path.is_empty() {
            return self.replace(place, None).await;
        }
        if self.is_guarded() {
            let row = self.row(place.set, &place.key).await?.ok_or_else(gone)?;
            Box::pin(self.authorize(place.set, Permission::Delete, &place.key, Some(&row))).await?;
        }
        Box::pin(self.trusting().delete_row(place)).await
    }

    async fn delete_row(&self, place: &Location) -> Result<()> {
        let (doomed, order) = self.doomed(place).await?;
        let mut effects = Effects::default();
        for ((set, key), row) in &doomed {
            let _hold = self.hold(*set, key)?;
            self.forget(Location::root(*set, key.clone()), &**row, &mut effects)
                .await?;
        }
        // What refers to an entity goes before it does, since a database may check each statement.
        for ((set, key), row) in &doomed {
            for (relationship, holder) in self.referrers(*set, row) {
                self.detach(relationship, holder, key, &doomed).await?;
            }
        }
        self.take_effect(effects).await?;
        for ((set, key), row) in order
            .iter()
            .rev()
            .filter_map(|entity| doomed.get_key_value(entity))
        {
            self.store_mut().write(*set, key, Some(row), None).await?;
        }
        Ok(())
    }

    /// The relationships that can refer to an entity, each with a set that has their dependents.
    fn referrers(&self, set: SetId, row: &SharedInstance) -> Vec<(&Relationship, DependentSet)> {
        let relationships = self
            .model()
            .relationships
            .iter()
            .filter(|relationship| self.model().is_instance(&**row, relationship.target));
        let pairs = relationships.flat_map(|relationship| {
            relationship
                .dependent_sets
                .iter()
                .map(move |holder| (relationship, *holder))
        });
        pairs
            .filter(|(relationship, holder)| relationship.target_set.unwrap_or(holder.set) == set)
            .collect()
    }

    async fn dependents(&self, holder: DependentSet, key: &Key) -> Result<Vec<SharedInstance>> {
        let keys = std::slice::from_ref(key);
        let rows = match (holder.lookup, holder.links) {
            (Some(lookup), _) => {
                self.store()
                    .find(holder.set, lookup, keys, self.lock())
                    .await?
            }
            (_, Some(links)) => self.store().linked(links, true, keys, self.lock()).await?,
            _ => Vec::new(),
        };
        Ok(rows.into_iter().flatten().collect())
    }

    /// An entity and all that it takes with it, also in the order found, unless a dependent that stays forbids that.
    async fn doomed(&self, place: &Location) -> Result<(Doomed, Vec<(SetId, Key)>)> {
        let model = self.model();
        let (mut doomed, mut order, mut blockers) = (Doomed::new(), Vec::new(), Vec::new());
        let mut waiting = vec![(
            place.set,
            self.deleting()
                .row(place.set, &place.key)
                .await?
                .ok_or_else(gone)?,
        )];
        while let Some((set, row)) = waiting.pop() {
            self.origin.deadline.checkpoint().await?;
            let key = Key::of(&*row, model.key_of(set));
            if doomed.insert((set, key.clone()), row.clone()).is_some() {
                continue;
            }
            order.push((set, key.clone()));
            for (relationship, holder) in self.referrers(set, &row) {
                if matches!(
                    relationship.on_delete,
                    OnDelete::SetNull | OnDelete::SetDefault
                ) {
                    continue;
                }
                for dependent in self.deleting().dependents(holder, &key).await? {
                    if relationship.on_delete == OnDelete::Cascade && !model[holder.set].singleton {
                        waiting.push((holder.set, dependent));
                    } else {
                        blockers.push((
                            relationship,
                            holder.set,
                            Key::of(&*dependent, model.key_of(holder.set)),
                        ));
                    }
                }
            }
        }
        match blockers
            .into_iter()
            .find(|(_, set, key)| !doomed.contains_key(&(*set, key.clone())))
        {
            Some((relationship, set, _)) => Err(still_referenced(model, relationship, set)),
            None => Ok((doomed, order)),
        }
    }

    /// Clears the foreign keys that refer to a deleted entity.
    async fn detach(
        &self,
        relationship: &Relationship,
        holder: DependentSet,
        key: &Key,
        doomed: &Doomed,
    ) -> Result<()> {
        let stays = |row: &SharedInstance| {
            !doomed.contains_key(&(holder.set, Key::of(&**row, self.model().key_of(holder.set))))
        };
        if holder.links.is_some() {
            return Ok(());
        }
        for row in self
            .dependents(holder, key)
            .await?
            .into_iter()
            .filter(stays)
        {
            self.save(
                holder.set,
                Some(row.clone()),
                detached(self.model(), relationship, holder.set, &*row)?,
            )
            .await?;
        }
        if holder.nested {
            for row in self
                .members(&Selection::set(holder.set))
                .await?
                .into_iter()
                .filter_map(Value::into_row)
                .filter(stays)
            {
                if let Some(new) =
                    detached_inside(self.model(), relationship, holder.set, key, &*row)?
                {
                    self.save(holder.set, Some(row), new).await?;
                }
            }
        }
        Ok(())
    }
}
