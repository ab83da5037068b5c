//! What the formats of V2 and V3 share: their view of the model, and their notation for types and
//! values.

mod model;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, FixedOffset, NaiveDate, NaiveTime, SubsecRound, Timelike};
pub(crate) use model::{LegacyFunctionImport, LegacyModel};

use super::PayloadType;
use crate::model::{Model, ValueKind};
use crate::value::text::Text;
use crate::value::{Primitive, Value};

/// The XML namespace of OData's control information before version 4.0.
pub(super) const METADATA_NAMESPACE: &str =
    "http://schemas.microsoft.com/ado/2007/08/dataservices/metadata";

/// The number of decimal places that the seconds of an instant can have before version 4.0.
const FRACTIONAL_SECOND_DIGITS: u16 = 7;

/// The type of V2 and V3 as which an instant is written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum InstantType {
    /// An `Edm.DateTime` is in UTC, and is written without a time zone.
    DateTime,
    /// An `Edm.DateTimeOffset` is written with its offset.
    DateTimeOffset,
}

impl InstantType {
    /// The type as which an instant of the type `ty` is written.
    pub(super) fn of(ty: PayloadType) -> Self {
        if ty.utc {
            Self::DateTime
        } else {
            Self::DateTimeOffset
        }
    }
}

/// The name of a type in V2 and V3. A type that these versions lack is replaced by the nearest
/// type that they have.
pub(super) fn type_name(model: &Model, ty: PayloadType) -> String {
    let name = match ty.kind {
        ValueKind::Enum(_) | ValueKind::Untyped => "Edm.String",
        ValueKind::Primitive(Primitive::Date) => "Edm.DateTime",
        ValueKind::Primitive(Primitive::DateTimeOffset) if ty.utc => "Edm.DateTime",
        ValueKind::Primitive(Primitive::TimeOfDay | Primitive::Duration) => "Edm.Time",
        kind => model.kind_name(kind),
    };
    if ty.collection {
        format!("Collection({name})")
    } else {
        name.to_owned()
    }
}

/// The text of a primitive value in XML and in the response to `$value`.
pub(crate) fn text(value: &Value<'_>, ty: PayloadType) -> String {
    payload_text(value, InstantType::of(ty))
}

/// The text of a primitive value in a payload, with an instant cut to seven decimal places.
pub(super) fn payload_text(value: &Value<'_>, instant_type: InstantType) -> String {
    match value {
        Value::DateTimeOffset(instant) => {
            let truncated = instant.trunc_subsecs(FRACTIONAL_SECOND_DIGITS);
            full_precision_text(&Value::DateTimeOffset(truncated), instant_type)
        }
        _ => full_precision_text(value, instant_type),
    }
}

/// The text of a primitive value, with all decimal places of an instant.
fn full_precision_text(value: &Value<'_>, instant_type: InstantType) -> String {
    let v4_text = || Text(value).to_string();
    match value {
        Value::Binary(bytes) => STANDARD.encode(bytes),
        Value::Date(_) => format!("{}T00:00:00", v4_text()),
        Value::DateTimeOffset(_) if instant_type == InstantType::DateTime => {
            v4_text().trim_end_matches('Z').to_owned()
        }
        Value::TimeOfDay(time) => {
            let clock_time = v4_text();
            let seconds = clock_time.rsplit(':').next().unwrap_or_default();
            format!("PT{:02}H{:02}M{seconds}S", time.hour(), time.minute())
        }
        _ => v4_text(),
    }
}

/// An instant in the `/Date(…)/` notation of verbose JSON: the whole milliseconds since 1970 in
/// local time, and then the offset in minutes. An `Edm.DateTime` is written in UTC and without an
/// offset.
pub(super) fn verbose_json_instant(
    instant: &DateTime<FixedOffset>,
    instant_type: InstantType,
) -> String {
    let utc_milliseconds = instant.timestamp_millis();
    if instant_type == InstantType::DateTime {
        return format!("/Date({utc_milliseconds})/");
    }
    let offset_minutes = instant.offset().local_minus_utc() / 60;
    let local_milliseconds = utc_milliseconds + i64::from(offset_minutes) * 60_000;
    format!("/Date({local_milliseconds}{offset_minutes:+05})/")
}

/// A date in the `/Date(…)/` notation of verbose JSON, as midnight in UTC.
pub(super) fn verbose_json_date(date: NaiveDate) -> String {
    let midnight = date.and_time(NaiveTime::MIN).and_utc().fixed_offset();
    verbose_json_instant(&midnight, InstantType::DateTime)
}

/// The literal for a primitive value in a URL. The caller handles strings and enumerations.
pub(super) fn literal(value: &Value<'_>, ty: PayloadType) -> String {
    let text = full_precision_text(value, InstantType::of(ty));
    let ValueKind::Primitive(primitive) = ty.kind else {
        return text;
    };
    match primitive {
        Primitive::Int64 => format!("{text}L"),
        Primitive::Decimal => format!("{text}M"),
        Primitive::Guid => format!("guid'{text}'"),
        Primitive::DateTimeOffset if !ty.utc => format!("datetimeoffset'{text}'"),
        Primitive::Date | Primitive::DateTimeOffset => format!("datetime'{text}'"),
        Primitive::TimeOfDay | Primitive::Duration => format!("time'{text}'"),
        _ => text,
    }
}
