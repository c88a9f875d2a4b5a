//! Taking a file out of its compression. One layer only: an archive in an archive is nobody's table.

use std::borrow::Cow;
use std::io::{self, Cursor, Read as _};

use ruzstd::decoding::StreamingDecoder;
use zip::ZipArchive;

use super::refusal::{FORMATS, Read, Unreadable, refuse, too_large};

pub const ZIP_MARK: &[u8] = b"PK\x03\x04";
const STEP_BYTES: usize = 256 << 10;
const MAX_XZ_KILOBYTES: u32 = 100 << 10;
/// Address space costs nothing until it is written, and a buffer that never moves is never held twice.
const MAX_RESERVED_BYTES: usize = 256 << 20;
/// Asking for room can be slow, so it is done for this much at once.
const COUNTED_BYTES: usize = 16 * STEP_BYTES;
/// Beside the file's text, a table is in memory as columns and as its library has it.
pub const COPIES_OF_A_TABLE: usize = 2;

/// Is told of memory before it is taken. With an error the reading ends.
pub type CountBytes<'a> = &'a mut dyn FnMut(usize) -> Read<()>;

pub struct Unpacked<'a> {
    pub content: Cow<'a, [u8]>,
    pub compression: Option<&'static str>,
    /// Its name in an archive.
    pub filename: Option<String>,
}

pub fn unpack<'a>(content: &'a [u8], max_bytes: usize, count_bytes: CountBytes) -> Read<Unpacked<'a>> {
    let mut out = Vec::new();
    let mut copy = |reader: &mut dyn io::Read| copy_within(reader, &mut out, max_bytes, count_bytes);
    let mut filename = None;
    let compression = match content {
        [0x1f, 0x8b, ..] => copy(&mut flate2::bufread::MultiGzDecoder::new(content)).map(|()| "gzip")?,
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] => {
            copy(&mut bzip2::bufread::MultiBzDecoder::new(content)).map(|()| "bzip2")?
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            copy(&mut lzma_rust2::XzReader::new_mem_limit(content, true, MAX_XZ_KILOBYTES)).map(|()| "xz")?
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            let mut frames = content;
            while !frames.is_empty() {
                copy(&mut StreamingDecoder::new(&mut frames).map_err(damaged)?)?;
            }
            "zstd"
        }
        _ if content.starts_with(ZIP_MARK) && !is_workbook(content)? => {
            let mut archive = open_zip(content)?;
            let name = only_file(&archive)?;
            copy(&mut archive.by_name(&name).map_err(damaged)?)?;
            filename = Some(name);
            "zip"
        }
        _ => return Ok(Unpacked { content: content.into(), compression: None, filename }),
    };
    Ok(Unpacked { content: out.into(), compression: Some(compression), filename })
}

pub fn open_zip(content: &[u8]) -> Read<ZipArchive<Cursor<&[u8]>>> {
    ZipArchive::new(Cursor::new(content)).map_err(damaged)
}

pub fn damaged(error: impl std::fmt::Display) -> Unreadable {
    Unreadable::new(format!("is a damaged or encrypted archive ({error}). Save it again."))
}

pub fn names_in(archive: &ZipArchive<Cursor<&[u8]>>) -> Vec<String> {
    archive.file_names().flatten().map(Cow::into_owned).collect()
}

fn is_workbook(content: &[u8]) -> Read<bool> {
    let names = names_in(&open_zip(content)?);
    let has = |wanted: &str| names.iter().any(|name| name.eq_ignore_ascii_case(wanted));
    let is_other_document = has("word/document.xml") || has("ppt/presentation.xml");
    Ok(!is_other_document && ["[Content_Types].xml", "xl/workbook.xml", "content.xml"].into_iter().any(has))
}

fn only_file(archive: &ZipArchive<Cursor<&[u8]>>) -> Read<String> {
    let mut names = names_in(archive);
    names.retain(|name| !name.ends_with('/') && !name.starts_with("__MACOSX") && !name.ends_with(".DS_Store"));
    match &mut names[..] {
        [only] => Ok(std::mem::take(only)),
        _ => refuse(format!("is an archive of {} files, and no workbook. {FORMATS}", names.len())),
    }
}

fn copy_within(reader: &mut dyn io::Read, out: &mut Vec<u8>, max_bytes: usize, count_bytes: CountBytes) -> Read<()> {
    let mut step = Vec::with_capacity(STEP_BYTES);
    loop {
        step.clear();
        if reader.take(STEP_BYTES as u64).read_to_end(&mut step).map_err(damaged)? == 0 {
            return Ok(());
        }
        if out.len() + step.len() > max_bytes {
            return too_large(max_bytes);
        }
        if (out.len() + step.len()) / COUNTED_BYTES > out.len() / COUNTED_BYTES {
            count_bytes(COUNTED_BYTES)?;
        }
        if out.len() == STEP_BYTES {
            let _ = out.try_reserve_exact(max_bytes.min(MAX_RESERVED_BYTES));
        }
        out.extend_from_slice(&step);
    }
}
