//! Numbers that were typed or pasted as text into a column of real ones.

use crate::tables::cells::{
    MAX_INTEGER_AMONG_FLOATS, Mark, Number, is_gap, is_telephone_number, parse_number, trimmed,
};
use crate::tables::table::Cell;

/// Converts all of the column's texts if they have exactly one reading as numbers, and otherwise none.
pub fn convert_typed_numbers(cells: &mut [Cell], given_mark: Option<Mark>) {
    let is_number = |cell: &Cell| matches!(cell, Cell::Integer(_) | Cell::Float(_));
    if !cells.iter().any(is_number) {
        return;
    }
    let marks = [Mark::Point, Mark::Comma].into_iter().filter(|mark| given_mark.is_none_or(|given| given == *mark));
    let mut readings = marks.filter_map(|mark| texts_as_numbers(cells, mark));
    let Some(numbers) = readings.next() else { return };
    if readings.any(|other| other != numbers) {
        return;
    }
    for (row, number) in numbers {
        cells[row] = number;
    }
}

/// Returns each text's row and value, or `None` if one of them is no number.
fn texts_as_numbers(cells: &[Cell], mark: Mark) -> Option<Vec<(usize, Cell)>> {
    let mut numbers = Vec::new();
    for (row, cell) in cells.iter().enumerate() {
        let text = match cell {
            Cell::Empty | Cell::Integer(_) | Cell::Float(_) => continue,
            Cell::Text(text) if is_gap(text) => continue,
            Cell::Text(text) if is_telephone_number(trimmed(text)) => return None,
            Cell::Text(text) => trimmed(text),
            _ => return None,
        };
        let number = match parse_number(text, mark)? {
            Number::Integer(value) if value.unsigned_abs() > MAX_INTEGER_AMONG_FLOATS => return None,
            Number::Integer(value) => Cell::Integer(value),
            Number::Float(value) => Cell::Float(value),
        };
        numbers.push((row, number));
    }
    Some(numbers)
}
