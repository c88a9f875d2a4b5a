//! Giving a sheet's column one type.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, LargeStringArray, NullArray};
use arrow_buffer::NullBuffer;

use super::grid::printed;
use super::numbers::convert_typed_numbers;
use crate::tables::cells::{Mark, Moment, is_gap, moments_array, moments_in};
use crate::tables::options::Options;
use crate::tables::table::{Cell, Cells, loosely};

pub fn typed(name: &str, mut cells: Vec<Cell>, options: &Options) -> Cells {
    let may_convert = !options.text_columns.contains(&loosely(name));
    if may_convert {
        convert_typed_numbers(&mut cells, options.decimal.map(Mark::of));
    }
    match as_one_type(&cells, may_convert, options.dayfirst) {
        Some(array) => Cells::Typed(array),
        // A field of the row model gives the cells its own type.
        None if options.needs_one_type && !options.model.has_field(name) && has_several_kinds(&cells) => {
            let texts = cells.iter().map(|cell| (*cell != Cell::Empty).then(|| printed(cell)));
            Cells::Typed(Arc::new(texts.collect::<LargeStringArray>()))
        }
        None => Cells::Mixed(cells),
    }
}

/// Whether the cells are of several kinds. A column of times or of durations alone has a type in every library.
fn has_several_kinds(cells: &[Cell]) -> bool {
    let mut kinds = cells.iter().filter(|cell| **cell != Cell::Empty).map(std::mem::discriminant);
    kinds.next().is_some_and(|first| kinds.any(|kind| kind != first))
}

/// Makes an array, if one type holds all cells. A workbook knows its types: a column of text stays one, even if it has
/// only digits.
fn as_one_type(cells: &[Cell], may_be_dates: bool, dayfirst: Option<bool>) -> Option<ArrayRef> {
    if cells.iter().all(|cell| *cell == Cell::Empty) {
        return Some(Arc::new(NullArray::new(cells.len())));
    }
    if cells.iter().all(|cell| matches!(cell, Cell::Empty | Cell::Text(_))) {
        let texts: LargeStringArray =
            cells.iter().map(|cell| if let Cell::Text(text) = cell { Some(text) } else { None }).collect();
        return Some(may_be_dates.then(|| moments_in(&texts, dayfirst)).flatten().unwrap_or_else(|| Arc::new(texts)));
    }
    let is_missing = |cell: &Cell| *cell == Cell::Empty || matches!(cell, Cell::Text(text) if is_gap(text));
    let present = NullBuffer::from_iter(cells.iter().map(|cell| !is_missing(cell)));
    let present = (present.null_count() > 0).then_some(present);
    fn all<T: Copy>(
        cells: &[Cell],
        present: &Option<NullBuffer>,
        gap: T,
        read: fn(&Cell) -> Option<T>,
    ) -> Option<Vec<T>> {
        let is_gap = |row| present.as_ref().is_some_and(|present| present.is_null(row));
        cells.iter().enumerate().map(|(row, cell)| if is_gap(row) { Some(gap) } else { read(cell) }).collect()
    }
    if let Some(integers) =
        all(cells, &present, 0, |cell| if let Cell::Integer(value) = cell { Some(*value) } else { None })
    {
        return Some(Arc::new(Int64Array::new(integers.into(), present)));
    }
    let as_float = |cell: &Cell| match cell {
        Cell::Integer(value) => Some(*value as f64),
        Cell::Float(value) => Some(*value),
        _ => None,
    };
    if let Some(floats) = all(cells, &present, f64::NAN, as_float) {
        return Some(Arc::new(Float64Array::new(floats.into(), present)));
    }
    if let Some(flags) =
        all(cells, &present, false, |cell| if let Cell::Flag(flag) = cell { Some(*flag) } else { None })
    {
        return Some(Arc::new(BooleanArray::new(flags.into(), present)));
    }
    let moments =
        all(
            cells,
            &present,
            Moment::default(),
            |cell| if let Cell::Moment(moment) = cell { Some(*moment) } else { None },
        )?;
    let has_time = moments.iter().any(|moment| moment.has_time);
    Some(moments_array(moments.iter().map(|moment| moment.micros).collect(), present, has_time, false))
}
