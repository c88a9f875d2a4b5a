//! From a file in the store to the table in it.

use std::io;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow_buffer::Buffer;
use arrow_schema::{Field, Schema};
use bytes::Bytes;
use futures_util::TryStreamExt;

use super::formats::{Format, Unwritable, Written, write};
use crate::arrow::{self, MAX_TRUSTED_CELLS, is_arrow};
use crate::files::{Opened, Store, Stored};
use crate::json::items_of;
use crate::net::off_thread;
use crate::tables::json::{Columns, join, most_cells};
use crate::tables::{Cells, Table};

/// The file's content in memory of its own, or `None` if it is not Arrow. A folder's file is mapped and not read.
pub async fn arrow_in(store: &Store, file: &Stored) -> io::Result<Option<Buffer>> {
    if let Some(path) = store.path_of(file) {
        let content = off_thread(move || arrow::mapped(&path)).await?;
        return Ok(is_arrow(&content).then_some(content));
    }
    let Opened { size, mut chunks } = store.get(file).await?;
    let mut content = memmap2::MmapMut::map_anon(size as usize)?;
    let mut filled = 0;
    while let Some(chunk) = chunks.try_next().await? {
        let room = content.get_mut(filled..filled + chunk.len()).ok_or(io::ErrorKind::InvalidData)?;
        room.copy_from_slice(&chunk);
        filled += chunk.len();
        if filled >= arrow::MARK_BYTES && !is_arrow(&content) {
            return Ok(None);
        }
    }
    Ok(is_arrow(&content).then(|| Bytes::from_owner(content).into()))
}

/// Any stored file as its address gives it, which for a link is JSON rows.
pub async fn get(store: &Store, file: &Stored) -> io::Result<Written> {
    if !super::is_link(file) {
        return store.get(file).await.map(Written::from);
    }
    open(store, file, Format::Json).await.map_err(|error| match error {
        Unwritable::Store(error) => error,
        other => io::Error::other(other),
    })
}

/// A link's table in a format. What is stored in that format already is passed on as it is.
pub async fn open(store: &Store, file: &Stored, format: Format) -> Result<Written, Unwritable> {
    let mut stored = store.get(file).await?;
    let first = stored.chunks.try_next().await?.unwrap_or_default();
    let holds_json = !matches!(first.first(), Some(b'A')); // Our Arrow files begin with ARROW1.
    let rest = std::mem::replace(&mut stored.chunks, Box::pin(futures_util::stream::empty()));
    stored.chunks = Box::pin(futures_util::StreamExt::chain(futures_util::stream::iter([Ok(first)]), rest));
    if format == if holds_json { Format::Json } else { Format::Arrow } {
        return Ok(stored.into());
    }
    let permit = format.take_permit()?;
    let table = if holds_json {
        let json = stored.read().await?;
        off_thread(move || table_in_json(&json)).await?
    } else {
        drop(stored);
        let content = arrow_in(store, file).await?.ok_or_else(|| damaged("it is neither Arrow nor JSON"))?;
        off_thread(move || arrow::read(&content, MAX_TRUSTED_CELLS).map_err(damaged)).await?
    };
    write(table, format, permit).await
}

fn table_in_json(json: &[u8]) -> Result<RecordBatch, Unwritable> {
    let no_table = || Unwritable::Unfit("its items are not rows with the same keys; leave out format=".into());
    let mut columns = Columns::new(most_cells(json.len(), MAX_TRUSTED_CELLS));
    columns.read_rows(&mut jiter::Jiter::new(json)).map_err(|_| no_table())?;
    let Table { height, names, columns, .. } =
        join(vec![columns], |_, columns| columns.read_rows(&mut jiter::Jiter::new(json))).map_err(|_| no_table())?;
    let as_column = |(name, cells): (String, Cells)| match cells {
        Cells::Typed(array) => Some((Field::new(name, array.data_type().clone(), true), array)),
        Cells::Json(json) => Some(arrow::json_column(name, items_of(std::str::from_utf8(&json).ok()?))?),
        Cells::Mixed(_) => None,
    };
    let columns = names.into_iter().zip(columns).map(as_column);
    let (fields, arrays): (Vec<Field>, Vec<ArrayRef>) = columns.collect::<Option<_>>().ok_or_else(no_table)?;
    let options = RecordBatchOptions::new().with_row_count(Some(height));
    RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), arrays, &options).map_err(|_| no_table())
}

fn damaged(cause: impl std::fmt::Display) -> Unwritable {
    io::Error::new(io::ErrorKind::InvalidData, format!("it is damaged: {cause}")).into()
}
