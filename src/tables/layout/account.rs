//! The account of the rows that became neither a record nor a part of the header.
//!
//! **Nothing is left out in silence.** Each row that is not empty becomes a record, gives names, or is entered here.
//! The finders only say where the header is and where the records start and end. A reader then goes through all rows
//! outside those bounds and enters them, whatever the finders took them for. Between the bounds, the only way to skip a
//! row is to have a `Reason` for it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

const MAX_LISTED_RANGES: usize = 20;
const EXCERPT_CHARACTERS: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    AboveTable,
    BelowHeader,
    Comment,
    Drawing,
    RepeatedHeader,
    OnlyErrors,
    Total,
    Note,
    AnotherTable,
}

impl Reason {
    /// Returns the words that complete "left out as".
    fn wording(self) -> &'static str {
        match self {
            Self::AboveTable => "text above the table",
            Self::BelowHeader => "a description of the columns",
            Self::Comment => "a comment",
            Self::Drawing => "a ruled line or a count of rows",
            Self::RepeatedHeader => "a repetition of the header",
            Self::OnlyErrors => "nothing but errors of formulas",
            Self::Total => "a total",
            Self::Note => "notes below the table",
            Self::AnotherTable => "another table",
        }
    }
}

/// The rows that were left out for one reason, counted from 1.
struct Entry {
    ranges: Vec<RangeInclusive<usize>>,
    /// How many rows came after the ranges were full.
    unlisted: usize,
    /// Of the first row.
    excerpt: String,
}

#[derive(Default)]
pub struct Account {
    entries: BTreeMap<Reason, Entry>,
    remarks: Vec<String>,
}

impl Account {
    /// Enters rows that were left out. The rows of one reason must come in ascending order.
    pub fn leave_out(&mut self, rows: RangeInclusive<usize>, reason: Reason, text: impl FnOnce() -> String) {
        let begin = || Entry { ranges: Vec::new(), unlisted: 0, excerpt: excerpt_of(&text()) };
        self.entries.entry(reason).or_insert_with(begin).add(rows);
    }

    /// A guess or a doubt that leaves no row out.
    pub fn remark(&mut self, sentence: String) {
        self.remarks.push(sentence);
    }

    pub fn has_left_out(&self, row: usize) -> bool {
        self.entries.values().flat_map(|entry| &entry.ranges).any(|rows| rows.contains(&row))
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty() && self.remarks.is_empty()
    }

    /// Takes over the account of a later part of the file, whose rows are counted from its own start.
    pub fn append(&mut self, later: Self, rows_above: usize) {
        for (reason, Entry { ranges, unlisted, excerpt }) in later.entries {
            let own = self.entries.entry(reason).or_insert(Entry { ranges: Vec::new(), unlisted: 0, excerpt });
            ranges.iter().for_each(|rows| own.add(rows.start() + rows_above..=rows.end() + rows_above));
            own.unlisted += unlisted;
        }
        self.remarks.extend(later.remarks);
    }

    pub fn into_notices(self) -> Vec<String> {
        let notice = |(reason, entry): (Reason, Entry)| {
            format!("{} left out as {}: {:?}.", entry.subject(), reason.wording(), entry.excerpt)
        };
        self.entries.into_iter().map(notice).chain(self.remarks).collect()
    }
}

impl Entry {
    fn add(&mut self, rows: RangeInclusive<usize>) {
        let is_full = self.ranges.len() == MAX_LISTED_RANGES;
        match self.ranges.last_mut() {
            Some(last) if last.end() + 1 >= *rows.start() => *last = *last.start()..=*rows.end(),
            _ if is_full => self.unlisted += rows.count(),
            _ => self.ranges.push(rows),
        }
    }

    /// Begins a notice, such as "Row 3 was" and "Rows 1 to 4, 7 and 9 were".
    fn subject(&self) -> String {
        let spelt = |rows: &RangeInclusive<usize>| match (rows.start(), rows.end()) {
            (first, last) if first == last => first.to_string(),
            (first, last) => format!("{first} to {last}"),
        };
        let mut items: Vec<_> = self.ranges.iter().map(spelt).collect();
        items.extend((self.unlisted > 0).then(|| format!("{} more", self.unlisted)));
        match (&items[..], &self.ranges[..]) {
            ([only], [rows]) if rows.start() == rows.end() => format!("Row {only} was"),
            ([others @ .., last], _) if !others.is_empty() => format!("Rows {} and {last} were", others.join(", ")),
            _ => format!("Rows {} were", items.concat()),
        }
    }
}

pub fn excerpt_of(text: &str) -> String {
    let text = text.trim().trim_end_matches([',', ';', '\t']);
    match text.char_indices().nth(EXCERPT_CHARACTERS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}
