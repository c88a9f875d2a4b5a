//! From the stretches of a column to its one reading, and to an Arrow array.

use std::sync::Arc;

use arrow_array::{
    Array, ArrayRef, BooleanArray, Date32Array, Float64Array, Int64Array, LargeStringArray, TimestampMicrosecondArray,
    TimestampNanosecondArray,
};
use arrow_buffer::{BooleanBuffer, NullBuffer, NullBufferBuilder};
use jiff::Timestamp;
use jiff::tz::Offset;

use super::moment::{Moment, Order};
use super::numeral::Mark;
use super::part::{Met, Part, Reading, Values};
use crate::tables::parallel;

const ROWS_IN_A_PART: usize = 1 << 14;

/// What settles a column that has two readings.
#[derive(Clone, Copy, Default)]
pub struct Conventions {
    pub given_mark: Option<Mark>,
    pub proven_mark: Option<Mark>,
    pub dayfirst: Option<bool>,
    pub separator: Option<char>,
}

fn met_in(parts: &[Part]) -> Met {
    let mut met = Met::default();
    parts.iter().for_each(|part| met.add(part.met));
    met
}

fn values_of(part: &Part, reading: Reading) -> Option<&Values> {
    part.fits.iter().find(|fit| fit.readings.contains(&reading)).map(|fit| &fit.values)
}

fn fits(parts: &[Part], reading: Reading) -> bool {
    let met = met_in(parts);
    let is_sound = match reading {
        Reading::Numbers(_) => {
            let loses_digits = met.has(Met::LONG_INTEGER) && has_floats(parts, reading);
            let has_dialling_codes =
                met.has(Met::PLUS) && !has_floats(parts, reading) && !has_negatives(parts, reading);
            let has_addresses = !met.has(Met::NOT_DOTTED) && !met.has(Met::NO_ADDRESS);
            let has_codes = has_dialling_codes || has_addresses || met.has(Met::TELEPHONE_NUMBER);
            met.has(Met::PLAIN_NUMBER) && !loses_digits && !has_codes
        }
        Reading::Moments(_) => met.has(Met::OFFSET) != met.has(Met::NO_OFFSET),
        _ => met.has(Met::VALUE),
    };
    is_sound && parts.iter().all(|part| !part.met.has(Met::VALUE) || values_of(part, reading).is_some())
}

fn has_floats(parts: &[Part], reading: Reading) -> bool {
    parts.iter().any(|part| matches!(values_of(part, reading), Some(Values::Floats(_))))
}

fn has_negatives(parts: &[Part], reading: Reading) -> bool {
    let is_negative = |values: &Values| matches!(values, Values::Integers(all) if all.iter().any(|value| *value < 0));
    parts.iter().filter_map(|part| values_of(part, reading)).any(is_negative)
}

/// Whether the numbers could be codes. Amounts differ in size. Article numbers such as 100.200.300 all have one shape.
fn could_be_codes(parts: &[Part]) -> bool {
    let met = met_in(parts);
    !met.has(Met::NOT_DOTTED) && Met::LEADING_DIGITS.iter().filter(|digits| met.has(**digits)).count() == 1
}

/// Whether the years are too uncertain to read. A year of two digits may be of another century, and 26/04/03 may have
/// its year first.
fn doubts_short_years(parts: &[Part], order: Order) -> bool {
    const LAST_LIKELY_YEAR: i16 = 2045;
    let mut days = 0u32;
    let mut years = 0u128;
    for part in parts {
        let Some(Values::Moments { micros, .. }) = values_of(part, Reading::Moments(order)) else { continue };
        // A gap is 0.
        for moment in micros.iter().filter(|micros| **micros != 0).flat_map(|at| Timestamp::from_microsecond(*at)) {
            let date = Offset::UTC.to_datetime(moment).date();
            if date.year() > LAST_LIKELY_YEAR {
                return true;
            }
            days |= 1 << date.day();
            years |= 1 << date.year().rem_euclid(100);
        }
    }
    // In a table, days vary more than years do.
    let could_be_days = years & 1 == 0 && years >> 32 == 0;
    order == Order::DayFirst && could_be_days && years.count_ones() >= days.count_ones()
}

fn could_be_lists(parts: &[Part]) -> bool {
    met_in(parts).has(Met::SHORT_LIST) && !met_in(parts).has(Met::NO_LIST)
}

fn only_mark(parts: &[Part]) -> Option<Mark> {
    match [Mark::Point, Mark::Comma].map(|mark| fits(parts, Reading::Numbers(mark))) {
        [true, false] => Some(Mark::Point),
        [false, true] => Some(Mark::Comma),
        _ => None,
    }
}

/// The mark that a column of certain numbers shows, if none shows the other.
pub fn proven_mark(columns: &[Vec<Part>], separator: Option<char>) -> Option<Mark> {
    let usual = if separator == Some(';') { Mark::Comma } else { Mark::Point };
    let proof = |parts: &Vec<Part>| {
        only_mark(parts).filter(|mark| !could_be_codes(parts) && (*mark == usual || !could_be_lists(parts)))
    };
    let mut proofs = columns.iter().filter_map(proof);
    proofs.next().filter(|first| proofs.all(|other| other == *first))
}

/// Chooses a column's one reading. Returns `None` for a column that stays text.
pub fn settle(parts: &[Part], conventions: Conventions) -> Option<Reading> {
    let has_two_meanings = met_in(parts).has(Met::TWO_MEANINGS);
    let needs_proof = match conventions.separator {
        Some(';') => could_be_codes(parts) && met_in(parts).has(Met::LEADING_DIGITS[2]),
        Some(',') => could_be_codes(parts) || could_be_lists(parts),
        _ => could_be_codes(parts),
    };
    let mark = conventions.given_mark.or(match only_mark(parts) {
        Some(Mark::Comma) if needs_proof => conventions.proven_mark.filter(|mark| *mark == Mark::Comma),
        Some(mark) => Some(mark),
        None if !has_two_meanings => Some(Mark::Point),
        None if conventions.proven_mark.is_some() => conventions.proven_mark,
        // 1.234 is a fraction, except among semicolons. 1,234 has no such usual meaning.
        None => (conventions.separator != Some(';') && !met_in(parts).has(Met::COMMA)).then_some(Mark::Point),
    });
    let order = match (
        conventions.dayfirst,
        [Order::DayFirst, Order::MonthFirst].map(|order| fits(parts, Reading::Moments(order))),
    ) {
        (None, [true, true]) if has_two_meanings => None,
        (Some(true), _) | (None, [true, _]) => Some(Order::DayFirst),
        _ => Some(Order::MonthFirst),
    };
    let has_unsettled_years = conventions.dayfirst.is_none() && met_in(parts).has(Met::SHORT_YEAR);
    let order = order.filter(|order| !(has_unsettled_years && doubts_short_years(parts, *order)));
    let readings = [mark.map(Reading::Numbers), Some(Reading::Flags), order.map(Reading::Moments)];
    readings.into_iter().flatten().find(|reading| fits(parts, *reading))
}

pub fn join_parts(mut parts: Vec<Part>, reading: Reading) -> ArrayRef {
    let height = parts.iter().map(|part| part.len).sum();
    let mut present = NullBufferBuilder::new(height);
    for part in &mut parts {
        match &part.present.finish() {
            _ if !part.met.has(Met::VALUE) => present.append_n_nulls(part.len),
            Some(own) => present.append_buffer(own),
            None => present.append_n_non_nulls(part.len),
        }
    }
    let present = present.finish();
    match reading {
        Reading::Numbers(_) if has_floats(&parts, reading) => {
            let mut floats = joined(parts, reading, |values, _| match values {
                Values::Floats(floats) => floats,
                Values::Integers(integers) => integers.into_iter().map(|integer| integer as f64).collect(),
                _ => Vec::new(),
            });
            if let Some(present) = &present {
                (!present.inner()).set_indices().for_each(|row| floats[row] = f64::NAN);
            }
            Arc::new(Float64Array::new(floats.into(), present))
        }
        Reading::Numbers(_) => {
            let integers =
                joined(
                    parts,
                    reading,
                    |values, _| if let Values::Integers(integers) = values { integers } else { Vec::new() },
                );
            Arc::new(Int64Array::new(integers.into(), present))
        }
        Reading::Flags => {
            let flags =
                joined(parts, reading, |values, _| if let Values::Flags(flags) = values { flags } else { Vec::new() });
            Arc::new(BooleanArray::new(BooleanBuffer::collect_bool(height, |row| flags[row]), present))
        }
        Reading::Moments(_) => {
            let met = met_in(&parts);
            let mut all_nanos = Vec::new();
            let micros = joined(parts, reading, |values, first_row| {
                let Values::Moments { micros, extra_nanos } = values else { return Vec::new() };
                all_nanos.extend(extra_nanos.iter().map(|(row, nanos)| (first_row + row, *nanos)));
                micros
            });
            in_nanoseconds(&micros, &all_nanos, &present, met.has(Met::OFFSET))
                .unwrap_or_else(|| moments_array(micros, present, met.has(Met::TIME), met.has(Met::OFFSET)))
        }
    }
}

/// Joins the parts' values. `take` gets a part's values and its first row. Most columns are one part by now, which is
/// not copied.
fn joined<T: Clone + Default>(
    parts: Vec<Part>,
    reading: Reading,
    mut take: impl FnMut(Values, usize) -> Vec<T>,
) -> Vec<T> {
    let height: usize = parts.iter().map(|part| part.len).sum();
    let mut all = Vec::new();
    for part in parts {
        let first_row = all.len();
        let fit = part.fits.into_iter().find(|fit| fit.readings.contains(&reading));
        let values = fit.map_or(Vec::new(), |fit| take(fit.values, first_row));
        if first_row == 0 {
            all = values;
            all.reserve_exact(height - all.len());
        } else {
            all.extend(values);
        }
        all.resize(first_row + part.len, T::default());
    }
    all
}

pub fn moments_array(micros: Vec<i64>, present: Option<NullBuffer>, has_time: bool, is_utc: bool) -> ArrayRef {
    if !has_time {
        let days: Vec<_> = micros.iter().map(|micros| micros.div_euclid(Moment::MICROS_IN_A_DAY) as i32).collect();
        return Arc::new(Date32Array::new(days.into(), present));
    }
    Arc::new(TimestampMicrosecondArray::new(micros.into(), present).with_timezone_opt(is_utc.then_some("UTC")))
}

/// Makes an array of nanoseconds, only where some value needs them, and the years allow.
fn in_nanoseconds(
    micros: &[i64],
    extra: &[(usize, u16)],
    present: &Option<NullBuffer>,
    is_utc: bool,
) -> Option<ArrayRef> {
    extra.first()?;
    let mut nanos: Vec<_> = micros.iter().map(|micros| micros.checked_mul(1000)).collect::<Option<_>>()?;
    for (row, more) in extra {
        nanos[*row] = nanos[*row].saturating_add(i64::from(*more));
    }
    Some(Arc::new(
        TimestampNanosecondArray::new(nanos.into(), present.clone()).with_timezone_opt(is_utc.then_some("UTC")),
    ))
}

/// Reads a column of strings as dates, if it has exactly one such reading.
pub fn moments_in(texts: &LargeStringArray, dayfirst: Option<bool>) -> Option<ArrayRef> {
    let cell = |row| if texts.is_null(row) { "" } else { texts.value(row) };
    let starts: Vec<_> = (0..texts.len()).step_by(ROWS_IN_A_PART).collect();
    let read = |start: usize| Part::read_moments((start..texts.len().min(start + ROWS_IN_A_PART)).map(cell));
    let parts = parallel::map(starts, true, read);
    let reading = settle(&parts, Conventions { dayfirst, ..Conventions::default() })?;
    Some(join_parts(parts, reading))
}
