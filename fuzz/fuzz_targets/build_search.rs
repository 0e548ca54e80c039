//! Builds, updates and searches with any data and settings.
#![no_main]

use alpha_cng::{GraphBuilder, IndexBuilder, Search, Vectors};

#[derive(arbitrary::Arbitrary, Debug)]
struct Input {
    choices: [u8; 4],
    max_degree: Option<u8>,
    rule: Option<(f32, f32)>,
    compact: bool,
    k: u8,
    beam: u8,
    scale: f32,
    removed: Vec<u8>,
    values: Vec<i8>,
}

fn pick<T: std::str::FromStr<Err: std::fmt::Debug>>(names: &[&str], choice: u8) -> T {
    names[usize::from(choice) % names.len()].parse().unwrap()
}

fn run(input: Input) -> alpha_cng::Result<()> {
    let ([metric, kind, codes, dimension], k) = (input.choices, usize::from(input.k));
    let dimension = usize::from(dimension % 9) + 1;
    let values = Vec::from_iter(input.values.iter().map(|&value| f32::from(value) * input.scale));
    let rows = Vec::from_iter(values.chunks_exact(dimension).take(120));
    let (built, inserted) = rows.split_at(rows.len() * 2 / 3);

    let kinds = ["cng", "fixed-cng", "cg", "nsg", "tau-mng", "vamana", "vamana+", "hnsw", "hnsw+"];
    let mut graph = GraphBuilder::new().kind(pick(&kinds, kind));
    if let Some(max_degree) = input.max_degree {
        graph = graph.max_degree(max_degree.into());
    }
    if let Some((alpha, tau)) = input.rule {
        graph = graph.alpha(alpha).relative_tau(tau);
    }
    let builder =
        IndexBuilder::new(pick(&["l2", "cosine", "ip", "hamming"], metric)).codes(pick(&["auto", "sq4", "sq8"], codes));
    let mut index =
        builder.graph(graph).compact(input.compact).build(Vectors::from_slice(&built.concat(), dimension)?)?;
    let added = inserted.iter().filter(|row| index.insert(row).is_ok()).count();
    let removed = input.removed.iter().filter(|&&id| index.remove(&[id.into()]).is_ok()).count();
    assert_eq!((index.len(), index.info().graph.unreachable), (built.len() + added - removed, 0));

    for query in built.iter().take(3) {
        let answer = index.search(query, Search::nearest(k).beam(input.beam.into()))?;
        assert_eq!(answer.neighbours.len(), k.min(index.len()));
        assert!(answer.neighbours.is_sorted_by(|a, b| (a.distance, a.id) < (b.distance, b.id)));
        assert!(answer.ids().all(|id| index.get(id).is_some()));
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: Input| drop(run(input)));
