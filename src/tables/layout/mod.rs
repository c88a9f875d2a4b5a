//! Where the header is in the first rows of a sheet or a text file, and what the columns are called.

mod header;
mod names;
mod row;

pub use header::is_header_word;
pub use names::distinct_names;
pub use row::{Kind, Row, Sample, Seen};

use super::options::Header;
use super::refusal::{Read, refuse};

pub struct Layout {
    /// One for each column; empty where the header has none.
    pub titles: Vec<String>,
    /// The records start below this row of the file.
    pub last_header_row: usize,
    /// The header's last row as it is written, to know it again where files were joined.
    pub written: Vec<String>,
    /// Which columns start with numbers, dates or flags.
    typed: Vec<bool>,
    has_blank_rows_throughout: bool,
    pub findings: Vec<String>,
}

pub fn find(sample: Sample, header: &Header) -> Read<Layout> {
    let mut rows = sample.rows;
    if rows.is_empty() && header.first_row() == 1 {
        return refuse("is empty. A table needs at least a header row.");
    }
    let has_blank_rows_throughout = rows.len() > 2 && rows[rows.len() / 2..].iter().all(|row| row.follows_blank);
    if has_blank_rows_throughout {
        rows.iter_mut().for_each(|row| row.follows_blank = false);
    }
    let place = match header {
        Header::Detected => header::detect(&rows)?,
        Header::Absent => header::Place { named_by: Vec::new(), first_record: header::first_record(&rows) },
        Header::Rows(numbers) => header::given(&rows, numbers)?,
    };
    let (above, records) = rows.split_at(place.first_record);
    let header_rows: Vec<_> = place.named_by.iter().map(|index| &rows[*index]).collect();
    let mut titles = names::titles(&header_rows);
    if header_rows.is_empty() {
        titles.resize(records.iter().map(|row| row.cells.len()).max().unwrap_or(0), String::new());
    }
    let numbers: Vec<_> = header_rows.iter().map(|row| row.number.to_string()).collect();
    let last_header_row = above.last().map_or(0, |row| row.last_number);
    let skipped = last_header_row - header_rows.iter().map(|row| row.last_number + 1 - row.number).sum::<usize>();
    let mut findings = vec![
        if numbers.is_empty() { "no header".into() } else { format!("header in row {}", numbers.join(" and ")) },
        format!("{skipped} {} skipped", if skipped == 1 { "row" } else { "rows" }),
    ];
    if header_rows.last().is_some_and(|row| header::lacks_row_names(row, records, sample.is_aligned, header)) {
        titles.insert(0, String::new());
        findings.push("row names in the first column".into());
    }
    Ok(Layout {
        typed: row::kinds_of_columns(row::first_block(records)).iter().map(|kind| kind.is_typed()).collect(),
        written: header_rows.last().map_or(Vec::new(), |row| row.cells.iter().map(|cell| cell.text.clone()).collect()),
        titles,
        last_header_row,
        has_blank_rows_throughout,
        findings,
    })
}

impl Layout {
    /// Whether a row that follows an empty one, and the row below it, are the start of another table.
    pub fn starts_another_table(&self, row: &[Kind], below: &[Kind]) -> bool {
        let filled = || row.iter().enumerate().filter(|(_, kind)| **kind != Kind::Empty);
        let is_all_words = filled().count() >= 2 && filled().all(|(_, kind)| *kind == Kind::Word);
        let is_over_typed = |(column, _): (usize, _)| below.get(column).is_some_and(|kind: &Kind| kind.is_typed());
        let breaks_a_column = |(column, _): (usize, _)| self.typed.get(column).is_none_or(|is_typed| *is_typed);
        let is_over_other_types = |(column, _): (usize, _)| {
            below.get(column).is_some_and(|kind: &Kind| kind.is_typed()) && self.typed.get(column) == Some(&false)
        };
        let is_header =
            filled().any(breaks_a_column) && (filled().any(is_over_typed) || row.len() != self.titles.len());
        !self.has_blank_rows_throughout && is_all_words && (is_header || filled().any(is_over_other_types))
    }
}

pub fn several_tables<T>(row: usize) -> Read<T> {
    refuse(format!("holds several tables: another header is in row {row}. Save each table in a file of its own."))
}
