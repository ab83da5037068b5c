//! Deletes an entity, and does to its dependents what their relationships declare (CSDL 8.6).

use std::collections::BTreeMap;

use super::bulk::BulkWork;
use super::detach::Dependency;
use super::hooks::{FollowUp, Lifecycle};
use super::{Persister, Writer};
use crate::engine::data::{LocatedValue, Location, Selection, no_such_value};
use crate::engine::read::Reader;
use crate::engine::request::{RowId, Session};
use crate::error::{Code, ODataError, Result};
use crate::model::Direction;
use crate::model::{DataSet, DependentSet, LinkTableId, Model};
use crate::plan::Permission;
use crate::registry::OnDelete;
use crate::store::Lock;
use crate::value::{Key, SharedInstance, Value};

impl Writer<'_> {
    /// Deletes the entity at a location. To delete a contained entity is to update its row.
    pub(in crate::engine) async fn delete(self, location: &Location) -> Result<()> {
        if !location.is_root() {
            return self.persister().replace(location, None).await;
        }
        let Location { set, ref key, .. } = *location;
        let authorizer = self.authorizer();
        if authorizer.is_restricted() {
            let row = self
                .session
                .row(set, key)
                .await?
                .ok_or_else(no_such_value)?;
            Box::pin(authorizer.before_write(set, Permission::Delete, key, Some(&row))).await?;
        }
        // Under this lock, nobody can add a reference to the row.
        let row = self
            .session
            .row_with_lock(set, key, Lock::Delete)
            .await?
            .ok_or_else(no_such_value)?;
        // The model declares what follows for the dependents, so the caller's rules do not apply.
        let trusted = self.session.trusted();
        let delete = async || {
            let cascade = Cascade::from_row(&trusted, RowId::new(set, key), row.clone());
            Box::pin(Box::pin(cascade).await?.carry_out()).await
        };
        if !self.session.may_begin_bulk(set) {
            return Box::pin(delete()).await;
        }
        let entity = LocatedValue {
            location: location.clone(),
            value: Value::from_shared(row.clone()),
        };
        let work = BulkWork::Deletes {
            entities: std::slice::from_ref(&entity),
            dependents: Box::pin(count_dependents(&trusted, location, &row)).await?,
        };
        work.run(self.session, || Box::pin(delete())).await
    }
}

/// How many rows would be deleted with a row because their foreign keys refer to it. These are the
/// lookups that the cascade begins with, and it finds their answers in the session's cache.
async fn count_dependents(session: &Session, at: &Location, row: &SharedInstance) -> Result<usize> {
    let mut count = 0;
    for dependency in Dependency::on(session.model(), at.set, &**row) {
        let DependentSet { set, lookup, .. } = dependency.dependents;
        let on_delete = dependency.on_delete();
        if let (Some(lookup), OnDelete::Cascade | OnDelete::Restrict) = (lookup, on_delete)
            && session.transaction().tables(set).is_some()
        {
            let keys = std::slice::from_ref(&at.key);
            let found = session.find_rows(set, lookup, keys, Lock::Delete).await?;
            if on_delete == OnDelete::Cascade {
                count += found.iter().map(Vec::len).sum::<usize>();
            }
        }
    }
    Ok(count)
}

/// Why an entity that stays keeps another from being deleted.
enum Restriction<'a> {
    /// The entity that stays refers to the other.
    Dependent(Dependency<'a>),
    /// The other has a link to it in this link table.
    Link(LinkTableId),
}

impl Restriction<'_> {
    fn error(&self, model: &Model) -> ODataError {
        match self {
            Self::Dependent(dependency) => dependency.still_referenced(),
            Self::Link(id) => {
                let relationship = &model[model[*id].relationship];
                let owner = &model[relationship.owner].name.simple;
                let navigation = &model[relationship.navigation].name;
                Code::StillReferenced.error(format!(
                    "The {owner} cannot be deleted while it is linked to any entity by {navigation}"
                ))
            }
        }
    }
}

/// An entity, and all the entities that are deleted with it.
struct Cascade<'a> {
    session: &'a Session,
    model: &'a Model,
    rows: BTreeMap<RowId, SharedInstance>,
    /// The rows in the order in which they were found, so each principal before its dependents.
    order: Vec<RowId>,
}

impl<'a> Cascade<'a> {
    /// Finds all that goes with a row. This fails if a dependent that stays forbids the delete.
    async fn from_row(session: &'a Session, id: RowId, row: SharedInstance) -> Result<Self> {
        let model = session.model();
        let mut cascade = Self {
            session,
            model,
            rows: BTreeMap::new(),
            order: Vec::new(),
        };
        let mut waiting = vec![(id, row)];
        let mut restricting = Vec::new();
        while let Some((id, row)) = waiting.pop() {
            session.checkpoint().await?;
            if cascade.rows.insert(id.clone(), row.clone()).is_some() {
                continue;
            }
            for dependency in Dependency::on(model, id.set, &*row) {
                let on_delete = dependency.on_delete();
                if matches!(on_delete, OnDelete::SetNull | OnDelete::SetDefault) {
                    continue;
                }
                let set = dependency.dependents.set;
                for dependent in cascade
                    .dependents(dependency.dependents, &id.key, Lock::Delete)
                    .await?
                {
                    let dependent_id = RowId {
                        set,
                        key: Key::from_fields(&*dependent, model.key_fields(set)),
                    };
                    if on_delete == OnDelete::Cascade && !model[set].singleton {
                        waiting.push((dependent_id, dependent));
                    } else {
                        restricting.push((dependent_id, Restriction::Dependent(dependency)));
                    }
                }
            }
            cascade.add_restricting_links(&id, &mut restricting).await?;
            cascade.order.push(id);
        }
        // A dependent that is itself deleted, by another relationship, restricts nothing.
        match restricting
            .into_iter()
            .find(|(id, _)| !cascade.rows.contains_key(id))
        {
            Some((_, restriction)) => Err(restriction.error(model)),
            None => Ok(cascade),
        }
    }

    /// Adds the entities that a row has links to, where such links keep it from being deleted.
    async fn add_restricting_links(
        &self,
        id: &RowId,
        restricting: &mut Vec<(RowId, Restriction<'a>)>,
    ) -> Result<()> {
        for (links_id, links) in self.model.all_link_tables() {
            if !links.restricts_source || links.source != id.set {
                continue;
            }
            let keys = std::slice::from_ref(&id.key);
            let targets = self
                .session
                .linked_rows(links_id, Direction::Forward, keys, Lock::None)
                .await?;
            for target in targets.into_iter().flatten() {
                let key = Key::from_fields(&*target, self.model.key_fields(links.target));
                restricting.push((RowId::new(links.target, &key), Restriction::Link(links_id)));
            }
        }
        Ok(())
    }

    async fn carry_out(self) -> Result<()> {
        let mut follow_up = FollowUp::default();
        for (id, row) in &self.rows {
            let _reservation = self.session.reserve(id.set, &id.key)?;
            let location = Location::root(id.set, id.key.clone());
            Lifecycle::new(self.session)
                .prepare_delete(location, &**row, &mut follow_up)
                .await?;
        }
        // What refers to an entity goes before it does, since a database may check each statement.
        let mut reset_by_store = BTreeMap::new();
        for (id, row) in &self.rows {
            for dependency in Dependency::on(self.model, id.set, &**row) {
                self.detach_dependents(dependency, &id.key).await?;
                reset_by_store.extend(self.tracked_rows_left_to_store(dependency, &id.key).await?);
            }
        }
        let persister = Persister::new(self.session);
        persister.follow_up(follow_up).await?;
        for (id, row) in self
            .order
            .iter()
            .rev()
            .filter_map(|id| self.rows.get_key_value(id))
        {
            persister.erase(id.set, &id.key, row).await?;
        }
        for (id, row) in reset_by_store {
            persister.note_change_by_store(id.set, &row).await?;
        }
        Ok(())
    }

    /// The rows that stay and whose foreign key the store will reset, if a history must hear of it.
    async fn tracked_rows_left_to_store(
        &self,
        dependency: Dependency<'_>,
        principal: &Key,
    ) -> Result<Vec<(RowId, SharedInstance)>> {
        let set = dependency.dependents.set;
        if !dependency.is_left_to_store() || !self.model.tracks_changes(DataSet::Set(set)) {
            return Ok(Vec::new());
        }
        let rows = self
            .dependents(dependency.dependents, principal, Lock::Write)
            .await?;
        let with_id = |row: SharedInstance| {
            let key = Key::from_fields(&*row, self.model.key_fields(set));
            (RowId { set, key }, row)
        };
        let rows = rows.into_iter().map(with_id);
        Ok(rows.filter(|(id, _)| !self.rows.contains_key(id)).collect())
    }

    /// The rows of a set whose own foreign key or link refers to the principal with this key.
    async fn dependents(
        &self,
        dependents: DependentSet,
        principal: &Key,
        lock: Lock,
    ) -> Result<Vec<SharedInstance>> {
        let keys = std::slice::from_ref(principal);
        let rows = match (dependents.lookup, dependents.links) {
            (Some(lookup), _) => {
                self.session
                    .find_rows(dependents.set, lookup, keys, lock)
                    .await?
            }
            (None, Some(links)) => {
                self.session
                    .linked_rows(links, Direction::Backward, keys, lock)
                    .await?
            }
            (None, None) => Vec::new(),
        };
        Ok(rows.into_iter().flatten().collect())
    }

    /// Clears the foreign keys by which rows that stay refer to a principal that is deleted.
    async fn detach_dependents(&self, dependency: Dependency<'_>, principal: &Key) -> Result<()> {
        let dependents = dependency.dependents;
        // Links are removed together with the entities at their ends.
        if dependents.links.is_some() {
            return Ok(());
        }
        let set = dependents.set;
        let stays = |row: &SharedInstance| {
            !self.rows.contains_key(&RowId {
                set,
                key: Key::from_fields(&**row, self.model.key_fields(set)),
            })
        };
        let persister = Persister::new(self.session);
        if !dependency.is_left_to_store() {
            let rows = self
                .dependents(dependents, principal, self.session.row_lock())
                .await?;
            for row in rows.into_iter().filter(stays) {
                persister
                    .update(set, &row, dependency.detach(&*row)?)
                    .await?;
            }
        }
        if dependents.has_nested_dependents {
            // No index finds a foreign key that is inside a complex value or a contained entity.
            let all = Reader::new(self.session)
                .members(&Selection::set(set))
                .await?;
            for row in all.into_iter().filter_map(Value::into_shared).filter(stays) {
                if let Some(changed) = dependency.detach_inside(&*row, principal)? {
                    persister.update(set, &row, changed).await?;
                }
            }
        }
        Ok(())
    }
}
