//! Asks the database whether a write to a table concerns more than the row that is written.

use odata_runtime::store::Type;
use odata_runtime::{ODataError, Value};

use super::{Inspector, is_true};
use crate::Result;

const SQLITE: &str = include_str!("sqlite_side_effects.sql");
const POSTGRES: &str = include_str!("postgres_side_effects.sql");

/// The ways in which the rows of a table bear on other rows, by rules of the database.
pub(crate) struct SideEffects {
    /// Whether even what the table shows may depend on other tables, as for a view or under a
    /// row-security policy.
    pub(crate) in_everything: bool,
    /// Whether an insert may read or change other rows, or is not checked at once.
    pub(crate) in_inserts: bool,
    /// Whether an update may read or change other rows, or its outcome may depend on the order of
    /// the updates in a way that no list of columns tells.
    pub(crate) in_updates: bool,
    pub(crate) has_delete_trigger: bool,
    /// How many foreign keys refer to the table and change their own rows when one is deleted.
    pub(crate) delete_actions: usize,
}

impl Inspector<'_> {
    /// Asks about the table as it is now, since a trigger may be created at any time.
    pub(crate) async fn side_effects(self, table: &str) -> Result<SideEffects> {
        let query = self.dialect.pick(SQLITE, POSTGRES);
        let mut types = vec![Type::Boolean; 4];
        types.push(Type::Int64);
        let values = self.query_about_table(query, table, &types).await?.concat();
        let [
            everything,
            inserts,
            updates,
            deletes,
            Value::Integer(actions),
        ] = values.as_slice()
        else {
            return Err(ODataError::internal("a table's description is malformed"));
        };
        Ok(SideEffects {
            in_everything: is_true(everything),
            in_inserts: is_true(inserts),
            in_updates: is_true(updates),
            has_delete_trigger: is_true(deletes),
            delete_actions: usize::try_from(*actions).map_err(ODataError::internal)?,
        })
    }
}
