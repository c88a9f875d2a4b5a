//! The routes of `atomemo serve`.

mod body;
mod guard;
mod idempotency;
mod mcp;
mod multipart;
mod refusal;
mod routes;
mod tools;

pub use multipart::parameters_of_form;
pub use routes::{HttpDoor, Options};
