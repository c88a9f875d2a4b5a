//! Reading a request's body within the limits of size, time and memory.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use hyper::header::{CONTENT_ENCODING, EXPECT};
use hyper::{HeaderMap, StatusCode};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};

use super::refusal::Refusal;
use crate::budget::{NoRoom, Share};
use crate::calls::Fault;
use crate::gateway::{Gateway, by_size};

const PATIENCE: Duration = Duration::from_secs(20);
const LEAST_BYTES_A_SECOND: f64 = 16_000.0;
const DISCARDING_TIME: Duration = Duration::from_secs(5);
const STEP_BYTES: usize = 256 << 10;
/// The limit on bodies that are being turned into calls. A body is copied as it becomes a call, and the budget does not
/// count the copies. So only this many bytes of large bodies are at that step at once.
const MAX_COPYING_BYTES: usize = 64 << 20;

pub struct Bodies {
    gateway: Arc<Gateway>,
    copying: Arc<Semaphore>,
}

/// A request's whole body. It counts against the budget, and may keep other large bodies waiting. Drop it as soon as
/// the call is made.
pub struct Received {
    pub bytes: Vec<u8>,
    max_bytes: usize,
    share: Share,
    _copying: Option<OwnedSemaphorePermit>,
}

impl Bodies {
    pub fn new(gateway: Arc<Gateway>) -> Self {
        Self { gateway, copying: Arc::new(Semaphore::new(MAX_COPYING_BYTES)) }
    }

    pub async fn read(&self, headers: &HeaderMap, body: &mut Incoming) -> Result<Received, Refusal> {
        let is_gzip = is_gzip(headers)?;
        let declared = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        let mut received = self.empty();
        // Only what has come is counted, so that a client cannot hold the budget by promising much.
        received.check_room(declared)?;
        let _ = received.bytes.try_reserve_exact(declared);
        let mut rate = RateCheck::start();
        while let Some(chunk) = rate.next_chunk(body).await? {
            received.push(&chunk)?;
        }
        if is_gzip && !received.bytes.is_empty() {
            let unpacked = self.empty();
            received = by_size(usize::MAX, move || received.unpack_into(unpacked)).await?;
        }
        if received.bytes.len() > STEP_BYTES {
            let bytes = received.bytes.len().min(MAX_COPYING_BYTES) as u32;
            received._copying = self.copying.clone().acquire_many_owned(bytes).await.ok();
        }
        Ok(received)
    }

    fn empty(&self) -> Received {
        let max_bytes = self.gateway.limits.max_body_bytes;
        Received { bytes: Vec::new(), max_bytes, share: self.gateway.budget().share(), _copying: None }
    }
}

impl Received {
    fn check_room(&self, bytes: usize) -> Result<(), Refusal> {
        self.check_size(bytes)?;
        if self.share.can_receive(bytes) { Ok(()) } else { Err(Fault::from(NoRoom).into()) }
    }

    fn check_size(&self, size: usize) -> Result<(), Refusal> {
        if size <= self.max_bytes {
            return Ok(());
        }
        let problem = format!("A body may have {} bytes. Pass a large file by its URL.", self.max_bytes);
        Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, "sdk:too_large", problem))
    }

    fn push(&mut self, chunk: &[u8]) -> Result<(), Refusal> {
        self.check_size(self.bytes.len() + chunk.len())?;
        self.share.receive(chunk.len()).map_err(Fault::from)?;
        self.bytes.extend_from_slice(chunk);
        Ok(())
    }

    /// One share counts both forms, so that a body which is alone in the budget stays so.
    fn unpack_into(mut self, mut unpacked: Self) -> Result<Self, Refusal> {
        std::mem::swap(&mut self.share, &mut unpacked.share);
        let mut decoder = flate2::bufread::MultiGzDecoder::new(&self.bytes[..]);
        let mut step = vec![0; STEP_BYTES];
        let damaged = |error| Refusal::bad_request(format!("The body is not valid gzip: {error}."));
        loop {
            match decoder.read(&mut step).map_err(damaged)? {
                0 => return Ok(unpacked),
                length => unpacked.push(&step[..length])?,
            }
        }
    }
}

/// Makes a closure that uses only `bytes` capture the whole, and with it the share.
impl Drop for Received {
    fn drop(&mut self) {}
}

fn is_gzip(headers: &HeaderMap) -> Result<bool, Refusal> {
    let Some(encoding) = headers.get(CONTENT_ENCODING) else { return Ok(false) };
    match &*encoding.as_bytes().to_ascii_lowercase() {
        b"identity" => Ok(false),
        b"gzip" | b"x-gzip" => Ok(true),
        _ => Err(Refusal::bad_request("Send the body with the Content-Encoding gzip, or with none.")),
    }
}

/// Judges a client's rate by its recent bytes. Each byte earns it time, but it can save up no more than `PATIENCE`.
pub struct RateCheck {
    deadline: Instant,
}

impl RateCheck {
    pub fn start() -> Self {
        Self { deadline: Instant::now() + PATIENCE }
    }

    /// Returns the next chunk, or `None` at the body's end.
    pub async fn next_chunk(&mut self, body: &mut Incoming) -> Result<Option<Bytes>, Refusal> {
        if body.is_end_stream() {
            return Ok(None);
        }
        let too_slow = |_| Refusal::new(StatusCode::REQUEST_TIMEOUT, "sdk:bad_request", "The body came too slowly.");
        let Some(frame) = timeout_at(self.deadline, body.frame()).await.map_err(too_slow)? else { return Ok(None) };
        let chunk = frame.map_err(|_| Refusal::bad_request("The body broke off."))?.into_data().unwrap_or_default();
        self.earn(chunk.len(), Instant::now());
        Ok(Some(chunk))
    }

    fn earn(&mut self, bytes: usize, now: Instant) {
        let earned = Duration::from_secs_f64(bytes as f64 / LEAST_BYTES_A_SECOND);
        self.deadline = (self.deadline + earned).min(now + PATIENCE);
    }
}

/// Reads and drops the rest of a body. Most clients read no answer until they have sent all, and would see only a
/// broken connection.
pub fn discard(headers: &HeaderMap, mut body: Incoming) {
    if !body.is_end_stream() && !headers.contains_key(EXPECT) {
        tokio::spawn(timeout(DISCARDING_TIME, async move { while let Some(Ok(_)) = body.frame().await {} }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The second at which a client is given up, if it is within an hour.
    fn given_up_at(bytes_in_second: impl Fn(u64) -> usize) -> Option<u64> {
        let start = Instant::now();
        let mut rate = RateCheck { deadline: start + PATIENCE };
        (0..3600).find(|&second| {
            let now = start + Duration::from_secs(second);
            let is_late = now > rate.deadline;
            rate.earn(bytes_in_second(second), now);
            is_late
        })
    }

    #[test]
    fn a_quick_start_buys_no_time_for_a_trickle() {
        assert_eq!(given_up_at(|second| if second == 0 { 54_000_000 } else { 1 }), Some(21));
    }

    #[test]
    fn a_slow_client_with_pauses_is_served() {
        assert_eq!(given_up_at(|second| if second % 15 == 0 { 15 * 16_000 } else { 0 }), None);
    }
}
