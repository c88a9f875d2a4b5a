//! A TCP stream that can be lent to an event loop.
//!
//! The loop reads it straight from the kernel. Meanwhile tokio does not watch it, so no second thread wakes.

use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::runtime::Handle;

/// A second descriptor of the same connection.
pub struct SharedStream {
    pub stream: std::net::TcpStream,
    /// Whether the next read asks the kernel, whatever tokio knows.
    pub reads_next: AtomicBool,
    /// The event loop hears of new bytes, so no waker needs to.
    pub is_lent: AtomicBool,
    has_moved: AtomicBool,
}

impl SharedStream {
    /// Returns whether bytes have come, or a full socket has taken more, since this was last asked.
    pub fn take_movement(&self) -> bool {
        self.has_moved.swap(false, Relaxed)
    }
}

pub struct Tcp {
    /// The first descriptor is in one of these two.
    watched: Option<TcpStream>,
    unwatched: Option<std::net::TcpStream>,
    runtime: Handle,
    pub shared: Arc<SharedStream>,
    /// Whether the last write had to wait. Only a write after that shows life, since a dead peer's socket has room too.
    was_full: bool,
}

impl Tcp {
    pub fn new(stream: TcpStream) -> io::Result<Self> {
        let stream = stream.into_std()?;
        let shared = Arc::new(SharedStream {
            stream: stream.try_clone()?,
            reads_next: AtomicBool::new(false),
            is_lent: AtomicBool::new(false),
            has_moved: AtomicBool::new(false),
        });
        shared.stream.set_nonblocking(true)?;
        Ok(Self { watched: None, unwatched: Some(stream), runtime: Handle::current(), shared, was_full: false })
    }

    /// Returns tokio's stream, and has tokio watch it if it does not.
    fn watch(&mut self) -> io::Result<Pin<&mut TcpStream>> {
        if let Some(stream) = self.unwatched.take() {
            let _on_any_thread = self.runtime.enter();
            self.watched = Some(TcpStream::from_std(stream)?);
        }
        self.watched.as_mut().map(Pin::new).ok_or_else(|| io::ErrorKind::NotConnected.into())
    }

    fn unwatch(&mut self) -> io::Result<()> {
        if let Some(stream) = self.watched.take() {
            self.unwatched = Some(stream.into_std()?);
        }
        Ok(())
    }
}

fn must_wait(outcome: &io::Result<usize>) -> bool {
    outcome.as_ref().is_err_and(|error| matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted))
}

impl Drop for Tcp {
    /// Shuts the connection down. Closing is not enough while an event loop or a forked child has a descriptor too.
    fn drop(&mut self) {
        let _ = self.shared.stream.shutdown(Shutdown::Both);
    }
}

impl AsyncRead for Tcp {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        if self.shared.reads_next.swap(false, Relaxed) {
            let outcome = (&self.shared.stream).read(buffer.initialize_unfilled());
            if !must_wait(&outcome) {
                self.shared.has_moved.store(true, Relaxed);
                return Poll::Ready(outcome.map(|count| buffer.advance(count)));
            }
        }
        // A write that waits for room needs tokio to watch.
        if self.shared.is_lent.load(Relaxed) && !self.was_full {
            self.unwatch()?;
            return Poll::Pending;
        }
        let outcome = self.watch()?.poll_read(context, buffer);
        if outcome.is_ready() {
            self.shared.has_moved.store(true, Relaxed);
        }
        outcome
    }
}

impl AsyncWrite for Tcp {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        if self.watched.is_none() {
            let outcome = (&self.shared.stream).write(bytes);
            if !must_wait(&outcome) {
                return Poll::Ready(outcome);
            }
        }
        let outcome = self.watch()?.poll_write(context, bytes);
        if self.was_full && outcome.is_ready() {
            self.shared.has_moved.store(true, Relaxed);
        }
        self.was_full = outcome.is_pending();
        outcome
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        self.watch()?.poll_shutdown(context)
    }
}
