//! JSON text, without Python: writing scalars, picking members, and what a Hub accepts.

mod exact;
mod members;
mod single;
mod strict;
mod write;

pub use exact::{exact_integer, fits_a_float};
pub use members::{items_of, members_of, pick_members, unquote};
pub use single::write_singles;
pub use strict::check_strict;
pub use write::{quoted, write_float, write_integer, write_string};

/// The deepest nesting of arrays and objects in a parameter or a result.
pub const MAX_DEPTH: usize = 128;

/// Phoenix closes the socket on a longer integer.
pub const MAX_INTEGER_DIGITS: usize = 1024;
