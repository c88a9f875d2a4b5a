//! Tables, series and arrays: columns arranged as JSON, with no Python object for a cell.

use std::collections::HashSet;
use std::ops::Range;

use pyo3::prelude::*;
use pyo3::types::PyList;

use super::column::Column;
use super::encode::{Encoder, Written, at, refuse, step_of};
use crate::arrow::cells::{Cells, Runs, objects, runs, write_list, write_run};

/// From this many cells on, other threads may have the GIL while they are written.
const CELLS_TO_DETACH: usize = 4096;
/// How many items are written before the rest's size is estimated, to allocate once.
const SAMPLED_ITEMS: usize = 8;
/// A flat list is written in runs of this length, with the size checked between them.
const CELLS_IN_RUN: usize = 256;

/// A table, which in JSON is a list of row objects. Each column is a `Column` or a list.
#[pyclass(frozen, module = "atomemo._core")]
pub struct ColumnTable {
    #[pyo3(get)]
    pub(super) names: Vec<Py<PyAny>>,
    #[pyo3(get)]
    pub(super) columns: Vec<Py<PyAny>>,
    #[pyo3(get)]
    pub(super) height: usize,
}

#[pymethods]
impl ColumnTable {
    #[new]
    fn new(names: Vec<Py<PyAny>>, columns: Vec<Py<PyAny>>, height: usize) -> Self {
        Self { names, columns, height }
    }
}

/// A labelled series: one object.
#[pyclass(frozen, module = "atomemo._core")]
pub struct Keyed {
    keys: Vec<Py<PyAny>>,
    column: Py<PyAny>,
}

#[pymethods]
impl Keyed {
    #[new]
    fn new(keys: Vec<Py<PyAny>>, column: Py<PyAny>) -> Self {
        Self { keys, column }
    }
}

/// An array: nested lists of a column's values in row-major order.
#[pyclass(frozen, module = "atomemo._core")]
pub struct Tensor {
    column: Py<PyAny>,
    shape: Vec<usize>,
}

#[pymethods]
impl Tensor {
    #[new]
    fn new(column: Py<PyAny>, shape: Vec<usize>) -> Self {
        Self { column, shape }
    }
}

impl<'py> Encoder<'_, 'py> {
    /// Writes the value if it is one of this module's classes, and returns whether it was.
    pub(super) fn grid(&mut self, value: &Bound<'py, PyAny>) -> Written<bool> {
        if let Ok(rows) = value.cast_exact::<ColumnTable>() {
            self.rows(value.py(), rows.get())?;
        } else if let Ok(keyed) = value.cast_exact::<Keyed>() {
            self.keyed(value.py(), keyed.get())?;
        } else if let Ok(tensor) = value.cast_exact::<Tensor>() {
            self.tensor(value.py(), tensor.get())?;
        } else {
            return Ok(false);
        }
        self.check_size().map(|()| true)
    }

    fn rows(&mut self, py: Python<'py>, table: &ColumnTable) -> Written {
        let names = self.distinct_keys(py, &table.names, "column")?;
        let mut members = Vec::new();
        for (name, column) in names.into_iter().zip(&table.columns) {
            let cells = self.cells(column.bind(py), table.height, |row| format!("[{row}]{}", step_of(&name)))?;
            members.push((name, cells));
        }
        self.list(py, table.height, table.columns.len(), &objects(members));
        Ok(())
    }

    fn keyed(&mut self, py: Python<'py>, series: &Keyed) -> Written {
        let keys = self.distinct_keys(py, &series.keys, "index label")?;
        let cells = self.cells(series.column.bind(py), keys.len(), |row| step_of(&keys[row]))?;
        self.out.push(b'{');
        for (row, key) in keys.iter().enumerate() {
            self.out.extend((row > 0).then_some(&b',').into_iter().chain(key).chain(b":"));
            cells(&mut self.out, row);
        }
        self.out.push(b'}');
        Ok(())
    }

    fn tensor(&mut self, py: Python<'py>, tensor: &Tensor) -> Written {
        let product = |shape: &[usize]| shape.iter().fold(1usize, |size, &length| size.saturating_mul(length));
        let cells = self.cells(tensor.column.bind(py), product(&tensor.shape), |row| format!("[{row}]"))?;
        let column = tensor.column.bind(py).cast_exact::<Column>().ok();
        let runs = runs(column.and_then(|column| column.get().only_chunk().ok()).map(AsRef::as_ref), cells);
        match tensor.shape[..] {
            [] => runs(&mut self.out, 0..1),
            [length] => self.list(py, length.div_ceil(CELLS_IN_RUN), CELLS_IN_RUN, &|out, run| {
                runs(out, run * CELLS_IN_RUN..length.min((run + 1) * CELLS_IN_RUN));
            }),
            [length, ref inner @ ..] => {
                self.list(py, length, product(inner), &|out, index| nest(out, index, inner, &runs));
            }
        }
        Ok(())
    }

    pub(super) fn distinct_keys(&mut self, py: Python<'py>, keys: &[Py<PyAny>], what: &str) -> Written<Vec<Vec<u8>>> {
        let start = self.out.len();
        let mut seen = HashSet::new();
        let mut written = Vec::new();
        for key in keys {
            self.key(key.bind(py))?;
            let key = self.out.split_off(start);
            if !seen.insert(key.clone()) {
                let key = String::from_utf8_lossy(&key);
                return refuse(format!("has the duplicate {what} {key}; rename or drop one, or data would be lost"));
            }
            written.push(key);
        }
        Ok(written)
    }

    /// Prepares a column for writing. A `Column` is read in place; a list of Python objects is written now, while the
    /// GIL is held.
    fn cells<'c>(
        &mut self,
        column: &'c Bound<'py, PyAny>,
        len: usize,
        step: impl Fn(usize) -> String,
    ) -> Written<Cells<'c>> {
        if let Ok(column) = column.cast_exact::<Column>() {
            let cells = column.get().cells().filter(|_| column.get().len() == len);
            return cells.map_or_else(|| refuse("has a column of the wrong length"), Ok);
        }
        let start = self.out.len();
        let mut ends = vec![0];
        for (row, value) in column.cast::<PyList>().map_err(PyErr::from)?.iter().enumerate() {
            at(self.value(&value), || step(row))?;
            self.check_size()?;
            ends.push(self.out.len() - start);
        }
        if ends.len() != len + 1 {
            return refuse("has a column of the wrong length");
        }
        let text = self.out.split_off(start);
        Ok(Box::new(move |out, row| out.extend_from_slice(&text[ends[row]..ends[row + 1]])))
    }

    fn list(&mut self, py: Python, length: usize, cells_in_item: usize, item: &(dyn Fn(&mut Vec<u8>, usize) + Sync)) {
        let out = &mut self.out;
        let max_bytes = self.limit.bytes();
        let mut write = || {
            out.push(b'[');
            write_items(out, 0..length, max_bytes, item);
            out.truncate(out.len() - usize::from(length > 0));
            out.push(b']');
        };
        if length.saturating_mul(cells_in_item) >= CELLS_TO_DETACH { py.detach(write) } else { write() }
    }
}

/// Writes each item with a comma after it. It stops soon after `max_bytes`.
fn write_items(out: &mut Vec<u8>, items: Range<usize>, max_bytes: usize, item: &(dyn Fn(&mut Vec<u8>, usize) + Sync)) {
    let start = out.len();
    for (count, index) in items.clone().enumerate() {
        if count == SAMPLED_ITEMS {
            let estimate = ((out.len() - start) / SAMPLED_ITEMS + 1).saturating_mul(items.len());
            out.reserve(estimate.min(max_bytes) / 4 * 5);
        }
        item(out, index);
        out.push(b',');
        if out.len() > max_bytes {
            return;
        }
    }
}

fn nest(out: &mut Vec<u8>, index: usize, shape: &[usize], runs: &Runs) {
    let Some((&length, inner)) = shape.split_first() else { return };
    write_list(out, index * length..(index + 1) * length, |out, items| match inner {
        [] => runs(out, items),
        _ => write_run(out, items, |out, index| nest(out, index, inner, runs)),
    });
}
