//! The decimal mark of a workbook or of JSON, whose numbers may be written as text.

use arrow_array::cast::AsArray;

use super::cells::{Mark, Part, is_gap, parse_number, proven_mark};
use super::table::{Cell, Cells};

/// The mark that the columns' texts prove, as they would in delimited text.
pub fn shown_by(columns: &[Cells]) -> Option<char> {
    let numbers: Vec<_> = columns.iter().filter_map(texts_as_part).map(|part| vec![part]).collect();
    proven_mark(&numbers, None).map(Mark::character)
}

fn texts_as_part(cells: &Cells) -> Option<Part> {
    match cells {
        Cells::Typed(array) => {
            let texts = array.as_string_opt::<i64>()?;
            read_if_numbers(texts.iter().map(Option::unwrap_or_default))
        }
        Cells::Mixed(cells) => {
            read_if_numbers(cells.iter().map(|cell| if let Cell::Text(text) = cell { text.as_str() } else { "" }))
        }
        Cells::Json(_) => None,
    }
}

/// Reads the texts if they may be numbers. The first value spares a column of words the reading.
fn read_if_numbers<'a>(texts: impl ExactSizeIterator<Item = &'a str> + Clone) -> Option<Part> {
    let first = texts.clone().map(str::trim).find(|text| !text.is_empty() && !is_gap(text))?;
    let is_number = [Mark::Point, Mark::Comma].iter().any(|mark| parse_number(first, *mark).is_some());
    is_number.then(|| Part::read(texts.map(str::trim)))
}
