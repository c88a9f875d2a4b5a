//! A Hub on loopback, as strict as a real Phoenix server: channels and a file store.

mod hub;
mod payload;
mod server;
mod session;
mod store;

pub use hub::LocalHub;
