//! Letting other threads have the GIL during a long walk over Python objects.

use std::time::{Duration, Instant};

use pyo3::Python;

const STEPS_BETWEEN_LOOKS: u32 = 2048;
/// Longer than Python's switch interval: a waiting thread is only let in once it has waited that long undisturbed.
const TURN: Duration = Duration::from_millis(8);

#[derive(Default)]
pub(super) struct Turns {
    steps: u32,
    began: Option<Instant>,
}

impl Turns {
    /// Returns whether a turn has ended.
    #[inline]
    pub fn step(&mut self, py: Python) -> bool {
        self.steps = self.steps.wrapping_add(1);
        let is_over = self.steps.is_multiple_of(STEPS_BETWEEN_LOOKS)
            && self.began.get_or_insert_with(Instant::now).elapsed() > TURN;
        if is_over {
            py.detach(|| ());
            self.began = Some(Instant::now());
        }
        is_over
    }
}
