//! Arrow arrays as JSON cells, read in place.

use std::collections::HashSet;
use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, ArrowPrimitiveType, OffsetSizeTrait};
use arrow_schema::{DataType, Field, TimeUnit};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::JSON_EXTENSION;
use super::temporal::{DAY, find_zone, write_date, write_datetime, write_duration, write_time};
use crate::json::{check_strict, quoted, write_float, write_integer, write_singles, write_string};

/// Appends the JSON of the cell at an index.
pub type Cells<'a> = Box<dyn Fn(&mut Vec<u8>, usize) + Send + Sync + 'a>;

/// Appends the JSON of the cells in a range, with commas between them.
pub type Runs<'a> = Box<dyn Fn(&mut Vec<u8>, Range<usize>) + Send + Sync + 'a>;

/// Whether the type is known here, and is sound. For any other, the library's own Python values are used.
pub fn has_cells(field: &Field) -> bool {
    match field.extension_type_name() {
        Some(name) => name == JSON_EXTENSION && *field.data_type() == DataType::Utf8,
        None => is_known(field.data_type()),
    }
}

fn is_known(kind: &DataType) -> bool {
    use DataType::*;
    match kind {
        Null | Boolean | Date32 | Date64 | Duration(_) | Timestamp(_, None) => true,
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => true,
        Time32(unit) => matches!(unit, TimeUnit::Second | TimeUnit::Millisecond),
        Time64(unit) => matches!(unit, TimeUnit::Microsecond | TimeUnit::Nanosecond),
        Timestamp(_, Some(zone)) => find_zone(zone).is_some(),
        Decimal32(digits, scale) => validate_decimal_precision_and_scale::<Decimal32Type>(*digits, *scale).is_ok(),
        Decimal64(digits, scale) => validate_decimal_precision_and_scale::<Decimal64Type>(*digits, *scale).is_ok(),
        Decimal128(digits, scale) => validate_decimal_precision_and_scale::<Decimal128Type>(*digits, *scale).is_ok(),
        Decimal256(digits, scale) => validate_decimal_precision_and_scale::<Decimal256Type>(*digits, *scale).is_ok(),
        FixedSizeBinary(width) => *width > 0,
        List(item) | LargeList(item) | FixedSizeList(item, 0..) => has_cells(item),
        Map(entry, _) => matches!(entry.data_type(), Struct(parts) if parts.len() == 2) && has_cells(entry),
        Struct(fields) => {
            let names: HashSet<_> = fields.iter().map(|field| field.name()).collect();
            names.len() == fields.len() && fields.iter().all(|field| has_cells(field))
        }
        Dictionary(keys, values) => keys.is_dictionary_key_type() && is_known(values),
        _ => kind.is_integer() || kind.is_floating(),
    }
}

/// Returns the writer of an array's cells, or `None` unless the field `has_cells`.
pub fn cells<'a>(field: &Field, array: &'a dyn Array) -> Option<Cells<'a>> {
    if !has_cells(field) {
        return None;
    }
    let values = if field.extension_type_name().is_some() { json_texts(array)? } else { values(array)? };
    let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) else { return Some(values) };
    Some(Box::new(move |out, row| if nulls.is_null(row) { out.extend_from_slice(b"null") } else { values(out, row) }))
}

fn values<'a>(array: &'a dyn Array) -> Option<Cells<'a>> {
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    match array.data_type() {
        DataType::Null => Some(Box::new(|out, _| out.extend_from_slice(b"null"))),
        DataType::Boolean => {
            let flags = array.as_boolean_opt()?;
            Some(Box::new(|out, row| out.extend_from_slice(if flags.value(row) { b"true" } else { b"false" })))
        }
        DataType::Int8 => primitive::<Int8Type>(array, write_integer),
        DataType::Int16 => primitive::<Int16Type>(array, write_integer),
        DataType::Int32 => primitive::<Int32Type>(array, write_integer),
        DataType::Int64 => primitive::<Int64Type>(array, write_integer),
        DataType::UInt8 => primitive::<UInt8Type>(array, write_integer),
        DataType::UInt16 => primitive::<UInt16Type>(array, write_integer),
        DataType::UInt32 => primitive::<UInt32Type>(array, write_integer),
        DataType::UInt64 => primitive::<UInt64Type>(array, write_integer),
        DataType::Float16 => primitive::<Float16Type>(array, |out, value| write_float(out, value.to_f64())),
        DataType::Float32 => primitive::<Float32Type>(array, write_float),
        DataType::Float64 => primitive::<Float64Type>(array, write_float),
        DataType::Decimal32(_, scale) => decimal::<Decimal32Type>(array, *scale),
        DataType::Decimal64(_, scale) => decimal::<Decimal64Type>(array, *scale),
        DataType::Decimal128(_, scale) => decimal::<Decimal128Type>(array, *scale),
        DataType::Decimal256(_, scale) => decimal::<Decimal256Type>(array, *scale),
        DataType::Date32 => temporal::<Date32Type>(array, DAY, write_date),
        DataType::Date64 => temporal::<Date64Type>(array, 1_000_000, write_date),
        DataType::Time32(Second) => temporal::<Time32SecondType>(array, 1_000_000_000, write_time),
        DataType::Time32(Millisecond) => temporal::<Time32MillisecondType>(array, 1_000_000, write_time),
        DataType::Time64(Microsecond) => temporal::<Time64MicrosecondType>(array, 1000, write_time),
        DataType::Time64(Nanosecond) => temporal::<Time64NanosecondType>(array, 1, write_time),
        DataType::Duration(Second) => temporal::<DurationSecondType>(array, 1_000_000_000, write_duration),
        DataType::Duration(Millisecond) => temporal::<DurationMillisecondType>(array, 1_000_000, write_duration),
        DataType::Duration(Microsecond) => temporal::<DurationMicrosecondType>(array, 1000, write_duration),
        DataType::Duration(Nanosecond) => temporal::<DurationNanosecondType>(array, 1, write_duration),
        DataType::Timestamp(unit, zone) => {
            let zone = match zone {
                Some(name) => Some(find_zone(name)?),
                None => None,
            };
            let write = move |out: &mut Vec<u8>, moment| write_datetime(out, moment, zone.as_ref());
            match unit {
                Second => temporal::<TimestampSecondType>(array, 1_000_000_000, write),
                Millisecond => temporal::<TimestampMillisecondType>(array, 1_000_000, write),
                Microsecond => temporal::<TimestampMicrosecondType>(array, 1000, write),
                Nanosecond => temporal::<TimestampNanosecondType>(array, 1, write),
            }
        }
        DataType::Utf8 => array.as_string_opt::<i32>().map(|array| text(|row| array.value(row))),
        DataType::LargeUtf8 => array.as_string_opt::<i64>().map(|array| text(|row| array.value(row))),
        DataType::Utf8View => array.as_string_view_opt().map(|array| text(|row| array.value(row))),
        DataType::Binary => array.as_binary_opt::<i32>().map(|array| binary(|row| array.value(row))),
        DataType::LargeBinary => array.as_binary_opt::<i64>().map(|array| binary(|row| array.value(row))),
        DataType::BinaryView => array.as_binary_view_opt().map(|array| binary(|row| array.value(row))),
        DataType::FixedSizeBinary(_) => array.as_fixed_size_binary_opt().map(|array| binary(|row| array.value(row))),
        DataType::Map(..) => pairs(array),
        DataType::List(item) => list::<i32>(item, array),
        DataType::LargeList(item) => list::<i64>(item, array),
        DataType::FixedSizeList(item, size) => {
            let values = array.as_fixed_size_list_opt()?.values();
            let items = runs(Some(values), cells(item, values)?);
            let size = *size as usize;
            Some(Box::new(move |out, row| write_list(out, row * size..(row + 1) * size, &items)))
        }
        DataType::Struct(fields) => {
            let children = fields.iter().zip(array.as_struct_opt()?.columns());
            let members =
                children.map(|(field, child)| Some((quoted(field.name()).into_bytes(), cells(field, child)?)));
            Some(objects(members.collect::<Option<_>>()?))
        }
        DataType::Dictionary(_, kind) => {
            let dictionary = array.as_any_dictionary_opt()?;
            if dictionary.values().is_empty() {
                return Some(Box::new(|out, _| out.extend_from_slice(b"null")));
            }
            let entries = cells(&Field::new("", (**kind).clone(), true), dictionary.values())?;
            let keys = dictionary.normalized_keys();
            Some(Box::new(move |out, row| entries(out, keys[row])))
        }
        _ => None,
    }
}

/// Writes each row as an object. The keys are JSON already.
pub fn objects<'a>(mut members: Vec<(Vec<u8>, Cells<'a>)>) -> Cells<'a> {
    for (index, (key, _)) in members.iter_mut().enumerate() {
        *key = [if index == 0 { &b""[..] } else { b"," }, key, b":"].concat();
    }
    Box::new(move |out, row| {
        out.push(b'{');
        for (key, cells) in &members {
            out.extend_from_slice(key);
            cells(out, row);
        }
        out.push(b'}');
    })
}

/// Returns the writer of runs of cells. `array` is what `cells` reads, if that is one array.
pub fn runs<'a>(array: Option<&'a dyn Array>, cells: Cells<'a>) -> Runs<'a> {
    let singles = array.and_then(|array| array.as_primitive_opt::<Float32Type>());
    match singles.filter(|singles| singles.null_count() == 0) {
        Some(singles) => Box::new(|out, rows| write_singles(out, &singles.values()[rows])),
        None => Box::new(move |out, rows| write_run(out, rows, &cells)),
    }
}

#[inline]
pub fn write_run(out: &mut Vec<u8>, rows: Range<usize>, item: impl Fn(&mut Vec<u8>, usize)) {
    let is_empty = rows.is_empty();
    for row in rows {
        item(out, row);
        out.push(b',');
    }
    out.truncate(out.len() - usize::from(!is_empty));
}

#[inline]
pub fn write_list(out: &mut Vec<u8>, rows: Range<usize>, run: impl Fn(&mut Vec<u8>, Range<usize>)) {
    out.push(b'[');
    run(out, rows);
    out.push(b']');
}

fn primitive<'a, T: ArrowPrimitiveType>(
    array: &'a dyn Array,
    write: impl Fn(&mut Vec<u8>, T::Native) + Send + Sync + 'a,
) -> Option<Cells<'a>> {
    let values: &[T::Native] = array.as_primitive_opt::<T>()?.values();
    Some(Box::new(move |out, row| write(out, values[row])))
}

fn temporal<'a, T: ArrowPrimitiveType<Native: Into<i128>>>(
    array: &'a dyn Array,
    nanoseconds_in_unit: i128,
    write: impl Fn(&mut Vec<u8>, i128) + Send + Sync + 'a,
) -> Option<Cells<'a>> {
    primitive::<T>(array, move |out, value| write(out, value.into() * nanoseconds_in_unit))
}

fn text<'a>(value: impl Fn(usize) -> &'a str + Send + Sync + 'a) -> Cells<'a> {
    Box::new(move |out, row| write_string(out, value(row)))
}

fn binary<'a>(value: impl Fn(usize) -> &'a [u8] + Send + Sync + 'a) -> Cells<'a> {
    Box::new(move |out, row| write_string(out, &BASE64_STANDARD.encode(value(row))))
}

fn list<'a, Offset: OffsetSizeTrait>(item: &Field, array: &'a dyn Array) -> Option<Cells<'a>> {
    let lists = array.as_list_opt::<Offset>()?;
    let items = runs(Some(lists.values()), cells(item, lists.values())?);
    let offsets = lists.value_offsets();
    Some(Box::new(move |out, row| write_list(out, offsets[row].as_usize()..offsets[row + 1].as_usize(), &items)))
}

/// Writes a map as a list of pairs, since its keys may be of any type and may repeat.
fn pairs(array: &dyn Array) -> Option<Cells<'_>> {
    let maps = array.as_map_opt()?;
    let (key_field, value_field) = maps.entries_fields();
    let keys = cells(key_field, maps.keys())?;
    let values = cells(value_field, maps.values())?;
    let write_pair = move |out: &mut Vec<u8>, entry| {
        out.push(b'[');
        keys(out, entry);
        out.push(b',');
        values(out, entry);
        out.push(b']');
    };
    let entries = runs(None, Box::new(write_pair));
    let offsets = maps.value_offsets();
    Some(Box::new(move |out, row| write_list(out, offsets[row] as usize..offsets[row + 1] as usize, &entries)))
}

/// Writes cells that hold JSON as they are. A cell that only claims to be JSON is written as text.
fn json_texts(array: &dyn Array) -> Option<Cells<'_>> {
    let texts = array.as_string_opt::<i32>()?;
    Some(Box::new(|out, row| match texts.value(row) {
        // A line break in JSON is only ever a space, and in JSON Lines it would end the row.
        json if check_strict(json).is_ok() => out.extend(json.bytes().filter(|byte| !b"\r\n".contains(byte))),
        other => write_string(out, other),
    }))
}

fn decimal<T: DecimalType<Native: ToString>>(array: &dyn Array, scale: i8) -> Option<Cells<'_>> {
    primitive::<T>(array, move |out, value| write_decimal(out, &value.to_string(), scale))
}

/// Writes a decimal as `str(Decimal)` spells it, so that a column and a single value agree.
fn write_decimal(out: &mut Vec<u8>, unscaled: &str, scale: i8) {
    let sign = if unscaled.starts_with('-') { "-" } else { "" };
    let digits = unscaled.trim_start_matches('-').to_owned();
    let exponent = digits.len() as i32 - 1 - i32::from(scale);
    let (digits, point, suffix) = match usize::try_from(scale) {
        Ok(scale) if exponent >= -6 => {
            (format!("{digits:0>0$}", scale + 1), digits.len().max(scale + 1) - scale, String::new())
        }
        _ => (digits, 1, format!("E{exponent:+}")),
    };
    let (whole, fraction) = digits.split_at(point);
    let dot = if fraction.is_empty() { "" } else { "." };
    out.extend(format!("\"{sign}{whole}{dot}{fraction}{suffix}\"").bytes());
}
