//! What the text of a cell can mean, and what a whole column of them does.

mod column;
mod moment;
mod number;
mod part;

use std::borrow::Cow;

pub use column::{Conventions, join_parts, join_texts, moments_array, moments_in, proven_mark, settle};
pub use moment::{Moment, Order, parse_clock, parse_moment, with_dividers};
pub use number::{Mark, Number, is_telephone_number, parse_number, parse_simple, plain_digits};
pub use part::{MAX_INTEGER_AMONG_FLOATS, Part};

/// They mean "missing" among numbers, flags and dates. Among text they are text: NA is also Namibia.
pub fn is_gap(text: &str) -> bool {
    matches!(text, "NA" | "N/A" | "n/a" | "#N/A" | "NaN" | "nan" | "NULL" | "null" | "None" | "-" | "--" | "–" | "—")
}

pub fn parse_flag(text: &str) -> Option<bool> {
    match text.len() {
        4 if text.eq_ignore_ascii_case("true") => Some(true),
        5 if text.eq_ignore_ascii_case("false") => Some(false),
        _ => None,
    }
}

/// `str::trim`, which is slow for the many cells that have nothing to trim.
#[inline]
pub fn trimmed(text: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
    if is_plain(text.as_bytes().first()) && is_plain(text.as_bytes().last()) { text } else { text.trim() }
}

/// The cells of one column, which can be gone through more than once.
pub trait Column<'a>: ExactSizeIterator<Item = Cow<'a, str>> + Clone {}

impl<'a, Cells: ExactSizeIterator<Item = Cow<'a, str>> + Clone> Column<'a> for Cells {}
