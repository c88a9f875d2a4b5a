//! Messages waiting to be written, and answers written but not known to have arrived.

use std::borrow::Cow;
use std::collections::VecDeque;

/// Written answers past this many bytes are forgotten, oldest first: a Hub may read and never confirm.
const MAX_UNCONFIRMED_BYTES: usize = 128 << 20;
/// The smallest message limit of a known Phoenix server (Cowboy's).
const SMALLEST_KNOWN_LIMIT: usize = 1_000_000;
/// A reset can swallow the close code, so a large answer that keeps ending connections counts as too large.
const MAX_LARGE_ATTEMPTS: u8 = 4;
const BOOKKEEPING_BYTES: usize = 96;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Delivery {
    /// Waits for a join and is written once.
    Once,
    /// Belongs to the current join and is dropped with it.
    ThisJoin,
    /// As `ThisJoin`, and its reply is reported under this id.
    Request(u64),
    /// Written under every join until a heartbeat confirms it.
    UntilConfirmed,
}

#[derive(Debug)]
pub struct Outgoing {
    pub event: Cow<'static, str>,
    pub payload: Vec<u8>,
    pub delivery: Delivery,
    attempts: u8,
}

impl Outgoing {
    pub fn new(event: impl Into<Cow<'static, str>>, payload: Vec<u8>, delivery: Delivery) -> Self {
        Self { event: event.into(), payload, delivery, attempts: 0 }
    }

    fn weight(&self) -> usize {
        self.payload.len() + BOOKKEEPING_BYTES
    }
}

#[derive(Default)]
pub struct Outbox {
    unsent: VecDeque<Outgoing>,
    unconfirmed: VecDeque<Outgoing>,
    pub unsent_bytes: usize,
    pub unconfirmed_bytes: usize,
    /// How many answers have been written in all; a heartbeat remembers it.
    pub written: u64,
}

impl Outbox {
    pub fn push(&mut self, message: Outgoing) {
        self.unsent_bytes += message.weight();
        self.unsent.push_back(message);
    }

    pub fn pop(&mut self) -> Option<Outgoing> {
        let message = self.unsent.pop_front()?;
        self.unsent_bytes -= message.weight();
        Some(message)
    }

    pub fn keep_until_confirmed(&mut self, mut message: Outgoing) {
        message.attempts = message.attempts.saturating_add(1);
        self.written += 1;
        self.unconfirmed_bytes += message.weight();
        self.unconfirmed.push_back(message);
        while self.unconfirmed_bytes > MAX_UNCONFIRMED_BYTES && self.unconfirmed.len() > 1 {
            self.forget_oldest();
        }
    }

    /// The first `written` answers have arrived.
    pub fn confirm(&mut self, written: u64) {
        while self.unconfirmed.len() as u64 > self.written - written {
            self.forget_oldest();
        }
    }

    fn forget_oldest(&mut self) {
        self.unconfirmed_bytes -= self.unconfirmed.pop_front().map_or(0, |message| message.weight());
    }

    pub fn is_empty(&self) -> bool {
        self.unsent.is_empty() && self.unconfirmed.is_empty()
    }

    pub fn has_unwritten_answers(&self) -> bool {
        self.unsent.iter().any(|message| message.delivery == Delivery::UntilConfirmed && message.attempts == 0)
    }

    /// The join has ended: queues the unconfirmed again, and returns those that must never be written again.
    pub fn rewind(&mut self, closed_as_too_large: bool) -> Vec<Outgoing> {
        let largest = self.unconfirmed.iter().map(|message| message.payload.len()).max().unwrap_or(0);
        let suspect = largest.min(SMALLEST_KNOWN_LIMIT);
        let is_too_large = |message: &Outgoing| match message.payload.len() {
            size if closed_as_too_large => size >= suspect,
            size => size >= SMALLEST_KNOWN_LIMIT && message.attempts >= MAX_LARGE_ATTEMPTS,
        };
        let (refused, again): (Vec<_>, Vec<_>) = self.unconfirmed.drain(..).partition(is_too_large);
        let waiting = std::mem::take(&mut self.unsent);
        (self.unsent_bytes, self.unconfirmed_bytes) = (0, 0);
        for message in again.into_iter().chain(waiting) {
            if matches!(message.delivery, Delivery::Once | Delivery::UntilConfirmed) {
                self.push(message);
            }
        }
        refused
    }
}
