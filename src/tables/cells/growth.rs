//! Growing a column piece by piece.

/// Appends values. Room for the whole column is taken at once, so that it is not copied again and again as it grows.
pub(super) fn append<T: Copy>(own: &mut Vec<T>, more: &[T], expected_len: usize) {
    if own.capacity() < own.len() + more.len() {
        own.reserve((expected_len + expected_len / 8).saturating_sub(own.len()));
    }
    own.extend_from_slice(more);
}
