//! Integers and decimals with every digit, which a float would round.

use std::cmp::Ordering;

pub const MAX_DECIMAL_DIGITS: u32 = 38;

/// `digits`, with the decimal point `places` from their end.
#[derive(Clone, Copy, Default)]
pub struct Exact {
    pub digits: i128,
    pub places: u32,
}

impl Exact {
    pub fn whole(value: impl Into<i128>) -> Self {
        Self { digits: value.into(), places: 0 }
    }

    /// From a number as a program writes it, such as `-1.50` or `12e-2`.
    pub fn parse(text: &str) -> Option<Self> {
        if let Ok(value) = text.parse::<i64>() {
            return Some(Self::whole(value));
        }
        let (significand, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = significand.split_once('.').unwrap_or((significand, ""));
        let digits: i128 = [whole, fraction].concat().parse().ok().filter(|_| !fraction.starts_with(['-', '+']))?;
        let places = i32::try_from(fraction.len()).ok()?.checked_sub(exponent.parse().ok()?)?;
        let digits = digits.checked_mul(10i128.checked_pow(places.min(0).unsigned_abs())?)?;
        let places = places.max(0).unsigned_abs();
        (places <= MAX_DECIMAL_DIGITS).then_some(Self { digits, places })
    }

    /// The digits of the same number with this many places. `None` if some would be lost, or there are too many.
    pub fn digits_at(self, places: u32) -> Option<i128> {
        let factor = || 10i128.checked_pow(places.abs_diff(self.places));
        match places.cmp(&self.places) {
            Ordering::Equal => Some(self.digits),
            Ordering::Greater => self.digits.checked_mul(factor()?),
            Ordering::Less => factor().filter(|factor| self.digits % factor == 0).map(|factor| self.digits / factor),
        }
    }

    pub fn to_float(self) -> f64 {
        self.digits as f64 / 10f64.powi(self.places as i32)
    }

    pub fn compare(self, other: Self) -> Ordering {
        let places = self.places.max(other.places);
        match (self.digits_at(places), other.digits_at(places)) {
            (Some(own), Some(others)) => own.cmp(&others),
            // The one that overflows is the farther from zero.
            (None, _) => self.digits.cmp(&0),
            (_, None) => 0.cmp(&other.digits),
        }
    }

    /// Whether the step divides it. Returns `None` if the two are too far apart to tell.
    pub fn is_multiple_of(self, step: Self) -> Option<bool> {
        let places = self.places.max(step.places);
        Some(self.digits_at(places)?.checked_rem(step.digits_at(places)?)? == 0)
    }
}
