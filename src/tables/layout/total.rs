//! The two signs of a total: its label, and its sums.

use super::row::{Kind, Row, Seen};
use super::words::{is_bare_total, labels_a_summary, labels_a_total};
use crate::tables::cells::{Mark, plain_digits};

const MARKS: [Mark; 2] = [Mark::Point, Mark::Comma];
/// A sum of fewer terms, or a smaller one, is often met by chance.
const TELLING_TERMS: usize = 3;
const TELLING_SUM: f64 = 20.0;

/// Finds a row's label. A label stands left of all numbers but for a row's own, and beside at least one.
fn label_of(row: &Row) -> Option<&str> {
    let (column, cell) = row.filled().find(|(_, cell)| cell.kind == Kind::Word)?;
    let amounts = || row.filled().filter(|(_, cell)| is_amount(cell));
    let is_in_front = amounts().filter(|(place, _)| *place < column).count() <= 1;
    (is_in_front && amounts().next().is_some()).then_some(&cell.text)
}

pub fn is_labelled_as_total(row: &Row) -> bool {
    label_of(row).is_some_and(labels_a_total)
}

pub fn is_labelled_as_summary(row: &Row) -> bool {
    label_of(row).is_some_and(labels_a_summary)
}

/// Whether a row that is labelled as a total could be a record. It has no gap, and says more than a total need: a
/// longer name, a day, or other words.
pub fn could_be_a_record(row: &Row, above: &Row) -> bool {
    let says_more = |cell: &Seen| match cell.kind {
        Kind::Word => !is_amount(cell) && !is_bare_total(&cell.text),
        kind => matches!(kind, Kind::Date | Kind::Flag),
    };
    row.count() >= above.count() && row.filled().any(|(_, cell)| says_more(cell))
}

/// The place of the first subtotal. Its group may begin above `rows`, so only a row that could be a record needs its sums.
pub fn first_subtotal(rows: &[Row]) -> Option<usize> {
    let mut group_start = 0;
    for place in (1..rows.len()).filter(|place| is_labelled_as_total(&rows[*place])) {
        let row = &rows[place];
        let mut sums = Sums::stated_in(row);
        for record in &rows[group_start..place] {
            sums.add_record(|column| Some(record.text(column)));
        }
        if !could_be_a_record(row, &rows[place - 1]) || sums.add_up_mostly() || sums.bear_out_a_label(true) {
            return Some(place);
        }
        group_start = place + 1;
    }
    None
}

fn is_amount(cell: &Seen) -> bool {
    MARKS.iter().any(|mark| Amount::of(&cell.text, *mark).is_some())
}

#[derive(Clone, Copy)]
struct Amount {
    value: f64,
    /// The most by which rounding to its written places can have changed it.
    rounding: f64,
}

impl Amount {
    /// A currency's sign or a `%` may stand around it.
    fn of(text: &str, mark: Mark) -> Option<Self> {
        let is_sign = |each: char| "$€£¥￥₹%".contains(each);
        let plain = plain_digits(text.replace(is_sign, "").trim(), mark)?;
        let places = plain.split_once('.').map(|(_, fraction)| fraction.len() as i32);
        Some(Self { value: plain.parse().ok()?, rounding: places.map_or(0.0, |places| 0.5 * 0.1f64.powi(places)) })
    }
}

/// The sum of one column under one decimal mark, and the amount that is said to be it.
struct Sum {
    column: usize,
    mark: Mark,
    stated: Amount,
    found: f64,
    /// How many values other than 0 went into it.
    terms: usize,
    counts_rows: bool,
}

impl Sum {
    fn agrees(&self) -> bool {
        // Each term may have been rounded like the total. Such errors add up as a random walk does.
        let rounding = self.stated.rounding * (1.0 + (self.terms as f64).sqrt());
        let tolerance = rounding.min(self.found.abs() * 0.01) + self.found.abs() * 1e-11 + 1e-9;
        self.terms > 0 && (self.found - self.stated.value).abs() <= tolerance
    }

    /// Whether it agrees, and is not just the third of the rows' own numbers 1, 2 and 3.
    fn agrees_as_an_amount(&self) -> bool {
        self.agrees() && !(self.counts_rows && self.column == 0)
    }
}

/// Adds up the records above a row, in the columns in which that row has an amount.
pub struct Sums(Vec<Sum>);

impl Sums {
    pub fn stated_in(row: &Row) -> Self {
        let sums_of = |(column, cell): (usize, &Seen)| {
            MARKS.map(|mark| {
                let stated = Amount::of(&cell.text, mark)?;
                Some(Sum { column, mark, stated, found: 0.0, terms: 0, counts_rows: true })
            })
        };
        Self(row.filled().flat_map(sums_of).flatten().collect())
    }

    pub fn add_record<Text: AsRef<str>>(&mut self, text_in: impl Fn(usize) -> Option<Text>) {
        for sum in &mut self.0 {
            let amount = text_in(sum.column).and_then(|text| Amount::of(text.as_ref(), sum.mark));
            if let Some(Amount { value, .. }) = amount.filter(|amount| amount.value != 0.0) {
                sum.found += value;
                sum.terms += 1;
                sum.counts_rows &= value == sum.terms as f64;
            }
        }
    }

    /// Whether the sums confirm a total's label. Beside a label one sum is enough, since other columns may hold means
    /// or rates. In a row that could be a record, it must be no likely accident, or else most columns must add up, and
    /// at least two.
    pub fn bear_out_a_label(&self, could_be_a_record: bool) -> bool {
        let agrees = Sum::agrees_as_an_amount;
        if !could_be_a_record {
            return self.0.iter().any(agrees);
        }
        let is_telling = |sum: &Sum| {
            sum.terms >= TELLING_TERMS && (sum.stated.value.abs() >= TELLING_SUM || sum.stated.rounding > 0.0)
        };
        let (passed, columns) = self.count_columns(agrees);
        (passed >= 2 && passed * 2 > columns) || self.0.iter().any(|sum| agrees(sum) && is_telling(sum))
    }

    /// Whether most columns add up. That is enough for a notice, even if there is only one.
    fn add_up_mostly(&self) -> bool {
        let (passed, columns) = self.count_columns(Sum::agrees_as_an_amount);
        passed * 2 > columns
    }

    /// Whether the sums alone suggest a total. Without a label, most columns must add up, and not as 1 and 2 add up to
    /// 3.
    pub fn speak_for_themselves(&self) -> bool {
        let is_telling = |sum: &Sum| sum.agrees() && sum.terms >= 2 && !sum.counts_rows && sum.stated.value != 0.0;
        self.holds_for_most_columns(is_telling)
    }

    /// Whether, after only the last few records, the others could still make up the rest.
    pub fn are_within_reach(&self) -> bool {
        self.holds_for_most_columns(|sum| sum.terms >= 2 && sum.found.abs() * 0.99 <= sum.stated.value.abs())
    }

    fn holds_for_most_columns(&self, test: impl Fn(&Sum) -> bool) -> bool {
        let (passed, columns) = self.count_columns(test);
        passed > 0 && passed * 2 >= columns
    }

    /// How many columns pass the test under either mark, and how many there are.
    fn count_columns(&self, test: impl Fn(&Sum) -> bool) -> (usize, usize) {
        let columns = || self.0.chunk_by(|one, other| one.column == other.column);
        let passed = columns().filter(|sums| sums.iter().any(&test)).count();
        (passed, columns().count())
    }
}
