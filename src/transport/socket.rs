//! Opening the WebSocket, and reading and writing it in batches.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::tungstenite::protocol::frame::Frame;
use tokio_tungstenite::tungstenite::protocol::frame::coding::{CloseCode, Data, OpCode};
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message, Utf8Bytes};
use tokio_tungstenite::{Connector, MaybeTlsStream, WebSocketStream, client_async_tls_with_config};
use url::Url;

use super::tcp::{SharedStream, Tcp};
use crate::net::{proxy, root_cause, tls};

/// The size of one read. tungstenite zeroes it each time, so more would empty the nearest cache for each lone call.
const READ_BUFFER_BYTES: usize = 16 << 10;
const MAX_BATCH_FRAMES: usize = 64;
const MAX_BATCH_BYTES: usize = 1 << 20;
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);

pub struct ConnectError {
    pub reason: String,
    pub status: Option<u16>,
}

/// How a socket ended. 1006 stands for "without a close frame".
pub struct Closure {
    pub code: u16,
    pub reason: String,
}

impl Closure {
    pub fn abnormal(reason: impl Into<String>) -> Self {
        Self { code: 1006, reason: reason.into() }
    }
}

pub struct Socket {
    stream: WebSocketStream<MaybeTlsStream<Tcp>>,
    pub shared: Arc<SharedStream>,
    needs_flush: bool,
    /// Why a write failed. It is kept until reading has had its turn, since a close frame may explain it.
    pub write_error: Option<String>,
}

impl Socket {
    pub async fn connect(url: Url, timeout: Duration, max_message_bytes: usize) -> Result<Self, ConnectError> {
        let network = |reason| ConnectError { reason, status: None };
        let open = async {
            let connector = match proxy::is_secure(&url) {
                true => Connector::Rustls(Arc::new(tls::client_config().map_err(network)?)),
                false => Connector::Plain,
            };
            let tcp = proxy::connect(&url).await.and_then(Tcp::new).map_err(|error| network(error.to_string()))?;
            let shared = tcp.shared.clone();
            let config = WebSocketConfig::default()
                .read_buffer_size(READ_BUFFER_BYTES)
                .max_frame_size(Some(max_message_bytes))
                .max_message_size(Some(max_message_bytes));
            match client_async_tls_with_config(url.as_str(), tcp, Some(config), Some(connector)).await {
                Ok((stream, _)) => Ok(Self { stream, shared, needs_flush: false, write_error: None }),
                Err(Error::Http(response)) => {
                    let status = response.status();
                    Err(ConnectError { reason: format!("HTTP {status}"), status: Some(status.as_u16()) })
                }
                Err(error) => Err(network(root_cause(&error))),
            }
        };
        let timed_out = |_| network(format!("timed out after {} s", timeout.as_secs_f64()));
        tokio::time::timeout(timeout, open).await.map_err(timed_out)?
    }

    /// Appends the text frames that are ready. `Ready(Ok)` means that more may be.
    pub fn poll_read(&mut self, context: &mut Context, batch: &mut Vec<Utf8Bytes>) -> Poll<Result<(), Closure>> {
        let mut bytes = 0;
        for _ in 0..MAX_BATCH_FRAMES {
            let closure = match ready!(self.stream.poll_next_unpin(context)) {
                Some(Ok(Message::Text(text))) => {
                    bytes += text.len();
                    batch.push(text);
                    if bytes >= MAX_BATCH_BYTES {
                        break;
                    }
                    continue;
                }
                Some(Ok(Message::Close(frame))) => {
                    let _ = self.stream.poll_flush_unpin(context); // Echoes the close if the socket takes it.
                    let (code, reason) = frame.map_or((1005, String::new()), |f| (f.code.into(), f.reason.to_string()));
                    Closure { code, reason }
                }
                Some(Ok(_)) => continue,
                Some(Err(Error::Capacity(error))) => Closure::abnormal(format!("{error}; raise max_inbound_bytes")),
                Some(Err(error)) => Closure::abnormal(root_cause(&error)),
                None => Closure::abnormal("the connection ended"),
            };
            return Poll::Ready(Err(closure));
        }
        Poll::Ready(Ok(()))
    }

    /// Writes batches from `next_batch` until it is empty or the socket is full.
    pub fn write(&mut self, context: &mut Context, next_batch: impl FnMut() -> Vec<Vec<u8>>) {
        if self.write_error.is_none()
            && let Poll::Ready(Err(error)) = self.poll_write(context, next_batch)
        {
            self.write_error = Some(root_cause(&error));
            context.waker().wake_by_ref();
        }
    }

    fn poll_write(
        &mut self,
        context: &mut Context,
        mut next_batch: impl FnMut() -> Vec<Vec<u8>>,
    ) -> Poll<Result<(), Error>> {
        loop {
            if self.needs_flush {
                ready!(self.stream.poll_flush_unpin(context))?;
            }
            let batch = next_batch();
            self.needs_flush = !batch.is_empty();
            if batch.is_empty() {
                return Poll::Ready(Ok(()));
            }
            for text in batch {
                // A raw frame skips checking the UTF-8 that our own encoder wrote.
                self.stream.start_send_unpin(Message::Frame(Frame::message(text, OpCode::Data(Data::Text), true)))?;
            }
        }
    }

    pub fn is_blocked(&self) -> bool {
        self.needs_flush
    }

    pub async fn close(mut self) {
        self.shared.is_lent.store(false, Relaxed);
        let handshake = async {
            if self.stream.close(Some(CloseFrame { code: CloseCode::Normal, reason: "".into() })).await.is_ok() {
                while let Some(Ok(_)) = self.stream.next().await {}
            }
        };
        let _ = tokio::time::timeout(CLOSE_TIMEOUT, handshake).await;
    }
}
