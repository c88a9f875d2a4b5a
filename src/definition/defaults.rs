//! A schema's constant and default, as a property holds them.

use serde_json::{Map, Value};

use super::form_values::decoded_value;
use super::hub_check::passes_unchanged;
use super::property::{any_within, published};
use super::schema::Node;

const TYPES_WITH_VALUES: [&str; 6] = ["string", "number", "integer", "boolean", "array", "object"];
/// The rules that a form may leave unsaid. The plugin would still refuse a default that breaks one.
const UNSAID_RULES: [&str; 6] =
    ["enum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf", "pattern", "uniqueItems"];

/// Copies a schema's constant and default into its property.
///
/// One that the Hub would refuse or change is left out. The function's own default then still applies.
pub fn copy_values(node: &Node, property: &mut Value) {
    let holds_values = TYPES_WITH_VALUES.iter().any(|kind| property["type"] == *kind);
    if !holds_values || any_within(property, &|each| each["type"] == "encrypted_string") {
        return;
    }
    for (key, value) in [("constant", node.constant()), ("default", node.get("default"))] {
        let Some(value) = value else { continue };
        let in_form = decoded_value(property, value);
        if passes_unchanged(&published(property), &in_form) && keeps_unsaid_rules(node, value) {
            property[key] = in_form;
        }
    }
}

fn keeps_unsaid_rules(node: &Node, value: &Value) -> bool {
    let rule = |key: &&str| Some((key.to_string(), node.get(key)?.clone()));
    let rules: Map<_, _> = UNSAID_RULES.iter().filter_map(rule).collect();
    rules.is_empty() || jsonschema::validator_for(&rules.into()).is_ok_and(|rules| rules.is_valid(value))
}
