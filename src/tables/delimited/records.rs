//! Cutting delimited text into records and cells. It works on the bytes of any encoding that agrees with ASCII.

use std::borrow::Cow;

use memchr::{memchr, memchr2, memchr3};

use super::stops::Stops;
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

    #[inline]
    pub fn text(self, text: &str, dialect: Dialect) -> Cow<'_, str> {
        let written = text.get(self.start..self.end).unwrap_or_default();
        if matches!(self.quoting, Quoting::Bare | Quoting::Quoted) {
            written.into()
        } else {
            unescaped(written, dialect).into()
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
        Self { text, at: 0, dialect, stops: Stops::new(separator[0]), separator }
    }

    /// Appends the cells of the next line that is not empty.
    #[inline]
    pub fn next(&mut self, cells: &mut Vec<Span>) -> Result<Option<Record>, OpenQuote> {
        let before = self.at;
        self.at += self.text[before..].iter().take_while(|byte| is_line_end(**byte)).count();
        if self.at == self.text.len() {
            return Ok(None);
        }
        let start = self.at;
        let follows_blank = start - before > 1 && !matches!(&self.text[before..start], b"\r\n" | b"\r\r\n");
        let most = cells.len() + MAX_COLUMNS;
        let is_short_separator = self.separator.len() == 1;
        let quote = self.dialect.quote.unwrap_or(b' ');
        let is_special = |first: u8| (first == b' ') | (first == b'=') | (first == quote);
        loop {
            let is_plain = is_short_separator && self.text.get(self.at).is_some_and(|first| !is_special(*first));
            let cell = if is_plain { self.plain_cell() } else { self.cell()? };
            if cells.len() <= most {
                cells.push(cell);
            }
            if self.text.get(self.at).is_none_or(|byte| is_line_end(*byte)) {
                return Ok(Some(Record { start, end: self.at, follows_blank }));
            }
            self.at += self.separator.len();
        }
    }

    /// Nearly every cell: it has no quote and no padding, and one byte ends it.
    #[inline(always)]
    fn plain_cell(&mut self) -> Span {
        let start = self.at;
        self.at = self.stops.next(self.text, start);
        Span { start, end: self.at, quoting: Quoting::Bare }
    }

    /// It stops at the separator or the line's end behind the cell.
    #[inline(never)]
    fn cell(&mut self) -> Result<Span, OpenQuote> {
        while self.text.get(self.at) == Some(&b' ') && self.dialect.separator != Separator::Mark(' ') {
            self.at += 1;
        }
        let start = self.at;
        if self.text.get(start).copied() == self.dialect.quote
            && let Some((span, end)) = self.quoted(start)?
        {
            self.at = end;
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
    #[inline]
    fn quoted(&self, opening: usize) -> Result<Option<(Span, usize)>, OpenQuote> {
        let Some(quote) = self.text.get(opening).copied() else { return Ok(None) };
        let escape = if self.dialect.escapes_with_backslash { b'\\' } else { quote };
        let mut quoting = Quoting::Quoted;
        let mut at = opening + 1;
        loop {
            at += self.text.get(at..).and_then(|rest| memchr2(quote, escape, rest)).ok_or(OpenQuote(opening))?;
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

    /// Within one line nothing can be swallowed: `"say "hi" now"` is quoted, and `"Great" start` is bare.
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

    /// Pieces of whole records, each of about `size` bytes. It goes from quote to quote, and looks at nothing else.
    pub fn pieces(&self, size: usize) -> Result<Vec<std::ops::Range<usize>>, OpenQuote> {
        let line_end_from = |from: usize| {
            let rest = self.text.get(from..).unwrap_or_default();
            let blank = rest.iter().take_while(|byte| is_line_end(**byte)).count();
            memchr2(b'\n', b'\r', &rest[blank..]).map_or(self.text.len(), |end| from + blank + end)
        };
        let mut pieces = Vec::new();
        let mut start = 0;
        while start < self.text.len() {
            let mut end = line_end_from(start + size);
            let mut at = start;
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
            let in_pieces = Records::new(text.as_bytes(), dialect).pieces(size).and_then(|pieces| {
                pieces.into_iter().map(|piece| cells_of(&text[piece], dialect)).collect::<Result<Vec<_>, _>>()
            });
            prop_assert_eq!(in_pieces.ok().map(|rows| rows.concat()), cells_of(&text, dialect).ok());
        }
    }
}
