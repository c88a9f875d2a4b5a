//! Why a file is not read, and what would get it read.

pub const MAX_COLUMNS: usize = 1_000_000;
pub const FORMATS: &str = "Save it as CSV, TSV, JSON, JSON Lines, Parquet or Excel.";

/// A refusal. Options are kept apart from its text, because each door has its own way to set one, or none.
#[derive(Debug, thiserror::Error)]
#[error("{problem}")]
pub struct Unreadable {
    /// It goes on from the file's name, with the cause and what can be done to the file. It names no option.
    pub problem: String,
    pub remedies: Vec<Remedy>,
}

/// An option that would settle a refusal.
#[derive(Debug)]
pub struct Remedy {
    /// Its name in `FromFile`.
    pub option: &'static str,
    /// It completes "To ..., use this option".
    pub purpose: &'static str,
}

impl Unreadable {
    pub fn new(problem: impl Into<String>) -> Self {
        Self { problem: problem.into(), remedies: Vec::new() }
    }

    pub fn settled_by(mut self, option: &'static str, purpose: &'static str) -> Self {
        self.remedies.push(Remedy { option, purpose });
        self
    }
}

pub type Read<T> = Result<T, Unreadable>;

pub fn refuse<T>(problem: impl Into<String>) -> Read<T> {
    Err(Unreadable::new(problem))
}

pub fn check_size(height: usize, width: usize, max_cells: usize) -> Read<()> {
    if height.saturating_mul(width) > max_cells {
        return Err(too_many_cells(max_cells));
    }
    if width > MAX_COLUMNS {
        return refuse("has over 1,000,000 columns, which is the limit. Check its line ends, or split it.");
    }
    Ok(())
}

pub fn too_many_cells(max_cells: usize) -> Unreadable {
    Unreadable::new(format!("has over {} cells, which is the limit. Split it.", with_commas(max_cells)))
        .settled_by("max_cells", "raise the limit")
}

pub fn too_large<T>(max_bytes: usize) -> Read<T> {
    let problem = format!("is too large after decompression, and the limit is {max_bytes} bytes. Split it.");
    Err(Unreadable::new(problem).settled_by("max_bytes", "raise the limit"))
}

fn with_commas(number: usize) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", with_commas(number / 1000), number % 1000),
    }
}
