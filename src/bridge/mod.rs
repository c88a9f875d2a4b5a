//! The module `atomemo._core`. `python/atomemo/_core.pyi` documents it.

mod binder;
mod call;
mod dispatcher;
mod fork;
mod gateway;
mod http;
mod link;
mod local_hub;
mod probes;
mod process;
mod registry;
mod state;
mod tables;
mod typed_tables;
mod values;

use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// Longer than any wait, and short enough to add to an `Instant` on every platform.
const LONGEST_WAIT: Duration = Duration::from_secs(10 * 365 * 86_400);

fn invalid(error: impl ToString) -> PyErr {
    PyValueError::new_err(error.to_string())
}

fn seconds(value: f64) -> PyResult<Duration> {
    if value >= 0.0 {
        return Ok(Duration::from_secs_f64(value.min(LONGEST_WAIT.as_secs_f64())));
    }
    Err(PyValueError::new_err(format!("{value} is not a length of time; use zero or more seconds")))
}

#[pymodule(name = "_core", gil_used = true)]
mod core_module {
    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const version: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    use super::{
        binder::Binder,
        call::Call,
        dispatcher::Dispatcher,
        fork::{ForkError, after_fork},
        gateway::{Gateway, http_routes},
        http::{HttpError, HttpResponse, NetworkError, Transfer},
        link::Link,
        local_hub::HubServer,
        probes::ProbeServer,
        process::end_with_process,
        registry::{Registry, check_values, form_names, form_values, lower, mend_properties, raise_properties},
        state::State,
        tables::{TableWriter, Unreadable, loosely, read_table},
        typed_tables::{ColumnTyper, cells_between},
        values::{decode, encode, snapshot},
    };
    #[pymodule_export]
    use crate::serializer::{
        ArrowTable, Column, ColumnTable, CompiledSchema, DamagedArrow, EncodeError, Encoded, InvalidParameters, Keyed,
        Lazy, Memory, NotRows, Stream, Tensor, TooHeavy, UnusualArrow, Upload,
    };
}
