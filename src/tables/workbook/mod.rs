//! Workbooks: Excel's xlsx, xlsb and xls, and OpenDocument.

mod choice;
mod columns;
mod grid;
mod numbers;
mod sheets;
mod size;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use grid::{Frame, Grid, GridRow, printed};

use super::layout::footer::{TAIL_ROWS, Tail};
use super::layout::{self, Account, Kind, Layout, Reason, Row, Sums, distinct_names};
use super::options::Options;
use super::refusal::{Read, check_size};
use super::table::{Cell, Table};
use super::unpack::CountBytes;

/// The rows below the header, by their numbers.
type Records = BTreeMap<usize, GridRow>;

pub fn read(content: &[u8], options: &Options, count_bytes: CountBytes) -> Read<Table> {
    size::check(content, options, count_bytes)?;
    let opened = catch_unwind(AssertUnwindSafe(|| choice::chosen_sheet(content, options)));
    let sheet = opened.unwrap_or_else(|_| Err(sheets::unreadable("its reader gave up")))?;
    let mut grid: Grid = sheet.grid;
    let frame = grid.frame(options.header.first_row());
    let layout = layout::find(grid.sample(options.header.first_row(), frame), options)?;

    let mut account = Account::default();
    let mut records = grid.rows.split_off(&(layout.last_row_above + 1));
    for (row, cells) in &grid.rows {
        if let Some(reason) = layout.reason_above(*row) {
            account.leave_out(*row..=*row, reason, || text_of(cells));
        }
    }
    records.retain(|row, cells| {
        let reason = reason_to_skip(cells, &layout, frame);
        reason.inspect(|reason| account.leave_out(*row..=*row, *reason, || text_of(cells))).is_none()
    });
    cut_to_one_table(&mut records, &layout, frame, options, &mut account)?;

    let mut table = table_of(records, &layout, frame, options)?;
    table.findings = vec!["a workbook".into(), format!("sheet {:?}", sheet.name)];
    table.notices.extend(sheet.notice);
    layout.report(account, &mut table);
    Ok(table)
}

fn text_of(cells: &GridRow) -> String {
    if cells.is_empty() {
        return "#ERROR".into();
    }
    cells.iter().take(20).map(|(_, cell)| printed(cell)).collect::<Vec<_>>().join(", ")
}

/// Why a row among the records is none. A report repeats its header on each page.
fn reason_to_skip(cells: &GridRow, layout: &Layout, frame: Frame) -> Option<Reason> {
    let is_as_in_header = |(column, cell): &(u32, Cell)| {
        let title = layout.written.get(*column as usize - frame.first_column);
        matches!(cell, Cell::Text(text) if title.is_some_and(|title| title == text.trim()))
    };
    let count_names = || layout.written.iter().filter(|title| !title.is_empty()).count();
    match cells.len() {
        0 => Some(Reason::OnlyErrors),
        1 => None,
        count => (cells.iter().all(is_as_in_header) && count == count_names()).then_some(Reason::RepeatedHeader),
    }
}

/// Takes the footer and any further table out of the records.
fn cut_to_one_table(
    records: &mut Records,
    layout: &Layout,
    frame: Frame,
    options: &Options,
    account: &mut Account,
) -> Read<()> {
    let mut footer = footer_of(records, layout, frame);
    if let Some(header) = another_header(records, footer.first_row, layout, frame) {
        layout::allow_another_table(header, options)?;
        let others = records.split_off(&header);
        let last = others.keys().next_back().copied().unwrap_or(header);
        account.leave_out(header..=last, Reason::AnotherTable, || text_of(&others[&header]));
        footer = footer_of(records, layout, frame);
    }
    records.split_off(&footer.first_row);
    account.append(footer.account, 0);
    Ok(())
}

struct SheetFooter {
    /// It is beyond all rows if there is no footer.
    first_row: usize,
    account: Account,
}

fn footer_of(records: &Records, layout: &Layout, frame: Frame) -> SheetFooter {
    let mut tail = Tail { rows: Vec::new(), is_whole_table: records.len() <= TAIL_ROWS };
    let top = records.keys().nth_back(TAIL_ROWS - 1).copied().unwrap_or(0);
    for (row, cells) in records.range(top..) {
        tail.rows.extend(Row::new(*row, *row, frame.seen(cells), tail.rows.last()));
    }
    let numbers: Vec<_> = tail.rows.iter().map(|row| row.number).collect();
    let add_up = |place: usize, sums: &mut Sums| {
        records.range(..numbers[place]).for_each(|(_, cells)| sums.add_record(|column| frame.text(cells, column)));
    };
    let mut account = Account::default();
    let footer = layout.footer_in(&mut tail, add_up).inspect(|footer| footer.enter(&tail, &mut account));
    let first_row = footer.and_then(|footer| numbers.get(footer.start).copied());
    SheetFooter { first_row: first_row.unwrap_or(usize::MAX), account }
}

/// The row in which another table starts, above the row `end`.
fn another_header(records: &Records, end: usize, layout: &Layout, frame: Frame) -> Option<usize> {
    let kinds_of = |cells| frame.seen(cells).iter().map(|cell| cell.kind).collect::<Vec<Kind>>();
    let mut above = None;
    let mut is_set_apart = false;
    for ((row, cells), (_, below)) in records.range(..end).zip(records.range(..end).skip(1)) {
        is_set_apart |= above.is_some_and(|above| above + 1 < *row);
        let is_all_text = cells.iter().all(|(_, cell)| matches!(cell, Cell::Text(_)));
        if is_set_apart && is_all_text && layout.starts_another_table(&kinds_of(cells), &kinds_of(below)) {
            return Some(*row);
        }
        is_set_apart &= cells.len() == 1; // A title may stand between.
        above = Some(*row);
    }
    None
}

fn table_of(records: Records, layout: &Layout, frame: Frame, options: &Options) -> Read<Table> {
    let height = records.len();
    let title_at = |place: usize| layout.titles.get(place).map_or("", String::as_str);
    let named = (0..frame.width).filter(|place| !title_at(*place).is_empty());
    let mut columns: BTreeMap<usize, Vec<Cell>> = named.map(|place| (place, Vec::new())).collect();
    for (row, cells) in records.into_values().enumerate() {
        for (column, cell) in cells {
            check_size(height, columns.len(), options.max_cells)?;
            let column = columns.entry(column as usize - frame.first_column).or_default();
            column.resize(row, Cell::Empty);
            column.push(cell);
        }
    }
    let titles: Vec<_> = columns.keys().map(|place| (*place, title_at(*place))).collect();
    let names = distinct_names(&titles);
    let typed = |(name, mut cells): (&String, Vec<Cell>)| {
        cells.resize(height, Cell::Empty);
        columns::typed(name, cells, options)
    };
    let columns = names.iter().zip(columns.into_values()).map(typed).collect();
    Ok(Table { height, names, columns, ..Table::default() })
}
