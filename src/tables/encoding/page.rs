//! One encoding that agrees with ASCII.

use std::borrow::Cow;

use encoding_rs::Encoding;
use oem_cp::code_table::DECODING_TABLE_CP850;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Page {
    Utf8,
    Web(&'static Encoding),
    /// DOS's page for Western Europe, which the web's standard lacks.
    Dos,
}

impl Page {
    pub fn decode(self, bytes: &[u8]) -> Cow<'_, str> {
        match self {
            Self::Utf8 => simdutf8::basic::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::from),
            Self::Web(encoding) => encoding.decode_without_bom_handling(bytes).0,
            Self::Dos => oem_cp::decode_string_complete_table(bytes, &DECODING_TABLE_CP850).into(),
        }
    }

    /// Returns its name as `encoding=` takes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Utf8 => "utf-8",
            Self::Dos => "cp850",
            Self::Web(encoding) => match encoding.name() {
                "GBK" => "gb18030",
                "Shift_JIS" => "cp932",
                "EUC-KR" => "cp949",
                "Big5" => "cp950",
                "windows-874" => "cp874",
                "windows-1250" => "cp1250",
                "windows-1251" => "cp1251",
                "windows-1252" => "cp1252",
                name => name,
            },
        }
    }
}
