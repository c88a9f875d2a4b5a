//! Clues about a row that may be the upper level of a header.

use std::collections::HashSet;

use crate::tables::layout::names::titles;
use crate::tables::layout::row::{Kind, Row};

pub struct Levels<'a> {
    upper: &'a Row,
    lower: &'a Row,
    /// How many names come twice, with the upper row and without it.
    repeats_with: usize,
    repeats_without: usize,
}

impl<'a> Levels<'a> {
    /// The first of `rows` is in question, and the others are the header so far.
    pub fn of(rows: &'a [Row]) -> Self {
        Self {
            upper: &rows[0],
            lower: &rows[1],
            repeats_with: repeats_in(rows),
            repeats_without: repeats_in(&rows[1..]),
        }
    }

    pub fn are_apart(&self) -> bool {
        self.lower.follows_blank
    }

    pub fn upper_is_a_title(&self) -> bool {
        self.upper.is_comment() || self.upper.count() < 2 || self.upper.starts_with_a_label()
    }

    /// Whether each row has a name where the other has none.
    pub fn interlock(&self) -> bool {
        let fills_a_hole = |row: &Row, other: &Row| row.filled().any(|(column, _)| other.text(column).is_empty());
        fills_a_hole(self.upper, self.lower) && fills_a_hole(self.lower, self.upper)
    }

    /// The lower row leaves columns without a name, and the upper one names them all.
    pub fn upper_fills_every_hole(&self) -> bool {
        let mut holes = (0..self.lower.extent()).filter(|column| self.lower.text(*column).is_empty()).peekable();
        holes.peek().is_some() && holes.all(|column| !self.upper.text(column).is_empty())
    }

    pub fn upper_repeats_side_by_side(&self) -> bool {
        self.upper.cells.windows(2).any(|pair| pair[0].kind != Kind::Empty && pair[0].text == pair[1].text)
    }

    pub fn upper_tells_repeats_apart(&self) -> bool {
        self.repeats_with < self.repeats_without && self.upper.count() < self.lower.count()
    }

    pub fn joined_names_repeat(&self) -> bool {
        self.repeats_with > 0
    }
}

fn repeats_in(rows: &[Row]) -> usize {
    let mut seen = HashSet::new();
    let titles = titles(&rows.iter().collect::<Vec<_>>());
    titles.iter().filter(|title| !title.is_empty() && !seen.insert(*title)).count()
}
