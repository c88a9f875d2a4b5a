//! The room that each organisation's ended jobs take in the database, so that none can fill the disk.
//!
//! A total in the database would be one row that every commit changes. So each process counts the table from time to
//! time, and adds what it has ended since. It learns of another process's jobs at its next count.

use std::collections::HashMap;

/// About what a job takes besides its answer, with its entries in the indexes.
pub const BYTES_OF_A_ROW: usize = 512;

/// Bytes by organisation.
#[derive(Default)]
pub struct KeptBytes {
    counted: HashMap<String, usize>,
    /// Ended here since the last count began, so that count may not include them.
    added: HashMap<String, usize>,
}

impl KeptBytes {
    pub fn add(&mut self, organisation: &str, answer_size: usize) {
        *self.added.entry(organisation.into()).or_default() += BYTES_OF_A_ROW + answer_size;
    }

    pub fn remove(&mut self, organisation: &str, answer_size: usize) {
        let mut left = BYTES_OF_A_ROW + answer_size;
        for bytes in [self.added.get_mut(organisation), self.counted.get_mut(organisation)].into_iter().flatten() {
            let taken = left.min(*bytes);
            *bytes -= taken;
            left -= taken;
        }
    }

    pub fn bytes_of(&self, organisation: &str) -> usize {
        [&self.counted, &self.added].into_iter().filter_map(|bytes| bytes.get(organisation)).sum()
    }

    pub fn begin_count(&mut self) {
        for (organisation, bytes) in self.added.drain() {
            *self.counted.entry(organisation).or_default() += bytes;
        }
    }

    pub fn end_count(&mut self, counted: HashMap<String, usize>) {
        self.counted = counted;
    }
}
