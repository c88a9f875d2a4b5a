//! The JSON on which a Phoenix server closes the whole socket.

use jiter::{Jiter, Peek};

use super::MAX_INTEGER_DIGITS;

/// Refuses bad syntax, NaN, numbers that overflow, lone surrogates and overlong integers. It does not recurse.
pub fn check_strict(text: &str) -> Result<(), String> {
    walk(&mut Jiter::new(text.as_bytes())).map_err(|error| error.to_string())
}

fn walk(reader: &mut Jiter) -> Result<(), Box<dyn std::error::Error>> {
    let mut open = Vec::new();
    loop {
        let peek = reader.peek()?;
        let entered = match peek {
            Peek::Array => reader.known_array()?.is_some(),
            Peek::Object => reader.known_object()?.is_some(),
            Peek::String => reader.known_str().map(|_| false)?,
            Peek::Null | Peek::True | Peek::False => reader.known_skip(peek).map(|()| false)?,
            _ => check_number(reader.known_number_bytes(peek)?).map(|()| false)?,
        };
        if entered {
            open.push(peek);
            continue;
        }
        loop {
            let more = match open.last() {
                None => return Ok(reader.finish()?),
                Some(&Peek::Array) => reader.array_step()?.is_some(),
                Some(_) => reader.next_key()?.is_some(),
            };
            if more {
                break;
            }
            open.pop();
        }
    }
}

fn check_number(digits: &[u8]) -> Result<(), &'static str> {
    let digits = digits.strip_prefix(b"-").unwrap_or(digits);
    if digits.iter().all(u8::is_ascii_digit) {
        return if digits.len() <= MAX_INTEGER_DIGITS { Ok(()) } else { Err("an integer has too many digits") };
    }
    let has_exponent = digits.iter().any(|byte| matches!(byte, b'e' | b'E'));
    if digits.len() <= f64::MAX_10_EXP as usize && digits[0].is_ascii_digit() && !has_exponent {
        return Ok(());
    }
    let value = str::from_utf8(digits).ok().and_then(|text| text.parse::<f64>().ok());
    if value.is_some_and(f64::is_finite) { Ok(()) } else { Err("a number is not finite") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_what_phoenix_refuses() {
        for text in [
            "NaN",
            "[Infinity]",
            "1e999",
            r#"{"\ud800": 1}"#,
            r#"["\udc00"]"#,
            "[1,]",
            &"9".repeat(1025),
            &format!("{}.5", "9".repeat(309)),
        ] {
            assert!(check_strict(text).is_err(), "{text}");
        }
    }

    #[test]
    fn accepts_the_rest() {
        for text in [r#"{"a": [1, {}, [], "\ud83d\ude00"], "b": -1.5e300}"#, &"9".repeat(1024)] {
            assert_eq!(check_strict(text), Ok(()));
        }
    }
}
