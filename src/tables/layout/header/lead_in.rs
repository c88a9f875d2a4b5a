//! Clues about the rows above a candidate: are they titles and labelled values, or the top of the table?

use super::candidate::Candidate;
use crate::tables::layout::row::{Kind, Row, first_block};

pub struct LeadIn<'a> {
    /// From the table's start so far.
    all: &'a [Row],
    candidate: &'a Row,
}

impl<'a> LeadIn<'a> {
    /// Takes the rows above a candidate. Returns `None` if nothing in the shape of these rows sets them apart. That
    /// spares most records the weighing.
    pub fn of(all: &'a [Row], candidate: &'a Row) -> Option<Self> {
        let above = Self { all, candidate };
        let is_set_apart = above.ends_further_left()
            || ((candidate.follows_blank || candidate.count() > all[0].count()) && above.has_labels_and_values())
            || (candidate.is_all_words() && above.has_pairs_in_a_line());
        (candidate.count() >= 2 && is_set_apart).then_some(above)
    }

    /// Returns its rows without comments, the nearest row first. The top row has been judged to be no remark.
    fn rows(&self) -> impl Iterator<Item = &'a Row> + Clone {
        self.all[1..].iter().rev().filter(|row| !row.is_comment()).chain(&self.all[..1])
    }

    /// pandas writes a Series under a header such as `,count`.
    fn is_unnamed_index(&self, row: &Row) -> bool {
        self.candidate.count() == 2 && row.count() == 1 && row.extent() == self.candidate.extent()
    }

    fn is_narrow(&self, row: &Row) -> bool {
        row.count() * 2 <= self.candidate.count() && !self.is_unnamed_index(row)
    }

    pub fn ends_further_left(&self) -> bool {
        let is_shorter = |row: &Row| row.extent() < self.candidate.extent() && row.count() < self.candidate.count();
        self.rows().all(|row| is_shorter(row) || self.is_narrow(row))
    }

    pub fn is_half_as_wide(&self) -> bool {
        self.rows().all(|row| self.is_narrow(row))
    }

    pub fn has_only_titles(&self) -> bool {
        self.rows().all(|row| row.count() == 1 && !self.is_unnamed_index(row))
    }

    /// Whether no row has more than a label and its value.
    pub fn has_labels_and_values(&self) -> bool {
        self.rows().all(|row| row.count() <= 2 || row.starts_with_a_label())
    }

    /// Whether labels and values alternate, as in `Account | 1234 | Period | April`.
    pub fn has_pairs_in_a_line(&self) -> bool {
        let has_pairs = |row: &Row| {
            let cells = || row.filled().map(|(_, cell)| cell);
            let has_labels = cells().step_by(2).all(|cell| cell.kind == Kind::Word);
            let has_value = cells().any(|cell| cell.kind.is_typed() && !cell.is_year());
            has_labels
                && (row.starts_with_a_label() || (row.count() >= 4 && row.count().is_multiple_of(2) && has_value))
        };
        self.rows().all(|row| row.count() <= 2 || has_pairs(row)) && self.rows().any(has_pairs)
    }

    pub fn has_usual_names(&self) -> bool {
        self.all[0].count() >= 2 && self.all[0].has_usual_names()
    }

    /// Most rows below need no more columns than the rows above have, so the candidate is the odd one.
    pub fn is_as_wide_as(&self, below: &[Row]) -> bool {
        let extent = self.rows().map(Row::extent).max().unwrap_or(0);
        let within = below.iter().filter(|row| row.extent() <= extent).count();
        extent < self.candidate.extent() && within * 2 > below.len()
    }

    /// Most rows below reach beyond the rows above, or fill the candidate's columns.
    pub fn is_outgrown_by(&self, below: &[Row]) -> bool {
        let extent = self.rows().map(Row::extent).max().unwrap_or(0);
        let is_larger = |row: &&Row| row.extent() > extent || row.count() * 2 > self.candidate.count();
        !self.is_as_wide_as(below) && below.iter().filter(is_larger).count() * 2 >= below.len()
    }

    /// The top row could name the candidate's columns, and the other rows would fit them.
    pub fn begins_the_table_of(&self, candidate: &Candidate) -> bool {
        let top = &self.all[0];
        let fits = |row: &Row| {
            let kind_of = |column: usize| candidate.kinds.get(column).copied().unwrap_or(Kind::Word);
            row.filled().all(|(column, cell)| !kind_of(column).is_typed() || cell.fits(kind_of(column)))
        };
        let is_as_wide = top.count() >= 2 && top.count() >= candidate.row.count();
        is_as_wide && top.is_all_words() && !top.starts_with_a_label() && self.all[1..].iter().all(fits)
    }

    /// The row right above has a name for each column that the rows below fill, so the candidate may be a record.
    pub fn ends_in_names_for(&self, candidate: &Candidate) -> bool {
        let last = &self.all[self.all.len() - 1];
        let is_named = |row: &Row| row.filled().all(|(column, _)| !last.text(column).is_empty());
        let has_names = last.count() >= 2 && last.is_all_words() && !last.starts_with_a_label();
        let below = candidate.below();
        has_names && !candidate.follows_blank() && !below.is_empty() && below.iter().all(is_named)
    }

    /// Three rows or more make even columns under a header.
    pub fn is_a_table(&self) -> bool {
        let Some(top) = self.all.iter().position(|row| row.count() >= 2 && !row.is_comment()) else { return false };
        let block = first_block(&self.all[top..]);
        let header = Candidate::of(block);
        let is_all_typed =
            |column: usize| block[1..].iter().all(|row| row.cells.get(column).is_some_and(|cell| cell.kind.is_typed()));
        let has_typed_column = header.differs_from_typed_columns()
            && !header.has_a_cell_like_its_column()
            && (0..block[0].extent()).any(is_all_typed);
        let is_even = block.iter().all(|row| row.extent() == block[0].extent());
        block.len() >= 3 && is_even && !block[0].starts_with_a_label() && (has_typed_column || block[0].count() >= 3)
    }
}
