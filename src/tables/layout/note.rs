//! Clues about one of a table's last rows: is it a note, or a record with gaps?

use super::row::{Kind, Row, Shape};
use super::words::{is_sentence, opens_a_note};

pub struct Note<'a> {
    pub row: &'a Row,
    /// The rows of the supposed footer above this one.
    pub footer: &'a [Row],
    /// The last rows above that footer.
    pub records: &'a [Row],
    pub shape: &'a Shape,
}

impl Note<'_> {
    pub fn fills_fewer_cells(&self) -> bool {
        self.row.count() < self.shape.least_filled
    }

    pub fn fills_one_cell(&self) -> bool {
        self.row.count() == 1 && self.shape.least_filled > 1
    }

    /// In a text file, records have the separators of their empty cells too.
    pub fn lacks_separators(&self) -> bool {
        self.records.iter().all(|record| self.row.cells.len() < record.cells.len())
    }

    pub fn is_set_apart(&self) -> bool {
        self.footer.iter().chain([self.row]).any(|row| row.follows_blank)
    }

    pub fn follows_the_footers_start(&self) -> bool {
        !self.footer.is_empty()
    }

    pub fn has_words_in_a_typed_column(&self) -> bool {
        self.row.filled().any(|(column, cell)| cell.kind == Kind::Word && self.shape.kind(column).is_typed())
    }

    pub fn has_a_value_in_its_column(&self) -> bool {
        self.row.filled().any(|(column, cell)| cell.kind.is_typed() && cell.fits(self.shape.kind(column)))
    }

    /// It has a sentence in a column whose records have none.
    pub fn is_a_sentence(&self) -> bool {
        let is_usual_in = |column| self.records.iter().any(|record| is_sentence(record.text(column)));
        self.row.filled().any(|(column, cell)| is_sentence(&cell.text) && !is_usual_in(column))
    }

    pub fn opens_like_a_note(&self) -> bool {
        self.row.filled().next().is_some_and(|(column, cell)| {
            opens_a_note(&cell.text) && !self.records.iter().any(|record| opens_a_note(record.text(column)))
        })
    }

    pub fn is_like_sparse_records(&self) -> bool {
        self.fills_fewer_cells() && self.records.iter().any(|record| record.count() <= self.row.count())
    }
}
