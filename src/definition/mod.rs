//! The Hub's definition format: its rules, and the way to and from JSON Schema.

mod defaults;
mod display;
mod features;
mod form_values;
mod hub_check;
mod json_text;
mod lower;
mod names;
mod place;
mod properties;
mod property;
mod raise;
pub mod schema;
#[cfg(test)]
mod tests;
mod ui;
mod vendor_warnings;

pub use features::{Kind, check_definition, check_feature, check_metadata};
pub use form_values::form_values;
pub use hub_check::{applied_default, check_values};
pub use json_text::JsonTexts;
pub use lower::lower;
pub use names::{form_names, title_of};
pub use place::Violation;
pub use raise::raise;
pub use ui::mend_property;
pub use vendor_warnings::{feature_warnings, metadata_warnings};
