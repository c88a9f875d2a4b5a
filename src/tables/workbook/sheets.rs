//! Opening a workbook, and taking a sheet's cells from calamine.

use std::collections::HashSet;
use std::io::Cursor;

use calamine::{Data, DataRef, ExcelDateTime, Ods, Reader, Sheets, Xls, XlsOptions, Xlsb, Xlsx};

use super::grid::Grid;
use crate::json::exact_integer;
use crate::tables::cells::{Moment, Order, parse_moment};
use crate::tables::options::Options;
use crate::tables::refusal::{Read, Unreadable, check_size, refuse, too_large};
use crate::tables::table::Cell;
use crate::tables::unpack::{ZIP_MARK, names_in, open_zip};

const MAX_SHEET_COLUMNS: u32 = 16_384;

pub type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

pub fn unreadable(error: impl std::fmt::Display) -> Unreadable {
    let problem = "is not a readable workbook: it is damaged, protected by a password, or of another kind";
    Unreadable::new(format!("{problem} ({error}). Save it again as .xlsx."))
}

pub fn open(content: &[u8], max_cells: usize) -> Read<Workbook<'_>> {
    let source = Cursor::new(content);
    if !content.starts_with(ZIP_MARK) {
        let mut options = XlsOptions::default();
        options.max_cells = max_cells;
        return Xls::new_with_options(source, options).map(Sheets::Xls).map_err(unreadable);
    }
    let names = names_in(&open_zip(content)?);
    if names.iter().any(|name| name == "content.xml") {
        Ods::new(source).map(Sheets::Ods).map_err(unreadable)
    } else if names.iter().any(|name| name.ends_with("workbook.bin")) {
        Xlsb::new(source).map(Sheets::Xlsb).map_err(unreadable)
    } else {
        Xlsx::new(source).map(Sheets::Xlsx).map_err(unreadable)
    }
}

/// How much of a sheet is taken.
#[derive(Clone, Copy, PartialEq)]
pub enum Extent {
    Whole,
    /// This many rows that are not empty, to judge the sheet by. What only the chosen sheet is refused for passes.
    FirstRows(usize),
}

pub fn grid_of(workbook: &mut Workbook, name: &str, extent: Extent, options: &Options) -> Read<Grid> {
    let mut grid = Grid::default();
    let mut columns: HashSet<u32, foldhash::fast::RandomState> = HashSet::default();
    let mut text_bytes = 0;
    each_cell(workbook, name, |(row, column), cell| {
        let row = row as usize + 1;
        let cell = match cell {
            Some(cell) => cell,
            None if extent != Extent::Whole => Cell::Integer(0),
            None => {
                let remedy = "Open it in a spreadsheet program and save it.";
                return refuse(format!("has a formula with no stored value in row {row}. {remedy}"));
            }
        };
        if let Cell::Text(text) = &cell {
            text_bytes += text.len(); // Many cells may share one long string.
        }
        if text_bytes > options.max_bytes {
            return too_large(options.max_bytes);
        }
        if column >= MAX_SHEET_COLUMNS {
            return Err(unreadable("a cell is beyond the last column"));
        }
        if cell != Cell::Empty {
            columns.insert(column);
        }
        grid.add(row, column, cell);
        match extent {
            Extent::Whole => check_size(grid.rows.len() - 1, columns.len(), options.max_cells).map(|()| true),
            Extent::FirstRows(count) => Ok(grid.rows.len() <= count),
        }
    })?;
    Ok(grid)
}

/// Gives `visit` each cell with content, with its row and column, for as long as it returns true.
/// An error such as `#DIV/0!` comes as an empty cell, and a formula with no stored value as `None`.
fn each_cell(
    workbook: &mut Workbook,
    name: &str,
    mut visit: impl FnMut((u32, u32), Option<Cell>) -> Read<bool>,
) -> Read<()> {
    let mut goes_on = |place, value: Option<Data>| match value {
        Some(Data::Empty) => Ok(true),
        Some(Data::String(text)) if text.trim().is_empty() => Ok(true),
        value => visit(place, value.map(cell_of)),
    };
    match workbook {
        Sheets::Xlsx(workbook) => {
            let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
            while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(unreadable)? {
                let lacks_value = cell.formula.is_some() && cell.value == DataRef::Empty;
                if !goes_on(cell.pos, (!lacks_value).then(|| cell.value.into()))? {
                    break;
                }
            }
        }
        Sheets::Xlsb(workbook) => {
            let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
            while let Some(cell) = cells.next_cell().map_err(unreadable)? {
                if !goes_on(cell.get_position(), Some(cell.get_value().clone().into()))? {
                    break;
                }
            }
        }
        _ => {
            let range = workbook.worksheet_range(name).map_err(unreadable)?;
            let (top, left) = range.start().unwrap_or_default();
            for (row, column, value) in range.used_cells() {
                if !goes_on((top + row as u32, left + column as u32), Some(value.clone()))? {
                    break;
                }
            }
        }
    }
    Ok(())
}

fn cell_of(value: Data) -> Cell {
    match value {
        Data::Empty | Data::Error(_) => Cell::Empty,
        Data::String(text) => Cell::Text(text),
        Data::Int(value) => Cell::Integer(value),
        Data::Float(value) => exact_integer(value).map_or(Cell::Float(value), Cell::Integer),
        Data::Bool(flag) => Cell::Flag(flag),
        Data::DateTime(serial) => from_serial(serial).unwrap_or(Cell::Float(serial.as_f64())),
        Data::DateTimeIso(text) => parse_moment(&text, Order::DayFirst).map_or(Cell::Text(text), Cell::Moment),
        Data::DurationIso(text) => match text.parse::<jiff::SignedDuration>().map(|span| span.as_micros() as i64) {
            Ok(micros @ 0..Moment::MICROS_IN_A_DAY) => Cell::TimeOfDay(micros),
            Ok(micros) => Cell::Duration(micros),
            Err(_) => Cell::Text(text),
        },
    }
}

/// Reads a cell that is formatted as a date, a time or a duration. Excel counts days, to about a millisecond.
fn from_serial(serial: ExcelDateTime) -> Option<Cell> {
    let days = Some(serial.as_f64()).filter(|days| days.abs() < 3e6)?;
    let micros = (days * 86_400_000.0).round() as i64 * 1000;
    if serial.is_duration() {
        return Some(Cell::Duration(micros));
    }
    if micros < Moment::MICROS_IN_A_DAY {
        return (micros >= 0).then_some(Cell::TimeOfDay(micros));
    }
    let (year, month, day, hour, minute, second, milli) = serial.to_ymd_hms_milli();
    let mut moment = Moment::of_day(year.into(), month.into(), day.into())?;
    let seconds = (i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second);
    moment.micros += seconds * 1_000_000 + i64::from(milli) * 1000;
    moment.has_time = seconds > 0 || milli > 0;
    Some(Cell::Moment(moment))
}
