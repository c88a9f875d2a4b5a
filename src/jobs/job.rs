//! A job as its caller sees it.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::calls::{Fault, Progress};
use crate::json::quoted;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

#[derive(Clone)]
pub struct Job {
    pub id: String,
    pub tool: String,
    /// The id of the call that made it.
    pub request_id: String,
    pub status: Status,
    pub progress: Option<Progress>,
    /// Milliseconds since 1970 on the database's clock, as are the next two.
    pub created_at: i64,
    pub started_at: Option<i64>,
    pub finished_at: Option<i64>,
}

/// A job together with what it came to.
#[derive(Clone)]
pub struct Report {
    pub job: Job,
    /// What it came to, once it has ended. An answer is the JSON that a plain call gets, `{"request_id": ..., "data":
    /// ...}`.
    pub outcome: Option<Result<Bytes, Fault>>,
}

/// Why a job has ended without an answer from its tool.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    Cancelled,
    Interrupted,
    NeverStarted,
}

/// A fault as it is stored.
#[derive(Deserialize, Serialize)]
pub(super) struct StoredFault {
    code: String,
    name: String,
    message: String,
    is_deliberate: bool,
    notices: Box<[String]>,
}

impl Status {
    const ALL: [Self; 5] = [Self::Queued, Self::Running, Self::Succeeded, Self::Failed, Self::Cancelled];

    pub fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }

    pub(super) fn named(name: &str) -> Self {
        Self::ALL.into_iter().find(|status| status.name() == name).unwrap_or(Self::Failed)
    }

    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }
}

impl Job {
    /// Returns the object `job` of an HTTP answer, for a server that the caller reaches at `base_url`.
    pub fn to_json(&self, base_url: &str) -> String {
        let described = serde_json::json!({
            "id": self.id,
            "tool": self.tool,
            "status": self.status,
            "url": self.url(base_url),
            "progress": self.progress,
            "created_at": timestamp(self.created_at),
            "started_at": self.started_at.map(timestamp),
            "finished_at": self.finished_at.map(timestamp),
        });
        described.to_string()
    }

    pub fn url(&self, base_url: &str) -> String {
        format!("{base_url}/jobs/{}", self.id)
    }
}

impl Report {
    /// Returns `{"request_id", "job"}` with `data` or `error`, in two pieces so that a large answer is not copied.
    pub fn to_json(&self, base_url: &str) -> [Bytes; 2] {
        let request_id = quoted(&self.job.request_id);
        let opening = format!(r#"{{"request_id":{request_id}"#);
        let plain = match &self.outcome {
            Some(Ok(answer)) => answer.clone(),
            Some(Err(fault)) => fault.to_json(&request_id).into(),
            None => Bytes::new(),
        };
        let rest =
            plain.strip_prefix(opening.as_bytes()).map_or(Bytes::from_static(b"}"), |rest| plain.slice_ref(rest));
        [format!(r#"{opening},"job":{}"#, self.job.to_json(base_url)).into(), rest]
    }
}

/// Formats a moment of a job as RFC 3339 says, in UTC.
pub fn timestamp(milliseconds: i64) -> String {
    format!("{:.3}", jiff::Timestamp::from_millisecond(milliseconds).unwrap_or_default())
}

impl Cause {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cancelled => "cancelled",
            Self::Interrupted => "interrupted",
            Self::NeverStarted => "never_started",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        [Self::Cancelled, Self::Interrupted, Self::NeverStarted].into_iter().find(|cause| cause.name() == name)
    }

    pub fn fault(self) -> Fault {
        match self {
            Self::Cancelled => Fault::new("sdk:cancelled", "The job has been cancelled."),
            Self::Interrupted => Fault::new(
                "sdk:crash",
                "The server stopped before the job finished, so its tool may have done a part of its work. Only a \
                 tool with idempotent=True or read_only=True runs again, for three attempts in all.",
            ),
            Self::NeverStarted => {
                Fault::new("sdk:timeout", "The call timed out in the queue, and its tool has not run. Try again.")
            }
        }
    }
}

impl From<&Fault> for StoredFault {
    fn from(fault: &Fault) -> Self {
        let Fault { code, name, message, is_deliberate, notices, .. } = fault.clone();
        Self { code, name, message, is_deliberate, notices }
    }
}

impl From<StoredFault> for Fault {
    fn from(stored: StoredFault) -> Self {
        let StoredFault { code, name, message, is_deliberate, notices } = stored;
        Self { name, message, is_deliberate, notices, ..Self::new(&code, "") }
    }
}

/// Makes an id that sorts by its time, which keeps the newest rows together, and that nobody can guess.
pub(super) fn new_id() -> Result<String, Fault> {
    let microseconds = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
    let random = u128::from_le_bytes(super::secrets::random()?);
    Ok(format!("{microseconds:014x}{:026x}", random >> 24))
}

pub(super) fn is_id(text: &str) -> bool {
    text.len() == 40 && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}
