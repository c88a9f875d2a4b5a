//! One stretch of a column, with every reading that fits it. Stretches are read side by side, and joined later.

use std::mem::discriminant;

use arrow_buffer::NullBufferBuilder;

use super::digits::parse_simple;
use super::growth::append;
use super::moment::{Order, parse_moment, parse_usual_moment};
use super::number::{is_telephone_number, parse_number};
use super::numeral::{Mark, Number};
use super::texts::Texts;
use super::{Column, is_gap, parse_flag, trimmed};

/// A longer one could lose digits in a column of floats.
pub const MAX_INTEGER_AMONG_FLOATS: u64 = 999_999_999_999_999;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    Numbers(Mark),
    Flags,
    Moments(Order),
}

pub enum Values {
    Integers(Vec<i64>),
    Floats(Vec<f64>),
    Flags(Vec<bool>),
    /// `extra_nanos` has a row and what it has beyond its microseconds.
    Moments {
        micros: Vec<i64>,
        extra_nanos: Vec<(usize, u16)>,
    },
}

impl Values {
    /// Appends values of the same kind. `rows` is how many it is expected to hold in the end.
    fn append(&mut self, more: Self, rows: usize) {
        match (self, more) {
            (Self::Integers(own), Self::Integers(more)) => append(own, &more, rows),
            (Self::Floats(own), Self::Floats(more)) => append(own, &more, rows),
            (Self::Flags(own), Self::Flags(more)) => append(own, &more, rows),
            (Self::Moments { micros, extra_nanos }, Self::Moments { micros: more, extra_nanos: more_nanos }) => {
                extra_nanos.extend(more_nanos.iter().map(|(row, nanos)| (micros.len() + row, *nanos)));
                append(micros, &more, rows);
            }
            _ => {}
        }
    }
}

/// Values, and the readings that all give them.
pub struct Fit {
    pub readings: Vec<Reading>,
    pub values: Values,
}

/// What was met in a stretch. Each holds for a column if it holds for any of its stretches.
#[derive(Clone, Copy, Default)]
pub struct Met(u32);

impl Met {
    pub const CONTENT: Self = Self(1);
    /// Content other than a word for "missing".
    pub const VALUE: Self = Self(1 << 1);
    /// A finite number that is not negated by brackets or by a sign behind it.
    pub const PLAIN_NUMBER: Self = Self(1 << 2);
    pub const LONG_INTEGER: Self = Self(1 << 3);
    pub const COMMA: Self = Self(1 << 4);
    pub const TWO_MEANINGS: Self = Self(1 << 5);
    /// A number such as 1,2 that could be a list of choices.
    pub const SHORT_LIST: Self = Self(1 << 6);
    pub const NO_LIST: Self = Self(1 << 7);
    pub const TIME: Self = Self(1 << 8);
    pub const OFFSET: Self = Self(1 << 9);
    pub const NO_OFFSET: Self = Self(1 << 10);
    /// A whole number with a plus sign, which may be a dialling code.
    pub const PLUS: Self = Self(1 << 11);
    pub const TELEPHONE_NUMBER: Self = Self(1 << 12);
    /// A number other than one with several dots, such as 1.234.567.
    pub const NOT_DOTTED: Self = Self(1 << 13);
    /// A number with several dots that is no IP address.
    pub const NO_ADDRESS: Self = Self(1 << 14);
    /// A number with several dots that has one, two or three digits before the first.
    pub const LEADING_DIGITS: [Self; 3] = [Self(1 << 15), Self(1 << 16), Self(1 << 17)];
    pub const SHORT_YEAR: Self = Self(1 << 18);

    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn add(&mut self, other: Self) {
        self.0 |= other.0;
    }

    #[inline]
    fn add_if(&mut self, holds: bool, other: Self) {
        self.0 |= if holds { other.0 } else { 0 };
    }
}

pub struct Part {
    pub len: usize,
    pub(super) met: Met,
    pub(super) fits: Vec<Fit>,
    pub(super) present: NullBufferBuilder,
    /// It is made at once only if nothing else fits.
    pub texts: Option<Texts>,
}

impl Part {
    pub fn read<'a>(cells: impl Column<'a>) -> Self {
        let mut part = Self::begin(cells.clone());
        if !part.met.has(Met::VALUE) {
            return part;
        }
        part.try_numbers(cells.clone());
        if part.fits.is_empty() {
            part.try_flags(cells.clone());
        }
        if part.fits.is_empty() {
            part.try_moments(cells.clone());
        }
        if part.fits.is_empty() {
            part.texts = Some(Texts::of(cells));
        }
        part
    }

    /// Reads a stretch only as moments, for a format that has numbers and flags of its own, but no dates.
    pub fn read_moments<'a>(cells: impl Column<'a>) -> Self {
        let mut part = Self::begin(cells.clone());
        part.try_moments(cells);
        part
    }

    pub fn read_text<'a>(cells: impl Column<'a>) -> Self {
        Self { texts: Some(Texts::of(cells.clone())), ..Self::begin(cells) }
    }

    /// Adds it to the end of a column, as part of the last stretch if that was read alike.
    pub fn add_to(mut self, column: &mut Vec<Self>, expected_rows: usize) {
        let is_like = |(own, other): (&Fit, &Fit)| {
            own.readings == other.readings && discriminant(&own.values) == discriminant(&other.values)
        };
        let is_alike = |last: &&mut Self| {
            last.fits.len() == self.fits.len()
                && last.fits.iter().zip(&self.fits).all(is_like)
                && last.texts.is_some() == self.texts.is_some()
                && last.met.has(Met::VALUE) == self.met.has(Met::VALUE)
        };
        // Only the first stretch is likely to become the whole column.
        let expected_rows = if column.len() == 1 { expected_rows } else { 0 };
        let Some(last) = column.last_mut().filter(is_alike) else { return column.push(self) };
        match self.present.finish() {
            Some(present) => last.present.append_buffer(&present),
            None => last.present.append_n_non_nulls(self.len),
        }
        last.len += self.len;
        last.met.add(self.met);
        last.fits.iter_mut().zip(self.fits).for_each(|(own, more)| own.values.append(more.values, expected_rows));
        if let (Some(own), Some(more)) = (&mut last.texts, self.texts) {
            own.append(more, expected_rows);
        }
    }

    pub fn is_blank(&self) -> bool {
        !self.met.has(Met::CONTENT)
    }

    fn begin<'a>(cells: impl Column<'a>) -> Self {
        let mut part = Self {
            len: cells.len(),
            met: Met::default(),
            fits: Vec::new(),
            present: NullBufferBuilder::new(0),
            texts: None,
        };
        for cell in cells {
            let text = trimmed(cell);
            part.met.add_if(!text.is_empty(), Met::CONTENT);
            if !text.is_empty() && !is_gap(text) {
                part.met.add(Met::VALUE);
                break;
            }
        }
        part
    }

    fn try_numbers<'a>(&mut self, cells: impl Column<'a>) {
        for mark in [Mark::Point, Mark::Comma] {
            let Some((values, has_marks)) = self.numbers(cells.clone(), mark) else { continue };
            if !has_marks {
                return self
                    .fits
                    .push(Fit { readings: [Mark::Point, Mark::Comma].map(Reading::Numbers).into(), values });
            }
            self.fits.push(Fit { readings: vec![Reading::Numbers(mark)], values });
            self.met.add(Met::TWO_MEANINGS);
        }
    }

    /// Reads every cell as a number or a gap. Returns the values, and whether any has a point or a comma.
    #[inline(never)]
    fn numbers<'a>(&mut self, mut cells: impl Column<'a>, mark: Mark) -> Option<(Values, bool)> {
        let mut numbers = Numbers::with_room_for(self.len);
        let mut met = self.met;
        let mut has_marks = false;
        let mut gaps = Vec::new();
        let mut next = cells.next();
        while let Some(text) = next.map(trimmed) {
            if text.is_empty() || is_gap(text) {
                gaps.push(self.len - cells.len() - 1);
                numbers.add_integer(0);
            } else {
                let number = parse_number(text, mark)?;
                has_marks |= note_spelling(text, number, &mut met);
                match number {
                    Number::Integer(value) => numbers.add_integer(value),
                    Number::Float(value) => numbers.add_float(value),
                }
            }
            // Once a column's first cells have been looked at, a simple number shows nothing new.
            let is_known = met.has(Met::NOT_DOTTED) && met.has(Met::PLAIN_NUMBER);
            next = match numbers.floats.is_empty() {
                true if is_known => add_simple_integers(&mut numbers.integers, &mut cells, mark),
                false if is_known && has_marks && met.has(Met::NO_LIST) => {
                    add_simple_floats(&mut numbers.floats, &mut cells, mark)
                }
                _ => cells.next(),
            };
        }
        self.met = met;
        self.present = present_but_for(&gaps, self.len);
        Some((numbers.into_values(), has_marks))
    }

    fn try_flags<'a>(&mut self, cells: impl Column<'a>) {
        let mut flags = Vec::with_capacity(self.len);
        let mut gaps = Vec::new();
        for (row, text) in cells.map(trimmed).enumerate() {
            match parse_flag(text) {
                Some(flag) => flags.push(flag),
                None if text.is_empty() || is_gap(text) => {
                    gaps.push(row);
                    flags.push(false);
                }
                None => return,
            }
        }
        self.present = present_but_for(&gaps, self.len);
        self.fits.push(Fit { readings: vec![Reading::Flags], values: Values::Flags(flags) });
    }

    fn try_moments<'a>(&mut self, cells: impl Column<'a>) {
        const ORDERS: [Order; 2] = [Order::DayFirst, Order::MonthFirst];
        for order in ORDERS {
            let Some(values) = self.moments(cells.clone(), order) else { continue };
            if !self.met.has(Met::TWO_MEANINGS) {
                return self.fits.push(Fit { readings: ORDERS.map(Reading::Moments).into(), values });
            }
            self.fits.push(Fit { readings: vec![Reading::Moments(order)], values });
        }
    }

    /// Reads every cell as a moment or a gap, which is 0.
    #[inline(never)]
    fn moments<'a>(&mut self, cells: impl Column<'a>, order: Order) -> Option<Values> {
        let mut micros = vec![0; self.len];
        let mut extra_nanos = Vec::new();
        let mut met = self.met;
        let mut gaps = Vec::new();
        for (row, (cell, value)) in cells.zip(&mut micros).enumerate() {
            if let Some((usual, has_time)) = parse_usual_moment(cell) {
                met.add_if(has_time, Met::TIME);
                met.add(Met::NO_OFFSET);
                *value = usual;
                continue;
            }
            let text = trimmed(cell);
            if text.is_empty() || is_gap(text) {
                gaps.push(row);
                continue;
            }
            let moment = parse_moment(text, order)?;
            met.add_if(moment.has_time, Met::TIME);
            met.add_if(moment.has_short_year, Met::SHORT_YEAR);
            met.add_if(moment.depends_on_order, Met::TWO_MEANINGS);
            met.add(if moment.has_offset { Met::OFFSET } else { Met::NO_OFFSET });
            if moment.extra_nanos > 0 {
                extra_nanos.push((row, moment.extra_nanos));
            }
            *value = moment.micros;
        }
        self.met = met;
        self.present = present_but_for(&gaps, self.len);
        Some(Values::Moments { micros, extra_nanos })
    }
}

/// Adds the cells for as long as they are simple integers, and returns the first that is not.
#[inline(never)]
fn add_simple_integers<'a>(integers: &mut Vec<i64>, cells: &mut impl Column<'a>, mark: Mark) -> Option<&'a str> {
    for cell in cells {
        match parse_simple(cell.as_bytes(), mark) {
            Some(Number::Integer(value)) if value.unsigned_abs() <= MAX_INTEGER_AMONG_FLOATS => integers.push(value),
            _ => return Some(cell),
        }
    }
    None
}

/// Adds the cells for as long as they are simple numbers, and returns the first that is not.
#[inline(never)]
fn add_simple_floats<'a>(floats: &mut Vec<f64>, cells: &mut impl Column<'a>, mark: Mark) -> Option<&'a str> {
    for cell in cells {
        floats.push(match parse_simple(cell.as_bytes(), mark) {
            Some(Number::Float(value)) => value,
            Some(Number::Integer(value)) if value.unsigned_abs() <= MAX_INTEGER_AMONG_FLOATS => value as f64,
            _ => return Some(cell),
        });
    }
    None
}

/// Makes the mask of the rows that are no gaps. The gaps are in ascending order.
fn present_but_for(gaps: &[usize], len: usize) -> NullBufferBuilder {
    let mut present = NullBufferBuilder::new(len);
    for gap in gaps {
        present.append_n_non_nulls(gap - present.len());
        present.append_null();
    }
    present.append_n_non_nulls(len - present.len());
    present
}

/// Integers, until the first fraction turns them all into floats.
struct Numbers {
    integers: Vec<i64>,
    floats: Vec<f64>,
}

impl Numbers {
    fn with_room_for(len: usize) -> Self {
        Self { integers: Vec::with_capacity(len), floats: Vec::new() }
    }

    #[inline(always)]
    fn add_integer(&mut self, value: i64) {
        if self.floats.is_empty() { self.integers.push(value) } else { self.floats.push(value as f64) }
    }

    #[inline(always)]
    fn add_float(&mut self, value: f64) {
        if self.floats.is_empty() {
            self.floats = std::mem::take(&mut self.integers).into_iter().map(|integer| integer as f64).collect();
        }
        self.floats.push(value);
    }

    fn into_values(self) -> Values {
        if self.floats.is_empty() { Values::Integers(self.integers) } else { Values::Floats(self.floats) }
    }
}

/// Returns whether the number has a point or a comma. Most of this is settled by a column's first few cells.
fn note_spelling(text: &str, number: Number, met: &mut Met) -> bool {
    if !met.has(Met::PLAIN_NUMBER) {
        met.add_if(text.ends_with(char::is_numeric), Met::PLAIN_NUMBER);
    }
    if !met.has(Met::NOT_DOTTED) {
        note_dots(text, met);
    }
    if text.starts_with('+') {
        met.add_if(matches!(number, Number::Integer(_)), Met::PLUS);
        met.add_if(is_telephone_number(text), Met::TELEPHONE_NUMBER);
    }
    match number {
        Number::Integer(value) => {
            met.add_if(value.unsigned_abs() > MAX_INTEGER_AMONG_FLOATS, Met::LONG_INTEGER);
            let has_marks = value.unsigned_abs() >= 1000
                && !text.bytes().all(|byte| byte.is_ascii_digit())
                && text.contains(['.', ',', '．', '，']);
            met.add_if(has_marks && text.contains([',', '，']), Met::COMMA);
            has_marks
        }
        Number::Float(_) if met.has(Met::NO_LIST) => true,
        Number::Float(_) => {
            let pair = text.split_once([',', '.']).filter(|(_, right)| !right.starts_with('0'));
            let choices = pair.and_then(|(left, right)| Some((left.parse::<u8>().ok()?, right.parse::<u8>().ok()?)));
            let choices = choices.filter(|(left, right)| 0 < *left && left < right && *right < 100);
            met.add_if(choices.is_some_and(|(_, right)| right < 10), Met::SHORT_LIST);
            met.add_if(choices.is_none(), Met::NO_LIST);
            text.contains(['.', ',', '．'])
        }
    }
}

fn note_dots(text: &str, met: &mut Met) {
    let groups: Vec<_> = text.split('.').collect();
    let is_dotted = groups.len() > 2 && groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()));
    match Met::LEADING_DIGITS.get(groups[0].len().wrapping_sub(1)) {
        Some(digits) if is_dotted => met.add(*digits),
        _ => met.add(Met::NOT_DOTTED),
    }
    met.add_if(text.parse::<std::net::Ipv4Addr>().is_err(), Met::NO_ADDRESS);
}
