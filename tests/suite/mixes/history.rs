//! An index that has been built, merged, updated, saved or put on disk, and a list of what it should hold.

use super::data::{Data, Shape, typed};
use super::one_of;
use crate::common::*;
use alpha_cng::disk::{DiskBuilder, DiskOptions};
use alpha_cng::{AnyIndex, Codes, Error, Index, IndexBuilder, IndexWriter, Key, Metric};
use rand::{RngExt, rngs::StdRng};
use std::collections::BTreeMap;
use std::ops::ControlFlow;

pub struct Case {
    pub shape: Shape,
    pub data: Data,
    pub index: Box<dyn AnyIndex>,
    pub is_on_disk: bool,
    /// Whether every search reads the original vectors, which `held` then has in place of the stored ones.
    pub reranks: bool,
    /// By id.
    pub held: BTreeMap<u32, Held>,
    _folder: tempfile::TempDir,
}

pub struct Held {
    pub vector: Vec<f32>,
    pub key: Option<Key>,
    may_be_rounded: bool,
}

#[derive(Clone, Copy, Debug)]
struct Settings {
    compact: bool,
    store: Option<u32>,
    lean: bool,
    codes: Codes,
    has_keys: bool,
    has_samples: bool,
}

/// A case while it is being made.
struct History<'a> {
    shape: Shape,
    data: &'a Data,
    settings: Settings,
    held: BTreeMap<u32, Held>,
    /// The rows that have been used.
    used: usize,
}

fn key(row: usize) -> Key {
    if row.is_multiple_of(2) { Key::Number(row as u64) } else { format!("row {row}").into() }
}

impl Case {
    pub fn draw(rng: &mut StdRng, is_small: bool) -> Self {
        let shape = Shape::draw(rng);
        let (data, folder) = (shape.data(rng), tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap());
        let codes = [Codes::Auto, Codes::Auto, Codes::Auto, Codes::None, Codes::Sq4];
        let store = (is_small && shape.metric != Metric::Hamming).then(|| one_of(rng, &[4, 8]));
        let reranks = is_small && rng.random();
        let settings = Settings {
            compact: rng.random_ratio(1, 4) && store.is_none(),
            store,
            lean: rng.random_ratio(1, 4),
            codes: if shape.metric == Metric::Hamming || is_small { Codes::Auto } else { one_of(rng, &codes) },
            has_keys: rng.random(),
            has_samples: rng.random_ratio(1, 4),
        };
        let (is_on_disk, path) =
            (shape.metric != Metric::Hamming && rng.random_ratio(2, 5), folder.path().join("index"));
        println!("{shape:?}\n{settings:?}, on disk: {is_on_disk}, re-ranks: {reranks}");
        let mut history = History { shape, data: &data, settings, held: BTreeMap::new(), used: 0 };
        let index: Box<dyn AnyIndex> = if is_on_disk {
            let is_streamed = rng.random();
            let mut builder = || {
                if is_streamed {
                    history.streamed(&path)
                } else {
                    DiskBuilder::from_index(&history.in_memory(rng), &path).unwrap()
                }
            };
            finish(builder(), shape, &path, rng);
            let options = DiskOptions::new().plain_reads(rng.random()).cache(one_of(rng, &[0, 0, 1 << 20]));
            Box::new(options.open(&path).unwrap())
        } else {
            Box::new(history.in_memory(rng))
        };
        let mut held = history.held;
        let longest =
            data.rows.iter().map(|row| distance(Metric::InnerProduct, row, row).abs().sqrt()).fold(0.0, f64::max);
        for (&id, Held { vector, may_be_rounded, .. }) in &mut held {
            let stored = index.get(id).unwrap().unwrap();
            let moved = distance(Metric::Euclidean, &stored, vector);
            let length = distance(Metric::Euclidean, &vec![0.0; vector.len()], vector);
            let most = match index.store() {
                Some(bits) => (if bits == 4 { 0.25 } else { 0.02 }) * longest,
                None if *may_be_rounded => 1e-3 * length,
                None => 0.0,
            };
            assert!(moved <= most, "id {id} has moved by {moved}");
            if !reranks {
                *vector = stored;
            }
        }
        Self { shape, data, index, is_on_disk, reranks, held, _folder: folder }
    }

    pub fn gives_estimates(&self) -> bool {
        self.index.store().is_some() && !self.reranks
    }

    pub fn check_contents(&self) {
        let Self { index, held, .. } = self;
        assert!(index.len() == held.len() && index.ids().eq(held.keys().copied()));
        assert!(index.keys().map(Result::unwrap).eq(held.values().filter_map(|held| held.key.clone())));
        for (&id, Held { key, .. }) in held.iter().step_by(97) {
            assert_eq!(&index.key_of(id).unwrap(), key);
            key.iter().for_each(|key| assert_eq!(index.id_of(key).unwrap(), Some(id)));
        }
        assert_eq!((index.get(index.next_id()).unwrap(), index.id_of(&"no row".into()).unwrap()), (None, None));
    }
}

/// In one part, or in as many as it allows.
fn finish(builder: DiskBuilder, shape: Shape, path: &std::path::Path, rng: &mut StdRng) {
    // A builder that is told what to expect names its least memory at once.
    let mut trial = DiskBuilder::new(IndexBuilder::new(Metric::Euclidean), path).unwrap().memory(0);
    trial.expect(shape.count);
    let refusal = trial.add(vectors(&[vec![0.5; shape.dimension]])).unwrap_err().to_string();
    let least: usize = refusal.split(' ').find_map(|word| word.strip_suffix('M')?.parse().ok()).unwrap();
    // Sample queries need some more.
    let tight = (least << 20) + 4000 * shape.dimension * if shape.metric == Metric::InnerProduct { 10 } else { 1 };
    builder.memory(one_of(rng, &[tight, tight, usize::MAX])).finish().unwrap();
}

impl History<'_> {
    fn builder(&self, compact: bool, allow_zero: bool) -> IndexBuilder {
        let Settings { lean, codes, store, has_samples, .. } = self.settings;
        let builder =
            IndexBuilder::new(self.shape.metric).compact(compact).lean(lean).codes(codes).allow_zero(allow_zero);
        let builder = store.filter(|_| !compact).into_iter().fold(builder, IndexBuilder::store);
        if has_samples { builder.sample_queries(vectors(&self.data.sample_queries)) } else { builder }
    }

    /// The next rows and their keys, which are held from now on under `ids`.
    fn take(&mut self, ids: impl IntoIterator<Item = u32>, may_be_rounded: bool) -> (alpha_cng::Vectors, Vec<Key>) {
        let first = self.used;
        for id in ids {
            let (vector, key) = (self.data.rows[self.used].clone(), self.settings.has_keys.then(|| key(self.used)));
            self.held.insert(id, Held { vector, key, may_be_rounded });
            self.used += 1;
        }
        (typed(&self.data.rows[first..self.used], self.shape), (first..self.used).map(key).collect())
    }

    fn streamed(&mut self, path: &std::path::Path) -> DiskBuilder {
        let mut builder = DiskBuilder::new(self.builder(self.settings.compact, self.shape.has_zeros), path).unwrap();
        for first in (0..self.shape.count as u32).step_by(700) {
            let (vectors, keys) = self.take(first..(first + 700).min(self.shape.count as u32), self.settings.compact);
            if self.settings.has_keys { builder.add_with_keys(vectors, keys) } else { builder.add(vectors) }.unwrap();
        }
        builder
    }

    fn built(&mut self, first_id: usize, count: usize, compact: bool, allow_zero: bool) -> Index {
        let (vectors, keys) = self.take(first_id as u32..(first_id + count) as u32, compact);
        let builder = self.builder(compact, allow_zero);
        if self.settings.has_keys { builder.build_with_keys(vectors, keys) } else { builder.build(vectors) }.unwrap()
    }

    fn in_memory(&mut self, rng: &mut StdRng) -> Index {
        let (Shape { count, has_zeros, .. }, compact) = (self.shape, self.settings.compact);
        let at_first = count - one_of(rng, &[0, count / 40, count / 40, count / 5]);
        let other = one_of(rng, &[0, 0, at_first / 9, at_first / 3]);
        println!("{at_first} rows at first, {other} of them merged in");
        let mut index = self.built(0, at_first - other, compact, has_zeros && other == 0);
        if other > 0 {
            // The smaller one has settings of its own.
            index = Index::merge([&index, &self.built(at_first - other, other, rng.random(), has_zeros)]).unwrap();
        }
        for steps_left in (0..rng.random_range(1..6usize)).rev() {
            let new = (count - self.used) / (steps_left + 1);
            index = self.step(index, new, rng);
        }
        index
    }

    /// Adds `new` rows, and does something else.
    fn step(&mut self, mut index: Index, new: usize, rng: &mut StdRng) -> Index {
        let (vectors, keys) = self.take((index.next_id()..).take(new), self.settings.compact);
        if self.settings.has_keys {
            index.insert_with_keys(vectors, keys).unwrap();
        } else {
            index.insert_batch(vectors).unwrap();
        }
        let step = one_of(rng, &["nothing", "remove few", "remove many", "replace", "cancel", "reopen", "reclaim"]);
        println!("{new} inserted, and then {step}");
        let mut some_ids = |one_in| Vec::from_iter(self.held.keys().copied().filter(|_| rng.random_ratio(1, one_in)));
        match step {
            "remove few" | "remove many" => {
                let ids = some_ids(if step == "remove few" { 15 } else { 5 });
                index.remove(&ids).unwrap();
                self.held.retain(|id, _| ids.binary_search(id).is_err());
            }
            "replace" if self.settings.has_keys => {
                for (id, vector) in some_ids(100).into_iter().zip(&self.data.sample_queries) {
                    let key = self.held[&id].key.clone();
                    assert_eq!(index.upsert(vector, key.as_ref().unwrap()).unwrap(), id);
                    self.held.insert(id, Held { vector: vector.clone(), key, may_be_rounded: self.settings.compact });
                }
            }
            "cancel" => index = self.after_a_cancelled_update(index),
            "reopen" => index = reopened(&index),
            "reclaim" => index.reclaim().unwrap(),
            _ => {}
        }
        index
    }

    /// It is cancelled after its first round of inserts, and the error is swallowed. Nothing of it may stay.
    fn after_a_cancelled_update(&self, index: Index) -> Index {
        let (mut writer, new) = (IndexWriter::new(index).unwrap(), vectors(&self.data.sample_queries));
        let _ = writer.update(|index| {
            index.on_progress(|at| if at.done > 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) });
            let outcome = if self.settings.has_keys {
                index.insert_with_keys(new, (0..200).map(|row| format!("cancelled {row}"))).map(drop)
            } else {
                index.insert_batch(new).map(drop)
            };
            outcome.map_or(Ok(()), |()| Err(Error::Cancelled))
        });
        reopened(writer.index())
    }
}
