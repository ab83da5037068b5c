//! Recognizes a value that a client has read and sent back unchanged.
//!
//! Atom and the JSON of V2 and V3 cannot carry every value exactly. If a request only repeats what
//! a response would say about the stored value, the engine keeps the more exact stored value.

use std::collections::BTreeMap;

use super::{BodyForm, ParsedBody};
use crate::engine::BodyValue;
use crate::format::legacy::InstantType;
use crate::format::{legacy, xml};
use crate::model::{Mask, Model, Property, TypeRef, ValueKind};
use crate::support::json::Json;
use crate::value::text::Text;
use crate::value::{Instance, Value};

impl ParsedBody {
    /// Whether this value is the text that its format writes for a stored string or point in time.
    pub(super) fn is_lossy_text_of(&self, stored: &Value<'_>) -> bool {
        match (&self.form, stored) {
            (BodyForm::Text(text), Value::String(stored)) => {
                xml::replace_illegal_characters(stored) == *text
            }
            (
                BodyForm::Json(Json::String(text)) | BodyForm::Text(text),
                Value::DateTimeOffset(instant),
            ) if self.is_legacy => {
                let matches_text = |ty: InstantType| {
                    legacy::verbose_json_instant(instant, ty) == *text
                        || legacy::payload_text(stored, ty) == *text
                };
                // A time in UTC may have been written with or without an offset.
                let is_utc = instant.offset().local_minus_utc() == 0;
                (is_utc && matches_text(InstantType::DateTime))
                    || matches_text(InstantType::DateTimeOffset)
            }
            _ => false,
        }
    }

    /// Whether this value is the V2 or V3 text of a stored primitive value, without a type name
    /// that tells the exact type. Verbose JSON cannot name the type of a string, and these versions
    /// use each of their temporal types for several types of the model.
    pub(super) fn is_untyped_legacy_text_of(&self, stored: &Value<'_>) -> bool {
        let names_exact_type = self
            .type_name()
            .is_some_and(|name| !matches!(name, "Edm.DateTimeOffset" | "Edm.Duration"));
        if !self.is_legacy || stored.primitive_type().is_none() || names_exact_type {
            return false;
        }
        self.text().is_some_and(|text| {
            text == legacy::payload_text(stored, InstantType::DateTimeOffset)
                || text == legacy::payload_text(stored, InstantType::DateTime)
                || matches!(stored, Value::Date(date) if legacy::verbose_json_date(*date) == text)
        })
    }

    /// Whether this value has everything that its format writes for `stored`, and nothing else.
    pub(super) fn matches_stored(
        &self,
        model: &Model,
        mask: &Mask,
        ty: &TypeRef,
        stored: &Value<'_>,
    ) -> bool {
        match (&self.form, stored) {
            (BodyForm::Null, _) | (_, Value::Null) => self.is_null() && stored.is_null(),
            (BodyForm::List(items), Value::Collection(stored_items)) => {
                items.len() == stored_items.len()
                    && items
                        .iter()
                        .zip(stored_items)
                        .all(|(item, stored)| item.matches_stored(model, mask, ty, stored))
            }
            (_, Value::Collection(stored_items)) => {
                stored_items.is_empty()
                    && self.is_blank()
                    && (ty.collection || self.names_collection_type())
            }
            (BodyForm::Object, Value::Structured(stored)) => {
                self.matches_instance(model, mask, stored.instance())
            }
            (_, Value::Structured(stored)) => {
                self.is_blank()
                    && self.type_name.is_some()
                    && !self.names_collection_type()
                    && self.matches_instance(model, mask, stored.instance())
            }
            _ => self.matches_scalar(model, ty, stored),
        }
    }

    fn matches_scalar(&self, model: &Model, ty: &TypeRef, stored: &Value<'_>) -> bool {
        // A type name can turn an untyped string into another type that has the same text.
        let may_change_type = ty.kind == ValueKind::Untyped
            && self.type_name.is_some()
            && matches!(stored, Value::String(_));
        if !may_change_type && self.is_lossy_text_of(stored) {
            return true;
        }
        self.scalar(model, ty).is_ok_and(|decoded| {
            decoded.primitive_type() == stored.primitive_type()
                && Text(&decoded).to_string() == Text(stored).to_string()
        })
    }

    /// Whether the members are exactly the properties of a stored complex or untyped value. The
    /// comparison leaves out properties that the version cannot write or the caller may not read.
    fn matches_instance(&self, model: &Model, mask: &Mask, stored: &dyn Instance) -> bool {
        let stored_type = model.type_of(stored).map(|ty| &model[ty]);
        let mut unmatched: BTreeMap<_, _> = self
            .property_values()
            .map(|member| (&*member.name, &member.content))
            .collect();
        // A binding, an annotation or a repeated name has no counterpart in the stored value.
        if unmatched.len() < self.members.len() {
            return false;
        }
        if let Some(ty) = stored_type {
            let names_other_type = self
                .type_name()
                .is_some_and(|name| name != ty.name.qualified);
            if ty.is_entity() || names_other_type {
                return false;
            }
        }

        // V2 and V3 leave the untyped properties of a complex type out of a response.
        let may_omit_untyped = self.is_legacy && stored_type.is_some();
        let mut take_match =
            |name: &str, ty: &TypeRef, stored: &Value<'_>| match unmatched.remove(name) {
                Some(content) => content.matches_stored(model, mask, ty, stored),
                None => may_omit_untyped && ty.kind == ValueKind::Untyped,
            };
        let is_readable =
            |property: &&Property| !mask.denied.hidden_fields.contains(&property.id());
        if let Some(ty) = stored_type {
            for property in ty.structural_properties().filter(is_readable) {
                if !take_match(property.name(), &property.ty, &stored.get(property.field)) {
                    return false;
                }
            }
        }
        let untyped = TypeRef::unconstrained(ValueKind::Untyped);
        for (name, value) in stored.undeclared_properties() {
            if !take_match(name, &untyped, &value) {
                return false;
            }
        }
        unmatched.is_empty()
    }

    fn names_collection_type(&self) -> bool {
        self.type_name()
            .is_some_and(|name| name.starts_with("Collection("))
    }
}
