//! The Python face of alpha-cng. It converts arguments and errors, and holds no algorithm.

mod any_index;
mod arrays;
mod callback;
mod disk;
mod durable;
mod errors;
mod groups;
mod ids;
mod index;
mod kernels;
mod originals;
mod pages;
mod searching;
mod sets;
mod settings;
mod sharing;
mod threads;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::any_index::AnyIndex;
    #[pymodule_export]
    use crate::disk::DiskIndex;
    #[pymodule_export]
    use crate::durable::DurableIndex;
    #[pymodule_export]
    use crate::groups::Groups;
    #[pymodule_export]
    use crate::index::{Index, from_bytes};
    #[pymodule_export]
    use crate::kernels::{Panels, QuantizedRows, distances, max_sim, nearest, paired_distances};
    #[pymodule_export]
    use crate::sets::IdSet;

    #[pymodule_export]
    #[allow(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");
}
