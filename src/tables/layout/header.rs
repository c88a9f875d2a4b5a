//! Finding the header: the row that names the columns which the rows below it fill.

use std::collections::HashSet;

use super::names::titles;
use super::row::{Kind, Row, Seen, first_block, kinds_of_columns};
use crate::tables::options::Header;
use crate::tables::refusal::{Read, Unreadable};
use crate::tables::table::loosely;

const MAX_LEVELS: usize = 3;
const MAX_UNIT_CHARACTERS: usize = 5;
const HEADER_WORDS: &str = "address age amount category city code comment comments count country date description email \
    id index item key label name names note notes price product region sample score subject text time title total type \
    value values word year 名称 名前 地区 姓名 日付 日期 编号";

/// Places among the rows of the sample.
pub struct Place {
    pub named_by: Vec<usize>,
    pub first_record: usize,
}

pub fn is_header_word(text: &str) -> bool {
    let lower = text.to_lowercase();
    HEADER_WORDS.split(' ').any(|word| word == lower)
}

pub fn given(rows: &[Row], numbers: &[usize]) -> Read<Place> {
    let place_of = |number: &usize| match rows.iter().position(|row| row.number == *number) {
        Some(place) => Ok(place),
        None => {
            let problem = format!("has nothing in row {number}, which was named as its header. Rows count from 1.");
            Err(Unreadable::new(problem).settled_by("header", "name another row"))
        }
    };
    let named_by: Vec<_> = numbers.iter().map(place_of).collect::<Read<_>>()?;
    Ok(Place { first_record: named_by.last().map_or(0, |last| last + 1), named_by })
}

/// In a file with no header, only comments are passed over.
pub fn first_record(rows: &[Row]) -> usize {
    let width = rows.last().map_or(0, |row| row.cells.len());
    rows.iter().position(|row| !row.is_comment() || row.cells.len() == width).unwrap_or(0)
}

pub fn detect(rows: &[Row]) -> Read<Place> {
    let mut place = 0;
    for candidate in 1..rows.len() {
        if displaces(&rows[candidate..], &rows[place..candidate]) {
            place = candidate;
        }
    }
    place += lone_titles(&rows[place..]);
    if is_lower_level(&rows[place..]) {
        place += 1;
    }
    if Evidence::of(&rows[place..]).is_record() {
        let cause = format!("has no header: row {} holds values, like the rows below it", rows[place].number);
        return Err(Unreadable::new(format!("{cause}. Add a header row that names the columns."))
            .settled_by("header", "name the header's row or say that there is none"));
    }
    let mut top = place;
    while top > 0 && place - top + 1 < MAX_LEVELS && is_upper_level(&rows[top - 1..=place]) {
        top -= 1;
    }
    Ok(Place { named_by: (top..=place).collect(), first_record: place + 1 + further_header_rows(&rows[place..]) })
}

/// How the first of some rows compares with the columns below it.
struct Evidence<'a> {
    row: &'a Row,
    below: &'a [Row],
    /// The cells that are of another kind than their typed column.
    contrasts: usize,
    /// The cells that are of the same kind as their typed column.
    echoes: Vec<(usize, &'a Seen)>,
}

impl<'a> Evidence<'a> {
    fn of(rows: &'a [Row]) -> Self {
        let row = &rows[0];
        let below = first_block(&rows[1..]);
        let kinds = kinds_of_columns(below);
        let kind_below = |column: usize| kinds.get(column).copied().filter(|kind| kind.is_typed());
        let judged = row.filled().filter(|(column, cell)| cell.kind != Kind::Gap && kind_below(*column).is_some());
        let is_echo = |(column, cell): &(usize, &Seen)| {
            let kinds = [Some(cell.kind), kind_below(*column)];
            kinds[0] == kinds[1] || kinds == [Some(Kind::Number), Some(Kind::Code)]
        };
        let (echoes, contrasts): (Vec<_>, Vec<_>) = judged.partition(is_echo);
        Self { row, below, contrasts: contrasts.len(), echoes }
    }

    fn is_record(&self) -> bool {
        if self.below.is_empty() {
            return self.row.filled().all(|(_, cell)| cell.kind == Kind::Number && !cell.is_year());
        }
        self.echoes.len() > self.contrasts && !self.are_numbers_labels()
    }

    fn stands_out(&self) -> bool {
        !self.is_record() && (self.contrasts > 0 || !self.echoes.is_empty())
    }

    /// A pivot table names its columns by years, sizes or wavelengths.
    fn are_numbers_labels(&self) -> bool {
        let cells_below = |column: usize| self.below.iter().filter_map(move |row| row.cells.get(column));
        let is_year_over_others =
            |(column, cell): &(usize, &Seen)| cell.is_year() && !cells_below(*column).all(Seen::is_year);
        if self.echoes.iter().all(is_year_over_others) {
            return true;
        }
        let Some(numbers) = self.echoes.iter().map(|(_, cell)| cell.number()).collect::<Option<Vec<_>>>() else {
            return false;
        };
        let steps: Vec<_> = numbers.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let is_ordered = steps.iter().all(|step| *step > 0.0) || steps.iter().all(|step| *step < 0.0);
        let has_corner = self.row.text(0).is_empty() && cells_below(0).all(|cell| cell.kind != Kind::Empty);
        let has_named_corner = self.row.filled().any(|(_, cell)| cell.kind == Kind::Word && is_header_word(&cell.text));
        let counts_up = steps.len() >= 2 && steps.iter().all(|step| *step == steps[0]);
        let has_word = self.row.filled().any(|(_, cell)| cell.kind == Kind::Word);
        let goes_on_below = self.below.first().is_some_and(|row| {
            let numbers: Vec<_> =
                self.echoes.iter().filter_map(|(column, _)| row.cells.get(*column)?.number()).collect();
            numbers.windows(3).all(|three| three[1] - three[0] == three[2] - three[1])
        });
        is_ordered
            && (has_corner || has_named_corner || self.contrasts > 0 || (counts_up && has_word && !goes_on_below))
    }
}

/// Whether the first of `rows` is a header, and all of `above` only lead up to it.
fn displaces(rows: &[Row], above: &[Row]) -> bool {
    let row = &rows[0];
    if above.iter().all(Row::is_comment) {
        return follows_comments(rows, above);
    }
    let is_narrow = |other: &Row| other.count() * 2 <= row.count() && !is_unnamed_index(other, row);
    let is_shorter = |other: &Row| {
        other.extent() < row.extent()
            && other.count() < row.count()
            && (row.follows_blank || other.count() <= 2 || other.text(0).ends_with([':', '：']))
    };
    let all_above = |test: &dyn Fn(&Row) -> bool| above.iter().rev().all(|other| other.is_comment() || test(other));
    let are_narrow = all_above(&is_narrow);
    let are_shorter = all_above(&|other| is_shorter(other) || is_narrow(other));
    let are_pairs_apart = row.follows_blank && all_above(&|other| other.count() <= 2);
    if !(are_shorter || are_pairs_apart) || row.count() < 2 || (row.is_comment() && !are_narrow) {
        return false;
    }
    let evidence = Evidence::of(rows);
    let is_all_words = row.filled().all(|(_, cell)| cell.kind == Kind::Word);
    let widest_above = above.iter().filter(|other| !other.is_comment()).map(Row::extent).max().unwrap_or(0);
    let fills_more = |other: &&Row| {
        other.extent() > widest_above || ((are_narrow || !are_shorter) && other.count() * 2 > row.count())
    };
    let is_filled_below = evidence.below.iter().filter(fills_more).count() * 2 >= evidence.below.len();
    let has_only_titles_above = all_above(&|other| other.count() == 1);
    let is_set_apart = are_narrow || (are_shorter && row.follows_blank);
    let is_header = evidence.stands_out()
        || (is_all_words && is_set_apart && (has_only_titles_above || !evidence.below.is_empty()));
    is_header && (is_filled_below || has_only_titles_above) && !is_table(above)
}

/// The last comment may be the header, as in `#id,name`.
fn follows_comments(rows: &[Row], comments: &[Row]) -> bool {
    let row = &rows[0];
    let Some(last) = comments.last() else { return false };
    let is_remark =
        last.count() != row.count() && last.cells.len() != row.cells.len() || last.count() * 2 <= row.count();
    let is_prose = last.text(0).starts_with("# ") && !last.text(0).starts_with("# of");
    if row.is_comment() {
        return (is_remark || is_prose) && rows.iter().any(|below| !below.is_comment());
    }
    let evidence = Evidence::of(rows);
    let begins_a_sentence = last.text(0).split_whitespace().count() > 2 && !evidence.below.is_empty();
    is_remark
        || (evidence.stands_out() && evidence.echoes.is_empty())
        || (is_prose && !evidence.is_record() && (comments.len() > 1 || begins_a_sentence))
}

fn is_unnamed_index(upper: &Row, lower: &Row) -> bool {
    lower.count() == 2 && upper.count() == 1 && upper.extent() == lower.extent()
}

/// Rows that lead up to a table are titles, or pairs of a key and a value of any kind.
fn is_table(rows: &[Row]) -> bool {
    let Some(start) = rows.iter().position(|row| row.count() >= 2 && !row.is_comment()) else { return false };
    let block = first_block(&rows[start..]);
    let is_even = block.iter().all(|row| row.extent() == block[0].extent());
    let is_keyed = block[0].text(0).ends_with([':', '：']);
    let evidence = Evidence::of(block);
    let is_all_typed =
        |column: usize| block[1..].iter().all(|row| row.cells.get(column).is_some_and(|cell| cell.kind.is_typed()));
    let has_typed_column =
        evidence.contrasts > 0 && evidence.echoes.is_empty() && (0..block[0].extent()).any(is_all_typed);
    block.len() >= 3 && is_even && !is_keyed && (has_typed_column || block[0].count() >= 3)
}

/// The titles and comments above a table whose first row does not look like a header.
fn lone_titles(rows: &[Row]) -> usize {
    let Some(first_wide) = rows.iter().position(|row| row.count() >= 2 && !row.is_comment()) else { return 0 };
    let block = first_block(&rows[first_wide..]);
    let is_wide_below = block.iter().filter(|row| row.count() >= 2).count() * 2 > block.len();
    let is_title = |row: &Row| row.count() == 1 && !is_unnamed_index(row, &block[0]);
    let is_short_header =
        first_wide == 1 && rows[0].cells.len() == 1 && rows[0].cells[0].is_quoted && block[0].cells.len() == 2;
    if is_wide_below && !is_short_header && rows[..first_wide].iter().all(is_title) { first_wide } else { 0 }
}

fn has_repeats(names: &[String]) -> bool {
    let mut seen = HashSet::new();
    names.iter().any(|name| !name.is_empty() && !seen.insert(name))
}

/// Whether the second of `rows` is the lower level of a header that begins in the first.
fn is_lower_level(rows: &[Row]) -> bool {
    rows.len() > 2 && is_upper_level(&rows[..2]) && {
        let evidence = Evidence::of(&rows[1..]);
        evidence.stands_out()
            && (evidence.contrasts + evidence.echoes.len()) >= 2
            && Evidence::of(rows).echoes.is_empty()
    }
}

/// Whether the first row groups the columns that the others name, as merged cells do.
fn is_upper_level(rows: &[Row]) -> bool {
    let upper = &rows[0];
    let lower = &rows[1];
    let all: Vec<_> = rows.iter().collect();
    if lower.follows_blank || upper.is_comment() || upper.extent() < 2 || has_repeats(&titles(&all)) {
        return false;
    }
    let fills_a_hole = |row: &Row, other: &Row| row.filled().any(|(column, _)| other.text(column).is_empty());
    let interlocks = upper.count() >= 2 && fills_a_hole(upper, lower) && fills_a_hole(lower, upper);
    let spans = upper.cells.windows(2).any(|pair| pair[0].kind != Kind::Empty && pair[0].text == pair[1].text);
    let names_differ = upper.count() >= 2 && (upper.count() < lower.count() || spans);
    (has_repeats(&titles(&all[1..])) && names_differ) || interlocks || spans
}

/// Surveys put the questions, and exports a translation, below the names. A row of short units is left as a record.
fn further_header_rows(rows: &[Row]) -> usize {
    let header = &rows[0];
    let is_all_words = |row: &&Row| !row.follows_blank && row.filled().all(|(_, cell)| cell.kind == Kind::Word);
    let count = rows[1..].iter().take(MAX_LEVELS + 1).take_while(is_all_words).count();
    let (further, records) = rows[1..].split_at(count);
    let kinds = kinds_of_columns(first_block(records));
    let typed: Vec<_> = (0..kinds.len()).filter(|column| kinds[*column].is_typed()).collect();
    let restates = |row: &Row| {
        let is_same = |(column, cell): &(usize, &Seen)| loosely(&cell.text) == loosely(header.text(*column));
        row.filled().filter(is_same).count() * 3 >= header.count()
    };
    let describes = |row: &Row| {
        let texts: HashSet<_> = typed.iter().map(|column| row.text(*column)).collect();
        let is_unit = |text: &&str| text.starts_with(['(', '[']) || (text.len() <= MAX_UNIT_CHARACTERS);
        texts.len() == typed.len() && !texts.contains("") && !texts.iter().any(is_unit) && row.count() >= header.count()
    };
    let are_headers = match further {
        _ if count > MAX_LEVELS || typed.is_empty() => false,
        [first, ..] if restates(first) => true,
        _ => typed.len() >= 2 && further.iter().all(describes),
    };
    if are_headers { count } else { 0 }
}

/// R writes no name above the names of its rows.
pub fn lacks_row_names(header: &Row, records: &[Row], is_aligned: bool, given: &Header) -> bool {
    let width = header.cells.len() + 1;
    let mut names = HashSet::new();
    let is_named = |row: &Row| row.cells.len() == width && names.insert(row.text(0).to_owned());
    let counts_rows = records.iter().zip(1..).all(|(row, number)| row.text(0) == number.to_string());
    let is_as_r_writes = header.cells.iter().all(|cell| cell.is_quoted)
        || is_aligned
        || (counts_rows && matches!(given, Header::Rows(_)));
    is_as_r_writes && records.iter().any(|row| row.extent() == width) && records.iter().all(is_named)
}
