//! Numbers as people write them. A leading zero or a bare exponent makes a code, not a number.

use super::digits::parse_simple;
use super::numeral::{Mark, Number};

const MAX_LENGTH: usize = 400;
const SPACES: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

#[inline]
pub fn parse_number(text: &str, mark: Mark) -> Option<Number> {
    parse_simple(text.as_bytes(), mark).or_else(|| long_fraction(text, mark)).or_else(|| parse_spelled(text, mark))
}

/// Reads a fraction with too many digits for `parse_simple`, as programs write small floats, and allocates nothing.
fn long_fraction(text: &str, mark: Mark) -> Option<Number> {
    let (whole, fraction) = text.split_once(mark.character())?;
    if !matches!(parse_simple(whole.as_bytes(), mark)?, Number::Integer(_)) || !is_digits(fraction) {
        return None;
    }
    let mut room = [0; 48];
    let with_point = room.get_mut(..text.len())?;
    with_point.copy_from_slice(text.as_bytes());
    with_point[whole.len()] = b'.';
    fast_float2::parse(with_point).ok().map(Number::Float)
}

#[cold]
fn parse_spelled(text: &str, mark: Mark) -> Option<Number> {
    match text {
        "inf" | "Inf" => return Some(Number::Float(f64::INFINITY)),
        "-inf" | "-Inf" => return Some(Number::Float(f64::NEG_INFINITY)),
        _ => {}
    }
    let plain = plain_digits(text, mark)?;
    if !plain.contains(['.', 'e']) {
        return plain.parse().ok().map(Number::Integer);
    }
    fast_float2::parse(plain).ok().filter(|value: &f64| value.is_finite()).map(Number::Float)
}

/// The number as a program would write it: without groups, with a point, and with its sign in front.
pub fn plain_digits(text: &str, mark: Mark) -> Option<String> {
    let is_possible = |first: char| first.is_numeric() || "+-−－(.,．".contains(first);
    // Most other cells that start with a digit are dates and times, which are ruled out before anything is copied.
    let is_foreign = |pair: &[u8]| matches!(pair, [_, b':' | b'/'] | [b'0'..=b'9', b'-']);
    let inside = &text.as_bytes()[..text.len().saturating_sub(1)];
    if text.len() > MAX_LENGTH || !text.starts_with(is_possible) || inside.windows(2).any(is_foreign) {
        return None;
    }
    let text: String = text.chars().map(|each| narrow(each, mark)).collect();
    let in_brackets = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let negated = in_brackets.or(text.strip_prefix('-')).or(text.strip_suffix('-'));
    let unsigned = negated.or(text.strip_prefix('+')).unwrap_or(&text);
    let (significand, exponent) =
        unsigned.split_once(['e', 'E']).map_or((unsigned, None), |(left, right)| (left, Some(right)));
    let (whole, fraction) = significand
        .split_once(char::from(mark.decimal()))
        .map_or((significand, None), |(left, right)| (left, Some(right)));

    let mut plain = String::from(if negated.is_some() { "-" } else { "" });
    if whole.is_empty() && fraction.is_some() {
        plain.push('0');
    } else {
        plain.push_str(&ungrouped(whole, mark)?);
    }
    if let Some(fraction) = fraction {
        plain.push('.');
        plain.push_str(is_digits(fraction).then_some(fraction)?);
    }
    if let Some(exponent) = exponent {
        let digits = exponent.strip_prefix(['-', '+']).or(fraction.and(Some(exponent)))?;
        plain.push('e');
        plain.push_str((is_digits(digits) && digits.len() <= 3).then_some(exponent)?);
    }
    Some(plain)
}

/// A plus sign, and a long run of digits that at most spaces divide.
pub fn is_telephone_number(text: &str) -> bool {
    let digits_in = |run: &str| run.bytes().filter(u8::is_ascii_digit).count();
    let has_cents = text.rsplit_once(['.', ',']).is_some_and(|(_, fraction)| fraction.len() <= 2);
    text.starts_with('+')
        && !has_cents
        && text.split(['.', ',']).any(|run| digits_in(run) >= 7)
        && !text.starts_with("+0")
}

/// Turns a full-width character into its ASCII twin. A full-width comma may group thousands, but is never a decimal
/// mark: between digits it makes a list.
fn narrow(character: char, mark: Mark) -> char {
    match character {
        '０'..='９' => char::from(b'0' + (u32::from(character) - u32::from('０')) as u8),
        '．' => '.',
        '，' if mark == Mark::Point => ',',
        '－' | '−' => '-',
        _ => character,
    }
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn ungrouped(whole: &str, mark: Mark) -> Option<String> {
    let groups: Vec<_> = whole.split(|each| each == mark.grouping() || SPACES.contains(&each)).collect();
    let is_sound = match groups[..] {
        _ if !groups.iter().all(|group| is_digits(group)) => false,
        [only] => only == "0" || !only.starts_with('0'),
        [first, ref middle @ .., last] => {
            let are_thousands = first.len() <= 3 && middle.iter().all(|group| group.len() == 3);
            let are_lakhs = first.len() <= 2 && middle.iter().all(|group| group.len() == 2) && !whole.contains(SPACES);
            !first.starts_with('0') && last.len() == 3 && (are_thousands || are_lakhs)
        }
        [] => false,
    };
    is_sound.then(|| groups.concat())
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(proptest::test_runner::Config { cases: 5000, ..crate::seeded() })]

        #[test]
        fn a_fraction_is_the_float_that_rust_reads(text in r"-?(0|[1-9][0-9]{0,19})\.[0-9]{1,25}") {
            let expected = Some(Number::Float(text.parse().unwrap()));
            prop_assert_eq!(parse_number(&text, Mark::Point), expected);
            prop_assert_eq!(parse_number(&text.replace('.', ","), Mark::Comma), expected);
        }

        #[test]
        fn a_fraction_of_up_to_19_digits_is_rounded_once(digits in 1u64 << 52..10u64.pow(19), whole in 1..16usize) {
            let mut text = digits.to_string();
            text.insert(whole, '.');
            prop_assert_eq!(parse_simple(text.as_bytes(), Mark::Point), Some(Number::Float(text.parse().unwrap())));
        }

        #[test]
        fn the_quick_reading_agrees_with_the_general_one(text in "-?[0-9]{0,10}[.,/:é -]?[0-9]{0,10}") {
            if let Some(number) = parse_simple(text.as_bytes(), Mark::Point) {
                prop_assert_eq!(Some(number), parse_spelled(&text, Mark::Point));
            }
        }

        #[test]
        fn an_integer_is_exact(value: i64) {
            prop_assert_eq!(parse_number(&value.to_string(), Mark::Comma), Some(Number::Integer(value)));
        }
    }
}
