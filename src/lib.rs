//! The core of atomemo. Each module depends only on those listed before it.

pub mod json;

pub mod nearest;

pub mod phoenix;

pub mod mailbox;

pub mod budget;

pub mod logbook;

pub mod metrics;

pub mod state;

pub mod calls;

pub mod net;

pub mod web;

pub mod files;

pub mod tables;

pub mod arrow;

pub mod links;

pub mod gateway;

pub mod jobs;

pub mod mcp;

pub mod http_door;

pub mod transport;

pub mod definition;

pub mod registry;

pub mod local_hub;

pub mod serializer;

mod bridge;

/// Answers are made on one thread and freed much later on another, which the system's allocator is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Makes property tests try the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
