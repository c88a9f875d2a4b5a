//! The first rows of a file, each cell with the kind of thing that it holds.

use std::collections::HashSet;

use super::account::excerpt_of;
use super::words::{has_header_word, is_placeholder};
use crate::tables::cells::{Mark, Number, Order, is_gap, parse_flag, parse_moment, parse_number};

const MAX_ROWS: usize = 600;
const MAX_CELLS: usize = 50_000;
const LEAST_ROWS: usize = 4;
const BLOCK_ROWS: usize = 40;
const EXCERPT_CELLS: usize = 20;
/// A wide row is judged by this many names.
pub const JUDGED_NAMES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Empty,
    /// A word or a sign for "missing".
    Gap,
    Number,
    Date,
    Flag,
    /// Text that no one would name a column, such as `007`, `12:30` or an address.
    Code,
    Word,
}

impl Kind {
    pub fn of(text: &str) -> Self {
        let is_address = || !text.contains(' ') && (text.contains("://") || (text.contains('@') && text.contains('.')));
        match text {
            "" => Self::Empty,
            _ if is_gap(text) || is_placeholder(text) => Self::Gap,
            _ if number_in(text).is_some() => Self::Number,
            _ if parse_flag(text).is_some() => Self::Flag,
            _ if [Order::DayFirst, Order::MonthFirst].iter().any(|order| parse_moment(text, *order).is_some()) => {
                Self::Date
            }
            _ if is_address() || (text.contains(char::is_numeric) && !text.contains(char::is_alphabetic)) => Self::Code,
            _ => Self::Word,
        }
    }

    pub fn is_typed(self) -> bool {
        matches!(self, Self::Number | Self::Date | Self::Flag | Self::Code)
    }
}

fn number_in(text: &str) -> Option<Number> {
    parse_number(text, Mark::Point).or_else(|| parse_number(text, Mark::Comma))
}

#[derive(Clone, Debug)]
pub struct Seen {
    pub text: String,
    pub kind: Kind,
    pub is_quoted: bool,
}

impl Seen {
    pub fn new(text: &str, is_quoted: bool) -> Self {
        Self { text: text.trim().into(), kind: Kind::of(text.trim()), is_quoted }
    }

    pub fn number(&self) -> Option<f64> {
        number_in(&self.text).map(|number| match number {
            Number::Integer(value) => value as f64,
            Number::Float(value) => value,
        })
    }

    /// Whether it could be a value of a column of this kind. Some numbers are codes, such as `007`.
    pub fn fits(&self, column: Kind) -> bool {
        match (self.kind, column) {
            (Kind::Gap, _) | (Kind::Number, Kind::Code) => true,
            (Kind::Code, Kind::Number) => self.text.bytes().all(|byte| byte.is_ascii_digit()),
            (own, _) => own == column,
        }
    }

    pub fn is_year(&self) -> bool {
        self.text.len() == 4 && self.text.parse().is_ok_and(|year: u16| (1800..2200).contains(&year))
    }
}

/// A row that is not empty.
#[derive(Debug)]
pub struct Row {
    /// Its first and last line in the file, counted from 1.
    pub number: usize,
    pub last_number: usize,
    pub cells: Vec<Seen>,
    pub follows_blank: bool,
    count: usize,
}

impl Row {
    /// Makes a row of cells. Returns `None` if all cells are empty. `above` is the nearest row that is not.
    pub fn new(number: usize, last_number: usize, cells: Vec<Seen>, above: Option<&Self>) -> Option<Self> {
        let count = cells.iter().filter(|cell| cell.kind != Kind::Empty).count();
        let follows_blank = above.is_some_and(|above| above.last_number + 1 < number);
        (count > 0).then_some(Self { number, last_number, cells, follows_blank, count })
    }

    pub fn filled(&self) -> impl Iterator<Item = (usize, &Seen)> + Clone {
        self.cells.iter().enumerate().filter(|(_, cell)| cell.kind != Kind::Empty)
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> + Clone {
        self.filled().map(|(_, cell)| cell.text.as_str())
    }

    /// How many cells it fills.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn excerpt(&self) -> String {
        excerpt_of(&self.texts().take(EXCERPT_CELLS).collect::<Vec<_>>().join(", "))
    }

    pub fn is_all_words(&self) -> bool {
        self.filled().all(|(_, cell)| cell.kind == Kind::Word)
    }

    /// Whether its first cell is a label, as in `Account: | 1234`.
    pub fn starts_with_a_label(&self) -> bool {
        self.texts().next().is_some_and(|text| text.ends_with([':', '：']))
    }

    /// At least half of its first cells are like the usual names of columns.
    pub fn has_usual_names(&self) -> bool {
        let names: HashSet<_> = self.texts().take(JUDGED_NAMES).filter(|text| has_header_word(text)).collect();
        !self.starts_with_a_label() && names.len() * 2 >= self.count.min(JUDGED_NAMES)
    }

    /// Returns its width without the empty cells at its end.
    pub fn extent(&self) -> usize {
        self.cells.iter().rposition(|cell| cell.kind != Kind::Empty).map_or(0, |last| last + 1)
    }

    pub fn text(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| &cell.text)
    }

    pub fn is_comment(&self) -> bool {
        self.cells
            .first()
            .is_some_and(|cell| !cell.is_quoted && (cell.text.starts_with('#') || cell.text.starts_with("//")))
    }
}

#[derive(Default)]
pub struct Sample {
    pub rows: Vec<Row>,
    /// Tabs or spaces divide the columns, so a value cannot have spilled into the next one.
    pub is_aligned: bool,
    cells: usize,
}

impl Sample {
    /// Returns whether it wants more.
    pub fn add(&mut self, number: usize, last_number: usize, cells: Vec<Seen>) -> bool {
        if let Some(row) = Row::new(number, last_number, cells, self.rows.last()) {
            self.cells += row.cells.len();
            self.rows.push(row);
        }
        self.rows.len() < LEAST_ROWS || (self.rows.len() < MAX_ROWS && self.cells < MAX_CELLS)
    }
}

/// The first few rows, down to an empty one.
pub fn first_block(rows: &[Row]) -> &[Row] {
    let unbroken = rows.iter().skip(1).take(BLOCK_ROWS).take_while(|row| !row.follows_blank).count();
    &rows[..rows.len().min(unbroken + 1)]
}

/// Returns, for each column, the kind of nearly all its values; `Word` if there is none, and `Empty` if it has no
/// value.
pub fn kinds_of_columns(rows: &[Row]) -> Vec<Kind> {
    let width = rows.iter().map(Row::extent).max().unwrap_or(0);
    let kind_of = |column: usize| {
        let kinds = rows.iter().filter_map(|row| row.cells.get(column)).map(|cell| cell.kind);
        let kinds = kinds.filter(|kind| !matches!(kind, Kind::Empty | Kind::Gap));
        let is_usual =
            |wanted: &Kind| kinds.clone().filter(|kind| kind == wanted).count() * 5 >= kinds.clone().count() * 4;
        match kinds.clone().next() {
            None => Kind::Empty,
            Some(_) => {
                [Kind::Number, Kind::Date, Kind::Flag, Kind::Code].into_iter().find(is_usual).unwrap_or(Kind::Word)
            }
        }
    };
    (0..width).map(kind_of).collect()
}
