//! Dates and times for a field that asks for one, which may then be a number.

use std::ops::Range;

use crate::tables::cells::{Moment, Order, parse_moment, with_dividers};

/// A spreadsheet's day numbers from 1927 to 2119. A smaller number is more likely a year or a count.
pub const SERIALS: Range<f64> = 10_000.0..80_000.0;
/// 9999-12-31, which stands for "no end".
const LAST_SERIAL: f64 = 2_958_465.0;
const SERIAL_OF_1970: f64 = 25_569.0;
/// Seconds since 1970 are taken from 1973 on, since a smaller number may be a mistyped 20260403.
const LEAST_EPOCH: f64 = 1e8;
/// Above this, pydantic too counts milliseconds.
const MOST_SECONDS: f64 = 2e10;
const MILLIS_IN_A_DAY: f64 = 86_400_000.0;
/// The years 1 to 9999.
const CALENDAR_IN_DAYS: Range<f64> = -719_162.0..2_932_897.0;

/// A date and time as its clock shows it.
#[derive(Clone, Copy)]
pub struct Clocked {
    /// Microseconds since 1970.
    pub local: i64,
    /// How far the clock is ahead of UTC, if that is known.
    pub offset: Option<i64>,
}

impl Clocked {
    /// Returns its microseconds since 1970, in UTC if it has an offset.
    pub fn micros(self) -> i64 {
        self.local - self.offset.unwrap_or(0)
    }

    pub fn is_midnight(self) -> bool {
        self.local % Moment::MICROS_IN_A_DAY == 0
    }

    /// Also returns whether the other order would give another day.
    pub fn parse(text: &str, order: Order) -> Option<(Self, bool)> {
        let Some(moment) = parse_moment(text, order) else {
            return Self::parse(&with_dividers(text).filter(|spelled| spelled != text)?, order);
        };
        let mut clocked = Self { local: moment.micros, offset: None };
        if moment.has_offset {
            clocked.local = parse_moment(without_offset(text), order)?.micros;
            clocked.offset = Some(clocked.local - moment.micros);
        }
        Some((clocked, moment.depends_on_order))
    }

    /// From 20260403, a spreadsheet's day number, or seconds or milliseconds since 1970.
    pub fn of_number(digits: &str, is_among_milliseconds: bool) -> Option<Self> {
        let number: f64 = digits.parse().ok()?;
        let is_millis = number.abs() > MOST_SECONDS || (is_among_milliseconds && number % MILLIS_IN_A_DAY == 0.0);
        if !(is_among_milliseconds && is_millis)
            && let Some((spelled, _)) = Self::parse(digits, Order::DayFirst)
        {
            return Some(spelled);
        }
        let (millis, offset) = if is_millis {
            (number, Some(0))
        } else if number.abs() >= LEAST_EPOCH {
            (number * 1000.0, Some(0))
        } else if SERIALS.contains(&number) || number.floor() == LAST_SERIAL {
            (((number - SERIAL_OF_1970) * MILLIS_IN_A_DAY).round(), None)
        } else {
            return None;
        };
        CALENDAR_IN_DAYS.contains(&(millis / MILLIS_IN_A_DAY)).then(|| {
            let micros = (millis.fract() * 1000.0).round() as i64;
            Self { local: millis as i64 * 1000 + micros, offset }
        })
    }
}

/// Whether the number can only count milliseconds. 191203200000 may also be 20 March 1912.
pub fn is_milliseconds(digits: &str) -> bool {
    digits.parse().is_ok_and(|number: f64| number.abs() > MOST_SECONDS) && with_dividers(digits).is_none()
}

/// Cuts the offset from a date and time that has one.
pub fn without_offset(text: &str) -> &str {
    let named = ["Z", " UTC", " GMT"].iter().find_map(|name| text.strip_suffix(name));
    named.or_else(|| Some(text.rsplit_once(['+', '-'])?.0.trim_end())).unwrap_or(text)
}
