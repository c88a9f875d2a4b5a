//! Any bytes as a table. Every column of one that is read must have its height.

#![no_main]

use atomemo_core::tables::{Cells, Header, Options, Reading, read};

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    let header = match content.len() % 8 {
        0 => Header::Absent,
        1 => Header::Rows(vec![2, 3]),
        _ => Header::Detected,
    };
    let options = Options { header, max_bytes: 1 << 20, ..Options::default() };
    if let Ok(Reading::Table(table)) = read(content, &options, &mut |_| Ok(())) {
        assert_eq!(table.names.len(), table.columns.len());
        for cells in &table.columns {
            if let Cells::Typed(array) = cells {
                assert_eq!(array.len(), table.height);
            }
        }
    }
});
