//! Writing rows to a file, a batch at a time. Text stays text: no cell becomes a formula.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use jiff::{Span, SpanRelativeTo};
use jiter::{Jiter, Peek};
use rust_xlsxwriter::utility::row_col_to_cell;
use rust_xlsxwriter::{ExcelDateTime, Format as CellFormat, Workbook, Worksheet};
use serde::Deserialize;

use super::cells::{Mark, Moment, parse_clock, plain_digits};
use super::typed::without_offset;

const MAX_SHEET_ROWS: u32 = 1_048_576;
const MAX_SHEET_COLUMNS: usize = 16_384;
const MAX_SHEET_DIGITS: usize = 15;
const MAX_SHEET_CHARACTERS: usize = 32_767;
const BYTE_ORDER_MARK: &str = "\u{feff}";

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
    Time,
    Duration,
    Decimal,
}

#[derive(Deserialize)]
pub struct Plan {
    pub path: PathBuf,
    pub format: Format,
    pub names: Vec<String>,
    pub guards_formulas: bool,
    /// Whether a CSV starts with the mark by which Excel knows UTF-8.
    pub has_bom: bool,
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
            if plan.names.len() > MAX_SHEET_COLUMNS {
                return Err("a workbook holds at most 16,384 columns; use .csv or .parquet".into());
            }
            let mut workbook = Workbook::new();
            let sheet = workbook.add_worksheet_with_constant_memory()?;
            for (column, name) in plan.names.iter().enumerate() {
                check_length(name, || format!("the name of column {}", column + 1))?;
                sheet.write_string_with_format(0, column.try_into()?, name, &CellFormat::new().set_bold())?;
                sheet.set_column_width(column.try_into()?, name.chars().count().clamp(18, 40) as f64)?;
            }
            Target::Sheet(Box::new(workbook))
        } else {
            let mut file = BufWriter::with_capacity(256 << 10, File::create(&plan.path)?);
            if plan.format == Format::Csv {
                let names: Vec<_> = plan.names.iter().map(|name| csv_cell(name, plan.guards_formulas)).collect();
                let mark = if plan.has_bom { BYTE_ORDER_MARK } else { "" };
                write!(file, "{mark}{}\r\n", names.join(","))?;
            }
            Target::Lines(file)
        };
        Ok(Self { plan, target, rows: 1 })
    }

    /// Appends rows. `json` is a list of row objects, each with the plan's names in their order.
    pub fn write(&mut self, json: &[u8], meanings: &[Meaning]) -> Result<(), Error> {
        let mut reader = Jiter::new(json);
        let mut row = reader.next_array()?;
        while let Some(peek) = row {
            match &mut self.target {
                Target::Lines(file) if self.plan.format == Format::Jsonl => {
                    file.write_all(skipped(&mut reader, peek)?.as_bytes())?;
                    file.write_all(b"\n")?;
                }
                Target::Lines(file) => write_csv_row(file, &mut reader, &self.plan, meanings)?,
                Target::Sheet(_) if self.rows == MAX_SHEET_ROWS => {
                    return Err("a workbook holds at most 1,048,575 rows; use .csv or .parquet".into());
                }
                Target::Sheet(workbook) => {
                    write_sheet_row(workbook.worksheet_from_index(0)?, self.rows, &mut reader, &self.plan, meanings)?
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

fn write_csv_row(file: &mut impl Write, reader: &mut Jiter, plan: &Plan, meanings: &[Meaning]) -> Result<(), Error> {
    each_cell(reader, |column, peek, text| {
        if column > 0 {
            file.write_all(b",")?;
        }
        let is_text = peek == Peek::String && meanings.get(column) != Some(&Meaning::Decimal);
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
    let guard = if is_guarded && could_be_formula && !is_signed_number(text) { "'" } else { "" };
    if text.contains([',', ';', '\t', '"', '\n', '\r']) {
        return format!("\"{guard}{}\"", text.replace('"', "\"\""));
    }
    [guard, text].concat()
}

/// Whether it is a number with a sign, such as `-1.50`, `-1.200,5` or `-12%`. A plus before bare digits starts a
/// telephone number, which would lose it.
fn is_signed_number(text: &str) -> bool {
    let unsigned =
        text.strip_prefix('-').or_else(|| text.strip_prefix('+').filter(|rest| rest.contains(['.', ',', '%'])));
    let digits = unsigned.map(|unsigned| unsigned.strip_suffix('%').unwrap_or(unsigned));
    let is_number = |digits: &str| [Mark::Point, Mark::Comma].iter().any(|mark| plain_digits(digits, *mark).is_some());
    let is_digit = |each: char| each.is_ascii_digit();
    digits.is_some_and(|digits| digits.starts_with(is_digit) && digits.ends_with(is_digit) && is_number(digits))
}

fn check_length(text: &str, place: impl Fn() -> String) -> Result<(), Error> {
    let length = if text.len() > MAX_SHEET_CHARACTERS { text.chars().count() } else { 0 };
    if length > MAX_SHEET_CHARACTERS {
        let limit = "a workbook's cell holds at most 32,767; shorten it, or use .csv or .parquet";
        return Err(format!("{} has {length} characters, and {limit}", place()).into());
    }
    Ok(())
}

fn write_sheet_row(
    sheet: &mut Worksheet,
    row: u32,
    reader: &mut Jiter,
    plan: &Plan,
    meanings: &[Meaning],
) -> Result<(), Error> {
    each_cell(reader, |place, peek, text| {
        let meaning = meanings.get(place).copied().unwrap_or(Meaning::Text);
        let column = place.try_into()?;
        // A sheet's numbers are floats, so one that a float would round stays text.
        let is_short = text.bytes().filter(u8::is_ascii_digit).count() <= MAX_SHEET_DIGITS;
        let is_number =
            if peek.is_num() { is_short || text.contains(['.', 'e']) } else { meaning == Meaning::Decimal && is_short };
        match (peek, text.parse::<f64>().ok().filter(|_| is_number), days_of(text, meaning)) {
            (Peek::Null, ..) => return Ok(()),
            (Peek::True | Peek::False, ..) => sheet.write_boolean(row, column, peek == Peek::True),
            (_, Some(number), _) => sheet.write_number(row, column, number),
            (_, _, Some(Days { count, layout })) => {
                sheet.write_number_with_format(row, column, count, &CellFormat::new().set_num_format(layout))
            }
            _ => {
                let name = plan.names.get(place).map_or("", String::as_str);
                check_length(text, || format!("table[{}].{name} (cell {})", row - 1, row_col_to_cell(row, column)))?;
                sheet.write_string(row, column, text)
            }
        }?;
        Ok(())
    })
}

/// A date, a time or a duration as a sheet holds it: a number of days, and the layout that tells which it is.
struct Days {
    count: f64,
    layout: String,
}

/// Turns a moment, a time or a duration into a sheet's count of days. Returns `None` for what a sheet cannot show: a
/// date before 1900, a negative duration, or a time of day with an offset.
fn days_of(text: &str, meaning: Meaning) -> Option<Days> {
    let in_days = |micros: i128| micros as f64 / Moment::MICROS_IN_A_DAY as f64;
    let seconds = || if text.contains('.') { "ss.000" } else { "ss" };
    match meaning {
        Meaning::Text | Meaning::Decimal => None,
        Meaning::Time => {
            Some(Days { count: in_days(parse_clock(text)?.into()), layout: format!("hh:mm:{}", seconds()) })
        }
        Meaning::Duration => {
            let span: Span = Some(text).filter(|text| text.starts_with('P'))?.parse().ok()?;
            let length = span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?;
            Some(Days { count: in_days(length.as_micros()), layout: format!("[h]:mm:{}", seconds()) })
        }
        Meaning::Moment => {
            let (day, clock) = text.split_once('T').unwrap_or((text, ""));
            let day = ExcelDateTime::parse_from_str(Some(day).filter(|day| day.matches('-').count() == 2)?).ok()?;
            if clock.is_empty() {
                return Some(Days { count: day.to_excel(), layout: "yyyy-mm-dd".into() });
            }
            // A sheet knows no zones. The cell holds the time on its own clock, and shows the offset after it.
            let (clock, offset) = clock.split_at(without_offset(clock).len());
            let is_offset = offset.bytes().all(|byte| b"0123456789+-:Z".contains(&byte));
            let shown_offset = if offset.is_empty() { String::new() } else { format!("\"{offset}\"") };
            Some(Days {
                count: day.to_excel() + in_days(parse_clock(clock).filter(|_| is_offset)?.into()),
                layout: format!("yyyy-mm-dd hh:mm:{}{shown_offset}", seconds()),
            })
        }
    }
}
