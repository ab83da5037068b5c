//! What the formats of V2 and V3 share: their view of the model, and their names and texts for types and values.

mod rendition;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, FixedOffset, NaiveDate, NaiveTime, SubsecRound, Timelike};
pub(crate) use rendition::{Import, LegacyModel};

use super::Typed;
use crate::model::{Model, ValueKind};
use crate::value::text::Text;
use crate::value::{Primitive, Value};

pub(super) const METADATA: &str = "http://schemas.microsoft.com/ado/2007/08/dataservices/metadata";

pub(super) fn type_name(model: &Model, typed: Typed) -> String {
    let name = match typed.kind {
        ValueKind::Enum(_) | ValueKind::Untyped => "Edm.String",
        ValueKind::Primitive(Primitive::Date) => "Edm.DateTime",
        ValueKind::Primitive(Primitive::DateTimeOffset) if typed.utc => "Edm.DateTime",
        ValueKind::Primitive(Primitive::TimeOfDay | Primitive::Duration) => "Edm.Time",
        kind => model.kind_name(kind),
    };
    if typed.collection {
        format!("Collection({name})")
    } else {
        name.to_owned()
    }
}

/// A primitive value as XML and `$value` have it.
pub(crate) fn text(value: &Value<'_>, typed: Typed) -> String {
    zoned_text(value, typed.utc)
}

/// `utc` says that an instant is an `Edm.DateTime`, which has no zone. These versions have seven decimal places.
pub(super) fn zoned_text(value: &Value<'_>, utc: bool) -> String {
    match value {
        Value::DateTimeOffset(instant) => {
            exact_text(&Value::DateTimeOffset(instant.trunc_subsecs(7)), utc)
        }
        other => exact_text(other, utc),
    }
}

fn exact_text(value: &Value<'_>, utc: bool) -> String {
    let plain = || Text(value).to_string();
    match value {
        Value::Binary(bytes) => STANDARD.encode(bytes),
        Value::Date(_) => format!("{}T00:00:00", plain()),
        Value::DateTimeOffset(_) if utc => plain().trim_end_matches('Z').to_owned(),
        Value::TimeOfDay(time) => {
            format!(
                "PT{:02}H{:02}M{}S",
                time.hour(),
                time.minute(),
                plain().rsplit(':').next().unwrap_or_default()
            )
        }
        _ => plain(),
    }
}

/// An instant as verbose JSON has it: whole milliseconds on its own clock, and that clock's offset in minutes.
pub(super) fn ticks(instant: &DateTime<FixedOffset>, utc: bool) -> String {
    let minutes = if utc {
        0
    } else {
        instant.offset().local_minus_utc() / 60
    };
    let milliseconds = instant.timestamp_millis() + i64::from(minutes) * 60_000;
    if utc {
        format!("/Date({milliseconds})/")
    } else {
        format!("/Date({milliseconds}{minutes:+05})/")
    }
}

pub(super) fn midnight_ticks(date: NaiveDate) -> String {
    ticks(
        &date.and_time(NaiveTime::MIN).and_utc().fixed_offset(),
        true,
    )
}

/// A value in a URL. Strings and enumerations are left to the caller.
pub(super) fn literal(value: &Value<'_>, typed: Typed) -> String {
    let text = exact_text(value, typed.utc);
    match typed.kind {
        ValueKind::Primitive(Primitive::Int64) => format!("{text}L"),
        ValueKind::Primitive(Primitive::Decimal) => format!("{text}M"),
        ValueKind::Primitive(Primitive::Guid) => format!("guid'{text}'"),
        ValueKind::Primitive(Primitive::DateTimeOffset) if !typed.utc => {
            format!("datetimeoffset'{text}'")
        }
        ValueKind::Primitive(Primitive::Date | Primitive::DateTimeOffset) => {
            format!("datetime'{text}'")
        }
        ValueKind::Primitive(Primitive::TimeOfDay | Primitive::Duration) => format!("time'{text}'"),
        _ => text,
    }
}
