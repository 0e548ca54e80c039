//! The speed of distance kernels, beside what the machine can load and multiply.

mod cells;
mod forms;
mod limits;
#[cfg(feature = "json")]
mod record;
mod timing;

#[cfg(feature = "json")]
pub use record::SlowDown;

use crate::error::Result;
use crate::kernel::{Backend, Element, Measure, Number, NumberType, Operand, bf16, check_kernel_at, f16};
use cells::{Cells, PLACES};
use std::fmt;
use std::marker::PhantomData;

/// Times kernels of one measure, type of rows and dimension, on one thread. It prints as a table.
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
    cells: Cells,
    rows: PhantomData<T>,
}

/// One cell of a [`KernelTable`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct KernelTiming {
    /// The back end, or the name of your own kernel.
    pub kernel: String,
    /// Those of the query and the rows: `f16` for both, `f32-f16` for mixed ones, or `4-bit` for quantised rows.
    pub types: String,
    /// With one query `pairs`, `for_dimension`, `one-to-many`, `by id`, `nearest` or `SignCodes`. With 96, `tiles`, `panels`,
    /// `nearest, batch` or `max_sim`.
    pub form: &'static str,
    /// Where the rows lie: `L1`, `L2` or `memory`.
    pub rows_in: &'static str,
    /// For one distance, in the fastest of many rounds.
    pub nanoseconds: f64,
    /// The bytes of one row, for each distance.
    pub bytes_per_second: f64,
    /// The time that a bare loop needs for this cell's loads or for its multiplications, whichever is longer, as a share
    /// of the cell's. That loop has the machine's best instructions, and runs in turns with the cell.
    pub share_of_limit: f64,
    /// `loads` or `multiplications`.
    pub limit: &'static str,
    /// By what share the time is in doubt: how far the fastest quarter of the rounds spread, or how much slower than
    /// at its best the bare loop ran meanwhile.
    pub spread: f64,
}

impl KernelTiming {
    /// Whether the spread is at most a tenth. A cell is repeated until it is, for up to a third of a second.
    pub fn is_steady(&self) -> bool {
        self.spread <= timing::STEADY_SPREAD
    }
}

impl<T: Number> KernelTable<T> {
    /// An empty table. It takes 512 MiB for rows.
    ///
    /// # Errors
    /// The measure does not suit the type, the dimension is out of range, or there is no such memory.
    pub fn new(measure: Measure, dimension: usize) -> Result<Self> {
        Ok(Self { cells: Cells::new(measure, T::TYPE_OF, dimension)?, rows: PhantomData })
    }

    /// Checks and times this crate's kernel on one back end, in each of its forms.
    ///
    /// # Errors
    /// This CPU lacks the back end.
    pub fn add_backend(&mut self, backend: Backend) -> Result<()> {
        // The conditions are constants, so that a program compiles the kernels of only the types that it uses.
        if const { matches!(T::TYPE_OF, NumberType::F64) } {
            self.cells.add_doubles(backend)
        } else if const { matches!(T::TYPE_OF, NumberType::F32) } {
            self.cells.add_same::<f32>(backend)
        } else if const { matches!(T::TYPE_OF, NumberType::F16) } {
            self.cells.add_same::<f16>(backend)
        } else if const { matches!(T::TYPE_OF, NumberType::Bf16) } {
            self.cells.add_mixed::<bf16, bf16>(backend)
        } else if const { matches!(T::TYPE_OF, NumberType::U8) } {
            self.cells.add_same::<u8>(backend)
        } else {
            self.cells.add_same::<i8>(backend)
        }
    }

    /// The same for queries of `f32` against these rows.
    ///
    /// # Errors
    /// This CPU lacks the back end, or the measure is one on bits.
    pub fn add_mixed(&mut self, backend: Backend) -> Result<()>
    where
        T: Operand<f32>,
    {
        self.cells.add_mixed::<f32, T>(backend)
    }

    /// Times the estimates from [`QuantizedRows`](crate::kernel::QuantizedRows). It takes another 512 MiB meanwhile.
    ///
    /// # Errors
    /// This CPU lacks the back end, or such rows cannot have these bits or this measure.
    pub fn add_quantized(&mut self, bits: u32, backend: Backend) -> Result<()> {
        self.cells.add_quantized(bits, backend)
    }

    /// The cells, row by row. A cache that cannot hold the rows that a form takes at once has no cell.
    pub fn timings(&self) -> &[KernelTiming] {
        &self.cells.timings
    }
}

impl<T: Element> KernelTable<T> {
    /// Holds a kernel of your own to the reference at the table's dimension, and then times it on pairs.
    ///
    /// # Errors
    /// It fails [`check_kernel_at`].
    pub fn add(&mut self, name: &str, kernel: impl Fn(&[T], &[T]) -> f32) -> Result<()> {
        check_kernel_at(self.cells.measure, [self.cells.dimension], &kernel)?;
        self.cells.add_pairs(name, "pairs", kernel)
    }
}

impl<T> fmt::Display for KernelTable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Cells { measure, dimension, timings, .. } = &self.cells;
        writeln!(f, "{measure:?} over {dimension} dimensions, on {}", limits::cpu_name())?;
        writeln!(f, "ns for a distance, and the share of the limit that loads (L) or multiplications (M) set\n")?;
        write!(f, "{:46}", "rows in")?;
        PLACES.iter().try_for_each(|(place, _)| write!(f, " |{place:>9}{:9}", ""))?;
        let place = |cell: &KernelTiming| PLACES.iter().position(|place| place.0 == cell.rows_in);
        for cells in timings.chunk_by(|a, b| a.form == b.form && place(a) < place(b)) {
            write!(f, "\n{:22}{:9}{:15}", cells[0].kernel, cells[0].types, cells[0].form)?;
            (0..place(&cells[0]).unwrap_or(0)).try_for_each(|_| write!(f, " |{:18}", ""))?;
            for cell in cells {
                let (limit, mark) = (cell.limit[..1].to_uppercase(), if cell.is_steady() { ' ' } else { '?' });
                write!(f, " |{:9.2}{mark}{:5.0}% {limit}", cell.nanoseconds, 100.0 * cell.share_of_limit)?;
            }
        }
        let doubtful = timings.iter().filter(|cell| !cell.is_steady());
        match doubtful.map(|cell| cell.spread).reduce(f64::max) {
            Some(most) => {
                write!(f, "\n\n? The machine was not steady, and this time may be off by up to {:.0}%.", 100.0 * most)
            }
            None => Ok(()),
        }
    }
}

impl<T> fmt::Debug for KernelTable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KernelTable").field("timings", &self.cells.timings).finish_non_exhaustive()
    }
}
