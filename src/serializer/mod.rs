//! Python values to JSON and back, with no tree in between.

mod arrow_table;
mod capsule;
mod column;
mod compiled_schema;
mod decode;
mod encode;
mod from_objects;
mod grid;
mod hub_shapes;
mod memory;
mod rows;
mod schema_check;
mod shape;
mod snapshot;
mod standard;
mod stream;
mod to_objects;
mod turns;

pub use arrow_table::{ArrowTable, DamagedArrow, UnusualArrow};
pub use column::Column;
pub use compiled_schema::{CompiledSchema, InvalidParameters, invalid_parameters};
pub use decode::{decode, from_value};
pub use encode::{EncodeError, Encoded, Encoder, Lazy, SizeLimit, TooHeavy, Upload, to_json, to_value};
pub use grid::{ColumnTable, Keyed, Tensor};
pub use memory::Memory;
pub use rows::{NotRows, rows_of};
pub use snapshot::snapshot;
pub use stream::Stream;
