//! Clues from how a row compares with the columns below it.

use crate::tables::layout::row::{JUDGED_NAMES, Kind, Row, Seen, first_block, kinds_of_columns};
use crate::tables::layout::weights;
use crate::tables::layout::words::is_header_word;

/// A row that may be the header.
pub struct Candidate<'a> {
    pub(super) row: &'a Row,
    below: &'a [Row],
    /// Of the columns below.
    pub(super) kinds: Vec<Kind>,
    /// How many cells are of another kind than their typed column.
    contrasts: usize,
    /// The cells that are of the same kind as their typed column.
    echoes: Vec<(usize, &'a Seen)>,
}

impl<'a> Candidate<'a> {
    /// The first of `rows`.
    pub fn of(rows: &'a [Row]) -> Self {
        Self::over(&rows[0], first_block(&rows[1..]))
    }

    pub(super) fn over(row: &'a Row, below: &'a [Row]) -> Self {
        let kinds = kinds_of_columns(below);
        let is_over_typed = |column: usize| kinds.get(column).is_some_and(|kind| kind.is_typed());
        let judged = row.filled().filter(|(column, cell)| cell.kind != Kind::Gap && is_over_typed(*column));
        let (echoes, contrasts): (Vec<_>, Vec<_>) = judged.partition(|(column, cell)| cell.fits(kinds[*column]));
        Self { row, below, kinds, contrasts: contrasts.len(), echoes }
    }

    pub fn below(&self) -> &'a [Row] {
        self.below
    }

    fn cells_below(&self, column: usize) -> impl Iterator<Item = &'a Seen> + Clone {
        self.below.iter().filter_map(move |row| row.cells.get(column))
    }

    pub fn is_header(&self) -> bool {
        weights::is_header(self).is_yes()
    }

    /// Whether it is a header, and typed columns show that.
    pub fn stands_out(&self) -> bool {
        self.contrasts + self.echoes.len() >= 1 && self.is_header()
    }

    pub fn stands_out_twice(&self) -> bool {
        self.contrasts + self.echoes.len() >= 2 && self.is_header()
    }

    pub fn follows_blank(&self) -> bool {
        self.row.follows_blank
    }

    pub fn is_comment(&self) -> bool {
        self.row.is_comment()
    }

    pub fn is_all_words(&self) -> bool {
        self.row.is_all_words()
    }

    pub fn has_usual_names(&self) -> bool {
        self.row.has_usual_names()
    }

    pub fn has_a_usual_name(&self) -> bool {
        self.row.texts().take(JUDGED_NAMES).any(is_header_word)
    }

    pub fn differs_from_typed_columns(&self) -> bool {
        self.contrasts > 0
    }

    pub fn has_a_cell_like_its_column(&self) -> bool {
        !self.echoes.is_empty()
    }

    pub fn is_like_typed_columns(&self) -> bool {
        self.echoes.len() > self.contrasts
    }

    /// Whether it has `NA` or the like over a typed column, and no name over any.
    pub fn has_a_gap_over_values(&self) -> bool {
        let is_over_typed = |column: usize| self.kinds.get(column).is_some_and(|kind| kind.is_typed());
        self.contrasts == 0 && self.row.filled().any(|(column, cell)| cell.kind == Kind::Gap && is_over_typed(column))
    }

    /// Half of its cells come again below, or are codes of their column's pattern, such as `AB-1234`.
    pub fn is_like_text_columns(&self) -> bool {
        let is_like = |(column, cell): &(usize, &Seen)| {
            let mut below = self.cells_below(*column);
            let has_pattern = cell.text.bytes().filter(u8::is_ascii_digit).count() >= 3
                && below.clone().all(|other| pattern_of(other).eq(pattern_of(cell)));
            cell.kind == Kind::Word && (has_pattern || below.any(|other| other.text == cell.text))
        };
        let is_repeated = self.below.iter().any(|other| other.texts().eq(self.row.texts()));
        self.below.len() >= 2 && !is_repeated && self.row.filled().filter(is_like).count() * 2 >= self.row.count()
    }

    /// Whether its words are all in lower case, or all in capitals, and those below are not.
    pub fn has_a_case_of_its_own(&self) -> bool {
        let lacks = |row: &Row, case: fn(char) -> bool| row.texts().all(|text| !text.contains(case));
        let is_own = |case| lacks(self.row, case) && !self.below.iter().any(|row| lacks(row, case));
        !self.below.is_empty() && (is_own(char::is_uppercase) || is_own(char::is_lowercase))
    }

    pub fn is_alone_and_holds_values(&self) -> bool {
        let is_value = |cell: &Seen| matches!(cell.kind, Kind::Number | Kind::Date) && !cell.is_year();
        self.below.is_empty() && self.row.filled().filter(|(_, cell)| is_value(cell)).count() * 4 >= self.row.count()
    }

    pub fn has_years_over_other_values(&self) -> bool {
        self.echoes.iter().all(|(column, cell)| cell.is_year() && !self.cells_below(*column).all(Seen::is_year))
    }

    /// A pivot table names its columns by sizes or wavelengths in order, and pandas by 0, 1, 2.
    pub fn has_a_scale(&self) -> bool {
        let Some(numbers) = self.echoes.iter().map(|(_, cell)| cell.number()).collect::<Option<Vec<_>>>() else {
            return false;
        };
        let steps: Vec<_> = numbers.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let is_ordered = steps.iter().all(|step| *step > 0.0) || steps.iter().all(|step| *step < 0.0);
        let has_blank_corner = self.row.text(0).is_empty() && self.cells_below(0).all(|cell| cell.kind != Kind::Empty);
        let has_named_corner = self.has_a_usual_name() && numbers.len() >= 2;
        let has_word = self.row.filled().any(|(_, cell)| cell.kind == Kind::Word);
        let is_even = steps.len() >= 2 && steps.iter().all(|step| *step == steps[0]);
        let counts_columns = self.row.texts().zip(0..).all(|(text, place)| text == place.to_string());
        let is_counted = is_even && (has_word || counts_columns) && !self.is_next_row_even();
        is_ordered && (has_blank_corner || has_named_corner || self.contrasts > 0 || is_counted)
    }

    fn is_next_row_even(&self) -> bool {
        self.below.first().is_some_and(|row| {
            let numbers: Vec<_> =
                self.echoes.iter().filter_map(|(column, _)| row.cells.get(*column)?.number()).collect();
            numbers.windows(3).all(|three| three[1] - three[0] == three[2] - three[1])
        })
    }
}

fn pattern_of(cell: &Seen) -> impl Iterator<Item = u8> {
    cell.text.bytes().map(|byte| match byte {
        b'0'..=b'9' => b'0',
        b'A'..=b'Z' => b'A',
        _ => byte,
    })
}
