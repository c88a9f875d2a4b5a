//! A large request or answer, which is written, read and erased in parts.
//!
//! Only one part is on its way to a connection at a time, so a small job waits for one part at most.

use bytes::Bytes;
use tokio::sync::Mutex;

use super::database::{Database, DatabaseError, Row, Statement};

/// The largest value that stays in a job's row. A larger value would be copied with each renewal of its job's lease.
pub const MAX_BYTES_IN_A_ROW: usize = 32 << 10;
const PART_BYTES: usize = 512 << 10;

/// The parts of a request count as those of a claim with this number.
pub const REQUEST: i64 = 0;

/// Whether a part `p` is of use to its job: any while that goes on, and then those of its answer.
macro_rules! is_needed {
    () => {
        "EXISTS (SELECT 1 FROM atomemo_jobs j
            WHERE j.id = p.job_id AND (j.finished_at IS NULL OR (j.claim = p.claim AND j.answer_size > 0)))"
    };
}

pub struct Parts {
    database: Database,
    turn_to_write: Mutex<()>,
    turn_to_read: Mutex<()>,
}

/// Returns the value if it is small enough for its job's row.
pub fn for_the_row(value: &Bytes) -> Option<Bytes> {
    (value.len() <= MAX_BYTES_IN_A_ROW).then(|| value.clone())
}

impl Parts {
    pub fn new(database: Database) -> Self {
        Self { database, turn_to_write: Mutex::default(), turn_to_read: Mutex::default() }
    }

    /// Writes a value unless it is `for_the_row`. That comes before the write that makes its job refer to it.
    pub async fn write(&self, job_id: &str, claim: i64, value: &Bytes) -> Result<(), DatabaseError> {
        let sql = "
            INSERT INTO atomemo_job_parts (job_id, claim, number, created_at, content) VALUES ($1, $2, $3, {now}, $4)
            ON CONFLICT DO NOTHING";
        if value.len() <= MAX_BYTES_IN_A_ROW {
            return Ok(());
        }
        for (number, part) in value.chunks(PART_BYTES).enumerate() {
            let values = [job_id.into(), claim.into(), number.into(), value.slice_ref(part).into()];
            let _turn = self.turn_to_write.lock().await;
            self.database.write(Statement::new(sql, values)).await?;
        }
        Ok(())
    }

    /// Returns nothing if the value has been erased meanwhile.
    pub async fn read(&self, job_id: &str, claim: i64, size: usize) -> Result<Option<Vec<u8>>, DatabaseError> {
        let sql = "SELECT content FROM atomemo_job_parts WHERE job_id = $1 AND claim = $2 AND number = $3";
        let mut value = Vec::new();
        let _ = value.try_reserve_exact(size);
        let mut number: usize = 0;
        while value.len() < size {
            let _turn = self.turn_to_read.lock().await;
            let mut rows =
                self.database.read(Statement::new(sql, [job_id.into(), claim.into(), number.into()])).await?;
            let Some(part) = rows.first_mut().map(Row::bytes) else { return Ok(None) };
            value.extend_from_slice(&part);
            number += 1;
        }
        Ok(Some(value))
    }

    /// Erases whatever parts the job no longer needs. A first part goes last, since `sweep` finds the rest by it.
    pub async fn erase(&self, job_id: &str) -> Result<(), DatabaseError> {
        let sql = concat!(
            "DELETE FROM atomemo_job_parts WHERE (job_id, claim, number) = (
                SELECT job_id, claim, number FROM atomemo_job_parts p WHERE job_id = $1 AND NOT ",
            is_needed!(),
            " ORDER BY claim DESC, number DESC LIMIT 1) RETURNING number"
        );
        loop {
            let _turn = self.turn_to_write.lock().await;
            if self.database.write(Statement::new(sql, [job_id.into()])).await?.is_empty() {
                return Ok(());
            }
        }
    }

    /// Erases the parts of expired jobs, and those that a crash has left. Young ones may be waiting for their job.
    pub async fn sweep(&self) -> Result<(), DatabaseError> {
        let sql = concat!(
            "SELECT job_id FROM atomemo_job_parts p WHERE number = 0 AND created_at < {now} - 3600000 AND NOT ",
            is_needed!()
        );
        for mut row in self.database.read(Statement::new(sql, [])).await? {
            self.erase(&row.text()).await?;
        }
        Ok(())
    }
}
