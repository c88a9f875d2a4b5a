//! Giving a column the type and the constraints of a model's field.

mod convert;
mod field;
mod source;

use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Date32Array, Decimal128Array, DurationMicrosecondArray, Float64Array, Int64Array,
    LargeStringArray, Time64MicrosecondArray, TimestampMicrosecondArray,
};
use arrow_buffer::{NullBuffer, NullBufferBuilder};

use convert::{MAX_DECIMAL_DIGITS, Spelling, Typed};
pub use field::{Field, Kind};
use source::Value;
pub use source::{Source, is_read_directly};

use super::cells::{Moment, is_gap};

const MAX_LISTED_FAULTS: usize = 20;

#[derive(Default)]
pub struct Faults {
    /// The first few, each with its row.
    pub listed: Vec<(usize, String)>,
    pub count: usize,
}

impl Faults {
    fn add(&mut self, row: usize, problem: impl Into<String>) {
        self.count += 1;
        if self.listed.len() < MAX_LISTED_FAULTS {
            self.listed.push((row, problem.into()));
        }
    }
}

/// The outer error is the field's own fault. A column that may hold null always has a mask, so its type never varies.
pub fn type_column(source: &Source, field: &Field) -> Result<Result<ArrayRef, Faults>, String> {
    let values = source.values()?;
    let spelling = Spelling::of(&values, field);
    let rules = field.rules(&spelling)?;
    let default = spelling.convert(&Value::of_json(&field.default), field.kind).ok();
    let mut faults = Faults::default();
    let mut present = NullBufferBuilder::new(values.len());
    let mut cells = Vec::with_capacity(values.len());
    for (row, value) in values.iter().enumerate() {
        let is_blank = |text: &str| field.kind != Kind::Text && (text.trim().is_empty() || is_gap(text.trim()));
        let cell = match value {
            Value::Null => None,
            Value::Text(text) if is_blank(text) => None,
            _ => Some(spelling.convert(value, field.kind).and_then(|cell| rules.check(&cell).map(|()| cell))),
        };
        let cell = match cell {
            None if field.is_nullable && !matches!(source, Source::Absent(_)) => None,
            None if default.is_some() || field.is_nullable => default.clone(),
            None => {
                faults.add(row, "is required");
                None
            }
            Some(converted) => converted.map_err(|problem| faults.add(row, problem)).ok(),
        };
        present.append(cell.is_some());
        cells.push(cell);
    }
    let present = present.finish().or_else(|| field.is_nullable.then(|| NullBuffer::new_valid(cells.len())));
    let array = array_of(&cells, present, field, &mut faults);
    Ok(if faults.count == 0 { Ok(array) } else { Err(faults) })
}

fn array_of(cells: &[Option<Typed>], present: Option<NullBuffer>, field: &Field, faults: &mut Faults) -> ArrayRef {
    let whole_numbers = || cells.iter().map(|cell| cell.as_ref().map_or(0, Typed::whole));
    match field.kind {
        Kind::Text => {
            Arc::new(LargeStringArray::from_iter(cells.iter().map(|cell| cell.as_ref().and_then(Typed::text))))
        }
        Kind::Flag => Arc::new(BooleanArray::new(whole_numbers().map(|flag| flag == 1).collect(), present)),
        Kind::Integer => Arc::new(Int64Array::new(whole_numbers().collect(), present)),
        Kind::Float => {
            let floats = cells.iter().map(|cell| cell.as_ref().map_or(f64::NAN, Typed::measure));
            Arc::new(Float64Array::new(floats.collect(), present))
        }
        Kind::Date => {
            let days = whole_numbers().map(|micros| micros.div_euclid(Moment::MICROS_IN_A_DAY) as i32);
            Arc::new(Date32Array::new(days.collect(), present))
        }
        Kind::Time => Arc::new(Time64MicrosecondArray::new(whole_numbers().collect(), present)),
        Kind::Duration => Arc::new(DurationMicrosecondArray::new(whole_numbers().collect(), present)),
        Kind::Datetime => {
            let is_utc = have_offsets(cells, field.has_offset, faults);
            Arc::new(
                TimestampMicrosecondArray::new(whole_numbers().collect(), present)
                    .with_timezone_opt(is_utc.then_some("UTC")),
            )
        }
        Kind::Decimal => decimals(cells, present, field.decimal_places, faults),
    }
}

/// A column has one time zone or none.
fn have_offsets(cells: &[Option<Typed>], mut wanted: Option<bool>, faults: &mut Faults) -> bool {
    for (row, cell) in cells.iter().enumerate() {
        if let Some(Typed::Moment(moment)) = cell
            && *wanted.get_or_insert(moment.has_offset) != moment.has_offset
        {
            let problem = if moment.has_offset { "has an offset from UTC" } else { "has no offset from UTC" };
            faults.add(row, format!("{problem}, unlike its column"));
        }
    }
    wanted == Some(true)
}

fn decimals(
    cells: &[Option<Typed>],
    present: Option<NullBuffer>,
    places: Option<u32>,
    faults: &mut Faults,
) -> ArrayRef {
    let parts = |cell: &Option<Typed>| {
        if let Some(Typed::Decimal { digits, places }) = cell { (*digits, *places) } else { (0, 0) }
    };
    let scale = places.or_else(|| cells.iter().map(|cell| parts(cell).1).max()).unwrap_or(0).min(MAX_DECIMAL_DIGITS);
    let rescaled = |(row, cell): (usize, &Option<Typed>)| {
        let (digits, places) = parts(cell);
        let factor = 10i128.pow(scale.abs_diff(places));
        let value =
            if places > scale { (digits % factor == 0).then(|| digits / factor) } else { digits.checked_mul(factor) };
        value.filter(|value| value.unsigned_abs() < 10u128.pow(MAX_DECIMAL_DIGITS)).unwrap_or_else(|| {
            faults.add(row, format!("must have at most {scale} decimal places, and {MAX_DECIMAL_DIGITS} digits"));
            0
        })
    };
    let array = Decimal128Array::new(cells.iter().enumerate().map(rescaled).collect(), present);
    Arc::new(array.with_data_type(arrow_schema::DataType::Decimal128(MAX_DECIMAL_DIGITS as u8, scale as i8)))
}
