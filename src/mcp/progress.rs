//! Progress that only rises, as the protocol demands, from a tool that counts each of its phases from the start.

use crate::calls::Progress;

/// What a report is raised by if its count has not risen, so that its new message is still shown.
const NUDGE: f64 = 0.001;

#[derive(Default)]
pub struct Rising {
    /// The last report, as the tool made it.
    last: Option<Progress>,
    /// What the earlier phases have counted.
    offset: f64,
    highest: f64,
}

impl Rising {
    /// Returns the report as the client gets it, or nothing if it says nothing new.
    pub fn next(&mut self, report: Progress) -> Option<Progress> {
        if let Some(last) = &self.last {
            if report.done == last.done && report.total == last.total && report.message == last.message {
                return None;
            }
            if report.done < last.done {
                self.offset = self.highest;
            }
        }
        let counted = self.offset + report.done;
        let has_risen = self.last.is_none() || counted > self.highest;
        let done = if has_risen { counted } else { (self.highest + NUDGE).max(self.highest.next_up()) };
        let total = report.total.map(|total| self.offset + total + (done - counted));
        if !done.is_finite() || !total.unwrap_or_default().is_finite() {
            return None;
        }
        self.highest = done;
        let message = report.message.clone();
        self.last = Some(report);
        Some(Progress { done, total, message })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_new_message_is_shown_and_the_count_rises(counts in prop::collection::vec(-3..9i8, 1..30)) {
            let mut rising = Rising::default();
            let mut highest = f64::MIN;
            for (step, count) in counts.into_iter().enumerate() {
                let report = Progress { done: count.into(), total: Some(9.0), message: Some(step.to_string()) };
                let shown = rising.next(report).unwrap();
                prop_assert!(shown.done > highest && Some(shown.done) < shown.total);
                highest = shown.done;
            }
        }
    }
}
