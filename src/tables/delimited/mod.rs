//! CSV, TSV and their relatives.

mod body;
mod lines;
mod records;
mod sniff;
mod stops;
mod tail;

use std::ops::RangeInclusive;

use body::{Body, BodyError};
use lines::{count_line_ends, end_of_line, is_rule, numbered_lines};
use records::{Dialect, Separator, is_line_end};
use sniff::Head;

use super::encoding::Page;
use super::layout::{self, Account, Layout, Reason};
use super::options::{Header, Options};
use super::refusal::{MAX_COLUMNS, Read, Unreadable, check_size};
use super::table::Table;

const HEAD_BYTES: usize = 48 << 10;
const HEAD_LINES: usize = 6;
const MAX_HEAD_BYTES: usize = 32 << 20;

pub fn read(text: &[u8], page: Page, options: &Options) -> Read<Table> {
    let declared = declared_separator(text);
    let lines_above = (options.header.first_row() - 1).max(declared.is_some().into());
    let mut start = end_of_line(text, lines_above);
    start += text[start..].iter().take_while(|byte| is_line_end(**byte)).count();
    let head = head_of(&text[start..], options.max_cells)?;
    let is_whole_file = start + head.len() == text.len();
    let head = page.decode(head);
    let head = Head::new(&head, 1 + count_line_ends(&text[..start]), is_whole_file);
    let trial = head.best_dialect(options.separator.or(declared), matches!(options.header, Header::Rows(_)));
    let dialect = trial.dialect;
    let separator = match dialect.separator {
        Separator::Mark(mark) => Some(mark),
        _ => None,
    };
    if page != Page::Utf8 && separator.is_some_and(|mark| !mark.is_ascii()) {
        return read(page.decode(text).as_bytes(), Page::Utf8, options);
    }
    let has_quoted_cells = trial.sample.rows.iter().flat_map(|row| &row.cells).any(|cell| cell.is_quoted);
    let has_comments = trial.sample.rows.first().is_some_and(layout::Row::is_comment);
    if trial.sample.rows.is_empty() && head.text.contains('"') && is_whole_file && options.header.first_row() == 1 {
        return Err(open_quote(head.first_line));
    }
    let layout = layout::find(trial.sample, options)?;
    let mut body_start = end_of_line(text, layout.last_row_above.max(lines_above));
    if head.has_rules && !layout.header_rows.is_empty() {
        body_start += length_of_underline(&text[body_start..]);
    }
    let mut body = Body {
        text: &text[body_start..],
        lines_above: count_line_ends(&text[..body_start]),
        page,
        dialect,
        separator,
        layout: &layout,
        has_rules: head.has_rules,
        has_comments,
        options,
    };
    let mut account = Account::default();
    let is_empty = |line: &[u8]| page.decode(line).chars().all(|each| is_filler(each, dialect));
    for (number, line) in numbered_lines(&text[..body_start]).skip(declared.is_some().into()) {
        let frames_header = is_rule(line) && layout.header_rows.iter().any(|rows| touches(rows, number));
        if let Some(reason) = layout.reason_above(number).filter(|_| !frames_header && !is_empty(line)) {
            account.leave_out(number..=number, reason, || page.decode(line).into());
        }
    }

    let mut outcome = read_in_any_quoting(body, has_quoted_cells);
    if let Err(BodyError::AnotherTable { line }) = outcome {
        layout::allow_another_table(line, options)?;
        let end = end_of_line(text, line - 1);
        let rest = || numbered_lines(&text[end..]).map(|(number, written)| (line - 2 + number, written));
        let last = rest().last().map_or(line, |(number, _)| number);
        let first_text = || rest().next().map_or(String::new(), |(_, written)| page.decode(written).into());
        account.leave_out(line..=last, Reason::AnotherTable, first_text);
        body.text = &text[body_start..end];
        outcome = read_in_any_quoting(body, has_quoted_cells);
    }
    let (mut table, skipped) = outcome.map_err(|fault| refusal(fault, &layout))?;
    account.append(skipped, 0);
    table.findings = vec!["delimited text".into(), described(dialect.separator)];
    table.is_delimited = true;
    table.separator = separator;
    layout.report(account, &mut table);
    Ok(table)
}

/// Reads the body, with other rules for quotes if one stays open. Quotes may first show their ways far below the
/// sample.
fn read_in_any_quoting(body: Body, has_quoted_cells: bool) -> Result<(Table, Account), BodyError> {
    let mut outcome = body.read();
    let with_backslashes = Dialect { escapes_with_backslash: true, ..body.dialect };
    let unquoted =
        (body.separator == Some('\t') && !has_quoted_cells).then_some(Dialect { quote: None, ..body.dialect });
    for dialect in [Some(with_backslashes), unquoted].into_iter().flatten() {
        if matches!(outcome, Err(BodyError::OpenQuote { .. })) {
            outcome = Body { dialect, ..body }.read().or(outcome);
        }
    }
    outcome
}

/// The rule right below a header is a part of it. `text` starts at the header's end.
fn length_of_underline(text: &[u8]) -> usize {
    let end = end_of_line(text, 2);
    if is_rule(text[..end].trim_ascii()) { end } else { 0 }
}

fn touches(rows: &RangeInclusive<usize>, row: usize) -> bool {
    row + 1 == *rows.start() || row == rows.end() + 1
}

/// Whether a line of this character alone is an empty row.
fn is_filler(character: char, dialect: Dialect) -> bool {
    character.is_whitespace() || character == '"' || dialect.separator == Separator::Mark(character)
}

fn refusal(fault: BodyError, layout: &Layout) -> Unreadable {
    match fault {
        BodyError::TooLarge(refusal) => refusal,
        BodyError::OpenQuote { line } => open_quote(line),
        BodyError::AnotherTable { line } => layout::several_tables(line),
        BodyError::Uneven { line, cells } => {
            let others = if layout.header_rows.is_empty() { "first rows" } else { "header" };
            let cause = format!("has {cells} cells in row {line} and {} in its {others}", layout.titles.len());
            Unreadable::new(format!("{cause}. Put quotes around values that hold the separator."))
                .settled_by("separator", "name the separator")
                .settled_by("header", "name the header's row")
        }
    }
}

fn open_quote(row: usize) -> Unreadable {
    Unreadable::new(format!(
        "has a quote in row {row} that is not closed. Close it, and write each quote inside a value twice."
    ))
}

/// Reads a first line such as `sep=;`, which is Excel's own convention.
fn declared_separator(text: &[u8]) -> Option<char> {
    match text.strip_prefix(b"\"").unwrap_or(text).strip_prefix(b"sep=")? {
        [mark, b'\r' | b'\n', ..] | [mark, b'"', b'\r' | b'\n', ..] if mark.is_ascii() => Some(char::from(*mark)),
        _ => None,
    }
}

/// Whole lines: a few at least, however long they are.
fn head_of(text: &[u8], max_cells: usize) -> Read<&[u8]> {
    let rest = text.get(HEAD_BYTES..).unwrap_or_default();
    let by_size = memchr::memchr2(b'\n', b'\r', rest).map_or(text.len(), |end| HEAD_BYTES + end);
    let head = &text[..by_size.max(end_of_line(text, HEAD_LINES)).min(MAX_HEAD_BYTES)];
    if head.len() > MAX_COLUMNS {
        let first_line = &text[..end_of_line(text, 1)];
        let most_cells = b",;\t|".iter().map(|mark| memchr::memchr_iter(*mark, first_line).count()).max().unwrap_or(0);
        check_size(usize::from(most_cells > max_cells), most_cells, max_cells)?;
    }
    Ok(head)
}

fn described(separator: Separator) -> String {
    match separator {
        Separator::Mark(mark) => format!("separator {mark:?}"),
        Separator::Spaces(_) => "separator spaces".into(),
        Separator::None => "no separator".into(),
    }
}
