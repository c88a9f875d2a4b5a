//! A form, as RFC 7578 has it and as clients really write it, turned into a JSON object of parameters.

mod disposition;
mod options;
mod parameters;
mod rows;

use std::collections::HashMap;
use std::convert::Infallible;

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use bytes::Bytes;
use encoding_rs::Encoding;
use futures_util::FutureExt;
use hyper::header::CONTENT_DISPOSITION;
use multer::Multipart;

use self::disposition::{Disposition, Spelling};
use self::parameters::{Part, parameters_of};
use crate::gateway::Field;

const MAX_PARTS: usize = 1000;
/// What most clients write for a form with no file.
const PAIRS: &str = "application/x-www-form-urlencoded";
/// A browser fills this field with the charset of all the others.
const CHARSET_FIELD: &str = "_charset_";

type AnyError = Box<dyn std::error::Error>;

/// Whether a body is a form. curl labels any body as a form, JSON too, so the label alone does not tell.
pub fn is_form(content_type: &str, body: &[u8]) -> bool {
    let begins_with_a_name = || body.first().is_some_and(|first| first.is_ascii_alphabetic() || b"_%".contains(first));
    has_type(content_type, "multipart/") || (has_type(content_type, PAIRS) && begins_with_a_name())
}

fn has_type(content_type: &str, wanted: &str) -> bool {
    content_type.get(..wanted.len()).is_some_and(|start| start.eq_ignore_ascii_case(wanted))
}

/// Reads a body for which `is_form` holds. The error says what is wrong with the form.
pub fn parameters_of_form(content_type: &str, body: Bytes, fields: &HashMap<String, Field>) -> Result<String, String> {
    if has_type(content_type, PAIRS) {
        return parameters_of_pairs(content_type, &body, fields);
    }
    let read = || -> Result<String, AnyError> {
        let boundary = multer::parse_boundary(content_type)?;
        let mut reader = Reader { spelling: Spelling::for_boundary(&boundary), parts: Vec::new(), parts_seen: 0 };
        reader.read(body, boundary, None)?;
        Ok(parameters_of(with_charset(reader.parts, content_type), fields)?)
    };
    read().map_err(|error| format!("The multipart form cannot be read: {error}."))
}

fn parameters_of_pairs(content_type: &str, body: &[u8], fields: &HashMap<String, Field>) -> Result<String, String> {
    let read = || -> Result<String, String> {
        let pairs = body.split(|byte| *byte == b'&').filter(|pair| !pair.is_empty());
        let parts = pairs.take(MAX_PARTS + 1).map(part_of_pair).collect::<Result<Vec<_>, _>>()?;
        if parts.len() > MAX_PARTS {
            return Err(too_many_parts());
        }
        parameters_of(with_charset(parts, content_type), fields)
    };
    read().map_err(|error| format!("The body must be a JSON object of parameters, or a form: {error}."))
}

fn part_of_pair(pair: &[u8]) -> Result<Part, String> {
    let decoded = |text: &[u8]| {
        let spaced: Vec<_> = text.iter().map(|&byte| if byte == b'+' { b' ' } else { byte }).collect();
        percent_encoding::percent_decode(&spaced).collect::<Vec<_>>()
    };
    let equals = memchr::memchr(b'=', pair).ok_or("a field has no =")?;
    let name = String::from_utf8_lossy(&decoded(&pair[..equals])).into_owned();
    Ok(Part { name, content: decoded(&pair[equals + 1..]).into(), ..Part::default() })
}

/// Takes the field `_charset_` out, wherever it stands, and gives the form's charset to the parts that name none.
fn with_charset(mut parts: Vec<Part>, content_type: &str) -> Vec<Part> {
    let in_field = parts.iter().find(|part| part.name == CHARSET_FIELD).map(|part| &part.content[..]);
    let charset = in_field.or_else(|| charset_label_in(content_type)).and_then(Encoding::for_label);
    parts.retain(|part| part.name != CHARSET_FIELD);
    for part in &mut parts {
        part.charset = part.charset.or(charset);
    }
    parts
}

fn charset_label_in(content_type: &str) -> Option<&[u8]> {
    let mut options = content_type.split(';').filter_map(|option| option.split_once('='));
    let (_, label) = options.find(|(key, _)| key.trim().eq_ignore_ascii_case("charset"))?;
    Some(label.trim().trim_matches('"').as_bytes())
}

fn too_many_parts() -> String {
    format!("it has more than {MAX_PARTS} parts")
}

struct Reader {
    parts: Vec<Part>,
    parts_seen: usize,
    spelling: Spelling,
}

impl Reader {
    /// Reads the parts of a body. `outer_name` is that of a `multipart/mixed` part, in which old clients put the files
    /// of one field.
    fn read(&mut self, body: Bytes, boundary: String, outer_name: Option<&str>) -> Result<(), AnyError> {
        let mut form = Multipart::new(futures_util::stream::iter([Ok::<_, Infallible>(body)]), boundary);
        while let Some(field) = at_once(form.next_field())? {
            self.parts_seen += 1;
            if self.parts_seen > MAX_PARTS {
                return Err(too_many_parts().into());
            }
            let media_type = field.content_type().cloned();
            let option = |name| Some(media_type.as_ref()?.get_param(name)?.as_str());
            let inner_boundary = option("boundary").filter(|_| outer_name.is_none());
            let mut part = self.part_of(field, outer_name)?;
            part.mime_type = media_type.as_ref().map(|media_type| media_type.essence_str().to_owned());
            part.charset = option("charset").and_then(|label| Encoding::for_label(label.as_bytes()));
            if part.name == CHARSET_FIELD {
                self.spelling.charset = Encoding::for_label(&part.content);
            }
            match (inner_boundary, part.mime_type.as_deref(), &part.filename) {
                (Some(boundary), Some("multipart/mixed"), None) => {
                    self.read(part.content, boundary.into(), Some(&part.name))?;
                }
                _ => self.parts.push(part),
            }
        }
        Ok(())
    }

    fn part_of(&self, field: multer::Field, outer_name: Option<&str>) -> Result<Part, AnyError> {
        let header = |name: &str| field.headers().get(name).map(|value| value.as_bytes()).unwrap_or_default();
        let Disposition { name, filename } = Disposition::parse(header(CONTENT_DISPOSITION.as_str()), self.spelling);
        let name = outer_name.map(str::to_owned).or(name).ok_or("a part has no name")?;
        let transfer_encoding = header("content-transfer-encoding").to_ascii_lowercase();
        let mut content = at_once(field.bytes())?;
        if transfer_encoding == b"base64" {
            let digits: Vec<_> = content.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
            // Some clients set the header and still send the bytes as they are.
            content = BASE64.decode(digits).map_or(content, Bytes::from);
        } else if transfer_encoding == b"quoted-printable" {
            content = without_quoting(&content).into();
        }
        Ok(Part { name, filename, content, ..Part::default() })
    }
}

/// Decodes quoted-printable text.
fn without_quoting(mut rest: &[u8]) -> Vec<u8> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16).map(|digit| digit as u8);
    let mut decoded = Vec::with_capacity(rest.len());
    loop {
        rest = match rest {
            [] => return decoded,
            [b'=', b'\r', b'\n', after @ ..] => after,
            [b'=', high, low, after @ ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                decoded.extend(digit(high).zip(digit(low)).map(|(high, low)| high << 4 | low));
                after
            }
            [byte, after @ ..] => {
                decoded.push(*byte);
                after
            }
        };
    }
}

/// Runs a step of the parser without a runtime. The parser never has to wait, since the body is all there.
fn at_once<T>(step: impl Future<Output = multer::Result<T>>) -> Result<T, AnyError> {
    Ok(step.now_or_never().ok_or("it is incomplete")??)
}
