//! Counting lines, and the lines that are no records.

use memchr::{memchr_iter, memchr2_iter, memmem};

/// Counts the ends of lines: `\n`, `\r\n` or `\r`.
pub fn count_line_ends(text: &[u8]) -> usize {
    let returns = memchr_iter(b'\r', text).count();
    let pairs = if returns == 0 { 0 } else { memmem::find_iter(text, b"\r\n").count() };
    memchr_iter(b'\n', text).count() + returns - pairs
}

/// Counts line ends as a reader goes on, so that no stretch is counted twice.
pub struct LineCounter<'a> {
    text: &'a [u8],
    counted_to: usize,
    ends: usize,
}

impl<'a> LineCounter<'a> {
    pub fn new(text: &'a [u8], ends_above: usize) -> Self {
        Self { text, counted_to: 0, ends: ends_above }
    }

    /// Counts the line ends before this place. The places must come in ascending order, and none may be inside a
    /// `\r\n`.
    pub fn ends_before(&mut self, at: usize) -> usize {
        self.ends += count_line_ends(&self.text[self.counted_to..at]);
        self.counted_to = at;
        self.ends
    }
}

/// Where this line ends, counted from 1. Line 0 ends at the start.
pub fn end_of_line(text: &[u8], line: usize) -> usize {
    let mut ends = memchr2_iter(b'\n', b'\r', text).filter(|at| !text[..=*at].ends_with(b"\r\n"));
    line.checked_sub(1).map_or(0, |before| ends.nth(before).unwrap_or(text.len()))
}

/// The line that Markdown and database shells draw below a header.
pub fn is_rule(line: &[u8]) -> bool {
    let has = |part: &[u8]| memmem::find(line, part).is_some();
    // A record of gaps has dashes too, but only one or two in a cell.
    let is_drawn = || has(b"---") || has(b"===") || has(b"-+-") || (has(b"|") && has(b"-"));
    line.iter().all(|byte| b"-=+|:,; \t".contains(byte)) && is_drawn()
}

/// What a database shell prints below its rows, such as `(2 rows)`.
pub fn is_row_count(line: &[u8]) -> bool {
    let words = line.trim_ascii().strip_prefix(b"(").unwrap_or(line);
    let digits = words.iter().take_while(|byte| byte.is_ascii_digit()).count();
    digits > 0
        && [&b" row)"[..], b" rows)", b" rows affected)", b" rows in set"]
            .iter()
            .any(|end| words[digits..].starts_with(end))
}

/// Gives each line that is not empty, with its number counted from 1.
pub fn numbered_lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    let mut start = 0;
    let ends = memchr2_iter(b'\n', b'\r', text).filter(|at| !text[..=*at].ends_with(b"\r\n")).chain([text.len()]);
    let lines = ends.map(move |end| text[std::mem::replace(&mut start, end)..end].trim_ascii());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}
