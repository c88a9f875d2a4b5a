//! Any JSON as a definition, as a feature, as a property list and as a JSON Schema.

#![no_main]

use atomemo_core::definition::{Kind, check_definition, check_feature, lower, raise};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(value) = serde_json::from_str::<Value>(text) else { return };
    let _ = check_definition(&value);
    for kind in [Kind::Tool, Kind::Credential, Kind::Model] {
        let _ = check_feature(kind, &value);
    }
    if let Some(properties) = value["parameters"].as_array() {
        raise(properties);
    }
    if let Ok(lowered) = lower(&value, true) {
        raise(&lowered.properties);
    }
});
