//! The cells of a column that do not fit its field.

use super::convert::{EITHER_MARK, EITHER_ORDER};

const MAX_LISTED_FAULTS: usize = 20;

#[derive(Default)]
pub struct Faults {
    /// The first few, each with its row.
    pub listed: Vec<(usize, String)>,
    pub count: usize,
    /// The option of a file's reading that would settle some of them.
    pub settled_by: Option<&'static str>,
}

impl Faults {
    pub(super) fn add(&mut self, row: usize, problem: String) {
        self.count += 1;
        match problem.as_str() {
            EITHER_ORDER => self.settled_by = Some("dayfirst"),
            EITHER_MARK => self.settled_by = Some("decimal"),
            _ => {}
        }
        if self.listed.len() < MAX_LISTED_FAULTS {
            self.listed.push((row, problem));
        }
    }
}
