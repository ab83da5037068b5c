//! Holds a client's writes, and whatever the engine reads for them, to the caller's rules.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use super::evaluate::{Evaluator, Scope};
use super::query::{Selection, SelectionSource};
use super::view::{Eval, each_row};
use super::{Contents, Session};
use crate::error::{Code, ODataError, Result};
use crate::model::{InitialValue, Lookup, NavigationId, Property, Relationship, SetId};
use crate::plan::{BoundExpr, ExprType, GuardedSet, PathStep, Permission, RowRule};
use crate::registry::Role;
use crate::store::Lock;
use crate::support::sync::lock;
use crate::value::{Instance, Key, SharedInstance, Value};

/// The rows that a request has inserted or updated.
#[derive(Default)]
pub(crate) struct Touched(Mutex<Ledger>);

#[derive(Default)]
struct Ledger {
    /// Each with the deed that it was allowed under.
    rows: BTreeMap<(SetId, Key), Permission>,
    /// Those that no rule has seen since they were last written.
    unjudged: BTreeSet<(SetId, Key)>,
}

pub(super) fn fixed(name: &str) -> ODataError {
    Code::Forbidden
        .error(format!("The caller may not change {name}"))
        .with_target(name)
}

impl<'a> Evaluator<'a> {
    pub(super) fn admits(self, rule: &BoundExpr, entity: &Value<'_>) -> Eval<bool> {
        Ok(!entity.is_null() && self.holds(rule, Scope::new(&[]).with(entity))?)
    }

    /// An entity or a collection of them, without those that a rule keeps out.
    pub(super) fn within(self, value: Value<'a>, rule: Option<&RowRule>) -> Eval<Value<'a>> {
        let Some(rule) = rule else { return Ok(value) };
        let admitted = |member: Value<'a>| Ok(self.admits(rule, &member)?.then_some(member));
        match value {
            Value::Collection(members) => each_row(members, admitted).map(Value::Collection),
            single => admitted(single).map(Option::unwrap_or_default),
        }
    }
}

impl Session {
    fn rule(&self, set: SetId, deed: Permission) -> Option<RowRule> {
        self.origin.grants.rule(set, deed).filter(|_| !self.trusted)
    }

    pub(super) fn gate(&self, set: SetId) -> GuardedSet {
        GuardedSet {
            set,
            rule: self.rule(set, Permission::Read),
        }
    }

    /// Which of these entities, as they are stored in a set, a rule admits.
    pub(super) async fn admitted(
        &self,
        set: SetId,
        rule: &RowRule,
        entities: &[&Value<'static>],
    ) -> Result<Vec<bool>> {
        let pass = |evaluator: Evaluator<'_>| {
            each_row(entities, |entity| evaluator.admits(rule, entity).map(Some))
        };
        if let Some(admitted) = self.at_once(pass) {
            return Ok(admitted);
        }
        // The rule looks at other sets, which a store can do without handing them over.
        let key = |entity: &&Value<'_>| {
            entity
                .instance()
                .map_or_else(Key::lowest, |own| Key::of(own, self.model().key_of(set)))
        };
        let keys: Vec<_> = entities.iter().map(key).collect();
        match Box::pin(self.delegate_rule(set, rule, &keys)).await? {
            Some(admitted) => Ok(keys.iter().map(|key| admitted.contains(key)).collect()),
            None => self.settle(pass).await,
        }
    }

    /// Whether the caller may do this to a row that is stored.
    pub(super) async fn reaches(
        &self,
        set: SetId,
        deed: Permission,
        row: &SharedInstance,
    ) -> Result<bool> {
        let Some(rule) = self.rule(set, deed) else {
            return Ok(true);
        };
        Ok(
            Box::pin(self.admitted(set, &rule, &[&Value::row(row.clone())]))
                .await?
                .contains(&true),
        )
    }

    /// What an operation has returned, without the entities that a rule keeps out.
    pub(super) async fn screened(
        &self,
        held: Contents,
        ty: &ExprType,
        rule: Option<&RowRule>,
    ) -> Result<Contents> {
        let set = ty
            .structured()
            .and_then(|shape| shape.own_set(self.model()));
        let Some((set, rule)) = set.zip(rule) else {
            return Ok(held);
        };
        Ok(match held {
            Contents::One(value) => Contents::One(
                Box::pin(self.sifted(set, rule, value.into_members()))
                    .await?
                    .pop()
                    .unwrap_or_default(),
            ),
            Contents::Many(
                selection @ Selection {
                    source: SelectionSource::Values(_),
                    ..
                },
            ) => {
                let members = self.members(&selection).await?;
                Contents::Many(Selection::values(
                    Box::pin(self.sifted(set, rule, members)).await?,
                ))
            }
            Contents::Many(mut selection) => {
                selection.steps.push(PathStep::RowRule(rule.clone()));
                Contents::Many(selection)
            }
        })
    }

    /// The entities that a rule admits, of some that may not be stored, and that a store then cannot judge.
    async fn sifted(
        &self,
        set: SetId,
        rule: &RowRule,
        entities: Vec<Value<'static>>,
    ) -> Result<Vec<Value<'static>>> {
        let mut verdicts = self
            .admitted(set, rule, &entities.iter().collect::<Vec<_>>())
            .await?;
        if self.store().mapped(set).is_some() {
            let refused = verdicts
                .iter_mut()
                .zip(&entities)
                .filter(|(admitted, _)| !**admitted);
            let key =
                |entity: &Value<'_>| Some(Key::of(entity.instance()?, self.model().key_of(set)));
            let (doubts, keys): (Vec<_>, Vec<_>) = refused
                .filter_map(|(admitted, entity)| Some(((admitted, entity), key(entity)?)))
                .unzip();
            let stored = self
                .store()
                .find(set, Lookup::Key, &keys, Lock::None)
                .await?;
            for ((admitted, entity), _) in doubts
                .into_iter()
                .zip(stored)
                .filter(|(_, rows)| rows.is_empty())
            {
                *admitted = self
                    .settle(|evaluator| evaluator.admits(rule, entity))
                    .await?;
            }
        }
        Ok(entities
            .into_iter()
            .zip(verdicts)
            .filter_map(|(entity, admitted)| admitted.then_some(entity))
            .collect())
    }

    pub(super) fn is_guarded(&self) -> bool {
        !self.trusted && !self.origin.grants.is_unrestricted()
    }

    pub(super) fn is_touched(&self, set: SetId, key: &Key) -> bool {
        lock(&self.origin.touched.0)
            .rows
            .contains_key(&(set, key.clone()))
    }

    /// Comes before each write to a row. `stored` is the row, unless it is new. What the request has made or changed
    /// already is judged at its end, by [`Self::audit`].
    pub(super) async fn authorize(
        &self,
        set: SetId,
        deed: Permission,
        key: &Key,
        stored: Option<&SharedInstance>,
    ) -> Result<()> {
        if !self.is_guarded() {
            return Ok(());
        }
        if deed == Permission::Update && self.is_touched(set, key) {
            lock(&self.origin.touched.0)
                .unjudged
                .insert((set, key.clone()));
            return Ok(());
        }
        if !self.origin.grants.allows(set, deed) {
            return Err(deed.refusal(self.model(), set));
        }
        if let Some(row) = stored
            && !(self.reaches(set, deed, row).await?
                && self.reaches(set, Permission::Read, row).await?)
        {
            return Err(self.out_of_reach(set, deed));
        }
        if deed == Permission::Delete {
            // The delete may take with it the very row that has let the caller in.
            let unjudged = std::mem::take(&mut lock(&self.origin.touched.0).unjudged);
            self.judge(unjudged.into_iter().collect()).await?;
            lock(&self.origin.touched.0)
                .rows
                .remove(&(set, key.clone()));
            return Ok(());
        }
        let ledger = &mut *lock(&self.origin.touched.0);
        ledger.rows.insert((set, key.clone()), deed);
        ledger.unjudged.insert((set, key.clone()));
        Ok(())
    }

    /// Comes before a row loses a value or a link. A forbidden row could otherwise open the way to another, and be put
    /// right before the audit.
    pub(super) async fn retract(&self, set: SetId, key: &Key) -> Result<()> {
        let row = (set, key.clone());
        let is_unjudged = self.is_guarded() && lock(&self.origin.touched.0).unjudged.remove(&row);
        if is_unjudged {
            self.judge(vec![row]).await
        } else {
            Ok(())
        }
    }

    pub(super) fn out_of_reach(&self, set: SetId, deed: Permission) -> ODataError {
        let (verb, name) = (format!("{deed:?}").to_lowercase(), &self.model()[set].name);
        Code::Forbidden.error(format!(
            "The entity is not, or would not be, among those of {name} that the caller may {verb}"
        ))
    }

    /// Whether the caller's rules keep it from inserting a row as it stands.
    pub(super) async fn forbids_insert(&self, set: SetId, row: &SharedInstance) -> bool {
        let Some(rule) = self.rule(set, Permission::Insert) else {
            return false;
        };
        matches!(
            self.settle(|evaluator| evaluator.admits(&rule, &Value::stored(row)))
                .await,
            Ok(false)
        )
    }

    /// A row that breaks the rules is refused for that, and not for what it has shown of other rows.
    pub(super) async fn discreet(
        &self,
        set: SetId,
        deed: Permission,
        row: SharedInstance,
        error: ODataError,
    ) -> ODataError {
        let tells =
            |error: &ODataError| matches!(error.code(), "DuplicateKey" | "UnknownReference");
        let Some(rule) = self
            .rule(set, deed)
            .filter(|_| tells(&error) || error.details().iter().any(tells))
        else {
            return error;
        };
        match self
            .settle(|evaluator| evaluator.admits(&rule, &Value::stored(&row)))
            .await
        {
            Ok(true) => error,
            Ok(false) => self.out_of_reach(set, deed),
            // The sets that the rule looks at are too large. What is under a hidden principal still must not show.
            Err(_) if deed == Permission::Insert => {
                let key = Key::of(&*row, self.model().key_of(set));
                self.check_row(set, &key, None, &*row, &BTreeMap::new())
                    .await
                    .err()
                    .unwrap_or(error)
            }
            Err(_) => error,
        }
    }

    /// Ends a client's write. A rule may look at relationships, so rows are judged once all of those are made.
    /// A forbidden row is also the reason given for any other refusal, which could tell what that row has let it see.
    pub(super) async fn audit<T>(&self, outcome: Result<T>) -> Result<T> {
        if outcome.as_ref().is_err_and(|error| error.status() >= 500) {
            return outcome;
        }
        let rows = lock(&self.origin.touched.0).rows.keys().cloned().collect();
        let verdict = self.judge(rows).await;
        *lock(&self.origin.touched.0) = Ledger::default();
        match verdict {
            Err(error) if outcome.is_ok() || error.status() == 403 => Err(error),
            _ => outcome,
        }
    }

    /// Refuses rows that the request has written, if they are now outside its rules.
    async fn judge(&self, rows: Vec<(SetId, Key)>) -> Result<()> {
        let mut touched = BTreeMap::<_, Vec<_>>::new();
        for row in rows {
            let deed = lock(&self.origin.touched.0).rows.get(&row).copied();
            touched
                .entry(row.0)
                .or_default()
                .extend(deed.map(|deed| (row.1, deed)));
        }
        for (set, keys) in touched {
            for (done, deed) in [
                (Permission::Insert, Permission::Insert),
                (Permission::Update, Permission::Update),
                (Permission::Update, Permission::Read),
            ] {
                let keys: Vec<_> = keys
                    .iter()
                    .filter(|(_, own)| *own == done)
                    .map(|(key, _)| key.clone())
                    .collect();
                let Some(rule) = self.rule(set, deed).filter(|_| !keys.is_empty()) else {
                    continue;
                };
                let rows = self
                    .store()
                    .find(set, Lookup::Key, &keys, self.lock())
                    .await?;
                let rows: Vec<_> = rows.into_iter().flatten().map(Value::row).collect();
                if self
                    .admitted(set, &rule, &rows.iter().collect::<Vec<_>>())
                    .await?
                    .contains(&false)
                {
                    // To name the set would tell how far the request got while the row was there.
                    return Err(Code::Forbidden
                        .error("The request would leave an entity outside the caller's rules"));
                }
            }
        }
        Ok(())
    }

    pub(super) fn is_fixed(&self, property: &Property) -> bool {
        !self.trusted && self.mask().denied.read_only_fields.contains(&property.id())
    }

    /// Whether a value is, or has among its members, a complex value with a field that the caller cannot change. The
    /// answer depends only on types, which the caller sees.
    pub(super) fn is_protected(&self, value: &Value<'_>) -> bool {
        let denied = &self.mask().denied;
        if self.trusted || denied.read_only_fields.is_empty() {
            return false;
        }
        let members = value.borrowed().into_members();
        let types: Vec<_> = members
            .iter()
            .filter_map(|member| self.model().type_of(member.instance()?))
            .collect();
        denied.has_read_only_field(self.model(), &types)
    }

    /// Whether an entity refers to one that the caller cannot see, by a foreign key that it cannot see either. The caller
    /// reads that relationship as null, so sending null back must not remove it.
    pub(super) async fn has_unseen_principal(
        &self,
        holder: Option<SetId>,
        relationship: &Relationship,
        dependent: Option<&dyn Instance>,
    ) -> Result<bool> {
        let model = self.model();
        let dependent = dependent
            .filter(|own| self.is_guarded() && model.is_instance(*own, relationship.owner));
        let Some((set, dependent)) = relationship.target_set.or(holder).zip(dependent) else {
            return Ok(false);
        };
        let mut fields = model[relationship.owner].fields(&relationship.foreign_key);
        if !fields.any(|property| property.role() == Role::Hidden && property.ty.nullable) {
            return Ok(false);
        }
        match self
            .locked_row(
                set,
                &Key::of(dependent, &relationship.foreign_key),
                Lock::None,
            )
            .await?
        {
            Some(principal) => Ok(!self.reaches(set, Permission::Read, &principal).await?),
            None => Ok(false),
        }
    }

    pub(super) fn check_relating(&self, id: NavigationId) -> Result<()> {
        let is_fixed = !self.trusted && self.mask().denied.read_only_navigations.contains(&id);
        if is_fixed {
            Err(fixed(&self.model()[id].name))
        } else {
            Ok(())
        }
    }

    /// Refuses a change, at any depth, to what is hidden or read-only for the caller.
    pub(super) fn check_fixed(&self, old: Option<&dyn Instance>, new: &dyn Instance) -> Result<()> {
        let (model, denied) = (self.model(), &self.mask().denied);
        let Some(ty) = model
            .type_of(new)
            .filter(|_| !self.trusted && !denied.read_only_fields.is_empty())
        else {
            return Ok(());
        };
        for property in &model[ty].properties {
            let name = || super::integrity::public_name(model, ty, property);
            let before = old
                .filter(|old| model.is_instance(*old, property.owner))
                .map(|old| old.get(property.field));
            let after = new.get(property.field);
            if self.is_fixed(property) {
                // The service draws these values itself, and the assembler takes none from the client.
                let is_drawn = property.is_generated()
                    || matches!(property.initial, Some(InitialValue::Computed(_)));
                let kept = before.or_else(|| property.default_value().filter(|_| !is_drawn));
                if kept.map_or(!is_drawn, |kept| {
                    model.content_digest([kept]) != model.content_digest([after])
                }) {
                    return Err(fixed(name()));
                }
            } else if let Some(inner) = property.ty.as_struct() {
                let (before, after) = (
                    before.unwrap_or_default().into_members(),
                    after.into_members(),
                );
                let key = |instance: &dyn Instance| Key::of(instance, &model[inner].key);
                let known: BTreeMap<_, _> = before
                    .iter()
                    .filter_map(Value::instance)
                    .map(|own| (key(own), own))
                    .collect();
                let mut types = BTreeSet::new();
                for member in after.iter().filter_map(Value::instance) {
                    types.extend(model.type_of(member));
                    self.check_fixed(known.get(&key(member)).copied(), member)?;
                }
                // A complex value that goes, or gets another type, takes its fields with it.
                let lost = known
                    .values()
                    .filter_map(|own| model.type_of(*own))
                    .filter(|own| !types.contains(own));
                if property.role() != Role::Contained
                    && denied.has_read_only_field(model, &lost.collect::<Vec<_>>())
                {
                    return Err(fixed(name()));
                }
            }
        }
        self.check_fixed_in_dynamic(old, new)
    }

    /// The same for complex values that are dynamic properties.
    fn check_fixed_in_dynamic(&self, old: Option<&dyn Instance>, new: &dyn Instance) -> Result<()> {
        let model = self.model();
        let entries = old
            .and_then(|old| old.dynamic())
            .map(|old| old.entries())
            .unwrap_or_default();
        for (name, before) in entries
            .into_iter()
            .filter(|(_, value)| self.is_protected(value))
        {
            let after = new.named(name).unwrap_or_default();
            match before.instance().zip(after.instance()) {
                Some((before, after)) if before.rust_type() == after.rust_type() => {
                    self.check_fixed(Some(before), after)?;
                }
                _ if model.content_digest([before.borrowed()])
                    == model.content_digest([after.borrowed()]) => {}
                _ => return Err(fixed(name)),
            }
        }
        Ok(())
    }
}
