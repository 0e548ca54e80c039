//! A *cell* is a small k-means cluster of vertices, like an inverted list of faiss's IVF. A scan takes the nearest first.

use crate::codes::{IndexCodes, RowCodes};
use crate::kernel::ElementType;
use crate::space::{Dense, Metric, Space, Vectors, View, parallel};

/// The cell of the vertices that no centre stands for. Every scan takes it.
pub(super) const LOOSE: u32 = 0;

#[derive(Clone, Debug)]
pub(crate) struct Cells {
    /// Row `i` is the centre of cell `i + 1`.
    pub centres: Dense,
    /// The centres in the codes of the vertices, if those have any.
    pub centre_codes: Option<RowCodes>,
    pub cell_of: Vec<u32>,
    members: Vec<Vec<u32>>,
}

impl Cells {
    /// Each cell that `cell_of` names has a centre.
    pub fn new(centres: Dense, codes: &IndexCodes, cell_of: Vec<u32>) -> Self {
        let centre_codes = codes.rows.as_ref().map(|rows| RowCodes::on_this_thread(rows.quantizer.clone(), &centres));
        let mut members = members(&cell_of);
        members.resize(1 + centres.len(), Vec::new());
        Self { centres, centre_codes, cell_of, members }
    }

    /// For vertices that were never clustered.
    pub fn all_loose(space: &Dense, codes: &IndexCodes) -> Self {
        Self::new(space.select(&[]), codes, vec![LOOSE; space.len()])
    }

    /// Centres each cell on the mean of its members. Those that have none are dropped.
    pub fn around_means(space: &Dense, codes: &IndexCodes, mut cell_of: Vec<u32>) -> Self {
        let lists = Vec::from_iter(members(&cell_of).into_iter().skip(1).filter(|list| !list.is_empty()));
        (1..).zip(&lists).for_each(|(cell, list)| list.iter().for_each(|&vertex| cell_of[vertex as usize] = cell));
        let means = parallel::joined(parallel::map(lists.len(), 16, |at| mean(space, &lists[at])));
        // Under cosine a mean may have no direction.
        let centres = Vectors::from_slice(&means, space.vectors.dimension()).and_then(|means| space.addition(means));
        let stored = |plain: Dense| match space.vectors.store() {
            Some(store) => plain.encoded(store),
            None => Ok(plain),
        };
        match centres.and_then(stored) {
            Ok(centres) if !centres.is_empty() => Self::new(centres, codes, cell_of),
            _ => Self::all_loose(space, codes),
        }
    }

    /// The loose cell counts.
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn members(&self, cell: u32) -> &[u32] {
        &self.members[cell as usize]
    }

    /// Moves a vertex into a cell. It may lie one past the last.
    pub fn place(&mut self, vertex: u32, cell: u32) {
        match self.cell_of.get_mut(vertex as usize) {
            Some(old) => {
                let list = &mut self.members[std::mem::replace(old, cell) as usize];
                list.iter().rposition(|&member| member == vertex).map(|at| list.swap_remove(at));
            }
            None => self.cell_of.push(cell),
        }
        self.members[cell as usize].push(vertex);
    }

    /// Moves a vertex into the cell of its nearest neighbour.
    pub fn place_beside(&mut self, vertex: u32, nearest: Option<u32>) {
        self.place(vertex, nearest.map_or(LOOSE, |nearest| self.cell_of[nearest as usize]));
    }

    pub fn memory_bytes(&self) -> usize {
        self.centres.memory_bytes()
            + self.centre_codes.as_ref().map_or(0, |codes| codes.table.memory_bytes())
            + 2 * size_of_val(&*self.cell_of)
    }
}

fn members(cell_of: &[u32]) -> Vec<Vec<u32>> {
    let mut members = vec![Vec::new(); 1 + cell_of.iter().copied().max().unwrap_or(LOOSE) as usize];
    (0..).zip(cell_of).for_each(|(vertex, &cell)| members[cell as usize].push(vertex));
    members
}

fn mean(space: &Dense, members: &[u32]) -> Vec<f32> {
    let (mut mean, mut values) = (vec![0.0; space.vectors.dimension()], vec![0.0; space.vectors.dimension()]);
    let share = (members.len() as f32).recip();
    for &member in members {
        space.coordinates(member, View::Search, &mut values);
        mean.iter_mut().zip(&values).for_each(|(mean, value)| *mean += share * value);
    }
    // The centres of bytes stay bytes, which are four times as fast to score.
    if matches!(space.vectors.element_type(), ElementType::U8 | ElementType::I8) && space.metric != Metric::Cosine {
        mean.iter_mut().for_each(|value| *value = value.round() + 0.0);
    }
    mean
}
