//! Reads and writes the text forms of dates, times and durations.
//!
//! The parsers of chrono cannot be used, because OData's forms differ from RFC 3339: seconds are
//! optional, a year may be negative or have more than four digits, and no digit may be dropped.

use std::fmt::{self, Formatter};

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveTime, TimeDelta, Timelike};

use super::text::ParseFailure;

const NANOS_PER_SECOND: u32 = 1_000_000_000;

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Reads exactly two digits, whose value must be from `lowest` to `highest`.
fn parse_two_digits(text: &str, lowest: u32, highest: u32) -> Result<u32, ParseFailure> {
    if text.len() != 2 || !is_digits(text) {
        return Err(ParseFailure::Malformed);
    }
    match text.parse() {
        Ok(value) if (lowest..=highest).contains(&value) => Ok(value),
        _ => Err(ParseFailure::Malformed),
    }
}

/// Converts the digits after the decimal point of a number of seconds to nanoseconds.
fn parse_nanoseconds(fraction: &str) -> Result<u32, ParseFailure> {
    if !is_digits(fraction) {
        return Err(ParseFailure::Malformed);
    }
    let significant = fraction.trim_end_matches('0');
    let missing_digits = 9_usize
        .checked_sub(significant.len())
        .ok_or(ParseFailure::TooPrecise)?;
    Ok(significant.parse::<u32>().unwrap_or(0) * 10_u32.pow(missing_digits as u32))
}

pub(super) fn parse_date(text: &str) -> Result<NaiveDate, ParseFailure> {
    let mut parts = text.rsplitn(3, '-');
    let (Some(day), Some(month), Some(year)) = (parts.next(), parts.next(), parts.next()) else {
        return Err(ParseFailure::Malformed);
    };
    let digits = year.strip_prefix('-').unwrap_or(year);
    if !is_digits(digits) || digits.len() < 4 || (digits.len() > 4 && digits.starts_with('0')) {
        return Err(ParseFailure::Malformed);
    }
    let month = parse_two_digits(month, 1, 12)?;
    let day = parse_two_digits(day, 1, 31)?;
    year.parse()
        .ok()
        .and_then(|year| NaiveDate::from_ymd_opt(year, month, day))
        .ok_or(ParseFailure::OutOfRange)
}

pub(super) fn parse_time(text: &str) -> Result<NaiveTime, ParseFailure> {
    let mut parts = text.splitn(3, ':');
    let hour = parse_two_digits(parts.next().unwrap_or(""), 0, 23)?;
    let minute = parse_two_digits(parts.next().unwrap_or(""), 0, 59)?;
    let seconds = parts.next().unwrap_or("00");
    let (second, fraction) = seconds.split_once('.').unwrap_or((seconds, "0"));
    if fraction.len() > 12 {
        return Err(ParseFailure::Malformed);
    }
    // The grammar allows a leap second, but the types do not (CSDL 3.3), so 60 is out of range.
    let second = parse_two_digits(second, 0, 60)?;
    let nanos = parse_nanoseconds(fraction)?;
    NaiveTime::from_hms_nano_opt(hour, minute, second, nanos).ok_or(ParseFailure::OutOfRange)
}

/// Splits text such as `12:30+02:00` into the time and the offset from UTC in seconds.
fn split_offset(text: &str) -> Result<(&str, i32), ParseFailure> {
    if let Some(time) = text.strip_suffix(['Z', 'z']) {
        return Ok((time, 0));
    }
    let (time, offset) = text.split_once(['+', '-']).ok_or(ParseFailure::Malformed)?;
    let (hours, minutes) = offset.split_once(':').ok_or(ParseFailure::Malformed)?;
    let hours = parse_two_digits(hours, 0, 23)?;
    let minutes = parse_two_digits(minutes, 0, 59)?;
    let sign = if text.contains('-') { -1 } else { 1 };
    Ok((time, sign * (hours * 3_600 + minutes * 60) as i32))
}

pub(super) fn parse_date_time(text: &str) -> Result<DateTime<FixedOffset>, ParseFailure> {
    let (date, rest) = text.split_once(['T', 't']).ok_or(ParseFailure::Malformed)?;
    let (time, offset) = split_offset(rest)?;
    let local = parse_date(date)?.and_time(parse_time(time)?);
    FixedOffset::east_opt(offset)
        .and_then(|offset| local.and_local_timezone(offset).single())
        .ok_or(ParseFailure::OutOfRange)
}

/// Reads a duration such as `-P1DT2H3M4.5S`, in any case.
pub(super) fn parse_duration(text: &str) -> Result<TimeDelta, ParseFailure> {
    let upper = text.to_ascii_uppercase();
    let body = upper
        .strip_prefix('-')
        .unwrap_or(&upper)
        .strip_prefix('P')
        .ok_or(ParseFailure::Malformed)?;
    if body.is_empty() || body.ends_with('T') {
        return Err(ParseFailure::Malformed);
    }
    let (mut day_part, mut time_part) = body.split_once('T').unwrap_or((body, ""));
    let mut seconds = 0_i64;
    let mut nanos = 0;
    for (unit, seconds_per_unit) in [('D', 86_400), ('H', 3_600), ('M', 60), ('S', 1)] {
        let rest = if unit == 'D' {
            &mut day_part
        } else {
            &mut time_part
        };
        let Some((mut amount, after)) = rest.split_once(unit) else {
            continue;
        };
        *rest = after;
        if unit == 'S'
            && let Some((whole, fraction)) = amount.split_once('.')
        {
            amount = whole;
            nanos = parse_nanoseconds(fraction)?;
        }
        if !is_digits(amount) {
            return Err(ParseFailure::Malformed);
        }
        let total = amount
            .parse::<i64>()
            .ok()
            .and_then(|amount| amount.checked_mul(seconds_per_unit)?.checked_add(seconds));
        seconds = total.ok_or(ParseFailure::OutOfRange)?;
    }
    if !day_part.is_empty() || !time_part.is_empty() {
        return Err(ParseFailure::Malformed);
    }
    let magnitude = TimeDelta::new(seconds, nanos).ok_or(ParseFailure::OutOfRange)?;
    Ok(if text.starts_with('-') {
        -magnitude
    } else {
        magnitude
    })
}

pub(super) fn write_date(f: &mut Formatter<'_>, date: NaiveDate) -> fmt::Result {
    let sign = if date.year() < 0 { "-" } else { "" };
    write!(
        f,
        "{sign}{:04}-{:02}-{:02}",
        date.year().unsigned_abs(),
        date.month(),
        date.day()
    )
}

pub(super) fn write_time(f: &mut Formatter<'_>, time: NaiveTime) -> fmt::Result {
    write!(
        f,
        "{:02}:{:02}:{:02}",
        time.hour(),
        time.minute(),
        time.second()
    )?;
    // chrono represents a leap second by a billion nanoseconds or more, which are clamped here.
    write_fraction(f, time.nanosecond().min(NANOS_PER_SECOND - 1))
}

/// Writes fractional seconds without trailing zeros, or nothing if `nanos` is zero.
fn write_fraction(f: &mut Formatter<'_>, nanos: u32) -> fmt::Result {
    if nanos == 0 {
        Ok(())
    } else {
        write!(f, ".{}", format!("{nanos:09}").trim_end_matches('0'))
    }
}

pub(super) fn write_date_time(
    f: &mut Formatter<'_>,
    instant: DateTime<FixedOffset>,
) -> fmt::Result {
    // If the grammar cannot express the offset, the instant is written in UTC to keep it exact.
    let local = instant.naive_utc().checked_add_offset(*instant.offset());
    let (local, minutes) = match (local, instant.offset().local_minus_utc()) {
        (Some(local), seconds) if seconds % 60 == 0 => (local, seconds / 60),
        _ => (instant.naive_utc(), 0),
    };
    write_date(f, local.date())?;
    f.write_str("T")?;
    write_time(f, local.time())?;
    if minutes == 0 {
        return f.write_str("Z");
    }
    let sign = if minutes < 0 { '-' } else { '+' };
    let minutes = minutes.abs();
    write!(f, "{sign}{:02}:{:02}", minutes / 60, minutes % 60)
}

pub(super) fn write_duration(f: &mut Formatter<'_>, duration: TimeDelta) -> fmt::Result {
    let total_seconds = duration.num_seconds().unsigned_abs();
    let days = total_seconds / 86_400;
    let seconds_of_day = total_seconds % 86_400;
    let hours = seconds_of_day / 3_600;
    let minutes = seconds_of_day % 3_600 / 60;
    let seconds = seconds_of_day % 60;
    let nanos = duration.subsec_nanos().unsigned_abs();

    let is_negative = duration < TimeDelta::zero();
    f.write_str(if is_negative { "-P" } else { "P" })?;
    if days > 0 {
        write!(f, "{days}D")?;
        if seconds_of_day == 0 && nanos == 0 {
            return Ok(());
        }
    }
    f.write_str("T")?;
    if hours > 0 {
        write!(f, "{hours}H")?;
    }
    if minutes > 0 {
        write!(f, "{minutes}M")?;
    }
    // A duration of zero is written as `PT0S`.
    if seconds > 0 || nanos > 0 || seconds_of_day == 0 {
        write!(f, "{seconds}")?;
        write_fraction(f, nanos)?;
        f.write_str("S")?;
    }
    Ok(())
}
