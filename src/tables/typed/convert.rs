//! From a cell to a value of its field's type, where nothing is lost.

use std::borrow::Cow;
use std::cmp::Ordering;

use jiff::{Span, SpanRelativeTo};

use super::amounts::{Amount, Unit};
use super::exact::Exact;
use super::field::Kind;
use super::moments::Clocked;
use super::source::Value;
use super::spelling::Spelling;
use crate::tables::cells::{Mark, Order, parse_clock, plain_digits};

#[derive(Clone)]
pub enum Typed<'a> {
    Text(Cow<'a, str>),
    Flag(bool),
    /// An integer or a decimal.
    Exact(Exact),
    Float(f64),
    Moment(Clocked),
    /// A time of day or a duration.
    Micros(i64),
}

impl Typed<'_> {
    pub fn into_owned(self) -> Typed<'static> {
        match self {
            Self::Text(text) => Typed::Text(text.into_owned().into()),
            Self::Flag(flag) => Typed::Flag(flag),
            Self::Exact(number) => Typed::Exact(number),
            Self::Float(number) => Typed::Float(number),
            Self::Moment(moment) => Typed::Moment(moment),
            Self::Micros(micros) => Typed::Micros(micros),
        }
    }

    pub fn to_float(&self) -> Option<f64> {
        match self {
            Self::Exact(number) => Some(number.to_float()),
            Self::Float(number) => Some(*number),
            _ => None,
        }
    }

    /// Compares two values as pydantic compares: two moments go by their clocks, unless both have an offset.
    pub fn compare(&self, other: &Typed) -> Option<Ordering> {
        Some(match (self, other) {
            (Self::Text(own), Typed::Text(other)) => own.cmp(other),
            (Self::Flag(own), Typed::Flag(other)) => own.cmp(other),
            (Self::Exact(own), Typed::Exact(other)) => own.compare(*other),
            (Self::Micros(own), Typed::Micros(other)) => own.cmp(other),
            (Self::Moment(own), Typed::Moment(other)) => match own.offset.and(other.offset) {
                Some(_) => own.micros().cmp(&other.micros()),
                None => own.local.cmp(&other.local),
            },
            _ => self.to_float()?.partial_cmp(&other.to_float()?)?,
        })
    }
}

/// Converts a cell to this kind. The error says what was expected.
pub fn convert<'a>(value: Value<'a>, kind: Kind, spelling: &Spelling) -> Result<Typed<'a>, String> {
    let converted = match (kind, value) {
        (_, Value::Null | Value::Nested) => None,
        (Kind::Flag, Value::Flag(flag)) => Some(Typed::Flag(flag)),
        (Kind::Text, Value::Text(text)) => Some(Typed::Text(text.into())),
        (Kind::Text, Value::Flag(flag)) => Some(Typed::Text(flag.to_string().into())),
        (_, Value::Flag(_)) => None,
        (Kind::Integer | Kind::Decimal, Value::Integer(value)) => Some(Typed::Exact(Exact::whole(value))),
        (Kind::Float, Value::Integer(value)) => Some(Typed::Float(value as f64)),
        (Kind::Float, Value::Float(value)) => Some(Typed::Float(value)),
        (_, Value::Integer(value)) => from_number(&value.to_string(), kind, spelling),
        (_, Value::Float(value)) => from_number(&value.to_string(), kind, spelling),
        (_, Value::Digits(digits)) => from_number(digits, kind, spelling),
        (_, Value::Text(text)) => from_text(text.trim(), kind, spelling)?,
    };
    converted.ok_or_else(|| format!("expected {}", described(kind)))
}

/// Refuses what a strict field of pydantic does not take from JSON.
pub fn check_strictly(value: Value, kind: Kind) -> Result<(), String> {
    let is_iso = |text: &str| text.as_bytes().get(4) == Some(&b'-');
    let is_own_form = match (kind, value) {
        (Kind::Integer, Value::Digits(digits)) => !digits.contains(['.', 'e', 'E']),
        (Kind::Integer | Kind::Float | Kind::Decimal, Value::Integer(_)) => true,
        (Kind::Float | Kind::Decimal, Value::Float(_) | Value::Digits(_)) => true,
        (Kind::Decimal, Value::Text(text)) => Exact::parse(text.trim()).is_some(),
        // pandas holds a date as its midnight.
        (Kind::Date, Value::Text(text)) => is_iso(text) && matches!(text.get(10..), Some("" | "T00:00:00")),
        (Kind::Datetime, Value::Text(text)) => is_iso(text) && text.len() > 10,
        (Kind::Text | Kind::Time | Kind::Duration, Value::Text(_)) | (Kind::Flag, Value::Flag(_)) => true,
        _ => false,
    };
    if is_own_form { Ok(()) } else { Err(format!("expected {}, and a strict field converts nothing", described(kind))) }
}

fn from_text(text: &str, kind: Kind, spelling: &Spelling) -> Result<Option<Typed<'static>>, String> {
    Ok(match kind {
        Kind::Integer | Kind::Float | Kind::Decimal => from_number(&amount_in(text, spelling)?, kind, spelling),
        Kind::Flag => match text.to_ascii_lowercase().as_str() {
            "true" | "t" | "yes" | "y" | "on" | "1" | "是" => Some(Typed::Flag(true)),
            "false" | "f" | "no" | "n" | "off" | "0" | "否" => Some(Typed::Flag(false)),
            _ => None,
        },
        Kind::Date | Kind::Datetime if is_one_number(text) => from_number(&text.replace(',', "."), kind, spelling),
        Kind::Date | Kind::Datetime => moment_in(text, spelling.order)?.and_then(|moment| as_moment(moment, kind)),
        Kind::Time => parse_clock(text).map(Typed::Micros),
        Kind::Duration => {
            let length = text.parse::<Span>().and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
            let micros = length.ok().and_then(|length| length.as_micros().try_into().ok());
            micros.map(Typed::Micros).or_else(|| from_number(text, kind, spelling))
        }
        Kind::Text => None,
    })
}

/// Digits with at most one mark, which 3.4.2026 is not.
fn is_one_number(text: &str) -> bool {
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let after_whole = unsigned.trim_start_matches(|each: char| each.is_ascii_digit());
    let fraction = after_whole.strip_prefix(['.', ',']).unwrap_or(after_whole);
    fraction.bytes().all(|byte| byte.is_ascii_digit())
}

fn moment_in(text: &str, order: Option<Order>) -> Result<Option<Clocked>, String> {
    let read = |order| Clocked::parse(text, order);
    let parsed = match order {
        Some(order) => read(order),
        None => match read(Order::DayFirst) {
            Some((_, true)) if read(Order::MonthFirst).is_some() => return Err(EITHER_ORDER.into()),
            day_first => day_first.or_else(|| read(Order::MonthFirst)),
        },
    };
    Ok(parsed.map(|(moment, _)| moment))
}

pub const EITHER_ORDER: &str = "could be a day and a month, or a month and a day; write it as 2026-04-03";
pub const EITHER_MARK: &str = "could have a decimal mark or a mark for thousands; write it as 1234.5";

/// The number as a program would write it, with a percentage as its fraction.
fn amount_in<'a>(text: &'a str, spelling: &Spelling) -> Result<Cow<'a, str>, String> {
    let amount = Amount::of(text);
    let Some(unit) = amount.unit else { return digits_of(text, spelling) };
    let digits = digits_of(&amount.number, spelling)?;
    match unit {
        Unit::Percent => Ok(format!("{digits}e-2").into()),
        Unit::Currency(_) if spelling.unit.is_none_or(|own| own == unit) => Ok(digits.into_owned().into()),
        Unit::Currency(_) => Err("is in another unit than its column; give the currency a column of its own".into()),
    }
}

fn digits_of<'a>(text: &'a str, spelling: &Spelling) -> Result<Cow<'a, str>, String> {
    let is_plain = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let is_point_meant = spelling.mark.map_or(!spelling.is_among_semicolons, |mark| mark == Mark::Point);
    if is_plain && is_point_meant {
        return Ok(text.into());
    }
    let readings = [Mark::Point, Mark::Comma]
        .map(|mark| plain_digits(text, mark).filter(|_| spelling.mark.is_none_or(|own| own == mark)));
    match readings {
        [Some(point), Some(comma)] if point != comma && (text.contains(',') || !is_point_meant) => {
            Err(EITHER_MARK.into())
        }
        [point, comma] => Ok(point.or(comma).map_or(text.into(), Cow::from)),
    }
}

fn from_number(digits: &str, kind: Kind, spelling: &Spelling) -> Option<Typed<'static>> {
    let float = || digits.parse::<f64>().ok().filter(|value| value.is_finite());
    let whole = || Exact::parse(digits)?.digits_at(0);
    match kind {
        Kind::Text => Some(Typed::Text(digits.to_owned().into())),
        Kind::Integer => whole().map(Exact::whole).map(Typed::Exact),
        Kind::Float => float().map(Typed::Float),
        Kind::Flag => whole().filter(|flag| matches!(flag, 0 | 1)).map(|flag| Typed::Flag(flag == 1)),
        Kind::Decimal => Exact::parse(digits).map(Typed::Exact),
        Kind::Date | Kind::Datetime => {
            let moment = Clocked::of_number(digits, spelling.has_milliseconds)?;
            as_moment(Clocked { offset: moment.offset.filter(|_| !spelling.is_naive), ..moment }, kind)
        }
        Kind::Duration => {
            float().filter(|seconds| seconds.abs() < 9e12).map(|seconds| Typed::Micros((seconds * 1e6).round() as i64))
        }
        Kind::Time => None,
    }
}

/// A date is a midnight on its own clock, whatever the time is in UTC.
fn as_moment(moment: Clocked, kind: Kind) -> Option<Typed<'static>> {
    match kind {
        Kind::Date => moment.is_midnight().then_some(Typed::Moment(Clocked { offset: None, ..moment })),
        _ => Some(Typed::Moment(moment)),
    }
}

fn described(kind: Kind) -> &'static str {
    match kind {
        Kind::Text => "text",
        Kind::Integer => "a whole number",
        Kind::Float | Kind::Decimal => "a number",
        Kind::Flag => "true or false",
        Kind::Date => "a date, such as 2026-04-03",
        Kind::Datetime => "a date and time, such as 2026-04-03T14:30:00",
        Kind::Time => "a time of day, such as 14:30",
        Kind::Duration => "a duration, such as PT1H30M",
    }
}
