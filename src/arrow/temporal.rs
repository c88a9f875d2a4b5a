//! Dates, times and durations as ISO 8601 strings, spelled as Python's `isoformat` spells them.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::json::write_integer;

const SECOND: i128 = 1_000_000_000;
pub const DAY: i128 = 86_400 * SECOND;
/// The calendar repeats every 400 years, which extends jiff's range to NumPy's.
const DAYS_IN_400_YEARS: i128 = 146_097;

fn write_digits(out: &mut Vec<u8>, value: u64, width: usize) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value);
    out.extend(std::iter::repeat_n(b'0', width.saturating_sub(digits.len())));
    out.extend_from_slice(digits.as_bytes());
}

fn write_day(out: &mut Vec<u8>, days: i128) {
    let in_cycle = jiff::SignedDuration::from_hours(24 * days.rem_euclid(DAYS_IN_400_YEARS) as i64);
    let date = Date::constant(1970, 1, 1).saturating_add(in_cycle);
    let year = i128::from(date.year()) + 400 * days.div_euclid(DAYS_IN_400_YEARS);
    if year < 0 {
        out.push(b'-');
    }
    write_digits(out, year.unsigned_abs() as u64, 4);
    for part in [date.month(), date.day()] {
        out.push(b'-');
        write_digits(out, part as u64, 2);
    }
}

fn write_clock(out: &mut Vec<u8>, nanoseconds: u64) {
    let seconds = nanoseconds / SECOND as u64;
    let fraction = nanoseconds % SECOND as u64;
    write_digits(out, seconds / 3600, 2);
    for part in [seconds / 60 % 60, seconds % 60] {
        out.push(b':');
        write_digits(out, part, 2);
    }
    if fraction > 0 {
        out.push(b'.');
        if fraction.is_multiple_of(1000) {
            write_digits(out, fraction / 1000, 6)
        } else {
            write_digits(out, fraction, 9)
        }
    }
}

pub fn write_date(out: &mut Vec<u8>, nanoseconds: i128) {
    out.push(b'"');
    write_day(out, nanoseconds.div_euclid(DAY));
    out.push(b'"');
}

pub fn write_time(out: &mut Vec<u8>, nanoseconds: i128) {
    out.push(b'"');
    write_clock(out, nanoseconds.rem_euclid(DAY) as u64);
    out.push(b'"');
}

pub fn write_datetime(out: &mut Vec<u8>, nanoseconds: i128, zone: Option<&TimeZone>) {
    let offset = zone.map(|zone| {
        let bounds = [Timestamp::MIN, Timestamp::MAX].map(|bound| i128::from(bound.as_second()));
        let second = nanoseconds.div_euclid(SECOND).clamp(bounds[0], bounds[1]) as i64;
        zone.to_offset(Timestamp::from_second(second).unwrap_or_default()).seconds()
    });
    let local = nanoseconds + i128::from(offset.unwrap_or(0)) * SECOND;
    out.push(b'"');
    write_day(out, local.div_euclid(DAY));
    out.push(b'T');
    write_clock(out, local.rem_euclid(DAY) as u64);
    if let Some(offset) = offset {
        out.push(if offset < 0 { b'-' } else { b'+' });
        write_clock(out, u64::from(offset.unsigned_abs()) * SECOND as u64);
        if offset % 60 == 0 {
            out.truncate(out.len() - ":00".len());
        }
    }
    out.push(b'"');
}

/// Writes a duration like `P1DT2H3M4.5S`. Days are the largest unit, since months and years have no fixed length.
pub fn write_duration(out: &mut Vec<u8>, nanoseconds: i128) {
    out.extend_from_slice(if nanoseconds < 0 { b"\"-P" } else { b"\"P" });
    let days = nanoseconds.abs() / DAY;
    let clock = nanoseconds.abs() % DAY;
    let seconds = clock / SECOND;
    let fraction = clock % SECOND;
    let part = |out: &mut Vec<u8>, amount: i128, unit: u8| {
        if amount > 0 {
            write_integer(out, amount);
            out.push(unit);
        }
    };
    part(out, days, b'D');
    if clock > 0 || days == 0 {
        out.push(b'T');
        part(out, seconds / 3600, b'H');
        part(out, seconds / 60 % 60, b'M');
        if fraction > 0 || nanoseconds == 0 {
            let text = format!("{}.{fraction:09}", seconds % 60);
            out.extend(text.trim_end_matches('0').trim_end_matches('.').bytes().chain([b'S']));
        } else {
            part(out, seconds % 60, b'S');
        }
    }
    out.push(b'"');
}

/// An IANA name, or an offset such as `+05:30`.
pub fn find_zone(name: &str) -> Option<TimeZone> {
    TimeZone::get(name).or_else(|_| jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(name)).ok()
}
