//! Reading plain numbers, eight digits at a time.
//!
//! The cells of a column differ in length, so a loop over their digits ends where the processor did not expect it. That
//! costs more than the arithmetic. Here a `u64` holds eight bytes of text, the first in its lowest byte.

use super::numeral::{Mark, Number};
use crate::tables::eight_bytes::{MARKS, ONES, equal_to, first_marked};

const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);
const MAX_WHOLE_DIGITS: usize = 18;
/// So many fit into a `u64`.
const MAX_DIGITS: usize = 19;
const POWERS_OF_TEN: [u64; MAX_DIGITS + 1] = {
    let mut powers = [1; MAX_DIGITS + 1];
    let mut exponent = 1;
    while exponent < powers.len() {
        powers[exponent] = powers[exponent - 1] * 10;
        exponent += 1;
    }
    powers
};
const POWERS_AS_FLOATS: [f64; MAX_DIGITS + 1] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19];

/// A number without its sign and its mark.
struct Digits {
    value: u64,
    /// How many stand before the mark.
    whole: usize,
    /// How many stand behind it, if there is one.
    places: Option<usize>,
}

/// Reads up to 19 digits, perhaps with a sign and a fraction: nearly every number in a large file.
#[inline(always)]
pub fn parse_simple(text: &[u8], mark: Mark) -> Option<Number> {
    let is_negative = *text.first()? == b'-';
    let text = &text[usize::from(is_negative)..];
    let Digits { value, whole, places } = if text.len() <= 8 { short(text, mark)? } else { long(text, mark)? };
    let has_leading_zero = (whole > 1) & (text[0] == b'0');
    if whole == 0 || whole > MAX_WHOLE_DIGITS || has_leading_zero || places == Some(0) {
        return None;
    }
    Some(match places {
        None => Number::Integer(value as i64 * if is_negative { -1 } else { 1 }),
        Some(places) => Number::Float(shifted_by(places, value) * if is_negative { -1.0 } else { 1.0 }),
    })
}

/// Reads up to eight bytes.
#[inline(always)]
fn short(text: &[u8], mark: Mark) -> Option<Digits> {
    let word = padded_with_zeros(text)?;
    let Some(at) = place_of(mark.decimal(), word) else {
        return Some(Digits { value: value_of(word)?, whole: text.len(), places: None });
    };
    let before_mark = word & ((1 << (8 * at)) - 1);
    let behind_mark = word & (u64::MAX << 8 << (8 * at));
    let places = 7 - at;
    let value = value_of(u64::from(b'0') | before_mark << 8 | behind_mark)?;
    Some(Digits { value, whole: text.len() - places - 1, places: Some(places) })
}

/// Reads more than eight bytes.
#[inline(always)]
fn long(text: &[u8], mark: Mark) -> Option<Digits> {
    let among_first = place_of(mark.decimal(), u64::from_le_bytes(*text.first_chunk()?));
    let Some(at) = among_first.or_else(|| text.iter().take(MAX_DIGITS).position(|byte| *byte == mark.decimal())) else {
        return Some(Digits { value: run_of_digits(text)?, whole: text.len(), places: None });
    };
    let places = text.len() - at - 1;
    if at + places > MAX_DIGITS {
        return None;
    }
    let value = run_of_digits(&text[..at])? * POWERS_OF_TEN[places] + run_of_digits(&text[at + 1..])?;
    Some(Digits { value, whole: at, places: Some(places) })
}

/// The value of 1 to 19 digits.
#[inline(always)]
fn run_of_digits(text: &[u8]) -> Option<u64> {
    if text.is_empty() || text.len() > MAX_DIGITS {
        return None;
    }
    let (first, eights) = text.split_at((text.len() - 1) % 8 + 1);
    let mut value = value_of(padded_with_zeros(first)?)?;
    for eight in eights.as_chunks().0 {
        value = value * POWERS_OF_TEN[8] + value_of(u64::from_le_bytes(*eight))?;
    }
    Some(value)
}

/// Makes eight bytes of 1 to 8, with the digit 0 in front. The loads overlap, so two cases cover every length.
#[inline(always)]
fn padded_with_zeros(text: &[u8]) -> Option<u64> {
    let last = text.len().checked_sub(1)?;
    let word = if let (Some(head), Some(tail)) = (text.first_chunk(), text.last_chunk()) {
        u64::from(u32::from_le_bytes(*head)) | u64::from(u32::from_le_bytes(*tail)) << (8 * (text.len() - 4))
    } else {
        let in_place = |at: usize| u64::from(text[at]) << (8 * at);
        in_place(0) | in_place(last / 2) | in_place(last)
    };
    Some(word << (8 * (7 - last)) | ZEROS >> 8 >> (8 * last))
}

/// Which of the eight bytes is the first to equal this one.
#[inline(always)]
fn place_of(byte: u8, word: u64) -> Option<usize> {
    first_marked(equal_to(byte, word))
}

/// The value of eight bytes, if all are digits. Neighbours are joined into pairs, the pairs into fours, and those into one.
#[inline(always)]
fn value_of(word: u64) -> Option<u64> {
    let digits = word ^ ZEROS;
    let is_over_nine = (digits | digits.wrapping_add(ONES * (0x7f - 9))) & MARKS;
    if is_over_nine != 0 {
        return None;
    }
    let pairs = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100) + (pairs >> 16)) & 0x0000_ffff_0000_ffff;
    Some((fours.wrapping_mul(10_000) + (fours >> 32)) & 0xffff_ffff)
}

/// Divides by ten for each of the places, and gives the float that is nearest to the true quotient.
#[inline(always)]
fn shifted_by(places: usize, dividend: u64) -> f64 {
    if dividend < 1 << f64::MANTISSA_DIGITS {
        return dividend as i64 as f64 / POWERS_AS_FLOATS[places];
    }
    let divisor = POWERS_OF_TEN[places];
    // Scaled so that the whole quotient has 62 or 63 bits. A remainder sets the lowest, so that it is rounded only once.
    let shift = 62 + dividend.leading_zeros() - divisor.leading_zeros();
    let scaled = u128::from(dividend) << shift;
    let whole = scaled / u128::from(divisor);
    let has_remainder = whole * u128::from(divisor) != scaled;
    let half_to_the_shift = f64::from_bits(u64::from(1023 - shift) << 52);
    (whole as i64 | i64::from(has_remainder)) as f64 * half_to_the_shift
}
