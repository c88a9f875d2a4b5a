//! An array's cells as Python objects, for the types that a library has no column of its own for.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType, OffsetSizeTrait};
use arrow_schema::{DataType, Field, TimeUnit};
use jiter::cached_py_string;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList};

use super::decode::decode;
use super::turns::Turns;
use crate::arrow::cells::cells;

type Objects<'py> = PyResult<Vec<Bound<'py, PyAny>>>;

pub(super) fn to_objects<'py>(py: Python<'py>, field: &Field, array: &dyn Array) -> Objects<'py> {
    let text = |text: &str| Ok(cached_py_string(py, text).into_any());
    let bytes = |bytes: &[u8]| Ok(PyBytes::new(py, bytes).into_any());
    let parser = |class: &str| py.import("datetime")?.getattr(class)?.getattr("fromisoformat");
    match array.data_type() {
        _ if field.extension_type_name().is_some() => by_json(py, field, array, None),
        DataType::Utf8 => each(py, array, |row| text(array.as_string::<i32>().value(row))),
        DataType::LargeUtf8 => each(py, array, |row| text(array.as_string::<i64>().value(row))),
        DataType::Utf8View => each(py, array, |row| text(array.as_string_view().value(row))),
        DataType::Binary => each(py, array, |row| bytes(array.as_binary::<i32>().value(row))),
        DataType::LargeBinary => each(py, array, |row| bytes(array.as_binary::<i64>().value(row))),
        DataType::BinaryView => each(py, array, |row| bytes(array.as_binary_view().value(row))),
        DataType::FixedSizeBinary(_) => each(py, array, |row| bytes(array.as_fixed_size_binary().value(row))),
        DataType::Float16 => floats::<Float16Type>(py, array),
        DataType::Float32 => floats::<Float32Type>(py, array),
        DataType::Float64 => floats::<Float64Type>(py, array),
        DataType::Date32 | DataType::Date64 => by_json(py, field, array, Some(parser("date")?)),
        DataType::Time32(_) | DataType::Time64(_) => by_json(py, field, array, Some(parser("time")?)),
        DataType::Timestamp(..) => by_json(py, field, array, Some(parser("datetime")?)),
        DataType::Duration(unit) => durations(py, array, *unit),
        DataType::List(item) => lists::<i32>(py, item, array),
        DataType::LargeList(item) => lists::<i64>(py, item, array),
        DataType::FixedSizeList(item, size) => {
            let items = to_objects(py, item, array.as_fixed_size_list().values())?;
            let size = *size as usize;
            each(py, array, |row| Ok(PyList::new(py, &items[row * size..(row + 1) * size])?.into_any()))
        }
        DataType::Map(..) => maps(py, array),
        DataType::Struct(_) => records(py, array),
        DataType::Dictionary(..) => categories(py, array),
        kind if kind.is_decimal() => by_json(py, field, array, Some(py.import("decimal")?.getattr("Decimal")?)),
        _ => by_json(py, field, array, None),
    }
}

fn each<'py>(
    py: Python<'py>,
    array: &dyn Array,
    mut object_at: impl FnMut(usize) -> PyResult<Bound<'py, PyAny>>,
) -> Objects<'py> {
    let mut turns = Turns::default();
    let cell = |row| {
        turns.step(py);
        if array.is_null(row) { Ok(py.None().into_bound(py)) } else { object_at(row) }
    };
    (0..array.len()).map(cell).collect()
}

/// Makes objects by way of JSON, for the types whose JSON loses nothing. `parse` makes the object from its text.
fn by_json<'py>(py: Python<'py>, field: &Field, array: &dyn Array, parse: Option<Bound<'py, PyAny>>) -> Objects<'py> {
    let write = cells(field, array).ok_or_else(|| PyValueError::new_err("the column is of an unknown type"))?;
    let mut json = Vec::new();
    each(py, array, |row| {
        json.clear();
        write(&mut json, row);
        let value = decode(py, &json)?;
        match &parse {
            Some(parse) => parse.call1((value,)),
            None => Ok(value),
        }
    })
}

fn floats<'py, T: ArrowPrimitiveType<Native: Into<f64>>>(py: Python<'py>, array: &dyn Array) -> Objects<'py> {
    let values = array.as_primitive::<T>().values();
    each(py, array, |row| Into::<f64>::into(values[row]).into_bound_py_any(py))
}

fn durations<'py>(py: Python<'py>, array: &dyn Array, unit: TimeUnit) -> Objects<'py> {
    let (values, nanoseconds_in_unit) = match unit {
        TimeUnit::Second => (array.as_primitive::<DurationSecondType>().values(), 1_000_000_000),
        TimeUnit::Millisecond => (array.as_primitive::<DurationMillisecondType>().values(), 1_000_000),
        TimeUnit::Microsecond => (array.as_primitive::<DurationMicrosecondType>().values(), 1000),
        TimeUnit::Nanosecond => (array.as_primitive::<DurationNanosecondType>().values(), 1),
    };
    let timedelta = py.import("datetime")?.getattr("timedelta")?;
    each(py, array, |row| timedelta.call1((0, 0, i128::from(values[row]) * nanoseconds_in_unit / 1000)))
}

fn lists<'py, Offset: OffsetSizeTrait>(py: Python<'py>, item: &Field, array: &dyn Array) -> Objects<'py> {
    let lists = array.as_list::<Offset>();
    let items = to_objects(py, item, lists.values())?;
    let offsets = lists.value_offsets();
    each(py, array, |row| Ok(PyList::new(py, &items[offsets[row].as_usize()..offsets[row + 1].as_usize()])?.into_any()))
}

fn maps<'py>(py: Python<'py>, array: &dyn Array) -> Objects<'py> {
    let maps = array.as_map();
    let (key_field, value_field) = maps.entries_fields();
    let keys = to_objects(py, key_field, maps.keys())?;
    let values = to_objects(py, value_field, maps.values())?;
    let offsets = maps.value_offsets();
    each(py, array, |row| {
        let entries = offsets[row] as usize..offsets[row + 1] as usize;
        Ok(PyList::new(py, entries.map(|entry| (&keys[entry], &values[entry])))?.into_any())
    })
}

fn records<'py>(py: Python<'py>, array: &dyn Array) -> Objects<'py> {
    let records = array.as_struct();
    let mut members = Vec::new();
    for (field, column) in records.fields().iter().zip(records.columns()) {
        members.push((cached_py_string(py, field.name()), to_objects(py, field, column)?));
    }
    each(py, array, |row| {
        let record = PyDict::new(py);
        members.iter().try_for_each(|(name, cells)| record.set_item(name, &cells[row]))?;
        Ok(record.into_any())
    })
}

fn categories<'py>(py: Python<'py>, array: &dyn Array) -> Objects<'py> {
    let dictionary = array.as_any_dictionary();
    let values = dictionary.values();
    let entries = to_objects(py, &Field::new("", values.data_type().clone(), true), values)?;
    let keys = if entries.is_empty() { Vec::new() } else { dictionary.normalized_keys() }; // Then all are gaps.
    each(py, array, |row| Ok(entries[keys[row]].clone()))
}
