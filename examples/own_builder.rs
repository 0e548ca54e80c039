//! The α rule inside a graph builder of your own.

use alpha_cng::prune::{Neighbour, Pruner, Rule, check_metric, check_pruning};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let on_spiral = |id: u32| ((id as f32).sqrt() * (id as f32).cos(), (id as f32).sqrt() * (id as f32).sin());
    let distance = |a: u32, b: u32| (on_spiral(a).0 - on_spiral(b).0).hypot(on_spiral(a).1 - on_spiral(b).1);

    check_metric(&(50, distance))?;

    let rule = Rule::new(1.2, 0.05)?;
    let (mut pruner, mut edges) = (Pruner::new(rule, 16)?, 0);
    for point in 0..200 {
        let others = (0..200).filter(|&id| id != point);
        let candidates: Vec<Neighbour> = others.map(|id| Neighbour { id, distance: distance(point, id) }).collect();
        let kept: Vec<u32> = pruner.prune(&candidates, distance)?.iter().map(|kept| kept.id).collect();
        check_pruning(rule, 16, &candidates, &kept, distance)?;
        edges += kept.len();
    }
    println!("{edges} edges");
    Ok(())
}
