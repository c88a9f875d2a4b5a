//! What a caller can ask about its jobs. Another caller's job is as unknown as one that does not exist.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use super::board::Ended;
use super::engine::Jobs;
use super::job::{Cause, Job, Report, Status, is_id};
use super::storage::Storage;
use super::table::{Claim, Record};
use crate::calls::{Caller, Fault};

/// Between two looks at a job that runs elsewhere, or nowhere yet.
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// A text that sorts after every id.
const AFTER_ALL_IDS: &str = "z";

pub struct Page {
    /// The newest comes first.
    pub jobs: Vec<Job>,
    pub has_more: bool,
}

impl Jobs {
    /// Returns the job when it has ended, or as it is after `patience` or at a shutdown. Nothing means no such job.
    pub async fn wait(&self, caller: &Caller, id: &str, patience: Duration) -> Result<Option<Report>, Fault> {
        let Some(storage) = self.storage_for(id).await? else { return Ok(None) };
        let owners = storage.owners(caller);
        let mut watch = self.board.watch(id);
        let ends_at = Instant::now() + patience;
        let mut pause = FIRST_PAUSE;
        loop {
            let runs_here = self.board.running_job(id, &owners).is_some();
            let is_over = Instant::now() >= ends_at || self.closing.is_cancelled();
            if is_over || !runs_here {
                let is_last_look = is_over || self.is_draining();
                match self.look(storage, &owners, id).await {
                    Ok(Some(Report { outcome: None, .. })) if !is_last_look => {}
                    // A wait outlasts a short outage.
                    Err(fault) if fault.code == super::storage::UNAVAILABLE && !is_last_look => pause = LONGEST_PAUSE,
                    found => return found,
                }
            }
            let looks_again_at = if runs_here { ends_at } else { ends_at.min(Instant::now() + pause) };
            pause = LONGEST_PAUSE.min(pause * 3 / 2);
            tokio::select! {
                biased;
                news = watch.next() => if let Some(Ended { owner, report }) = news {
                    return Ok(owners.contains(&owner).then_some(report));
                },
                () = tokio::time::sleep_until(looks_again_at) => {}
                () = self.closing.cancelled() => {}
            }
        }
    }

    /// Returns the outcome of a job whose caller waits for it as for a plain call.
    pub async fn outcome(&self, caller: &Caller, id: &str) -> Result<Bytes, Fault> {
        loop {
            // Its deadline ends the job. This only bounds the wait for a database that stays away.
            let report = self.wait(caller, id, Duration::from_secs(60)).await?;
            let is_stopping = self.is_draining() || self.closing.is_cancelled();
            match report.ok_or_else(Fault::unanswered)?.outcome {
                Some(Err(fault)) if is_stopping && fault.code == Cause::Interrupted.fault().code => break,
                Some(outcome) => return outcome,
                None if self.closing.is_cancelled() || (is_stopping && !self.board.runs(id)) => break,
                None => {}
            }
        }
        Err(Fault::new("transient:shutting_down", "The plugin shut down before the call finished."))
    }

    /// Cancels the job unless it has ended, and returns it.
    pub async fn cancel(&self, caller: &Caller, id: &str) -> Result<Option<Report>, Fault> {
        let Some(storage) = self.storage_for(id).await? else { return Ok(None) };
        let owners = storage.owners(caller);
        if self.find(storage, &owners, id).await?.is_none() {
            return Ok(None);
        }
        match storage.table.cancel(id).await.map_err(|error| self.complain(error))? {
            Some(record) => Ok(Some(self.ended_without_answer(storage, &record))),
            None => self.look(storage, &owners, id).await,
        }
    }

    /// Removes the job with its answer, its key and its callback. Returns it, or nothing unless it had ended.
    pub async fn remove(&self, caller: &Caller, id: &str) -> Result<Option<Job>, Fault> {
        let Some(storage) = self.storage_for(id).await? else { return Ok(None) };
        let record = self.find(storage, &storage.owners(caller), id).await?;
        let Some(record) = record.filter(|record| record.job.status.has_ended()) else { return Ok(None) };
        if storage.table.remove_ended(id).await.map_err(|error| self.complain(error))? {
            self.kept.lock().remove(&record.organisation, record.answer_size);
        }
        self.erase_parts(storage, id);
        Ok(Some(storage.job_of(&record)))
    }

    /// Returns up to `limit` of the caller's jobs that are older than the job `before`.
    pub async fn list(&self, caller: &Caller, before: Option<&str>, limit: usize) -> Result<Page, Fault> {
        if before.is_some_and(|id| !is_id(id)) {
            return Err(Fault::new("sdk:bad_request", "before must be the id of a job."));
        }
        let mut jobs = Vec::new();
        if let Some(storage) = self.existing_storage().await? {
            let owners = storage.owners(caller);
            for owner in &owners {
                let records = storage.table.list(owner, before.unwrap_or(AFTER_ALL_IDS), limit + 1).await;
                let records = records.map_err(|error| self.complain(error))?;
                jobs.extend(records.iter().map(|record| self.with_latest_progress(storage.job_of(record), &owners)));
            }
        }
        jobs.sort_unstable_by(|one, other| other.id.cmp(&one.id));
        jobs.dedup_by(|one, other| one.id == other.id);
        let has_more = jobs.len() > limit;
        jobs.truncate(limit);
        Ok(Page { jobs, has_more })
    }

    /// Tells all whom it concerns that this process has just cancelled or failed a job in the database.
    pub(super) fn ended_without_answer(&self, storage: &Arc<Storage>, record: &Record) -> Report {
        let job = storage.job_of(record);
        let report = Report { outcome: record.cause.map(|cause| Err(cause.fault())), job };
        let id = &record.job.id;
        self.board.revoke(&Claim { job_id: id.clone(), number: record.claim });
        self.board.announce(id, Some(Ended { owner: record.owner.clone(), report: report.clone() }));
        self.gateway.store.release(id);
        self.kept.lock().add(&record.organisation, 0);
        self.after_end(storage, id, record.job.status, record.request_size);
        self.may_call_back.notify_one();
        report
    }

    async fn storage_for(&self, id: &str) -> Result<Option<&Arc<Storage>>, Fault> {
        if is_id(id) { self.existing_storage().await } else { Ok(None) }
    }

    async fn find(&self, storage: &Storage, owners: &[Bytes], id: &str) -> Result<Option<Record>, Fault> {
        let record = storage.table.find(id).await.map_err(|error| self.complain(error))?;
        Ok(record.filter(|record| owners.contains(&record.owner)))
    }

    async fn look(&self, storage: &Storage, owners: &[Bytes], id: &str) -> Result<Option<Report>, Fault> {
        let record = match self.find(storage, owners, id).await {
            Ok(Some(record)) => record,
            Ok(None) => return Ok(None),
            // A job that runs here is known without the database.
            Err(fault) => {
                return Ok(Some(Report { job: self.board.running_job(id, owners).ok_or(fault)?, outcome: None }));
            }
        };
        let report = storage.report_of(record, self.gateway.budget()).await?;
        Ok(report.map(|report| Report { job: self.with_latest_progress(report.job, owners), ..report }))
    }

    /// Gives a job that runs here its newest report. The database has a job's progress up to half a second late.
    fn with_latest_progress(&self, job: Job, owners: &[Bytes]) -> Job {
        match self.board.running_job(&job.id, owners) {
            Some(Job { progress, .. }) if job.status == Status::Running => Job { progress, ..job },
            _ => job,
        }
    }
}
