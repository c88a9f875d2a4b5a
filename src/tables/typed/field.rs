//! A model's field, and the check of its constraints. No message quotes a cell.

use regex::Regex;
use serde::Deserialize;
use serde_json::Value as Json;

use super::convert::{Spelling, Typed};
use super::source::Value;

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    #[default]
    Text,
    Integer,
    Float,
    Flag,
    Decimal,
    Date,
    Datetime,
    Time,
    Duration,
}

/// The constraints have pydantic's names.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Field {
    pub kind: Kind,
    pub is_nullable: bool,
    pub default: Json,
    pub has_offset: Option<bool>,
    pub decimal_places: Option<u32>,
    /// How the column's file spells things, as far as that is known.
    pub dayfirst: Option<bool>,
    pub decimal: Option<char>,
    pub is_among_semicolons: bool,
    choices: Option<Vec<Json>>,
    ge: Json,
    gt: Json,
    le: Json,
    lt: Json,
    multiple_of: Option<f64>,
    min_length: Option<usize>,
    max_length: Option<usize>,
    pattern: Option<String>,
}

type Comparison = fn(&f64, &f64) -> bool;

struct Bound<'a> {
    words: &'static str,
    holds: Comparison,
    limit: f64,
    written: &'a Json,
}

pub struct Rules<'a> {
    field: &'a Field,
    bounds: Vec<Bound<'a>>,
    choices: Option<Vec<Typed<'a>>>,
    pattern: Option<Regex>,
}

impl Field {
    pub(super) fn rules(&self, spelling: &Spelling) -> Result<Rules<'_>, String> {
        let limits: [(_, Comparison, _); 4] = [
            ("at least", f64::ge, &self.ge),
            ("more than", f64::gt, &self.gt),
            ("at most", f64::le, &self.le),
            ("less than", f64::lt, &self.lt),
        ];
        let mut bounds = Vec::new();
        for (words, holds, written) in limits.into_iter().filter(|(_, _, written)| !written.is_null()) {
            let is_number = matches!(self.kind, Kind::Integer | Kind::Float | Kind::Decimal);
            let number = written.as_f64().or_else(|| written.as_str()?.parse().ok()).filter(|_| is_number);
            let as_own_kind = || spelling.convert(&Value::of_json(written), self.kind).map(|limit| limit.measure());
            bounds.push(Bound { words, holds, limit: number.map_or_else(as_own_kind, Ok)?, written });
        }
        let typed = |choice| spelling.convert(&Value::of_json(choice), self.kind);
        let choices =
            self.choices.as_ref().map(|choices| choices.iter().map(typed).collect::<Result<_, _>>()).transpose()?;
        let pattern = self.pattern.as_deref().map(Regex::new).transpose().map_err(|error| error.to_string())?;
        Ok(Rules { field: self, bounds, choices, pattern })
    }
}

impl Rules<'_> {
    pub fn check(&self, cell: &Typed) -> Result<(), String> {
        let field = self.field;
        if let Some(broken) = self.bounds.iter().find(|bound| !(bound.holds)(&cell.measure(), &bound.limit)) {
            return Err(format!("must be {} {}", broken.words, broken.written));
        }
        if self.choices.as_ref().is_some_and(|choices| !choices.contains(cell)) {
            return Err(format!("must be one of {}", Json::from(field.choices.clone())));
        }
        if let Some(step) = field.multiple_of.filter(|step| !is_multiple(cell.measure(), *step)) {
            return Err(format!("must be a multiple of {step}"));
        }
        let Some(text) = cell.text() else { return Ok(()) };
        if let Some(least) = field.min_length.filter(|least| text.chars().count() < *least) {
            return Err(format!("must have at least {least} characters"));
        }
        if let Some(most) = field.max_length.filter(|most| text.chars().count() > *most) {
            return Err(format!("must have at most {most} characters"));
        }
        match &self.pattern {
            Some(pattern) if !pattern.is_match(text) => Err(format!("must match the pattern {pattern}")),
            _ => Ok(()),
        }
    }
}

fn is_multiple(value: f64, step: f64) -> bool {
    (value - (value / step).round() * step).abs() <= step.abs() * 1e-9 + value.abs() * f64::EPSILON
}
