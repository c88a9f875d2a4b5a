//! Lines for Python's log, from threads that never take the GIL.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde::Serialize;

use crate::mailbox::Mailbox;

/// Lines are dropped while Python is this many behind, so that a blocked loop cannot fill the memory.
const MAX_UNREAD_LINES: usize = 100_000;
const INFO: u8 = 20;
const WARNING: u8 = 30;
const ERROR: u8 = 40;

#[derive(Serialize)]
pub struct Line {
    /// The level, as Python's `logging` counts.
    pub level: u8,
    pub message: String,
    /// A JSON object, for a line of the access log.
    pub fields: Option<String>,
}

pub struct Logbook {
    mailbox: Mailbox<Line>,
    unread: AtomicUsize,
}

impl Logbook {
    /// Makes an empty logbook. Also returns the descriptor that becomes readable when there are lines.
    pub fn new() -> io::Result<(Arc<Self>, i64)> {
        let (mailbox, descriptor) = Mailbox::new()?;
        Ok((Arc::new(Self { mailbox, unread: AtomicUsize::new(0) }), descriptor))
    }

    pub fn info(&self, message: impl Into<String>) {
        self.write(Line { level: INFO, message: message.into(), fields: None });
    }

    pub fn warning(&self, message: impl Into<String>) {
        self.write(Line { level: WARNING, message: message.into(), fields: None });
    }

    pub fn error(&self, message: impl Into<String>) {
        self.write(Line { level: ERROR, message: message.into(), fields: None });
    }

    pub fn access(&self, route: String, fields: String) {
        self.write(Line { level: INFO, message: route, fields: Some(fields) });
    }

    pub fn take(&self) -> Vec<Line> {
        self.unread.store(0, Relaxed);
        self.mailbox.take()
    }

    fn write(&self, line: Line) {
        if self.unread.fetch_add(1, Relaxed) < MAX_UNREAD_LINES {
            self.mailbox.send(line);
        }
    }
}
