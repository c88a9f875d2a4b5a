//! `/livez`, `/readyz` and `/metrics`.

use std::sync::Arc;
use std::time::Duration;

use hyper::StatusCode;
use hyper::header::CONTENT_TYPE;
use parking_lot::Mutex;

use super::response::{Response, json, text, with_header};
use crate::metrics;
use crate::state::State;

/// How long a probe waits for Python. A tool may keep the GIL for long, and the process is not dead then. The probe
/// gets the last report instead.
const PATIENCE: Duration = Duration::from_millis(500);

pub async fn metrics_of(plugins: &[Arc<State>]) -> Response {
    let figures = futures_util::future::join_all(plugins.iter().map(|state| state.figures())).await;
    with_header(text(StatusCode::OK, metrics::exposition(&figures)), CONTENT_TYPE, metrics::CONTENT_TYPE)
}

#[derive(Clone)]
pub struct Health {
    pub is_ready: bool,
    /// JSON.
    pub plugins: String,
}

pub struct Probes {
    report: Box<dyn Fn() -> Option<Health> + Send + Sync>,
    last: Mutex<Health>,
    asking: Arc<tokio::sync::Mutex<()>>,
}

impl Probes {
    /// Makes probes that answer from `report`. `report` may block.
    pub fn new(report: impl Fn() -> Option<Health> + Send + Sync + 'static) -> Arc<Self> {
        let last = Mutex::new(Health { is_ready: false, plugins: "{}".into() });
        Arc::new(Self { report: Box::new(report), last, asking: Arc::default() })
    }

    /// Answers a probe, and returns `None` for any other path.
    pub async fn answer(self: &Arc<Self>, path: &str) -> Option<Response> {
        if path != "/livez" && path != "/readyz" {
            return None;
        }
        let _ = tokio::time::timeout(PATIENCE, self.clone().refresh()).await;
        let Health { is_ready, plugins } = self.last.lock().clone();
        let status = if is_ready || path == "/livez" { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
        Some(json(status, format!(r#"{{"ready":{is_ready},"plugins":{plugins}}}"#)))
    }

    async fn refresh(self: Arc<Self>) {
        let turn = self.asking.clone().lock_owned().await;
        let asked = tokio::task::spawn_blocking(move || {
            if let Some(health) = (self.report)() {
                *self.last.lock() = health;
            }
            drop(turn);
        });
        let _ = asked.await;
    }
}
