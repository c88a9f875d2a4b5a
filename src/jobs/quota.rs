//! Holding each organisation to the room that its ended jobs may take.

use std::collections::HashMap;
use std::time::Duration;

use super::database::DatabaseError;
use super::engine::Jobs;
use super::kept::BYTES_OF_A_ROW;
use super::storage::Storage;
use crate::calls::Fault;

/// How many jobs one statement measures. A larger page would keep polls waiting, since they share its connection.
const JOBS_IN_A_PAGE: usize = 1000;
const PAUSE_BETWEEN_PAGES: Duration = Duration::from_millis(50);

impl Jobs {
    /// Whether the organisation may have more jobs accepted and started.
    pub(super) fn may_keep_more(&self, organisation: &str) -> bool {
        self.kept.lock().bytes_of(organisation) < self.options.max_kept_bytes
    }

    pub(super) fn too_much_is_kept(&self) -> Fault {
        let limit = self.options.max_kept_bytes;
        let problem = format!("Your ended jobs and keyed calls take the {limit} bytes that an organisation may keep.");
        let remedy = "Remove jobs with DELETE, wait until some expire, or raise ATOMEMO_JOB_STORE_BYTES on the server.";
        Fault::new("transient:overloaded", format!("{problem} {remedy}"))
    }

    pub(super) async fn count_kept(&self, storage: &Storage) -> Result<(), DatabaseError> {
        self.kept.lock().begin_count();
        let mut counted: HashMap<String, usize> = HashMap::new();
        let mut after = String::new();
        loop {
            let page = storage.table.sizes(&after, JOBS_IN_A_PAGE, BYTES_OF_A_ROW).await?;
            let is_last = page.iter().map(|sizes| sizes.jobs).sum::<usize>() < JOBS_IN_A_PAGE;
            for sizes in page {
                *counted.entry(sizes.organisation).or_default() += sizes.kept_bytes;
                after = after.max(sizes.last_id);
            }
            if is_last {
                self.kept.lock().end_count(counted);
                return Ok(());
            }
            tokio::time::sleep(PAUSE_BETWEEN_PAGES).await;
        }
    }
}
