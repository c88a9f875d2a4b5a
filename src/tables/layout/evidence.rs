//! Weighing evidence. Every judgement about a row or a sheet is a sum of weights, and goes through here.

/// A weight, and whether the thing that it is given for holds. A weight above 0 speaks for "yes".
pub type Clue = (i32, bool);

/// The weight of a clue that no other may outweigh.
pub const NEVER: i32 = -100;

#[derive(Clone, Copy, Debug)]
pub struct Verdict(i32);

/// Adds up the clues that hold. `prior` is what is believed before any clue.
pub fn weigh(prior: i32, clues: &[Clue]) -> Verdict {
    Verdict(prior + clues.iter().filter(|(_, holds)| *holds).map(|(weight, _)| weight).sum::<i32>())
}

impl Verdict {
    /// A tie is a "no".
    pub fn is_yes(self) -> bool {
        self.0 > 0
    }

    /// One point would turn it, so it is worth a notice.
    pub fn is_close(self) -> bool {
        matches!(self.0, 0 | 1)
    }
}
