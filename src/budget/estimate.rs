//! What JSON comes to as Python's values.

/// The decoded text, and one copy of it, such as the content of a file that came as base64.
const BYTES_FOR_A_BYTE: usize = 2;
/// A number or a string's header, and its places in the decoded and the validated list.
const BYTES_FOR_A_VALUE: usize = 56;
const BYTES_FOR_AN_ARRAY: usize = 128;
/// A dictionary, and the model that is made of it.
const BYTES_FOR_AN_OBJECT: usize = 512;

/// Estimates the memory that JSON takes once it is decoded, without parsing it. A mark inside a string counts too,
/// which errs on the safe side.
pub fn decoded_bytes(json: &str) -> usize {
    let count = |mark| memchr::memchr_iter(mark, json.as_bytes()).count();
    json.len() * BYTES_FOR_A_BYTE
        + count(b',') * BYTES_FOR_A_VALUE
        + count(b'[') * BYTES_FOR_AN_ARRAY
        + count(b'{') * BYTES_FOR_AN_OBJECT
}
