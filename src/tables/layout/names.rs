//! The names of the columns.

use std::collections::{HashMap, HashSet};

use super::row::Row;

/// The parts of several rows are joined with `_`. A title in an upper row also stands over the empty cells to its right.
pub fn titles(header: &[&Row]) -> Vec<String> {
    let width = header.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let mut carried = vec![""; header.len()];
    let mut titles = Vec::with_capacity(width);
    for column in 0..width {
        let first_filled = header.iter().position(|row| !row.text(column).is_empty());
        for (level, row) in header.iter().enumerate().skip(first_filled.unwrap_or(0)) {
            carried[level] = row.text(column);
        }
        let mut parts: Vec<_> = carried.iter().copied().filter(|part| !part.is_empty()).collect();
        parts.dedup();
        titles.push(parts.join("_"));
    }
    titles
}

/// Gives each column a name of its own. Each title comes with its place. A second "price" becomes "price_2", so that
/// neither is lost.
pub fn distinct_names(titles: &[(usize, &str)]) -> Vec<String> {
    let written: HashSet<_> = titles.iter().map(|(_, title)| *title).collect();
    let mut taken = HashSet::new();
    let mut last_numbers: HashMap<String, usize> = HashMap::new();
    let name_of = |(place, title): &(usize, &str)| {
        let stem = if title.is_empty() { format!("column_{}", place + 1) } else { (*title).to_owned() };
        let mut name = stem.clone();
        while taken.contains(&name) || (name != *title && written.contains(name.as_str())) {
            let number = last_numbers.entry(stem.clone()).or_insert(1);
            *number += 1;
            name = format!("{stem}_{number}");
        }
        taken.insert(name.clone());
        name
    };
    titles.iter().map(name_of).collect()
}
