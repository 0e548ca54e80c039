//! The three things that many distances are wanted for: a table, the nearest rows, and MaxSim.

use super::super::{Cpu, LANES, NearestRows};
use super::error::{Error, Result, check_dimension, check_memory};
use super::neighbour::Neighbour;
use super::{Rows, Side, Sink};

impl Rows<'_> {
    pub fn tile(&self, queries: &[u8], out: &mut [f32]) -> Result<()> {
        check_dimension(self.len.saturating_mul(self.count_queries(queries)?), out.len())?;
        self.run(queries, &mut Table { out, width: self.len });
        Ok(())
    }

    pub fn nearest(&self, queries: &[u8], k: usize) -> Result<Vec<Vec<Neighbour>>> {
        /// A list takes a kilobyte or more until it is finished, so only so many are open at once.
        const OPEN_LISTS: usize = 4096;
        let count = self.count_queries(queries)?;
        check_memory(
            count.saturating_mul(size_of::<Vec<Neighbour>>() + k.min(self.len).saturating_mul(size_of::<Neighbour>())),
        )?;
        let (mut all, query_bytes) = (Vec::with_capacity(count), self.vector_bytes(Side::Query));
        for queries in queries.chunks(query_bytes.saturating_mul(OPEN_LISTS)) {
            let mut lists = NearestRows::for_queries(self.kernel.cpu, queries.len() / query_bytes, k, self.len)?;
            if k > 0 {
                self.run(queries, &mut lists);
            }
            for list in lists {
                all.push(list.finish(all.len())?);
            }
        }
        Ok(all)
    }

    pub fn max_sim(&self, query: &[u8], lengths: &[usize], out: &mut [f32]) -> Result<()> {
        check_dimension(lengths.len(), out.len())?;
        if let Some(empty) = lengths.iter().position(|&length| length == 0) {
            return Err(Error::parameter("each document", format!("needs a vector, and number {empty} has none")));
        }
        let mut total = 0usize;
        let ends = Vec::from_iter(lengths.iter().map(|&length| {
            total = total.saturating_add(length);
            total
        }));
        if total != self.len {
            return Err(Error::parameter("the lengths", format!("must add up to the {} rows, not {total}", self.len)));
        }
        let open = vec![(0, f32::INFINITY); self.count_queries(query)?];
        out.fill(0.0);
        self.run(query, &mut MaxSim { cpu: self.kernel.cpu, ends, open, out });
        Ok(())
    }
}

struct Table<'a> {
    out: &'a mut [f32],
    width: usize,
}

impl Sink for Table<'_> {
    fn table_at(&mut self, query: usize, row: usize) -> Option<(&mut [f32], usize)> {
        Some((&mut self.out[query * self.width + row..], self.width))
    }

    fn take(&mut self, query: usize, first: usize, distances: &[f32]) {
        self.out[query * self.width + first..][..distances.len()].copy_from_slice(distances);
    }
}

impl Sink for Vec<NearestRows> {
    fn bound(&self, query: usize) -> f32 {
        self[query].bound()
    }

    fn take(&mut self, query: usize, first: usize, distances: &[f32]) {
        self[query].offer(first as u32, distances);
    }
}

struct MaxSim<'a> {
    cpu: Cpu,
    /// For each document, one past its last row.
    ends: Vec<usize>,
    /// For each vector of the query, the document that it has reached, and its least distance there so far.
    open: Vec<(usize, f32)>,
    out: &'a mut [f32],
}

impl Sink for MaxSim<'_> {
    fn take(&mut self, query: usize, mut first: usize, mut distances: &[f32]) {
        let (document, so_far) = &mut self.open[query];
        self.cpu.vectorize(
            #[inline(always)]
            || {
                while let Some(own) = distances.split_off(..self.ends.get(*document).map_or(1, |end| end - first)) {
                    self.out[*document] += least(own, std::mem::replace(so_far, f32::INFINITY));
                    (first, *document) = (first + own.len(), *document + 1);
                }
                *so_far = least(distances, *so_far);
            },
        );
    }
}

/// It is NaN if any value is.
#[inline(always)]
fn least(values: &[f32], so_far: f32) -> f32 {
    // As integers that order alike, with NaN first, the minimum needs no order and so vectorises.
    let flip = |bits: i32| bits ^ ((bits >> 31) & i32::MAX);
    let key = |value: f32| if value.is_nan() { i32::MIN } else { flip(value.to_bits() as i32) };
    let Some(last) = values.last_chunk::<LANES>() else {
        return f32::from_bits(flip(values.iter().fold(key(so_far), |least, &value| least.min(key(value)))) as u32);
    };
    // The last chunk overlaps the others, which costs less than a loop over the rest.
    let mut keys = [key(so_far); LANES];
    for chunk in values.as_chunks::<LANES>().0.iter().chain([last]) {
        keys.iter_mut().zip(chunk).for_each(|(least, &value)| *least = key(value).min(*least));
    }
    f32::from_bits(flip(keys.into_iter().fold(i32::MAX, i32::min)) as u32)
}
