//! The text forms of dates, times and durations. They differ from RFC 3339, which chrono reads:
//! seconds are optional, years may be negative or long, and digits may never be dropped.

use std::fmt::{self, Formatter};

use chrono::{DateTime, Datelike, FixedOffset, NaiveDate, NaiveTime, TimeDelta, Timelike};

use super::text::Flaw;

const NANOS_PER_SECOND: u32 = 1_000_000_000;

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn two_digits(text: &str, lowest: u32, highest: u32) -> Result<u32, Flaw> {
    let value = text
        .parse()
        .ok()
        .filter(|value| text.len() == 2 && is_digits(text) && (lowest..=highest).contains(value));
    value.ok_or(Flaw::Malformed)
}

fn nanoseconds(fraction: &str) -> Result<u32, Flaw> {
    if !is_digits(fraction) {
        return Err(Flaw::Malformed);
    }
    let significant = fraction.trim_end_matches('0');
    let missing = 9_usize
        .checked_sub(significant.len())
        .ok_or(Flaw::TooPrecise)?;
    Ok(significant.parse::<u32>().unwrap_or(0) * 10_u32.pow(missing as u32))
}

pub(super) fn date(text: &str) -> Result<NaiveDate, Flaw> {
    let mut parts = text.rsplitn(3, '-');
    let (Some(day), Some(month), Some(year)) = (parts.next(), parts.next(), parts.next()) else {
        return Err(Flaw::Malformed);
    };
    let digits = year.strip_prefix('-').unwrap_or(year);
    if !is_digits(digits) || digits.len() < 4 || (digits.len() > 4 && digits.starts_with('0')) {
        return Err(Flaw::Malformed);
    }
    let (month, day) = (two_digits(month, 1, 12)?, two_digits(day, 1, 31)?);
    year.parse()
        .ok()
        .and_then(|year| NaiveDate::from_ymd_opt(year, month, day))
        .ok_or(Flaw::OutOfRange)
}

pub(super) fn time(text: &str) -> Result<NaiveTime, Flaw> {
    let mut parts = text.splitn(3, ':');
    let hour = two_digits(parts.next().unwrap_or(""), 0, 23)?;
    let minute = two_digits(parts.next().unwrap_or(""), 0, 59)?;
    let seconds = parts.next().unwrap_or("00");
    let (second, fraction) = seconds.split_once('.').unwrap_or((seconds, "0"));
    if fraction.len() > 12 {
        return Err(Flaw::Malformed);
    }
    // The grammar has a leap second, but the types do not (CSDL 3.3).
    NaiveTime::from_hms_nano_opt(
        hour,
        minute,
        two_digits(second, 0, 60)?,
        nanoseconds(fraction)?,
    )
    .ok_or(Flaw::OutOfRange)
}

pub(super) fn date_time(text: &str) -> Result<DateTime<FixedOffset>, Flaw> {
    let (day, rest) = text.split_once(['T', 't']).ok_or(Flaw::Malformed)?;
    let (clock, offset) = match rest.strip_suffix(['Z', 'z']) {
        Some(clock) => (clock, 0),
        None => {
            let (clock, zone) = rest.split_once(['+', '-']).ok_or(Flaw::Malformed)?;
            let (hours, minutes) = zone.split_once(':').ok_or(Flaw::Malformed)?;
            let seconds =
                (two_digits(hours, 0, 23)? * 3600 + two_digits(minutes, 0, 59)? * 60) as i32;
            (
                clock,
                if rest.contains('-') {
                    -seconds
                } else {
                    seconds
                },
            )
        }
    };
    let local = date(day)?.and_time(time(clock)?);
    FixedOffset::east_opt(offset)
        .and_then(|offset| local.and_local_timezone(offset).single())
        .ok_or(Flaw::OutOfRange)
}

pub(super) fn duration(text: &str) -> Result<TimeDelta, Flaw> {
    let upper = text.to_ascii_uppercase();
    let body = upper
        .strip_prefix('-')
        .unwrap_or(&upper)
        .strip_prefix('P')
        .ok_or(Flaw::Malformed)?;
    if body.is_empty() || body.ends_with('T') {
        return Err(Flaw::Malformed);
    }
    let (mut days, mut clock) = body.split_once('T').unwrap_or((body, ""));
    let (mut seconds, mut nanos) = (0_i64, 0);
    for (unit, length) in [('D', 86_400), ('H', 3_600), ('M', 60), ('S', 1)] {
        let rest = if unit == 'D' { &mut days } else { &mut clock };
        let Some((mut amount, after)) = rest.split_once(unit) else {
            continue;
        };
        *rest = after;
        if let ('S', Some((whole, fraction))) = (unit, amount.split_once('.')) {
            (amount, nanos) = (whole, nanoseconds(fraction)?);
        }
        if !is_digits(amount) {
            return Err(Flaw::Malformed);
        }
        let total = amount
            .parse::<i64>()
            .ok()
            .and_then(|amount| amount.checked_mul(length)?.checked_add(seconds));
        seconds = total.ok_or(Flaw::OutOfRange)?;
    }
    if !days.is_empty() || !clock.is_empty() {
        return Err(Flaw::Malformed);
    }
    let magnitude = TimeDelta::new(seconds, nanos).ok_or(Flaw::OutOfRange)?;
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
    // chrono keeps a leap second as a second that is too long.
    write_fraction(f, time.nanosecond().min(NANOS_PER_SECOND - 1))
}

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
    // An offset that the grammar cannot carry is given up, so that the instant stays right.
    let local = instant.naive_utc().checked_add_offset(*instant.offset());
    let (local, minutes) = match (local, instant.offset().local_minus_utc()) {
        (Some(local), seconds) if seconds % 60 == 0 => (local, seconds / 60),
        _ => (instant.naive_utc(), 0),
    };
    write_date(f, local.date())?;
    f.write_str("T")?;
    write_time(f, local.time())?;
    match minutes {
        0 => f.write_str("Z"),
        _ => write!(
            f,
            "{}{:02}:{:02}",
            if minutes < 0 { '-' } else { '+' },
            minutes.abs() / 60,
            minutes.abs() % 60
        ),
    }
}

pub(super) fn write_duration(f: &mut Formatter<'_>, duration: TimeDelta) -> fmt::Result {
    let (seconds, nanos) = (
        duration.num_seconds().unsigned_abs(),
        duration.subsec_nanos().unsigned_abs(),
    );
    let (days, clock) = (seconds / 86_400, seconds % 86_400);
    f.write_str(if duration < TimeDelta::zero() {
        "-P"
    } else {
        "P"
    })?;
    if days > 0 {
        write!(f, "{days}D")?;
        if clock == 0 && nanos == 0 {
            return Ok(());
        }
    }
    f.write_str("T")?;
    for (amount, unit) in [(clock / 3_600, 'H'), (clock % 3_600 / 60, 'M')] {
        if amount > 0 {
            write!(f, "{amount}{unit}")?;
        }
    }
    if clock % 60 > 0 || nanos > 0 || clock == 0 {
        write!(f, "{}", clock % 60)?;
        write_fraction(f, nanos)?;
        f.write_str("S")?;
    }
    Ok(())
}
