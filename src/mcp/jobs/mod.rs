//! Tools with `job=True`. A client that has the tasks extension gets a task, and any other waits for a while.

mod call;
mod results;
pub mod tasks;

pub use call::{JobCall, is_about_a_job};
