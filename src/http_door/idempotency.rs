//! The answers that a repeat with the same `Idempotency-Key` gets, bounded in time and bytes.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use ring::digest::{Context, SHA256};
use tokio::sync::watch;

use crate::calls::Fault;

const LIFETIME: Duration = Duration::from_secs(24 * 3600);
const MAX_BYTES: usize = 128 << 20;
const BYTES_FOR_AN_ENTRY: usize = 1024;

pub type Fingerprint = [u8; 32];

#[derive(Clone)]
pub struct FirstAnswer {
    pub request_id: String,
    pub outcome: Result<Bytes, Fault>,
}

pub type Awaited = watch::Receiver<Option<FirstAnswer>>;

pub enum Claim {
    /// The call is to be made, and its answer given to `settle`.
    First(Awaited),
    Repeat(Awaited),
    OtherBody,
}

struct Entry {
    request: Fingerprint,
    answer: watch::Sender<Option<FirstAnswer>>,
}

struct Kept {
    key: Fingerprint,
    since: Instant,
    size: usize,
}

#[derive(Default)]
struct State {
    entries: HashMap<Fingerprint, Entry>,
    oldest_first: VecDeque<Kept>,
    bytes: usize,
}

#[derive(Clone, Default)]
pub struct Answers(Arc<Mutex<State>>);

pub fn fingerprint(parts: &[&[u8]]) -> Fingerprint {
    let mut context = Context::new(&SHA256);
    for part in parts {
        context.update(&part.len().to_le_bytes());
        context.update(part);
    }
    context.finish().as_ref().try_into().unwrap_or_default()
}

impl Answers {
    pub fn claim(&self, key: Fingerprint, request: Fingerprint) -> Claim {
        let mut state = self.0.lock();
        state.forget_oldest();
        match state.entries.get(&key) {
            Some(entry) if entry.request == request => Claim::Repeat(entry.answer.subscribe()),
            Some(_) => Claim::OtherBody,
            None => {
                let (answer, awaited) = watch::channel(None);
                state.entries.insert(key, Entry { request, answer });
                Claim::First(awaited)
            }
        }
    }

    /// A call that never started is forgotten, so that its repeat runs.
    pub fn settle(&self, key: Fingerprint, answer: FirstAnswer, has_started: bool) {
        let size = BYTES_FOR_AN_ENTRY + answer.outcome.as_ref().map_or_else(|fault| fault.message.len(), Bytes::len);
        let mut state = self.0.lock();
        if let Some(entry) = state.entries.get(&key) {
            entry.answer.send_replace(Some(answer));
        }
        if has_started {
            state.bytes += size;
            state.oldest_first.push_back(Kept { key, since: Instant::now(), size });
            state.forget_oldest();
        } else {
            state.entries.remove(&key);
        }
    }
}

impl State {
    fn forget_oldest(&mut self) {
        while let Some(oldest) = self.oldest_first.front()
            && (self.bytes > MAX_BYTES || oldest.since.elapsed() > LIFETIME)
        {
            self.bytes -= oldest.size;
            self.entries.remove(&oldest.key);
            self.oldest_first.pop_front();
        }
    }
}
