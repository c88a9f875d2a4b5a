//! Python values to JSON and back, with no tree in between.

mod arrow_cells;
mod column;
mod decode;
mod encode;
mod form;
mod grid;
mod rows;
mod shape;
mod standard;
mod stream;
mod temporal;
mod turns;

pub use column::Column;
pub use decode::{decode, from_value};
pub use encode::{EncodeError, Encoded, Encoder, Lazy, SizeLimit, TooHeavy, Upload, to_json, to_value};
pub use form::{Form, InvalidParameters, invalid_parameters};
pub use grid::{Keyed, Rows, Tensor};
pub use rows::{NotRows, rows_of};
pub use stream::Stream;
