//! Telling a file's format by its content, since its name may be wrong or missing.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex::bytes::Regex;

use super::encoding::{Page, Text, decode};
use super::options::Options;
use super::refusal::{FORMATS, Read, refuse};
use super::table::Table;
use super::unpack::{COPIES_OF_A_TABLE, CountBytes, ZIP_MARK, unpack};
use super::{delimited, json, shown_mark, unconverted, workbook};

const OLD_EXCEL_MARK: &[u8] = b"\xd0\xcf\x11\xe0";
const COLUMNAR: [(&[u8], &str); 4] =
    [(b"PAR1", "Parquet"), (b"ARROW1\0\0", "Feather"), (b"FEA1", "Feather"), (b"\xff\xff\xff\xff", "Arrow stream")];
const NOT_TABLES: [(&[u8], &str); 9] = [
    (b"%PDF", "a PDF"),
    (b"\x89PNG", "an image"),
    (b"\xff\xd8\xff", "an image"),
    (b"GIF8", "an image"),
    (b"SQLite format 3\0", "an SQLite database"),
    (b"\x80\x04\x95", "a Python pickle"),
    (b"\x80\x05\x95", "a Python pickle"),
    (b"7z\xbc\xaf", "a 7z archive"),
    (b"Rar!\x1a", "a RAR archive"),
];
const HEAD_BYTES: usize = 4096;

pub enum Reading<'a> {
    Table(Table),
    /// A format that holds typed columns already, which the table's own library reads.
    Columnar {
        format: &'static str,
        content: Cow<'a, [u8]>,
    },
    /// Text that is not Unicode, in the encoding that the author named.
    Undecoded(Cow<'a, [u8]>),
}

pub fn read<'a>(content: &'a [u8], options: &Options, count_bytes: CountBytes) -> Read<Reading<'a>> {
    let unpacked = unpack(content, options.max_bytes, count_bytes)?;
    let content = unpacked.content;
    if let Some((_, format)) = COLUMNAR.iter().find(|(mark, _)| content.starts_with(mark)) {
        return Ok(Reading::Columnar { format, content });
    }
    if let Some((_, what)) = NOT_TABLES.iter().find(|(mark, _)| content.starts_with(mark)) {
        return refuse(format!("is {what}, not a table. {FORMATS}"));
    }
    count_bytes(content.len() * COPIES_OF_A_TABLE)?;
    let mut table = if content.starts_with(ZIP_MARK) || content.starts_with(OLD_EXCEL_MARK) {
        workbook::read(&content, options, count_bytes)?
    } else {
        let Some(text) = decode(&content, options.has_encoding)? else { return Ok(Reading::Undecoded(content)) };
        let mut table = read_text(&text, unpacked.filename.as_ref().unwrap_or(&options.filename), options)?;
        table.findings.insert(1, format!("encoding {}", text.encoding));
        table
    };
    // Delimited text has been judged while it was read. Elsewhere only a row model makes numbers of text.
    if table.separator.is_none() && table.decimal.is_none() && !options.model.is_empty() {
        table.decimal = shown_mark::shown_by(&table.columns);
    }
    table.notices.extend(unconverted::notices(&table, options));
    table.findings.extend(unpacked.compression.map(|compression| format!("in {compression}")));
    Ok(Reading::Table(table))
}

fn read_text(text: &Text, filename: &str, options: &Options) -> Read<Table> {
    static MARKUP: LazyLock<Regex> = LazyLock::new(|| {
        let tags = "html|head|body|meta|style|table|div|script|link|title|h[1-6]|p|br|span|workbook";
        Regex::new(&format!(r"(?i-u)^<(?:!doctype|!--|\?xml|(?:{tags})[\s>/])")).expect("a valid pattern")
    });
    let bytes = without_fence(&text.bytes);
    let head = bytes.trim_ascii_start();
    let head = &head[..head.len().min(HEAD_BYTES)];
    if head.starts_with(b"<") && MARKUP.is_match(head) {
        return refuse(format!("is a web page or XML, not a table. {FORMATS}"));
    }
    if !json::looks_like_json(head) {
        return delimited::read(bytes, text.page, options);
    }
    let is_named_as_lines = [".jsonl", ".ndjson"].iter().any(|ending| filename.to_lowercase().contains(ending));
    match text.page {
        Page::Utf8 => json::read(bytes, is_named_as_lines, options),
        page => json::read(page.decode(bytes).as_bytes(), is_named_as_lines, options),
    }
}

/// Takes off the Markdown fence of a table that was copied from a chat.
fn without_fence(bytes: &[u8]) -> &[u8] {
    let fenced = || {
        let inside = bytes.trim_ascii_start().strip_prefix(b"```")?.trim_ascii_end().strip_suffix(b"```")?;
        Some(&inside[memchr::memchr(b'\n', inside)? + 1..])
    };
    fenced().unwrap_or(bytes)
}
