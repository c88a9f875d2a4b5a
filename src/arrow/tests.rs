use std::sync::Arc;

use arrow_array::builder::{Int32Builder, MapBuilder, StringBuilder};
use arrow_array::types::{Int8Type, Int32Type};
use arrow_array::*;
use arrow_buffer::{Buffer, NullBuffer};
use arrow_schema::{DataType, Field};
use proptest::prelude::*;

use super::read::read_messages;
use super::*;

const MAX_CELLS: usize = 1 << 20;

fn of_every_kind() -> RecordBatch {
    let words = [Some("a text too long to lie in its view"), None, Some("é")];
    let lists = [Some(vec![Some(1), None]), None, Some(vec![Some(3), Some(4)])];
    let numbers: ArrayRef = Arc::new(Int64Array::from(vec![Some(1), None, Some(3)]));
    let mut maps = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    for is_valid in [true, false, true] {
        maps.keys().append_value("key");
        maps.values().append_value(7);
        maps.append(is_valid).unwrap();
    }
    let columns: [(&str, ArrayRef); 13] = [
        ("number", numbers.clone()),
        ("flag", Arc::new(BooleanArray::from(vec![Some(true), None, Some(false)]))),
        ("text", Arc::new(StringArray::from_iter(words))),
        ("large", Arc::new(LargeStringArray::from_iter(words))),
        ("view", Arc::new(StringViewArray::from_iter(words))),
        ("category", Arc::new(DictionaryArray::<Int8Type>::from_iter(words))),
        ("moment", Arc::new(TimestampSecondArray::from(vec![0, 1, 2]).with_timezone("Europe/Oslo"))),
        ("price", Arc::new(Decimal128Array::from(vec![150, -1, 0]).with_precision_and_scale(9, 2).unwrap())),
        ("list", Arc::new(ListArray::from_iter_primitive::<Int32Type, _, _>(lists.clone()))),
        ("pair", Arc::new(FixedSizeListArray::from_iter_primitive::<Int32Type, _, _>(lists, 2))),
        ("record", Arc::new(StructArray::from(vec![(Arc::new(Field::new("n", DataType::Int64, true)), numbers)]))),
        ("map", Arc::new(maps.finish())),
        ("nothing", Arc::new(NullArray::new(3))),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

fn written(table: &RecordBatch) -> Vec<u8> {
    stream_parts(table).unwrap().iter().flat_map(|part| part.to_vec()).collect()
}

fn one_column(column: impl Array + 'static) -> RecordBatch {
    RecordBatch::try_from_iter([("a", Arc::new(column) as ArrayRef)]).unwrap()
}

#[test]
fn a_table_comes_back_as_it_was() {
    let table = of_every_kind();
    assert_eq!(read(&Buffer::from(written(&table)), MAX_CELLS).unwrap().columns(), table.columns());
}

#[test]
fn a_stream_that_is_cut_anywhere_is_refused() {
    let content = written(&of_every_kind());
    for length in 0..content.len() {
        assert!(read_messages(&Buffer::from(&content[..length]), MAX_CELLS).is_err(), "at {length}");
    }
}

#[test]
fn cells_that_take_no_room_are_bounded() {
    let content = Buffer::from(written(&one_column(NullArray::new(1 << 40))));
    assert!(read(&content, MAX_CELLS).unwrap_err().to_string().contains("more cells"));
}

#[test]
fn shared_text_counts_for_each_cell() {
    let long = "x".repeat(10_000);
    assert!(unpacked_bytes(&DictionaryArray::<Int8Type>::from_iter([&*long; 500])) >= 5_000_000);
}

#[test]
fn what_is_no_cell_is_not_written() {
    let secret = "a secret that is too long for a view";
    let gap = || Some(NullBuffer::from(vec![true, false]));
    let (offsets, text, _) = StringArray::from(vec!["shown", secret]).into_parts();
    let tables = [
        one_column(StringViewArray::from(vec!["the only row that is left in it", secret]).slice(0, 1)),
        one_column(StringArray::new(offsets, text, gap())),
        one_column(Int64Array::new(vec![1, i64::from_le_bytes(*b"a secret")].into(), gap())),
    ];
    for table in tables {
        assert!(memchr::memmem::find(&written(&table), b"a secret").is_none(), "{table:?}");
    }
}

/// It calls the reader without its guard against panics.
fn try_damaged(content: &[u8]) {
    if let Ok(table) = read_messages(&Buffer::from(content), MAX_CELLS) {
        let json = JsonRows::of(&table).unwrap().list(0..table.num_rows());
        assert!(serde_json::from_slice::<serde::de::IgnoredAny>(&json).is_ok());
        table.columns().iter().for_each(|column| _ = unpacked_bytes(column));
    }
}

#[test]
fn no_single_wrong_byte_causes_a_panic() {
    let mut content = written(&of_every_kind());
    for place in 0..content.len() {
        let own = content[place];
        for wrong in [own ^ 1, !own] {
            content[place] = wrong;
            try_damaged(&content);
        }
        content[place] = own;
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn several_wrong_bytes_cause_no_panic(changes: [(prop::sample::Index, u8); 3]) {
        let mut content = written(&of_every_kind());
        for (place, byte) in changes {
            *place.get_mut(&mut content) = byte;
        }
        try_damaged(&content);
    }
}
