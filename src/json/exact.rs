//! Between integers and floats, where no digit is lost.

/// Above this, a float no longer stands for one integer.
const MAX_EXACT_INTEGER: u64 = 1 << 53;

/// The integer that a whole float stands for.
#[inline]
pub fn exact_integer(value: f64) -> Option<i64> {
    let is_exact = value.fract() == 0.0 && value.abs() < MAX_EXACT_INTEGER as f64;
    is_exact.then_some(value as i64)
}

#[inline]
pub fn fits_a_float(value: i64) -> bool {
    value.unsigned_abs() <= MAX_EXACT_INTEGER
}
