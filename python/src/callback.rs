//! Calls into a user's Python function, from the middle of our own work.
#![allow(unsafe_code)]

use pyo3::ffi::{PyObject, PyObject_CallObject};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

type Call = unsafe extern "C" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
type CallThatMayUnwind = unsafe extern "C-unwind" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;

/// Before 3.14, Python ends a daemon thread at exit by unwinding it, which aborts the process once that meets Rust.
/// This stops the thread instead, as 3.14 does.
struct StopOnUnwind;

impl Drop for StopOnUnwind {
    fn drop(&mut self) {
        loop {
            std::thread::park();
        }
    }
}

pub fn call<'py>(
    function: &Bound<'py, PyAny>,
    arguments: impl IntoPyObject<'py, Output = Bound<'py, PyTuple>, Error = PyErr>,
) -> PyResult<Bound<'py, PyAny>> {
    let (py, arguments) = (function.py(), arguments.into_pyobject(function.py())?);
    // SAFETY: the two types differ only in allowing an unwind. `black_box` hides that PyO3 declares none.
    let call = unsafe { std::mem::transmute::<Call, CallThatMayUnwind>(std::hint::black_box(PyObject_CallObject)) };
    let guard = StopOnUnwind;
    // SAFETY: this thread is attached, both objects are alive, and the result is a new reference or null.
    let result = unsafe { Bound::from_owned_ptr_or_err(py, call(function.as_ptr(), arguments.as_ptr())) };
    std::mem::forget(guard);
    result
}
