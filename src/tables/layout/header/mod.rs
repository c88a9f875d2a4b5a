//! Finding the header: the rows that name the columns which the rows below them fill.
//!
//! # Theory of operation
//!
//! The finder sees the file's first rows that are not empty, each cell with its `Kind`. Records make columns of one
//! kind, and a header is the row that breaks them. It asks its questions from the top down:
//!
//! 1. **Where does the table start?** At the first row that has the names of the row model, if there is one.
//!    Otherwise the start is the first row, and moves down to any row to which all rows from the start only lead
//!    up (`starts_here`), and past any comment that is a remark (`is_remark`).
//! 2. **Is that row a header?** (`is_header`) If not, it is the first record, and the columns are numbered.
//! 3. **Has the header several levels?** (`groups_columns`) That is asked of the row below and of the rows above.
//! 4. **Do the next rows describe the columns?** (`describes_columns`) They are then neither names nor records.
//!
//! A question is a sum of weighted clues, and all weights are in `weights.rs`. A clue is a method of one of the
//! structs in this folder. It states one fact about some rows, and decides nothing.
//!
//! The answer is a `Place`: which rows give the names, and where the records start. The finder drops no row itself.
//! Whatever else lies above the records goes into the `Account`, so a wrong answer is never a silent one.
//!
//! # Changing it
//!
//! Add the file to `tests/data/test_table_layouts.py`, and beside it the most similar file that must keep its
//! reading. Find the question that is answered wrongly, and ask what a person sees that tells the two apart. Make that
//! a clue, with the smallest weight that turns the answer. Leave the priors alone: a note that is kept as a record is
//! seen at once, and a record that is taken for a note may never be missed.

mod candidate;
mod comment;
mod description;
mod lead_in;
mod levels;

use std::collections::HashSet;

pub use candidate::Candidate;
pub use comment::Comment;
pub use description::Description;
pub use lead_in::LeadIn;
pub use levels::Levels;

use super::row::Row;
use super::weights;
use crate::tables::options::{Header, Model};
use crate::tables::refusal::{Read, Unreadable};

const MAX_LEVELS: usize = 3;

/// Places among the rows of the sample.
#[derive(Default)]
pub struct Place {
    /// It is empty for a table with no header.
    pub named_by: Vec<usize>,
    pub first_record: usize,
    /// Hardly anything but its place speaks for the header.
    pub is_a_guess: bool,
}

pub fn given(rows: &[Row], numbers: &[usize]) -> Read<Place> {
    let place_of = |number: &usize| {
        rows.iter().position(|row| row.number == *number).ok_or_else(|| {
            let problem = format!("has nothing in row {number}, which was named as its header. Rows count from 1.");
            Unreadable::new(problem).settled_by("header", "name another row")
        })
    };
    let named_by: Vec<_> = numbers.iter().map(place_of).collect::<Read<_>>()?;
    Ok(Place { first_record: named_by.last().map_or(0, |last| last + 1), named_by, is_a_guess: false })
}

/// Finds where the records start if there is no header. In a file that is said to have no header, only comments are
/// passed over.
pub fn absent(rows: &[Row]) -> Place {
    let width = rows.last().map_or(0, |row| row.cells.len());
    let first_record = rows.iter().position(|row| !row.is_comment() || row.cells.len() == width).unwrap_or(0);
    Place { first_record, ..Place::default() }
}

pub fn detect(rows: &[Row], model: &Model) -> Place {
    let named_by_model = row_with_names_of(model, rows);
    let start = named_by_model.unwrap_or_else(|| start_of_table(rows));
    let mut top = start;
    let mut bottom = start;
    if named_by_model.is_none() && has_lower_level(&rows[start..]) {
        bottom += 1;
    }
    let verdict = weights::is_header(&Candidate::of(&rows[bottom..]));
    if named_by_model.is_none() {
        if !verdict.is_yes() {
            return Place { first_record: start, ..Place::default() };
        }
        while top > 0 && bottom - top + 1 < MAX_LEVELS && groups_columns(&rows[top - 1..=bottom]) {
            top -= 1;
        }
    }
    Place {
        named_by: (top..=bottom).collect(),
        first_record: bottom + 1 + count_descriptions(&rows[bottom..]),
        is_a_guess: named_by_model.is_none() && verdict.is_close() && top == bottom && bottom + 1 < rows.len(),
    }
}

fn row_with_names_of(model: &Model, rows: &[Row]) -> Option<usize> {
    rows.iter().position(|row| model.is_named_by(row.filled().map(|(_, cell)| cell.text.as_str())))
}

fn start_of_table(rows: &[Row]) -> usize {
    let mut start = 0;
    for place in 1..rows.len() {
        let is_after_remark = place == start + 1
            && Comment::of(&rows[start..]).is_some_and(|comment| weights::is_remark(&comment).is_yes());
        let starts_here = || {
            LeadIn::of(&rows[start..place], &rows[place])
                .is_some_and(|above| weights::starts_here(&above, &Candidate::of(&rows[place..])).is_yes())
        };
        if is_after_remark || starts_here() {
            start = place;
        }
    }
    start
}

fn groups_columns(rows: &[Row]) -> bool {
    weights::groups_columns(&Levels::of(rows)).is_yes()
}

/// Whether the second of `rows` has the names, and the first only groups them.
fn has_lower_level(rows: &[Row]) -> bool {
    rows.len() > 2
        && groups_columns(&rows[..2])
        && !Candidate::of(rows).has_a_cell_like_its_column()
        && (Candidate::of(&rows[1..]).stands_out_twice() || description::is_from_a_survey_tool(&rows[1]))
}

/// How many rows below the first of `rows` describe its columns. The first that does not is a record.
fn count_descriptions(rows: &[Row]) -> usize {
    let rows = Description::all_below(rows, MAX_LEVELS);
    rows.iter().take_while(|row| weights::describes_columns(row).is_yes()).count()
}

/// R writes no name above the names of its rows.
pub fn lacks_row_names(header: &Row, records: &[Row], is_aligned: bool, given: &Header) -> bool {
    let width = header.cells.len() + 1;
    let mut names = HashSet::new();
    let is_named = |row: &Row| row.cells.len() == width && names.insert(row.text(0).to_owned());
    let counts_rows = records.iter().zip(1..).all(|(row, number)| row.text(0) == number.to_string());
    let is_as_r_writes = header.cells.iter().all(|cell| cell.is_quoted)
        || is_aligned
        || (counts_rows && matches!(given, Header::Rows(_)));
    is_as_r_writes && records.iter().any(|row| row.extent() == width) && records.iter().all(is_named)
}
