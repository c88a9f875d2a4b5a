//! What the text of a cell can mean, and what a whole column of them does.

mod column;
mod digits;
mod growth;
mod moment;
mod number;
mod numeral;
mod part;
mod texts;

pub use column::{Conventions, join_parts, moments_array, moments_in, proven_mark, settle};
pub use digits::parse_simple;
pub use moment::{Moment, Order, parse_clock, parse_moment, with_dividers};
pub use number::{is_telephone_number, parse_number, plain_digits};
pub use numeral::{Mark, Number};
pub use part::{MAX_INTEGER_AMONG_FLOATS, Part};
pub use texts::{join_texts, text_array};

/// Whether it means "missing" among numbers, flags and dates. Among text it is text: NA is also Namibia.
pub fn is_gap(text: &str) -> bool {
    matches!(text, "NA" | "N/A" | "n/a" | "#N/A" | "NaN" | "nan" | "NULL" | "null" | "None" | "-" | "--" | "–" | "—")
}

/// Reads `true` or `false` in any case. It does not branch on which it is, since that cannot be foreseen.
#[inline]
pub fn parse_flag(text: &str) -> Option<bool> {
    let is_true = text.len() == 4;
    let word = ["false", "true"][usize::from(is_true)].as_bytes();
    let in_lower_case = |four: Option<&[u8; 4]>| four.map(|four| u32::from_le_bytes(*four) | 0x2020_2020);
    let text = text.as_bytes();
    let starts_alike = in_lower_case(text.first_chunk()) == in_lower_case(word.first_chunk());
    let ends_alike = in_lower_case(text.last_chunk()) == in_lower_case(word.last_chunk());
    (text.len() == word.len() && starts_alike && ends_alike).then_some(is_true)
}

/// Trims as `str::trim` does, which is slow for the many cells that have nothing to trim.
#[inline]
pub fn trimmed(text: &str) -> &str {
    let is_plain = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
    if is_plain(text.as_bytes().first()) && is_plain(text.as_bytes().last()) { text } else { text.trim() }
}

/// The cells of one column, which can be gone through more than once.
pub trait Column<'a>: ExactSizeIterator<Item = &'a str> + Clone {}

impl<'a, Cells: ExactSizeIterator<Item = &'a str> + Clone> Column<'a> for Cells {}
