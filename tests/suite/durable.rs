//! Updates that are logged. The failures of single writes are tested beside the writer, through a private seam.

use crate::common::*;
use alpha_cng::{DurableWriter, Error, Index, IndexBuilder, Key, Metric, Search};
use rand::prelude::*;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

const L2: Metric = Metric::Euclidean;

/// The next id, and each id with its key and vector.
type State = (u32, Vec<(u32, Option<Key>, Vec<f32>)>);

fn state(index: &Index) -> State {
    (index.next_id(), index.ids().map(|id| (id, index.key_of(id).cloned(), index.get(id).unwrap())).collect())
}

/// A folder with a saved index, and the paths of that and of its log.
fn saved(index: &Index) -> (tempfile::TempDir, PathBuf, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let [path, log] = ["index", "index.wal"].map(|name| folder.path().join(name));
    index.save(&path).unwrap();
    (folder, path, log)
}

fn keyed(rows: &[Vec<f32>]) -> Index {
    IndexBuilder::new(L2).build_with_keys(vectors(rows), 0..rows.len() as u64).unwrap()
}

#[test]
fn opening_gives_the_ids_keys_and_vectors_of_every_kind_of_index() {
    let rows = low_rank(700, 48, 8, 1);
    let bytes = map(&rows, |value| (100.0 + 20.0 * value).round().clamp(0.0, 255.0));
    let of = IndexBuilder::new;
    // What it is built with and from, and what is inserted.
    for (builder, first, later) in [
        (of(L2), &bytes, &rows),
        (of(Metric::Hamming), &bytes, &bytes),
        (of(Metric::Cosine).compact(true), &rows, &rows),
        (of(Metric::Cosine).store(4), &rows, &rows),
        (of(Metric::InnerProduct).store(8).sample_queries(vectors(&rows[..50])), &rows, &rows),
        (of(L2).store(8), &bytes, &rows),
    ] {
        let (_folder, path, log) = saved(&builder.build_with_keys(vectors(&first[..600]), 0..600u64).unwrap());
        let mut writer = DurableWriter::open(&path).unwrap();
        for (at, row) in (0..40).zip(&later[600..]) {
            let change = |index: &mut Index| {
                index.upsert(row, if at % 3 == 0 { Key::from(at + 100) } else { format!("new {}", at % 7).into() })?;
                // An id that comes and goes in one update is still used up.
                let passing = index.upsert(&later[699], Key::Negative(-1))?;
                index.remove(&[at as u32, passing])
            };
            writer.update(change).unwrap();
        }
        let (opened, expected) = (Index::open(&path).unwrap(), state(writer.index()));
        assert!(log.exists() && state(&opened) == expected && opened.info().graph.unreachable == 0);
        // SAFETY: nothing writes to the file.
        #[allow(unsafe_code)]
        let mapped = unsafe { Index::open_mapped(&path) }.unwrap();
        assert!(state(&mapped) == expected);
        let [found, wanted] = [&opened, writer.index()].map(|it| it.search(&later[639], Search::nearest(3)).unwrap());
        assert_eq!(found.keys, wanted.keys);
        writer.checkpoint().unwrap();
        assert!(!log.exists() && state(&Index::open(&path).unwrap()) == expected);
    }
}

#[test]
fn a_log_outlives_a_rebuild_that_lays_the_codes_out_anew() {
    let rows = map(&low_rank(2830, 768, 24, 1), |value| value + 0.5);
    let (_folder, path, _) = saved(&IndexBuilder::new(L2).store(8).build(vectors(&rows[..1800])).unwrap());
    let mut writer = DurableWriter::open(&path).unwrap();
    rows[1800..2800].chunks(100).for_each(|rows| _ = writer.update(|it| it.insert_batch(vectors(rows))).unwrap());
    writer.maintenance().unwrap().run().unwrap();
    writer.finish_maintenance();
    writer.update(|index| index.insert_batch(vectors(&rows[2800..]))).unwrap();
    assert_eq!(writer.index().info().codes, "sq1");
    assert!(state(&Index::open(&path).unwrap()) == state(writer.index()));
}

/// Six updates, with the log's length and the index's state before each and after the last.
fn short_log(path: &Path, log: &Path, group: usize) -> Vec<(usize, Index)> {
    let mut writer = DurableWriter::open(path).unwrap();
    writer.sync_every(group).unwrap();
    let mut history = vec![(0, writer.index().clone())];
    for at in 0..6u32 {
        writer.update(|index| index.remove(&[at]).and(index.upsert(&[at as f32, 0.5], format!("new {at}")))).unwrap();
        history.push((fs::read(log).unwrap().len(), writer.index().clone()));
    }
    history
}

#[test]
fn a_log_that_is_cut_at_any_length_gives_its_whole_updates_and_goes_on() {
    let (_folder, path, log) = saved(&keyed(&gaussian(60, 2, 1)));
    let history = short_log(&path, &log, 1);
    let whole = fs::read(&log).unwrap();
    // A file may also have grown before its bytes came.
    for (length, zeros) in (0..=whole.len()).flat_map(|length| [(length, 0), (length.max(32), 100)]) {
        let cut = [&whole[..length], &vec![0; zeros]].concat();
        fs::write(&log, &cut).unwrap();
        let is_whole = |&&(end, _): &&(usize, Index)| cut.get(..end) == whole.get(..end);
        let mut expected = history.iter().rfind(is_whole).unwrap().1.clone();
        assert!(state(&Index::open(&path).unwrap()) == state(&expected) && fs::read(&log).unwrap() == cut, "{length}");
        DurableWriter::open(&path).unwrap().update(|index| index.remove(&[30])).unwrap();
        expected.remove(&[30]).unwrap();
        assert!(state(&Index::open(&path).unwrap()) == state(&expected), "{length}");
    }
}

#[test]
fn damage_before_the_end_names_its_place_and_changes_no_file() {
    for group in [1, 3] {
        let (folder, path, log) = saved(&keyed(&gaussian(60, 2, 1)));
        let (history, index_file) = (short_log(&path, &log, group), fs::read(&path).unwrap());
        let whole = fs::read(&log).unwrap();
        // After a group comes a frame of 32 bytes, which vouches for it.
        for at in 0..if group == 1 { history[5].0 } else { whole.len() - 32 } {
            let damaged = [&whole[..at], &[!whole[at]], &whole[at + 1..]].concat();
            fs::write(&log, &damaged).unwrap();
            let start = history.iter().rfind(|(end, _)| *end <= at).unwrap().0.max(if at < 32 { 0 } else { 32 });
            let place = if group == 1 { format!("at byte {start}") } else { "at byte".into() };
            fails_with(Index::open(&path), &place);
            fails_with(DurableWriter::open(&path), &place);
            fails_with(Index::update_file(&path, |_| Ok::<_, Error>(())), &place);
            assert!(fs::read(&log).unwrap() == damaged && fs::read(&path).unwrap() == index_file);
            assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
        }
    }
}

#[test]
fn a_hole_among_unsynced_updates_is_a_torn_end() {
    let (_folder, path, log) = saved(&keyed(&gaussian(60, 2, 1)));
    let history = short_log(&path, &log, 4);
    let mut bytes = fs::read(&log).unwrap()[..history[6].0].to_vec();
    bytes[history[4].0..history[5].0].fill(0);
    fs::write(&log, bytes).unwrap();
    assert!(state(&Index::open(&path).unwrap()) == state(&history[4].1));
}

#[test]
fn a_log_is_refused_beside_another_index() {
    let [(_one, path, log), (_other, other_path, other_log)] = [1, 2].map(|seed| saved(&keyed(&gaussian(60, 2, seed))));
    short_log(&path, &log, 1);
    fs::copy(&log, &other_log).unwrap();
    fails_with(Index::open(&other_path), "belongs to another index");
    fails_with(DurableWriter::open(&other_path), "belongs to another index");
    // A save replaces both.
    keyed(&gaussian(9, 2, 3)).save(&other_path).unwrap();
    assert!(Index::open(&other_path).unwrap().len() == 9 && !other_log.exists());
}

#[test]
fn while_a_writer_lives_others_may_only_read() {
    const REFUSAL: &str = "open in a durable writer";
    let (folder, path, log) = saved(&keyed(&gaussian(60, 2, 1)));
    let mut writer = DurableWriter::open(&path).unwrap();
    for id in 0..2 {
        writer.update(|index| index.remove(&[id])).unwrap();
        fails_with(DurableWriter::open(&path), REFUSAL);
        fails_with(Index::update_file(&path, |index| index.remove(&[9])), REFUSAL);
        fails_with(Index::append_to_file(&path, |index| index.remove(&[9])), REFUSAL);
        fails_with(writer.index().save(&path), REFUSAL);
        writer.checkpoint().unwrap();
    }
    fails_with(writer.sync_every(0), "sync_every");
    fails_with(writer.update(|index| index.remove(&[5]).and(index.remove(&[999]))), "999");
    writer.update(|index| index.remove(&[6])).unwrap();
    drop(writer);
    Index::update_file(&path, |index| index.remove(&[9])).unwrap();
    assert_eq!(
        (Index::open(&path).unwrap().len(), log.exists(), fs::read_dir(&folder).unwrap().count()),
        (56, false, 1)
    );

    let mut writer = DurableWriter::open(&path).unwrap();
    fs::copy(&path, folder.path().join("copy")).and_then(|_| fs::rename(folder.path().join("copy"), &path)).unwrap();
    assert!(cfg!(not(unix)) || writer.update(|index| index.remove(&[20])).is_err());
    // The old writer's mark is still locked, and must not hold up the new file's.
    assert!(cfg!(not(unix)) || DurableWriter::open(&path).is_ok());
}

#[test]
#[cfg(unix)]
fn the_log_follows_links_and_is_as_private_as_its_index() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let (folder, path, log) = saved(&keyed(&gaussian(200, 2, 1)));
    let link = folder.path().join("link");
    symlink(&path, &link).and_then(|()| fs::set_permissions(&path, fs::Permissions::from_mode(0o440))).unwrap();
    assert!(!Index::append_to_file(&link, |index| index.remove(&[1])).unwrap().1);
    assert_eq!(fs::metadata(&log).unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!([&path, &link].map(|path| Index::open(path).unwrap().len()), [199; 2]);
    // This name leaves no room for a log's.
    let long = folder.path().join("x".repeat(254));
    keyed(&gaussian(9, 2, 1)).save(&long).unwrap();
    assert_eq!(Index::open(&long).unwrap().len(), 9);
}

#[test]
fn a_change_is_appended_while_that_is_cheaper_than_saving() {
    let (_folder, path, log) = saved(&keyed(&gaussian(500, 2, 1)));
    let saves = Vec::from_iter((0..5).map(|id| Index::append_to_file(&path, |index| index.remove(&[id])).unwrap().1));
    assert_eq!(saves, [false, false, false, true, false]);
    fs::remove_file(log).unwrap();
    // Only a save that has reclaimed leaves an index that is the same after another.
    let (before, mut index) = (fs::read(&path).unwrap(), Index::open(&path).unwrap());
    index.reclaim().unwrap();
    assert!(index.len() == 496 && bytes(&index) == before);

    let saves_itself = |index: &mut Index| index.remove(&[20]).and(index.save(&path)).and(index.remove(&[21]));
    assert!(Index::append_to_file(&path, saves_itself).unwrap().1 && Index::open(&path).unwrap().len() == 494);
}

#[test]
fn updates_and_readers_go_on_during_checkpoints() {
    let rows = gaussian(2300, 4, 1);
    let (_folder, path, log) = saved(&keyed(&rows[..300]));
    let (mut writer, mut checkpoints) = (DurableWriter::open(&path).unwrap(), 0);
    writer.sync_every(50).unwrap();
    std::thread::scope(|threads| {
        threads.spawn(|| {
            let mut seen = 0;
            for _ in 0..200 {
                let index = Index::open(&path).unwrap();
                assert!(index.next_id() >= seen && index.ids().eq(index.next_id() - 300..index.next_id()));
                seen = index.next_id();
            }
        });
        for (id, row) in (0..).zip(&rows[300..]) {
            writer.update(|index| index.remove(&[id]).and(index.upsert(row, u64::from(id + 300)))).unwrap();
            checkpoints += writer.maintenance().map(|work| threads.spawn(|| work.run().unwrap())).iter().count();
        }
    });
    writer.maintenance().into_iter().for_each(|work| work.run().unwrap());
    assert!(checkpoints > 1 && fs::metadata(log).map_or(0, |log| log.len()) < 64 * 100);
    assert!(state(&Index::open(&path).unwrap()) == state(writer.index()));
}

/// The model: after `n` updates the keys are `3n..3n + WINDOW`, each with its own id, and the key `LATEST` holds `n`.
const WINDOW: u32 = 150;
const LATEST: &str = "latest";
const PATH_OF_THE_KILLED: &str = "ACNG_TEST_KILLED_WRITER";

fn row(id: u32) -> Vec<f32> {
    vec![(id as f32).sin(), (id as f32).cos(), id as f32]
}

fn updates_in(index: &Index) -> u32 {
    let updates = index.get_by_key(LATEST).unwrap()[0] as u32;
    let live = (1 + 3 * updates..1 + 3 * updates + WINDOW).map(|id| (id, Some(u64::from(id).into()), row(id)));
    assert!(state(index).1.into_iter().skip(1).eq(live) && index.next_id() == 1 + 3 * updates + WINDOW);
    updates
}

fn write_until_killed(path: &Path) -> ! {
    let mut writer = DurableWriter::open(path).unwrap();
    let first = updates_in(writer.index());
    // The death of a process loses no update even in groups.
    writer.sync_every(1 + first as usize % 3).unwrap();
    for update in first + 1.. {
        let change = |index: &mut Index| {
            for old in 3 * update - 2..=3 * update {
                index.remove(&[old]).and(index.upsert(&row(old + WINDOW), u64::from(old + WINDOW)))?;
            }
            index.upsert(&[update as f32, 0.5, 0.5], LATEST)?;
            if update % 37 == 0 { index.reclaim() } else { Ok(()) }
        };
        writer.update(change).unwrap();
        println!("\nacknowledged {update}");
        writer.maintenance().map(|work| std::thread::spawn(|| work.run().unwrap()));
    }
    unreachable!("it is killed long before")
}

#[test]
fn a_writer_that_is_killed_500_times_loses_nothing() {
    if let Some(path) = std::env::var_os(PATH_OF_THE_KILLED) {
        write_until_killed(Path::new(&path));
    }
    let rows = Vec::from_iter([vec![0.0, 0.5, 0.5]].into_iter().chain((1..=WINDOW).map(row)));
    let keys = [Key::from(LATEST)].into_iter().chain((1..=u64::from(WINDOW)).map(Key::from));
    let (folder, path, _) = saved(&IndexBuilder::new(L2).build_with_keys(vectors(&rows), keys).unwrap());
    let (mut rng, mut done, mut in_checkpoints) = (rng(1), 0, 0);
    for round in 0..500 {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args(["durable::a_writer_that_is_killed", "--nocapture"]).env(PATH_OF_THE_KILLED, &path);
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut acknowledged = lines.filter_map(|line| line.strip_prefix("acknowledged ")?.parse::<u32>().ok());
        // Some are killed while they open.
        let waited = if round % 10 == 0 { 0 } else { rng.random_range(1..20) };
        let seen = acknowledged.by_ref().take(waited).last();
        assert_eq!(seen.is_some(), waited > 0, "the writer has failed");
        std::thread::sleep(Duration::from_micros(rng.random_range(0..5000)));
        child.kill().and_then(|()| child.wait()).unwrap();

        let acknowledged = acknowledged.last().or(seen).unwrap_or(done);
        in_checkpoints += usize::from(folder.path().join("index.wal-next").exists());
        done = updates_in(&Index::open(&path).unwrap());
        assert!(done == acknowledged || done == acknowledged + 1, "{done} updates for {acknowledged}");
    }
    assert!(in_checkpoints > 0 && done > 2000, "{in_checkpoints} {done}");
}

/// `tests/data/README.md` says how these were made. Every later release must open them.
#[test]
fn the_saved_log_opens() {
    let index = Index::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/log-v1.acng")).unwrap();
    let entry = |id| (index.key_of(id).cloned(), index.get(id));
    assert_eq!((index.len(), index.next_id(), entry(3), entry(101)), (100, 102, (None, None), (None, None)));
    assert_eq!(entry(5), (Some(5.into()), Some(vec![200.0, 201.0])));
    assert_eq!(entry(100), (Some("new".into()), Some(vec![0.5, -1.5])));
}
