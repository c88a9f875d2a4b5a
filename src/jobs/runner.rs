//! One claim of a job, from the call of its tool to its outcome on disk.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio_util::sync::CancellationToken;

use super::backlog::LineId;
use super::board::Ended;
use super::database::DatabaseError;
use super::engine::Jobs;
use super::job::{Cause, Job, Report, Status, StoredFault};
use super::memory::{counted, room_for};
use super::parts::{REQUEST, for_the_row};
use super::secrets::{Purpose, unreadable};
use super::storage::Storage;
use super::table::{Claim, Ending, MAX_ATTEMPTS, Record};
use super::work::Work;
use crate::calls::{Caller, Deadline, Fault, Outcome};
use crate::gateway::{Pending, Update, by_size};

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// The right to run one job. To drop it lets the next one be claimed.
pub struct Slot {
    jobs: Arc<Jobs>,
    line: LineId,
}

pub struct Run {
    pub jobs: Arc<Jobs>,
    pub storage: Arc<Storage>,
    pub job: Job,
    pub claim: Claim,
    pub owner: Bytes,
    pub lost: CancellationToken,
    pub slot: Slot,
    pub may_repeat: bool,
    pub has_callback: bool,
    pub crashes: i64,
    /// The deadline of a call whose caller waits as for a plain one.
    pub deadline: Option<Instant>,
    pub request_size: usize,
    /// Whether the store may be holding files for it.
    pub needs_files: bool,
}

/// What is to become of a job after its call.
enum Verdict {
    Answered {
        outcome: Result<Bytes, Fault>,
        frees_key: bool,
    },
    Interrupted,
    Requeue {
        has_crashed: bool,
    },
    /// It has been cancelled, or another process has taken this one for dead.
    Lost,
}

impl Jobs {
    /// Wraps a slot that the backlog has granted.
    pub(super) fn slot(self: &Arc<Self>, line: LineId) -> Slot {
        Slot { jobs: self.clone(), line }
    }

    /// Runs a job that has been claimed from the queue, in a slot that the backlog has granted.
    pub(super) fn start_claimed(self: &Arc<Self>, storage: &Arc<Storage>, record: Record) {
        let claim = Claim { job_id: record.job.id.clone(), number: record.claim };
        let run = Run {
            jobs: self.clone(),
            storage: storage.clone(),
            job: record.job.clone(),
            lost: self.board.enter(&claim, record.owner.clone(), Some(record.job.clone())),
            claim,
            owner: record.owner.clone(),
            slot: self.slot(LineId { tool: record.job.tool.clone(), organisation: record.organisation.clone() }),
            may_repeat: record.may_repeat,
            has_callback: record.has_callback,
            crashes: record.crashes,
            deadline: (!record.is_listed).then(|| Instant::now() + record.time_left),
            request_size: record.request_size,
            needs_files: false,
        };
        self.spawn(run.after_loading(record));
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.jobs.backlog.lock().free_slot(&self.line);
        self.jobs.may_claim.notify_one();
    }
}

impl Run {
    /// Calls the tool, and stores what comes of it.
    pub async fn with(mut self, work: Work) {
        let caller = work.caller.clone();
        let (gateway, job) = (self.jobs.gateway.clone(), self.job.clone());
        let deadline = self.deadline.map_or(Deadline::FromStart, Deadline::At);
        let mut pending = match by_size(work.parameters.len(), move || work.start(&gateway, &job, deadline)).await {
            Ok(pending) => pending,
            Err(fault) => return self.conclude(Verdict::Answered { outcome: Err(fault), frees_key: true }).await,
        };
        let outcome = self.follow(&mut pending).await;
        if !matches!(outcome, Some(Ok(_))) {
            self.keep_a_slot_until(pending.stop());
        }
        let verdict = match outcome {
            Some(outcome) => self.judge(outcome, pending.has_run(), &caller).await,
            None => Verdict::Lost,
        };
        // `pending` keeps the answer's files until the answer is stored.
        self.conclude(verdict).await;
    }

    /// Holds a slot until the call's work has ended. A thread cannot be stopped. Until it ends, a job in its place
    /// would count as running and only wait.
    fn keep_a_slot_until(&self, work_has_ended: impl Future<Output = ()> + Send + 'static) {
        self.jobs.backlog.lock().take_slot(&self.slot.line);
        let slot = self.jobs.slot(self.slot.line.clone());
        tokio::spawn(async move {
            work_has_ended.await;
            drop(slot);
        });
    }

    /// Reads the job's request, and then runs it.
    async fn after_loading(mut self, record: Record) {
        let room = room_for(self.jobs.gateway.budget(), record.request_size);
        let Some(share) = self.lost.run_until_cancelled(room).await else { return self.conclude(Verdict::Lost).await };
        let work = match self.persist(|| self.storage.content_of(&record, REQUEST, record.request_size)).await {
            None => return self.conclude(Verdict::Lost).await,
            Some(None) => Err(unreadable()),
            Some(Some(sealed)) => match self.storage.open(&self.job.id, Purpose::Request, sealed).await {
                Ok(bytes) => by_size(bytes.len(), || Work::from_bytes(bytes)).await,
                Err(fault) => Err(fault),
            },
        };
        drop(share); // The dispatcher counts it from here on.
        match work {
            Ok(_) if self.lost.is_cancelled() => self.conclude(Verdict::Lost).await,
            Ok(work) => {
                self.needs_files = work.possible_addresses().next().is_some();
                self.with(work).await;
            }
            Err(fault) => self.conclude(Verdict::Answered { outcome: Err(fault), frees_key: true }).await,
        }
    }

    /// Returns the call's outcome, or nothing if the claim is lost first.
    async fn follow(&mut self, pending: &mut Pending) -> Option<Outcome> {
        loop {
            match self.lost.run_until_cancelled(pending.next()).await? {
                Update::Done(outcome) => return Some(outcome),
                Update::Progress(progress) => {
                    self.job.progress = Some(progress.clone());
                    self.jobs.board.show_progress(&self.claim, progress);
                }
            }
        }
    }

    async fn judge(&self, outcome: Outcome, has_run: bool, caller: &Caller) -> Verdict {
        let fault = match outcome {
            Err(fault) => fault,
            Ok(answer) => {
                let (gateway, caller) = (self.jobs.gateway.clone(), caller.clone());
                let answer = by_size(answer.data().len(), move || gateway.body_for(&caller, answer)).await;
                let share = self.jobs.gateway.budget().keeping(answer.len());
                return Verdict::Answered { outcome: Ok(counted(answer, share)), frees_key: false };
            }
        };
        let is_awaited = self.deadline.is_some();
        match &*fault.code {
            "transient:shutting_down" if self.jobs.is_draining() && !fault.is_deliberate => {
                if has_run && !self.may_repeat { Verdict::Interrupted } else { Verdict::Requeue { has_crashed: false } }
            }
            "transient:overloaded" if !has_run && !is_awaited => {
                tokio::time::sleep(LONGEST_PAUSE / 4).await;
                Verdict::Requeue { has_crashed: false }
            }
            // A worker has died under it.
            "sdk:crash" if self.may_repeat && self.crashes + 1 < MAX_ATTEMPTS => Verdict::Requeue { has_crashed: true },
            _ => Verdict::Answered { outcome: Err(fault), frees_key: !has_run },
        }
    }

    async fn conclude(self, verdict: Verdict) {
        let report = match verdict {
            Verdict::Answered { outcome, frees_key } => self.finish(outcome, None, frees_key).await,
            Verdict::Interrupted => self.finish(Err(Cause::Interrupted.fault()), Some(Cause::Interrupted), false).await,
            Verdict::Requeue { has_crashed } => {
                self.persist(|| self.storage.table.requeue(&self.claim, has_crashed)).await;
                self.jobs.backlog.lock().note_queued(&self.slot.line, self.request_size);
                None
            }
            Verdict::Lost => None,
        };
        let Self { jobs, claim, owner, slot, .. } = self;
        jobs.board.leave(&claim);
        drop(slot);
        jobs.board.announce(&claim.job_id, report.map(|report| Ended { owner, report }));
    }

    /// Returns the ended job, unless the claim has been lost.
    async fn finish(&self, outcome: Result<Bytes, Fault>, cause: Option<Cause>, frees_key: bool) -> Option<Report> {
        let Self { jobs, storage, claim, .. } = self;
        let (outcome, sealed) = match self.seal(&outcome).await {
            Ok(sealed) => (outcome, sealed),
            Err(_) => (Err(Cause::Interrupted.fault()), Bytes::new()),
        };
        let ending = Ending {
            status: if outcome.is_ok() { Status::Succeeded } else { Status::Failed },
            cause: cause.or(sealed.is_empty().then_some(Cause::Interrupted)),
            answer: for_the_row(&sealed),
            answer_size: sealed.len(),
            progress: self.job.progress.as_ref().and_then(|progress| storage.seal_progress(&claim.job_id, progress)),
            frees_key,
        };
        let mut report = Report { job: Job { status: ending.status, ..self.job.clone() }, outcome: Some(outcome) };
        let write = || async {
            let written = async {
                storage.parts.write(&claim.job_id, claim.number, &sealed).await?;
                storage.table.finish(claim, &ending).await
            };
            // A caller who waits as for a plain call gets a finished result, whatever the database does.
            written.await.inspect_err(|_| {
                if self.deadline.is_some() {
                    jobs.board
                        .announce(&claim.job_id, Some(Ended { owner: self.owner.clone(), report: report.clone() }));
                }
            })
        };
        let Some(finished_at) = self.persist(write).await.flatten() else {
            jobs.erase_parts(storage, &claim.job_id);
            return None;
        };
        report.job.finished_at = Some(finished_at);
        jobs.kept.lock().add(&self.slot.line.organisation, ending.answer_size);
        jobs.after_end(storage, &claim.job_id, ending.status, self.request_size);
        if self.needs_files {
            jobs.gateway.store.release(&claim.job_id);
        }
        if self.has_callback {
            jobs.may_call_back.notify_one();
        }
        Some(report)
    }

    async fn seal(&self, outcome: &Result<Bytes, Fault>) -> Result<Bytes, Fault> {
        let content = match outcome {
            Ok(answer) => answer.clone(),
            Err(fault) => serde_json::to_vec(&StoredFault::from(fault)).unwrap_or_default().into(),
        };
        self.storage.seal(&self.job.id, Purpose::Answer, content).await
    }

    /// Tries until the database answers. Returns nothing if the claim is lost first.
    async fn persist<T, F>(&self, attempt: impl Fn() -> F) -> Option<T>
    where
        F: Future<Output = Result<T, DatabaseError>>,
    {
        let mut pause = FIRST_PAUSE;
        loop {
            match attempt().await {
                Ok(result) => return Some(result),
                Err(error) => drop(self.jobs.complain(error)),
            }
            self.lost.run_until_cancelled(tokio::time::sleep(pause)).await?;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}
