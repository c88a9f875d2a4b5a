//! JSON and JSON Lines.

mod builder;
mod columns;
mod shapes;

use std::borrow::Cow;

use arrow_array::cast::AsArray;
use jiter::{Jiter, JiterError};
use memchr::{memchr, memchr_iter, memchr2, memmem};

pub use columns::{Columns, RowsError, join};

use super::cells::moments_in;
use super::options::Options;
use super::parallel;
use super::refusal::{Read, Unreadable, check_size, too_many_cells};
use super::table::{Cells, Table, loosely};

const PIECE_BYTES: usize = 512 << 10;
/// Rows that all have different keys are small as JSON and quadratic as columns, so cells are bounded by bytes.
const CELLS_FOR_A_BYTE: usize = 4;
const CELLS_ALWAYS_ALLOWED: usize = 1_000_000;
const SHAPES: &str = r#"It must be a list of row objects, such as [{"name": "a"}], or one object on each line."#;

pub fn most_cells(json_bytes: usize, limit: usize) -> usize {
    (CELLS_FOR_A_BYTE * json_bytes).max(CELLS_ALWAYS_ALLOWED).min(limit)
}

/// Whether a file that starts so is JSON. A CSV may also start with a bracket, as in `[1] name,[2] qty`.
pub fn looks_like_json(mut head: &[u8]) -> bool {
    while head.starts_with(b"//") {
        head = head[memchr(b'\n', head).unwrap_or(head.len())..].trim_ascii_start();
    }
    let Some((first, rest)) = head.split_first() else { return false };
    match (first, rest.trim_ascii_start().first()) {
        (b'{', Some(b'"' | b'}' | b'\'')) | (b'[', Some(b'{' | b'[')) => true,
        (b'[', Some(b']' | b'"' | b'-' | b'0'..=b'9')) => {
            let after = &rest[memchr(b']', rest).map_or(rest.len(), |end| end + 1)..];
            after.trim_ascii().is_empty() || after.starts_with(b"\n[") || after.starts_with(b"\r\n[")
        }
        _ => false,
    }
}

/// Reads a document or JSON Lines. Few files have a `NaN`, so it is looked for only after a refusal.
pub fn read(text: &[u8], is_named_as_lines: bool, options: &Options) -> Read<Table> {
    read_strictly(text, is_named_as_lines, options).or_else(|refusal| match without_non_finite(text) {
        Cow::Owned(mended) if mended != text => read_strictly(&mended, is_named_as_lines, options),
        _ => Err(refusal),
    })
}

fn read_strictly(text: &[u8], is_named_as_lines: bool, options: &Options) -> Read<Table> {
    let start = text.trim_ascii_start();
    let first_line = &start[..memchr2(b'\n', b'\r', start).unwrap_or(start.len())];
    let has_more_lines = first_line.trim_ascii().len() < text.trim_ascii().len();
    let is_lines = (has_more_lines || (is_named_as_lines && first_line.starts_with(b"{"))) && is_one_value(first_line);
    let max_cells = most_cells(text.len(), options.max_cells);
    let read = if is_lines { read_lines(text, max_cells) } else { shapes::read_document(text, max_cells) };
    let mut table = read.map_err(|fault| refusal(fault, text, max_cells, options))?;
    for (name, cells) in table.names.iter().zip(&mut table.columns) {
        if let Cells::Typed(array) = cells
            && !options.text_columns.contains(&loosely(name))
            && let Some(dates) = array.as_string_opt().and_then(|texts| moments_in(texts, options.dayfirst))
        {
            *array = dates;
        }
    }
    table.findings.insert(0, if is_lines { "JSON Lines" } else { "JSON" }.into());
    Ok(table)
}

fn is_one_value(line: &[u8]) -> bool {
    let mut reader = Jiter::new(line);
    reader.next_skip().and_then(|()| reader.finish()).is_ok()
}

fn read_lines(text: &[u8], max_cells: usize) -> Result<Table, RowsError> {
    let line_end = if memchr(b'\n', text).is_some() { b'\n' } else { b'\r' };
    let mut pieces = Vec::new();
    let mut start = 0;
    while start < text.len() {
        let rest = text.get(start + PIECE_BYTES..).unwrap_or_default();
        let end = memchr(line_end, rest).map_or(text.len(), |end| start + PIECE_BYTES + end + 1);
        pieces.push(start..end);
        start = end;
    }
    let walk = |index: usize, columns: &mut Columns| {
        let piece = &text[pieces[index].clone()];
        let mut start = 0;
        for end in memchr_iter(line_end, piece).chain([piece.len()]) {
            let line = &piece[start..end];
            if !line.trim_ascii().is_empty() {
                columns.read_line(line).map_err(|fault| fault.moved_by(pieces[index].start + start))?;
            }
            start = end + 1;
        }
        Ok(())
    };
    let read_piece = |index| {
        let mut columns = Columns::new(max_cells);
        walk(index, &mut columns).map(|()| columns)
    };
    let mut parts = vec![read_piece(0)?];
    // The limit is met before the rest takes any memory.
    let width = parts[0].width();
    let count_ends = |stretch: &[u8]| memchr_iter(line_end, stretch).count();
    let count_lines = || 1 + parallel::map_stretches(text, count_ends).iter().sum::<usize>();
    if text.len() > max_cells && check_size(count_lines(), width, max_cells).is_err() {
        let height = text.split(|byte| *byte == line_end).filter(|line| !line.trim_ascii().is_empty()).count();
        check_size(height, width, max_cells).map_err(|_| RowsError::TooManyCells)?;
    }
    for batch in (1..pieces.len()).collect::<Vec<_>>().chunks(64) {
        parts.extend(parallel::map(batch.to_vec(), true, read_piece).into_iter().collect::<Result<Vec<_>, _>>()?);
        if parts.iter().map(Columns::cells).sum::<usize>() > max_cells {
            return Err(RowsError::TooManyCells);
        }
    }
    join(parts, walk)
}

fn refusal(fault: RowsError, text: &[u8], max_cells: usize, options: &Options) -> Unreadable {
    Unreadable::new(match fault {
        RowsError::Json(JiterError { error_type, index }) => {
            let place = jiter::LinePosition::find(text, index);
            format!("is not valid JSON at line {}, column {}: {error_type}", place.line, place.column)
        }
        RowsError::NotRows { index } => format!("has an item that is not an object, at index {index}. {SHAPES}"),
        RowsError::Shape(problem) => format!("{problem}. {SHAPES}"),
        RowsError::TooManyCells if max_cells == options.max_cells => return too_many_cells(max_cells),
        RowsError::TooManyCells => {
            format!("would have over {max_cells} cells, nearly all empty. Give the rows the same keys.")
        }
    })
}

/// Puts null for NaN and Infinity, which Python writes and JSON lacks.
fn without_non_finite(text: &[u8]) -> Cow<'_, [u8]> {
    const WORDS: [&[u8]; 3] = [b"NaN", b"-Infinity", b"Infinity"];
    if memmem::find(text, WORDS[0]).is_none() && memmem::find(text, WORDS[2]).is_none() {
        return text.into();
    }
    let mut out = Vec::with_capacity(text.len());
    let mut is_in_string = false;
    let mut at = 0;
    while at < text.len() {
        if !is_in_string
            && let Some(word) = WORDS.iter().find(|word| word[0] == text[at] && text[at..].starts_with(word))
        {
            out.extend_from_slice(b"null");
            at += word.len();
            continue;
        }
        let step = if is_in_string && text[at] == b'\\' { 2 } else { 1 };
        is_in_string ^= text[at] == b'"';
        out.extend_from_slice(&text[at..text.len().min(at + step)]);
        at += step;
    }
    out.into()
}
