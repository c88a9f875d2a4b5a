//! The header `Range`, for a download that is taken up again or read in parts.

use std::ops::Range;

use hyper::HeaderMap;
use hyper::header::{IF_RANGE, RANGE};

use super::guard::text_of;

#[derive(Debug, PartialEq)]
pub enum Wanted {
    /// The whole file, also for a header that we may ignore: a malformed one, another unit, or several ranges.
    Whole,
    Part(Range<u64>),
    BeyondTheEnd,
}

/// Returns the part of a file that the headers ask for. A file is served with no validator, so none in `If-Range` can
/// match.
pub fn wanted(headers: &HeaderMap, size: u64) -> Wanted {
    let header = text_of(headers, RANGE).filter(|_| !headers.contains_key(IF_RANGE));
    header.and_then(|header| parse(header, size)).unwrap_or(Wanted::Whole)
}

fn parse(header: &str, size: u64) -> Option<Wanted> {
    let (unit, range) = header.split_once('=')?;
    let (first, last) = range.trim().split_once('-').filter(|_| unit.eq_ignore_ascii_case("bytes"))?;
    let range = match (first, last) {
        ("", length) => size.saturating_sub(number(length)?)..size,
        (first, "") => number(first)?..size,
        (first, last) => {
            let first = number(first)?;
            let last = number(last).filter(|&last| last >= first)?;
            first..last.saturating_add(1).min(size)
        }
    };
    Some(if range.is_empty() { Wanted::BeyondTheEnd } else { Wanted::Part(range) })
}

fn number(digits: &str) -> Option<u64> {
    let is_a_number = !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit());
    is_a_number.then(|| digits.parse().unwrap_or(u64::MAX))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_part_lies_within_the_file(header in "bytes=[0-9]{0,22}-[0-9]{0,22}", size in 0..2000u64) {
            if let Some(Wanted::Part(range)) = parse(&header, size) {
                prop_assert!(range.start < range.end && range.end <= size);
            }
        }

        #[test]
        fn both_ends_are_included(first in 0..100u64, length in 1..100u64) {
            let header = format!("bytes={first}-{}", first + length - 1);
            prop_assert_eq!(parse(&header, 200), Some(Wanted::Part(first..first + length)));
        }
    }
}
