//! Every write, sync and rename fails in turn, and the power is cut before each.

use crate::file::seam::watch::{Step, watching};
use crate::{DurableWriter, GraphBuilder, Index, IndexBuilder, Key, Metric, Result, Vectors};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;

const INDEX: &str = "index";

/// The next id, and each id with its key and vector.
type State = (u32, Vec<(u32, Key, Vec<f32>)>);

fn state(index: &Index) -> State {
    let entry = |id| (id, index.key_of(id).unwrap().clone(), index.get(id).unwrap());
    (index.next_id(), index.ids().map(entry).collect())
}

fn rows(keys: Range<u64>) -> Vectors {
    Vectors::from_slice(&Vec::from_iter(keys.flat_map(|key| [key as f32, 0.5])), 2).unwrap()
}

/// With few edges, since it is opened thousands of times.
fn build(keys: Range<u64>) -> Index {
    let builder = IndexBuilder::new(Metric::Euclidean).graph(GraphBuilder::new().max_degree(4));
    builder.build_with_keys(rows(keys.clone()), keys).unwrap()
}

/// What a power cut would leave of a folder.
struct Disk {
    folder: PathBuf,
    /// What each inode held at its last sync. The file stays open, so that no other gets its number.
    contents: BTreeMap<u64, (File, Vec<u8>)>,
    /// As they were at the folder's last sync.
    names: BTreeMap<PathBuf, u64>,
    /// The states that a crash may leave now.
    allowed: Vec<State>,
    /// Those that the crashes since the last check have left.
    found: Vec<State>,
    steps: usize,
    failing: Range<usize>,
    /// Whether the bytes of a failed sync are lost, while the next sync succeeds. On Linux they may be, or may stay.
    forgets: bool,
}

impl Disk {
    fn names(&self) -> BTreeMap<PathBuf, u64> {
        let entries = fs::read_dir(&self.folder).unwrap().flatten();
        entries.map(|entry| (entry.file_name().into(), entry.metadata().unwrap().ino())).collect()
    }

    fn step(&mut self, step: Step) -> io::Result<()> {
        self.cut_power();
        self.steps += 1;
        if self.failing.contains(&self.steps) {
            if let (Step::Sync(file), true) = (step, self.forgets) {
                let synced = self.contents.get(&file.metadata()?.ino()).map_or(0, |it| it.1.len() as u64);
                file.write_all_at(&vec![0; file.metadata()?.len().saturating_sub(synced) as usize], synced)?;
            }
            return Err(io::ErrorKind::StorageFull.into());
        }
        match step {
            Step::Change => {}
            Step::SyncFolder => self.names = self.names(),
            Step::Sync(file) => {
                let mut bytes = vec![0; file.metadata()?.len() as usize];
                file.read_exact_at(&mut bytes, 0)?;
                // A handle of its own, so that it holds no lock.
                let own = File::open(format!("/dev/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file)))?;
                self.contents.insert(file.metadata()?.ino(), (own, bytes));
            }
        }
        Ok(())
    }

    /// Unsynced bytes are dropped. Each name that has changed since the folder's sync may be either the old or the new.
    fn cut_power(&mut self) {
        let (now, mut folders) = (self.names(), vec![self.names.clone()]);
        for name in ["index", "index.wal", "index.wal-next"].map(PathBuf::from) {
            if now.get(&name) != self.names.get(&name) {
                let with_new = |mut names: BTreeMap<_, _>| {
                    names.remove(&name);
                    names.extend(now.get(&name).map(|&inode| (name.clone(), inode)));
                    names
                };
                folders.extend(folders.clone().into_iter().map(with_new));
            }
        }
        // A rename is atomic.
        let has = |names: &BTreeMap<PathBuf, u64>, inode| names.values().any(|&own| own == inode);
        let moved = self.names.get(Path::new("index.wal-next")).filter(|&&inode| has(&now, inode));
        for names in folders.into_iter().filter(|names| moved.is_none_or(|&inode| has(names, inode))) {
            let after = tempfile::tempdir().unwrap();
            for (name, inode) in names {
                fs::write(after.path().join(name), self.contents.get(&inode).map_or(&[][..], |it| &it.1)).unwrap();
            }
            self.found.push(state(&Index::open(after.path().join(INDEX)).unwrap()));
        }
    }
}

/// A writer on a watched disk.
struct Run {
    writer: DurableWriter,
    disk: Rc<RefCell<Disk>>,
    group: usize,
    /// Whether the disk fails only once, and so an update can always be taken back.
    fails_once: bool,
}

impl Run {
    fn update(&mut self, change: impl Fn(&mut Index) -> Result<()>) {
        self.update_with(|| (), change);
    }

    fn update_with(&mut self, meanwhile: impl FnOnce(), change: impl Fn(&mut Index) -> Result<()>) {
        let (before, mut expected) = (state(self.writer.index()), self.writer.index().clone());
        change(&mut expected).unwrap();
        let outcome = self.writer.update(|index| change(index).inspect(|()| meanwhile()));
        assert_eq!(state(self.writer.index()), if outcome.is_ok() { state(&expected) } else { before });
        self.disk.borrow_mut().allowed.push(state(&expected));
        self.check();
        let allowed = &mut self.disk.borrow_mut().allowed;
        if outcome.is_ok() {
            allowed
                .drain(..allowed.len().saturating_sub(if self.fails_once { self.group } else { 2 * self.group - 1 }));
        } else if self.fails_once {
            allowed.pop();
        }
    }

    fn check(&self) {
        let disk = &mut *self.disk.borrow_mut();
        assert!(disk.found.drain(..).all(|found| disk.allowed.contains(&found)), "failing {:?}", disk.failing);
        if self.fails_once {
            assert_eq!(state(&Index::open(disk.folder.join(INDEX)).unwrap()), state(self.writer.index()));
        }
    }

    fn insert(&mut self, keys: Range<u64>) {
        self.update(|index| index.upsert_batch(rows(keys.clone()), keys.clone()).map(drop));
    }

    fn story(&mut self) {
        self.insert(200..201);
        self.update(|index| index.remove(&[3]).and(index.upsert(&[9.5f32, 9.5], 4u64)).map(drop));
        self.insert(300..325);
        self.insert(325..361);
        let checkpoint = self.writer.maintenance();
        assert!(checkpoint.is_some() || !self.disk.borrow().failing.is_empty());
        self.insert(266..268);
        // It ends in the middle of an update, as it may on another thread.
        self.update_with(|| drop(checkpoint.map(|work| work.run())), |index| index.remove(&[8]));
        self.insert(269..270);
        // This one saves the whole index.
        self.update(|index| index.remove(&[5]).and(index.reclaim()));
        self.insert(270..271);
        let _ = self.writer.checkpoint();
        self.insert(271..272);
        self.insert(272..273);
    }
}

/// Returns how many steps there were.
fn run(first: &Index, group: usize, failing: Range<usize>) -> usize {
    let folder = tempfile::tempdir().unwrap();
    let (path, fails_once) = (folder.path().join(INDEX), failing.len() <= 1);
    first.save(&path).unwrap();
    let (contents, names, found) = Default::default();
    let mut disk = Disk {
        folder: folder.path().into(),
        contents,
        names,
        found,
        allowed: vec![state(first)],
        steps: 0,
        failing,
        forgets: group > 1,
    };
    disk.names = disk.names();
    disk.contents.insert(disk.names[Path::new(INDEX)], (File::open(&path).unwrap(), fs::read(&path).unwrap()));
    let disk = Rc::new(RefCell::new(disk));
    let mut run = Run { writer: DurableWriter::open(&path).unwrap(), disk: disk.clone(), group, fails_once };
    run.writer.sync_every(group).unwrap();
    let watched = disk.clone();
    watching(Box::new(move |step| watched.borrow_mut().step(step)), || {
        run.story();
        assert!((0..4).any(|_| run.writer.sync().is_ok()));
    });
    run.check();

    // After a sync nothing may be lost, and nothing that failed may be there.
    let (last, disk) = (state(run.writer.index()), &mut *disk.borrow_mut());
    disk.cut_power();
    assert!(disk.found.iter().all(|found| *found == last), "failing {:?}", disk.failing);
    drop(run);
    assert_eq!(state(DurableWriter::open(&path).unwrap().index()), last);
    disk.steps
}

#[test]
fn no_failure_and_no_power_cut_loses_an_update_or_leaves_a_part() {
    let first = build(0..60);
    for group in [1, 3] {
        let steps = run(&first, group, 0..0);
        assert!(steps > 45, "{steps}");
        for step in 1..=steps {
            run(&first, group, step..step + 1);
        }
    }
    // The repair fails too.
    for step in 1..=run(&first, 1, 0..0) {
        run(&first, 1, step..step + 3);
    }
}

#[test]
fn a_plain_save_takes_the_place_of_an_index_and_its_log_as_one() {
    let first = build(0..200);
    // The log fits an equal index too.
    for (new, failing) in [build(5..50), first.clone()].iter().flat_map(|new| (0..12).map(move |step| (new, step))) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(INDEX);
        first.save(&path).unwrap();
        Index::append_to_file(&path, |index| index.remove(&[7])).unwrap();
        let old = state(&Index::open(&path).unwrap());
        assert_eq!(old.1.len(), 199);
        let (mut steps, seen, allowed) = (0, path.clone(), [old.clone(), state(new)]);
        let watcher = move |_: Step| {
            assert!(allowed.contains(&state(&Index::open(&seen).unwrap())));
            steps += 1;
            if steps == failing { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
        };
        let (outcome, found) = (watching(Box::new(watcher), || new.save(&path)), state(&Index::open(&path).unwrap()));
        assert!(if outcome.is_ok() { found == state(new) } else { found == old || new.len() == 200 }, "{failing}");
        first.save(&path).unwrap();
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
