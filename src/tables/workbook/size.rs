//! Refusing a workbook that would be too large, before it is opened.

use std::io::{self, Read as _};
use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::tables::options::Options;
use crate::tables::refusal::{Read, check_size, too_large};
use crate::tables::unpack::{COPIES_OF_A_TABLE, CountBytes, ZIP_MARK, damaged, open_zip};

/// A sheet's XML is parsed as it is inflated and is mostly markup, so this many of its bytes count as one.
const MARKUP_FOR_A_BYTE: u64 = 4;
/// No real sheet packs more tightly than this. What does is counted in full.
const MAX_PACKING: u64 = 25;

/// An archive may understate its sizes, so each part is inflated and counted.
pub fn check(content: &[u8], options: &Options, count_bytes: CountBytes) -> Read<()> {
    let max_bytes = options.max_bytes;
    if !content.starts_with(ZIP_MARK) {
        return Ok(());
    }
    let mut archive = open_zip(content)?;
    let mut left = max_bytes as u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let is_sheet = part.name().is_ok_and(|name| name.contains("worksheets/"));
        let packed = part.compressed_size().min(content.len() as u64);
        let is_markup = is_sheet && part.size() <= packed.saturating_mul(MAX_PACKING);
        let weight = if is_markup { MARKUP_FOR_A_BYTE } else { 1 };
        let stated = part.size();
        left = left.checked_sub(stated / weight).map_or_else(|| too_large(max_bytes), Ok)?;
        if io::copy(&mut part.take(stated.saturating_add(1)), &mut io::sink()).map_err(damaged)? > stated {
            return too_large(max_bytes);
        }
    }
    count_bytes((max_bytes - left as usize) * COPIES_OF_A_TABLE)?;
    let Ok(mut sheets) = archive.by_name("content.xml") else { return Ok(()) };
    let mut xml = Vec::with_capacity(sheets.size().min(max_bytes as u64) as usize);
    sheets.read_to_end(&mut xml).map_err(damaged)?;
    check_open_document(&xml, options.max_cells)
}

/// Refuses an OpenDocument sheet of too many cells. OpenDocument repeats a row or a cell by a number, and calamine
/// allocates the whole rectangle that is used.
fn check_open_document(xml: &[u8], max_cells: usize) -> Read<()> {
    static TAG: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r"(?-u)<table:(?:table|table-row|(?:covered-)?table-cell)[\s/>][^<]*").expect("a valid pattern")
    });
    let mut rows = 0usize;
    let mut columns = 0usize;
    let mut width = 0;
    for tag in TAG.find_iter(xml).map(|found| found.as_bytes()) {
        let after = |mark: &[u8]| memchr::memmem::find(tag, mark).map(|at| &tag[at + mark.len()..]);
        let digits =
            after(b"-repeated=").map(|rest| rest.iter().skip(1).take(12).take_while(|byte| byte.is_ascii_digit()));
        let repeats =
            digits.map_or(1, |digits| digits.fold(0, |number, digit| number * 10 + usize::from(digit - b'0')));
        if tag.starts_with(b"<table:table-row") {
            rows = rows.saturating_add(repeats);
            columns = 0;
        } else if tag.starts_with(b"<table:table-cell") || tag.starts_with(b"<table:covered") {
            columns = columns.saturating_add(repeats);
            if after(b"value-type=").is_some() {
                width = width.max(columns);
                check_size(rows, width, max_cells)?;
            }
        } else {
            rows = 0;
            width = 0;
        }
    }
    Ok(())
}
