//! Collecting typed cells as an Arrow column.

use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Decimal128Array, DurationMicrosecondArray, Float64Array, Int64Array,
    Time64MicrosecondArray, TimestampMicrosecondArray,
};
use arrow_buffer::{NullBuffer, NullBufferBuilder};
use arrow_schema::DataType;

use super::convert::Typed;
use super::exact::{Exact, MAX_DECIMAL_DIGITS};
use super::faults::Faults;
use super::field::{Field, Kind};
use crate::tables::Cells;
use crate::tables::cells::Moment;

enum Values {
    Texts(LargeStringBuilder),
    Flags(Vec<bool>),
    Integers(Vec<i64>),
    /// Decimals, or integers of which one needs more than 64 bits.
    Exacts(Vec<Exact>),
    Floats(Vec<f64>),
    Days(Vec<i32>),
    Micros(Vec<i64>),
}

pub struct Builder {
    values: Values,
    present: NullBufferBuilder,
    /// A column has one time zone or none. Unless the field says which, its first cell does.
    has_offset: Option<bool>,
}

impl Builder {
    pub fn new(field: &Field, height: usize) -> Self {
        let values = match field.kind {
            Kind::Text => Values::Texts(LargeStringBuilder::with_capacity(height, 0)),
            Kind::Flag => Values::Flags(Vec::with_capacity(height)),
            Kind::Integer => Values::Integers(Vec::with_capacity(height)),
            Kind::Decimal => Values::Exacts(Vec::with_capacity(height)),
            Kind::Float => Values::Floats(Vec::with_capacity(height)),
            Kind::Date => Values::Days(Vec::with_capacity(height)),
            Kind::Datetime | Kind::Time | Kind::Duration => Values::Micros(Vec::with_capacity(height)),
        };
        Self { values, present: NullBufferBuilder::new(height), has_offset: field.has_offset }
    }

    pub fn height(&self) -> usize {
        self.present.len()
    }

    /// Adds a cell, or a gap. The error is for a cell that does not go with those before it.
    pub fn push(&mut self, cell: Option<&Typed>) -> Result<(), String> {
        self.present.append(cell.is_some());
        match (&mut self.values, cell) {
            (Values::Texts(texts), Some(Typed::Text(text))) => texts.append_value(text),
            (Values::Texts(texts), _) => texts.append_null(),
            (Values::Flags(flags), _) => flags.push(matches!(cell, Some(Typed::Flag(true)))),
            (Values::Integers(integers), Some(Typed::Exact(number))) => match number.digits.try_into() {
                Ok(integer) => integers.push(integer),
                Err(_) => {
                    let widened = integers.iter().copied().map(Exact::whole);
                    self.values = Values::Exacts(widened.chain([*number]).collect());
                }
            },
            (Values::Exacts(numbers), Some(Typed::Exact(number))) => numbers.push(*number),
            (Values::Exacts(numbers), _) => numbers.push(Exact::default()),
            (Values::Floats(floats), _) => floats.push(cell.and_then(Typed::to_float).unwrap_or(f64::NAN)),
            (Values::Days(days), Some(Typed::Moment(moment))) => {
                days.push(moment.local.div_euclid(Moment::MICROS_IN_A_DAY) as i32);
            }
            (Values::Days(days), _) => days.push(0),
            (Values::Micros(micros), Some(Typed::Micros(length))) => micros.push(*length),
            (Values::Micros(micros), Some(Typed::Moment(moment))) => {
                micros.push(moment.micros());
                let has_offset = moment.offset.is_some();
                if *self.has_offset.get_or_insert(has_offset) != has_offset {
                    let article = if has_offset { "an" } else { "no" };
                    return Err(format!("has {article} offset from UTC, unlike its column"));
                }
            }
            (Values::Integers(numbers) | Values::Micros(numbers), _) => numbers.push(0),
        }
        Ok(())
    }

    /// Returns the column. A column that may hold null always has a mask, so that its type never varies.
    pub fn finish(mut self, field: &Field, faults: &mut Faults) -> Cells {
        let height = self.height();
        let present = self.present.finish().or_else(|| field.is_nullable.then(|| NullBuffer::new_valid(height)));
        Cells::Typed(match (self.values, field.kind) {
            (Values::Texts(mut texts), _) => Arc::new(texts.finish()),
            (Values::Flags(flags), _) => Arc::new(BooleanArray::new(flags.into(), present)),
            (Values::Integers(integers), _) => Arc::new(Int64Array::new(integers.into(), present)),
            (Values::Exacts(numbers), Kind::Integer) => return Cells::Json(long_integers(&numbers, present)),
            (Values::Exacts(numbers), _) => decimals(&numbers, present, field.decimal_places, faults),
            (Values::Floats(floats), _) => Arc::new(Float64Array::new(floats.into(), present)),
            (Values::Days(days), _) => Arc::new(Date32Array::new(days.into(), present)),
            (Values::Micros(micros), Kind::Time) => Arc::new(Time64MicrosecondArray::new(micros.into(), present)),
            (Values::Micros(micros), Kind::Duration) => Arc::new(DurationMicrosecondArray::new(micros.into(), present)),
            (Values::Micros(micros), _) => {
                let zone = (self.has_offset == Some(true)).then_some("UTC");
                Arc::new(TimestampMicrosecondArray::new(micros.into(), present).with_timezone_opt(zone))
            }
        })
    }
}

/// Arrow has no type for them, so they become Python's integers, as they do in a table without a model.
fn long_integers(numbers: &[Exact], present: Option<NullBuffer>) -> Vec<u8> {
    let is_gap = |row| present.as_ref().is_some_and(|present| present.is_null(row));
    let written = |(row, number): (usize, &Exact)| if is_gap(row) { "null".into() } else { number.digits.to_string() };
    let cells: Vec<String> = numbers.iter().enumerate().map(written).collect();
    format!("[{}]", cells.join(",")).into_bytes()
}

fn decimals(numbers: &[Exact], present: Option<NullBuffer>, places: Option<u32>, faults: &mut Faults) -> ArrayRef {
    let most_places = || numbers.iter().map(|number| number.places).max();
    let scale = places.or_else(most_places).unwrap_or(0).min(MAX_DECIMAL_DIGITS);
    let rescaled = |(row, number): (usize, &Exact)| {
        let digits = number.digits_at(scale).filter(|digits| digits.unsigned_abs() < 10u128.pow(MAX_DECIMAL_DIGITS));
        digits.unwrap_or_else(|| {
            faults.add(row, format!("must have at most {scale} decimal places, and {MAX_DECIMAL_DIGITS} digits"));
            0
        })
    };
    let array = Decimal128Array::new(numbers.iter().enumerate().map(rescaled).collect(), present);
    Arc::new(array.with_data_type(DataType::Decimal128(MAX_DECIMAL_DIGITS as u8, scale as i8)))
}
