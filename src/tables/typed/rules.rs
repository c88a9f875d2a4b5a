//! The check of a field's constraints. No message quotes a cell.

use std::cmp::Ordering;

use regex::Regex;
use serde_json::Value as Json;

use super::convert::{Typed, convert};
use super::field::{Field, Kind};
use super::source::Value;
use super::spelling::Spelling;

type Comparison = fn(Ordering) -> bool;

struct Bound {
    words: &'static str,
    holds: Comparison,
    limit: Typed<'static>,
    written: Json,
}

/// A field, with its constraints as values of its own type.
pub struct Rules {
    pub field: Field,
    pub default: Option<Typed<'static>>,
    bounds: Vec<Bound>,
    step: Option<Typed<'static>>,
    choices: Option<Vec<Typed<'static>>>,
    pattern: Option<Regex>,
}

impl Field {
    /// What the model says is written as a program writes it, however the column's file spells things.
    fn own_value(&self, json: &Json) -> Result<Typed<'static>, String> {
        convert(Value::of_json(json), self.kind, &Spelling::default()).map(Typed::into_owned)
    }

    /// A limit need not be of the field's type: an integer's may be 0.5, and a decimal's 1e100.
    fn limit(&self, json: &Json) -> Result<Typed<'static>, String> {
        let as_kind = |kind| convert(Value::of_json(json), kind, &Spelling::default()).map(Typed::into_owned);
        match self.kind {
            Kind::Integer | Kind::Decimal => as_kind(Kind::Decimal).or_else(|_| as_kind(Kind::Float)),
            _ => self.own_value(json),
        }
    }
}

impl Rules {
    /// Compiles a field's constraints. The error is for a constraint that only pydantic can check.
    pub fn of(field: Field) -> Result<Self, String> {
        let limits: [(_, Comparison, _); 4] = [
            ("at least", Ordering::is_ge, &field.ge),
            ("more than", Ordering::is_gt, &field.gt),
            ("at most", Ordering::is_le, &field.le),
            ("less than", Ordering::is_lt, &field.lt),
        ];
        let mut bounds = Vec::new();
        for (words, holds, written) in limits.into_iter().filter(|(_, _, written)| !written.is_null()) {
            bounds.push(Bound { words, holds, limit: field.limit(written)?, written: written.clone() });
        }
        let step = (!field.multiple_of.is_null()).then(|| field.limit(&field.multiple_of)).transpose()?;
        if step.as_ref().is_some_and(|step| step.to_float().is_none()) {
            return Err("only a number has multiples".into());
        }
        let own_values = |choices: &Vec<Json>| choices.iter().map(|choice| field.own_value(choice)).collect();
        let choices: Option<Result<_, _>> = field.choices.as_ref().map(own_values);
        let pattern = field.pattern.as_deref().map(Regex::new).transpose().map_err(|error| error.to_string())?;
        let default = field.own_value(&field.default).ok();
        Ok(Self { field, default, bounds, step, choices: choices.transpose()?, pattern })
    }

    pub fn check(&self, cell: &Typed) -> Result<(), String> {
        let field = &self.field;
        if let Some(broken) = self.bounds.iter().find(|bound| !cell.compare(&bound.limit).is_some_and(bound.holds)) {
            return Err(format!("must be {} {}", broken.words, broken.written));
        }
        let is_chosen = |choice: &Typed| cell.compare(choice) == Some(Ordering::Equal);
        if self.choices.as_ref().is_some_and(|choices| !choices.iter().any(is_chosen)) {
            return Err(format!("must be one of {}", Json::from(field.choices.clone())));
        }
        if self.step.as_ref().is_some_and(|step| !is_multiple(cell, step)) {
            return Err(format!("must be a multiple of {}", field.multiple_of.to_string().trim_matches('"')));
        }
        let Typed::Text(text) = cell else { return Ok(()) };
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

fn is_multiple(cell: &Typed, step: &Typed) -> bool {
    if let (Typed::Exact(value), Typed::Exact(step)) = (cell, step)
        && let Some(is_multiple) = value.is_multiple_of(*step)
    {
        return is_multiple;
    }
    let (Some(value), Some(step)) = (cell.to_float(), step.to_float()) else { return false };
    (value - (value / step).round() * step).abs() <= step.abs() * 1e-9 + value.abs() * f64::EPSILON
}
