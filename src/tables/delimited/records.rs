//! Cutting delimited text into records and cells. It works on the bytes of any encoding that agrees with ASCII.

use std::borrow::Cow;
use std::ops::Range;

use memchr::{memchr, memchr2, memchr3};

use super::stops::Stops;
use crate::tables::eight_bytes::{self, equal_to};
use crate::tables::refusal::MAX_COLUMNS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Separator {
    Mark(char),
    /// A run of at least this many.
    Spaces(usize),
    /// The table has one column.
    None,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dialect {
    pub separator: Separator,
    pub quote: Option<u8>,
    pub escapes_with_backslash: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Quoting {
    #[default]
    Bare,
    Quoted,
    Escaped,
    /// It has quotes inside that its writer did not escape.
    Careless,
}

#[derive(Clone, Copy, Default)]
pub struct Span {
    start: usize,
    end: usize,
    pub quoting: Quoting,
}

impl Span {
    #[inline]
    pub fn bytes(self, text: &[u8]) -> &[u8] {
        &text[self.start..self.end]
    }

    /// The cell as it is written, with any escapes.
    #[inline(always)]
    pub fn written(self, text: &str) -> &str {
        text.get(self.start..self.end).unwrap_or_default()
    }

    #[inline]
    pub fn text(self, text: &str, dialect: Dialect) -> Cow<'_, str> {
        let written = self.written(text);
        if matches!(self.quoting, Quoting::Bare | Quoting::Quoted) {
            written.into()
        } else {
            unescaped(written, dialect).into()
        }
    }
}

/// Appends to the text what its escaped cells stand for, and points their spans there.
pub fn resolve_escapes(text: &mut Cow<str>, spans: &mut [Span], dialect: Dialect) {
    for span in spans {
        if let Cow::Owned(resolved) = span.text(text, dialect) {
            *span = Span { start: text.len(), end: text.len() + resolved.len(), quoting: Quoting::Quoted };
            text.to_mut().push_str(&resolved);
        }
    }
}

fn unescaped(written: &str, dialect: Dialect) -> String {
    let quote = char::from(dialect.quote.unwrap_or(b'"'));
    let mut text = String::with_capacity(written.len());
    let mut characters = written.chars().peekable();
    while let Some(character) = characters.next() {
        let escapes = |next: &char| match character {
            '\\' => dialect.escapes_with_backslash && (*next == quote || *next == '\\'),
            _ => character == quote && *next == quote,
        };
        text.push(characters.next_if(escapes).unwrap_or(character));
    }
    let formula = text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    formula.filter(|inside| !inside.contains('"')).map(str::to_owned).unwrap_or(text)
}

/// A quote at this place is not closed, or not in the dialect's way.
#[derive(Debug)]
pub struct OpenQuote(pub usize);

pub struct Record {
    pub start: usize,
    pub end: usize,
    pub follows_blank: bool,
}

pub struct Records<'a> {
    text: &'a [u8],
    at: usize,
    dialect: Dialect,
    separator: Vec<u8>,
    stops: Stops,
    /// Whether a cell so far has escapes.
    pub has_escapes: bool,
}

#[inline]
pub fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

impl<'a> Records<'a> {
    pub fn new(text: &'a [u8], dialect: Dialect) -> Self {
        let separator = match dialect.separator {
            Separator::Mark(mark) => mark.to_string().into_bytes(),
            Separator::Spaces(least) => vec![b' '; least],
            Separator::None => vec![b'\n'],
        };
        Self { text, at: 0, dialect, stops: Stops::new(separator[0]), separator, has_escapes: false }
    }

    /// Appends the cells of the next line that is not empty.
    #[inline(always)]
    pub fn next(&mut self, cells: &mut Vec<Span>) -> Result<Option<Record>, OpenQuote> {
        let before = self.at;
        self.at += self.text[before..].iter().take_while(|byte| is_line_end(**byte)).count();
        if self.at == self.text.len() {
            return Ok(None);
        }
        let start = self.at;
        let follows_blank = start - before > 1 && !matches!(&self.text[before..start], b"\r\n" | b"\r\r\n");
        let most = cells.len() + MAX_COLUMNS + 1;
        let is_short_separator = self.separator.len() == 1;
        let quote = self.dialect.quote.unwrap_or(b' ');
        let is_special = |first: u8| (first == b' ') | (first == b'=') | (first == quote);
        let text = self.text;
        let mut at = start;
        loop {
            // Nearly every cell has no quote and no padding, and one byte ends it.
            if is_short_separator && text.get(at).is_some_and(|first| !is_special(*first)) {
                let start = at;
                at = self.stops.next(text, start);
                cells.push(Span { start, end: at, quoting: Quoting::Bare });
            } else {
                at = self.add_cell(at, cells)?;
            }
            cells.truncate(most);
            if text.get(at).is_none_or(|byte| is_line_end(*byte)) {
                self.at = at;
                return Ok(Some(Record { start, end: at, follows_blank }));
            }
            at += self.separator.len();
        }
    }

    /// Appends a cell of any kind that starts here, and returns where it ends.
    #[inline(never)]
    fn add_cell(&mut self, start: usize, cells: &mut Vec<Span>) -> Result<usize, OpenQuote> {
        self.at = start;
        cells.push(self.cell()?);
        Ok(self.at)
    }

    /// Reads a cell, and stops at the separator or the line's end behind it.
    #[inline(always)]
    fn cell(&mut self) -> Result<Span, OpenQuote> {
        while self.text.get(self.at) == Some(&b' ') && self.dialect.separator != Separator::Mark(' ') {
            self.at += 1;
        }
        let start = self.at;
        if self.text.get(start).copied() == self.dialect.quote
            && let Some((span, end)) = self.quoted(start)?
        {
            self.at = end;
            self.has_escapes |= span.quoting != Quoting::Quoted;
            return Ok(span);
        }
        loop {
            self.at = self.stops.next(self.text, self.at);
            if self.separator.len() == 1 || self.is_cell_end(self.at) {
                return Ok(self.bare(start));
            }
            self.at += 1;
        }
    }

    /// The cell from `start` to here. Exports write `="007"` so that a spreadsheet keeps the zeros.
    #[inline]
    fn bare(&self, start: usize) -> Span {
        match &self.text[start..self.at] {
            [b'=', b'"', inside @ .., b'"'] if !inside.contains(&b'"') => {
                Span { start: start + 2, end: self.at - 1, quoting: Quoting::Quoted }
            }
            _ => Span { start, end: self.at, quoting: Quoting::Bare },
        }
    }

    #[inline]
    fn is_cell_end(&self, at: usize) -> bool {
        self.text.get(at).is_none_or(|byte| {
            is_line_end(*byte) || (*byte == self.separator[0] && self.text[at..].starts_with(&self.separator))
        })
    }

    /// The cell that a quote opens, and where it ends. `None` if the quote is only a part of a bare cell.
    #[inline(always)]
    fn quoted(&self, opening: usize) -> Result<Option<(Span, usize)>, OpenQuote> {
        let Some(quote) = self.text.get(opening).copied() else { return Ok(None) };
        let escape = if self.dialect.escapes_with_backslash { b'\\' } else { quote };
        let mut quoting = Quoting::Quoted;
        let mut at = opening + 1;
        loop {
            let next_in = |rest| eight_bytes::position(rest, |word| equal_to(quote, word) | equal_to(escape, word));
            at += self.text.get(at..).and_then(next_in).ok_or(OpenQuote(opening))?;
            let is_doubled = self.text.get(at + 1) == Some(&quote);
            if self.text[at] != quote || is_doubled {
                quoting = Quoting::Escaped;
                at += 2;
                continue;
            }
            return match self.end_after(at) {
                Some(end) => Ok(Some((Span { start: opening + 1, end: at, quoting }, end))),
                None => self.carelessly_quoted(opening, at),
            };
        }
    }

    /// Where the cell ends, if only padding follows this quote.
    #[inline]
    fn end_after(&self, closing: usize) -> Option<usize> {
        let mut at = closing + 1;
        while !self.is_cell_end(at) {
            matches!(self.text[at], b' ' | b'\t').then_some(())?;
            at += 1;
        }
        Some(at)
    }

    /// Reads a cell whose writer did not escape its quotes. Within one line nothing can be swallowed: `"say "hi" now"`
    /// is quoted, and `"Great" start` is bare.
    #[cold]
    fn carelessly_quoted(&self, opening: usize, stray: usize) -> Result<Option<(Span, usize)>, OpenQuote> {
        let quote = self.text[opening];
        if self.text[stray - 1] == b'\\' || memchr2(b'\n', b'\r', &self.text[opening..stray]).is_some() {
            return Err(OpenQuote(opening));
        }
        let mut at = stray + 1;
        while let Some(next) = memchr3(quote, b'\n', b'\r', &self.text[at..]) {
            at += next;
            if is_line_end(self.text[at]) || self.opens_cell(at) {
                break;
            }
            let is_doubled = self.text.get(at + 1) == Some(&quote);
            if let Some(end) = self.end_after(at).filter(|_| !is_doubled) {
                return Ok(Some((Span { start: opening + 1, end: at, quoting: Quoting::Careless }, end)));
            }
            at += 1;
        }
        Ok(None)
    }

    fn opens_cell(&self, quote: usize) -> bool {
        let mut before = &self.text[..quote];
        while !before.ends_with(&self.separator) {
            match before {
                [rest @ .., b' '] => before = rest,
                _ => return before.last().is_none_or(|byte| is_line_end(*byte)),
            }
        }
        true
    }

    /// Cuts the text into pieces of whole records, each of about `size` bytes.
    ///
    /// It goes from quote to quote, but only in the pieces that end after `checked_from`. The others end at any line's end.
    /// If that is inside a quoted cell, reading the piece fails with an open quote.
    pub fn pieces(&self, size: usize, checked_from: usize) -> Result<Vec<Range<usize>>, OpenQuote> {
        let line_end_from = |from: usize| {
            let rest = self.text.get(from..).unwrap_or_default();
            let blank = rest.iter().take_while(|byte| is_line_end(**byte)).count();
            memchr2(b'\n', b'\r', &rest[blank..]).map_or(self.text.len(), |end| from + blank + end)
        };
        let mut pieces = Vec::new();
        let mut start = 0;
        while start < self.text.len() {
            let mut end = line_end_from(start + size);
            let mut at = if end > checked_from { start } else { end };
            while let Some(next) = self.dialect.quote.and_then(|quote| memchr(quote, &self.text[at..end])) {
                at += next;
                let cell = if self.opens_cell(at) { self.quoted(at)? } else { None };
                at = cell.map_or(at + 1, |(_, cell_end)| cell_end);
                if at > end {
                    end = line_end_from(at - 1);
                }
            }
            pieces.push(start..end);
            start = end;
        }
        Ok(pieces)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    fn cells_of(text: &str, dialect: Dialect) -> Result<Vec<Vec<String>>, OpenQuote> {
        let mut records = Records::new(text.as_bytes(), dialect);
        let mut rows = Vec::new();
        let mut spans = Vec::new();
        while records.next(&mut spans)?.is_some() {
            rows.push(spans.drain(..).map(|span| span.text(text, dialect).into_owned()).collect());
        }
        Ok(rows)
    }

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 5000, ..crate::seeded() })]

        #[test]
        fn the_pieces_hold_the_records_of_the_whole(text in "[a,\"\n\r \\\\]{0,30}", size in 1..9usize, escapes_with_backslash: bool) {
            let dialect = Dialect { separator: Separator::Mark(','), quote: Some(b'"'), escapes_with_backslash };
            let in_pieces = |checked_from| Records::new(text.as_bytes(), dialect).pieces(size, checked_from).and_then(|pieces| {
                pieces.into_iter().map(|piece| cells_of(&text[piece], dialect)).collect::<Result<Vec<_>, _>>()
            }).ok().map(|rows| rows.concat());
            let whole = cells_of(&text, dialect).ok();
            prop_assert_eq!(&in_pieces(0), &whole);
            prop_assert!([None, whole].contains(&in_pieces(20)));
        }
    }
}
