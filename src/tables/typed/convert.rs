//! From a cell to a value of its field's type, where nothing is lost.

use std::borrow::Cow;

use jiff::{Span, SpanRelativeTo};

use super::field::{Field, Kind};
use super::source::Value;
use crate::json::exact_integer;
use crate::tables::cells::{Mark, Moment, Order, parse_clock, parse_moment, plain_digits, with_dividers};

pub const MAX_DECIMAL_DIGITS: u32 = 38;

#[derive(Clone, PartialEq)]
pub enum Typed<'a> {
    Text(Cow<'a, str>),
    /// An integer, a flag, or the microseconds of a time or a duration.
    Whole(i64),
    Float(f64),
    Decimal {
        digits: i128,
        places: u32,
    },
    Moment(Moment),
}

impl Typed<'_> {
    pub fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    pub fn whole(&self) -> i64 {
        match self {
            Self::Whole(value) => *value,
            Self::Moment(moment) => moment.micros,
            _ => 0,
        }
    }

    /// What a bound is compared with.
    pub fn measure(&self) -> f64 {
        match self {
            Self::Float(value) => *value,
            Self::Decimal { digits, places } => *digits as f64 / 10f64.powi(*places as i32),
            _ => self.whole() as f64,
        }
    }
}

/// How a column writes what could be read in two ways. `None` where nothing shows it.
pub struct Spelling {
    mark: Option<Mark>,
    order: Option<Order>,
    is_among_semicolons: bool,
}

impl Spelling {
    pub fn of(values: &[Value], field: &Field) -> Self {
        let texts =
            || values.iter().filter_map(|value| if let Value::Text(text) = value { Some(text.trim()) } else { None });
        fn more_often<T: Copy>(both: [T; 2], count: impl Fn(T) -> usize) -> Option<T> {
            let [first, second] = both.map(count);
            (first != second).then_some(both[usize::from(second > first)])
        }
        let shown_mark = || {
            more_often([Mark::Point, Mark::Comma], |mark| {
                texts().filter(|text| plain_digits(text, mark).is_some()).count()
            })
        };
        let shown_order = || {
            let not_iso = || texts().filter(|text| text.as_bytes().get(4) != Some(&b'-'));
            more_often([Order::DayFirst, Order::MonthFirst], |order| {
                not_iso().filter(|text| parse_moment(text, order).is_some()).count()
            })
        };
        let is_number = matches!(field.kind, Kind::Integer | Kind::Float | Kind::Decimal);
        let needs_mark = is_number && (field.is_among_semicolons || texts().any(|text| text.contains(',')));
        let given_order = field.dayfirst.map(|dayfirst| if dayfirst { Order::DayFirst } else { Order::MonthFirst });
        Self {
            mark: field.decimal.map(Mark::of).or_else(|| needs_mark.then(shown_mark)?),
            order: given_order.or_else(|| matches!(field.kind, Kind::Date | Kind::Datetime).then(shown_order)?),
            is_among_semicolons: field.is_among_semicolons,
        }
    }

    pub fn convert<'a>(&self, value: &Value<'a>, kind: Kind) -> Result<Typed<'a>, String> {
        let converted = match (kind, value) {
            (_, Value::Null | Value::Nested) => None,
            (Kind::Flag, Value::Flag(flag)) => Some(Typed::Whole((*flag).into())),
            (Kind::Text, Value::Text(text)) => Some(Typed::Text(text.clone())),
            (Kind::Text, Value::Flag(flag)) => Some(Typed::Text(flag.to_string().into())),
            (_, Value::Flag(_)) => None,
            (Kind::Integer, Value::Integer(value)) => Some(Typed::Whole(*value)),
            (Kind::Float, Value::Integer(value)) => Some(Typed::Float(*value as f64)),
            (Kind::Float, Value::Float(value)) => Some(Typed::Float(*value)),
            (_, Value::Integer(value)) => from_number(&value.to_string(), kind),
            (_, Value::Float(value)) => from_number(&value.to_string(), kind),
            (_, Value::Digits(digits)) => from_number(digits, kind),
            (_, Value::Text(text)) => self.parse(text.trim(), kind)?,
        };
        converted.ok_or_else(|| format!("expected {}", described(kind)))
    }

    fn parse(&self, text: &str, kind: Kind) -> Result<Option<Typed<'static>>, String> {
        Ok(match kind {
            Kind::Integer | Kind::Float | Kind::Decimal => from_number(&self.digits_of(text)?, kind),
            Kind::Flag => match text.to_ascii_lowercase().as_str() {
                "true" | "t" | "yes" | "y" | "on" | "1" | "是" => Some(Typed::Whole(1)),
                "false" | "f" | "no" | "n" | "off" | "0" | "否" => Some(Typed::Whole(0)),
                _ => None,
            },
            Kind::Date | Kind::Datetime => {
                let read = |order| parse_moment(text, order).or_else(|| parse_moment(&with_dividers(text)?, order));
                let moment = read(self.order.unwrap_or(Order::DayFirst));
                if self.order.is_none()
                    && moment.is_some_and(|moment| moment.depends_on_order)
                    && read(Order::MonthFirst).is_some()
                {
                    return Err(
                        "could be a day and a month, or a month and a day; write it as 2026-04-03, or use dayfirst="
                            .into(),
                    );
                }
                moment
                    .or_else(|| self.order.map_or_else(|| read(Order::MonthFirst), |_| None))
                    .and_then(|moment| as_moment(moment, kind))
            }
            Kind::Time => parse_clock(text).map(Typed::Whole),
            Kind::Duration => {
                let length =
                    text.parse::<Span>().and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
                length
                    .ok()
                    .and_then(|length| length.as_micros().try_into().ok())
                    .map(Typed::Whole)
                    .or_else(|| from_number(text, kind))
            }
            Kind::Text => None,
        })
    }

    fn digits_of<'a>(&self, text: &'a str) -> Result<Cow<'a, str>, String> {
        let is_plain = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
        let is_point_meant = self.mark.map_or(!self.is_among_semicolons, |mark| mark == Mark::Point);
        if is_plain && is_point_meant {
            return Ok(text.into());
        }
        let readings = [Mark::Point, Mark::Comma]
            .map(|mark| plain_digits(text, mark).filter(|_| self.mark.is_none_or(|own| own == mark)));
        match readings {
            [Some(point), Some(comma)] if point != comma && (text.contains(',') || !is_point_meant) => {
                Err("could have a decimal mark or a mark for thousands; write it as 1234.5, or use decimal=".into())
            }
            [point, comma] => Ok(point.or(comma).map_or(text.into(), Cow::from)),
        }
    }
}

fn from_number(digits: &str, kind: Kind) -> Option<Typed<'static>> {
    let float = || digits.parse::<f64>().ok().filter(|value| value.is_finite());
    let whole = || digits.parse().ok().or_else(|| float().and_then(exact_integer));
    match kind {
        Kind::Text => Some(Typed::Text(digits.to_owned().into())),
        Kind::Integer => whole().map(Typed::Whole),
        Kind::Float => float().map(Typed::Float),
        Kind::Flag => whole().filter(|flag| matches!(flag, 0 | 1)).map(Typed::Whole),
        Kind::Decimal => as_decimal(digits),
        Kind::Date | Kind::Datetime => as_moment(parse_moment(&with_dividers(digits)?, Order::DayFirst)?, kind),
        Kind::Duration => {
            float().filter(|seconds| seconds.abs() < 9e12).map(|seconds| Typed::Whole((seconds * 1e6).round() as i64))
        }
        Kind::Time => None,
    }
}

fn as_moment(moment: Moment, kind: Kind) -> Option<Typed<'static>> {
    (kind == Kind::Datetime || moment.micros % Moment::MICROS_IN_A_DAY == 0).then_some(Typed::Moment(moment))
}

fn as_decimal(text: &str) -> Option<Typed<'static>> {
    let (significand, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = significand.split_once('.').unwrap_or((significand, ""));
    let digits: i128 = format!("{whole}{fraction}").parse().ok().filter(|_| !fraction.starts_with(['-', '+']))?;
    let places = i32::try_from(fraction.len()).ok()?.checked_sub(exponent.parse().ok()?)?;
    let digits = digits.checked_mul(10i128.checked_pow(places.min(0).unsigned_abs())?)?;
    let places = places.max(0).unsigned_abs();
    (places <= MAX_DECIMAL_DIGITS).then_some(Typed::Decimal { digits, places })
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
