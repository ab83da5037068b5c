//! Holds the rows that a request writes to the caller's row rules, before and after each write.
//!
//! A rule may look at relationships, and a request makes those one after another. So a row that has
//! been written is checked at the end of the request. It is checked earlier if the request is about
//! to take something away, because a forbidden row could otherwise open the way to another row and
//! be put right before the end.

use std::collections::BTreeMap;
use std::sync::MutexGuard;

use super::Authorizer;
use crate::engine::data::{WriteOutcome, no_such_value};
use crate::engine::request::{RowId, WrittenRows};
use crate::error::{Code, ODataError, Result};
use crate::model::{Lookup, SetId};
use crate::plan::Permission;
use crate::support::sync::lock;
use crate::value::{Key, SharedInstance, Value};

/// For each kind of write, the permissions that the caller must have on the row that it leaves.
const CHECKS_AFTER_WRITING: [(Permission, Permission); 3] = [
    (Permission::Insert, Permission::Insert),
    (Permission::Update, Permission::Update),
    (Permission::Update, Permission::Read),
];

impl<'a> Authorizer<'a> {
    /// Must come before each write to a row. `stored` is the row as it is now, unless it is new.
    pub(in crate::engine) async fn before_write(
        self,
        set: SetId,
        permission: Permission,
        key: &Key,
        stored: Option<&SharedInstance>,
    ) -> Result<()> {
        if !self.is_restricted() {
            return Ok(());
        }
        let id = RowId::new(set, key);
        if permission == Permission::Update && self.has_written(set, key) {
            self.written_rows().unchecked.insert(id);
            return Ok(());
        }
        self.check_set(set, permission)?;
        if let Some(row) = stored {
            for needed in [permission, Permission::Read] {
                if !self.permits(set, needed, row).await? {
                    return Err(self.outside_rules(set, permission));
                }
            }
        }
        if permission == Permission::Delete {
            // The delete may take with it the very row that has let the caller in.
            let unchecked = std::mem::take(&mut self.written_rows().unchecked);
            self.check_written(unchecked.into_iter().collect()).await?;
            self.written_rows().permissions.remove(&id);
            return Ok(());
        }
        let mut written = self.written_rows();
        written.permissions.insert(id.clone(), permission);
        written.unchecked.insert(id);
        Ok(())
    }

    /// Whether the caller may insert, update or delete any row of a set. This decides nothing.
    pub(in crate::engine) fn may_write_some(self, set: SetId) -> bool {
        [Permission::Insert, Permission::Update, Permission::Delete]
            .into_iter()
            .any(|permission| self.check_set(set, permission).is_ok())
    }

    /// Whether the caller may delete every one of these rows as it stands. This decides nothing:
    /// each row passes [`Self::before_write`] when its turn comes.
    pub(in crate::engine) async fn may_delete_all(
        self,
        set: SetId,
        rows: &[SharedInstance],
    ) -> Result<bool> {
        let allowed = self.check_switch(set, Permission::Delete);
        if allowed
            .and(self.check_set(set, Permission::Delete))
            .is_err()
        {
            return Ok(false);
        }
        for permission in [Permission::Delete, Permission::Read] {
            if let Some(rule) = self.row_rule(set, permission) {
                let entities: Vec<_> = rows.iter().cloned().map(Value::from_shared).collect();
                let entities: Vec<_> = entities.iter().collect();
                if self
                    .admits_stored(set, &rule, &entities)
                    .await?
                    .contains(&false)
                {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Must come before a row loses a value or a link. If this request has written the row, the row
    /// is checked as it stands.
    pub(in crate::engine) async fn before_retraction(self, set: SetId, key: &Key) -> Result<()> {
        if !self.is_restricted() {
            return Ok(());
        }
        let id = RowId::new(set, key);
        let was_unchecked = self.written_rows().unchecked.remove(&id);
        if was_unchecked {
            self.check_written(vec![id]).await
        } else {
            Ok(())
        }
    }

    /// Ends a restricted caller's write: checks every row that it has written, and notes whether
    /// the caller may read what it has created.
    ///
    /// A forbidden row is also given as the reason for any other refusal, since that refusal could
    /// tell the caller what the forbidden row has let it see.
    pub(in crate::engine) async fn finish_write(
        self,
        outcome: Result<WriteOutcome>,
    ) -> Result<WriteOutcome> {
        if outcome.as_ref().is_err_and(|error| error.status() >= 500) {
            return outcome;
        }
        let rows = self.written_rows().permissions.keys().cloned().collect();
        let checked = self.check_written(rows).await;
        *self.written_rows() = WrittenRows::default();
        let mut outcome = match checked {
            Err(error) if outcome.is_ok() || error.status() == 403 => return Err(error),
            _ => outcome?,
        };
        let location = outcome
            .result
            .as_ref()
            .and_then(|result| result.location.as_ref());
        if outcome.is_created
            && let Some(location) = location
        {
            let row = self
                .session
                .row(location.set, &location.key)
                .await?
                .ok_or_else(no_such_value)?;
            outcome.is_hidden = !self.permits(location.set, Permission::Read, &row).await?;
        }
        Ok(outcome)
    }

    /// The error for a row that is outside the rule of a permission, or that would be.
    pub(in crate::engine) fn outside_rules(self, set: SetId, permission: Permission) -> ODataError {
        let name = &self.model[set].name;
        let verb = format!("{permission:?}").to_lowercase();
        Code::Forbidden.error(format!(
            "The entity is not, or would not be, among those of {name} that the caller may {verb}"
        ))
    }

    /// Whether this request has inserted or updated a row.
    pub(in crate::engine) fn has_written(self, set: SetId, key: &Key) -> bool {
        self.written_rows()
            .permissions
            .contains_key(&RowId::new(set, key))
    }

    /// Refuses the request if any of these rows that it has written is now outside its rules.
    async fn check_written(self, rows: Vec<RowId>) -> Result<()> {
        let mut by_set = BTreeMap::<SetId, Vec<(Key, Permission)>>::new();
        for row in rows {
            if let Some(permission) = self.written_rows().permissions.get(&row) {
                by_set
                    .entry(row.set)
                    .or_default()
                    .push((row.key, *permission));
            }
        }
        for (set, written) in by_set {
            for (written_under, needed) in CHECKS_AFTER_WRITING {
                let alike = written
                    .iter()
                    .filter(|(_, permission)| *permission == written_under);
                let keys: Vec<_> = alike.map(|(key, _)| key.clone()).collect();
                self.check_keys(set, needed, &keys).await?;
            }
        }
        Ok(())
    }

    async fn check_keys(self, set: SetId, permission: Permission, keys: &[Key]) -> Result<()> {
        let Some(rule) = self.row_rule(set, permission).filter(|_| !keys.is_empty()) else {
            return Ok(());
        };
        let rows = self
            .session
            .find_rows(set, Lookup::Key, keys, self.session.row_lock())
            .await?;
        let entities: Vec<_> = rows.into_iter().flatten().map(Value::from_shared).collect();
        let verdicts = self
            .admits_stored(set, &rule, &entities.iter().collect::<Vec<_>>())
            .await?;
        if verdicts.contains(&false) {
            // To name the set would tell how far the request got while the row was there.
            return Err(Code::Forbidden
                .error("The request would leave an entity outside the caller's rules"));
        }
        Ok(())
    }

    fn written_rows(self) -> MutexGuard<'a, WrittenRows> {
        lock(&self.session.request.written_rows)
    }
}
