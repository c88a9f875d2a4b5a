//! The opened database and keys, and the way from stored rows back to jobs.

use std::sync::Arc;

use bytes::Bytes;

use super::database::{DatabaseError, Trouble};
use super::job::{Job, Report, Status, StoredFault};
use super::memory::{counted, room_for};
use super::parts::Parts;
use super::secrets::{Purpose, SEAL_BYTES, Secrets, unreadable};
use super::table::{Record, Table};
use crate::budget::Budget;
use crate::calls::{Caller, DoorKind, Fault, Progress};
use crate::gateway::by_size;

pub const UNAVAILABLE: &str = "transient:jobs_unavailable";

pub struct Storage {
    pub table: Table,
    pub parts: Parts,
    pub secrets: Arc<Secrets>,
}

impl From<Trouble> for Fault {
    fn from(trouble: Trouble) -> Self {
        Self::new(UNAVAILABLE, format!("{} Calls that are not jobs still work.", trouble.explanation()))
    }
}

impl From<DatabaseError> for Fault {
    fn from(error: DatabaseError) -> Self {
        error.trouble.into()
    }
}

impl Storage {
    /// Returns the hash that marks the caller's jobs under each key, the present one first.
    pub fn owners(&self, caller: &Caller) -> Vec<Bytes> {
        self.hashes_for(caller, b"owner", b"")
    }

    /// Hashes `value` together with who the caller is. A stdio client reads paths, so it is no network caller.
    pub fn hashes_for(&self, caller: &Caller, purpose: &[u8], value: &[u8]) -> Vec<Bytes> {
        let side = if caller.door == DoorKind::Stdio { "stdio" } else { "network" };
        let mut parts = vec![purpose, value];
        let who = [self.table.plugin.as_str(), side, caller.organization.as_deref().unwrap_or_default()];
        let credentials = caller.credentials.iter().flat_map(|(name, values)| [name.as_str(), values.as_str()]);
        parts.extend(who.into_iter().chain(credentials).map(str::as_bytes));
        self.secrets.hashes(&parts)
    }

    pub fn job_of(&self, record: &Record) -> Job {
        let open = |sealed: &Bytes| self.secrets.open(&record.job.id, Purpose::Progress, sealed.to_vec()).ok();
        let progress = record.progress.as_ref().and_then(open).and_then(|json| serde_json::from_slice(&json).ok());
        Job { progress, ..record.job.clone() }
    }

    pub fn seal_progress(&self, job_id: &str, progress: &Progress) -> Option<Bytes> {
        self.secrets.seal(job_id, Purpose::Progress, serde_json::to_vec(progress).ok()?).ok()
    }

    /// Returns the job with its outcome, or nothing if it has been removed meanwhile.
    pub async fn report_of(&self, record: Record, budget: &Arc<Budget>) -> Result<Option<Report>, Fault> {
        let job = self.job_of(&record);
        let outcome = match record.cause {
            _ if !job.status.has_ended() => None,
            Some(cause) => Some(Err(cause.fault())),
            None => {
                let share = room_for(budget, record.answer_size).await;
                let Some(sealed) = self.content_of(&record, record.claim, record.answer_size).await? else {
                    return Ok(None);
                };
                Some(match self.open(&job.id, Purpose::Answer, sealed).await? {
                    answer if job.status == Status::Succeeded => Ok(counted(answer.into(), share)),
                    fault => Err(serde_json::from_slice::<StoredFault>(&fault).map_err(|_| unreadable())?.into()),
                })
            }
        };
        Ok(Some(Report { job, outcome }))
    }

    /// Returns the record's sealed content, from its row or from its parts.
    pub async fn content_of(&self, record: &Record, claim: i64, size: usize) -> Result<Option<Vec<u8>>, DatabaseError> {
        match &record.content {
            Some(content) => Ok(Some(content.to_vec())),
            None => self.parts.read(&record.job.id, claim, size).await,
        }
    }

    pub async fn seal(&self, job_id: &str, purpose: Purpose, content: Bytes) -> Result<Bytes, Fault> {
        let secrets = self.secrets.clone();
        let job_id = job_id.to_owned();
        by_size(content.len(), move || {
            let mut copy = Vec::with_capacity(content.len() + SEAL_BYTES);
            copy.extend_from_slice(&content);
            secrets.seal(&job_id, purpose, copy)
        })
        .await
    }

    pub async fn open(&self, job_id: &str, purpose: Purpose, sealed: Vec<u8>) -> Result<Vec<u8>, Fault> {
        let secrets = self.secrets.clone();
        let job_id = job_id.to_owned();
        by_size(sealed.len(), move || secrets.open(&job_id, purpose, sealed)).await
    }
}
