//! Clues about a row that starts with `#` or `//`.

use super::candidate::Candidate;
use crate::tables::layout::row::Row;

pub struct Comment<'a> {
    row: &'a Row,
    next: &'a Row,
    /// The next row, unless that is a comment too.
    candidate: Option<Candidate<'a>>,
}

impl<'a> Comment<'a> {
    /// The first of `rows`, if it is a comment and something other than comments follows.
    pub fn of(rows: &'a [Row]) -> Option<Self> {
        let [row, next, ..] = rows else { return None };
        let is_in_question = row.is_comment() && !rows.iter().all(Row::is_comment);
        is_in_question.then(|| Self { row, next, candidate: (!next.is_comment()).then(|| Candidate::of(&rows[1..])) })
    }

    pub fn has_another_width(&self) -> bool {
        let differs = self.row.count() != self.next.count() && self.row.cells.len() != self.next.cells.len();
        differs || self.row.count() * 2 <= self.next.count()
    }

    /// Whether the text after its `#` starts as a comment does. `# of items` is a name.
    pub fn starts_like_prose(&self) -> bool {
        let text = self.row.text(0);
        (text.starts_with("# ") && !text.starts_with("# of")) || (text == "#" && self.row.count() == 1)
    }

    pub fn begins_a_sentence(&self) -> bool {
        let has_records = self.candidate.as_ref().is_some_and(|next| !next.below().is_empty());
        self.row.text(0).split_whitespace().count() > 2 && self.row.count() <= 3 && has_records
    }

    pub fn is_over_a_comment(&self) -> bool {
        self.candidate.is_none()
    }

    pub fn is_over_a_clear_header(&self) -> bool {
        self.candidate.as_ref().is_some_and(|next| next.stands_out() && !next.has_a_cell_like_its_column())
    }

    pub fn is_over_usual_names(&self) -> bool {
        self.candidate.as_ref().is_some_and(Candidate::has_usual_names) && !self.row.has_usual_names()
    }

    pub fn is_over_a_record(&self) -> bool {
        self.candidate.as_ref().is_some_and(|next| !next.is_header())
    }
}
