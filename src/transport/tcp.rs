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
pub struct Twin {
    pub stream: std::net::TcpStream,
    /// The next read asks the kernel, whatever tokio knows.
    pub reads_next: AtomicBool,
}

pub struct Tcp {
    stream: TcpStream,
    pub twin: Arc<Twin>,
}

impl Tcp {
    pub fn new(stream: TcpStream) -> io::Result<Self> {
        let stream = stream.into_std()?;
        let twin = Arc::new(Twin { stream: stream.try_clone()?, reads_next: AtomicBool::new(false) });
        twin.stream.set_nonblocking(true)?;
        Ok(Self { stream: TcpStream::from_std(stream)?, twin })
    }
}

impl Drop for Tcp {
    /// Closing is not enough while an event loop or a forked child has a descriptor too.
    fn drop(&mut self) {
        let _ = self.twin.stream.shutdown(Shutdown::Both);
    }
}

impl AsyncRead for Tcp {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        if self.twin.reads_next.swap(false, Relaxed) {
            match (&self.twin.stream).read(buffer.initialize_unfilled()) {
                Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {}
                outcome => return Poll::Ready(outcome.map(|count| buffer.advance(count))),
            }
        }
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Tcp {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
