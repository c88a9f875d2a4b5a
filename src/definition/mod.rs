//! The Hub's definition format: its rules, and the way to and from JSON Schema.

mod display;
mod features;
mod lower;
mod names;
mod place;
mod properties;
mod raise;
pub mod schema;
#[cfg(test)]
mod tests;

pub use features::{Kind, check_definition, check_feature, check_metadata};
pub use lower::lower;
pub use names::{form_names, title_of};
pub use place::Violation;
pub use raise::raise;
