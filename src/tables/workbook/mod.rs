//! Workbooks: Excel's xlsx, xlsb and xls, and OpenDocument.

mod numbers;
mod sheets;
mod size;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, LargeStringArray, NullArray};
use arrow_buffer::NullBuffer;

use super::cells::{Mark, Moment, is_gap, moments_array, moments_in};
use super::layout::{self, Kind, Layout, Sample, Seen, distinct_names};
use super::options::Options;
use super::refusal::{Read, check_size};
use super::table::{Cell, Cells, Table, loosely};

/// The cells that are not empty, so that one far from the others costs nothing. Rows and columns count from 0.
#[derive(Default)]
struct Grid {
    rows: BTreeMap<u32, Vec<(u32, Cell)>>,
}

pub fn read(content: &[u8], options: &Options) -> Read<Table> {
    size::check(content, options)?;
    let opened = catch_unwind(AssertUnwindSafe(|| sheets::chosen_sheet(content, options)));
    let (name, mut grid) = opened.unwrap_or_else(|_| Err(sheets::unreadable("its reader gave up")))?;
    grid.rows.retain(|row, _| *row as usize + 1 >= options.header.first_row());
    let columns = || grid.rows.values().flatten().map(|(column, _)| *column as usize);
    let first_column = columns().min().unwrap_or(0);
    let width = columns().max().map_or(0, |last| last + 1 - first_column);
    let seen = |cells: &[(u32, Cell)]| {
        let mut row = vec![Seen::new("", false); width];
        for (column, cell) in cells {
            row[*column as usize - first_column] = Seen::new(&printed(cell), false);
        }
        row
    };
    let mut sample = Sample::default();
    for (row, cells) in &grid.rows {
        if !sample.add(*row as usize + 1, *row as usize + 1, seen(cells)) {
            break;
        }
    }
    let layout = layout::find(sample, &options.header)?;
    let records = grid.rows.split_off(&(layout.last_header_row as u32));
    check_for_another_table(&records, &layout, |cells| seen(cells).iter().map(|cell| cell.kind).collect())?;

    let height = records.len();
    let mut columns: BTreeMap<usize, Vec<Cell>> = BTreeMap::new();
    columns.extend((0..width).filter(|place| !layout.titles[*place].is_empty()).map(|place| (place, Vec::new())));
    for (row, cells) in records.into_values().enumerate() {
        for (column, cell) in cells {
            check_size(height, columns.len(), options.max_cells)?;
            let column = columns.entry(column as usize - first_column).or_default();
            column.resize(row, Cell::Empty);
            column.push(cell);
        }
    }
    let titles: Vec<_> = columns.keys().map(|place| (*place, layout.titles[*place].as_str())).collect();
    let names = distinct_names(&titles);
    let typed = |(name, mut cells): (&String, Vec<Cell>)| {
        cells.resize(height, Cell::Empty);
        let may_convert = !options.text_columns.contains(&loosely(name));
        if may_convert {
            numbers::convert_typed_numbers(&mut cells, options.decimal.map(Mark::of));
        }
        as_one_type(&cells, may_convert, options.dayfirst).map_or(Cells::Mixed(cells), Cells::Typed)
    };
    let columns = names.iter().zip(columns.into_values()).map(typed).collect();
    let findings = ["a workbook".into(), format!("sheet {name:?}")].into_iter().chain(layout.findings).collect();
    Ok(Table { height, names, columns, findings, ..Table::default() })
}

fn check_for_another_table(
    records: &BTreeMap<u32, Vec<(u32, Cell)>>,
    layout: &Layout,
    kinds_of: impl Fn(&[(u32, Cell)]) -> Vec<Kind>,
) -> Read<()> {
    let mut above = None;
    let mut is_set_apart = false;
    for ((row, cells), below) in records.iter().zip(records.values().skip(1)) {
        is_set_apart |= above.is_some_and(|above| above + 1 < *row);
        let is_all_text = cells.iter().all(|(_, cell)| matches!(cell, Cell::Text(_)));
        if is_set_apart && is_all_text && layout.starts_another_table(&kinds_of(cells), &kinds_of(below)) {
            return layout::several_tables(*row as usize + 1);
        }
        is_set_apart &= cells.len() == 1; // A title may stand between.
        above = Some(*row);
    }
    Ok(())
}

fn printed(cell: &Cell) -> String {
    let timestamp = |micros| jiff::Timestamp::from_microsecond(micros).unwrap_or_default();
    match cell {
        Cell::Empty => String::new(),
        Cell::Text(text) => text.clone(),
        Cell::Integer(value) => value.to_string(),
        Cell::Float(value) => value.to_string(),
        Cell::Flag(flag) => if *flag { "True" } else { "False" }.into(),
        Cell::Moment(moment) => {
            timestamp(moment.micros).strftime(if moment.has_time { "%F %T" } else { "%F" }).to_string()
        }
        Cell::TimeOfDay(micros) | Cell::Duration(micros) => timestamp(*micros).strftime("%T").to_string(),
    }
}

/// A workbook knows its types: a column of text stays one, even if it has only digits.
fn as_one_type(cells: &[Cell], may_be_dates: bool, dayfirst: Option<bool>) -> Option<ArrayRef> {
    if cells.iter().all(|cell| *cell == Cell::Empty) {
        return Some(Arc::new(NullArray::new(cells.len())));
    }
    if cells.iter().all(|cell| matches!(cell, Cell::Empty | Cell::Text(_))) {
        let texts: LargeStringArray =
            cells.iter().map(|cell| if let Cell::Text(text) = cell { Some(text) } else { None }).collect();
        return Some(may_be_dates.then(|| moments_in(&texts, dayfirst)).flatten().unwrap_or_else(|| Arc::new(texts)));
    }
    let is_missing = |cell: &Cell| *cell == Cell::Empty || matches!(cell, Cell::Text(text) if is_gap(text));
    let present = NullBuffer::from_iter(cells.iter().map(|cell| !is_missing(cell)));
    let present = (present.null_count() > 0).then_some(present);
    fn all<T: Copy>(
        cells: &[Cell],
        present: &Option<NullBuffer>,
        gap: T,
        read: fn(&Cell) -> Option<T>,
    ) -> Option<Vec<T>> {
        let is_gap = |row| present.as_ref().is_some_and(|present| present.is_null(row));
        cells.iter().enumerate().map(|(row, cell)| if is_gap(row) { Some(gap) } else { read(cell) }).collect()
    }
    if let Some(integers) =
        all(cells, &present, 0, |cell| if let Cell::Integer(value) = cell { Some(*value) } else { None })
    {
        return Some(Arc::new(Int64Array::new(integers.into(), present)));
    }
    let as_float = |cell: &Cell| match cell {
        Cell::Integer(value) => Some(*value as f64),
        Cell::Float(value) => Some(*value),
        _ => None,
    };
    if let Some(floats) = all(cells, &present, f64::NAN, as_float) {
        return Some(Arc::new(Float64Array::new(floats.into(), present)));
    }
    if let Some(flags) =
        all(cells, &present, false, |cell| if let Cell::Flag(flag) = cell { Some(*flag) } else { None })
    {
        return Some(Arc::new(BooleanArray::new(flags.into(), present)));
    }
    let moments =
        all(
            cells,
            &present,
            Moment::default(),
            |cell| if let Cell::Moment(moment) = cell { Some(*moment) } else { None },
        )?;
    let has_time = moments.iter().any(|moment| moment.has_time);
    Some(moments_array(moments.iter().map(|moment| moment.micros).collect(), present, has_time, false))
}
