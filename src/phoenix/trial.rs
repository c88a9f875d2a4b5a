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
/// before, and after the last such pause the answer counts as settled.
const PAUSES: [Duration; 3] = [Duration::from_millis(50), Duration::from_millis(250), Duration::from_millis(1250)];
/// The pause during a shutdown, whose time the longer ones would use up with answers still unwritten.
pub const CLOSING_PAUSE: Duration = PAUSES[0];
/// A channel that dies later than this after an answer was written casts no suspicion on it.
pub const SUSPICIOUS_TIME: Duration = Duration::from_secs(3);
/// The blame for one crash. A dropped connection weighs half as much.
const ONE_CRASH: u8 = 2;
pub const TWO_CRASHES: u8 = 2 * ONE_CRASH;

/// How a join ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    /// The channel crashed or stopped. The socket lives on, so heartbeats were answered whatever the channel read.
    ChannelDied,
    /// The Hub closed the socket with a code that blames what it was sent. It may have answered a heartbeat first.
    Rejected,
    /// The Hub closed the socket over a message's size.
    TooLarge,
    /// The connection ended in any other way, most likely by a restart or the network.
    Dropped,
}

impl Ending {
    /// Returns whether the channel may have died with confirmed answers unread.
    pub fn is_crash(self) -> bool {
        matches!(self, Self::ChannelDied | Self::Rejected)
    }

    /// Returns how much it counts against what was being written.
    pub fn blame(self) -> u8 {
        match self {
            Self::ChannelDied | Self::Rejected => ONE_CRASH,
            Self::Dropped => ONE_CRASH / 2,
            Self::TooLarge => 0,
        }
    }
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

    /// Returns whether it is no suspect, and has not been through a trial either.
    pub fn is_above_suspicion(self) -> bool {
        !self.is_suspect() && self.passes == 0
    }

    pub fn is_convicted(self) -> bool {
        self.blame >= TWO_CRASHES
    }

    /// Returns how long the channel must outlive the answer's writing before the answer can count as settled.
    pub fn time_to_settle(self) -> Duration {
        let may_have_passed_too_soon = (1..PAUSES.len()).contains(&usize::from(self.passes));
        if may_have_passed_too_soon { SUSPICIOUS_TIME } else { PAUSES[0] }
    }

    pub fn note_ending(&mut self) {
        self.endings = self.endings.saturating_add(1);
    }

    /// Notes that the join ended with this answer as the only one that was written under it.
    pub fn note_ending_alone(&mut self, ending: Ending) {
        self.blame += ending.blame();
    }

    pub fn note_pass(&mut self) {
        *self = Self { passes: self.passes.saturating_add(1), ..Self::default() };
    }

    fn pause(self) -> Duration {
        PAUSES[usize::from(self.passes).min(PAUSES.len() - 1)]
    }
}

/// The progress of a trial under one join.
#[derive(Debug)]
pub struct Trial {
    group_size: usize,
    /// How many of the current group are written.
    pub written: usize,
    pub pause: Duration,
    pub step: Step,
}

/// Where a trial is with its current group.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Writing,
    NeedsHeartbeat,
    AwaitingHeartbeat { reference: u64 },
    Pausing { until: Instant },
}

impl Trial {
    /// Plans a trial that splits the suspects, if there are any.
    pub fn in_groups(suspects: usize) -> Option<Self> {
        Self::with_group_size(suspects.div_ceil(GROUPS))
    }

    /// Plans a trial. It begins with an empty group, so that a connection which fails by itself blames no answer.
    pub fn with_group_size(group_size: usize) -> Option<Self> {
        (group_size > 0).then_some(Self { group_size, written: 0, pause: PAUSES[0], step: Step::NeedsHeartbeat })
    }

    pub fn note_written(&mut self, record: Record, ends_group: bool) {
        self.written += 1;
        self.pause = self.pause.max(record.pause());
        if ends_group || self.written == self.group_size {
            self.step = Step::NeedsHeartbeat;
        }
    }

    pub fn begin_next_group(&mut self) {
        self.written = 0;
        self.pause = PAUSES[0];
        self.step = Step::Writing;
    }
}
