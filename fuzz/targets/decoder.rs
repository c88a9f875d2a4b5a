//! Any text as JSON and as a call's parameters. What is decoded must encode to something that a Hub accepts.

#![no_main]

use atomemo_core::json::check_strict;
use atomemo_core::serializer::{CompiledSchema, decode, to_json};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

const SCHEMA: &str = include_str!("../seeds/definition/schema.json");
static FORMS: PyOnceLock<[Py<CompiledSchema>; 2]> = PyOnceLock::new();

/// One as type hints make it, and one as a declaration does.
fn forms(py: Python) -> [Py<CompiledSchema>; 2] {
    let schema = decode(py, SCHEMA.as_bytes()).unwrap();
    let form =
        |scalars| py.get_type::<CompiledSchema>().call1((&schema, scalars)).unwrap().cast_into().unwrap().unbind();
    [Some(vec!["text", "count"]), None].map(form)
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    Python::attach(|py| {
        if let Ok(json) = decode(py, text.as_bytes()).and_then(|value| to_json(&value, "value")) {
            assert_eq!(check_strict(str::from_utf8(&json).unwrap()), Ok(()));
        }
        for form in FORMS.get_or_init(py, || forms(py)) {
            let _ = form.get().read(py, text, false);
        }
    });
});
