//! Where the table is among the rows of a sheet or a text file, and what its columns are called.
//!
//! `header` finds its top and `footer` its end, by the clues that `weights` weighs. `account` names every other row.

mod account;
mod evidence;
pub mod footer;
mod header;
mod names;
mod note;
mod row;
mod shape;
mod sheet;
mod total;
mod weights;
mod words;

use std::ops::RangeInclusive;

pub use account::{Account, Reason, excerpt_of};
pub use names::distinct_names;
pub use row::{Kind, Row, Sample, Seen};
use shape::Shape;
use sheet::SheetSample;
pub use total::Sums;
pub use words::{is_header_word, names_a_code, names_a_day};

use super::options::{FooterRule, Header, Model, Options};
use super::refusal::{Read, Unreadable, refuse};
use super::table::Table;

pub struct Layout {
    /// One for each column; empty where the header has none.
    pub titles: Vec<String>,
    /// The rows of the file that give the names. A row may have several lines.
    pub header_rows: Vec<RangeInclusive<usize>>,
    /// The records start below this row of the file.
    pub last_row_above: usize,
    /// The header's last row as it is written, to know it again where files were joined.
    pub written: Vec<String>,
    findings: Vec<String>,
    /// The notice of a header that is missing or guessed.
    remark: Option<String>,
    /// The row and the notice of a subtotal among the first records. The footer's finder looks at the last ones.
    subtotal: Option<(usize, String)>,
    shape: Shape,
    has_blank_rows_throughout: bool,
    keeps_all_rows: bool,
}

pub fn find(sample: Sample, options: &Options) -> Read<Layout> {
    let mut rows = sample.rows;
    if rows.is_empty() && options.header.first_row() == 1 {
        return refuse("is empty. A table needs at least a header row.");
    }
    let has_blank_rows_throughout = rows.len() > 2
        && rows[rows.len() / 2..].iter().all(|row| row.follows_blank)
        && rows.iter().filter(|row| row.follows_blank).count() * 3 >= rows.len() * 2;
    if has_blank_rows_throughout {
        rows.iter_mut().for_each(|row| row.follows_blank = false);
    }
    let place = match &options.header {
        Header::Detected => header::detect(&rows, &options.model),
        Header::Absent => header::absent(&rows),
        Header::Rows(numbers) => header::given(&rows, numbers)?,
    };
    let (above, records) = rows.split_at(place.first_record);
    let header: Vec<_> = place.named_by.iter().map(|index| &rows[*index]).collect();
    let mut layout = Layout {
        titles: names::titles(&header),
        header_rows: header.iter().map(|row| row.number..=row.last_number).collect(),
        last_row_above: above.last().map_or(0, |row| row.last_number),
        written: header.last().map_or(Vec::new(), |row| row.cells.iter().map(|cell| cell.text.clone()).collect()),
        findings: Vec::new(),
        remark: None,
        subtotal: early_subtotal(records, options).map(|row| (row.number, footer::remark_on_subtotal(row))),
        shape: Shape::of(records),
        has_blank_rows_throughout,
        keeps_all_rows: options.footer == FooterRule::Keep,
    };
    layout.findings = layout.described();
    match header.last() {
        None => layout.name_without_header(records, options),
        Some(row) if header::lacks_row_names(row, records, sample.is_aligned, &options.header) => {
            layout.titles.insert(0, String::new());
            layout.findings.push("row names in the first column".into());
        }
        Some(row) if place.is_a_guess => {
            let doubt = "was taken for the header, though little sets it apart from the rows below it";
            layout.remark = Some(format!("Row {} ({:?}) {doubt}.", row.number, row.excerpt()));
        }
        Some(_) => {}
    }
    Ok(layout)
}

fn early_subtotal<'a>(records: &'a [Row], options: &Options) -> Option<&'a Row> {
    let above_tail = &records[..records.len().saturating_sub(footer::TAIL_ROWS)];
    let place = total::first_subtotal(above_tail).filter(|_| options.footer == FooterRule::Auto)?;
    Some(&records[place])
}

impl Layout {
    fn described(&self) -> Vec<String> {
        let numbers: Vec<_> = self.header_rows.iter().map(|rows| rows.start().to_string()).collect();
        let skipped = self.last_row_above - self.header_rows.iter().cloned().map(Iterator::count).sum::<usize>();
        vec![
            if numbers.is_empty() { "no header".into() } else { format!("header in row {}", numbers.join(" and ")) },
            format!("{skipped} {} skipped", if skipped == 1 { "row" } else { "rows" }),
        ]
    }

    /// The columns get the fields of the row model in order, or else stay without titles.
    fn name_without_header(&mut self, records: &[Row], options: &Options) {
        let width = records.iter().map(|row| row.cells.len()).max().unwrap_or(0);
        let filled = records.iter().map(Row::extent).max().unwrap_or(0);
        self.titles = options.model.names_in_order(filled, width);
        let naming = match self.titles.is_empty() {
            true => "named column_1, column_2 and so on".into(),
            false => format!("taken for {}, in this order", self.titles.join(", ")),
        };
        self.titles.resize(width, String::new());
        if let (Header::Detected, Some(first)) = (&options.header, records.first()) {
            let cause = format!("row {} holds values like the rows below it", first.number);
            self.remark = Some(format!("No header was found, since {cause}. The columns are {naming}."));
        }
    }

    /// Gives the table what was found, and the notices.
    pub fn report(self, mut account: Account, table: &mut Table) {
        if let Some((_, remark)) = self.subtotal.filter(|(row, _)| !account.has_left_out(*row)) {
            account.remark(remark);
        }
        table.has_header = Some(!self.header_rows.is_empty());
        table.findings.extend(self.findings);
        table.notices.extend(self.remark.into_iter().chain(account.into_notices()));
    }

    /// Why a row above the records is left out. `None` for a row of the header.
    pub fn reason_above(&self, row: usize) -> Option<Reason> {
        match self.header_rows.first() {
            _ if self.header_rows.iter().any(|rows| rows.contains(&row)) => None,
            Some(top) if row > *top.start() => Some(Reason::BelowHeader),
            _ => Some(Reason::AboveTable),
        }
    }

    /// Where the records end, unless the caller wants all rows. `add_up` is as for `footer::find`.
    pub fn footer_in(&self, tail: &mut footer::Tail, add_up: impl Fn(usize, &mut Sums)) -> Option<footer::Footer> {
        if self.has_blank_rows_throughout {
            tail.rows.iter_mut().for_each(|row| row.follows_blank = false);
        }
        (!self.keeps_all_rows).then(|| footer::find(tail, &self.shape, add_up))
    }

    /// Whether a row that follows an empty one, and the row below it, are the start of another table.
    pub fn starts_another_table(&self, row: &[Kind], below: &[Kind]) -> bool {
        let filled = || (0..row.len()).filter(|column| row[*column] != Kind::Empty);
        let is_all_words = filled().count() >= 2 && filled().all(|column| row[column] == Kind::Word);
        let is_over_typed = |column: usize| below.get(column).is_some_and(|kind| kind.is_typed());
        let own_kind = |column: usize| self.shape.kinds.get(column);
        let breaks_a_column = |column: usize| own_kind(column).is_none_or(|kind| kind.is_typed());
        let is_over_other_types = |column| is_over_typed(column) && own_kind(column).is_some_and(|own| !own.is_typed());
        let is_header =
            filled().any(breaks_a_column) && (filled().any(is_over_typed) || row.len() != self.titles.len());
        let is_looked_for = !self.has_blank_rows_throughout && !self.keeps_all_rows;
        is_looked_for && is_all_words && (is_header || filled().any(is_over_other_types))
    }
}

/// A table whose header the caller has named ends where the next one starts. Otherwise none is chosen.
pub fn allow_another_table(row: usize, options: &Options) -> Read<()> {
    if matches!(options.header, Header::Rows(_)) { Ok(()) } else { Err(several_tables(row)) }
}

pub fn several_tables(row: usize) -> Unreadable {
    let problem =
        format!("holds several tables: another header is in row {row}. Save each table in a file of its own.");
    Unreadable::new(problem)
        .settled_by("header", "choose a table by its header's row")
        .settled_by("footer", "keep all rows as one table")
}

/// Tells whether a workbook's sheet holds no table, but only notes on one.
pub fn holds_only_notes(name: &str, sample: &Sample) -> bool {
    if sample.rows.is_empty() {
        return true;
    }
    let place = header::detect(&sample.rows, &Model::default());
    let top = place.named_by.last().copied().unwrap_or(place.first_record);
    weights::holds_only_notes(&SheetSample { name, rows: &sample.rows, top }).is_yes()
}
