//! What a table's records are like, against which its last rows and a further header are judged.

use super::row::{Kind, Row, first_block, kinds_of_columns};
use super::total::is_labelled_as_total;

const FOOTER_ROWS: usize = 5;

pub struct Shape {
    pub kinds: Vec<Kind>,
    /// How many cells three records in four fill at least.
    pub least_filled: usize,
}

impl Shape {
    pub fn of(records: &[Row]) -> Self {
        // In a short table, the last rows may be its footer.
        let block = first_block(records);
        let total = block
            .iter()
            .rposition(is_labelled_as_total)
            .filter(|place| *place > 0 && place + FOOTER_ROWS >= block.len());
        let block = &block[..total.unwrap_or(block.len())];
        let most = block.iter().map(Row::count).max().unwrap_or(0);
        let full = block.iter().rposition(|row| row.count() * 2 > most).map_or(0, |last| last + 1);
        let is_last = full == records.len() && full > 1;
        let block = &block[..full - usize::from(is_last)];
        let mut counts: Vec<_> = block.iter().map(Row::count).collect();
        counts.sort_unstable();
        Self { kinds: kinds_of_columns(block), least_filled: counts.get(counts.len() / 4).copied().unwrap_or(0) }
    }

    pub fn kind(&self, column: usize) -> Kind {
        self.kinds.get(column).copied().unwrap_or(Kind::Empty)
    }

    /// Whether the row has only fitting values in the typed columns.
    pub fn is_kept_by(&self, row: &Row) -> bool {
        row.filled().all(|(column, cell)| !self.kind(column).is_typed() || cell.fits(self.kind(column)))
    }
}
