//! Ending a worker when its plugin's process is gone. It is a Rust thread, so a tool that keeps the GIL cannot stop it.

use std::sync::Once;

use pyo3::prelude::*;

#[pyfunction]
pub fn end_with_process(parent_id: u32) {
    static WATCH: Once = Once::new();
    WATCH.call_once(|| {
        let watch = move || platform::wait_and_end(parent_id);
        let _ = std::thread::Builder::new().name("atomemo-parent-watch".into()).spawn(watch);
    });
}

#[cfg(unix)]
mod platform {
    use rustix::process::{Signal, getpgrp, getpid, kill_current_process_group, kill_process};

    pub fn wait_and_end(parent_id: u32) {
        while std::os::unix::process::parent_id() == parent_id {
            std::thread::sleep(std::time::Duration::from_millis(500));
        }
        let leads_its_group = getpgrp() == getpid();
        let _ = match leads_its_group {
            true => kill_current_process_group(Signal::KILL),
            false => kill_process(getpid(), Signal::KILL),
        };
    }
}

#[cfg(windows)]
mod platform {
    use std::ffi::c_void;

    const SYNCHRONIZE: u32 = 0x0010_0000;
    const FOR_EVER: u32 = u32::MAX;

    // SAFETY: these are the documented signatures, and a wrong handle only makes them fail.
    #[link(name = "kernel32")]
    unsafe extern "system" {
        safe fn OpenProcess(access: u32, is_inherited: i32, process_id: u32) -> *mut c_void;
        safe fn WaitForSingleObject(handle: *mut c_void, milliseconds: u32) -> u32;
    }

    pub fn wait_and_end(parent_id: u32) {
        let parent = OpenProcess(SYNCHRONIZE, 0, parent_id);
        if !parent.is_null() {
            WaitForSingleObject(parent, FOR_EVER);
        }
        std::process::exit(1);
    }
}
