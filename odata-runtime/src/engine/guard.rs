//! Holds a client's writes, and whatever the engine reads for them, to the caller's rules.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use super::evaluate::{Evaluator, Scope};
use super::query::Selection;
use super::view::{Eval, each_row};
use super::{Held, Session};
use crate::error::{Code, ODataError, Result};
use crate::model::{Initial, NavigationId, Property, SetId};
use crate::plan::{Deed, Expr, Gate, RowRule, Step};
use crate::registry::Role;
use crate::sync::lock;
use crate::value::{Instance, Key, Row, Value};

/// The rows that a request has written, each with the deed that it was allowed under.
#[derive(Default)]
pub(crate) struct Touched(Mutex<BTreeMap<SetId, BTreeMap<Key, Deed>>>);

pub(super) fn fixed(name: &str) -> ODataError {
    Code::Forbidden.error(format!("The caller may not change {name}")).with_target(name)
}

impl<'a> Evaluator<'a> {
    pub(super) fn admits(self, rule: &Expr, entity: &Value<'_>) -> Eval<bool> {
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
    fn rule(&self, set: SetId, deed: Deed) -> Option<RowRule> {
        self.origin.permit.rule(set, deed).filter(|_| !self.trusted)
    }

    pub(super) fn gate(&self, set: SetId) -> Gate {
        Gate { set, rule: self.rule(set, Deed::Read) }
    }

    /// Which of these entities, as they are stored in a set, a rule admits.
    pub(super) async fn admitted(&self, set: SetId, rule: &RowRule, entities: &[&Value<'static>]) -> Result<Vec<bool>> {
        let pass = |evaluator: Evaluator<'_>| each_row(entities, |entity| evaluator.admits(rule, entity).map(Some));
        if let Some(admitted) = self.at_once(pass) {
            return Ok(admitted);
        }
        // The rule looks at other sets, which a store can do without handing them over.
        let key = |entity: &&Value<'_>| {
            entity.instance().map_or_else(Key::lowest, |own| Key::of(own, self.model().key_of(set)))
        };
        let keys: Vec<_> = entities.iter().map(key).collect();
        match Box::pin(self.delegate_rule(set, rule, &keys)).await? {
            Some(admitted) => Ok(keys.iter().map(|key| admitted.contains(key)).collect()),
            None => self.settle(pass).await,
        }
    }

    /// Whether the caller may do this to a row that is stored.
    pub(super) async fn reaches(&self, set: SetId, deed: Deed, row: &Row) -> Result<bool> {
        let Some(rule) = self.rule(set, deed) else { return Ok(true) };
        Ok(Box::pin(self.admitted(set, &rule, &[&Value::row(row.clone())])).await?.contains(&true))
    }

    /// What an operation has returned, without the entities that a rule keeps out.
    pub(super) async fn screened(&self, held: Held, rule: Option<&RowRule>) -> Result<Held> {
        Ok(match (held, rule) {
            (held, None) => held,
            (Held::Many(selection), Some(rule)) => Held::Many(Selection {
                steps: [selection.steps, vec![Step::Within(rule.clone())]].concat(),
                ..selection
            }),
            (Held::One(value), rule) => Held::One(
                self.settle(|evaluator| evaluator.within(value.borrowed(), rule).map(Value::into_owned)).await?,
            ),
        })
    }

    pub(super) fn is_guarded(&self) -> bool {
        !self.trusted && !self.origin.permit.is_open()
    }

    pub(super) fn is_touched(&self, set: SetId, key: &Key) -> bool {
        lock(&self.origin.touched.0).get(&set).and_then(|keys| keys.get(key)).is_some_and(|deed| *deed != Deed::Delete)
    }

    /// Comes before each write to a row. `stored` is the row, unless it is new. What the request has made or changed
    /// already is judged at its end, by [`Self::audit`].
    pub(super) async fn authorize(&self, set: SetId, deed: Deed, key: &Key, stored: Option<&Row>) -> Result<()> {
        if !self.is_guarded() || (deed == Deed::Update && self.is_touched(set, key)) {
            return Ok(());
        }
        if !self.origin.permit.allows(set, deed) {
            return Err(deed.refusal(self.model(), set));
        }
        if let Some(row) = stored
            && !(self.reaches(set, deed, row).await? && self.reaches(set, Deed::Read, row).await?)
        {
            return Err(self.out_of_reach(set, deed));
        }
        lock(&self.origin.touched.0).entry(set).or_default().insert(key.clone(), deed);
        Ok(())
    }

    fn out_of_reach(&self, set: SetId, deed: Deed) -> ODataError {
        let (verb, name) = (format!("{deed:?}").to_lowercase(), &self.model()[set].name);
        Code::Forbidden
            .error(format!("The entity is not, or would not be, among those of {name} that the caller may {verb}"))
    }

    /// A row that breaks the rules is refused for that, and not for what it has shown of other rows.
    pub(super) async fn discreet(&self, set: SetId, deed: Deed, row: Row, error: ODataError) -> ODataError {
        let tells = |error: &ODataError| matches!(error.code(), "DuplicateKey" | "UnknownReference");
        let Some(rule) = self.rule(set, deed).filter(|_| tells(&error) || error.details().iter().any(tells)) else {
            return error;
        };
        match self.settle(|evaluator| evaluator.admits(&rule, &Value::stored(&row))).await {
            Ok(true) => error,
            _ => self.out_of_reach(set, deed),
        }
    }

    /// Ends a client's write. A rule may look at relationships, so rows are judged once all of those are made.
    pub(super) async fn audit(&self) -> Result<()> {
        let touched = std::mem::take(&mut *lock(&self.origin.touched.0));
        for (set, keys) in touched {
            for (done, deed) in [(Deed::Insert, Deed::Insert), (Deed::Update, Deed::Update), (Deed::Update, Deed::Read)]
            {
                let keys: Vec<_> = keys.iter().filter(|(_, own)| **own == done).map(|(key, _)| key.clone()).collect();
                let Some(rule) = self.rule(set, deed).filter(|_| !keys.is_empty()) else { continue };
                let rows = self.store().find(set, crate::model::Lookup::Key, &keys, self.lock()).await?;
                let rows: Vec<_> = rows.into_iter().flatten().map(Value::row).collect();
                if self.admitted(set, &rule, &rows.iter().collect::<Vec<_>>()).await?.contains(&false) {
                    return Err(self.out_of_reach(set, done));
                }
            }
        }
        Ok(())
    }

    pub(super) fn is_fixed(&self, property: &Property) -> bool {
        !self.trusted && self.mask().denied.fixed_fields.contains(&property.id())
    }

    pub(super) fn check_relating(&self, id: NavigationId) -> Result<()> {
        let is_fixed = !self.trusted && self.mask().denied.fixed_navigations.contains(&id);
        if is_fixed { Err(fixed(&self.model()[id].name)) } else { Ok(()) }
    }

    /// Refuses a change, at any depth, to what is hidden or read-only for the caller.
    pub(super) fn check_fixed(&self, old: Option<&dyn Instance>, new: &dyn Instance) -> Result<()> {
        let (model, denied) = (self.model(), &self.mask().denied);
        let Some(ty) = model.type_of(new).filter(|_| !self.trusted && !denied.fixed_fields.is_empty()) else {
            return Ok(());
        };
        for property in &model[ty].properties {
            let name = || super::integrity::public_name(model, ty, property);
            let before = old.filter(|old| model.is_instance(*old, property.owner)).map(|old| old.get(property.field));
            let after = new.get(property.field);
            if self.is_fixed(property) {
                // The service draws these values itself, and the assembler takes none from the client.
                let is_drawn = property.is_generated() || matches!(property.initial, Some(Initial::Computed(_)));
                let kept = before.or_else(|| property.default_value().filter(|_| !is_drawn));
                if kept.map_or(!is_drawn, |kept| model.content([kept]) != model.content([after])) {
                    return Err(fixed(name()));
                }
            } else if let Some(inner) = property.ty.as_struct() {
                let (before, after) = (before.unwrap_or_default().into_members(), after.into_members());
                let key = |instance: &dyn Instance| Key::of(instance, &model[inner].key);
                let known: BTreeMap<_, _> =
                    before.iter().filter_map(Value::instance).map(|own| (key(own), own)).collect();
                let mut types = BTreeSet::new();
                for member in after.iter().filter_map(Value::instance) {
                    types.extend(model.type_of(member));
                    self.check_fixed(known.get(&key(member)).copied(), member)?;
                }
                // A complex value that goes, or gets another type, takes its fields with it.
                let lost = known.values().filter_map(|own| model.type_of(*own)).filter(|own| !types.contains(own));
                if property.role() != Role::Contained && denied.is_fixed_inside(model, &lost.collect::<Vec<_>>()) {
                    return Err(fixed(name()));
                }
            }
        }
        Ok(())
    }
}
