//! `kernels`: the table of the kernels' speed.

use crate::args::{Common, KernelMeasure, KernelType, KernelsArgs};
use crate::progress::with_spinner;
use alpha_cng::eval::{KernelTable, KernelTiming};
use alpha_cng::kernel::{Backend, Element, Measure, f16};
use anyhow::Result;
use serde_json::{Value, json};
use std::io::Write;

pub fn run(args: &KernelsArgs, common: &Common, out: &mut impl Write) -> Result<()> {
    let measure = match args.measure {
        KernelMeasure::L2 => Measure::SquaredEuclidean,
        KernelMeasure::Ip => Measure::InnerProduct,
        KernelMeasure::Cosine => Measure::Cosine,
        KernelMeasure::L1 => Measure::L1,
        KernelMeasure::Hamming => Measure::Hamming,
        KernelMeasure::Jaccard => Measure::Jaccard,
    };
    let is_on_bits = matches!(measure, Measure::Hamming | Measure::Jaccard);
    let table = match args.element.unwrap_or(if is_on_bits { KernelType::U8 } else { KernelType::F32 }) {
        KernelType::F32 => table::<f32>,
        KernelType::F16 => table::<f16>,
        KernelType::U8 => table::<u8>,
        KernelType::I8 => table::<i8>,
    };
    Ok(writeln!(out, "{}", with_spinner("timing", || table(measure, args, common))?)?)
}

fn table<T: Element>(measure: Measure, args: &KernelsArgs, common: &Common) -> Result<String> {
    let mut table = KernelTable::<T>::new(measure, args.dim)?;
    for backend in common.backend.map_or_else(|| Backend::available().collect(), |backend| vec![backend]) {
        table.add_backend(backend)?;
    }
    Ok(if args.json { Value::from_iter(table.timings().iter().map(to_json)).to_string() } else { table.to_string() })
}

fn to_json(timing: &KernelTiming) -> Value {
    json!({
        "backend": timing.kernel,
        "form": timing.form,
        "rows_in": timing.rows_in,
        "ns_per_distance": timing.nanoseconds,
        "gb_per_second": timing.bytes_per_second / 1e9,
        "share_of_limit": timing.share_of_limit,
    })
}
