//! Writing rows to a file, a batch at a time. Text stays text: no cell becomes a formula.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use jiter::{Jiter, Peek};
use rust_xlsxwriter::{ExcelDateTime, Format as CellFormat, Workbook, Worksheet};
use serde::Deserialize;

const MAX_SHEET_ROWS: u32 = 1_048_576;
const MAX_SHEET_DIGITS: usize = 15;

pub type Error = Box<dyn std::error::Error + Send + Sync>;

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    Csv,
    Jsonl,
    Xlsx,
}

/// What a column's strings stand for.
#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
pub enum Meaning {
    Text,
    Moment,
    Decimal,
}

#[derive(Deserialize)]
pub struct Plan {
    pub path: PathBuf,
    pub format: Format,
    pub names: Vec<String>,
    pub meanings: Vec<Meaning>,
    pub guards_formulas: bool,
}

enum Target {
    Lines(BufWriter<File>),
    Sheet(Box<Workbook>),
}

pub struct Writer {
    plan: Plan,
    target: Target,
    rows: u32,
}

impl Writer {
    pub fn new(plan: Plan) -> Result<Self, Error> {
        let target = if plan.format == Format::Xlsx {
            let mut workbook = Workbook::new();
            let sheet = workbook.add_worksheet_with_constant_memory()?;
            for (column, name) in plan.names.iter().enumerate() {
                sheet.write_string_with_format(0, column.try_into()?, name, &CellFormat::new().set_bold())?;
                sheet.set_column_width(column.try_into()?, name.chars().count().clamp(18, 40) as f64)?;
            }
            Target::Sheet(Box::new(workbook))
        } else {
            let mut file = BufWriter::with_capacity(256 << 10, File::create(&plan.path)?);
            if plan.format == Format::Csv {
                let names: Vec<_> = plan.names.iter().map(|name| csv_cell(name, plan.guards_formulas)).collect();
                write!(file, "{}\r\n", names.join(","))?;
            }
            Target::Lines(file)
        };
        Ok(Self { plan, target, rows: 1 })
    }

    /// `json` is a list of row objects, each with the plan's names in their order.
    pub fn write(&mut self, json: &[u8]) -> Result<(), Error> {
        let mut reader = Jiter::new(json);
        let mut row = reader.next_array()?;
        while let Some(peek) = row {
            match &mut self.target {
                Target::Lines(file) if self.plan.format == Format::Jsonl => {
                    file.write_all(skipped(&mut reader, peek)?.as_bytes())?;
                    file.write_all(b"\n")?;
                }
                Target::Lines(file) => write_csv_row(file, &mut reader, &self.plan)?,
                Target::Sheet(_) if self.rows == MAX_SHEET_ROWS => {
                    return Err("a workbook holds at most 1,048,575 rows; use .csv or .parquet".into());
                }
                Target::Sheet(workbook) => {
                    write_sheet_row(workbook.worksheet_from_index(0)?, self.rows, &mut reader, &self.plan)?
                }
            }
            self.rows = self.rows.saturating_add(1);
            row = reader.array_step()?;
        }
        Ok(())
    }

    pub fn finish(&mut self) -> Result<(), Error> {
        match &mut self.target {
            Target::Lines(file) => Ok(file.flush()?),
            Target::Sheet(workbook) => Ok(workbook.save(&self.plan.path)?),
        }
    }
}

fn skipped(reader: &mut Jiter, peek: Peek) -> Result<String, Error> {
    let start = reader.current_index();
    reader.known_skip(peek)?;
    Ok(String::from_utf8_lossy(reader.slice_to_current(start)).into_owned())
}

/// Gives `visit` each cell's column, its kind of JSON and its text.
fn each_cell(reader: &mut Jiter, mut visit: impl FnMut(usize, Peek, &str) -> Result<(), Error>) -> Result<(), Error> {
    let mut column = 0;
    let mut has_more = reader.known_object()?.is_some();
    while has_more {
        match reader.peek()? {
            Peek::String => visit(column, Peek::String, reader.known_str()?)?,
            peek => visit(column, peek, &skipped(reader, peek)?)?,
        }
        column += 1;
        has_more = reader.next_key()?.is_some();
    }
    Ok(())
}

fn write_csv_row(file: &mut impl Write, reader: &mut Jiter, plan: &Plan) -> Result<(), Error> {
    each_cell(reader, |column, peek, text| {
        if column > 0 {
            file.write_all(b",")?;
        }
        let is_text = peek == Peek::String && plan.meanings.get(column) != Some(&Meaning::Decimal);
        let cell = csv_cell(if peek == Peek::Null { "" } else { text }, is_text && plan.guards_formulas);
        // An empty line would be no row at all.
        Ok(file.write_all(if cell.is_empty() && plan.names.len() == 1 { b"\"\"" } else { cell.as_bytes() })?)
    })?;
    Ok(file.write_all(b"\r\n")?)
}

/// A spreadsheet program takes a leading apostrophe to mean text.
fn csv_cell(text: &str, is_guarded: bool) -> String {
    let could_be_formula =
        text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    let guard = if is_guarded && could_be_formula { "'" } else { "" };
    if text.contains([',', ';', '\t', '"', '\n', '\r']) {
        return format!("\"{guard}{}\"", text.replace('"', "\"\""));
    }
    [guard, text].concat()
}

fn write_sheet_row(sheet: &mut Worksheet, row: u32, reader: &mut Jiter, plan: &Plan) -> Result<(), Error> {
    each_cell(reader, |column, peek, text| {
        let meaning = plan.meanings.get(column).copied().unwrap_or(Meaning::Text);
        let column = column.try_into()?;
        // A sheet's numbers are floats, so one that a float would round stays text.
        let is_short = text.bytes().filter(u8::is_ascii_digit).count() <= MAX_SHEET_DIGITS;
        let is_number =
            if peek.is_num() { is_short || text.contains(['.', 'e']) } else { meaning == Meaning::Decimal && is_short };
        let has_offset = text.ends_with('Z') || text.get(10..).is_some_and(|clock| clock.contains(['+', '-']));
        let moment =
            (meaning == Meaning::Moment && !has_offset).then(|| ExcelDateTime::parse_from_str(text).ok()).flatten();
        match (peek, text.parse::<f64>().ok().filter(|_| is_number), moment) {
            (Peek::Null, ..) => return Ok(()),
            (Peek::True | Peek::False, ..) => sheet.write_boolean(row, column, peek == Peek::True),
            (_, Some(number), _) => sheet.write_number(row, column, number),
            (_, _, Some(moment)) => {
                let layout = if text.len() > 10 { "yyyy-mm-dd hh:mm:ss" } else { "yyyy-mm-dd" };
                sheet.write_datetime_with_format(row, column, moment, &CellFormat::new().set_num_format(layout))
            }
            _ => sheet.write_string(row, column, text),
        }?;
        Ok(())
    })
}
