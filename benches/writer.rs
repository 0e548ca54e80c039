//! What a writer costs beside a plain index: in resident memory, and in a search's time. It needs Linux.
//!
//!     acng build DATA_DIR/SET/base.fvecs --rows N -o INDEX
//!     cargo bench --features formats --bench writer -- INDEX DATA_DIR/SET
//!
//! The index comes from another process, since what a build frees would blur the figures. The rows that it lacks replace
//! its oldest: some one by one, and then half of them in one update.

use alpha_cng::{Index, IndexWriter, Result, Vectors, io::Reader};
use std::time::Instant;

const TURNS: usize = 21;
/// More take long, and change nothing.
const MOST_SINGLE_UPDATES: usize = 5000;

fn resident_megabytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = |line: &str| line.strip_prefix("VmRSS:")?.strip_suffix("kB")?.trim().parse().ok();
    status.lines().find_map(kilobytes).unwrap_or(f64::NAN) / 1024.0
}

/// The time of searches of `shared` over that of a plain copy, and the same for a second plain copy. Medians over turns.
fn search_ratios(shared: &Index, queries: &Vectors) -> Result<[f64; 2]> {
    let (mut file, queries) = (Vec::new(), Vec::from_iter((0..queries.len()).filter_map(|row| queries.get(row))));
    shared.write_to(&mut file)?;
    let (plain, second) = (Index::read_from(&file[..])?, Index::read_from(&file[..])?);
    let seconds = |index: &Index| {
        let start = Instant::now();
        queries.iter().try_for_each(|query| index.search(query, 10).map(drop)).map(|()| start.elapsed().as_secs_f64())
    };
    let mut ratios = [Vec::new(), Vec::new()];
    for _ in 0..TURNS {
        let (shared, plain, second) = (seconds(shared)?, seconds(&plain)?, seconds(&second)?);
        ratios[0].push(shared / plain);
        ratios[1].push(second / plain);
    }
    Ok(ratios.map(|mut ratios| *ratios.select_nth_unstable_by(TURNS / 2, f64::total_cmp).1))
}

fn main() -> Result<()> {
    let args = Vec::from_iter(std::env::args().skip(1).filter(|arg| arg != "--bench"));
    let [path, set] = &args[..] else {
        println!("give an index of a set's first rows, and the set's folder");
        return Ok(());
    };
    let base = Reader::new().vectors(format!("{set}/base.fvecs"))?;
    let queries = Reader::new().queries(format!("{set}/query.fvecs"))?;
    let insert = |index: &mut Index, rows: std::ops::Range<usize>| {
        let mut vectors = Vectors::new(base.dimension())?;
        vectors.reserve(rows.len())?;
        rows.clone().filter_map(|row| base.get(row)).try_for_each(|row| vectors.push(&row))?;
        // Like hashes, the keys fall all over the others.
        let keys = rows.map(|row| format!("{:016x}", (row as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)));
        if index.has_keys() {
            index.insert_with_keys(vectors, keys).map(drop)
        } else {
            index.insert_batch(vectors).map(drop)
        }
    };
    let replace = |index: &mut Index, id: usize, row: usize| {
        index.remove(&[id as u32]).and_then(|()| insert(index, row..row + 1))
    };

    let before = resident_megabytes();
    let index = Index::open(path)?;
    let (plain, built, part) = (resident_megabytes() - before, index.len(), (base.len() - index.len()) / 2);
    let memory = |when: &str| println!("{when}: {:.2} times the memory", (resident_megabytes() - before) / plain);
    println!("a plain index: {plain:.0} MB");
    let mut writer = IndexWriter::new(index)?;
    memory("a new writer");
    let (start, singles) = (Instant::now(), MOST_SINGLE_UPDATES.min(part - 1));
    (0..singles).try_for_each(|oldest| writer.update(|index| replace(index, oldest, built + oldest)))?;
    memory(&format!("after {singles} updates, {:.0} a second", singles as f64 / start.elapsed().as_secs_f64()));
    let start = Instant::now();
    let removed = Vec::from_iter(part as u32..2 * part as u32);
    let replace_many =
        |index: &mut Index| index.remove(&removed).and_then(|()| insert(index, built + part..base.len()));
    writer.update(replace_many)?;
    memory(&format!("after one of {part} rows, in {:.1} s", start.elapsed().as_secs_f64()));
    let (mut other, start) = (Index::open(path)?, Instant::now());
    println!("that takes a plain index {:.1} s", replace_many(&mut other).map(|_| start.elapsed().as_secs_f64())?);
    // The copy that searches read has the patches of the last update.
    writer.update(|index| replace(index, singles, built + singles))?;
    let [shared, control] = search_ratios(writer.index(), &queries)?;
    println!("a search: {shared:.3} times the time, and {control:.3} in a second plain copy");
    let _held = writer.shared().snapshot();
    (2 * part..2 * part + 100).try_for_each(|id| writer.update(|index| replace(index, id, id)))?;
    println!("100 updates after a snapshot that is held: {:.3}", search_ratios(writer.index(), &queries)?[0]);
    Ok(())
}
