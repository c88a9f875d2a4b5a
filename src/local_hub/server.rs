//! The listener, and the routing of HTTP requests to sockets and the store.

use std::collections::HashMap;
use std::convert::Infallible;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use hyper::body::Incoming;
use hyper::header::{CONNECTION, HeaderValue, ORIGIN, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, UPGRADE};
use hyper::{Request, StatusCode};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio::sync::mpsc::UnboundedSender;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_util::sync::CancellationToken;

use super::http::{Response, query, respond};
use super::session::{self, Mode};
use super::store::Store;
use crate::mailbox::Mailbox;
use crate::net;
use crate::phoenix::encode_frame;

/// A push from a plugin. `register_plugin` appears only once it has been accepted.
#[derive(Debug, serde::Serialize)]
pub struct Push {
    pub topic: String,
    pub event: String,
    pub payload: String,
}

pub(super) struct Member {
    pub join_ref: String,
    pub socket: UnboundedSender<Vec<u8>>,
}

pub struct LocalHub {
    pub port: u16,
    pub mailbox: Mailbox<Push>,
    pub store: Store,
    pub(super) max_message_bytes: usize,
    /// The latest join of each topic gets its calls.
    pub(super) members: Mutex<HashMap<String, Member>>,
    api_key: String,
    stopped: CancellationToken,
}

impl LocalHub {
    /// Also returns the descriptor that becomes readable when there are events.
    pub fn start(api_key: String, folder: PathBuf, max_message_bytes: usize) -> io::Result<(Arc<Self>, i64)> {
        let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
        listener.set_nonblocking(true)?;
        let (mailbox, descriptor) = Mailbox::new()?;
        let hub = Arc::new(Self {
            port: listener.local_addr()?.port(),
            mailbox,
            store: Store::new(folder)?,
            max_message_bytes,
            members: Mutex::default(),
            api_key,
            stopped: CancellationToken::new(),
        });
        let served = hub.clone();
        net::spawn("atomemo-local-hub", move || {
            served.stopped.clone().run_until_cancelled_owned(served.accept(listener))
        })?;
        Ok((hub, descriptor))
    }

    pub fn stop(&self) {
        self.stopped.cancel();
    }

    /// Returns whether a plugin has joined the topic.
    pub fn push(&self, topic: &str, event: &str, payload: &[u8]) -> bool {
        self.members.lock().get(topic).is_some_and(|member| {
            member.socket.send(encode_frame(Some(&member.join_ref), None, topic, event, payload)).is_ok()
        })
    }

    async fn accept(self: Arc<Self>, listener: std::net::TcpListener) -> io::Result<()> {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(std::time::Duration::from_millis(50)).await; // Out of descriptors, most likely.
                continue;
            };
            let _ = stream.set_nodelay(true);
            let hub = self.clone();
            let service = hyper::service::service_fn(move |request| hub.clone().route(request));
            let connection = hyper::server::conn::http1::Builder::new().serve_connection(TokioIo::new(stream), service);
            tokio::spawn(connection.with_upgrades());
        }
    }

    async fn route(self: Arc<Self>, request: Request<Incoming>) -> Result<Response, Infallible> {
        Ok(match request.uri().path() {
            "/debug_socket/websocket" => self.upgrade(request, Mode::Debug),
            "/release_socket/websocket" => self.upgrade(request, Mode::Release),
            path if path.starts_with("/files/") => self.store.serve(request).await,
            _ => respond(StatusCode::NOT_FOUND, "Not found"),
        })
    }

    fn upgrade(self: Arc<Self>, request: Request<Incoming>, mode: Mode) -> Response {
        let is_keyed = query(&request, "api_key").is_some_and(|key| key == self.api_key);
        // As in Phoenix, a web page from elsewhere may not open a socket.
        let own_origin = format!("http://127.0.0.1:{}", self.port);
        let is_foreign = request.headers().get(ORIGIN).is_some_and(|origin| *origin != *own_origin);
        if !is_keyed || is_foreign || query(&request, "vsn").as_deref() != Some("2.0.0") {
            return respond(StatusCode::FORBIDDEN, "");
        }
        let accept = request.headers().get(SEC_WEBSOCKET_KEY).map(|key| derive_accept_key(key.as_bytes()));
        let Some(Ok(accept)) = accept.map(HeaderValue::try_from) else {
            return respond(StatusCode::BAD_REQUEST, "Expected a WebSocket");
        };
        tokio::spawn(async move {
            if let Ok(stream) = hyper::upgrade::on(request).await {
                session::run(&self, TokioIo::new(stream), mode).await;
            }
        });
        let mut response = respond(StatusCode::SWITCHING_PROTOCOLS, "");
        response.headers_mut().extend([
            (CONNECTION, HeaderValue::from_static("Upgrade")),
            (UPGRADE, HeaderValue::from_static("websocket")),
            (SEC_WEBSOCKET_ACCEPT, accept),
        ]);
        response
    }
}
