//! Calls into Python, from the middle of our own work. Any of them can be where the interpreter ends a daemon thread,
//! so `clippy.toml` forbids PyO3's own.
#![allow(unsafe_code)]

use pyo3::ffi::{PyIter_Next, PyObject, PyObject_CallObject};
use pyo3::prelude::*;
use pyo3::types::{PyIterator, PyTuple};

type Call = unsafe extern "C" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
type CallThatMayUnwind = unsafe extern "C-unwind" fn(*mut PyObject, *mut PyObject) -> *mut PyObject;
type Next = unsafe extern "C" fn(*mut PyObject) -> *mut PyObject;
type NextThatMayUnwind = unsafe extern "C-unwind" fn(*mut PyObject) -> *mut PyObject;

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

pub trait Arguments<'py>: IntoPyObject<'py, Output = Bound<'py, PyTuple>> {}
impl<'py, T: IntoPyObject<'py, Output = Bound<'py, PyTuple>>> Arguments<'py> for T {}

pub fn call<'py>(function: &Bound<'py, PyAny>, arguments: impl Arguments<'py>) -> PyResult<Bound<'py, PyAny>> {
    let (py, arguments) = (function.py(), arguments.into_pyobject(function.py()).map_err(Into::into)?);
    // SAFETY: the two types differ only in allowing an unwind. `black_box` hides that PyO3 declares none.
    let call = unsafe { std::mem::transmute::<Call, CallThatMayUnwind>(std::hint::black_box(PyObject_CallObject)) };
    let guard = StopOnUnwind;
    // SAFETY: this thread is attached, both objects are alive, and the result is a new reference or null.
    let result = unsafe { Bound::from_owned_ptr_or_err(py, call(function.as_ptr(), arguments.as_ptr())) };
    std::mem::forget(guard);
    result
}

pub trait Calls<'py> {
    /// Calls the method of this name.
    fn invoke(&self, name: &str, arguments: impl Arguments<'py>) -> PyResult<Bound<'py, PyAny>>;
    /// Iterates, which runs a generator's code.
    fn each(&self) -> PyResult<Each<'py>>;
}

impl<'py> Calls<'py> for Bound<'py, PyAny> {
    fn invoke(&self, name: &str, arguments: impl Arguments<'py>) -> PyResult<Bound<'py, PyAny>> {
        call(&self.getattr(name)?, arguments)
    }

    fn each(&self) -> PyResult<Each<'py>> {
        PyIterator::from_object(self).map(Each)
    }
}

pub struct Each<'py>(Bound<'py, PyIterator>);

impl<'py> Iterator for Each<'py> {
    type Item = PyResult<Bound<'py, PyAny>>;

    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: as in `call`.
        let next = unsafe { std::mem::transmute::<Next, NextThatMayUnwind>(std::hint::black_box(PyIter_Next)) };
        let guard = StopOnUnwind;
        // SAFETY: this thread is attached, the object is a live iterator, and the result is a new reference or null.
        let item = unsafe { Bound::from_owned_ptr_or_opt(self.0.py(), next(self.0.as_ptr())) };
        std::mem::forget(guard);
        item.map(Ok).or_else(|| PyErr::take(self.0.py()).map(Err))
    }
}
