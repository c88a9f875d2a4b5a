//! Searching eight bytes at once, for cells too short to be worth a call of `memchr`.
//!
//! A `u64` holds the bytes, the first in its lowest. A test marks a byte by its highest bit. Only the first mark can be
//! trusted, since a borrow may mark the bytes behind it too.

pub const ONES: u64 = u64::from_le_bytes([1; 8]);
pub const MARKS: u64 = ONES * 0x80;

/// Marks the bytes that are less than `limit`, which is at most 128.
#[inline(always)]
pub fn below(limit: u8, word: u64) -> u64 {
    word.wrapping_sub(ONES * u64::from(limit)) & !word & MARKS
}

/// Marks the bytes that equal this one.
#[inline(always)]
pub fn equal_to(byte: u8, word: u64) -> u64 {
    below(1, word ^ (ONES * u64::from(byte)))
}

/// The place of the first marked byte.
#[inline(always)]
pub fn first_marked(marks: u64) -> Option<usize> {
    (marks != 0).then(|| marks.trailing_zeros() as usize / 8)
}

/// The place of the first byte of the text that `test` marks.
#[inline(always)]
pub fn position(text: &[u8], test: impl Fn(u64) -> u64) -> Option<usize> {
    let (words, rest) = text.as_chunks();
    for (index, word) in words.iter().enumerate() {
        if let Some(place) = first_marked(test(u64::from_le_bytes(*word))) {
            return Some(8 * index + place);
        }
    }
    let is_marked = |byte: &u8| first_marked(test(u64::from(*byte))) == Some(0);
    rest.iter().position(is_marked).map(|place| 8 * words.len() + place)
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_place_is_the_one_that_a_plain_search_finds(text in "[ !#a-zé€]{0,20}[\"\t\0]?[!\"#\0]{0,9}") {
            let expected = text.bytes().position(|byte| byte == b'"' || byte < b' ');
            prop_assert_eq!(position(text.as_bytes(), |word| equal_to(b'"', word) | below(b' ', word)), expected);
        }
    }
}
