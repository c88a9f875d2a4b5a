//! A sheet's cells, and its rows as the finders of the header and the footer see them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::tables::layout::{Sample, Seen};
use crate::tables::table::Cell;

/// The cells of a row that are not empty, each with its column, counted from 0.
pub type GridRow = Vec<(u32, Cell)>;

/// Only what is not empty, so that a cell far from the others costs nothing. Rows count from 1.
#[derive(Default)]
pub struct Grid {
    /// A row with no cells has only errors, such as `#DIV/0!`.
    pub rows: BTreeMap<usize, GridRow>,
}

/// The columns that a sheet uses.
#[derive(Clone, Copy)]
pub struct Frame {
    pub first_column: usize,
    pub width: usize,
}

impl Grid {
    pub fn add(&mut self, row: usize, column: u32, cell: Cell) {
        let cells = match self.rows.last_key_value() {
            Some((last, _)) if *last == row => self.rows.values_mut().next_back(),
            last => {
                let room = last.map_or(0, |(_, cells)| cells.len());
                Some(self.rows.entry(row).or_insert_with(|| Vec::with_capacity(room)))
            }
        };
        if let Some(cells) = cells.filter(|_| cell != Cell::Empty) {
            cells.push((column, cell));
        }
    }

    /// Finds the columns of the rows from this one on.
    pub fn frame(&self, first_row: usize) -> Frame {
        let columns = || self.rows.range(first_row..).flat_map(|(_, cells)| cells).map(|(column, _)| *column as usize);
        let first_column = columns().min().unwrap_or(0);
        Frame { first_column, width: columns().max().map_or(0, |last| last + 1 - first_column) }
    }

    pub fn sample(&self, first_row: usize, frame: Frame) -> Sample {
        let mut sample = Sample::default();
        for (row, cells) in self.rows.range(first_row..) {
            if !sample.add(*row, *row, frame.seen(cells)) {
                break;
            }
        }
        sample
    }
}

impl Frame {
    pub fn seen(self, cells: &GridRow) -> Vec<Seen> {
        let mut row = vec![Seen::new("", false); self.width];
        for (column, cell) in cells {
            row[*column as usize - self.first_column] = Seen::new(&printed(cell), false);
        }
        row
    }

    pub fn text(self, cells: &GridRow, place: usize) -> Option<Cow<'_, str>> {
        let found = cells.binary_search_by_key(&(place + self.first_column), |(column, _)| *column as usize);
        found.ok().map(|index| printed(&cells[index].1))
    }
}

pub fn printed(cell: &Cell) -> Cow<'_, str> {
    let timestamp = |micros| jiff::Timestamp::from_microsecond(micros).unwrap_or_default();
    Cow::Owned(match cell {
        Cell::Empty => String::new(),
        Cell::Text(text) => return text.into(),
        Cell::Integer(value) => value.to_string(),
        Cell::Float(value) => value.to_string(),
        Cell::Flag(flag) => if *flag { "True" } else { "False" }.into(),
        Cell::Moment(moment) => {
            timestamp(moment.micros).strftime(if moment.has_time { "%F %T%.f" } else { "%F" }).to_string()
        }
        Cell::TimeOfDay(micros) => timestamp(*micros).strftime("%T%.f").to_string(),
        Cell::Duration(micros) => {
            const HOUR: i64 = 3_600_000_000;
            let sign = if *micros < 0 { "-" } else { "" };
            let length = micros.saturating_abs();
            format!("{sign}{:02}:{}", length / HOUR, timestamp(length % HOUR).strftime("%M:%S%.f"))
        }
    })
}
