//! `kernels`: the table of the kernels' speed.

use crate::args::{Common, KernelMeasure, KernelType, KernelsArgs};
use crate::files::InFile;
use crate::progress::{note, with_spinner};
use alpha_cng::eval::KernelTable;
use alpha_cng::kernel::{Backend, Measure, Number, bf16, f16};
use anyhow::{Result, ensure};
use std::io::Write;

/// A slow-down must show again so many times. Noise seldom lasts that long.
const CONFIRMATIONS: usize = 2;

pub fn run(args: &KernelsArgs, common: &Common, out: &mut impl Write) -> Result<()> {
    let measure = match args.measure {
        KernelMeasure::L2 => Measure::SquaredEuclidean,
        KernelMeasure::Ip => Measure::InnerProduct,
        KernelMeasure::Cosine => Measure::Cosine,
        KernelMeasure::L1 => Measure::L1,
        KernelMeasure::Hamming => Measure::Hamming,
        KernelMeasure::Jaccard => Measure::Jaccard,
    };
    let backends = common.backend.map_or_else(|| Backend::available().collect(), |backend| vec![backend]);
    let mut job = Job { args, measure, backends, out };
    let is_on_bits = matches!(measure, Measure::Hamming | Measure::Jaccard);
    match args.element.unwrap_or(if is_on_bits { KernelType::U8 } else { KernelType::F32 }) {
        KernelType::F64 => job.run::<f64>(KernelTable::add_backend),
        KernelType::F32 => job.run::<f32>(KernelTable::add_backend),
        KernelType::F16 => job.run::<f16>(KernelTable::add_backend),
        KernelType::Bf16 => job.run::<bf16>(KernelTable::add_backend),
        KernelType::U8 => job.run::<u8>(KernelTable::add_backend),
        KernelType::I8 => job.run::<i8>(KernelTable::add_backend),
        KernelType::F32F16 => job.run::<f16>(KernelTable::add_mixed),
        KernelType::F32Bf16 => job.run::<bf16>(KernelTable::add_mixed),
        KernelType::F32U8 => job.run::<u8>(KernelTable::add_mixed),
        KernelType::F32I8 => job.run::<i8>(KernelTable::add_mixed),
        KernelType::OneBit => job.run::<f32>(|table, backend| table.add_quantized(1, backend)),
        KernelType::FourBit => job.run::<f32>(|table, backend| table.add_quantized(4, backend)),
        KernelType::EightBit => job.run::<f32>(|table, backend| table.add_quantized(8, backend)),
    }
}

struct Job<'a> {
    args: &'a KernelsArgs,
    measure: Measure,
    backends: Vec<Backend>,
    out: &'a mut dyn Write,
}

impl Job<'_> {
    fn run<T: Number>(&mut self, add: fn(&mut KernelTable<T>, Backend) -> alpha_cng::Result<()>) -> Result<()> {
        let path = self.args.baseline.as_deref();
        let baseline = path.map(|path| std::fs::read_to_string(path).in_file(path)).transpose()?;
        let mut table = KernelTable::<T>::new(self.measure, self.args.dim)?;
        with_spinner("timing", || self.backends.iter().try_for_each(|&backend| add(&mut table, backend)))?;
        let text = if self.args.json { table.to_json() } else { table.to_string() };
        // A closed pipe ends the program with success, so it must wait for the verdict.
        let written = writeln!(self.out, "{text}").and_then(|()| self.out.flush());

        let Some((path, baseline)) = path.zip(baseline) else { return Ok(written?) };
        let unsteady = table.timings().iter().filter(|cell| !cell.is_steady()).count();
        if unsteady > 0 {
            note(format_args!("{unsteady} cells were not steady, so only a large slow-down can show there"));
        }
        let mut slow = table.slower_than(&baseline).in_file(path)?;
        for _ in 0..CONFIRMATIONS {
            self.backends.retain(|backend| slow.iter().any(|cell| cell.timing.kernel == backend.to_string()));
            with_spinner("timing again", || self.backends.iter().try_for_each(|&backend| add(&mut table, backend)))?;
            slow = table.slower_than(&baseline)?;
        }
        slow.iter().for_each(|cell| note(format_args!("{cell}")));
        ensure!(slow.is_empty(), "{} cells are slower than in {}", slow.len(), path.display());
        note(format_args!("no cell is slower than in {}", path.display()));
        Ok(written?)
    }
}
