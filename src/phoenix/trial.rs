//! Finding the answer that makes the Hub close the socket or crash the channel.
//!
//! The Hub never says which one it was. So answers that were on their way at two such ends are sent again in
//! groups, with a heartbeat and a pause after each group. The group at which the Hub fails is split in turn, until
//! one answer has failed by itself, more than once.

use std::time::{Duration, Instant};

/// How many groups the suspects are sent in.
const GROUPS: usize = 16;
/// An answer is a suspect after this many joins have ended with it on its way.
const ENDINGS_TO_SUSPECT: u8 = 2;
/// The pause after a group's heartbeat, in which a channel may still crash. It grows for an answer that has passed
/// before, and after the last such pause the answer counts as delivered.
const PAUSES: [Duration; 3] = [Duration::from_millis(50), Duration::from_millis(250), Duration::from_millis(1250)];
const BLAME_TO_CONVICT: u8 = 4;

/// How a join ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// The socket lives on, so heartbeats were answered whether or not the channel read anything.
    ChannelDied,
    /// The Hub closed the socket with a code that blames what it was sent. It may have answered a heartbeat first.
    Rejected,
    TooLarge,
    /// A restart or the network, most likely.
    Dropped,
}

/// What one answer has been through.
#[derive(Clone, Copy, Debug, Default)]
pub struct Record {
    endings: u8,
    passes: u8,
    blame: u8,
}

impl Record {
    pub fn is_suspect(self) -> bool {
        self.endings >= ENDINGS_TO_SUSPECT
    }

    pub fn is_convicted(self) -> bool {
        self.blame >= BLAME_TO_CONVICT
    }

    pub fn has_passed_every_trial(self) -> bool {
        usize::from(self.passes) >= PAUSES.len()
    }

    pub fn note_ending(&mut self) {
        self.endings = self.endings.saturating_add(1);
    }

    /// The join ended with this answer as the only one that was written under it.
    pub fn note_ending_alone(&mut self, ending: Ending) {
        self.blame += if ending == Ending::Dropped { 1 } else { 2 };
    }

    pub fn note_pass(&mut self) {
        *self = Self { passes: self.passes + 1, ..Self::default() };
    }

    pub fn pause(self) -> Duration {
        PAUSES[usize::from(self.passes).min(PAUSES.len() - 1)]
    }
}

/// The trial under one join. The suspects are at the front of the queue of answers.
#[derive(Debug)]
pub struct Trial {
    /// Suspects that are not written yet.
    pub waiting: usize,
    pub group_size: usize,
    /// How many of the current group are written.
    pub written: usize,
    pub pause: Duration,
    pub step: Step,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Writing,
    NeedsHeartbeat,
    AwaitingHeartbeat { reference: u64 },
    Pausing { until: Instant },
}

impl Trial {
    /// It begins with an empty group, so that a connection which fails by itself is blamed on no answer.
    pub fn of(suspects: usize) -> Option<Self> {
        (suspects > 0).then(|| Self {
            waiting: suspects,
            group_size: suspects.div_ceil(GROUPS),
            written: 0,
            pause: PAUSES[0],
            step: Step::NeedsHeartbeat,
        })
    }

    pub fn note_written(&mut self, record: Record) {
        self.waiting -= 1;
        self.written += 1;
        self.pause = self.pause.max(record.pause());
        if self.waiting == 0 || self.written == self.group_size {
            self.step = Step::NeedsHeartbeat;
        }
    }

    pub fn begin_next_group(&mut self) {
        self.written = 0;
        self.pause = PAUSES[0];
        self.step = Step::Writing;
    }
}
