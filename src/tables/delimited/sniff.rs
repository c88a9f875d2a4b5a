//! Choosing the dialect that makes the most even table of the cleanest cells.

use std::collections::HashMap;

use super::lines::{count_line_ends, is_row_count, is_rule};
use super::records::{Dialect, OpenQuote, Quoting, Records, Separator};
use crate::tables::layout::{Kind, Row, Sample, Seen, is_header_word};

/// Each with how readily it is believed. The later ones are also common in prose.
const SEPARATORS: [(Separator, f64); 13] = [
    (Separator::Mark('\t'), 1.0),
    (Separator::Mark(';'), 1.0),
    (Separator::Mark(','), 1.0),
    (Separator::Mark('|'), 1.0),
    (Separator::Mark('\x1f'), 1.0),
    (Separator::Mark('\x01'), 1.0),
    (Separator::Mark('，'), 0.8),
    (Separator::Mark('；'), 0.8),
    (Separator::Spaces(2), 0.7),
    (Separator::Spaces(1), 0.65),
    (Separator::Mark('^'), 0.6),
    (Separator::Mark('#'), 0.6),
    (Separator::Mark(':'), 0.5),
];
const LEAST_SCORE: f64 = 0.05;
/// If every row has more parts than this, they are cells and not the phrases of one column.
const MAX_PHRASES: usize = 5;

/// The first lines of a file.
pub struct Head<'a> {
    pub text: &'a str,
    pub first_line: usize,
    pub is_whole_file: bool,
    /// It is drawn with lines, as Markdown and database shells do.
    pub has_rules: bool,
}

pub struct Trial {
    pub dialect: Dialect,
    pub sample: Sample,
    /// The cells and records whose quotes do not follow the dialect.
    faults: usize,
    is_cut_short: bool,
    has_space_after_commas: bool,
}

impl<'a> Head<'a> {
    pub fn new(text: &'a str, first_line: usize, is_whole_file: bool) -> Self {
        let mut lines = text.split(['\n', '\r']).filter(|line| !line.trim().is_empty()).take(8);
        Self { text, first_line, is_whole_file, has_rules: lines.any(|line| is_rule(line.as_bytes())) }
    }

    fn try_dialect(&self, dialect: Dialect) -> Trial {
        let bytes = self.text.as_bytes();
        let has_space_after_commas =
            dialect.separator == Separator::Mark(',') && self.text.split(',').skip(1).all(|rest| rest.starts_with(' '));
        let mut trial =
            Trial { dialect, sample: Sample::default(), faults: 0, is_cut_short: false, has_space_after_commas };
        trial.sample.is_aligned = matches!(dialect.separator, Separator::Mark('\t' | ' ') | Separator::Spaces(_));
        let mut records = Records::new(bytes, dialect);
        let mut spans = Vec::new();
        let mut line = self.first_line;
        let mut counted_to = 0;
        let mut rules = 0;
        loop {
            let record = match records.next(&mut spans) {
                Ok(Some(record)) => record,
                Ok(None) => return trial,
                Err(OpenQuote(at)) => {
                    trial.is_cut_short =
                        self.is_whole_file || bytes[at + 1..].contains(&bytes[at]) && at < bytes.len() / 2;
                    return trial;
                }
            };
            let written = &bytes[record.start..record.end];
            let number = line + count_line_ends(&bytes[counted_to..record.start]);
            line = number + count_line_ends(written);
            counted_to = record.end;
            if self.has_rules && (is_rule(written) || is_row_count(written)) {
                spans.clear();
                rules += 1;
                continue;
            }
            trial.faults += spans.iter().filter(|span| span.quoting == Quoting::Careless).count();
            let seen =
                |span: super::records::Span| Seen::new(&span.text(self.text, dialect), span.quoting != Quoting::Bare);
            let mut cells: Vec<_> = spans.drain(..).map(seen).collect();
            if matches!(dialect.separator, Separator::Spaces(_)) {
                cells.pop_if(|last| last.kind == Kind::Empty && !last.is_quoted);
            }
            let wants_more = trial.sample.add(number, line, cells);
            if let Some(row) = trial.sample.rows.last_mut().filter(|_| std::mem::take(&mut rules) > 0) {
                row.follows_blank = false;
            }
            if !wants_more {
                return trial;
            }
        }
    }

    /// The ways of quoting that are worth a trial, the usual one first.
    fn quotings(&self, separator: Separator) -> Vec<Dialect> {
        let quoted_by = |quote, escapes_with_backslash| Dialect { separator, quote, escapes_with_backslash };
        let mut dialects = vec![quoted_by(Some(b'"'), false)];
        if self.text.contains("\\\"") {
            dialects.push(quoted_by(Some(b'"'), true));
        }
        if let Separator::Mark(mark) = separator
            && [format!("{mark}'"), format!("{mark} '"), format!("'{mark}")].iter().any(|edge| self.text.contains(edge))
        {
            dialects.push(quoted_by(Some(b'\''), self.text.contains("\\'")));
        }
        if matches!(separator, Separator::Mark('\t' | '|')) && self.text.contains('"') {
            dialects.push(quoted_by(None, false));
        }
        dialects
    }

    /// Chooses the dialect that suits the file's start. `is_header_first` says that no title can stand above the table.
    pub fn best_dialect(&self, given: Option<char>, is_header_first: bool) -> Trial {
        let occurs = |(separator, _): &(Separator, f64)| match separator {
            Separator::Mark(mark) => self.text.contains(*mark),
            _ => self.text.contains(' '),
        };
        let candidates = match given {
            Some(mark) => vec![(Separator::Mark(mark), 1.0)],
            None => SEPARATORS.into_iter().filter(occurs).collect(),
        };
        let mut best: Option<(f64, Trial)> = None;
        for (separator, belief) in candidates {
            if best.as_ref().is_some_and(|(score, _)| *score >= belief) {
                continue;
            }
            for dialect in self.quotings(separator) {
                let trial = self.try_dialect(dialect);
                let is_plausible = given.is_some() || trial.is_plausible(belief, is_header_first);
                let score = if is_plausible { belief * trial.score() } else { 0.0 };
                if best.as_ref().is_none_or(|(best, _)| score > *best) {
                    best = Some((score, trial));
                }
            }
        }
        match best {
            Some((score, trial)) if score >= LEAST_SCORE || given.is_some() => trial,
            _ => {
                let trials = self.quotings(Separator::None).into_iter().map(|dialect| self.try_dialect(dialect));
                let sound_first = trials.min_by_key(|trial| (trial.is_cut_short, trial.faults));
                sound_first.unwrap_or_else(|| unreachable!("the usual quoting is always tried"))
            }
        }
    }
}

impl Trial {
    /// Returns the rows without comments, unless there is nothing else, and without lines of one cell that an empty
    /// line sets apart at the end.
    fn rows(&self) -> Vec<&Row> {
        let mut rows: Vec<_> = self.sample.rows.iter().filter(|row| !row.is_comment()).collect();
        if let Some(last_wide) = rows.iter().rposition(|row| row.cells.len() > 1).filter(|last| *last > 0)
            && rows[last_wide - 1].cells.len() > 1
            && let Some(notes) = rows[last_wide + 1..].iter().position(|row| row.follows_blank)
        {
            rows.truncate(last_wide + 1 + notes);
        }
        if rows.is_empty() { self.sample.rows.iter().collect() } else { rows }
    }

    /// The width that holds the most cells.
    fn usual_width(&self) -> usize {
        let mut counts = HashMap::new();
        for row in self.rows() {
            *counts.entry(row.cells.len()).or_insert(0usize) += 1;
        }
        counts.into_iter().max_by_key(|(width, count)| (*width > 1, *count, *width)).map_or(0, |(width, _)| width)
    }

    /// The rows from the first that has several cells.
    fn table(&self) -> Vec<&Row> {
        let width = self.usual_width();
        self.rows().into_iter().skip_while(|row| row.cells.len() == 1 || row.cells.len() * 2 < width).collect()
    }

    fn score(&self) -> f64 {
        let width = self.usual_width();
        let table = self.table();
        let Some(first) = table.first() else { return 0.0 };
        let evenness = |row: &&Row| match row.cells.len() {
            own if own == width || (own == first.cells.len() && own > width) => 1.0,
            1 => 0.0,
            own if own <= first.cells.len() => 0.7,
            _ => 0.3,
        };
        let cells = || table.iter().flat_map(|row| row.filled().map(|(_, cell)| cell));
        let count = cells().count().max(1) as f64;
        let cleanness = cells().map(cleanness).sum::<f64>() / count;
        let evenness = table.iter().map(evenness).sum::<f64>() / table.len() as f64;
        let coverage = (table.len() as f64 / self.rows().len() as f64).powf(0.25);
        let breadth = if table.iter().any(|row| row.count() >= 2) { 1.0 - 0.2 / width as f64 } else { 0.3 };
        let soundness = if self.is_cut_short { 0.3 } else { 1.0 - 0.5 * self.faults as f64 / count };
        evenness * cleanness * coverage * breadth * soundness
    }

    fn is_plausible(&self, belief: f64, is_header_first: bool) -> bool {
        let rows = self.rows();
        let table = self.table();
        let width = self.usual_width();
        let titles = &rows[..rows.len() - table.len()];
        let has_two_values = table.iter().any(|row| row.count() >= 2);
        if width < 2
            || table.is_empty()
            || (!has_two_values && belief < 1.0)
            || (is_header_first && !titles.is_empty() && !self.sample.is_aligned)
        {
            return false;
        }
        if self.dialect.quote == Some(b'\'') && !is_mostly_quoted(&table) {
            return false;
        }
        let is_lone_first_cell = titles.first().is_some_and(|row| row.cells.len() == 1);
        if is_lone_first_cell && is_one_column(titles, &table, self.has_space_after_commas) {
            return false;
        }
        belief == 1.0 || self.is_certain(titles, &table, width)
    }

    /// A separator that is common in prose must make a wholly even table, with a column of values or of padding.
    fn is_certain(&self, titles: &[&Row], table: &[&Row], width: usize) -> bool {
        let header = table[0];
        let records = &table[1..];
        let is_even =
            records.iter().all(|row| row.cells.len() == width) && (width - 1..=width).contains(&header.cells.len());
        let is_typed =
            |column: usize| records.iter().all(|row| !matches!(row.cells[column].kind, Kind::Word | Kind::Empty));
        let is_quoted = header.cells.iter().all(|cell| cell.is_quoted);
        let is_named = |column: usize| {
            header.cells.last().is_some() && header.cells.get(column).is_none_or(|cell| cell.kind == Kind::Word)
        };
        if !is_even || records.is_empty() {
            return false;
        }
        let has_values = (0..width).any(is_typed);
        match self.dialect.separator {
            Separator::Spaces(2) | Separator::Mark('，' | '；' | '^') => titles.is_empty() || has_values,
            // "Street address" over "12 Elm" is one column, and so is a column of times.
            _ if width == 2 => {
                titles.is_empty()
                    && (is_quoted
                        || (is_typed(1)
                            && (is_named(1) || self.sample.is_aligned)
                            && records[0].cells[1].kind == Kind::Number))
            }
            _ => {
                titles.is_empty()
                    && (is_quoted || (has_values && (self.dialect.separator != Separator::Mark(':') || is_named(0))))
            }
        }
    }
}

/// A cell that was cut by the wrong separator has the right one in it, or half of a pair of quotes.
fn cleanness(cell: &Seen) -> f64 {
    let text = cell.text.as_str();
    let has_at_an_end = |marks: &[char]| text.starts_with(marks) || text.ends_with(marks);
    match () {
        () if cell.is_quoted && text.contains("\\\"") => 0.8,
        () if cell.is_quoted || cell.kind == Kind::Number || cell.kind == Kind::Date => 1.0,
        () if text.len() > 1 && text.starts_with('\'') && text.ends_with('\'') => 0.7,
        () if has_at_an_end(&['"']) => 0.2,
        () if has_at_an_end(&[',', ';', '|']) || text.contains('\t') => 0.3,
        () if text.match_indices([',', ';', '|']).any(|(at, _)| !text[at + 1..].starts_with(' ')) => 0.5,
        () if text.contains([',', ';', '|']) => 0.8,
        () => 1.0,
    }
}

/// Apostrophes are quotes only if some column has them around every value.
fn is_mostly_quoted(table: &[&Row]) -> bool {
    let is_quoted = |column: usize| {
        let mut cells =
            table.iter().skip(1).filter_map(|row| row.cells.get(column)).filter(|cell| cell.kind != Kind::Empty);
        cells.clone().next().is_some() && cells.all(|cell| cell.is_quoted)
    };
    let has_separator_inside =
        |row: &&Row| row.cells.iter().any(|cell| cell.is_quoted && cell.text.contains([',', ';', '\t']));
    (0..table[0].cells.len()).any(is_quoted) || table.iter().any(has_separator_inside)
}

/// A lone header over numbers with decimal commas, over "Berg, Anna" or over prose looks like a title over a table.
fn is_one_column(titles: &[&Row], table: &[&Row], is_padded_like_prose: bool) -> bool {
    let first = table[0];
    let lone_rows = table.iter().filter(|row| row.cells.len() == 1).count();
    if lone_rows * 4 > titles.len() + table.len() {
        return true;
    }
    if first.follows_blank || first.cells.iter().any(|cell| cell.is_quoted) {
        return false;
    }
    let is_word = |cell: &Seen| cell.kind == Kind::Word;
    let contrasts = |(column, cell): (usize, &Seen)| {
        is_word(cell) && table.get(1).and_then(|row| row.cells.get(column)).is_some_and(|below| below.kind.is_typed())
    };
    if first.filled().any(contrasts) || first.cells.iter().any(|cell| is_header_word(&cell.text)) {
        return false;
    }
    let title = titles[0].text(0);
    let is_whole_number = |cell: &Seen| cell.text.trim_start_matches('-').replace('.', "").parse::<u64>().is_ok();
    let has_decimal_comma =
        first.cells.len() == 2 && is_whole_number(&first.cells[0]) && first.cells[1].text.parse::<u64>().is_ok();
    let is_named_as_a_column = title.split([' ', '_']).any(is_header_word) || title.starts_with(char::is_lowercase);
    let is_uneven = table.iter().any(|row| row.cells.len() != first.cells.len());
    let is_wide = table.iter().all(|row| row.cells.len() == 1 || row.cells.len() > MAX_PHRASES);
    let is_list_of_phrases =
        titles.len() == 1 && is_named_as_a_column && (first.cells.len() <= 3 || (is_uneven && !is_wide));
    has_decimal_comma
        || is_list_of_phrases
        || (table.len() == 1 && titles.len() > 1)
        || (titles.len() == 1 && is_padded_like_prose)
}
