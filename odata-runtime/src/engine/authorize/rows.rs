//! Checks rows against the caller's row rules.

use super::Authorizer;
use crate::engine::data::{Contents, Selection, SelectionSource};
use crate::engine::eval::{self, Evaluator, MemberSource, Scope, each_row};
use crate::engine::pushdown::Pushdown;
use crate::error::Result;
use crate::model::{Lookup, Relationship, SetId};
use crate::plan::{ExprType, PathStep, Permission, QueryPlan, RowRule};
use crate::registry::Role;
use crate::store::Lock;
use crate::value::{Instance, Key, SharedInstance, Value};

/// What a row rule says of a row that is not stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::engine) enum RuleVerdict {
    Admitted,
    Refused,
    /// The rule could not be evaluated, as when the sets that it looks at are too large.
    Undecided,
}

impl Authorizer<'_> {
    /// Whether the caller has a permission on a stored row.
    pub(in crate::engine) async fn permits(
        self,
        set: SetId,
        permission: Permission,
        row: &SharedInstance,
    ) -> Result<bool> {
        let Some(rule) = self.row_rule(set, permission) else {
            return Ok(true);
        };
        let verdicts =
            Box::pin(self.admits_stored(set, &rule, &[&Value::from_shared(row.clone())])).await?;
        Ok(verdicts.contains(&true))
    }

    /// Whether the caller would have a permission on a row, if that were stored as it stands.
    pub(in crate::engine) async fn judge_unstored(
        self,
        set: SetId,
        permission: Permission,
        row: &SharedInstance,
    ) -> RuleVerdict {
        let Some(rule) = self.row_rule(set, permission) else {
            return RuleVerdict::Admitted;
        };
        match eval::run(self.session, |evaluator| {
            evaluator.admits(&rule, &Value::borrow_shared(row))
        })
        .await
        {
            Ok(true) => RuleVerdict::Admitted,
            Ok(false) => RuleVerdict::Refused,
            Err(_) => RuleVerdict::Undecided,
        }
    }

    /// For each of these entities, as it is stored in the set, whether a rule admits it.
    pub(in crate::engine) async fn admits_stored(
        self,
        set: SetId,
        rule: &RowRule,
        entities: &[&Value<'static>],
    ) -> Result<Vec<bool>> {
        let pass = |evaluator: Evaluator<'_>| {
            each_row(entities, |entity| evaluator.admits(rule, entity).map(Some))
        };
        if let Some(verdicts) = eval::try_without_waiting(self.session, pass) {
            return Ok(verdicts);
        }
        // The rule looks at other sets. A store can evaluate it without handing those over.
        let key_of = |entity: &&Value<'_>| self.key_of(set, entity).unwrap_or_else(Key::lowest);
        let keys: Vec<_> = entities.iter().map(key_of).collect();
        match Box::pin(Pushdown::new(self.session).admitted_keys(set, rule, &keys)).await? {
            Some(admitted) => Ok(keys.iter().map(|key| admitted.contains(key)).collect()),
            None => eval::run(self.session, pass).await,
        }
    }

    /// What an action has returned, without the entities that the caller may not read.
    pub(in crate::engine) async fn screen_action_result(
        self,
        result: Contents,
        ty: &ExprType,
    ) -> Result<Contents> {
        let set = ty.structured().and_then(|ty| ty.entity_set(self.model));
        let rule = set.and_then(|set| self.row_rule(set, Permission::Read));
        self.screen_result(result, ty, rule.as_ref()).await
    }

    /// What an operation has returned, without the entities that a rule keeps out.
    pub(in crate::engine) async fn screen_result(
        self,
        result: Contents,
        ty: &ExprType,
        rule: Option<&RowRule>,
    ) -> Result<Contents> {
        let set = ty.structured().and_then(|ty| ty.entity_set(self.model));
        let Some((set, rule)) = set.zip(rule) else {
            return Ok(result);
        };
        match result {
            Contents::One(value) => {
                let mut admitted =
                    Box::pin(self.keep_admitted(set, rule, value.into_members())).await?;
                Ok(Contents::One(admitted.pop().unwrap_or_default()))
            }
            Contents::Many(Selection {
                source: SelectionSource::Values(values),
                steps,
            }) => {
                let everything = QueryPlan::default();
                let page = eval::run(self.session, |evaluator| {
                    evaluator.query(
                        MemberSource::Values(&values),
                        &steps,
                        &everything,
                        Scope::new(&[]),
                    )
                });
                let admitted = Box::pin(self.keep_admitted(set, rule, page.await?.members)).await?;
                Ok(Contents::Many(Selection::values(admitted)))
            }
            Contents::Many(mut selection) => {
                selection.steps.push(PathStep::RowRule(rule.clone()));
                Ok(Contents::Many(selection))
            }
        }
    }

    /// The entities that a rule admits. Some of them may not be stored, and a store refuses those
    /// for that reason alone, so the evaluator judges them again.
    async fn keep_admitted(
        self,
        set: SetId,
        rule: &RowRule,
        entities: Vec<Value<'static>>,
    ) -> Result<Vec<Value<'static>>> {
        let mut verdicts = self
            .admits_stored(set, rule, &entities.iter().collect::<Vec<_>>())
            .await?;
        if self.session.transaction().tables(set).is_some() {
            let mut refused = Vec::new();
            let mut keys = Vec::new();
            for (is_admitted, entity) in verdicts.iter_mut().zip(&entities) {
                if !*is_admitted && let Some(key) = self.key_of(set, entity) {
                    refused.push((is_admitted, entity));
                    keys.push(key);
                }
            }
            let stored = self
                .session
                .find_rows(set, Lookup::Key, &keys, Lock::None)
                .await?;
            for ((is_admitted, entity), rows) in refused.into_iter().zip(stored) {
                if rows.is_empty() {
                    *is_admitted =
                        eval::run(self.session, |evaluator| evaluator.admits(rule, entity)).await?;
                }
            }
        }
        let judged = entities.into_iter().zip(verdicts);
        Ok(judged
            .filter_map(|(entity, is_admitted)| is_admitted.then_some(entity))
            .collect())
    }

    /// Whether the entity that a new foreign key refers to must look missing to the caller.
    ///
    /// It need not if the caller has not chosen the key, which then comes from a default or a hook.
    /// Neither need it in a set that the caller cannot read at all, where a key is all that the
    /// caller can give. A row that this request has written is checked at the end.
    pub(in crate::engine) async fn hides_principal(
        self,
        relationship: &Relationship,
        set: SetId,
        key: &Key,
        principal: &SharedInstance,
    ) -> Result<bool> {
        if !self.is_restricted()
            || !self.grants().allows(set, Permission::Read)
            || self.has_written(set, key)
        {
            return Ok(false);
        }
        let mut foreign_key =
            self.model[relationship.owner].properties_at(&relationship.foreign_key);
        if foreign_key.all(|property| self.is_read_only(property)) {
            return Ok(false);
        }
        Ok(!Box::pin(self.permits(set, Permission::Read, principal)).await?)
    }

    /// Whether an entity refers to one that the caller cannot see, by a foreign key that it cannot
    /// see either. The caller reads that relationship as null, so sending null back must not remove
    /// it. `set` is the set of the dependent.
    pub(in crate::engine) async fn has_unseen_principal(
        self,
        relationship: &Relationship,
        set: Option<SetId>,
        dependent: &dyn Instance,
    ) -> Result<bool> {
        let Some(principal_set) = relationship.target_set.or(set) else {
            return Ok(false);
        };
        let mut foreign_key =
            self.model[relationship.owner].properties_at(&relationship.foreign_key);
        let is_hidden =
            foreign_key.any(|property| property.role() == Role::Hidden && property.ty.nullable);
        if !is_hidden
            || !self.is_restricted()
            || !self.model.is_instance_of(dependent, relationship.owner)
        {
            return Ok(false);
        }
        let key = Key::from_fields(dependent, &relationship.foreign_key);
        match self
            .session
            .row_with_lock(principal_set, &key, Lock::None)
            .await?
        {
            Some(principal) => Ok(!self
                .permits(principal_set, Permission::Read, &principal)
                .await?),
            None => Ok(false),
        }
    }

    fn key_of(self, set: SetId, entity: &Value<'_>) -> Option<Key> {
        Some(Key::from_fields(
            entity.instance()?,
            self.model.key_fields(set),
        ))
    }
}
