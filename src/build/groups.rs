//! Finds groups of near copies: points much closer to each other than to anything else.
//!
//! From outside, a group's members all have about the same distance. They fill each other's candidate lists, and
//! then a search's beam, which leaves it few distinct places to go on from. So such data gets a layer with one
//! *representative* of each group, and a search explores that layer widely before it enters any group.

use crate::space::SortKey;

/// A gap is a distance this many times the one before it. Looser groups spread out enough in a beam.
const GAP: f32 = 2.0;
/// The layer is added when a typical point shares its group with this many, itself included.
const CROWDED: usize = 2;
/// A group larger than a list shows no gap, and counts once there is an outsider looking in for this many members.
/// Groups that nobody looks into crowd only the layer above, where they are small.
const MEMBERS_PER_OUTSIDER: usize = 32;

/// What one point's candidates say about its group.
#[derive(Clone, Copy)]
pub(super) struct Surroundings {
    /// The nearest, the middle and the farthest of the candidates before the last gap.
    links: [SortKey; 3],
}

/// How many of some sorted candidates come before their last gap, if they have one.
pub(super) fn before_last_gap(sorted: &[SortKey]) -> Option<usize> {
    sorted.windows(2).rposition(|pair| pair[1].score() > GAP * pair[0].score()).map(|at| at + 1)
}

impl Surroundings {
    pub fn new(point: u32, sorted: &[SortKey]) -> Self {
        let inner = &sorted[..before_last_gap(sorted).unwrap_or(sorted.len())];
        let places = [0, inner.len() / 2, inner.len().saturating_sub(1)];
        Self { links: places.map(|at| inner.get(at).copied().unwrap_or(SortKey::new(0.0, point))) }
    }

    fn radius(&self) -> f32 {
        self.links[2].score()
    }
}

/// One point of each group and every point that is in none, if groups crowd lists of `degree` candidates.
pub(super) fn representatives(points: &[Surroundings], degree: usize) -> Option<Vec<u32>> {
    let (mut sets, mut looked_at) = (DisjointSets(Vec::from_iter(0..points.len() as u32)), Vec::new());
    for (point, surroundings) in (0..).zip(points) {
        for link in surroundings.links {
            if link.score() <= GAP * points[link.id() as usize].radius() {
                sets.join(point, link.id());
            } else {
                looked_at.push(link.id());
            }
        }
    }
    let roots = Vec::from_iter((0..points.len() as u32).map(|point| sets.root(point) as usize));
    let (mut sizes, mut outsiders) = (vec![0; points.len()], vec![0; points.len()]);
    roots.iter().for_each(|&root| sizes[root] += 1);
    looked_at.into_iter().for_each(|point| outsiders[roots[point as usize]] += 1);

    let is_group = |root: usize| {
        let is_part = sizes[root] < points.len();
        is_part && (sizes[root] <= degree || outsiders[root] * MEMBERS_PER_OUTSIDER >= sizes[root])
    };
    let crowding: usize = roots.iter().map(|&root| if is_group(root) { sizes[root].min(degree) } else { 1 }).sum();
    let chosen = (0..).zip(&roots).filter(|&(point, &root)| point as usize == root || !is_group(root));
    (crowding >= CROWDED * points.len()).then(|| chosen.map(|(point, _)| point).collect())
}

/// Union–find. Each set's root is its lowest point.
struct DisjointSets(Vec<u32>);

impl DisjointSets {
    fn root(&mut self, mut point: u32) -> u32 {
        while self.0[point as usize] != point {
            self.0[point as usize] = self.0[self.0[point as usize] as usize];
            point = self.0[point as usize];
        }
        point
    }

    fn join(&mut self, a: u32, b: u32) {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b) as usize] = a.min(b);
    }
}
