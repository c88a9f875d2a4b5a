//! Any bytes as Arrow. A table that is read must have a JSON form, and must be read again after it is written.

#![no_main]

use atomemo_core::arrow::{JsonRows, read, stream_parts, unpacked_bytes};

const MAX_CELLS: usize = 1 << 16;
const MAX_UNPACKED_BYTES: usize = 1 << 24;

libfuzzer_sys::fuzz_target!(|content: &[u8]| {
    let Ok(table) = read(&content.into(), MAX_CELLS) else { return };
    if table.columns().iter().any(|column| unpacked_bytes(column) > MAX_UNPACKED_BYTES) {
        return;
    }
    let json = JsonRows::of(&table).expect("only known types are read").list(0..table.num_rows());
    atomemo_core::json::check_strict(std::str::from_utf8(&json).expect("text is validated")).unwrap();
    if let Ok(parts) = stream_parts(&table) {
        let written: Vec<u8> = parts.iter().flat_map(|part| part.to_vec()).collect();
        assert_eq!(read(&written.into(), usize::MAX).unwrap().num_rows(), table.num_rows());
    }
});
