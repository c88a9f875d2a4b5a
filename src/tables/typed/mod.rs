//! Giving a column the type and the constraints of a model's field.
//!
//! The cells are gone through twice: once to see how the column spells things, and once to convert and check each.

mod amounts;
mod builder;
mod convert;
mod exact;
mod faults;
mod field;
mod moments;
mod rules;
mod source;
mod spelling;

pub use amounts::Amount;
use builder::Builder;
use convert::{Typed, check_strictly, convert};
pub use faults::Faults;
pub use field::{Field, Kind};
pub use moments::{SERIALS, without_offset};
use rules::Rules;
use source::Value;
pub use source::{Source, is_read_directly};
use spelling::Spelling;

use super::Cells;
use super::cells::is_gap;

/// Types one column, whose cells may come in several pieces.
pub struct Typer {
    rules: Rules,
    column: Builder,
    faults: Faults,
}

impl Typer {
    /// Begins a field's column. `height` is how many cells will come. The error is the field's own fault.
    pub fn new(field: Field, height: usize) -> Result<Self, String> {
        Ok(Self { column: Builder::new(&field, height), rules: Rules::of(field)?, faults: Faults::default() })
    }

    /// Converts and checks more cells. Each piece's spelling is judged by itself, so cells that people wrote must come
    /// in one.
    pub fn add(&mut self, source: &Source) -> Result<(), String> {
        let Self { rules, column, faults } = self;
        let spelling = Spelling::of(source, &rules.field)?;
        let is_absent = matches!(source, Source::Absent(_));
        source.each(|value| {
            let row = column.height();
            let cell = cell_of(value, rules, &spelling, is_absent).unwrap_or_else(|problem| {
                faults.add(row, problem);
                None
            });
            column.push(cell.as_ref()).unwrap_or_else(|problem| faults.add(row, problem));
        })
    }

    pub fn finish(mut self) -> Result<Cells, Faults> {
        let cells = self.column.finish(&self.rules.field, &mut self.faults);
        if self.faults.count == 0 { Ok(cells) } else { Err(self.faults) }
    }
}

/// Converts and checks one cell. `None` is a gap. `is_absent` says that the table lacks the whole column.
fn cell_of<'a>(
    value: Value<'a>,
    rules: &Rules,
    spelling: &Spelling,
    is_absent: bool,
) -> Result<Option<Typed<'a>>, String> {
    let field = &rules.field;
    let is_blank = match value {
        Value::Null => true,
        Value::Text(text) if field.kind != Kind::Text && !field.is_strict => {
            text.trim().is_empty() || is_gap(text.trim())
        }
        _ => false,
    };
    if is_blank {
        return match &rules.default {
            _ if field.is_nullable && !is_absent => Ok(None),
            None if !field.is_nullable => Err("is required".into()),
            default => Ok(default.clone()),
        };
    }
    let cell = convert(value, field.kind, spelling)?;
    if field.is_strict {
        check_strictly(value, field.kind)?;
    }
    rules.check(&cell)?;
    Ok(Some(cell))
}
