//! The records below the header, read in pieces on every core.

use std::ops::Range;

use super::lines::{LineCounter, count_line_ends, is_row_count, is_rule};
use super::records::{Dialect, OpenQuote, Quoting, Record, Records, Separator, Span, resolve_escapes};
use crate::tables::cells::{Conventions, Mark, Part, join_parts, join_texts, proven_mark, settle};
use crate::tables::encoding::Page;
use crate::tables::layout::{Account, Kind, Layout, Reason, distinct_names};
use crate::tables::options::Options;
use crate::tables::parallel;
use crate::tables::refusal::{Unreadable, check_size};
use crate::tables::table::{Cells, Table, loosely};

/// A piece and the places of its cells stay in a core's cache while its columns are read.
const PIECE_BYTES: usize = 64 << 10;
const PIECE_BYTES_FOR_A_COLUMN: usize = 1024;
const PIECES_IN_A_ROUND: usize = 64;
/// How much of the text's end is looked at for a footer.
pub(super) const TAIL_BYTES: usize = 32 << 10;

/// Each line is the file's, counted from 1.
pub enum BodyError {
    OpenQuote { line: usize },
    Uneven { line: usize, cells: usize },
    AnotherTable { line: usize },
    TooLarge(Unreadable),
}

#[derive(Clone, Copy)]
pub struct Body<'a> {
    /// It starts at the end of the last line above the records.
    pub text: &'a [u8],
    /// How many line ends the file has before the body.
    pub lines_above: usize,
    pub page: Page,
    pub dialect: Dialect,
    pub separator: Option<char>,
    pub layout: &'a Layout,
    pub has_rules: bool,
    pub has_comments: bool,
    pub options: &'a Options,
}

/// The cells of a piece, row by row.
struct Grid<'a> {
    text: &'a str,
    spans: Vec<Span>,
    width: usize,
}

impl Grid<'_> {
    fn column(&self, column: usize) -> impl crate::tables::cells::Column<'_> {
        self.spans.chunks_exact(self.width).map(move |row| row[column].written(self.text))
    }
}

impl Body<'_> {
    /// The table, and the account of the body's rows that are no records.
    pub fn read(&self) -> Result<(Table, Account), BodyError> {
        let width = self.layout.titles.len();
        if width == 0 {
            return Ok(Default::default());
        }
        let size = PIECE_BYTES.max(width * PIECE_BYTES_FOR_A_COLUMN);
        let tail_start = self.text.len().saturating_sub(TAIL_BYTES);
        if !self.has_few_enough_lines() {
            self.check_number_of_records()?;
        } else if tail_start > size
            && let Ok(read) = self.read_in_pieces(size, tail_start)
        {
            // Few files have a line's end inside a cell, so the first try does not look for quotes on one core.
            return Ok(read);
        }
        self.read_in_pieces(size, 0)
    }

    /// Reads the pieces that `Records::pieces` cuts with these arguments.
    fn read_in_pieces(&self, size: usize, checked_from: usize) -> Result<(Table, Account), BodyError> {
        let width = self.layout.titles.len();
        let records = Records::new(self.text, self.dialect);
        let mut pieces = records.pieces(size, checked_from).map_err(|quote| self.open_quote(quote))?;
        let mut footer = Account::default();
        let end = self.end_of_records(&pieces, &mut footer);
        pieces.retain(|piece| piece.start < end);
        pieces.iter_mut().for_each(|piece| piece.end = piece.end.min(end));
        let is_large = pieces.len() > 1;

        let read_piece = |piece| {
            self.with_grid(piece, |grid| (0..width).map(|column| Part::read(grid.column(column))).collect::<Vec<_>>())
        };
        let mut columns: Vec<Vec<Part>> = (0..width).map(|_| Vec::new()).collect();
        let mut height = 0;
        let mut account = Account::default();
        let mut lines = LineCounter::new(self.text, self.lines_above);
        // In rounds, so that the memory of the pieces is used again while the columns grow.
        for round in pieces.chunks(PIECES_IN_A_ROUND) {
            let mut fresh: Vec<Vec<Part>> = (0..width).map(|_| Vec::with_capacity(round.len())).collect();
            for (piece, read) in round.iter().zip(parallel::map(round.to_vec(), is_large, read_piece)) {
                let (parts, skipped) = read?;
                if !skipped.is_empty() {
                    account.append(skipped, lines.ends_before(piece.start));
                }
                height += parts[0].len;
                fresh.iter_mut().zip(parts).for_each(|(column, part)| column.push(part));
            }
            let expected_rows =
                (height * self.text.len() / round[round.len() - 1].end).min(self.options.max_cells / width);
            parallel::map(columns.iter_mut().zip(fresh).collect(), is_large, |(column, parts)| {
                parts.into_iter().for_each(|part| part.add_to(column, expected_rows));
            });
        }

        account.append(footer, 0);

        let conventions = Conventions {
            given_mark: self.options.decimal.map(Mark::of),
            proven_mark: proven_mark(&columns, self.separator),
            dayfirst: self.options.dayfirst,
            separator: self.separator,
        };
        let decimal = conventions.proven_mark.map(Mark::character);
        // A column that is to stay text has been read like the others, since its numbers may prove the mark.
        let reading_of = |(parts, title): (&Vec<Part>, &String)| {
            settle(parts, conventions).filter(|_| !self.options.text_columns.contains(&loosely(title)))
        };
        let readings: Vec<_> = columns.iter().zip(&self.layout.titles).map(reading_of).collect();
        let text_columns: Vec<_> = (0..width).filter(|column| readings[*column].is_none()).collect();
        self.add_missing_texts(&pieces, &mut columns, &text_columns)?;

        let mut titles = Vec::new();
        let mut kept = Vec::new();
        for (place, (parts, reading)) in columns.into_iter().zip(readings).enumerate() {
            if !self.layout.titles[place].is_empty() || !parts.iter().all(Part::is_blank) {
                titles.push((place, self.layout.titles[place].as_str()));
                kept.push((parts, reading));
            }
        }
        let columns = parallel::map(kept, is_large, |(parts, reading)| {
            Cells::Typed(match reading {
                Some(reading) => join_parts(parts, reading),
                None => join_texts(parts.into_iter().filter_map(|part| part.texts).collect()),
            })
        });
        Ok((Table { height, names: distinct_names(&titles), columns, decimal, ..Table::default() }, account))
    }

    /// Reads the wanted columns again, as text. A column may turn out to be text only after its earlier pieces were
    /// read as something else.
    fn add_missing_texts(
        &self,
        pieces: &[Range<usize>],
        columns: &mut [Vec<Part>],
        wanted: &[usize],
    ) -> Result<(), BodyError> {
        let lacks_texts = |column: &usize| columns[*column].iter().any(|part| part.texts.is_none());
        let lacking: Vec<_> = wanted.iter().copied().filter(lacks_texts).collect();
        if lacking.is_empty() {
            return Ok(());
        }
        lacking.iter().for_each(|column| columns[*column].clear());
        let texts_of = |grid: &Grid| lacking.iter().map(|column| Part::read_text(grid.column(*column))).collect();
        for round in pieces.chunks(PIECES_IN_A_ROUND) {
            for parts in parallel::map(round.to_vec(), true, |piece| self.with_grid::<Vec<_>>(piece, texts_of)) {
                lacking.iter().zip(parts?.0).for_each(|(column, part)| part.add_to(&mut columns[*column], 0));
            }
        }
        Ok(())
    }

    /// Whether the table would be within the limit even if each line were a record.
    fn has_few_enough_lines(&self) -> bool {
        let allows = |height| check_size(height, self.layout.titles.len(), self.options.max_cells).is_ok();
        let count_lines = || 1 + parallel::map_stretches(self.text, count_line_ends).iter().sum::<usize>();
        allows(self.text.len() / 2) || allows(count_lines())
    }

    /// Refuses a table that is over the limit, before its cells take any memory.
    fn check_number_of_records(&self) -> Result<(), BodyError> {
        let width = self.layout.titles.len();
        let check_size = |height| check_size(height, width, self.options.max_cells);
        let mut records = Records::new(self.text, self.dialect);
        let mut spans = Vec::new();
        let mut height = 0;
        while records.next(&mut spans).map_err(|quote| self.open_quote(quote))?.is_some() {
            height += usize::from(!is_blank(&spans, self.text));
            spans.clear();
            check_size(height).map_err(BodyError::TooLarge)?;
        }
        check_size(height).map_err(BodyError::TooLarge)
    }

    fn open_quote(&self, OpenQuote(at): OpenQuote) -> BodyError {
        BodyError::OpenQuote { line: 1 + self.lines_above + count_line_ends(&self.text[..at]) }
    }

    /// Cuts a piece into cells, and gives them to `use_grid`. The account's rows count from the piece's start.
    fn with_grid<T>(&self, piece: Range<usize>, use_grid: impl FnOnce(&Grid) -> T) -> Result<(T, Account), BodyError> {
        let mut text = self.page.decode(&self.text[piece.clone()]);
        let bytes = text.as_bytes();
        let line_at = |at: usize| {
            1 + self.lines_above + count_line_ends(&self.text[..piece.start]) + count_line_ends(&bytes[..at])
        };
        let width = self.layout.titles.len();
        let kinds_of = |spans: &[Span]| -> Vec<_> {
            spans.iter().map(|span| Kind::of(span.text(&text, self.dialect).trim())).collect()
        };
        let mut records = Records::new(bytes, self.dialect);
        let mut spans = Vec::with_capacity(bytes.len().min(PIECE_BYTES) / 4);
        let mut is_set_apart = false;
        let mut possible_header: Option<(usize, Vec<Kind>)> = None;
        let mut uneven = None;
        let mut skipped = Account::default();
        let mut lines = LineCounter::new(bytes, 0);
        loop {
            let row_start = spans.len();
            let next = records.next(&mut spans).map_err(|OpenQuote(at)| BodyError::OpenQuote { line: line_at(at) })?;
            let Some(record) = next else { break };
            let row = &spans[row_start..];
            let is_empty = is_blank(row, bytes);
            is_set_apart |= record.follows_blank || is_empty;
            if is_empty {
                spans.truncate(row_start);
                continue;
            }
            if let Some(reason) = self.reason_to_skip(&record, row, bytes) {
                let rows = lines.ends_before(record.start) + 1..=lines.ends_before(record.end) + 1;
                skipped.leave_out(rows, reason, || String::from_utf8_lossy(&bytes[record.start..record.end]).into());
                spans.truncate(row_start);
                continue;
            }
            if let Some((at, kinds)) = possible_header.take()
                && self.layout.starts_another_table(&kinds, &kinds_of(row))
            {
                return Err(BodyError::AnotherTable { line: line_at(at) });
            }
            if uneven.is_some() {
                break;
            }
            // Before the first record, there is no table for another one to follow.
            is_set_apart &= row_start > 0 || piece.start > 0;
            if is_set_apart {
                possible_header = Some((record.start, kinds_of(row)));
                is_set_apart = is_blank(&row[1..], bytes) && width > 1; // A title may stand between.
            }
            if row.len() != width {
                // Among spaces an empty cell leaves no trace, so a short row cannot be placed.
                let is_lost = matches!(self.dialect.separator, Separator::Spaces(_)) && row.len() < width;
                if is_lost || !is_blank(row.get(width..).unwrap_or_default(), bytes) {
                    uneven = Some(BodyError::Uneven { line: line_at(record.start), cells: row.len() });
                }
                spans.resize(row_start + width, Span::default());
            }
        }
        if let Some(error) = uneven {
            return Err(error);
        }
        if records.has_escapes {
            resolve_escapes(&mut text, &mut spans, self.dialect);
        }
        Ok((use_grid(&Grid { text: &text, spans, width }), skipped))
    }

    /// Why a row among the records is none: it is a comment, a rule, or the header again where files were joined.
    #[inline(always)]
    pub(super) fn reason_to_skip(&self, record: &Record, row: &[Span], text: &[u8]) -> Option<Reason> {
        let line = &text[record.start..record.end];
        let width = self.layout.titles.len();
        if line[0] == b'#' && row[0].quoting == Quoting::Bare && width > 1 && row.len() != width {
            return (self.has_comments || line.starts_with(b"# ") || line.len() == 1).then_some(Reason::Comment);
        }
        if self.has_rules && (is_rule(line) || is_row_count(line)) {
            return Some(Reason::Drawing);
        }
        let header = &self.layout.written;
        let is_same = |(span, title): (&Span, &String)| {
            let cell = span.bytes(text).trim_ascii();
            cell.first() == title.as_bytes().first() && cell == title.as_bytes() // The first byte spares most rows a call.
        };
        (width > 1 && row.len() == header.len() && row.iter().zip(header).all(is_same))
            .then_some(Reason::RepeatedHeader)
    }
}

#[inline]
pub fn is_blank(cells: &[Span], text: &[u8]) -> bool {
    cells.iter().all(|span| span.bytes(text).trim_ascii().is_empty())
}
