//! Runs one form of a kernel with its rows in each level of the memory, in turns with the bare loops that limit it.

use super::KernelTiming;
use super::limits::{Products, load, multiply};
use super::timing::{STEADY_SPREAD, Timer};
use crate::error::{Result, check_memory, check_range};
use crate::kernel::{CACHE_LINE, Cpu, Measure, NumberType, bf16, f16, mix};
use crate::limits::MAX_DIMENSION;
use crate::space::Buffer;
use bytemuck::{bytes_of, cast_slice};
use std::hint::black_box;
use std::ops::Range;
use std::time::{Duration, Instant};

/// Where the rows lie, and the bytes that they take. Any current CPU has room for the first two, and none for the last.
pub(super) const PLACES: [(&str, usize); 3] = [("L1", 20 << 10), ("L2", 192 << 10), ("memory", 512 << 20)];
/// Two of their positions.
const L1: usize = 0;
pub(super) const MEMORY: usize = 2;
/// Rows from memory come in passes of this size, none of which is read again soon.
const PASS_BYTES: usize = 2 << 20;
/// More would make a pass of the slowest kernels take too long.
const MOST_ROWS_PER_PASS: usize = 4096;
/// Even rows of one cache line then outgrow every cache.
const MOST_IDS: usize = 1 << 22;
const FEWEST_ROUNDS: usize = 8;
const PATIENCE: Duration = Duration::from_millis(333);

pub(super) struct Cells {
    pub measure: Measure,
    pub dimension: usize,
    pub timings: Vec<KernelTiming>,
    rows: Buffer<u8>,
    /// For each timing, its own spread and the seconds that its limit took for a unit.
    doubts: Vec<(f64, Limit, f64)>,
    /// The passes that bare loops have made over the memory. Each cell starts from it too, so none repeats the last one's.
    passes: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Limit {
    /// From one of the places. Its unit is a byte.
    Loads(usize),
    /// Its unit is an element.
    Products(Products),
}

/// One row of the table.
#[derive(Clone)]
pub(super) struct Form<'a> {
    pub kernel: &'a str,
    pub types: String,
    pub name: &'static str,
    pub row_bytes: usize,
    pub products: Products,
    /// The queries that meet each row.
    pub queries: usize,
    /// What is loaded from the first-level cache for each distance, besides the row.
    pub query_bytes: usize,
    /// The rows that its loop takes at once, or that make the start of a call a small part of its time.
    pub rows_at_once: usize,
    /// The first so many of the `PLACES`.
    pub places: usize,
}

impl Form<'_> {
    /// It is 0 if the place cannot hold the rows that the loop takes at once. Then the table has no such cell.
    pub fn rows_per_pass(&self, place: usize) -> usize {
        let fitting = (PLACES[place].1.min(PASS_BYTES) / self.row_bytes).min(MOST_ROWS_PER_PASS);
        (fitting / self.rows_at_once).max(usize::from(place == MEMORY)) * self.rows_at_once
    }
}

/// What one timed call works on: the next `rows` in order, or the next `ids`.
pub(super) struct Pass<'a> {
    pub place: usize,
    pub all: &'a [u8],
    pub rows: Range<usize>,
    pub ids: &'a [u32],
}

impl Cells {
    pub fn new(measure: Measure, number: NumberType, dimension: usize) -> Result<Self> {
        check_range("the dimension", dimension, 1..=MAX_DIMENSION)?;
        measure.check_operands(number == NumberType::U8)?;
        check_memory(PLACES[MEMORY].1)?;
        // A prime, so that rows differ whatever their length.
        let (mut rows, pattern) = (Buffer::zeroed(PLACES[MEMORY].1), values(number, 0, 100_003));
        rows.chunks_mut(pattern.len()).for_each(|bytes| bytes.copy_from_slice(&pattern[..bytes.len()]));
        Ok(Self { measure, dimension, timings: Vec::new(), rows, doubts: Vec::new(), passes: 0 })
    }

    pub fn first_bytes(&self, len: usize) -> &[u8] {
        &self.rows[..len]
    }

    /// `run` gets room for the distances of all queries.
    pub fn time(&mut self, form: Form, run: &mut dyn FnMut(Pass, &mut [f32]) -> Result<()>) -> Result<()> {
        (0..form.places)
            .filter(|&place| form.rows_per_pass(place) > 0)
            .try_for_each(|place| self.time_cell(&form, place, run))?;
        // A bare loop may have just set a new record, which casts doubt on earlier cells.
        let spreads = Vec::from_iter(self.doubts.iter().map(|&doubt| self.spread(doubt)));
        self.timings.iter_mut().zip(spreads).for_each(|(timing, spread)| timing.spread = spread);
        Ok(())
    }

    fn spread(&self, (own, limit, seconds): (f64, Limit, f64)) -> f64 {
        let best = self.doubts.iter().filter(|other| other.1 == limit).fold(seconds, |best, other| best.min(other.2));
        own.max(seconds / best - 1.0)
    }

    fn time_cell(
        &mut self,
        form: &Form,
        place: usize,
        run: &mut dyn FnMut(Pass, &mut [f32]) -> Result<()>,
    ) -> Result<()> {
        let per_pass = form.rows_per_pass(place);
        let passes = if place == MEMORY { PLACES[MEMORY].1 / form.row_bytes / per_pass } else { 1 };
        let (all, seed) = (&self.rows[..passes * per_pass * form.row_bytes], self.timings.len() as u64);
        let ids =
            (0..(passes * per_pass).min(MOST_IDS)).map(|at| (mix(seed, at as u64) % (passes * per_pass) as u64) as u32);
        let (ids, mut out) = (Vec::from_iter(ids), vec![0.0; form.queries * per_pass]);
        let mut each_pass = (0..passes).cycle().skip(self.passes % passes).zip(ids.chunks_exact(per_pass).cycle());
        let mut next_pass = || {
            let (pass, ids) = each_pass.next().expect("it cycles");
            run(Pass { place, all, rows: pass * per_pass..(pass + 1) * per_pass, ids }, black_box(&mut out))
        };

        // The units of each limit that one distance needs.
        let needs = [
            (Limit::Loads(place), form.row_bytes as f64 / form.queries as f64),
            (Limit::Loads(L1), (form.row_bytes / form.queries + form.query_bytes) as f64),
            (Limit::Products(form.products), self.dimension as f64),
        ];
        let (mut timer, mut bare, start) = (Timer::new(), needs.map(|(limit, _)| BareLoop::new(limit)), Instant::now());
        let (doubt, least_seconds) = loop {
            timer.round(&mut next_pass)?;
            bare.iter_mut().try_for_each(|bare| bare.round(&self.rows, &mut self.passes))?;
            let times = bare.iter().zip(needs).map(|(bare, (_, units))| (bare, units * bare.unit_seconds()));
            let (slowest, seconds) = times.max_by(|a, b| a.1.total_cmp(&b.1)).expect("there are three");
            let doubt = (timer.spread(), slowest.limit, slowest.unit_seconds());
            let is_steady = timer.rounds() >= FEWEST_ROUNDS && self.spread(doubt) <= STEADY_SPREAD;
            if is_steady || (timer.rounds() > 1 && start.elapsed() > PATIENCE) {
                break (doubt, seconds);
            }
        };
        let seconds = timer.fastest() / (form.queries * per_pass) as f64;
        self.doubts.push(doubt);
        self.timings.push(KernelTiming {
            kernel: form.kernel.into(),
            types: form.types.clone(),
            form: form.name,
            rows_in: PLACES[place].0,
            nanoseconds: 1e9 * seconds,
            bytes_per_second: form.row_bytes as f64 / seconds,
            share_of_limit: least_seconds / seconds,
            limit: if matches!(doubt.1, Limit::Loads(_)) { "loads" } else { "multiplications" },
            spread: doubt.0,
        });
        Ok(())
    }
}

struct BareLoop {
    limit: Limit,
    timer: Timer,
    /// In one call.
    units: usize,
}

impl BareLoop {
    fn new(limit: Limit) -> Self {
        Self { limit, timer: Timer::new(), units: 0 }
    }

    fn round(&mut self, rows: &[u8], passes: &mut usize) -> Result<()> {
        let Self { limit, timer, units } = self;
        let (cpu, in_quarters) = (Cpu::best(), timer.rounds() % 2 == 1);
        timer.round(&mut || {
            *units = match *limit {
                Limit::Products(products) => multiply(cpu, products),
                Limit::Loads(place) => {
                    let size = PLACES[place].1.min(PASS_BYTES);
                    // From the end backwards, while the cells go forwards.
                    *passes += usize::from(place == MEMORY);
                    let start =
                        if place == MEMORY { rows.len() - size - *passes % (rows.len() / size) * size } else { 0 };
                    load(cpu, black_box(cast_slice(&rows[start..][..size])), in_quarters);
                    size / CACHE_LINE * CACHE_LINE
                }
            };
            Ok(())
        })
    }

    fn unit_seconds(&self) -> f64 {
        self.timer.fastest() / self.units as f64
    }
}

/// Whole numbers below 128, which every type holds.
pub(super) fn values(number: NumberType, seed: u64, count: usize) -> Buffer<u8> {
    let mut bytes = Buffer::default();
    for value in (0..count).map(|at| (mix(seed, at as u64) % 128) as u8) {
        match number {
            NumberType::F64 => bytes.extend(bytes_of(&f64::from(value))),
            NumberType::F32 => bytes.extend(bytes_of(&f32::from(value))),
            NumberType::F16 => bytes.extend(bytes_of(&f16::from(value))),
            NumberType::Bf16 => bytes.extend(bytes_of(&bf16::from(value))),
            NumberType::U8 | NumberType::I8 => bytes.extend(&[value]),
        }
    }
    bytes
}
