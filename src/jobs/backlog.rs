//! Which jobs this process admits and which it claims next. It does no I/O.
//!
//! It knows the queues from the last survey of the database, and adds what this process has done since. Its numbers
//! can therefore be a little high, which costs an empty claim, or miss another process's job until the next survey.

use std::collections::BTreeMap;

use super::table::Queue;

/// The jobs of one organisation for one tool.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LineId {
    pub tool: String,
    pub organisation: String,
}

#[derive(Clone, Copy, Default)]
pub struct Load {
    pub jobs: usize,
    pub bytes: usize,
}

#[derive(Default)]
struct Line {
    /// Queued when the database was last asked.
    known: Load,
    /// Queued by this process since then, so the answer may not include them.
    added: Load,
    /// Admitted, and not stored yet.
    arriving: Load,
    slots: usize,
    last_turn: u64,
}

/// How many jobs may run at once.
#[derive(Clone, Copy)]
pub struct Room {
    pub for_the_tool: usize,
    pub in_all: usize,
}

#[derive(Default)]
pub struct Backlog {
    lines: BTreeMap<LineId, Line>,
    slots: usize,
    turns: u64,
}

impl Load {
    fn plus(self, other: Self) -> Self {
        Self { jobs: self.jobs + other.jobs, bytes: self.bytes + other.bytes }
    }

    fn minus(self, other: Self) -> Self {
        Self { jobs: self.jobs.saturating_sub(other.jobs), bytes: self.bytes.saturating_sub(other.bytes) }
    }
}

impl Line {
    fn queued(&self) -> Load {
        self.known.plus(self.added)
    }

    fn before_asking(&mut self) {
        self.known = self.known.plus(std::mem::take(&mut self.added));
    }
}

impl Backlog {
    /// Takes a slot for a new job, unless there is none or other jobs wait for the tool.
    pub fn start_at_once(&mut self, id: &LineId, room: Room) -> bool {
        let can_start = self.has_slot(&id.tool, room) && self.lines_of(&id.tool).all(|line| line.queued().jobs == 0);
        if can_start {
            self.take_slot(id);
        }
        can_start
    }

    /// Takes a place in the organisation's queue, unless that is full. `arrived` must follow.
    pub fn admit(&mut self, id: &LineId, bytes: usize, limit: Load) -> bool {
        let job = Load { jobs: 1, bytes };
        let own = self.lines.iter().filter(|(other, _)| other.organisation == id.organisation);
        let load = own.fold(job, |load, (_, line)| load.plus(line.queued()).plus(line.arriving));
        let fits = load.jobs <= limit.jobs && load.bytes <= limit.bytes;
        if fits {
            let line = self.line(id);
            line.arriving = line.arriving.plus(job);
        }
        fits
    }

    /// Notes that an admitted job has been stored, or will not be.
    pub fn arrived(&mut self, id: &LineId, bytes: usize) {
        let line = self.line(id);
        line.arriving = line.arriving.minus(Load { jobs: 1, bytes });
    }

    pub fn note_queued(&mut self, id: &LineId, bytes: usize) {
        let line = self.line(id);
        line.added = line.added.plus(Load { jobs: 1, bytes });
    }

    /// Takes the free slots, and returns how many jobs to claim from each line.
    ///
    /// Each slot goes to the line that has the fewest, and among those to the one whose turn is longest ago.
    pub fn plan(&mut self, room_for: impl Fn(&LineId) -> Option<Room>) -> BTreeMap<LineId, usize> {
        let mut waiting = Vec::new();
        for (id, line) in self.lines.iter_mut().filter(|(_, line)| line.queued().jobs > 0) {
            line.before_asking();
            waiting.extend(room_for(id).map(|room| (id.clone(), room)));
        }
        let mut plan = BTreeMap::new();
        loop {
            waiting.retain(|(id, room)| {
                self.lines[id].known.jobs > plan.get(id).copied().unwrap_or(0) && self.has_slot(&id.tool, *room)
            });
            let next = waiting.iter().min_by_key(|(id, _)| (self.lines[id].slots, self.lines[id].last_turn));
            let Some((id, _)) = next else { return plan };
            self.take_slot(id);
            *plan.entry(id.clone()).or_default() += 1;
        }
    }

    /// Notes what a planned claim has got, and frees the slots that it did not fill.
    pub fn claimed(&mut self, id: &LineId, asked: usize, got: Load) {
        let line = self.line(id);
        line.known = if got.jobs < asked { Load::default() } else { line.known.minus(got) };
        for _ in got.jobs..asked {
            self.free_slot(id);
        }
    }

    pub fn free_slot(&mut self, id: &LineId) {
        self.slots = self.slots.saturating_sub(1);
        let line = self.line(id);
        line.slots = line.slots.saturating_sub(1);
    }

    pub fn begin_survey(&mut self) {
        self.lines.values_mut().for_each(Line::before_asking);
    }

    pub fn end_survey(&mut self, queues: Vec<Queue>) {
        for line in self.lines.values_mut() {
            line.known = Load::default();
        }
        for Queue { tool, organisation, jobs, bytes, .. } in queues {
            self.line(&LineId { tool, organisation }).known = Load { jobs, bytes };
        }
    }

    pub fn queued(&self) -> usize {
        self.lines.values().map(|line| line.queued().jobs).sum()
    }

    fn has_slot(&self, tool: &str, room: Room) -> bool {
        self.slots < room.in_all && self.lines_of(tool).map(|line| line.slots).sum::<usize>() < room.for_the_tool
    }

    /// Takes a slot whether or not one is free.
    pub fn take_slot(&mut self, id: &LineId) {
        self.slots += 1;
        self.turns += 1;
        let turn = self.turns;
        let line = self.line(id);
        line.slots += 1;
        line.last_turn = turn;
    }

    fn lines_of(&self, tool: &str) -> impl Iterator<Item = &Line> {
        let first = LineId { tool: tool.into(), organisation: String::new() };
        self.lines.range(first..).take_while(move |(id, _)| id.tool == tool).map(|(_, line)| line)
    }

    fn line(&mut self, id: &LineId) -> &mut Line {
        self.lines.entry(id.clone()).or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(organisation: &str) -> LineId {
        LineId { tool: "train".into(), organisation: organisation.into() }
    }

    fn slots(count: usize) -> impl Fn(&LineId) -> Option<Room> {
        move |_| Some(Room { for_the_tool: count, in_all: 100 })
    }

    fn with_queues(queues: &[(&str, usize)]) -> Backlog {
        let mut backlog = Backlog::default();
        for &(organisation, jobs) in queues {
            (0..jobs).for_each(|_| backlog.note_queued(&line(organisation), 1));
        }
        backlog
    }

    #[test]
    fn slots_are_shared_evenly_and_none_stays_empty() {
        let plan = with_queues(&[("a", 100), ("b", 100), ("c", 2)]).plan(slots(10));
        assert_eq!(plan.into_values().collect::<Vec<_>>(), [4, 4, 2]);
    }

    #[test]
    fn organisations_take_turns_at_a_single_slot() {
        let mut backlog = with_queues(&[("a", 100), ("b", 2)]);
        let mut order = String::new();
        for _ in 0..6 {
            let (id, asked) = backlog.plan(slots(1)).pop_first().unwrap();
            backlog.claimed(&id, asked, Load { jobs: 1, bytes: 1 });
            assert!(backlog.plan(slots(1)).is_empty());
            backlog.free_slot(&id);
            order += &id.organisation;
        }
        assert_eq!(order, "ababaa");
    }

    #[test]
    fn a_job_that_is_queued_during_a_survey_is_not_forgotten() {
        let mut backlog = Backlog::default();
        backlog.begin_survey();
        backlog.note_queued(&line("a"), 1);
        backlog.end_survey(Vec::new());
        assert!(!backlog.start_at_once(&line("b"), Room { for_the_tool: 5, in_all: 5 }));
        assert_eq!(backlog.plan(slots(5)).len(), 1);
    }

    #[test]
    fn a_full_queue_refuses_only_its_own_organisation() {
        let mut backlog = with_queues(&[("a", 1)]);
        let limit = Load { jobs: 2, bytes: 10 };
        assert!(backlog.admit(&line("a"), 1, limit));
        assert!(!backlog.admit(&line("a"), 1, limit));
        assert!(!backlog.admit(&line("b"), 11, limit));
        assert!(backlog.admit(&line("b"), 10, limit));
    }
}
