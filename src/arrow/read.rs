//! Reading an Arrow file or stream in place. Every byte of it may be wrong.
//!
//! The messages are walked in their order and a file's footer is not used, so no two can claim the same bytes.

use std::collections::{HashMap, HashSet};
use std::io;
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::Buffer;
use arrow_ipc::reader::{read_dictionary, read_record_batch};
use arrow_ipc::{Message, MessageHeader};
use arrow_schema::{ArrowError, DataType, Field, SchemaRef};
use arrow_select::concat::concat_batches;
use bytes::Bytes;

use super::cells::has_cells;
use super::unless_it_panics;

const FILE_MARK: &[u8] = b"ARROW1\0\0";
const MESSAGE_MARK: &[u8] = &[0xff; 4];
/// So many of the first bytes tell whether something is Arrow.
pub const MARK_BYTES: usize = FILE_MARK.len();
/// The most cells that a table may claim. No real table has more, and sums of lengths below it cannot overflow.
pub const MAX_TRUSTED_CELLS: usize = 1 << 40;

#[derive(Debug, thiserror::Error)]
pub enum Unread {
    #[error("{0}")]
    Damaged(String),
    /// Arrow that may be sound, but cannot be used in place: it is compressed, say.
    #[error("{0}")]
    Unusual(String),
}

impl From<ArrowError> for Unread {
    fn from(error: ArrowError) -> Self {
        Self::Damaged(error.to_string().chars().take(300).collect())
    }
}

fn damaged(cause: &str) -> Unread {
    Unread::Damaged(cause.into())
}

pub fn is_arrow(content: &[u8]) -> bool {
    content.starts_with(FILE_MARK) || content.starts_with(MESSAGE_MARK)
}

/// Maps a file into memory. What is written there stays in this process, and never reaches the file.
///
/// The file must be one that nobody changes, as a store's are.
pub fn mapped(path: &Path) -> io::Result<Buffer> {
    let file = std::fs::File::open(path)?;
    // SAFETY: a store's files and our temporary ones are written once, before they are mapped, and then only removed.
    let map = unsafe { memmap2::MmapOptions::new().map_copy(&file) }?;
    Ok(Bytes::from_owner(map).into())
}

/// Reads and validates a table. Its columns borrow from `content`, and no two of them share a byte.
///
/// `max_cells` bounds the cells that take no room, such as those of a column of nothing but nulls.
pub fn read(content: &Buffer, max_cells: usize) -> Result<RecordBatch, Unread> {
    unless_it_panics(|| Some(read_messages(content, max_cells))).unwrap_or_else(|| Err(damaged("its parts disagree")))
}

pub(super) fn read_messages(content: &Buffer, max_cells: usize) -> Result<RecordBatch, Unread> {
    let mut messages = Messages::new(content)?;
    let schema = schema_of(&messages.next()?.ok_or_else(|| damaged("it has no schema"))?.0)?;
    let mut cells_left = max_cells;
    let mut dictionaries: HashMap<i64, ArrayRef> = HashMap::new();
    let mut batches = Vec::new();
    while let Some((message, body)) = messages.next()? {
        let version = message.version();
        if let Some(batch) = message.header_as_record_batch() {
            check_layout(&batch, schema.fields().iter().map(|field| field.data_type()), &body, &mut cells_left)?;
            batches.push(read_record_batch(&body, batch, schema.clone(), &dictionaries, None, &version)?);
        } else if let Some(dictionary) = message.header_as_dictionary_batch() {
            if dictionary.isDelta() || dictionaries.contains_key(&dictionary.id()) || !batches.is_empty() {
                return Err(Unread::Unusual("its categories change from batch to batch".into()));
            }
            let values = dictionary.data().ok_or_else(|| damaged("a dictionary has no values"))?;
            check_layout(&values, [type_of_dictionary(&schema, dictionary.id())?].into_iter(), &body, &mut cells_left)?;
            read_dictionary(&body, dictionary, &schema, &mut dictionaries, &version)?;
        } else {
            return Err(damaged("it has a message that is no batch"));
        }
    }
    match <[RecordBatch; 1]>::try_from(batches) {
        Ok([only]) => Ok(only),
        Err(batches) => Ok(concat_batches(&schema, &batches)?),
    }
}

struct Messages<'a> {
    content: &'a Buffer,
    at: usize,
}

impl<'a> Messages<'a> {
    fn new(content: &'a Buffer) -> Result<Self, Unread> {
        if !content.starts_with(FILE_MARK) {
            return Ok(Self { content, at: 0 });
        }
        if !content.ends_with(b"ARROW1") {
            return Err(damaged("it is cut short"));
        }
        // Writers pad the mark to their own alignment.
        let padding = content[FILE_MARK.len()..].iter().take_while(|byte| **byte == 0).count();
        Ok(Self { content, at: FILE_MARK.len() + padding })
    }

    /// A stream that ends without its closing mark is refused, since it may have lost whole batches.
    fn next(&mut self) -> Result<Option<(Message<'a>, Buffer)>, Unread> {
        if self.take(MESSAGE_MARK.len())? != MESSAGE_MARK {
            return Err(Unread::Unusual("a message lacks its mark".into()));
        }
        let length = self.take(4)?.try_into().map(u32::from_le_bytes).unwrap_or_default();
        if length == 0 {
            return Ok(None);
        }
        let header = self.take(length as usize)?;
        let message = arrow_ipc::root_as_message(header).map_err(|_| damaged("a message cannot be read"))?;
        let body_start = self.at;
        let body = self.take(usize::try_from(message.bodyLength()).unwrap_or(usize::MAX))?;
        Ok(Some((message, self.content.slice_with_length(body_start, body.len()))))
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], Unread> {
        let taken = self.content.as_slice()[self.at..].get(..length).ok_or_else(|| damaged("it is cut short"))?;
        self.at += length;
        Ok(taken)
    }
}

fn schema_of(message: &Message) -> Result<SchemaRef, Unread> {
    let described = message.header_as_schema().filter(|_| message.header_type() == MessageHeader::Schema);
    let described = described.ok_or_else(|| damaged("it has no schema"))?;
    if !described.endianness().equals_to_target_endianness() {
        return Err(Unread::Unusual("its numbers have another byte order".into()));
    }
    let schema = arrow_ipc::convert::try_fb_to_schema(described)?;
    let mut names = HashSet::new();
    for field in schema.fields() {
        if !has_cells(field) {
            return Err(Unread::Unusual(format!("its column {:?} is of an unknown type", field.name())));
        }
        if !names.insert(field.name()) {
            return Err(Unread::Unusual(format!("it has the column {:?} twice", field.name())));
        }
    }
    Ok(Arc::new(schema))
}

fn type_of_dictionary(schema: &SchemaRef, id: i64) -> Result<&DataType, Unread> {
    #[expect(deprecated, reason = "Arrow's own reader finds a dictionary's field this way, and there is no other")]
    let has_id = |field: &&Field| field.dict_id() == Some(id);
    match schema.flattened_fields().into_iter().find(has_id).map(Field::data_type) {
        Some(DataType::Dictionary(_, values)) => Ok(values),
        _ => Err(damaged("a dictionary belongs to no column")),
    }
}

/// Checks what Arrow's reader takes on trust: that the buffers lie apart, and are as long as their arrays need.
fn check_layout<'a>(
    batch: &arrow_ipc::RecordBatch,
    types: impl Iterator<Item = &'a DataType>,
    body: &Buffer,
    cells_left: &mut usize,
) -> Result<(), Unread> {
    if batch.compression().is_some() {
        return Err(Unread::Unusual("it is compressed".into()));
    }
    let mut end = 0;
    let mut buffer_lengths = Vec::new();
    for buffer in batch.buffers().into_iter().flatten() {
        let place = usize::try_from(buffer.offset()).ok().zip(usize::try_from(buffer.length()).ok());
        let (start, length) = place.ok_or_else(|| damaged("a buffer has a negative size"))?;
        if start.saturating_add(length) > body.len() || (length > 0 && start < end) {
            return Err(damaged("its buffers overlap, or lie outside it"));
        }
        end = if length > 0 { start + length } else { end };
        buffer_lengths.push(length);
    }
    let mut layout = Layout {
        nodes: &mut batch.nodes().into_iter().flatten(),
        buffer_lengths: &mut buffer_lengths.into_iter(),
        text_buffer_counts: &mut batch.variadicBufferCounts().into_iter().flatten(),
        cells_left,
    };
    layout.count(batch.length())?;
    for kind in types {
        layout.check(kind)?;
    }
    Ok(())
}

/// What a batch says of its arrays, in the order of the schema's fields.
struct Layout<'a> {
    nodes: &'a mut dyn Iterator<Item = &'a arrow_ipc::FieldNode>,
    buffer_lengths: &'a mut dyn Iterator<Item = usize>,
    text_buffer_counts: &'a mut dyn Iterator<Item = i64>,
    cells_left: &'a mut usize,
}

impl Layout<'_> {
    fn count(&mut self, length: i64) -> Result<usize, Unread> {
        let length = usize::try_from(length).ok().filter(|length| length <= self.cells_left);
        let length = length.ok_or_else(|| damaged("it claims far more cells than it has bytes"))?;
        *self.cells_left -= length;
        Ok(length)
    }

    /// Checks that the next buffer holds `count` items of `width` bytes, and no part of another.
    fn buffer(&mut self, count: usize, width: usize) -> Result<(), Unread> {
        let length = self.buffer_lengths.next().ok_or_else(|| damaged("it lacks a buffer"))?;
        let is_whole = length >= count.saturating_mul(width) && (width == 0 || length.is_multiple_of(width));
        if is_whole { Ok(()) } else { Err(damaged("a buffer has the wrong length")) }
    }

    /// Returns the array's length.
    fn check(&mut self, kind: &DataType) -> Result<usize, Unread> {
        let node = self.nodes.next().ok_or_else(|| damaged("it lacks a column"))?;
        let length = self.count(node.length())?;
        if !(0..=node.length()).contains(&node.null_count()) {
            return Err(damaged("a column has more gaps than cells"));
        }
        if *kind == DataType::Null {
            return Ok(length);
        }
        self.buffer(if node.null_count() > 0 { length.div_ceil(8) } else { 0 }, 1)?;
        let offsets = if length == 0 { 0 } else { length + 1 };
        match kind {
            DataType::Boolean => self.buffer(length.div_ceil(8), 1)?,
            DataType::Utf8 | DataType::Binary => self.buffer(offsets, 4).and_then(|()| self.buffer(0, 1))?,
            DataType::LargeUtf8 | DataType::LargeBinary => self.buffer(offsets, 8).and_then(|()| self.buffer(0, 1))?,
            DataType::Utf8View | DataType::BinaryView => {
                self.buffer(length, 16)?;
                for _ in 0..self.text_buffer_counts.next().unwrap_or(0) {
                    self.buffer(0, 1)?;
                }
            }
            DataType::FixedSizeBinary(width) => self.buffer(length.saturating_mul(*width as usize), 1)?,
            DataType::List(item) | DataType::Map(item, _) | DataType::LargeList(item) => {
                self.buffer(offsets, if matches!(kind, DataType::LargeList(_)) { 8 } else { 4 })?;
                self.check(item.data_type())?;
            }
            DataType::FixedSizeList(item, size) => self.check_child(item, length.saturating_mul(*size as usize))?,
            DataType::Struct(fields) => fields.iter().try_for_each(|field| self.check_child(field, length))?,
            DataType::Dictionary(keys, _) => self.buffer(length, keys.primitive_width().unwrap_or(1))?,
            _ => self.buffer(length, kind.primitive_width().unwrap_or(1))?,
        }
        Ok(length)
    }

    fn check_child(&mut self, field: &Field, length: usize) -> Result<(), Unread> {
        let is_as_long = self.check(field.data_type())? == length;
        if is_as_long { Ok(()) } else { Err(damaged("a nested column has the wrong length")) }
    }
}
