//! Writing a table as Arrow, straight from its columns' buffers.

use std::io::BufWriter;
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_array::RecordBatchOptions;
use arrow_buffer::Buffer;
use arrow_ipc::writer::{FileWriter, StreamEncoder};
use arrow_schema::{ArrowError, Schema};

use super::compact::compact;

/// The key in a schema's metadata, and the version of what its fields' metadata mean.
const VERSION_KEY: &str = "atomemo.version";
const VERSION: &str = "1";

/// Whether the table says that this package wrote it. Anyone can say so, so it must grant nothing.
pub fn is_ours(table: &RecordBatch) -> bool {
    table.schema_ref().metadata().contains_key(VERSION_KEY)
}

/// Writes Arrow's file format, which is also Feather's.
pub fn write_file(table: &RecordBatch, path: &Path) -> Result<(), ArrowError> {
    let table = prepared(table)?;
    let file = BufWriter::with_capacity(64 << 10, std::fs::File::create(path)?);
    let mut writer = FileWriter::try_new(file, table.schema_ref())?;
    writer.write(&table)?;
    writer.finish()
}

/// Returns the pieces of Arrow's stream format. Most are the columns' own buffers.
pub fn stream_parts(table: &RecordBatch) -> Result<Vec<Buffer>, ArrowError> {
    let table = prepared(table)?;
    let mut encoder = StreamEncoder::try_new(table.schema_ref())?;
    let mut parts = encoder.encode(&table)?;
    parts.extend(encoder.finish()?);
    Ok(parts)
}

fn prepared(table: &RecordBatch) -> Result<RecordBatch, ArrowError> {
    let schema = Schema::new(table.schema_ref().fields().clone()).with_metadata([(VERSION_KEY, VERSION)]);
    let columns = table.columns().iter().map(compact).collect::<Result<_, _>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(table.num_rows()));
    RecordBatch::try_new_with_options(schema.into(), columns, &options)
}
