//! A TCP stream that another thread can read before tokio has heard that it is readable.

use std::io::{self, Read};
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

/// A second descriptor of the same connection.
pub struct SharedStream {
    pub stream: std::net::TcpStream,
    /// Whether the next read asks the kernel, whatever tokio knows.
    pub reads_next: AtomicBool,
    has_moved: AtomicBool,
}

impl SharedStream {
    /// Returns whether bytes have come, or a full socket has taken more, since this was last asked.
    pub fn take_movement(&self) -> bool {
        self.has_moved.swap(false, Relaxed)
    }
}

pub struct Tcp {
    stream: TcpStream,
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
            has_moved: AtomicBool::new(false),
        });
        shared.stream.set_nonblocking(true)?;
        Ok(Self { stream: TcpStream::from_std(stream)?, shared, was_full: false })
    }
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
            match (&self.shared.stream).read(buffer.initialize_unfilled()) {
                Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
                outcome => return Poll::Ready(outcome.map(|count| buffer.advance(count))),
            }
        }
        let outcome = Pin::new(&mut self.stream).poll_read(context, buffer);
        if outcome.is_ready() {
            self.shared.has_moved.store(true, Relaxed);
        }
        outcome
    }
}

impl AsyncWrite for Tcp {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let outcome = Pin::new(&mut self.stream).poll_write(context, bytes);
        if self.was_full && outcome.is_ready() {
            self.shared.has_moved.store(true, Relaxed);
        }
        self.was_full = outcome.is_pending();
        outcome
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
