//! Compressed sparse rows: every list in one array.

use super::Adjacency;
use super::error::{Error, Result, check_range};
use super::kernel::prefetch;
use super::limits::MAX_POINTS;
use super::space::Buffer;

/// A fixed graph whose lists lie end to end.
#[derive(Clone, Debug)]
pub struct Csr {
    /// Where each list starts, and then where the last one ends.
    pub(crate) offsets: Buffer<u64>,
    pub(crate) targets: Buffer<u32>,
}

impl Csr {
    /// Copies one list for each point.
    ///
    /// # Errors
    /// An edge leads to a point that has no list.
    pub fn from_lists(lists: impl IntoIterator<Item = impl AsRef<[u32]>>) -> Result<Self> {
        let (mut offsets, mut targets) = (Buffer::zeroed(1), Buffer::default());
        for list in lists {
            targets.extend(list.as_ref());
            offsets.extend(&[targets.len() as u64]);
        }
        check_range("the number of points", offsets.len() - 1, 0..=MAX_POINTS)?;
        match targets.iter().find(|&&target| target as usize >= offsets.len() - 1) {
            Some(&target) => Err(Error::UnknownId(target)),
            None => Ok(Self { offsets, targets }),
        }
    }

    /// `graph` with every edge turned round. Each list is ascending.
    pub(crate) fn reversed(graph: &impl Adjacency) -> Self {
        let points = 0..graph.len() as u32;
        let mut offsets = Buffer::<u64>::zeroed(graph.len() + 1);
        let ends = &mut *offsets;
        points.clone().flat_map(|id| graph.neighbours(id)).for_each(|&to| ends[to as usize] += 1);
        let edges = running_totals(ends);
        let mut targets = Buffer::<u32>::zeroed(edges as usize);
        let cells = &mut *targets;
        for from in points.rev() {
            for &to in graph.neighbours(from) {
                ends[to as usize] -= 1;
                cells[ends[to as usize] as usize] = from;
            }
        }
        Self { offsets, targets }
    }
}

fn running_totals(counts: &mut [u64]) -> u64 {
    counts.iter_mut().fold(0, |total, count| {
        *count += total;
        *count
    })
}

impl Adjacency for Csr {
    fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    fn neighbours(&self, id: u32) -> &[u32] {
        &self.targets[self.offsets[id as usize] as usize..self.offsets[id as usize + 1] as usize]
    }

    #[inline]
    fn prefetch(&self, id: u32) {
        if let Some(&start) = self.offsets.get(id as usize) {
            prefetch(self.targets.as_ptr().wrapping_add(start as usize));
        }
    }
}

#[test]
fn offsets_pass_32_bits() {
    let mut degrees = vec![4096; (1 << 20) + 1];
    assert_eq!(running_totals(&mut degrees), (1 << 32) + 4096);
    assert_eq!(degrees[(1 << 20) - 1], 1 << 32);
}
