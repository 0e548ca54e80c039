//! An α-CNG over strings under edit distance.

use alpha_cng::build::GraphBuilder;
use alpha_cng::search::BeamSearch;
use alpha_cng::space::Points;

fn edits(a: &str, b: &str) -> f32 {
    let mut row: Vec<usize> = (0..=b.len()).collect();
    for left in a.bytes() {
        let mut diagonal = row[0];
        row[0] += 1;
        for (at, right) in b.bytes().enumerate() {
            let cost = (diagonal + usize::from(left != right)).min(row[at].min(row[at + 1]) + 1);
            diagonal = std::mem::replace(&mut row[at + 1], cost);
        }
    }
    row[b.len()] as f32
}

fn main() -> alpha_cng::Result<()> {
    let syllables = ["ka", "lo", "mi", "ne", "ru", "sha", "ti", "vo"];
    let words: Vec<String> =
        (0..512).map(|id| [id / 64, id / 8 % 8, id % 8].map(|at| syllables[at]).concat()).collect();
    let graph = GraphBuilder::new().build(&Points::new(&words, |a, b| edits(a, b)))?;

    let mut search = BeamSearch::new();
    let nearest = search.search_graph(&graph, |id: u32| edits("shanevoo", &words[id as usize]), 8)?[0];
    assert_eq!(words[nearest.id as usize], "shanevo");
    println!("{} is {} edit away", words[nearest.id as usize], nearest.distance);
    Ok(())
}
