//! Finding the next separator or line end. Cells are short, so 64 bytes are searched at once for all that they hold.

const BLOCK: usize = 64;

pub struct Stops {
    separator: u8,
    /// Where the block starts that `bits` is about. It is beyond any text at first.
    start: usize,
    /// One for each byte of the block, the first in the lowest.
    bits: u64,
}

impl Stops {
    pub fn new(separator: u8) -> Self {
        Self { separator, start: usize::MAX / 2, bits: 0 }
    }

    /// The first stop at or after `from`, or else the text's end. The text must be the same in every call.
    #[inline(always)]
    pub fn next(&mut self, text: &[u8], from: usize) -> usize {
        let offset = from.wrapping_sub(self.start);
        if offset < BLOCK && self.bits >> offset != 0 {
            return from + (self.bits >> offset).trailing_zeros() as usize;
        }
        self.search(text, from)
    }

    fn search(&mut self, text: &[u8], from: usize) -> usize {
        let rest = &text[from..];
        if let Some(block) = rest.first_chunk() {
            self.start = from;
            self.bits = bits_of(block, self.separator);
            if self.bits != 0 {
                return from + self.bits.trailing_zeros() as usize;
            }
        }
        from + memchr::memchr3(self.separator, b'\n', b'\r', rest).unwrap_or(rest.len())
    }
}

/// Sets a bit for each stop in the block. The compiler turns the comparisons into vector instructions. The product
/// gathers eight bytes of 0 or 1 into one.
#[inline]
fn bits_of(block: &[u8; BLOCK], separator: u8) -> u64 {
    let mut flags = [0; BLOCK];
    for (flag, byte) in flags.iter_mut().zip(block) {
        *flag = u8::from((*byte == separator) | (*byte == b'\n') | (*byte == b'\r'));
    }
    let gathered = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks().0.iter().rev().fold(0, |bits, eight| bits << 8 | gathered(eight))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_stop_is_the_one_that_a_plain_search_finds(text in "([a-zé]{0,90}[,\n\r]{1,3}){0,8}a{0,70}") {
            let text = text.as_bytes();
            let mut stops = Stops::new(b',');
            for from in 0..=text.len() {
                let expected = (from..text.len()).find(|at| b",\n\r".contains(&text[*at])).unwrap_or(text.len());
                prop_assert_eq!(stops.next(text, from), expected);
            }
        }
    }
}
