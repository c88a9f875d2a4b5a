//! A column of Python objects, as pandas has for decimals, dates and lists, as one typed array.

use std::sync::Arc;

use arrow_array::*;
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::Field;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyString};

use crate::arrow::temporal::find_zone;

const MAX_NESTING: usize = 16;
const MAX_DECIMAL_DIGITS: u8 = 38;
/// `date(1970, 1, 1).toordinal()`
const FIRST_DAY: i32 = 719_163;

type Objects<'a, 'py> = &'a [Bound<'py, PyAny>];

/// Makes an Arrow array of Python objects, or `None` unless one type holds every cell without loss. A gap is `None`.
pub(super) fn from_objects(cells: Objects) -> Option<ArrayRef> {
    typed(cells, 0)
}

fn typed(cells: Objects, depth: usize) -> Option<ArrayRef> {
    let Some(first) = cells.iter().find(|cell| !cell.is_none()) else {
        return Some(Arc::new(NullArray::new(cells.len())));
    };
    let class = first.get_type();
    if depth > MAX_NESTING || !cells.iter().all(|cell| cell.is_none() || cell.get_type().is(&class)) {
        return None;
    }
    match class.fully_qualified_name().ok()?.to_str().ok()? {
        "str" => each::<LargeStringArray, _>(cells, |cell| cell.cast::<PyString>()?.to_str()),
        "bytes" => each::<LargeBinaryArray, _>(cells, |cell| cell.extract::<&[u8]>().map_err(PyErr::from)),
        "bool" => each::<BooleanArray, _>(cells, |cell| cell.is_truthy()),
        "float" => each::<Float64Array, _>(cells, |cell| cell.extract::<f64>()),
        "int" => each::<Int64Array, _>(cells, |cell| cell.extract::<i64>())
            .or_else(|| each::<UInt64Array, _>(cells, |cell| cell.extract::<u64>())),
        "datetime.date" => each::<Date32Array, _>(cells, days_since_1970),
        "datetime.time" if zone_of(cells)?.is_none() => each::<Time64MicrosecondArray, _>(cells, time_of_day),
        "datetime.timedelta" => each::<DurationMicrosecondArray, _>(cells, microseconds),
        "datetime.datetime" => moments(cells),
        "decimal.Decimal" => decimals(cells),
        "list" | "numpy.ndarray" => lists(cells, depth),
        "dict" => records(cells, first.cast().ok()?, depth),
        _ => None,
    }
}

fn values<'a, 'py, T>(
    cells: Objects<'a, 'py>,
    value_of: impl Fn(&'a Bound<'py, PyAny>) -> PyResult<T>,
) -> Option<Vec<Option<T>>> {
    cells.iter().map(|cell| if cell.is_none() { Some(None) } else { value_of(cell).ok().map(Some) }).collect()
}

fn each<'a, 'py, A: Array + FromIterator<Option<T>> + 'static, T>(
    cells: Objects<'a, 'py>,
    value_of: impl Fn(&'a Bound<'py, PyAny>) -> PyResult<T>,
) -> Option<ArrayRef> {
    Some(Arc::new(A::from_iter(values(cells, value_of)?)))
}

fn gaps(cells: Objects) -> Option<NullBuffer> {
    Some(cells.iter().map(|cell| !cell.is_none()).collect())
}

fn number(cell: &Bound<PyAny>, name: &str) -> PyResult<i64> {
    cell.getattr(name)?.extract()
}

fn days_since_1970(cell: &Bound<PyAny>) -> PyResult<i32> {
    Ok(cell.call_method0("toordinal")?.extract::<i32>()? - FIRST_DAY)
}

fn time_of_day(cell: &Bound<PyAny>) -> PyResult<i64> {
    let seconds = number(cell, "hour")? * 3600 + number(cell, "minute")? * 60 + number(cell, "second")?;
    Ok(seconds * 1_000_000 + number(cell, "microsecond")?)
}

fn microseconds(span: &Bound<PyAny>) -> PyResult<i64> {
    let seconds = number(span, "days")? * 86_400 + number(span, "seconds")?;
    Ok(i64::try_from(i128::from(seconds) * 1_000_000 + i128::from(number(span, "microseconds")?))?)
}

/// Returns the name of the zone that all cells have, or `Some(None)` if none has one.
fn zone_of(cells: Objects) -> Option<Option<String>> {
    let name_of = |cell: &Bound<PyAny>| cell.getattr("tzinfo").map(|zone| (!zone.is_none()).then(|| zone.to_string()));
    let mut names = values(cells, name_of)?.into_iter().flatten();
    let first = names.next()?;
    names.all(|name| name == first).then_some(first)
}

fn moments(cells: Objects) -> Option<ArrayRef> {
    // Python calls a fixed offset "UTC+02:00".
    let zone = zone_of(cells)?
        .map(|name| name.strip_prefix("UTC").filter(|rest| !rest.is_empty()).unwrap_or(&name).to_owned());
    if zone.as_deref().is_some_and(|name| find_zone(name).is_none()) {
        return None;
    }
    let since_1970 = |cell: &Bound<PyAny>| {
        let offset = if zone.is_some() { microseconds(&cell.call_method0("utcoffset")?)? } else { 0 };
        Ok(i64::from(days_since_1970(cell)?) * 86_400_000_000 + time_of_day(cell)? - offset)
    };
    Some(Arc::new(TimestampMicrosecondArray::from(values(cells, since_1970)?).with_timezone_opt(zone)))
}

/// Makes an array of decimals. Every cell gets as many places as the one that has the most.
fn decimals(cells: Objects) -> Option<ArrayRef> {
    let texts = values(cells, |cell| Ok(cell.str()?.to_string()))?;
    let parse = |text: &str| {
        let (digits, exponent) = text.split_once('E').unwrap_or((text, "0"));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let places = fraction.len() as i64 - exponent.parse::<i64>().ok()?;
        Some(([whole, fraction].concat().parse::<i128>().ok()?, places))
    };
    let parsed = texts.iter().map(|text| text.as_deref().map_or(Some(None), |text| parse(text).map(Some)));
    let parsed: Vec<Option<(i128, i64)>> = parsed.collect::<Option<_>>()?;
    let scale = parsed.iter().flatten().map(|(_, places)| *places).max()?.max(0);
    let scaled =
        |(digits, places): (i128, i64)| digits.checked_mul(10i128.checked_pow((scale - places).try_into().ok()?)?);
    let unscaled = parsed.into_iter().map(|cell| cell.map_or(Some(None), |cell| scaled(cell).map(Some)));
    let array = unscaled.collect::<Option<Decimal128Array>>()?;
    let array = array.with_precision_and_scale(MAX_DECIMAL_DIGITS, scale.try_into().ok()?).ok()?;
    array.validate_decimal_precision(MAX_DECIMAL_DIGITS).ok()?;
    Some(Arc::new(array))
}

fn lists(cells: Objects, depth: usize) -> Option<ArrayRef> {
    let mut items = Vec::new();
    let mut lengths = Vec::new();
    for cell in cells {
        let before = items.len();
        if let Ok(list) = cell.cast::<PyList>() {
            items.extend(list.iter());
        } else if !cell.is_none() {
            // NumPy gives times in nanoseconds as plain integers.
            let kind: char = cell.getattr("dtype").ok()?.getattr("kind").ok()?.extract().ok()?;
            let list = (!"Mm".contains(kind)).then(|| cell.call_method0("tolist").ok())??;
            items.extend(list.cast::<PyList>().ok()?.iter());
        }
        lengths.push(items.len() - before);
    }
    let items = typed(&items, depth + 1)?;
    let field = Field::new_list_field(items.data_type().clone(), true);
    Some(Arc::new(LargeListArray::try_new(field.into(), OffsetBuffer::from_lengths(lengths), items, gaps(cells)).ok()?))
}

/// Makes an array of structs, but only of objects that all have the same keys, since a struct cannot tell an absent key
/// from a null.
fn records<'py>(cells: Objects<'_, 'py>, first: &Bound<'py, PyDict>, depth: usize) -> Option<ArrayRef> {
    if first.is_empty() || !cells.iter().all(|cell| cell.is_none() || cell.len().is_ok_and(|len| len == first.len())) {
        return None;
    }
    let mut fields = Vec::new();
    let mut members = Vec::new();
    for key in first.keys() {
        let member =
            cells.iter().map(|cell| if cell.is_none() { Some(cell.clone()) } else { cell.get_item(&key).ok() });
        let member = typed(&member.collect::<Option<Vec<_>>>()?, depth + 1)?;
        fields.push(Field::new(key.cast_exact::<PyString>().ok()?.to_str().ok()?, member.data_type().clone(), true));
        members.push(member);
    }
    Some(Arc::new(StructArray::try_new(fields.into(), members, gaps(cells)).ok()?))
}
