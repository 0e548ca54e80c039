//! Finds groups of near copies: points much closer to each other than to anything else.

use super::space::SortKey;

/// A gap is a distance this many times the one before it. Looser groups spread out enough in a beam.
const GAP: f32 = 2.0;
/// Groups crowd when a typical point shares its own with this many, itself included.
const CROWDED: usize = 2;
/// A group larger than a list shows no gap. It counts once there is an outsider looking in for this many members,
const MEMBERS_PER_OUTSIDER: usize = 32;
/// or if it is at most one in this many points and most points are in such groups.
const FEWEST_GROUPS: usize = 16;

/// What one point's candidates say about its group.
#[derive(Clone, Copy)]
pub(super) struct Surroundings {
    /// The nearest, the middle and the farthest of the candidates before the last gap.
    links: [SortKey; 3],
}

impl Surroundings {
    pub fn new(point: u32, sorted: &[SortKey]) -> Self {
        let last_gap = sorted.windows(2).rposition(|pair| pair[1].score() > GAP * pair[0].score());
        let inner = &sorted[..last_gap.map_or(sorted.len(), |at| at + 1)];
        let places = [0, inner.len() / 2, inner.len().saturating_sub(1)];
        Self { links: places.map(|at| inner.get(at).copied().unwrap_or(SortKey::new(0.0, point))) }
    }

    fn radius(&self) -> f32 {
        self.links[2].score()
    }
}

/// For each point the lowest of its group, or itself if it is in none, if groups crowd lists of `degree` candidates.
pub(super) fn crowding_groups(points: &[Surroundings], degree: usize) -> Option<Vec<u32>> {
    let count = points.len();
    let (mut sets, mut looked_at) = (DisjointSets(Vec::from_iter(0..count as u32)), Vec::new());
    for (point, surroundings) in (0..).zip(points) {
        for link in surroundings.links {
            if link.score() <= GAP * points[link.id() as usize].radius() {
                sets.join(point, link.id());
            } else {
                looked_at.push(link.id());
            }
        }
    }
    let roots = Vec::from_iter((0..count as u32).map(|point| sets.root(point) as usize));
    let (mut sizes, mut outsiders) = (vec![0; count], vec![0; count]);
    roots.iter().for_each(|&root| sizes[root] += 1);
    looked_at.into_iter().for_each(|point| outsiders[roots[point as usize]] += 1);

    let is_small = |size: usize| size * FEWEST_GROUPS <= count;
    let most_are_small = 2 * sizes.iter().filter(|&&size| is_small(size)).sum::<usize>() > count;
    let is_group = |root: usize| {
        let is_looked_into = outsiders[root] * MEMBERS_PER_OUTSIDER >= sizes[root];
        sizes[root] < count && (sizes[root] <= degree || is_looked_into || (most_are_small && is_small(sizes[root])))
    };
    let crowding: usize = roots.iter().map(|&root| if is_group(root) { sizes[root].min(degree) } else { 1 }).sum();
    let lowest = (0..).zip(&roots).map(|(point, &root)| if is_group(root) { root as u32 } else { point });
    (crowding >= CROWDED * count).then(|| lowest.collect())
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
