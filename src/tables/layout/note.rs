//! Clues about one of a table's last rows: is it a note, or a record with gaps?

use super::row::{Kind, Row};
use super::shape::Shape;
use super::total::is_labelled_as_total;
use super::words::{is_sentence, opens_a_note};

pub struct Note<'a> {
    pub row: &'a Row,
    /// The rows of the supposed footer above this one.
    pub footer: &'a [Row],
    /// The last rows above that footer.
    pub records: &'a [Row],
    pub below: &'a [Row],
    pub shape: &'a Shape,
}

impl Note<'_> {
    pub fn fills_fewer_cells(&self) -> bool {
        self.row.count() < self.shape.least_filled
    }

    pub fn fills_one_cell(&self) -> bool {
        self.row.count() == 1 && self.shape.least_filled > 1
    }

    /// Whether it has fewer separators than the records. In a text file, records have the separators of their empty
    /// cells too.
    pub fn lacks_separators(&self) -> bool {
        self.records.iter().all(|record| self.row.cells.len() < record.cells.len())
    }

    pub fn is_set_apart(&self) -> bool {
        self.footer.iter().chain([self.row]).any(|row| row.follows_blank)
    }

    /// Whether it follows a note, or is the heading of some.
    pub fn stands_among_notes(&self) -> bool {
        let is_plain_note = |row: &Row| row.texts().next().is_some_and(|text| opens_a_note(text) || is_sentence(text));
        !self.footer.is_empty() || self.below.iter().any(is_plain_note)
    }

    pub fn follows_a_total(&self) -> bool {
        self.records.last().is_some_and(is_labelled_as_total)
    }

    /// The commas of a sentence have cut it into more cells than a record has.
    pub fn spills_over(&self) -> bool {
        let is_wider = self.records.iter().all(|record| self.row.extent() > record.extent());
        is_wider && self.row.count() > 1 && self.row.is_all_words()
    }

    /// Whether it has a label where records have none. As in `Closing balance | | 20`: it has a value, but a label in
    /// place of a date or a number.
    pub fn is_labelled_oddly(&self) -> bool {
        self.has_words_in_a_typed_column() && (self.fills_fewer_cells() || self.is_set_apart())
    }

    pub fn has_words_in_a_typed_column(&self) -> bool {
        self.row.filled().any(|(column, cell)| cell.kind == Kind::Word && self.shape.kind(column).is_typed())
    }

    pub fn has_a_value_in_its_column(&self) -> bool {
        self.row.filled().any(|(column, cell)| cell.kind.is_typed() && cell.fits(self.shape.kind(column)))
    }

    /// Whether it has a sentence in a column whose records have none.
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
        let is_as_sparse = |record: &Row| record.count() <= self.row.count() && !is_labelled_as_total(record);
        self.fills_fewer_cells() && self.records.iter().any(is_as_sparse)
    }
}
