//! The Python face of alpha-cng. It converts arguments and errors, and holds no algorithm.

mod arrays;
mod errors;
mod ids;
mod index;
mod searching;
mod sets;
mod threads;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::index::{Index, from_bytes};
    #[pymodule_export]
    use crate::sets::{Groups, IdSet};

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
