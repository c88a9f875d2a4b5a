//! A line in the log for each call. It never has a parameter or a query.

use std::sync::Arc;
use std::time::Instant;

use serde_json::json;

use crate::logbook::Logbook;

const MAX_TEXT_CHARACTERS: usize = 200;
/// What nginx logs for a client that has left before its answer.
const CALLER_HAS_GONE: u16 = 499;

/// One request, as the access log shows it. Its line is written when it is dropped, so a caller who leaves gets one
/// too.
pub struct Visit {
    logbook: Arc<Logbook>,
    arrived_at: Instant,
    /// The method and the path's pattern, as `POST /tools/{name}`.
    pub route: String,
    request_id: String,
    x_request_id: Option<String>,
    pub tool: Option<String>,
    pub organization: Option<String>,
    pub status: u16,
    /// MCP answers a failed call with 200, so its line has the error's code too.
    pub error: Option<String>,
    /// Whether the line is left out, as for a probe or a request whose line would only repeat its call's.
    pub is_silent: bool,
}

impl Visit {
    pub fn begin(logbook: Arc<Logbook>, route: &str, request_id: &str, x_request_id: Option<&str>) -> Self {
        Self {
            logbook,
            arrived_at: Instant::now(),
            route: route.chars().take(MAX_TEXT_CHARACTERS).collect(),
            request_id: request_id.into(),
            x_request_id: x_request_id.map(str::to_owned),
            tool: None,
            organization: None,
            status: CALLER_HAS_GONE,
            error: None,
            is_silent: false,
        }
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        if self.is_silent {
            return;
        }
        let tool = self.tool.as_ref().map(|tool| tool.chars().take(MAX_TEXT_CHARACTERS).collect::<String>());
        let fields = json!({
            "tool": tool,
            "organization": self.organization,
            "status": self.status,
            "error": self.error,
            "duration_ms": self.arrived_at.elapsed().as_micros() as f64 / 1000.0,
            "request_id": self.request_id,
            "x_request_id": self.x_request_id,
        });
        self.logbook.access(std::mem::take(&mut self.route), fields.to_string());
    }
}
