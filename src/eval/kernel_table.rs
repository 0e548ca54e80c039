//! The speed of distance kernels, beside what the machine can load.

use super::timing::{fastest, load_limit};
use crate::error::{Result, check_memory, check_range};
use crate::kernel::{Backend, Element, Kernel, Measure, check_kernel_at};
use crate::limits::MAX_DIMENSION;
use crate::space::Buffer;
use crate::space::random::mix;
use std::fmt;
use std::hint::black_box;

/// Where the rows lie, and the bytes that they take. Any current CPU has room for the first two, and none for the last.
const PLACES: [(&str, usize); 3] = [("L1", 16 << 10), ("L2", 192 << 10), ("memory", 512 << 20)];
/// Queries in a tile.
const TILE_QUERIES: usize = 4;
/// Even rows of one cache line then outgrow every cache.
const MOST_IDS: usize = 1 << 22;

/// Times kernels of one measure, element type and dimension, on one thread. It prints as a table.
///
/// ```no_run
/// use alpha_cng::{eval::KernelTable, kernel::Measure};
///
/// let mut table = KernelTable::<f32>::new(Measure::L1, 784)?;
/// table.add("mine", |a, b| a.iter().zip(b).map(|(a, b)| (a - b).abs()).sum())?;
/// println!("{table}");
/// # Ok::<(), alpha_cng::Error>(())
/// ```
pub struct KernelTable<T> {
    measure: Measure,
    dimension: usize,
    rows: Buffer<T>,
    /// Bytes a second, for each of `PLACES`.
    limits: [f64; PLACES.len()],
    timings: Vec<KernelTiming>,
}

/// One cell of a [`KernelTable`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct KernelTiming {
    /// The back end, or the name of your own kernel.
    pub kernel: String,
    /// `pairs`, `one-to-many`, `by id` or `tiles`.
    pub form: &'static str,
    /// Where the rows lie: `L1`, `L2` or `memory`.
    pub rows_in: &'static str,
    /// For one distance, in the fastest of several rounds.
    pub nanoseconds: f64,
    /// The bytes of one row, for each distance.
    pub bytes_per_second: f64,
    /// That, as a share of what a loop that only loads gets from the same place. A pair loads its query too, so in L1
    /// it can reach a half. A tile uses each row four times, so it can pass 1.
    pub share_of_limit: f64,
}

impl<T: Element> KernelTable<T> {
    /// An empty table. It takes 512 MiB for rows, and measures how fast the machine loads them.
    pub fn new(measure: Measure, dimension: usize) -> Result<Self> {
        check_range("the dimension", dimension, 1..=MAX_DIMENSION)?;
        Kernel::<T>::new(measure)?;
        check_memory(PLACES[2].1)?;
        let mut rows = Buffer::zeroed(PLACES[2].1 / size_of::<T>());
        let pattern = Vec::from_iter((0..4093).map(|at| T::narrow((mix(0, at) % 128) as f32)));
        rows.chunks_mut(pattern.len()).for_each(|values| values.copy_from_slice(&pattern[..values.len()]));
        let limits = PLACES.map(|(_, bytes)| load_limit(&bytemuck::cast_slice(&rows)[..bytes]));
        Ok(Self { measure, dimension, rows, limits, timings: Vec::new() })
    }

    /// Checks and times this crate's kernel on one back end, in each of its forms.
    pub fn add_backend(&mut self, backend: Backend) -> Result<()> {
        let (kernel, name) = (Kernel::<T>::with_backend(self.measure, backend)?, backend.to_string());
        let dimension = self.dimension;
        self.add(&name, |a, b| kernel.distance(a, b).unwrap_or(f32::NAN))?;
        self.time(&name, "one-to-many", 1, &|pass, out| kernel.distances(pass.queries, pass.rows, out))?;
        self.time(&name, "by id", 1, &|pass, out| kernel.distances_by_id(pass.queries, pass.all, pass.ids, out))?;
        self.time(&name, "tiles", TILE_QUERIES, &|pass, out| kernel.tile(pass.queries, pass.rows, dimension, out))
    }

    /// Holds a kernel of your own to the reference at the table's dimension, and then times it on pairs.
    pub fn add(&mut self, name: &str, kernel: impl Fn(&[T], &[T]) -> f32) -> Result<()> {
        check_kernel_at(self.measure, [self.dimension], &kernel)?;
        self.time(name, "pairs", 1, &|pass, out| {
            for (row, out) in pass.rows.chunks_exact(pass.queries.len()).zip(out) {
                *out = kernel(black_box(pass.queries), row);
            }
            Ok(())
        })
    }

    /// The cells, row by row.
    pub fn timings(&self) -> &[KernelTiming] {
        &self.timings
    }

    fn time(&mut self, name: &str, form: &'static str, queries: usize, run: Form<T>) -> Result<()> {
        let (values, row_bytes) = (&*self.rows, self.dimension * size_of::<T>());
        for ((rows_in, bytes), limit) in PLACES.into_iter().zip(self.limits) {
            // The kernels take four rows at a time. Rows from memory come in passes that are never read again soon.
            let per_pass = (bytes.min(PLACES[1].1) / row_bytes / 4).max(1) * 4;
            let passes = (bytes / row_bytes / per_pass).max(1);
            let all = &values[..passes * per_pass * self.dimension];
            // Each cell has ids and a first pass of its own, so that it finds nothing that the last one loaded.
            let (cell, mut out) = (self.timings.len() as u64, vec![0.0; queries * per_pass]);
            let (first, id_passes) = (mix(cell, 0) as usize % passes, passes.min(MOST_IDS.div_ceil(per_pass)));
            let random_id = |at| (mix(cell, at as u64) % (passes * per_pass) as u64) as u32;
            let ids = Vec::from_iter((0..id_passes * per_pass).map(random_id));
            let seconds = fastest(&mut |call| {
                let rows = &all[(first + call) % passes * per_pass * self.dimension..][..per_pass * self.dimension];
                let ids = &ids[call % id_passes * per_pass..][..per_pass];
                run(Pass { queries: &values[..queries * self.dimension], rows, all, ids }, black_box(&mut out))
            })? / out.len() as f64;
            let bytes_per_second = row_bytes as f64 / seconds;
            let (kernel, nanoseconds, share_of_limit) = (name.to_owned(), 1e9 * seconds, bytes_per_second / limit);
            self.timings.push(KernelTiming { kernel, form, rows_in, nanoseconds, bytes_per_second, share_of_limit });
        }
        Ok(())
    }
}

/// What one timed call works on: the next `rows` in order, or the next `ids` among `all`.
struct Pass<'a, T> {
    queries: &'a [T],
    rows: &'a [T],
    all: &'a [T],
    ids: &'a [u32],
}

type Form<'a, T> = &'a dyn Fn(Pass<T>, &mut [f32]) -> Result<()>;

impl<T: Element> fmt::Display for KernelTable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} over {} {}: ", self.measure, self.dimension, T::TYPE)?;
        writeln!(f, "ns for a distance, GB/s of rows, and the share of the load limit\n")?;
        write!(f, "{:34}", "rows in, and their limit in GB/s")?;
        for ((place, _), limit) in PLACES.into_iter().zip(self.limits) {
            write!(f, " |{place:>9}{:7.1}{:6}", limit / 1e9, "")?;
        }
        for cells in self.timings.chunks(PLACES.len()) {
            write!(f, "\n{:22}{:12}", cells[0].kernel, cells[0].form)?;
            for KernelTiming { nanoseconds, bytes_per_second, share_of_limit, .. } in cells {
                write!(f, " |{nanoseconds:9.1}{:7.1}{:5.0}%", bytes_per_second / 1e9, 100.0 * share_of_limit)?;
            }
        }
        Ok(())
    }
}

impl<T> fmt::Debug for KernelTable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KernelTable").field("timings", &self.timings).finish_non_exhaustive()
    }
}
