//! Calls that outlive their connection and their process.
//!
//! # Theory of operation
//!
//! A job is one row. The database is the only truth about it, so any process can answer for any job, and every change
//! of state is a single statement that checks the state it starts from (`table`). To the dispatcher a job is a call
//! like any other, so the pipeline knows nothing of this module.
//!
//! ```text
//!            ┌── a slot is free ─────────────────┐
//!  submit ───┤                                   ▼           ┌──▶ succeeded
//!            └──▶ queued ────── claim ──────▶ running ───────┼──▶ failed
//!                  │  ▲                          │           └──▶ cancelled
//!                  │  └── it never started, or ──┘
//!                  │      its tool may repeat
//!                  └──▶ cancelled, or failed at its deadline
//! ```
//!
//! **A tool starts only after its claim is on disk.** A claim has a number, and each write of the process that runs
//! the job names that number. A process that has lost a job can therefore change nothing of it.
//!
//! **A claim is a lease** on the database's clock, which `upkeep` renews without the GIL. When it runs out, another
//! process fails the job, or queues it again if its tool may repeat. A process does that only after it has been in
//! touch with the database for half a lease, so after an outage everybody renews before anybody judges.
//!
//! **A write that fails may have been made.** So an outcome is written again until the database answers, and `upkeep`
//! compares the claims in the database with those on the `board`. One that only the database knows has never started,
//! and goes back to the queue. One that only the board knows was cancelled or lost, and its call is stopped.
//!
//! **A process claims only what it can run at once**, and `backlog` says from which organisation's queue. A job that
//! finds a free slot is inserted as claimed, so it costs two statements in all. Statements that wait at the same
//! moment share one commit and one round trip (`database`).
//!
//! **Whoever waits** is woken by the `board` when the job ends in this process, and otherwise asks the database again
//! after pauses of up to half a second.
//!
//! **Nothing is opened** until the first job, unless the database exists already and may hold queued ones.
//!
//! A door needs [`Jobs::submit`], [`Jobs::wait`] and [`Jobs::cancel`].

mod backlog;
mod board;
mod callbacks;
mod database;
mod engine;
mod job;
mod kept;
mod memory;
mod parts;
mod queries;
mod quota;
mod runner;
mod secrets;
mod storage;
mod submit;
mod table;
mod upkeep;
mod webhook;
mod work;

pub use engine::{Jobs, Options};
pub use job::{Job, Report, Status, timestamp};
pub use queries::Page;
pub use submit::{Manner, Submission};
pub use work::Work;
