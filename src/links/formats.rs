//! A table in the format that its reader asks for.
//!
//! JSON is made as it is read. The other formats are written to a temporary file first, so that a table which does not
//! fit one is refused before the answer has begun.

use std::io;
use std::path::{Path, PathBuf};

use arrow_array::RecordBatch;
use arrow_schema::DataType;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::arrow::{self, JsonRows, unless_it_panics};
use crate::files::{Chunks, Opened};
use crate::net::off_thread;
use crate::state::{for_its_owner, random_bytes};
use crate::tables::write::{self as sheets, Meaning, Plan, Writer};

const CHUNK_BYTES: usize = 256 << 10;
const CELLS_IN_A_BATCH: usize = 20_000;

/// Bounds the downloads that run at once. An address needs no token, and each of these downloads holds a file or a
/// table until it has been read.
static WRITING_FILES: Semaphore = Semaphore::const_new(8);
static WRITING_JSON: Semaphore = Semaphore::const_new(64);

pub(super) type Permit = SemaphorePermit<'static>;

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Json,
    Jsonl,
    Csv,
    Xlsx,
    Parquet,
    Arrow,
}

impl Format {
    pub const ALL: [Self; 6] = [Self::Json, Self::Jsonl, Self::Csv, Self::Xlsx, Self::Parquet, Self::Arrow];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|format| format.name().eq_ignore_ascii_case(name))
    }

    /// Returns the format's name, which is also the file's extension.
    pub fn name(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Jsonl => "jsonl",
            Self::Csv => "csv",
            Self::Xlsx => "xlsx",
            Self::Parquet => "parquet",
            Self::Arrow => "arrow",
        }
    }

    pub fn mime_type(self) -> &'static str {
        match self {
            Self::Json => super::MIME_TYPE,
            Self::Jsonl => "application/jsonl",
            Self::Csv => "text/csv",
            Self::Xlsx => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
            Self::Parquet => "application/vnd.apache.parquet",
            Self::Arrow => "application/vnd.apache.arrow.file",
        }
    }

    pub(super) fn take_permit(self) -> Result<Permit, Unwritable> {
        let turns = if matches!(self, Self::Json | Self::Jsonl) { &WRITING_JSON } else { &WRITING_FILES };
        turns.try_acquire().map_err(|_| Unwritable::Busy)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Unwritable {
    #[error(transparent)]
    Store(#[from] io::Error),
    #[error("{0}")]
    Unfit(String),
    #[error("too many tables are being converted; try again")]
    Busy,
}

pub struct Written {
    /// Unknown for what is made as it is read.
    pub size: Option<u64>,
    pub chunks: Chunks,
}

impl From<Opened> for Written {
    fn from(opened: Opened) -> Self {
        Self { size: Some(opened.size), chunks: opened.chunks }
    }
}

impl Written {
    /// The chunks, which end in an error of the kind `FileTooLarge` rather than go past `max_bytes`.
    pub fn at_most(self, max_bytes: u64) -> io::Result<Chunks> {
        let check = move |size: u64| match size <= max_bytes {
            true => Ok(()),
            false => {
                let problem = format!("it is larger than the limit of {max_bytes} bytes");
                Err(io::Error::new(io::ErrorKind::FileTooLarge, problem))
            }
        };
        check(self.size.unwrap_or(0))?;
        let mut size = 0;
        Ok(Box::pin(self.chunks.map(move |chunk| {
            size += chunk.as_ref().map_or(0, |chunk| chunk.len() as u64);
            check(size).and(chunk)
        })))
    }
}

pub(super) async fn write(table: RecordBatch, format: Format, permit: Permit) -> Result<Written, Unwritable> {
    if matches!(format, Format::Json | Format::Jsonl) {
        return Ok(Written { size: None, chunks: keeping(permit, json_chunks(table, format == Format::Jsonl)) });
    }
    let scratch = off_thread(move || {
        let scratch = Scratch::new(permit)?;
        let written = unless_it_panics(|| Some(write_file(&table, format, &scratch.file())));
        let written = written.unwrap_or_else(|| Err("it has a column that this format cannot hold".into()));
        written.map(|()| scratch).map_err(|error| Unwritable::Unfit(error.to_string()))
    })
    .await?;
    let Opened { size, chunks } = Opened::path(&scratch.file()).await?;
    Ok(Written { size: Some(size), chunks: keeping(scratch, chunks) })
}

/// Makes `kept` live as long as the chunks do.
fn keeping(kept: impl Send + 'static, chunks: Chunks) -> Chunks {
    Box::pin(chunks.inspect(move |_| {
        let _ = &kept;
    }))
}

fn json_chunks(table: RecordBatch, is_lines: bool) -> Chunks {
    let rows = stream::try_unfold(0, move |start| {
        let rest = table.slice(start, rows_in_a_batch(&table).min(table.num_rows() - start));
        off_thread(move || {
            let rows = JsonRows::of(&rest).ok_or(io::ErrorKind::InvalidData)?;
            let mut chunk = Vec::with_capacity(CHUNK_BYTES);
            let mut count = 0;
            while count < rest.num_rows() && chunk.len() < CHUNK_BYTES {
                chunk.extend((!is_lines && start + count > 0).then_some(b','));
                rows.write_row(&mut chunk, count);
                chunk.extend(is_lines.then_some(b'\n'));
                count += 1;
            }
            io::Result::Ok((count > 0).then(|| (Bytes::from(chunk), start + count)))
        })
    });
    let bracket = |bracket: &'static [u8]| stream::iter((!is_lines).then(|| Ok(Bytes::from_static(bracket))));
    Box::pin(bracket(b"[").chain(rows).chain(bracket(b"]")))
}

fn rows_in_a_batch(table: &RecordBatch) -> usize {
    CELLS_IN_A_BATCH.div_ceil(table.num_columns().max(1))
}

fn write_file(table: &RecordBatch, format: Format, path: &Path) -> Result<(), sheets::Error> {
    match format {
        Format::Parquet => write_parquet(table, path),
        Format::Csv => write_cells(table, sheets::Format::Csv, path),
        Format::Xlsx => write_cells(table, sheets::Format::Xlsx, path),
        _ => Ok(arrow::write_file(table, path)?),
    }
}

fn write_parquet(table: &RecordBatch, path: &Path) -> Result<(), sheets::Error> {
    let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).set_coerce_types(true).build();
    let mut writer = ArrowWriter::try_new(std::fs::File::create(path)?, table.schema(), Some(properties))?;
    writer.write(table)?;
    writer.close()?;
    Ok(())
}

fn write_cells(table: &RecordBatch, format: sheets::Format, path: &Path) -> Result<(), sheets::Error> {
    let fields = table.schema_ref().fields();
    let names = fields.iter().map(|field| field.name().clone()).collect();
    let meanings: Vec<_> = fields.iter().map(|field| meaning_of(field.data_type())).collect();
    let mut writer = Writer::new(Plan { path: path.into(), format, names, guards_formulas: true, has_bom: true })?;
    let rows = JsonRows::of(table).ok_or("it has a column of an unknown type")?;
    let step = rows_in_a_batch(table);
    for start in (0..table.num_rows()).step_by(step) {
        writer.write(&rows.list(start..table.num_rows().min(start + step)), &meanings)?;
    }
    writer.finish()
}

fn meaning_of(kind: &DataType) -> Meaning {
    match kind {
        DataType::Date32 | DataType::Date64 | DataType::Timestamp(..) => Meaning::Moment,
        DataType::Time32(_) | DataType::Time64(_) => Meaning::Time,
        DataType::Duration(_) => Meaning::Duration,
        DataType::Dictionary(_, values) => meaning_of(values),
        _ if kind.is_decimal() => Meaning::Decimal,
        _ => Meaning::Text,
    }
}

/// A temporary folder that only this user can read, with one file in it.
struct Scratch {
    folder: PathBuf,
    _permit: Permit,
}

impl Scratch {
    fn new(permit: Permit) -> io::Result<Self> {
        let folder = std::env::temp_dir().join(format!("atomemo-{:032x}", u128::from_le_bytes(random_bytes()?)));
        for_its_owner().create(&folder)?;
        Ok(Self { folder, _permit: permit })
    }

    fn file(&self) -> PathBuf {
        self.folder.join("table")
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = std::fs::remove_dir_all(&self.folder);
    }
}
