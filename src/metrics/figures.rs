//! The figures themselves, in a form that workers can exchange and add up.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The bounds of the histogram of durations, in seconds, up to a tool's default timeout.
pub const BUCKET_BOUNDS: [f64; 15] =
    [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 60.0, 300.0, 1800.0];
/// What is shown in place of a tool's own error code. A tool chooses its errors' codes, and may put a caller's text or
/// a secret in them.
const OWN_CODE: &str = "tool";
const MAX_CODES: usize = 32;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ToolFigures {
    pub calls: u64,
    /// The failed calls, by the error's code.
    pub failures: BTreeMap<String, u64>,
    pub seconds: f64,
    /// The calls that took at most each bound, and more than the one before.
    pub buckets: [u64; BUCKET_BOUNDS.len()],
}

impl ToolFigures {
    pub fn count(&mut self, duration: Duration, failure_code: Option<&str>) {
        let seconds = duration.as_secs_f64();
        self.calls += 1;
        self.seconds += seconds;
        if let Some(bucket) = BUCKET_BOUNDS.iter().position(|&bound| seconds <= bound) {
            self.buckets[bucket] += 1;
        }
        if let Some(code) = failure_code {
            let has_room = self.failures.len() < MAX_CODES || self.failures.contains_key(code);
            let code = if has_room { public_code(code) } else { OWN_CODE };
            *self.failures.entry(code.into()).or_default() += 1;
        }
    }

    fn add(&mut self, other: Self) {
        self.calls += other.calls;
        self.seconds += other.seconds;
        self.buckets.iter_mut().zip(other.buckets).for_each(|(own, more)| *own += more);
        add_each(&mut self.failures, other.failures);
    }
}

/// An error's code as a label or a log may show it.
pub fn public_code(code: &str) -> &str {
    if is_standard(code) { code } else { OWN_CODE }
}

fn is_standard(code: &str) -> bool {
    let name = code.strip_prefix("sdk:").or(code.strip_prefix("transient:"));
    name.is_some_and(|name| {
        name.len() <= 32 && name.bytes().all(|letter| letter.is_ascii_lowercase() || letter == b'_')
    })
}

/// What holds only while its process lives.
#[derive(Default, Serialize, Deserialize)]
pub struct Gauges {
    pub processes: u64,
    pub running: u64,
    pub queued: u64,
    pub bytes_in_flight: u64,
    pub running_jobs: u64,
    /// The queued jobs in the whole database, so every worker has the same.
    pub queued_jobs: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Figures {
    pub plugin: String,
    pub tools: BTreeMap<String, ToolFigures>,
    /// The ended jobs, by status.
    pub ended_jobs: BTreeMap<String, u64>,
    pub database_errors: u64,
    pub callbacks_given_up: u64,
    pub gauges: Gauges,
}

impl Figures {
    /// Adds another worker's figures.
    pub fn add(&mut self, other: Self) {
        for (name, tool) in other.tools {
            self.tools.entry(name).or_default().add(tool);
        }
        add_each(&mut self.ended_jobs, other.ended_jobs);
        self.database_errors += other.database_errors;
        self.callbacks_given_up += other.callbacks_given_up;
        let gauges = &mut self.gauges;
        gauges.processes += other.gauges.processes;
        gauges.running += other.gauges.running;
        gauges.queued += other.gauges.queued;
        gauges.bytes_in_flight += other.gauges.bytes_in_flight;
        gauges.running_jobs += other.gauges.running_jobs;
        gauges.queued_jobs = gauges.queued_jobs.max(other.gauges.queued_jobs);
    }
}

fn add_each(counts: &mut BTreeMap<String, u64>, more: BTreeMap<String, u64>) {
    for (name, count) in more {
        *counts.entry(name).or_default() += count;
    }
}
