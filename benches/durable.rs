//! What a log costs: in updates a second, in bytes written, and in the time to open.
//!
//!     cargo bench --features formats --bench durable -- DATA_DIR/SET FOLDER
//!
//! Most of the rows are indexed, and saved in the folder. Then the oldest is removed and the next inserted, one update
//! each, until just past the second checkpoint. The upkeep has a second thread. The writers take turns, so that noise falls
//! on all alike.

use alpha_cng::index::Maintenance;
use alpha_cng::{DurableWriter, Index, IndexWriter, Metric, Result, Vectors, io::Reader};
use std::path::Path;
use std::time::Instant;

const TURNS: usize = 12;

enum Writer {
    Plain(IndexWriter),
    Durable(DurableWriter),
}

impl Writer {
    fn update(&mut self, change: impl FnOnce(&mut Index) -> Result<()>) -> Result<Option<Maintenance>> {
        match self {
            Self::Plain(writer) => writer.update(change).map(|()| writer.maintenance()),
            Self::Durable(writer) => writer.update(change).map(|()| writer.maintenance()),
        }
    }

    /// Returns the seconds of the whole, which waits for the upkeep, and of the slowest update.
    fn slide(&mut self, first_id: usize, rows: &[Vec<f32>]) -> Result<[f64; 2]> {
        let (start, mut slowest) = (Instant::now(), 0f64);
        std::thread::scope(|threads| {
            for step in 0..2 * rows.len() {
                let start = Instant::now();
                let work = self.update(|index| match step % 2 {
                    0 => index.remove(&[(first_id + step / 2) as u32]),
                    _ => index.insert(&rows[step / 2]).map(drop),
                })?;
                slowest = slowest.max(start.elapsed().as_secs_f64());
                work.map(|work| threads.spawn(|| work.run().expect("the upkeep succeeds")));
            }
            Result::Ok(())
        })?;
        Ok([start.elapsed().as_secs_f64(), slowest])
    }
}

/// All that this process has written, where the system tells.
fn bytes_written() -> f64 {
    let counts = std::fs::read_to_string("/proc/self/io").unwrap_or_default();
    counts.lines().find_map(|line| line.strip_prefix("wchar: ")?.parse().ok()).unwrap_or(f64::NAN)
}

fn seconds_to_open(path: &Path) -> Result<f64> {
    let start = Instant::now();
    Index::open(path).map(|_| start.elapsed().as_secs_f64())
}

fn main() -> Result<()> {
    let [set, folder] = &Vec::from_iter(std::env::args().skip(1).filter(|arg| arg != "--bench"))[..] else {
        println!("give the folder of a data set, and one on the disk to measure");
        return Ok(());
    };
    let (base, folder) = (Reader::new().vectors(format!("{set}/base.fvecs"))?, tempfile::tempdir_in(folder)?);
    let rows = Vec::from_iter((0..base.len()).filter_map(|row| base.get(row)));
    let (first, later) = rows.split_at(rows.len() - rows.len() * 13 / 50 / TURNS * TURNS);
    let index = Index::build(Vectors::from_slice(&first.concat(), base.dimension())?, Metric::Euclidean)?;
    let mut writers = vec![("no log".to_owned(), Writer::Plain(IndexWriter::new(index.clone())?))];
    for group in [100, 1] {
        let path = folder.path().join(group.to_string());
        let mut writer = index.save(&path).and_then(|()| DurableWriter::open(&path))?;
        writer.sync_every(group)?;
        writers.push((format!("a sync for {group}"), Writer::Durable(writer)));
    }

    let mut totals = vec![[0.0; 3]; writers.len()];
    for (turn, rows) in later.chunks(later.len() / TURNS).enumerate() {
        for ((_, writer), [seconds, slowest, bytes]) in writers.iter_mut().zip(&mut totals) {
            let (before, [whole, one]) = (bytes_written(), writer.slide(turn * rows.len(), rows)?);
            (*seconds, *slowest, *bytes) = (*seconds + whole, one.max(*slowest), *bytes + bytes_written() - before);
        }
    }
    let updates = 2.0 * later.len() as f64;
    for ((name, _), [seconds, slowest, bytes]) in writers.iter().zip(&totals) {
        let (rate, share, bytes) = (updates / seconds, totals[0][0] / seconds, bytes / updates);
        println!("{name}: {rate:.0} updates/s, {share:.2} of the first; {bytes:.0} bytes each; slowest {slowest:.3} s");
    }

    let path = folder.path().join("reopened");
    let mut writer = index.save(&path).and_then(|()| DurableWriter::open(&path))?;
    writer.sync_every(usize::MAX)?;
    println!("opening with no log: {:.2} s", seconds_to_open(&path)?);
    for (at, row) in later.iter().enumerate() {
        writer.update(|index| index.insert(row))?;
        if [first.len() / 128, first.len() / 16, later.len()].contains(&(at + 1)) {
            let bytes = std::fs::metadata(path.with_extension("wal"))?.len() as usize / (at + 1);
            println!("with {} inserts of {bytes} bytes: {:.2} s", at + 1, seconds_to_open(&path)?);
        }
    }
    Ok(())
}
