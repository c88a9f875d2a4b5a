//! Where the records end: above a total, and above notes.
//!
//! A total is left out only if both its label and its sums say so. With one of the two it is kept, and the account
//! says so. Notes are weighed as the header is, and all rows of a footer must be notes, totals or summaries.

use super::account::{Account, Reason};
use super::note::Note;
use super::row::{Kind, Row};
use super::shape::Shape;
use super::total::{Sums, could_be_a_record, first_subtotal, is_labelled_as_summary, is_labelled_as_total};
use super::weights;

/// How many of the last rows are looked at.
pub const TAIL_ROWS: usize = 60;
/// A total may have a mean or a count below it.
const MAX_SUMMARY_ROWS: usize = 5;

/// The last rows of a table that are not empty.
pub struct Tail {
    pub rows: Vec<Row>,
    /// No record lies above them.
    pub is_whole_table: bool,
}

/// Places among the rows of the tail.
pub struct Footer {
    /// The rows from here on are no records.
    pub start: usize,
    notes_start: usize,
    doubt: Option<(usize, &'static str)>,
    subtotal: Option<usize>,
}

/// Finds the footer among the last rows. `add_up` adds all records of the table that lie above the given place.
pub fn find(tail: &Tail, shape: &Shape, add_up: impl Fn(usize, &mut Sums)) -> Footer {
    let rows = &tail.rows[..];
    let notes_start = (1..rows.len()).find(|start| are_notes(rows, *start, shape)).unwrap_or(rows.len());
    let mut footer = Footer { start: notes_start, notes_start, doubt: None, subtotal: None };
    let Some(last) = notes_start.checked_sub(1).filter(|last| *last > 0) else { return footer };
    let sums_above = |place: usize| {
        let mut sums = Sums::stated_in(&rows[place]);
        add_up(place, &mut sums);
        sums
    };

    let is_summary = |place: &usize| is_labelled_as_total(&rows[*place]) || is_labelled_as_summary(&rows[*place]);
    let summaries = (1..=last).rev().take(MAX_SUMMARY_ROWS).take_while(is_summary);
    let totals: Vec<_> = summaries.filter(|place| is_labelled_as_total(&rows[*place])).collect();
    let adds_up = |place: usize| sums_above(place).bear_out_a_label(could_be_a_record(&rows[place], &rows[place - 1]));
    if let Some(total) = totals.iter().rev().find(|place| adds_up(**place)) {
        footer.start = *total;
    } else if let Some(total) = totals.first() {
        let doubt = match sums_above(*total).bear_out_a_label(false) {
            true => "it may be a total, but its label may be a name, and its sum an accident",
            false => "it is labelled as a total, but does not hold the sums of the rows above it",
        };
        footer.doubt = Some((*total, doubt));
    } else if may_hold_sums(tail, last) && sums_above(last).speak_for_themselves() {
        footer.doubt = Some((last, "it holds the sums of the rows above it, but is not labelled as a total"));
    } else if is_nearly_a_note(&note_at(&rows[..notes_start], last, last, shape)) {
        footer.doubt = Some((last, "it may be a note, but too little speaks for that"));
    }
    footer.subtotal = first_subtotal(&rows[..footer.doubt.map_or(footer.start, |(place, _)| place)]);
    footer
}

pub fn remark_on_subtotal(row: &Row) -> String {
    let warning = "A sum over the table may count rows twice, also if more subtotals follow";
    format!("Row {} ({:?}) was kept as a record, but looks like a subtotal. {warning}.", row.number, row.excerpt())
}

fn are_notes(rows: &[Row], start: usize, shape: &Shape) -> bool {
    let has_words = |row: &Row| row.filled().any(|(_, cell)| cell.kind == Kind::Word);
    // Most rows are plainly records, and are spared the weighing.
    let is_odd = |row: &Row| row.follows_blank || row.count() < shape.least_filled || !shape.is_kept_by(row);
    is_odd(&rows[start])
        && has_words(&rows[start])
        && (start..rows.len()).all(|place| weights::is_note(&note_at(rows, start, place, shape)).is_yes())
}

/// The row at `place`, in a footer that is supposed to begin at `start`.
fn note_at<'a>(rows: &'a [Row], start: usize, place: usize, shape: &'a Shape) -> Note<'a> {
    Note { row: &rows[place], footer: &rows[start..place], records: &rows[..start], below: &rows[place + 1..], shape }
}

fn is_nearly_a_note(note: &Note) -> bool {
    weights::is_note(note).is_close() || note.is_labelled_oddly()
}

/// Whether a row could hold the table's sums. Adding up a large table takes another pass over it, which the last rows
/// nearly always rule out.
fn may_hold_sums(tail: &Tail, place: usize) -> bool {
    if tail.is_whole_table {
        return true;
    }
    let mut sums = Sums::stated_in(&tail.rows[place]);
    for record in &tail.rows[..place] {
        sums.add_record(|column| Some(record.text(column).trim_start_matches('-')));
    }
    sums.are_within_reach()
}

impl Footer {
    pub fn has_news(&self, tail: &Tail) -> bool {
        self.start < tail.rows.len() || self.doubt.is_some() || self.subtotal.is_some()
    }

    /// Enters every row from the footer's start on.
    pub fn enter(&self, tail: &Tail, account: &mut Account) {
        for (place, row) in tail.rows.iter().enumerate().skip(self.start) {
            let reason = if place < self.notes_start { Reason::Total } else { Reason::Note };
            account.leave_out(row.number..=row.last_number, reason, || row.excerpt());
        }
        if let Some(place) = self.subtotal {
            account.remark(remark_on_subtotal(&tail.rows[place]));
        }
        if let Some((place, doubt)) = self.doubt {
            let row = &tail.rows[place];
            account.remark(format!("Row {} ({:?}) was kept as a record: {doubt}.", row.number, row.excerpt()));
        }
    }
}
