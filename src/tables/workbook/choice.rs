//! Choosing a workbook's sheet: the one that is named, the one with the row model's columns, or the only table.

use calamine::{Reader, SheetType, SheetVisible};

use super::grid::Grid;
use super::sheets::{Extent, Workbook, grid_of, open};
use crate::nearest::did_you_mean;
use crate::tables::layout;
use crate::tables::options::{Options, Sheet};
use crate::tables::refusal::{Read, Unreadable};

/// A sheet is judged by this many rows from its header on, or from its top.
const JUDGED_ROWS: usize = 100;
const MAX_LISTED_SHEETS: usize = 50;

#[derive(Default)]
pub struct ChosenSheet {
    pub name: String,
    pub grid: Grid,
    /// It names the sheets with content that were passed over.
    pub notice: Option<String>,
}

/// A sheet with content.
struct Contender {
    name: String,
    is_hidden: bool,
    has_model_columns: bool,
    holds_only_notes: bool,
}

pub fn chosen_sheet(content: &[u8], options: &Options) -> Read<ChosenSheet> {
    let mut workbook = open(content, options.max_cells)?;
    let (name, notice) = match (&options.sheet, &workbook.sheet_names()[..]) {
        (Some(sheet), names) => (named(sheet, names)?, None),
        (None, [only]) => (only.clone(), None),
        (None, _) => match contenders(&mut workbook, options)? {
            sheets if sheets.iter().all(|sheet| sheet.is_hidden) => return Ok(ChosenSheet::default()),
            sheets => best_of(&sheets)?,
        },
    };
    let grid = grid_of(&mut workbook, &name, Extent::Whole, options)?;
    Ok(ChosenSheet { name, grid, notice })
}

fn named(sheet: &Sheet, names: &[String]) -> Read<String> {
    let all = listed(names.iter());
    match sheet {
        Sheet::Name(name) if names.contains(name) => Ok(name.clone()),
        Sheet::Name(name) => {
            let nearest = did_you_mean(name, names.iter().map(String::as_str));
            Err(choose_a_sheet(format!("has no sheet {name:?}; it has {all}.{nearest}")))
        }
        Sheet::Index(index) => {
            let place = usize::try_from(if *index < 0 { index + names.len() as i64 } else { *index }).ok();
            let name = place.and_then(|place| names.get(place)).cloned();
            name.ok_or_else(|| choose_a_sheet(format!("has no sheet {index}; it has {all}.")))
        }
    }
}

fn contenders(workbook: &mut Workbook, options: &Options) -> Read<Vec<Contender>> {
    let first_row = options.header.first_row();
    let mut contenders = Vec::new();
    for sheet in workbook.sheets_metadata().to_vec().into_iter().filter(|sheet| sheet.typ == SheetType::WorkSheet) {
        let is_hidden = sheet.visible != SheetVisible::Visible;
        let rows = if is_hidden { 1 } else { first_row.saturating_add(JUDGED_ROWS) };
        let grid = grid_of(workbook, &sheet.name, Extent::FirstRows(rows), options)?;
        if grid.rows.values().all(Vec::is_empty) {
            continue;
        }
        let sample = grid.sample(first_row, grid.frame(first_row));
        let holds_only_notes = layout::holds_only_notes(&sheet.name, &sample);
        let has_model_columns = layout::find(sample, options).is_ok_and(|layout| {
            !layout.header_rows.is_empty() && options.model.is_named_by(layout.titles.iter().map(String::as_str))
        });
        contenders.push(Contender { name: sheet.name, is_hidden, has_model_columns, holds_only_notes });
    }
    Ok(contenders)
}

/// The sheet's name, and the notice about the others.
fn best_of(sheets: &[Contender]) -> Read<(String, Option<String>)> {
    let mut left: Vec<_> = sheets.iter().filter(|sheet| !sheet.is_hidden).collect();
    let tests: [fn(&Contender) -> bool; 2] = [|sheet| sheet.has_model_columns, |sheet| !sheet.holds_only_notes];
    for test in tests {
        if left.iter().any(|sheet| test(sheet)) {
            left.retain(|sheet| test(sheet));
        }
    }
    let [chosen] = left[..] else {
        let names = listed(left.iter().map(|sheet| &sheet.name));
        let remedy = "Save the one that you mean in a file of its own.";
        return Err(choose_a_sheet(format!("has data in several sheets: {names}. {remedy}")));
    };
    let others = listed(sheets.iter().map(|sheet| &sheet.name).filter(|name| **name != chosen.name));
    let merit = if chosen.has_model_columns { "has the expected columns" } else { "shows a table" };
    let notice = format!("Only the sheet {:?} was read, since it alone {merit}. Left out: {others}.", chosen.name);
    Ok((chosen.name.clone(), (sheets.len() > 1).then_some(notice)))
}

fn choose_a_sheet(problem: String) -> Unreadable {
    Unreadable::new(problem).settled_by("sheet", "choose a sheet")
}

fn listed<'a>(mut names: impl Iterator<Item = &'a String>) -> String {
    let list = names.by_ref().take(MAX_LISTED_SHEETS).map(|name| format!("{name:?}")).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 => list,
        more => format!("{list} and {more} more"),
    }
}
