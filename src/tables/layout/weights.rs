//! The weight of every clue by which a table is found. `header/mod.rs` says how to change one.
//!
//! Each function is one question. One whose "yes" leaves rows out has a prior below 0, so that thin evidence keeps them.

use super::evidence::{NEVER, Verdict, weigh};
use super::header::{Candidate, Comment, Description, LeadIn, Levels};
use super::note::Note;
use super::sheet::SheetSample;

/// Does the table start in this row, so that the rows above only lead up to it?
pub fn starts_here(above: &LeadIn, row: &Candidate) -> Verdict {
    weigh(
        -7,
        &[
            // A title has all of the first four.
            (2, above.ends_further_left()),
            (3, above.is_half_as_wide()),
            (1, above.has_labels_and_values()),
            (1, above.has_only_titles()),
            (3, above.has_pairs_in_a_line()),
            (2, row.follows_blank()),
            (3, row.stands_out()),
            (1, row.is_all_words()),
            (2, row.has_usual_names() && !above.has_usual_names()),
            (2, above.is_outgrown_by(row.below())),
            (-2, above.is_as_wide_as(row.below())),
            (-1, !row.is_header()),
            (-3, row.is_comment()),
            (-3, above.begins_the_table_of(row)),
            (-4, above.ends_in_names_for(row)),
            (NEVER, above.is_a_table()),
        ],
    )
}

/// Is a row that starts with `#` or `//` a remark, and not a header such as `#id,name`?
pub fn is_remark(comment: &Comment) -> Verdict {
    weigh(
        -1,
        &[
            (4, comment.has_another_width()),
            (1, comment.starts_like_prose()),
            (1, comment.begins_a_sentence()),
            (3, comment.starts_like_prose() && comment.is_over_a_comment()),
            (4, comment.is_over_a_clear_header()),
            (2, comment.is_over_usual_names()),
            (-2, comment.is_over_a_record()),
        ],
    )
}

/// Does the table's first row name its columns? Most do. Neither answer loses a row.
pub fn is_header(row: &Candidate) -> Verdict {
    weigh(
        1,
        &[
            (3, row.differs_from_typed_columns()),
            (1, row.has_usual_names()),
            (2, row.has_a_usual_name()),
            (1, row.has_a_case_of_its_own()),
            (-8, row.is_like_typed_columns()),
            (9, row.is_like_typed_columns() && (row.has_years_over_other_values() || row.has_a_scale())),
            (-2, row.is_like_text_columns()),
            (-2, row.has_a_gap_over_values()),
            (-4, row.is_alone_and_holds_values() && !row.has_usual_names()),
        ],
    )
}

/// Does the upper row group the columns that the lower ones name, as merged cells do?
pub fn groups_columns(levels: &Levels) -> Verdict {
    weigh(
        -1,
        &[
            (2, levels.interlock()),
            (2, levels.interlock() && levels.upper_fills_every_hole()),
            (2, levels.upper_repeats_side_by_side()),
            (2, levels.upper_tells_repeats_apart()),
            (-3, levels.joined_names_repeat() && !levels.upper_fills_every_hole()),
            (NEVER, levels.are_apart() || levels.upper_is_a_title()),
        ],
    )
}

/// Does a row below the header describe the columns, with questions, translations or units?
pub fn describes_columns(row: &Description) -> Verdict {
    weigh(
        -4,
        &[
            (2, row.has_own_words_over_all_typed_columns()),
            (1, row.has_a_word_over_the_key()),
            (2, row.restates_half_of_the_names()),
            (3, row.restates_several_names()),
            (3, row.has_usual_names_over_typed_columns()),
            (1, row.has_phrases_over_typed_columns()),
            (2, row.asks_a_question()),
            (2, row.is_in_another_script()),
            (5, row.has_units()),
            (5, row.is_from_a_survey_tool()),
        ],
    )
}

/// Is one of the last rows a note, and not a record with gaps?
pub fn is_note(row: &Note) -> Verdict {
    weigh(
        -3,
        &[
            (1, row.fills_fewer_cells()),
            (1, row.fills_one_cell()),
            (1, row.lacks_separators() || row.spills_over()),
            (1, row.is_set_apart()),
            (1, row.stands_among_notes()),
            (1, row.follows_a_total()),
            (1, row.has_words_in_a_typed_column()),
            (1, row.is_a_sentence()),
            (2, row.opens_like_a_note()),
            (-1, row.is_like_sparse_records()),
            (-4, row.has_a_value_in_its_column()),
        ],
    )
}

/// Does a sheet hold only notes on another sheet's table?
pub fn holds_only_notes(sheet: &SheetSample) -> Verdict {
    weigh(
        -2,
        &[
            (3, sheet.is_named_as_notes()),
            (2, sheet.has_one_cell_in_most_rows()),
            (1, sheet.has_two_cells_at_most()),
            (1, sheet.has_sentences()),
            (2, sheet.has_labels_with_colons()),
            (3, sheet.has_one_row()),
            (-4, sheet.has_names_over_typed_columns()),
            (-1, sheet.has_one_named_column()),
            (-1, sheet.has_usual_names() || sheet.is_long()),
        ],
    )
}
