//! A queue from a Rust thread to an event loop, with one wake for each batch.
//!
//! The sender writes a byte to a socket pair only when the queue was empty, so it never needs the GIL.

use std::io::{self, Write};

use parking_lot::Mutex;

pub struct Mailbox<T> {
    queue: Mutex<Vec<T>>,
    writer: pair::Stream,
}

impl<T> Mailbox<T> {
    /// Makes an empty mailbox. Also returns the descriptor of the end that becomes readable. The caller owns it.
    pub fn new() -> io::Result<(Self, i64)> {
        let (writer, reader) = pair::open()?;
        writer.set_nonblocking(true)?;
        Ok((Self { queue: Mutex::new(Vec::new()), writer }, reader))
    }

    /// Adds an item. Returns whether `ring` must follow. They are apart so that a caller can let go of its locks
    /// between them.
    #[must_use]
    pub fn put(&self, item: T) -> bool {
        let mut queue = self.queue.lock();
        queue.push(item);
        queue.len() == 1
    }

    pub fn ring(&self) {
        // A full socket has rung already, and a closed one has nobody to wake.
        let _ = (&self.writer).write(&[0]);
    }

    pub fn send(&self, item: T) {
        if self.put(item) {
            self.ring();
        }
    }

    pub fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.queue.lock())
    }
}

#[cfg(unix)]
mod pair {
    use std::os::fd::IntoRawFd;
    pub use std::os::unix::net::UnixStream as Stream;

    pub fn open() -> std::io::Result<(Stream, i64)> {
        let (writer, reader) = Stream::pair()?;
        Ok((writer, reader.into_raw_fd().into()))
    }
}

#[cfg(windows)]
mod pair {
    pub use std::net::TcpStream as Stream;
    use std::os::windows::io::IntoRawSocket;

    pub fn open() -> std::io::Result<(Stream, i64)> {
        let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
        let writer = Stream::connect(listener.local_addr()?)?;
        writer.set_nodelay(true)?;
        loop {
            let (reader, peer) = listener.accept()?;
            if peer == writer.local_addr()? {
                return Ok((writer, reader.into_raw_socket() as i64));
            }
        }
    }
}
