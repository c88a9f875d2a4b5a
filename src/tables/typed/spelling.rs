//! How a column writes what could be read in two ways, judged from all of its cells.

use super::amounts::{Amount, Unit};
use super::field::{Field, Kind};
use super::moments::is_milliseconds;
use super::source::{Source, Value};
use crate::tables::cells::{Mark, Order, parse_moment, plain_digits};

/// `None` where nothing shows it.
#[derive(Default)]
pub struct Spelling {
    pub mark: Option<Mark>,
    pub is_among_semicolons: bool,
    /// That of the first amount which has one.
    pub unit: Option<Unit>,
    pub order: Option<Order>,
    /// Whether its numbers count the milliseconds since 1970.
    pub has_milliseconds: bool,
    /// Whether such a count is wanted without its offset.
    pub is_naive: bool,
}

impl Spelling {
    pub fn of(source: &Source, field: &Field) -> Result<Self, String> {
        match field.kind {
            Kind::Integer | Kind::Float | Kind::Decimal => Self::of_numbers(source, field),
            Kind::Date | Kind::Datetime => Self::of_moments(source, field),
            _ => Ok(Self::default()),
        }
    }

    fn of_numbers(source: &Source, field: &Field) -> Result<Self, String> {
        let mut unit = None;
        let mut has_comma = false;
        let mut suggests_a_point = false;
        each_amount(source, |amount| {
            unit = unit.or(amount.unit);
            has_comma |= amount.number.contains(',');
            suggests_a_point |= amount.suggests_a_point;
        })?;
        let mut votes = Votes::between([Mark::Point, Mark::Comma]);
        let may_be_comma = has_comma || field.is_among_semicolons || field.shown_decimal == Some(',');
        if may_be_comma && field.decimal.is_none() {
            each_amount(source, |amount| votes.cast(|mark| plain_digits(&amount.number, mark).is_some()))?;
        }
        let by_currency = (suggests_a_point && has_comma && !field.is_among_semicolons).then_some(Mark::Point);
        let by_file = field.shown_decimal.map(Mark::of);
        let mark = field.decimal.map(Mark::of).or(votes.winner()).or(by_file).or(by_currency);
        Ok(Self { mark, is_among_semicolons: field.is_among_semicolons, unit, ..Self::default() })
    }

    fn of_moments(source: &Source, field: &Field) -> Result<Self, String> {
        let mut votes = Votes::between([Order::DayFirst, Order::MonthFirst]);
        let mut has_milliseconds = false;
        source.each(|value| match value {
            Value::Text(text) if text.trim().as_bytes().get(4) == Some(&b'-') => {}
            Value::Text(text) | Value::Digits(text) => {
                votes.cast(|order| parse_moment(text.trim(), order).is_some());
                has_milliseconds = has_milliseconds || is_milliseconds(text.trim());
            }
            Value::Integer(number) => has_milliseconds = has_milliseconds || is_milliseconds(&number.to_string()),
            Value::Float(number) => has_milliseconds = has_milliseconds || is_milliseconds(&number.to_string()),
            _ => {}
        })?;
        let given = field.dayfirst.map(|dayfirst| if dayfirst { Order::DayFirst } else { Order::MonthFirst });
        let is_naive = field.has_offset == Some(false);
        Ok(Self { order: given.or(votes.winner()), has_milliseconds, is_naive, ..Self::default() })
    }
}

fn each_amount(source: &Source, mut visit: impl FnMut(Amount)) -> Result<(), String> {
    source.each(|value| {
        if let Value::Text(text) = value {
            visit(Amount::of(text.trim()));
        }
    })
}

/// For each of two readings, the number of cells that it fits.
struct Votes<Reading>([(Reading, usize); 2]);

impl<Reading: Copy> Votes<Reading> {
    fn between(readings: [Reading; 2]) -> Self {
        Self(readings.map(|reading| (reading, 0)))
    }

    fn cast(&mut self, fits: impl Fn(Reading) -> bool) {
        for (reading, count) in &mut self.0 {
            *count += usize::from(fits(*reading));
        }
    }

    fn winner(&self) -> Option<Reading> {
        let [(first, for_first), (second, for_second)] = self.0;
        (for_first != for_second).then_some(if for_first > for_second { first } else { second })
    }
}
