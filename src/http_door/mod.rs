//! The routes of `atomemo serve`.

mod body;
mod caller;
mod cors;
mod events;
mod files;
mod guard;
mod job_headers;
mod jobs;
mod mcp;
mod mcp_stream;
mod multipart;
mod proxies;
mod range;
mod refusal;
mod routes;
mod table;
mod tools;
mod uploads;

pub use multipart::parameters_of_form;
pub use routes::{HttpDoor, Options};
pub use table::ROUTES;
