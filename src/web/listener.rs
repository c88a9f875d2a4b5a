//! Accepting connections within limits, and closing them in good order.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::Either;
use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::Body;
use hyper::header::HOST;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::places::{Activity, Places};
use super::response::{Response, text};
use super::stall::GivingUp;

const MAX_CONNECTIONS: u32 = 4096;
const MAX_HEAD_BYTES: usize = 64 << 10;
const FIRST_REQUEST_TIME: Duration = Duration::from_secs(10);
/// Longer than the minute for which load balancers keep an idle connection, so that they are the ones to close it.
const IDLE_TIME: Duration = Duration::from_secs(75);
const TOO_MANY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\ncontent-length: 0\r\n\r\n";

pub type Request = hyper::Request<hyper::body::Incoming>;

#[derive(Clone, Copy, serde::Deserialize)]
pub struct Port {
    pub address: SocketAddr,
    /// Whether other workers listen there too, and the system spreads connections among them.
    pub is_shared: bool,
}

impl From<SocketAddr> for Port {
    fn from(address: SocketAddr) -> Self {
        Self { address, is_shared: false }
    }
}

pub struct Listener {
    pub address: SocketAddr,
    closing: CancellationToken,
    places: Arc<Places>,
}

impl Listener {
    /// Answers each request with `route`, on the runtime's thread.
    pub fn start<R, F>(runtime: &Handle, port: impl Into<Port>, route: R) -> io::Result<Self>
    where
        R: Fn(Request) -> F + Clone + Send + Sync + 'static,
        F: Future<Output = Response> + Send + 'static,
    {
        Self::start_with_limit(runtime, port.into(), connection_limit(), route)
    }

    /// Starts as `start` does, with at most `connections` open at once.
    pub fn start_with_limit<R, F>(runtime: &Handle, port: Port, connections: u32, route: R) -> io::Result<Self>
    where
        R: Fn(Request) -> F + Clone + Send + Sync + 'static,
        F: Future<Output = Response> + Send + 'static,
    {
        let _entered = runtime.enter();
        let socket = if port.address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(cfg!(unix))?;
        #[cfg(unix)]
        socket.set_reuseport(port.is_shared)?;
        socket.bind(port.address)?;
        let socket = socket.listen(MAX_CONNECTIONS)?;
        let listener =
            Self { address: socket.local_addr()?, closing: CancellationToken::new(), places: Places::new(connections) };
        runtime.spawn(accept(socket, listener.places.clone(), listener.closing.clone(), route));
        Ok(listener)
    }

    /// Stops accepting, and returns when every request that has begun has been answered.
    pub async fn close(&self) {
        self.closing.cancel();
        self.places.all_free().await;
    }
}

/// Leaves a quarter of the process's descriptors to its tools.
#[cfg(unix)]
fn connection_limit() -> u32 {
    let descriptors = rustix::process::getrlimit(rustix::process::Resource::Nofile).current.unwrap_or(u64::MAX);
    (descriptors - descriptors / 4).min(MAX_CONNECTIONS.into()) as u32
}

#[cfg(not(unix))]
fn connection_limit() -> u32 {
    MAX_CONNECTIONS
}

async fn accept<R, F>(socket: TcpListener, places: Arc<Places>, closing: CancellationToken, route: R)
where
    R: Fn(Request) -> F + Clone + Send + Sync + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    while let Some(accepted) = closing.run_until_cancelled(socket.accept()).await {
        let Ok((stream, _)) = accepted else {
            places.dismiss_idlest(); // Out of descriptors, most likely.
            tokio::time::sleep(Duration::from_millis(10)).await;
            continue;
        };
        let Some(place) = places.take().await else {
            let _ = stream.into_std().and_then(|mut stream| io::Write::write(&mut stream, TOO_MANY));
            continue;
        };
        let connection = serve(stream, place.activity.clone(), closing.child_token(), route.clone());
        tokio::spawn(async move {
            connection.await;
            drop(place);
        });
    }
}

async fn serve<R, F>(stream: TcpStream, activity: Arc<Activity>, closing: CancellationToken, route: R)
where
    R: Fn(Request) -> F + Send + Sync + 'static,
    F: Future<Output = Response> + Send + 'static,
{
    let _ = stream.set_nodelay(true);
    let has_asked = AtomicBool::new(false);
    let service = hyper::service::service_fn(|request: Request| {
        has_asked.store(true, Relaxed);
        let answering = activity.begin_answer();
        // A proxy and this server could each believe another of the two.
        let has_two_hosts = request.headers().get_all(HOST).iter().nth(1).is_some();
        let routed = match has_two_hosts {
            true => Either::Left(std::future::ready(text(StatusCode::BAD_REQUEST, "Send one Host header."))),
            false => Either::Right(route(request)),
        };
        routed.map(|response| Ok::<_, Infallible>(response.map(|body| holding(body, answering))))
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(IDLE_TIME)
        .max_header_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(GivingUp::new(stream, activity.clone())), service);
    let mut connection = pin!(connection.with_upgrades());
    let has_kept_silent = async {
        tokio::time::sleep(FIRST_REQUEST_TIME).await;
        if has_asked.load(Relaxed) {
            std::future::pending::<()>().await;
        }
    };
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        () = has_kept_silent => return,
        () = activity.dismissed() => return,
        () = closing.cancelled() => {}
    }
    if has_asked.load(Relaxed) {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}

/// Makes `held` live as long as the body.
fn holding<T>(body: impl Body<Data = Bytes, Error = io::Error>, held: T) -> impl Body<Data = Bytes, Error = io::Error> {
    body.map_err(move |error| {
        let _held = &held;
        error
    })
}
