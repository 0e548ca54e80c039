//! What a writer costs beside a plain index: in resident memory, and in a search's time. It needs Linux.
//!
//!     acng build DATA_DIR/SET/base.fvecs --rows N -o INDEX
//!     cargo bench --features formats --bench writer -- INDEX DATA_DIR/SET
//!
//! The index comes from another process, since what a build frees would blur the figures. The rows that it lacks replace
//! its oldest: some one by one, and then half of them in one update.

use alpha_cng::{Index, IndexWriter, Result, Vectors, io::Reader};
use std::time::Instant;

const TURNS: usize = 15;
/// More take long, and change nothing.
const MOST_SINGLE_UPDATES: usize = 5000;

fn resident_megabytes() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kilobytes = |line: &str| line.strip_prefix("VmRSS:")?.strip_suffix("kB")?.trim().parse().ok();
    status.lines().find_map(kilobytes).unwrap_or(f64::NAN) / 1024.0
}

/// The median, over turns, of the time that searches of `shared` take over that of a plain copy.
fn search_ratio(shared: &Index, queries: &Vectors) -> Result<f64> {
    let (mut file, queries) = (Vec::new(), Vec::from_iter((0..queries.len()).filter_map(|row| queries.get(row))));
    shared.write_to(&mut file)?;
    let (plain, mut ratios) = (Index::read_from(&file[..])?, Vec::new());
    let seconds = |index: &Index| {
        let start = Instant::now();
        queries.iter().try_for_each(|query| index.search(query, 10).map(drop)).map(|()| start.elapsed().as_secs_f64())
    };
    for _ in 0..TURNS {
        ratios.push(seconds(shared)? / seconds(&plain)?);
    }
    ratios.sort_by(f64::total_cmp);
    Ok(ratios[TURNS / 2])
}

fn main() -> Result<()> {
    let args = Vec::from_iter(std::env::args().skip(1).filter(|arg| arg != "--bench"));
    let [path, set] = &args[..] else {
        println!("give an index of a set's first rows, and the set's folder");
        return Ok(());
    };
    let base = Reader::new().vectors(format!("{set}/base.fvecs"))?;
    let queries = Reader::new().queries(format!("{set}/query.fvecs"))?;
    let rows = |rows: std::ops::Range<usize>| {
        let mut vectors = Vectors::new(base.dimension())?;
        vectors.reserve(rows.len())?;
        rows.filter_map(|row| base.get(row)).try_for_each(|row| vectors.push(&row)).map(|()| vectors)
    };

    let before = resident_megabytes();
    let index = Index::open(path)?;
    let (plain, built, part) = (resident_megabytes() - before, index.len(), (base.len() - index.len()) / 2);
    let memory = |when: &str| println!("{when}: {:.2} times the memory", (resident_megabytes() - before) / plain);
    println!("a plain index: {plain:.0} MB");
    let mut writer = IndexWriter::new(index)?;
    memory("a new writer");
    let replace = |writer: &mut IndexWriter, oldest: usize| {
        let row = base.get(built + oldest).unwrap_or_default();
        writer.update(|index| index.remove(&[oldest as u32]).and_then(|()| index.insert(&row)).map(drop))
    };
    let (start, singles) = (Instant::now(), MOST_SINGLE_UPDATES.min(part - 1));
    (0..singles).try_for_each(|oldest| replace(&mut writer, oldest))?;
    memory(&format!("after {singles} updates, {:.0} a second", singles as f64 / start.elapsed().as_secs_f64()));
    let start = Instant::now();
    let removed = Vec::from_iter(part as u32..2 * part as u32);
    let replace_many =
        |index: &mut Index| index.remove(&removed).and_then(|()| index.insert_batch(rows(built + part..base.len())?));
    writer.update(replace_many)?;
    memory(&format!("after one of {part} rows, in {:.1} s", start.elapsed().as_secs_f64()));
    let (mut other, start) = (Index::open(path)?, Instant::now());
    println!("that takes a plain index {:.1} s", replace_many(&mut other).map(|_| start.elapsed().as_secs_f64())?);
    // The copy that searches read has the patches of the last update.
    replace(&mut writer, singles)?;
    println!("a search: {:.3} times the time", search_ratio(writer.index(), &queries)?);
    let _held = writer.shared().snapshot();
    let replace_again = |index: &mut Index, id: u32| {
        index.remove(&[id]).and_then(|()| index.insert(&base.get(id as usize).unwrap_or_default()))
    };
    (0..100).try_for_each(|at| writer.update(|index| replace_again(index, 2 * part as u32 + at)).map(drop))?;
    println!("100 updates after a snapshot that is held: {:.3}", search_ratio(writer.index(), &queries)?);
    Ok(())
}
