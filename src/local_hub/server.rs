//! The listener, and the routing of HTTP requests to sockets and the store.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use hyper::StatusCode;
use hyper::header::{CONNECTION, HeaderValue, ORIGIN, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, UPGRADE};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;

use super::hub::LocalHub;
use super::session::{self, Mode};
use super::store::Store;
use crate::mailbox::Mailbox;
use crate::net::RuntimeThread;
use crate::web::{Listener, Request, Response, query, text};

impl LocalHub {
    /// Starts the Hub on a free port. Also returns the descriptor that becomes readable when there are events.
    pub fn start(api_key: String, folder: PathBuf, max_message_bytes: usize) -> io::Result<(Arc<Self>, i64)> {
        let (mailbox, descriptor) = Mailbox::new()?;
        let hub = Arc::new(Self {
            mailbox,
            store: Store::new(folder)?,
            max_message_bytes,
            members: Mutex::default(),
            api_key,
            port: OnceLock::new(),
            thread: RuntimeThread::start("atomemo-local-hub")?,
        });
        let served = hub.clone();
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let listener = Listener::start(&hub.thread.handle, address, move |request| served.clone().route(request))?;
        hub.port.get_or_init(|| listener.address.port());
        Ok((hub, descriptor))
    }

    async fn route(self: Arc<Self>, request: Request) -> Response {
        match request.uri().path() {
            "/debug_socket/websocket" => self.upgrade(request, Mode::Debug),
            "/release_socket/websocket" => self.upgrade(request, Mode::Release),
            path if path.starts_with("/files/") => self.store.serve(request).await,
            _ => text(StatusCode::NOT_FOUND, "Not found"),
        }
    }

    fn upgrade(self: Arc<Self>, request: Request, mode: Mode) -> Response {
        let is_keyed = query(request.uri().query(), "api_key").is_some_and(|key| key == self.api_key);
        // As in Phoenix, a web page from elsewhere may not open a socket.
        let own_origin = format!("http://127.0.0.1:{}", self.port());
        let is_foreign = request.headers().get(ORIGIN).is_some_and(|origin| *origin != *own_origin);
        if !is_keyed || is_foreign || query(request.uri().query(), "vsn").as_deref() != Some("2.0.0") {
            return text(StatusCode::FORBIDDEN, "");
        }
        let accept = request.headers().get(SEC_WEBSOCKET_KEY).map(|key| derive_accept_key(key.as_bytes()));
        let Some(Ok(accept)) = accept.map(HeaderValue::try_from) else {
            return text(StatusCode::BAD_REQUEST, "Expected a WebSocket");
        };
        tokio::spawn(async move {
            if let Ok(stream) = hyper::upgrade::on(request).await {
                session::run(&self, TokioIo::new(stream), mode).await;
            }
        });
        let mut response = text(StatusCode::SWITCHING_PROTOCOLS, "");
        response.headers_mut().extend([
            (CONNECTION, HeaderValue::from_static("Upgrade")),
            (UPGRADE, HeaderValue::from_static("websocket")),
            (SEC_WEBSOCKET_ACCEPT, accept),
        ]);
        response
    }
}
