//! A connection that fails when its client stops reading, so that an answer cannot be held for ever.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep};

use super::places::Activity;

const PATIENCE: Duration = Duration::from_secs(30);
/// The system calls a socket writable only once a third of its buffer, which has megabytes, is free. A slow reader
/// takes minutes over that, so a write is also tried this often unasked. It succeeds if the client has read anything.
const RETRY_TIME: Duration = Duration::from_secs(3);

pub struct GivingUp {
    stream: TcpStream,
    activity: Arc<Activity>,
    stall: Option<Stall>,
}

struct Stall {
    since: Instant,
    retry: Pin<Box<Sleep>>,
}

impl GivingUp {
    pub fn new(stream: TcpStream, activity: Arc<Activity>) -> Self {
        Self { stream, activity, stall: None }
    }

    fn poll_stalled_write(&mut self, task: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        let begin = || Stall { since: Instant::now(), retry: Box::pin(tokio::time::sleep(RETRY_TIME)) };
        let stall = self.stall.get_or_insert_with(begin);
        loop {
            ready!(stall.retry.as_mut().poll(task));
            match SockRef::from(&self.stream).send_vectored(parts) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                written => return Poll::Ready(written),
            }
            if stall.since.elapsed() >= PATIENCE {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            stall.retry.as_mut().reset(Instant::now() + RETRY_TIME);
        }
    }
}

impl AsyncRead for GivingUp {
    fn poll_read(mut self: Pin<&mut Self>, task: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(task, buffer)
    }
}

impl AsyncWrite for GivingUp {
    fn poll_write(self: Pin<&mut Self>, task: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(task, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(mut self: Pin<&mut Self>, task: &mut Context, parts: &[IoSlice]) -> Poll<io::Result<usize>> {
        let written = match Pin::new(&mut self.stream).poll_write_vectored(task, parts) {
            Poll::Ready(written) => written,
            Poll::Pending => ready!(self.poll_stalled_write(task, parts)),
        };
        self.stall = None;
        Poll::Ready(written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context) -> Poll<io::Result<()>> {
        self.activity.note_flushed();
        Pin::new(&mut self.stream).poll_flush(task)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(task)
    }
}
