//! `f32` in its shortest form. Embeddings are made of these, so ordinary magnitudes have a quicker path.
//!
//! Between 2⁻¹⁴ and 8 a value and its rounding interval, scaled by a power of ten, are exact in a `u64`, and the
//! text fits a fixed pattern. It equals the text of the general formatter, which takes all other values.

use super::write::write_float;

const FRACTION_BITS: u32 = 23;
/// The biased exponents of the quick path.
const EXPONENTS: std::ops::Range<usize> = 113..130;
const PLACES: u32 = 12;
const SLOT: usize = 16;
const BLOCK: usize = 64;

/// The scale of one exponent, in fixed point with 32 binary places and as many decimal ones as tell neighbours apart.
#[derive(Clone, Copy)]
struct Scale {
    half_gap: u64,
    /// Pads those decimal places to `PLACES`.
    padding: u64,
}

const SCALES: [Scale; EXPONENTS.end - EXPONENTS.start] = {
    let mut scales = [Scale { half_gap: 0, padding: 0 }; _];
    let mut at = 0;
    while at < scales.len() {
        let gaps_in_one = 150 - (EXPONENTS.start + at) as u32;
        let places = (1u64 << gaps_in_one).ilog10() + 1;
        let half_gap = 5u64.pow(places) << (31 + places - gaps_in_one);
        scales[at] = Scale { half_gap, padding: 10u64.pow(PLACES - places) };
        at += 1;
    }
    scales
};

/// The four digits of each number, one in each byte, the last in the lowest.
static FOURS: [u32; 10_000] = {
    let mut fours = [0; _];
    let mut number = 0;
    while number < 10_000 {
        let digits = [number / 1000, number / 100 % 10, number / 10 % 10, number % 10];
        fours[number] = (digits[0] << 24 | digits[1] << 16 | digits[2] << 8 | digits[3]) as u32;
        number += 1;
    }
    fours
};

/// Appends the values with commas between them.
pub fn write_singles(out: &mut Vec<u8>, values: &[f32]) {
    // In passes over a block, so that the processor works on several values at once.
    let mut decimals = [0; BLOCK];
    let mut spelled = [(0, 0, 0); BLOCK];
    let mut text = [0; (BLOCK + 1) * SLOT];
    for block in values.chunks(BLOCK) {
        for (decimal, &value) in decimals.iter_mut().zip(block) {
            *decimal = shortest(value).unwrap_or(0);
        }
        for (slot, &decimal) in spelled.iter_mut().zip(&decimals[..block.len()]) {
            *slot = spell(decimal);
        }
        let mut end = 0;
        for ((&(head, tail, length), &value), &decimal) in spelled.iter().zip(block).zip(&decimals) {
            if decimal == 0 {
                out.extend_from_slice(&text[..std::mem::take(&mut end)]);
                write_float(out, value);
                out.push(b',');
                continue;
            }
            let slot = &mut text[end..end + SLOT + 1];
            let sign = usize::from(value.is_sign_negative());
            slot[0] = b'-';
            slot[sign..sign + 8].copy_from_slice(&head.to_be_bytes());
            slot[sign + 6..sign + 14].copy_from_slice(&tail.to_be_bytes());
            slot[sign + length % SLOT] = b',';
            end += sign + length + 1;
        }
        out.extend_from_slice(&text[..end]);
    }
    out.truncate(out.len() - usize::from(!values.is_empty()));
}

/// The shortest decimal that reads back as the value's magnitude, times 10 to the `PLACES`.
#[inline]
fn shortest(value: f32) -> Option<u64> {
    let bits = value.abs().to_bits();
    let fraction = bits % (1 << FRACTION_BITS);
    let exponent = (bits >> FRACTION_BITS) as usize;
    // A power of two has a lopsided interval.
    let Scale { half_gap, padding } = *SCALES.get(exponent.wrapping_sub(EXPONENTS.start)).filter(|_| fraction != 0)?;
    let exact = 2 * u64::from(fraction | 1 << FRACTION_BITS) * half_gap;
    let round_ten = u64::from(((exact + half_gap) >> 32) as u32 / 10 * 10);
    let nearest_even = (exact + (1 << 31) - 1 + (exact >> 32 & 1)) >> 32;
    Some(std::hint::select_unpredictable(round_ten << 32 > exact - half_gap, round_ten, nearest_even) * padding)
}

/// The first six and the last eight bytes of `0.000000000000`, and its length without the trailing zeros.
#[inline]
fn spell(decimal: u64) -> (u64, u64, usize) {
    let high = (decimal / 100_000_000) as u32;
    let low = (decimal % 100_000_000) as u32;
    let four = |number: u32| u64::from(FOURS[number as usize]);
    let first = four(high % 10_000);
    let last = four(low / 10_000) << 32 | four(low % 10_000);
    let zeros = if last == 0 { 64 + (first | 1 << 24).trailing_zeros() } else { last.trailing_zeros() } / 8;
    let head = u64::from(high / 10_000) << 56 | first << 16 | u64::from_be_bytes(*b"0.000000");
    (head, last | u64::from_be_bytes(*b"00000000"), 14 - zeros as usize)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_both_agree(patterns: impl Iterator<Item = u32>) {
        let mut quick = Vec::new();
        let mut general = Vec::new();
        for value in patterns.map(f32::from_bits) {
            quick.clear();
            general.clear();
            write_singles(&mut quick, &[value]);
            write_float(&mut general, value);
            assert_eq!(quick, general, "{value}");
        }
    }

    #[test]
    fn agrees_with_the_general_formatter() {
        assert_both_agree((0..=u32::MAX).step_by(4099));
        assert_both_agree((-5000..5000).map(|thousandths| (thousandths as f32 / 1000.0).to_bits()));
    }

    #[test]
    fn quick_and_general_values_mix() {
        let values: Vec<f32> = (-200..200).map(|at| if at % 7 == 0 { f32::NAN } else { at as f32 / -3e5 }).collect();
        let mut out = vec![b'['];
        write_singles(&mut out, &values);
        out.push(b']');
        let expected: Vec<_> = values.iter().map(|&value| (!value.is_nan()).then_some(value)).collect();
        assert_eq!(serde_json::from_slice::<Vec<Option<f32>>>(&out).unwrap(), expected);
    }

    #[test]
    #[ignore = "takes half a minute, with --release"]
    fn agrees_on_every_value_of_the_quick_path() {
        assert_both_agree((EXPONENTS.start as u32) << FRACTION_BITS..(EXPONENTS.end as u32) << FRACTION_BITS);
    }
}
