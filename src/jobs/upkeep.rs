//! What every process does in the background: it claims jobs, keeps its leases, and clears up after others.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::time::{Instant, sleep, timeout_at};

use super::backlog::{LineId, Load};
use super::database::DatabaseError;
use super::engine::Jobs;
use super::storage::Storage;

/// How soon a process learns of what another has queued, cancelled or reported.
const LONGEST_TICK: Duration = Duration::from_millis(500);
const PAUSE_BETWEEN_SWEEPS: Duration = Duration::from_secs(30);
/// How many jobs one statement deletes. A larger deletion would keep the jobs in the same commit waiting.
const JOBS_IN_A_SWEEP: usize = 200;

/// For how long this process has been in touch with the database, with no failure and no pause of its own.
struct Contact {
    since: Instant,
    last: Instant,
}

impl Jobs {
    /// Claims jobs and ticks, without end. Claims and ticks take turns in this one task, so a tick never mistakes a
    /// fresh claim for a stray one.
    pub(super) async fn keep_up(self: &Arc<Self>, storage: &Arc<Storage>) {
        let lease = storage.table.lease;
        let mut contact: Option<Contact> = None;
        loop {
            let now = Instant::now();
            let unbroken = contact.take().filter(|contact| now - contact.last < lease / 2);
            let since = unbroken.map(|contact| contact.since);
            match self.tick(storage, since.is_some_and(|since| now - since >= lease / 2)).await {
                Ok(()) => contact = Some(Contact { since: since.unwrap_or_else(Instant::now), last: now }),
                Err(error) => drop(self.complain(error)),
            }
            let next_tick = Instant::now() + LONGEST_TICK.min(lease / 8);
            loop {
                self.claim(storage).await;
                if Instant::now() >= next_tick || timeout_at(next_tick, self.may_claim.notified()).await.is_err() {
                    break;
                }
            }
        }
    }

    async fn claim(self: &Arc<Self>, storage: &Arc<Storage>) {
        let room_for = |line: &LineId| self.room_for(&line.tool).filter(|_| self.may_keep_more(&line.organisation));
        let plan = self.backlog.lock().plan(room_for);
        let claims = plan.iter().map(|(line, &count)| async move {
            let records = storage.table.claim(&line.tool, &line.organisation, count).await;
            let records = records.map_err(|error| self.complain(error)).unwrap_or_default();
            let got = Load { jobs: records.len(), bytes: records.iter().map(|record| record.request_size).sum() };
            self.backlog.lock().claimed(line, count, got);
            if got.jobs < count {
                self.may_claim.notify_one(); // The slots that it did not fill may serve another line.
            }
            for record in records {
                self.start_claimed(storage, record);
            }
        });
        join_all(claims).await;
    }

    /// Does one turn of the upkeep. The steps run side by side, so that their statements share a commit.
    async fn tick(&self, storage: &Arc<Storage>, may_judge: bool) -> Result<(), DatabaseError> {
        let judging = async { if may_judge { self.take_over_abandoned(storage).await } else { Ok(()) } };
        let (renewed, compared, surveyed, judged, ()) = tokio::join!(
            storage.table.renew_leases(),
            self.compare_claims(storage),
            self.survey(storage),
            judging,
            self.save_progress(storage),
        );
        renewed.and(compared).and(surveyed).and(judged)
    }

    async fn compare_claims(&self, storage: &Storage) -> Result<(), DatabaseError> {
        let confirmed = self.board.confirmed_claims();
        let stored: HashSet<_> = storage.table.own_claims().await?.into_iter().collect();
        for lost in confirmed.iter().filter(|claim| !stored.contains(claim)) {
            self.board.revoke(lost);
        }
        // Most of these have only just ended, and then the statement changes nothing.
        let strays = stored.iter().filter(|claim| !self.board.has(claim));
        join_all(strays.map(|stray| storage.table.requeue(stray, false))).await.into_iter().collect()
    }

    async fn survey(&self, storage: &Arc<Storage>) -> Result<(), DatabaseError> {
        self.backlog.lock().begin_survey();
        let queues = storage.table.queues().await?;
        let has_overdue = queues.iter().any(|queue| queue.has_overdue);
        self.backlog.lock().end_survey(queues);
        if has_overdue {
            for record in storage.table.fail_overdue().await? {
                self.ended_without_answer(storage, &record);
            }
        }
        Ok(())
    }

    async fn take_over_abandoned(&self, storage: &Arc<Storage>) -> Result<(), DatabaseError> {
        let (requeued, failed) = tokio::join!(storage.table.requeue_abandoned(), storage.table.fail_abandoned());
        let logbook = &self.gateway.state.logbook;
        for record in failed? {
            logbook.warning(format!(
                "Job {} of {} has failed, because its process has gone.",
                record.job.id, record.job.tool
            ));
            self.ended_without_answer(storage, &record);
        }
        for record in requeued? {
            logbook.warning(format!(
                "Job {} of {} runs again, because its process has gone.",
                record.job.id, record.job.tool
            ));
        }
        Ok(())
    }

    /// Saves the running jobs' newest reports. A report that cannot be saved is dropped, since the next one or the
    /// job's end replaces it.
    async fn save_progress(&self, storage: &Storage) {
        let saves = self.board.take_unsaved_progress().into_iter().map(|(claim, progress)| async move {
            if let Some(sealed) = storage.seal_progress(&claim.job_id, &progress) {
                let _ = storage.table.save_progress(&claim, sealed).await;
            }
        });
        join_all(saves).await;
    }

    /// Removes expired jobs and counts the rest. What fails is tried at the next turn, and the ticks report the cause.
    pub(super) async fn keep_tidy(&self, storage: &Storage) {
        loop {
            while storage.table.remove_expired(JOBS_IN_A_SWEEP).await.is_ok_and(|count| count == JOBS_IN_A_SWEEP) {}
            let _ = storage.parts.sweep().await;
            let _ = self.count_kept(storage).await;
            sleep(PAUSE_BETWEEN_SWEEPS.min(self.gateway.store.lifetime)).await;
        }
    }
}
