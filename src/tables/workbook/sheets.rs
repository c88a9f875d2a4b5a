//! Choosing a sheet, and taking its cells from calamine.

use std::collections::HashSet;
use std::io::Cursor;

use calamine::{
    Data, DataRef, ExcelDateTime, Ods, Reader, SheetType, SheetVisible, Sheets, Xls, XlsOptions, Xlsb, Xlsx,
};

use super::Grid;
use crate::json::exact_integer;
use crate::nearest::did_you_mean;
use crate::tables::cells::{Moment, Order, parse_moment};
use crate::tables::options::{Options, Sheet};
use crate::tables::refusal::{Read, Unreadable, check_size, refuse, too_large};
use crate::tables::table::Cell;
use crate::tables::unpack::{ZIP_MARK, names_in, open_zip};

const MAX_SHEET_COLUMNS: u32 = 16_384;

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

pub fn unreadable(error: impl std::fmt::Display) -> Unreadable {
    let problem = "is not a readable workbook: it is damaged, protected by a password, or of another kind";
    Unreadable::new(format!("{problem} ({error}). Save it again as .xlsx."))
}

fn open(content: &[u8], max_cells: usize) -> Read<Workbook<'_>> {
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

pub fn chosen_sheet(content: &[u8], options: &Options) -> Read<(String, Grid)> {
    let mut workbook = open(content, options.max_cells)?;
    let names = workbook.sheet_names();
    let name = match &options.sheet {
        Some(Sheet::Name(name)) if names.contains(name) => name.clone(),
        Some(Sheet::Name(name)) => {
            let nearest = did_you_mean(name, names.iter().map(String::as_str));
            return choose_a_sheet(format!("has no sheet {name:?}; it has {}.{nearest}", listed(&names)));
        }
        Some(Sheet::Index(index)) => {
            let place = usize::try_from(if *index < 0 { index + names.len() as i64 } else { *index }).ok();
            let Some(name) = place.and_then(|place| names.get(place)) else {
                return choose_a_sheet(format!("has no sheet {index}; it has {}.", listed(&names)));
            };
            name.clone()
        }
        None => match &sheets_with_data(&mut workbook)?[..] {
            [] => return Ok((String::new(), Grid::default())),
            [only] => only.clone(),
            several => {
                return choose_a_sheet(format!(
                    "has data in several sheets: {}. Save the one that you mean in a file of its own.",
                    listed(several)
                ));
            }
        },
    };
    let grid = grid_of(&mut workbook, &name, options)?;
    Ok((name, grid))
}

fn choose_a_sheet<T>(problem: String) -> Read<T> {
    Err(Unreadable::new(problem).settled_by("sheet", "choose a sheet"))
}

fn listed(names: &[String]) -> String {
    names.iter().map(|name| format!("\"{name}\"")).collect::<Vec<_>>().join(", ")
}

fn sheets_with_data(workbook: &mut Workbook) -> Read<Vec<String>> {
    let is_shown =
        |sheet: &&calamine::Sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible;
    let shown: Vec<_> = workbook.sheets_metadata().iter().filter(is_shown).map(|sheet| sheet.name.clone()).collect();
    let mut filled = Vec::new();
    for name in shown {
        let mut has_data = false;
        each_cell(workbook, &name, |_, _| {
            has_data = true;
            Ok(false)
        })?;
        filled.extend(has_data.then_some(name));
    }
    Ok(filled)
}

fn grid_of(workbook: &mut Workbook, name: &str, options: &Options) -> Read<Grid> {
    let mut grid = Grid::default();
    let mut columns: HashSet<u32, foldhash::fast::RandomState> = HashSet::default();
    let mut text_bytes = 0;
    each_cell(workbook, name, |(row, column), cell| {
        if let Cell::Text(text) = &cell {
            text_bytes += text.len(); // Many cells may share one long string.
        }
        if text_bytes > options.max_bytes {
            return too_large(options.max_bytes);
        }
        if column >= MAX_SHEET_COLUMNS {
            return Err(unreadable("a cell is beyond the last column"));
        }
        columns.insert(column);
        grid.rows.entry(row).or_default().push((column, cell));
        check_size(grid.rows.len() - 1, columns.len(), options.max_cells).map(|()| true)
    })?;
    Ok(grid)
}

/// Gives `visit` each cell that is not empty, with its row and column, for as long as it returns true.
fn each_cell(workbook: &mut Workbook, name: &str, mut visit: impl FnMut((u32, u32), Cell) -> Read<bool>) -> Read<()> {
    let mut goes_on = |place, value: Data| match cell_of(value) {
        Cell::Empty => Ok(true),
        cell => visit(place, cell),
    };
    match workbook {
        Sheets::Xlsx(workbook) => {
            let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
            while let Some(cell) = cells.next_cell_with_formula_metadata().map_err(unreadable)? {
                if cell.formula.is_some() && cell.value == DataRef::Empty {
                    return refuse(format!(
                        "has a formula with no stored value in row {}. Open it in a spreadsheet program and save it.",
                        cell.pos.0.saturating_add(1)
                    ));
                }
                if !goes_on(cell.pos, cell.value.into())? {
                    break;
                }
            }
        }
        Sheets::Xlsb(workbook) => {
            let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
            while let Some(cell) = cells.next_cell().map_err(unreadable)? {
                if !goes_on(cell.get_position(), cell.get_value().clone().into())? {
                    break;
                }
            }
        }
        _ => {
            let range = workbook.worksheet_range(name).map_err(unreadable)?;
            let (top, left) = range.start().unwrap_or_default();
            for (row, column, value) in range.used_cells() {
                if !goes_on((top + row as u32, left + column as u32), value.clone())? {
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
        Data::String(text) if text.trim().is_empty() => Cell::Empty,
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

/// Excel counts days, to about a millisecond.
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
