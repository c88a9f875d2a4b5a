//! Clues about a workbook's sheet: does it hold a table, or only notes on one?

use super::header::Candidate;
use super::row::Row;
use super::words::{is_header_word, is_sentence, names_notes};

const LONG_ROWS: usize = 50;

/// The first rows of a sheet that is not empty.
pub struct SheetSample<'a> {
    pub name: &'a str,
    pub rows: &'a [Row],
    /// The last row of its header, or else its first record.
    pub top: usize,
}

impl SheetSample<'_> {
    fn share_of(&self, test: impl Fn(&Row) -> bool) -> f64 {
        self.rows.iter().filter(|row| test(row)).count() as f64 / self.rows.len() as f64
    }

    pub fn is_named_as_notes(&self) -> bool {
        names_notes(self.name)
    }

    pub fn has_one_cell_in_most_rows(&self) -> bool {
        self.share_of(|row| row.count() == 1 && row.is_all_words()) > 0.7 && self.has_two_cells_at_most()
    }

    pub fn has_two_cells_at_most(&self) -> bool {
        self.rows.iter().all(|row| row.count() <= 2)
    }

    pub fn has_sentences(&self) -> bool {
        self.share_of(|row| row.texts().any(is_sentence)) >= 0.25
    }

    pub fn has_labels_with_colons(&self) -> bool {
        self.share_of(Row::starts_with_a_label) >= 0.5
    }

    /// A header with no records counts too.
    pub fn has_one_row(&self) -> bool {
        self.rows.len() == 1
    }

    pub fn has_names_over_typed_columns(&self) -> bool {
        let header = Candidate::of(&self.rows[self.top..]);
        header.stands_out() && !self.has_labels_with_colons()
    }

    pub fn has_usual_names(&self) -> bool {
        self.rows[self.top].has_usual_names() && !self.is_named_as_notes() && !self.has_one_row()
    }

    /// Whether it has one column with a name, as a list of sentences under `Comment` has.
    pub fn has_one_named_column(&self) -> bool {
        let is_name = |text: &str| is_header_word(text) && !names_notes(text);
        self.rows.iter().all(|row| row.count() == 1) && self.has_usual_names() && self.rows[0].texts().all(is_name)
    }

    pub fn is_long(&self) -> bool {
        self.rows.len() >= LONG_ROWS && !self.is_named_as_notes()
    }
}
