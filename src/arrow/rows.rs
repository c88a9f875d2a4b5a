//! A table's rows as JSON objects.

use std::ops::Range;

use arrow_array::RecordBatch;

use super::cells::{Cells, cells, objects, write_list, write_run};
use crate::json::quoted;

pub struct JsonRows<'a> {
    row: Cells<'a>,
    height: usize,
}

impl<'a> JsonRows<'a> {
    /// Prepares to write a table's rows, unless a column has no JSON form.
    pub fn of(table: &'a RecordBatch) -> Option<Self> {
        let columns = table.schema_ref().fields().iter().zip(table.columns());
        let members = columns.map(|(field, column)| Some((quoted(field.name()).into_bytes(), cells(field, column)?)));
        Some(Self { row: objects(members.collect::<Option<_>>()?), height: table.num_rows() })
    }

    pub fn write_row(&self, out: &mut Vec<u8>, row: usize) {
        (self.row)(out, row);
    }

    pub fn list(&self, rows: Range<usize>) -> Vec<u8> {
        let mut json = Vec::new();
        write_list(&mut json, rows, |out, rows| write_run(out, rows, &self.row));
        json
    }

    /// A list of as many of the first rows as fit.
    pub fn first(&self, max_rows: usize, max_bytes: usize) -> Vec<u8> {
        let mut measured = Vec::new();
        let fits = |row: &usize| {
            self.write_row(&mut measured, *row);
            measured.len() + row + 2 <= max_bytes
        };
        self.list(0..(0..self.height.min(max_rows)).take_while(fits).count())
    }
}
