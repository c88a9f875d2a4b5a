//! The shapes in which one JSON document holds a table: those of pandas, and the replies of APIs.

use std::collections::HashMap;

use jiter::{Jiter, Peek};

use super::columns::{Columns, RowsError, join};
use crate::tables::layout::distinct_names;
use crate::tables::table::Table;

const MAX_DEPTH: usize = 4;
const MAX_MEMBERS: usize = 5_000_000;
/// Where an API puts its answer. Any other object that holds a list is one row with a nested value.
const ENVELOPES: [&str; 9] = ["body", "content", "d", "data", "hits", "page", "payload", "response", "result"];

/// A value's text, and where that starts in the document.
#[derive(Clone, Copy)]
struct Slice<'a> {
    text: &'a [u8],
    start: usize,
}

type Members<'a> = Vec<(String, Slice<'a>)>;

impl<'a> Slice<'a> {
    fn is_list(self) -> bool {
        self.text.starts_with(b"[")
    }

    fn is_object(self) -> bool {
        self.text.starts_with(b"{")
    }

    fn is_list_of(self, opening: &[u8]) -> bool {
        self.is_list() && self.text[1..].trim_ascii_start().starts_with(opening)
    }

    fn next_in(self, reader: &mut Jiter) -> Result<Self, RowsError> {
        reader.peek()?;
        let from = reader.current_index();
        reader.next_skip()?;
        Ok(Self { text: &self.text[from..reader.current_index()], start: self.start + from })
    }

    fn each_member(self, mut visit: impl FnMut(String, Self) -> Result<(), RowsError>) -> Result<(), RowsError> {
        let mut reader = Jiter::new(self.text);
        let mut key = reader.next_object()?.map(str::to_owned);
        while let Some(name) = key {
            visit(name, self.next_in(&mut reader)?)?;
            key = reader.next_key()?.map(str::to_owned);
        }
        Ok(())
    }

    fn members(self) -> Result<Members<'a>, RowsError> {
        let mut members = Vec::new();
        self.each_member(|key, value| {
            members.push((key, value));
            if members.len() > MAX_MEMBERS { Err(RowsError::TooManyCells) } else { Ok(()) }
        })?;
        Ok(members)
    }

    fn each_item(self, mut visit: impl FnMut(usize, Self) -> Result<(), RowsError>) -> Result<usize, RowsError> {
        let mut reader = Jiter::new(self.text);
        let mut count = 0;
        let mut item = reader.next_array()?;
        while item.is_some() {
            visit(count, self.next_in(&mut reader)?)?;
            count += 1;
            item = reader.array_step()?;
        }
        Ok(count)
    }

    fn length(self) -> Result<usize, RowsError> {
        self.each_item(|_, _| Ok(()))
    }

    fn put(self, columns: &mut Columns, column: Option<usize>, row: usize) -> Result<(), RowsError> {
        columns.read_cell(column, row, &mut Jiter::new(self.text))
    }

    /// A string, a number, or an object that describes a column.
    fn as_name(self) -> Result<String, RowsError> {
        if self.is_object() {
            let members = self.members()?;
            let name = ["name", "field", "key", "id", "title", "label"].iter().find_map(|key| named(&members, key));
            return name
                .filter(|name| !name.is_object())
                .ok_or(RowsError::Shape("has a column with no name".into()))?
                .as_name();
        }
        if self.is_list() {
            let mut parts = Vec::new();
            self.each_item(|_, part| part.as_name().map(|part| parts.push(part)))?;
            return Ok(parts.join("_"));
        }
        let mut reader = Jiter::new(self.text);
        Ok(if reader.peek()? == Peek::String {
            reader.known_str()?.into()
        } else {
            String::from_utf8_lossy(self.text).into()
        })
    }
}

fn named<'a>(members: &Members<'a>, name: &str) -> Option<Slice<'a>> {
    members.iter().find(|(key, _)| key == name).map(|(_, value)| *value)
}

fn table_by(max_cells: usize, walk: impl Fn(&mut Columns) -> Result<(), RowsError> + Sync) -> Result<Table, RowsError> {
    let mut columns = Columns::new(max_cells);
    walk(&mut columns)?;
    join(vec![columns], |_, columns| walk(columns))
}

pub fn read_document(text: &[u8], max_cells: usize) -> Result<Table, RowsError> {
    let whole = Slice { text, start: 0 };
    let start = text.len() - text.trim_ascii_start().len();
    if text[start..].starts_with(b"[") {
        return records(Slice { text: text.trim_ascii(), start }, max_cells);
    }
    let mut reader = Jiter::new(text);
    let document = whole.next_in(&mut reader)?;
    if reader.finish().is_err() {
        return one_after_another(whole, max_cells);
    }
    from_object(document, max_cells, 0)?.map_or_else(
        || {
            table_by(max_cells, |columns| {
                if document.text.len() > 2 { columns.read_row(&mut Jiter::new(document.text)) } else { Ok(()) }
            })
        },
        Ok,
    )
}

/// Reads objects as `jq` prints them: each over several lines, with nothing between them.
fn one_after_another(whole: Slice, max_cells: usize) -> Result<Table, RowsError> {
    table_by(max_cells, |columns| {
        let mut reader = Jiter::new(whole.text);
        while reader.finish().is_err() {
            columns.read_row(&mut reader)?;
        }
        Ok(())
    })
}

fn records(list: Slice, max_cells: usize) -> Result<Table, RowsError> {
    let first_width = || {
        let mut columns = Columns::new(max_cells);
        let mut reader = Jiter::new(list.text);
        let _ = reader.next_array().map(|_| columns.read_row(&mut reader));
        columns.width()
    };
    // The limit is met before the columns take any memory. Braces bound the rows from above.
    if memchr::memchr_iter(b'{', list.text).count() * first_width() > max_cells
        && list.length()? * first_width() > max_cells
    {
        return Err(RowsError::TooManyCells);
    }
    table_by(max_cells, |columns| {
        let mut reader = Jiter::new(list.text);
        columns.read_rows(&mut reader).and_then(|()| Ok(reader.finish()?)).map_err(|fault| fault.moved_by(list.start))
    })
}

/// Reads the table that an object holds. Returns `None` if the object is one record.
fn from_object(object: Slice, max_cells: usize, depth: usize) -> Result<Option<Table>, RowsError> {
    let members = object.members()?;
    let names = ["columns", "fields", "headers", "header"]
        .iter()
        .find_map(|key| named(&members, key).filter(|value| value.is_list()));
    let rows =
        ["data", "rows", "values", "items"].iter().find_map(|key| named(&members, key).filter(|value| value.is_list()));
    if let (Some(names), Some(rows)) = (names, rows) {
        let labels = named(&members, "index").filter(|labels| labels.is_list());
        return if rows.is_list_of(b"{") { records(rows, max_cells) } else { split(names, rows, labels, max_cells) }
            .map(Some);
    }
    let lists: Vec<_> = members.iter().filter(|(_, value)| value.is_list_of(b"{")).collect();
    match lists[..] {
        [] => {}
        [(key, only)] => {
            let mut table = records(*only, max_cells)?;
            table.findings.push(format!("rows under {key:?}"));
            return Ok(Some(table));
        }
        _ => {
            let keys: Vec<_> = lists.iter().take(10).map(|(key, _)| key.as_str()).collect();
            return Err(RowsError::Shape(format!("holds several tables: {}", keys.join(", "))));
        }
    }
    let is_envelope = |(key, value): &&(String, Slice)| {
        value.is_object() && ENVELOPES.contains(&key.to_lowercase().trim_end_matches('s'))
            || key == "hits" && value.is_object()
    };
    for (_, inner) in members.iter().filter(is_envelope).filter(|_| depth < MAX_DEPTH) {
        if let Some(table) = from_object(*inner, max_cells, depth + 1)? {
            return Ok(Some(table));
        }
    }
    if !members.is_empty() && members.iter().all(|(_, value)| value.is_list()) {
        return lists_by_column(&members, max_cells);
    }
    if depth == 0 && !members.is_empty() && members.iter().all(|(_, value)| value.is_object()) {
        return objects_of_objects(&members, max_cells).map(Some);
    }
    Ok(None)
}

/// Names, and rows as lists. Labels that only count the rows are left out.
fn split(names: Slice, rows: Slice, labels: Option<Slice>, max_cells: usize) -> Result<Table, RowsError> {
    let mut titles = Vec::new();
    names.each_item(|_, name| name.as_name().map(|name| titles.push(name)))?;
    if rows.length()? * titles.len() > max_cells {
        return Err(RowsError::TooManyCells);
    }
    let mut are_positions = true;
    if let Some(labels) = labels {
        labels.each_item(|row, label| {
            are_positions &= label.text == row.to_string().as_bytes();
            Ok(())
        })?;
    }
    let labels = labels.filter(|_| !are_positions);
    let titles: Vec<_> = titles.iter().map(String::as_str).chain(labels.map(|_| "index")).enumerate().collect();
    let mut names = distinct_names(&titles);
    let label_name = labels.and_then(|_| names.pop());
    table_by(max_cells, |columns| {
        if let (Some(labels), Some(name)) = (labels, &label_name) {
            let column = columns.column_named(name);
            labels.each_item(|row, label| label.put(columns, column, row))?;
        }
        let places: Vec<_> = names.iter().map(|name| columns.column_named(name)).collect();
        let uneven =
            |row| RowsError::Shape(format!("has a row at index {row} that is not a list of {} values", names.len()));
        rows.each_item(|row, cells| {
            if !cells.is_list() {
                return Err(uneven(row));
            }
            let count = cells
                .each_item(|place, cell| cell.put(columns, *places.get(place).ok_or_else(|| uneven(row))?, row))?;
            if count == names.len() { Ok(()) } else { Err(uneven(row)) }
        })
        .map(drop)
    })
}

fn lists_by_column(members: &Members, max_cells: usize) -> Result<Option<Table>, RowsError> {
    let lengths = members.iter().map(|(_, list)| list.length()).collect::<Result<Vec<_>, _>>()?;
    if lengths.iter().any(|length| *length != lengths[0]) {
        return Ok(None);
    }
    if lengths[0] * lengths.len() > max_cells {
        return Err(RowsError::TooManyCells);
    }
    let table = table_by(max_cells, |columns| {
        for (name, list) in members.iter().filter(|_| lengths[0] > 0 || members.len() > 1) {
            let column = columns.column_named(name);
            list.each_item(|row, cell| cell.put(columns, column, row))?;
        }
        Ok(())
    });
    table.map(Some)
}

/// pandas writes both `{column: {label: value}}` and `{label: {column: value}}`. Labels are the keys that are numbers.
fn objects_of_objects(outer: &Members, max_cells: usize) -> Result<Table, RowsError> {
    let mut inner = indexmap::IndexSet::new();
    for (_, object) in outer {
        object.each_member(|key, _| {
            inner.insert(key);
            if inner.len() * outer.len() > max_cells { Err(RowsError::TooManyCells) } else { Ok(()) }
        })?;
    }
    let outer_keys: Vec<_> = outer.iter().map(|(key, _)| key).collect();
    let inner_keys: Vec<_> = inner.iter().collect();
    let are_numbers = |keys: &[&String]| keys.iter().all(|key| key.parse::<u64>().is_ok());
    let are_positions = |keys: &[&String]| keys.iter().enumerate().all(|(row, key)| **key == row.to_string());
    let are_outer_rows = match [&outer_keys, &inner_keys].map(|keys| (are_positions(keys), are_numbers(keys))) {
        [(true, _), (false, _)] | [(_, true), (_, false)] => true,
        [(false, _), (true, _)] | [(_, false), (_, true)] => false,
        _ => return Err(RowsError::Shape("is an object of objects, whose keys may be rows or columns".into())),
    };
    let (labels, names) = if are_outer_rows { (&outer_keys, &inner_keys) } else { (&inner_keys, &outer_keys) };
    let label_name = if names.iter().any(|name| *name == "index") { "level_0" } else { "index" };
    table_by(max_cells, |columns| {
        if !are_positions(labels) {
            let column = columns.column_named(label_name);
            for (row, label) in labels.iter().enumerate() {
                let number = label.parse::<u64>().unwrap_or_default().to_string();
                let json = if number == **label { number } else { crate::json::quoted(label) };
                columns.read_cell(column, row, &mut Jiter::new(json.as_bytes()))?;
            }
        }
        for (row, (key, object)) in outer.iter().enumerate() {
            if are_outer_rows {
                object.each_member(|name, cell| {
                    let column = columns.column_named(&name);
                    cell.put(columns, column, row)
                })?;
                continue;
            }
            let column = columns.column_named(key);
            let cells: HashMap<_, _> = object.members()?.into_iter().collect();
            for (row, label) in labels.iter().enumerate() {
                cells.get(*label).map_or(Ok(()), |cell| cell.put(columns, column, row))?;
            }
        }
        Ok(())
    })
}
