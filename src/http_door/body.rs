//! Reading a request's body within the limits of size, time and memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::header::{CONTENT_ENCODING, EXPECT};
use hyper::{HeaderMap, StatusCode};
use tokio::time::{Instant, timeout, timeout_at};

use super::refusal::Refusal;
use crate::calls::Fault;

const PATIENCE: Duration = Duration::from_secs(20);
const LEAST_BYTES_A_SECOND: f64 = 16_000.0;
/// How many bodies of the largest size may be in memory before they are calls.
const LARGEST_BODIES_AT_ONCE: usize = 4;
const DISCARDING_TIME: Duration = Duration::from_secs(5);

pub struct Bodies {
    max_bytes: usize,
    held_bytes: Arc<AtomicUsize>,
}

/// It counts against the memory for bodies until it is dropped.
pub struct Received {
    pub bytes: Vec<u8>,
    counted: usize,
    held_bytes: Arc<AtomicUsize>,
}

impl Drop for Received {
    fn drop(&mut self) {
        self.held_bytes.fetch_sub(self.counted, Relaxed);
    }
}

impl Bodies {
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, held_bytes: Arc::default() }
    }

    pub async fn read(&self, headers: &HeaderMap, body: &mut Incoming) -> Result<Received, Refusal> {
        if headers.get(CONTENT_ENCODING).is_some_and(|encoding| encoding != "identity") {
            return Err(Refusal::bad_request(
                "Send the body without a Content-Encoding. A table's file may be compressed.",
            ));
        }
        self.check_size(body.size_hint().lower())?;
        let mut received = Received { bytes: Vec::new(), counted: 0, held_bytes: self.held_bytes.clone() };
        let started = Instant::now();
        while !body.is_end_stream() {
            let earned = Duration::from_secs_f64(received.counted as f64 / LEAST_BYTES_A_SECOND);
            let deadline = (started + earned).min(Instant::now()) + PATIENCE;
            let too_slow =
                |_| Refusal::new(StatusCode::REQUEST_TIMEOUT, "sdk:bad_request", "The body came too slowly.");
            let Some(frame) = timeout_at(deadline, body.frame()).await.map_err(too_slow)? else { break };
            let frame = frame.map_err(|_| Refusal::bad_request("The body broke off."))?;
            let chunk = frame.into_data().unwrap_or_default();
            received.counted += chunk.len();
            let held = self.held_bytes.fetch_add(chunk.len(), Relaxed);
            self.check_size(received.counted as u64)?;
            // A small call is never kept out by the uploads of others.
            if held > self.max_bytes.max(64 << 20).saturating_mul(LARGEST_BODIES_AT_ONCE) && received.counted > 64 << 10
            {
                return Err(Fault::new("transient:overloaded", "Too many uploads are under way. Try again.").into());
            }
            received.bytes.extend_from_slice(&chunk);
        }
        Ok(received)
    }

    fn check_size(&self, size: u64) -> Result<(), Refusal> {
        if size <= self.max_bytes as u64 {
            return Ok(());
        }
        let problem = format!("A body may have {} bytes. Pass a large file by its URL.", self.max_bytes);
        Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "sdk:too_large", problem))
    }
}

/// Most clients read no answer until they have sent all, and would see only a broken connection.
pub fn discard(headers: &HeaderMap, mut body: Incoming) {
    if !body.is_end_stream() && !headers.contains_key(EXPECT) {
        tokio::spawn(timeout(DISCARDING_TIME, async move { while let Some(Ok(_)) = body.frame().await {} }));
    }
}
