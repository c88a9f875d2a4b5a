//! Notices for the columns that seem to hold numbers or dates, but were not read as such.
//!
//! Only a row model can say that `€5` is a number and `46115` a day. Without one the cells stay as they are, and whoever
//! sent the file is told so. A column is judged by its first values, since a notice changes nothing.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type};

use super::cells::{Mark, Order, is_gap, is_telephone_number, parse_moment, parse_number};
use super::layout::{excerpt_of, names_a_code, names_a_day};
use super::options::Options;
use super::table::{Cells, Table};
use super::typed::{Amount, SERIALS};

const JUDGED_VALUES: usize = 200;
const MAX_NAMED_COLUMNS: usize = 3;
const MARKS: [Mark; 2] = [Mark::Point, Mark::Comma];

#[derive(Clone, Copy, PartialEq)]
enum Doubt {
    EitherMark,
    EitherOrder,
    HasUnit,
    StoredAsText,
    DayNumber,
}

impl Doubt {
    const ALL: [Self; 5] = [Self::EitherMark, Self::EitherOrder, Self::HasUnit, Self::StoredAsText, Self::DayNumber];

    /// What became of the columns, why, and what can be done to the file.
    fn wording(self, example: &str) -> String {
        match self {
            Self::EitherMark => format!(
                "left as text, since the mark in {example:?} may stand for thousands or for a fraction. \
                 Write the numbers without marks for thousands."
            ),
            Self::EitherOrder => format!(
                "left as text, since {example:?} may have its day or its month first. Write the dates as 2026-04-03."
            ),
            Self::HasUnit => {
                format!("left as text, since amounts such as {example:?} have a unit. For numbers, leave the unit out.")
            }
            Self::StoredAsText => format!(
                "left as text, since the file stores numbers such as {example:?} as text. \
                 To compute with them, store them as numbers."
            ),
            Self::DayNumber => format!(
                "read as numbers, though {example} may be a spreadsheet's number for a day. \
                 For dates, format the cells as dates."
            ),
        }
    }
}

struct DoubtedColumn<'a> {
    name: &'a str,
    doubt: Doubt,
    example: String,
}

/// Returns one notice for each kind of doubt.
pub fn notices(table: &Table, options: &Options) -> Vec<String> {
    let mut doubted = Vec::new();
    for (name, cells) in table.names.iter().zip(&table.columns) {
        let Cells::Typed(array) = cells else { continue };
        let found = doubt_of_texts(name, array, !table.is_delimited, options).or_else(|| doubt_of_numbers(name, array));
        if let Some((doubt, example)) = found.filter(|_| !options.model.has_field(name)) {
            doubted.push(DoubtedColumn { name, doubt, example });
        }
    }
    let notice = |doubt: Doubt| {
        let columns: Vec<_> = doubted.iter().filter(|column| column.doubt == doubt).collect();
        columns.first().map(|first| format!("{} {}", subject(&columns), doubt.wording(&first.example)))
    };
    Doubt::ALL.into_iter().filter_map(notice).collect()
}

/// Begins a notice, such as `Column "a" was` and `Columns "a", "b", "c" and 2 more were`.
fn subject(columns: &[&DoubtedColumn]) -> String {
    let quoted = |column: &&DoubtedColumn| format!("{:?}", excerpt_of(column.name));
    let mut names: Vec<_> = columns.iter().take(MAX_NAMED_COLUMNS).map(quoted).collect();
    if columns.len() > MAX_NAMED_COLUMNS {
        names.push(format!("{} more", columns.len() - MAX_NAMED_COLUMNS));
    }
    match &names[..] {
        [others @ .., last] if !others.is_empty() => format!("Columns {} and {last} were", others.join(", ")),
        _ => format!("Column {} was", names.concat()),
    }
}

/// Finds why a column of text may have been meant otherwise, and a value that shows it.
fn doubt_of_texts(name: &str, array: &dyn Array, has_own_types: bool, options: &Options) -> Option<(Doubt, String)> {
    let texts = array.as_string_opt::<i64>()?.iter().flatten().map(str::trim);
    let values = texts.filter(|text| !text.is_empty() && !is_gap(text)).take(JUDGED_VALUES);
    let all = |test: &dyn Fn(&str) -> bool| values.clone().all(test);
    let shown_by = |doubt, test: &dyn Fn(&str) -> bool| {
        values.clone().find(|text| test(text)).map(|example| (doubt, excerpt_of(example)))
    };
    let as_numbers = |text: &str| MARKS.map(|mark| parse_number(text, mark));
    let as_moments = |text: &str| [Order::DayFirst, Order::MonthFirst].map(|order| parse_moment(text, order));
    let is_number = |text: &str| as_numbers(text) != [None, None] && !is_telephone_number(text);

    if all(&|text| !as_moments(text).contains(&None)) {
        let depends_on_order = |text: &str| as_moments(text)[0] != as_moments(text)[1];
        return shown_by(Doubt::EitherOrder, &depends_on_order).filter(|_| options.dayfirst.is_none());
    }
    if !all(&|text| is_number(&Amount::of(text).number)) || names_a_code(name) {
        return None;
    }
    if !all(&is_number) {
        return shown_by(Doubt::HasUnit, &|text| !is_number(text));
    }
    if has_own_types {
        return shown_by(Doubt::StoredAsText, &is_number);
    }
    let fits_both_marks = options.decimal.is_none() && all(&|text| !as_numbers(text).contains(&None));
    shown_by(Doubt::EitherMark, &|text| as_numbers(text)[0] != as_numbers(text)[1]).filter(|_| fits_both_marks)
}

/// Finds whether a column of numbers is named as dates are, and holds what a spreadsheet counts days with.
fn doubt_of_numbers(name: &str, array: &dyn Array) -> Option<(Doubt, String)> {
    let values: Vec<f64> = match array.as_primitive_opt::<Int64Type>() {
        Some(integers) => integers.iter().flatten().take(JUDGED_VALUES).map(|value| value as f64).collect(),
        None => array.as_primitive_opt::<Float64Type>()?.iter().flatten().take(JUDGED_VALUES).collect(),
    };
    let first = values.first()?;
    let are_days = values.iter().all(|value| SERIALS.contains(value)) && names_a_day(name);
    are_days.then(|| (Doubt::DayNumber, first.to_string()))
}
