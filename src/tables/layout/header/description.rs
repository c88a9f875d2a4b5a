//! Clues about a row of words right below the header: does it describe the columns, or is it the first record?

use std::collections::HashSet;

use crate::tables::layout::row::{Kind, Row, Seen, first_block, kinds_of_columns};
use crate::tables::layout::words::{is_header_word, is_unit};
use crate::tables::table::loosely;

pub struct Description<'a> {
    header: &'a Row,
    row: &'a Row,
    /// The columns in which the records have numbers, dates or the like.
    typed: Vec<usize>,
}

impl<'a> Description<'a> {
    /// The rows with no value that follow the first of `rows`. If there are more than `most`, they are records.
    pub fn all_below(rows: &'a [Row], most: usize) -> Vec<Self> {
        let has_no_value = |row: &&Row| !row.follows_blank && row.filled().all(|(_, cell)| !cell.kind.is_typed());
        let count = rows[1..].iter().take(most + 1).take_while(has_no_value).count();
        let (wordy, records) = rows[1..].split_at(count);
        if count > most {
            let marked = wordy.iter().take_while(|row| is_from_a_survey_tool(row));
            return marked.map(|row| Self { header: &rows[0], row, typed: Vec::new() }).collect();
        }
        let kinds = kinds_of_columns(first_block(records));
        let typed: Vec<_> = (0..kinds.len()).filter(|column| kinds[*column].is_typed()).collect();
        let described = wordy.iter().map(|row| Self { header: &rows[0], row, typed: typed.clone() });
        described.filter(|_| !typed.is_empty()).collect()
    }

    fn words_over_typed_columns(&self) -> impl Iterator<Item = &'a str> + Clone {
        let cells = self.typed.iter().filter_map(|column| self.row.cells.get(*column));
        cells.filter(|cell| cell.kind == Kind::Word).map(|cell| cell.text.as_str())
    }

    /// Whether at least half of the typed columns have such a word over them.
    fn mostly_has(&self, test: impl Fn(&str) -> bool) -> bool {
        let count = self.words_over_typed_columns().filter(|text| test(text)).count();
        count > 0 && count * 2 >= self.typed.len()
    }

    fn count_restated(&self) -> usize {
        let is_same = |(column, cell): &(usize, &Seen)| loosely(&cell.text) == loosely(self.header.text(*column));
        self.row.filled().filter(is_same).count()
    }

    pub fn has_own_words_over_all_typed_columns(&self) -> bool {
        let words: HashSet<_> = self.words_over_typed_columns().collect();
        !words.is_empty() && words.len() == self.typed.len()
    }

    /// A record may lack a measure, but hardly the number or the date in its first column.
    pub fn has_a_word_over_the_key(&self) -> bool {
        self.typed.first() == Some(&0) && self.row.cells[0].kind == Kind::Word
    }

    pub fn restates_half_of_the_names(&self) -> bool {
        self.count_restated() * 2 >= self.header.count()
    }

    pub fn restates_several_names(&self) -> bool {
        let count = self.count_restated();
        count >= 2 && count * 3 >= self.header.count()
    }

    pub fn has_usual_names_over_typed_columns(&self) -> bool {
        self.row.count() >= self.header.count() && self.mostly_has(is_header_word)
    }

    pub fn has_phrases_over_typed_columns(&self) -> bool {
        self.mostly_has(|text| text.split_whitespace().count() >= 3)
    }

    pub fn asks_a_question(&self) -> bool {
        self.words_over_typed_columns().any(|text| text.ends_with('？') || (text.ends_with('?') && text.contains(' ')))
    }

    /// One of the two rows is all in ASCII, and no cell of the other is. One typed column is too few to show that.
    pub fn is_in_another_script(&self) -> bool {
        let differ = |plain: &Row, other: &Row| plain.texts().all(str::is_ascii) && !other.texts().any(str::is_ascii);
        self.typed.len() >= 2 && (differ(self.header, self.row) || differ(self.row, self.header))
    }

    /// Whether it has units over typed columns, and nothing that could be a record's own name.
    pub fn has_units(&self) -> bool {
        let is_about_units = |text: &str| is_unit(text) || text.to_lowercase().starts_with("unit");
        let mut words = self.row.filled().filter(|(_, cell)| cell.kind == Kind::Word);
        self.words_over_typed_columns().any(is_unit) && words.all(|(_, cell)| is_about_units(&cell.text))
    }

    pub fn is_from_a_survey_tool(&self) -> bool {
        is_from_a_survey_tool(self.row)
    }
}

/// SurveyMonkey and Qualtrics write these below their headers.
pub fn is_from_a_survey_tool(row: &Row) -> bool {
    let has_blank_key = row.text(0).is_empty();
    row.texts().any(|text| {
        text == "Open-Ended Response" || (text == "Response" && has_blank_key) || text.starts_with("{\"ImportId\"")
    })
}
