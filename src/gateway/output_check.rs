//! Checking what an agent is shown against the tool's `outputSchema`, since clients raise on a result that breaks it.

use std::sync::OnceLock;

use jsonschema::error::ValidationErrorKind;
use jsonschema::paths::LocationSegment;
use jsonschema::{ValidationError, Validator};
use serde::Deserialize;
use serde_json::Value;

const MAX_PROBLEM_CHARACTERS: usize = 300;

#[derive(Deserialize)]
#[serde(from = "Option<Value>")]
pub struct OutputCheck {
    schema: Option<Value>,
    /// The compiled schema, which is built at the tool's first call over MCP.
    validator: OnceLock<Option<Validator>>,
}

impl From<Option<Value>> for OutputCheck {
    fn from(schema: Option<Value>) -> Self {
        Self { schema, validator: OnceLock::new() }
    }
}

impl OutputCheck {
    /// Returns the first place that does not fit, and why. `structured` has been shortened, so its tree is small.
    pub fn problem_in(&self, structured: &str, is_wrapped: bool) -> Option<String> {
        let build = || jsonschema::options().build(self.schema.as_ref()?).ok();
        let validator = self.validator.get_or_init(build).as_ref()?;
        let value: Value = serde_json::from_str(structured).ok()?;
        if validator.is_valid(&value) {
            return None;
        }
        let error = validator.validate(&value).err()?;
        let cause = innermost(&error);
        let steps = cause.instance_path().iter().skip(is_wrapped.into());
        let path = steps.fold("result".to_owned(), |path, step| match step {
            LocationSegment::Property(name) => format!("{path}.{name}"),
            LocationSegment::Index(index) => format!("{path}[{index}]"),
        });
        Some(format!("{path}: {}", cause.masked_with("the value")).chars().take(MAX_PROBLEM_CHARACTERS).collect())
    }
}

/// Of a union's members, the one that the value went furthest into is the one that was meant.
fn innermost<'a>(error: &'a ValidationError<'a>) -> &'a ValidationError<'a> {
    let ValidationErrorKind::AnyOf { context } = error.kind() else { return error };
    let causes = context.iter().filter_map(|errors| errors.first()).map(innermost);
    causes.rev().max_by_key(|cause| cause.instance_path().iter().count()).unwrap_or(error)
}
