//! Counting lines, and the lines that are no records.

use memchr::{memchr_iter, memchr2_iter, memmem};

/// A line ends with `\n`, `\r\n` or `\r`.
pub fn count_line_ends(text: &[u8]) -> usize {
    let returns = memchr_iter(b'\r', text).count();
    let pairs = if returns == 0 { 0 } else { memmem::find_iter(text, b"\r\n").count() };
    memchr_iter(b'\n', text).count() + returns - pairs
}

/// Where this line ends, counted from 1. Line 0 ends at the start.
pub fn end_of_line(text: &[u8], line: usize) -> usize {
    let mut ends = memchr2_iter(b'\n', b'\r', text).filter(|at| !text[..=*at].ends_with(b"\r\n"));
    line.checked_sub(1).map_or(0, |before| ends.nth(before).unwrap_or(text.len()))
}

/// The line that Markdown and database shells draw below a header.
pub fn is_rule(line: &[u8]) -> bool {
    let dashes = line.iter().filter(|byte| b"-=".contains(byte)).count();
    (dashes >= 3 || (dashes > 0 && line.contains(&b'|'))) && line.iter().all(|byte| b"-=+|:,; \t".contains(byte))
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
