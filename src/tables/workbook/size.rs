//! Refusing a workbook that would be too large, before it is opened.

use std::io::{self, Read as _};
use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::tables::options::Options;
use crate::tables::refusal::{Read, check_size, too_large};
use crate::tables::unpack::{ZIP_MARK, damaged, open_zip};

/// An archive may understate its sizes, so each part is inflated and counted.
pub fn check(content: &[u8], options: &Options) -> Read<()> {
    let max_bytes = options.max_bytes;
    if !content.starts_with(ZIP_MARK) {
        return Ok(());
    }
    let mut archive = open_zip(content)?;
    if archive.decompressed_size().is_some_and(|claimed| claimed > max_bytes as u128) {
        return too_large(max_bytes);
    }
    let mut left = max_bytes as u64;
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(damaged)?.take(left.saturating_add(1));
        let size = io::copy(&mut part, &mut io::sink()).map_err(damaged)?;
        left = left.checked_sub(size).map_or_else(|| too_large(max_bytes), Ok)?;
    }
    let Ok(mut sheets) = archive.by_name("content.xml") else { return Ok(()) };
    let mut xml = Vec::with_capacity(sheets.size().min(max_bytes as u64) as usize);
    sheets.read_to_end(&mut xml).map_err(damaged)?;
    check_open_document(&xml, options.max_cells)
}

/// OpenDocument repeats a row or a cell by a number, and calamine allocates the whole rectangle that is used.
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
