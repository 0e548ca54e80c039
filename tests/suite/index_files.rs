//! Saving, opening and damage.

use crate::building::CAPPED_KINDS;
use crate::common::*;
use alpha_cng::{Codes, GraphBuilder, GraphKind, Index, IndexBuilder, Metric, Search};
use std::path::Path;

#[allow(unsafe_code)]
pub fn mapped(path: &Path) -> alpha_cng::Result<Index> {
    // SAFETY: each test owns its files, and drops a map before it writes to one.
    unsafe { Index::open_mapped(path) }
}

fn small() -> Index {
    let builder = IndexBuilder::new(Metric::Cosine).codes(Codes::Sq4).graph(GraphBuilder::new().max_degree(4));
    builder.build(vectors(&gaussian(12, 4, 1))).unwrap()
}

#[test]
fn every_kind_opens_as_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    let (path, queries) = (folder.path().join("index"), vectors(&gaussian(20, 40, 3)));
    for kind in CAPPED_KINDS.into_iter().chain(["cg"]) {
        let rows = gaussian(if kind == "cg" { 200 } else { 4200 }, 40, 2);
        let graph = GraphBuilder::new().kind(kind.parse().unwrap());
        let index = IndexBuilder::new(Metric::Cosine).graph(graph).build(vectors(&rows)).unwrap();
        index.save(&path).unwrap();
        for opened in
            [Index::open(&path), mapped(&path), Index::read_from(bytes(&index).as_slice())].map(Result::unwrap)
        {
            assert!(opened.search_batch(&queries, 10).unwrap() == index.search_batch(&queries, 10).unwrap(), "{kind}");
            assert!(bytes(&opened) == bytes(&index), "{kind}");
        }
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_mapped_index_can_be_updated_and_saved_over_its_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    small().save(&path).unwrap();
    let mut index = mapped(&path).unwrap();
    index.insert(&[1u8, 2, 3, 4]).unwrap();
    index.save(&path).unwrap();
    assert_eq!(Index::open(&path).unwrap().get(12), Some(vec![1.0, 2.0, 3.0, 4.0]));
}

#[test]
fn any_cut_or_changed_byte_is_an_error() {
    let (folder, whole) = (tempfile::tempdir().unwrap(), bytes(&small()));
    let (path, mut served) = (folder.path().join("index"), 0);
    for at in 0..whole.len() {
        let mut changed = whole.clone();
        changed[at] ^= 0xc1;
        for damaged in [&whole[..at], &changed] {
            std::fs::write(&path, damaged).unwrap();
            assert!(Index::open(&path).is_err() && Index::read_from(damaged).is_err(), "byte {at}");
            // A map puts off two checksums. It must search safely, and must not pass the damage on.
            if let Ok(mut index) = mapped(&path) {
                assert!(index.search(&[1u8, 2, 3, 4], Search::nearest(3).beam(4)).unwrap().neighbours.len() <= 3);
                assert!(index.write_to(std::io::sink()).is_err() && index.remove(&[0]).is_err());
                served += 1;
            }
        }
    }
    assert_eq!(served, 12 * (64 + 16));
}

#[test]
fn other_files_say_what_they_are() {
    fails_with(Index::read_from(&[7; 500][..]), "not an alpha-cng index");
    let mut newer = bytes(&small());
    newer[8] = 99;
    fails_with(Index::read_from(newer.as_slice()), "format version 99");
}

#[test]
fn a_later_section_is_skipped_only_if_it_says_so() {
    let (folder, whole) = (tempfile::tempdir().unwrap(), bytes(&small()));
    let with_section = |tag: u32| {
        let (mut file, section) = (whole.clone(), [7; 64]);
        let entry = [tag, crc32fast::hash(&section), 64, 0].map(u32::to_le_bytes);
        file[1008..1024].copy_from_slice(entry.as_flattened());
        let checksum = crc32fast::hash(&file[16..1024]);
        file[12..16].copy_from_slice(&checksum.to_le_bytes());
        let path = folder.path().join(tag.to_string());
        std::fs::write(&path, [&file[..], &section].concat()).unwrap();
        [Index::open(&path), mapped(&path)]
    };
    with_section(1000).into_iter().for_each(|opened| fails_with(opened, "tag 1000, which needs a later release"));
    assert!(with_section(1000 | 1 << 31).into_iter().all(|opened| bytes(&opened.unwrap()) == whole));
}

#[test]
fn a_full_writer_is_an_error_and_a_reader_stops_at_the_end() {
    assert!(small().write_to(&mut [0u8; 300][..]).is_err());
    let two = bytes(&small()).repeat(2);
    let mut rest = two.as_slice();
    assert_eq!([(); 2].map(|()| Index::read_from(&mut rest).unwrap().len()), [12, 12]);
}

/// `tests/data/README.md` says how these were made. Every later release must open them.
fn saved(name: &str) -> Index {
    Index::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name)).unwrap()
}

#[test]
fn saved_files_of_format_1_open() {
    let row = |id: u32, dimension: u32| {
        Vec::from_iter((0..dimension).map(|at| ((id * (at % 5 + 1) * 37 + id * id * (at % 3)) % 251) as f32))
    };
    for (name, kind, codes, count, dimension) in
        [("v1-hnsw.acng", "hnsw", "sq4", 100, 5), ("v1-cg.acng", "cg", "none", 40, 5)]
    {
        let mut index = saved(name);
        assert_eq!(
            (index.info().kind.to_string().as_str(), index.info().codes.as_str(), index.len()),
            (kind, codes, count as usize)
        );
        for id in 1..count {
            assert_eq!(index.get(id), Some(row(id, dimension)));
            assert_eq!(index.search(&row(id, dimension), Search::nearest(1).beam(12)).unwrap().neighbours[0].id, id);
        }
        assert_eq!(index.insert(&row(200, dimension)).ok(), (kind != "cg").then_some(count));
    }
}

#[test]
fn saved_files_of_format_1_keep_their_components_and_layers() {
    let index = saved("v1-cng.acng");
    assert_eq!((index.info().codes.as_str(), index.len()), ("pca64-sq8", 2048));
    let mut distances = 0;
    for id in (0..2048).step_by(16) {
        let row = Vec::from_iter((0..130).map(|at| (id / 13u32.pow(at % 3) % 13 * 19) as u8));
        let answer = index.search(&row, Search::nearest(1).beam(8)).unwrap();
        assert_eq!((answer.neighbours[0].id, answer.neighbours[0].distance), (id, 0.0));
        distances += answer.cost.distances;
    }
    // Misread codes would be caught by the re-rank, and show only as more work.
    assert!(distances < 128 * 70, "{distances}");
}

#[test]
fn saved_files_of_format_1_calibrate_on_first_need_and_update() {
    let mut index = saved("v1-cng.acng");
    let (uncalibrated, query) = (bytes(&index).len(), index.get(77).unwrap());
    assert_eq!(index.search(&query, Search::nearest(1).recall(0.99)).unwrap().neighbours[0].id, 77);
    assert!(bytes(&index).len() > uncalibrated);
    index.remove(&[77]).unwrap();
    let id = index.insert(&[100u8; 130]).unwrap();
    assert_eq!(reopened(&index).search(&[101u8; 130], 1).unwrap().neighbours[0].id, id);
}

/// Misread sketches, hubs or layers would show as lost neighbours or as more work.
#[test]
fn saved_files_of_format_2_keep_all_their_parts() {
    for (name, sketch_bits, has_hubs, samples, most_distances) in [
        ("v2-sketches.acng", 64, false, 0, 75),
        ("v2-hubs.acng", 0, true, 0, 740),
        ("v2-samples.acng", 0, false, 100, 225),
    ] {
        let mut index = saved(name);
        let info = index.info();
        assert_eq!((info.sketch_bits, info.hubs > 0, info.sample_queries), (sketch_bits, has_hubs, samples), "{name}");
        let rows = Vec::from_iter((0..index.len() as u32).map(|id| index.get(id).unwrap()));
        let queries = around(&rows[..50].to_vec(), 1.0, 50, 1);
        at_least(recall(&index, &rows, &queries, 40), 0.97);
        let answers = index.search_batch(&vectors(&queries), Search::nearest(10).beam(40)).unwrap();
        let distances = answers.iter().map(|answer| answer.cost.distances).sum::<u64>() / 50;
        assert!(distances <= most_distances, "{name}: {distances}");
        assert_eq!(index.insert(&queries[0]).unwrap() as usize, rows.len());
    }
}

/// Without its wide layer this file finds 0.8.
#[test]
fn saved_files_of_format_2_keep_a_layer_that_they_need() {
    let index = saved("v2-groups.acng");
    let rows = Vec::from_iter((0..index.len() as u32).map(|id| index.get(id).unwrap()));
    let queries = map(&gaussian(100, 16, 1), |value| 128.0 + 30.0 * value);
    [reopened(&index), index].iter().for_each(|index| at_least(recall(index, &rows, &queries, 64), 0.98));
}

#[test]
fn saved_files_of_format_3_keep_all_their_parts() {
    for (name, codes, sketch_bits, most_distances) in [
        ("v3-sketches.acng", "pca64-sq8", 64, 75),
        ("v3-seeds.acng", "sq4", 0, 150),
        ("v3-groups.acng", "none", 0, 300),
        ("v3-worn.acng", "none", 0, 300),
    ] {
        let (mut index, path) = (saved(name), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(name));
        assert_eq!((index.info().codes.as_str(), index.info().sketch_bits), (codes, sketch_bits), "{name}");
        let rows = Vec::from_iter((0..index.len() as u32).map(|id| index.get(id).unwrap()));
        let (queries, search) = (around(&rows[..50].to_vec(), 1.0, 50, 1), Search::nearest(10).beam(40));
        at_least(recall(&index, &rows, &queries, 40), 0.97);
        let answers = mapped(&path).unwrap().search_batch(&vectors(&queries), search).unwrap();
        let distances = answers.iter().map(|answer| answer.cost.distances).sum::<u64>() / 50;
        assert!(distances <= most_distances, "{name}: {distances}");
        assert_eq!(index.insert(&queries[0]).unwrap() as usize, rows.len());
    }
}

#[test]
fn a_saved_file_keeps_its_gate_and_its_effort() {
    let (index, path) = (saved("v3-gate.acng"), Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data/v3-gate.acng"));
    let rows = Vec::from_iter((0..index.len() as u32).map(|id| index.get(id).unwrap()));
    at_least(recall(&index, &rows, &around(&rows[..50].to_vec(), 1.0, 50, 1), 100), 0.97);
    // Those two are its last sections, of a cache line each.
    assert_eq!(bytes(&index).last_chunk::<128>(), std::fs::read(path).unwrap().last_chunk());
}

/// Twelve points on a line, each with an edge to the next.
#[test]
fn a_saved_file_keeps_its_custom_graph() {
    let mut index = saved("v3-custom.acng");
    assert_eq!((index.info().kind, index.info().graph.mean_degree), (GraphKind::Custom, 1.0));
    assert!(index.search(&[7.25, 0.5], 2).unwrap().ids().eq([7, 8]));
    fails_with(index.insert(&[0.0, 0.0]), "custom graph");
}

/// A map does not read the lists that lie among the sketches, so an edge may lead anywhere.
#[test]
fn damage_among_mapped_sketches_is_safe_to_search() {
    let (folder, index) = (tempfile::tempdir().unwrap(), saved("v2-sketches.acng"));
    let (path, mut file) = (folder.path().join("index"), bytes(&index));
    // The header has the tag and the length of each section, and that of the sketched edges is 24.
    let entries = file[16..1024].chunks(16).map(|entry| (entry[0], u64::from_le_bytes(entry[8..].try_into().unwrap())));
    let end =
        1024 + entries.filter(|&(tag, _)| tag <= 24).map(|(_, len)| len.next_multiple_of(64) as usize).sum::<usize>();
    file[end - 100_000..end].fill(0x80);
    std::fs::write(&path, file).unwrap();
    let mut damaged = mapped(&path).unwrap();
    assert!((0..100).all(|id| damaged.search(&index.get(id).unwrap(), 10).unwrap().neighbours.len() == 10));
    assert!(damaged.info().graph.unreachable > 0);
    fails_with(damaged.remove(&[0]), "damaged");
}

#[test]
fn an_update_inside_an_update_of_the_same_file_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let [path, other, hard_link] = ["index", "other", "link"].map(|name| folder.path().join(name));
    [&path, &other].into_iter().for_each(|path| small().save(path).unwrap());
    std::fs::hard_link(&path, &hard_link).unwrap();
    let insert = |path: &Path| Index::update_file(path, |index| index.insert(&[1u8, 2, 3, 4]));
    for same in [&path, &folder.path().join(".").join("index"), &hard_link] {
        fails_with(Index::update_file(&path, |_| insert(same)), "already being updated");
    }
    assert_eq!(Index::update_file(&path, |_| insert(&other)).unwrap(), 12);
    assert_eq!(insert(&path).unwrap(), 12);
}

#[cfg(unix)]
#[test]
fn saving_keeps_links_and_the_owner() {
    use std::os::unix::fs::{MetadataExt, chown, symlink};
    let folder = tempfile::tempdir().unwrap();
    let [link, middle, target, circle] = ["link", "middle", "target", "circle"].map(|name| folder.path().join(name));
    for (to, from) in [("middle", &link), ("target", &middle), ("circle", &circle)] {
        symlink(to, from).unwrap();
    }
    small().save(&link).unwrap();
    assert!(link.is_symlink() && middle.is_symlink() && Index::open(&target).is_ok());
    fails_with(small().save(&circle), "loop");
    // Only root can set the test up. For others the owner simply stays their own.
    let _ = chown(&target, Some(12), Some(34));
    let owner = || target.metadata().map(|metadata| (metadata.uid(), metadata.gid())).unwrap();
    let before = owner();
    small().save(&link).unwrap();
    assert_eq!(owner(), before);
}

#[test]
fn saved_files_of_format_2_keep_their_keys() {
    let mut index = saved("v2-keys.acng");
    assert_eq!(
        [5.into(), "kéy 6".into(), 3.into()].map(|key: alpha_cng::Key| index.id_of(key)),
        [Some(5), Some(6), None]
    );
    assert_eq!((index.len(), index.get_by_key(5)), (38, Some(vec![6.0, 1.0, 0.5])));
    assert_eq!(index.upsert(&[0u8; 3], "new").unwrap(), 40);
}

#[test]
fn a_save_waits_for_an_update_and_an_update_may_save() {
    let folder = tempfile::tempdir().unwrap();
    let (path, other) = (folder.path().join("index"), build(&gaussian(3, 9, 1), Metric::Euclidean));
    small().save(&path).unwrap();
    std::thread::scope(|threads| {
        Index::update_file(&path, |index| {
            index.save(&path)?;
            let saving = threads.spawn(|| other.save(&path).unwrap());
            std::thread::sleep(std::time::Duration::from_millis(300));
            assert!(!saving.is_finished());
            index.insert(&[1u8, 2, 3, 4])
        })
        .unwrap();
    });
    assert_eq!(Index::open(&path).unwrap().dimension(), 9);
}

#[cfg(unix)]
#[test]
fn an_update_refuses_a_file_that_was_replaced_under_it() {
    let folder = tempfile::tempdir().unwrap();
    let [path, other] = ["index", "other"].map(|name| folder.path().join(name));
    small().save(&path).unwrap();
    std::fs::write(&other, "newer").unwrap();
    fails_with(
        Index::update_file(&path, |_| Ok::<_, alpha_cng::Error>(std::fs::rename(&other, &path)?)),
        "was replaced",
    );
    assert_eq!((std::fs::read(&path).unwrap(), folder.path().read_dir().unwrap().count()), (b"newer".into(), 1));
}

/// A thread that waits for its own loop would take up another of these updates, and wait for itself.
#[test]
fn updates_of_one_file_may_be_tasks_of_one_pool() {
    use rayon::prelude::*;
    let folder = tempfile::tempdir().unwrap();
    let (path, rows) = (folder.path().join("index"), gaussian(3000, 16, 2));
    build(&rows[..1000], Metric::Euclidean).save(&path).unwrap();
    let update = |batch| Index::update_file(&path, |index| index.insert_batch(vectors(batch)).map(|_| ())).unwrap();
    on_threads(4, || {
        rayon::scope(|tasks| rows[1000..].chunks(50).for_each(|batch| tasks.spawn(move |_| update(batch))));
        rows[..1000].par_chunks(50).for_each(update);
    });
    assert_eq!(Index::open(&path).unwrap().len(), 4000);
}

#[cfg(target_os = "linux")]
#[test]
fn saving_keeps_an_acl() {
    use rustix::fs::{XattrFlags, getxattr, setxattr};
    const ACL: &str = "system.posix_acl_access";
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    small().save(&path).unwrap();
    // The owner and user 12 may read and write, and the owning group and others nothing.
    let entries = [[1 | 6 << 16, u32::MAX], [2 | 6 << 16, 12], [4, u32::MAX], [16 | 6 << 16, u32::MAX], [32, u32::MAX]];
    let acl = Vec::from_iter([2].iter().chain(entries.as_flattened()).flat_map(|word| word.to_le_bytes()));
    setxattr(&path, ACL, &acl, XattrFlags::empty()).expect("the file system has ACLs");
    small().save(&path).unwrap();
    let mut kept = [0; 44];
    assert_eq!((getxattr(&path, ACL, &mut kept[..]), &kept[..]), (Ok(44), &acl[..]));
}

#[test]
fn a_mapped_index_with_damaged_vectors_can_still_measure_its_recall() {
    let (rows, folder) = (gaussian(3000, 16, 1), tempfile::tempdir().unwrap());
    let builder = IndexBuilder::new(Metric::Euclidean).graph(GraphBuilder::paper()).codes(Codes::Sq8);
    let mut bytes = bytes(&builder.build(vectors(&rows)).unwrap());
    // The vectors come first, behind a header of 1,024 bytes.
    (0..3000).step_by(400).for_each(|row| bytes[1024 + 64 * row..][..4].copy_from_slice(&f32::NAN.to_le_bytes()));
    std::fs::write(folder.path().join("index"), bytes).unwrap();
    let index = mapped(&folder.path().join("index")).unwrap();
    assert_eq!(index.search(&rows[1], Search::nearest(1).recall(0.9)).unwrap().neighbours.len(), 1);
}
