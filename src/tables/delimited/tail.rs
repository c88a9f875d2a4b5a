//! The last rows of delimited text, among which a footer is looked for.

use std::collections::VecDeque;
use std::ops::Range;

use super::body::{Body, TAIL_BYTES, is_blank};
use super::lines::{LineCounter, count_line_ends};
use super::records::{Quoting, Records, Span};
use crate::tables::layout::footer::{TAIL_ROWS, Tail};
use crate::tables::layout::{Account, Row, Seen, Sums};

/// A very wide table has fewer rows in its tail.
const TAIL_CELLS: usize = 20_000;
const LEAST_TAIL_ROWS: usize = 3;

impl Body<'_> {
    /// Where the records end. What lies below is entered in the account.
    pub fn end_of_records(&self, pieces: &[Range<usize>], account: &mut Account) -> usize {
        let from =
            pieces.iter().map(|piece| piece.start).rfind(|start| self.text.len() - start >= TAIL_BYTES).unwrap_or(0);
        let (mut tail, starts) = self.tail(from);
        let add_up = |place: usize, sums: &mut Sums| self.add_up(starts[place], sums);
        let Some(footer) = self.layout.footer_in(&mut tail, add_up) else { return self.text.len() };
        if footer.has_news(&tail) {
            let lines_above = self.lines_above + count_line_ends(&self.text[..starts[0]]);
            for row in &mut tail.rows {
                row.number += lines_above;
                row.last_number += lines_above;
            }
            footer.enter(&tail, account);
        }
        let end = starts.get(footer.start).copied().unwrap_or(self.text.len());
        self.enter_skipped(end, account);
        end
    }

    /// Enters the comments and rules from here on. Comments and rules are not in the tail, but may stand among the
    /// footer's rows.
    fn enter_skipped(&self, from: usize, account: &mut Account) {
        let text = &self.text[from..];
        let mut lines = LineCounter::new(self.text, self.lines_above);
        let mut records = Records::new(text, self.dialect);
        let mut spans = Vec::new();
        while let Ok(Some(record)) = records.next(&mut spans) {
            if let Some(reason) = self.reason_to_skip(&record, &spans, text) {
                let rows = lines.ends_before(from + record.start) + 1..=lines.ends_before(from + record.end) + 1;
                account.leave_out(rows, reason, || self.page.decode(&text[record.start..record.end]).into());
            }
            spans.clear();
        }
    }

    /// The last rows, counted from the first of them, and where each starts. A record starts at `from`.
    fn tail(&self, from: usize) -> (Tail, Vec<usize>) {
        let text = &self.text[from..];
        let wanted = (TAIL_CELLS / self.layout.titles.len()).clamp(LEAST_TAIL_ROWS, TAIL_ROWS);
        let mut last: VecDeque<(Range<usize>, Vec<Span>)> = VecDeque::new();
        let mut is_whole_table = from == 0;
        let mut records = Records::new(text, self.dialect);
        let mut spans = Vec::new();
        while let Ok(Some(record)) = records.next(&mut spans) {
            if !is_blank(&spans, text) && self.reason_to_skip(&record, &spans, text).is_none() {
                let oldest = if last.len() == wanted { last.pop_front() } else { None };
                is_whole_table &= oldest.is_none();
                let room = oldest.map_or(Vec::new(), |(_, spans)| spans);
                last.push_back((record.start..record.end, std::mem::replace(&mut spans, room)));
            }
            spans.clear();
        }
        let mut rows: Vec<Row> = Vec::new();
        let mut starts = Vec::new();
        let top = last.front().map_or(0, |(record, _)| record.start);
        let mut lines = LineCounter::new(&text[top..], 0);
        for (record, spans) in last {
            let number = lines.ends_before(record.start - top) + 1;
            let last_number = lines.ends_before(record.end - top) + 1;
            let seen = |span: &Span| Seen::new(&self.page.decode(span.bytes(text)), span.quoting != Quoting::Bare);
            if let Some(row) = Row::new(number, last_number, spans.iter().map(seen).collect(), rows.last()) {
                rows.push(row);
                starts.push(from + record.start);
            }
        }
        (Tail { rows, is_whole_table }, starts)
    }

    fn add_up(&self, end: usize, sums: &mut Sums) {
        let mut records = Records::new(&self.text[..end], self.dialect);
        let mut spans = Vec::new();
        while let Ok(Some(record)) = records.next(&mut spans) {
            if self.reason_to_skip(&record, &spans, self.text).is_none() {
                sums.add_record(|column| spans.get(column).map(|span| self.page.decode(span.bytes(self.text))));
            }
            spans.clear();
        }
    }
}
