//! Asking the system's allocator, which holds Python's larger values, to return freed memory. Only glibc can be asked.
//!
//! Once it has seen large blocks, glibc keeps up to 64 MiB free at the top of each thread's heap, and `malloc_trim`
//! does not reach those. That is quick for a tool that makes the same arrays again, but under many large calls it
//! comes to hundreds of megabytes, which are never returned.

pub use platform::{set_eager, trim};

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod platform {
    use std::ffi::c_int;

    const M_TRIM_THRESHOLD: c_int = -1;
    const M_MMAP_THRESHOLD: c_int = -3;
    const EAGER_BLOCK_BYTES: c_int = 1 << 20;
    /// The size up to which glibc raises its threshold by itself. It stops doing so once it has been given one.
    const USUAL_BLOCK_BYTES: c_int = 32 << 20;

    // SAFETY: these are the documented signatures. Both take the allocator's locks, and check their values.
    unsafe extern "C" {
        safe fn malloc_trim(padding: usize) -> c_int;
        safe fn mallopt(setting: c_int, value: c_int) -> c_int;
    }

    /// Returns the free pages inside the heaps.
    pub fn trim() {
        malloc_trim(0);
    }

    /// Sets whether a freed block of a megabyte or more goes back to the system at once.
    pub fn set_eager(is_eager: bool) {
        let block_bytes = if is_eager { EAGER_BLOCK_BYTES } else { USUAL_BLOCK_BYTES };
        mallopt(M_MMAP_THRESHOLD, block_bytes);
        mallopt(M_TRIM_THRESHOLD, 2 * block_bytes);
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
mod platform {
    pub fn trim() {}

    pub fn set_eager(_: bool) {}
}
