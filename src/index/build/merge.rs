//! One index from several.

use super::rebuild;
use crate::build::GraphKind;
use crate::error::{Error, Result, check_dimension, check_range};
use crate::index::update::{Change, VERTICES_PER_BULK_CHANGE};
use crate::index::{Contents, Ids, Index, Parts, Settings, Storage};
use crate::limits::MAX_POINTS;
use std::collections::HashSet;

impl Index {
    /// Makes one index of several, in the current rayon pool, and leaves them as they were. It has the settings of the
    /// largest. If the others are small they are inserted into that one, and otherwise all is built afresh.
    ///
    /// Each index's ids come after all those that the one before it has handed out. Keys carry over.
    ///
    /// An index whose [`store`](crate::IndexBuilder::store) has made codes needs the largest to have a store of the same bits.
    /// Its vectors are rounded a second time, about that one's centre, which makes their errors 1.4 times as large.
    ///
    /// # Errors
    /// There is none, their dimensions or metrics differ, a key is in two of them, or only some have keys. Or one has
    /// a store that the largest lacks, or a graph that takes no inserts.
    ///
    /// # Examples
    /// ```
    /// # use alpha_cng::{Index, Metric, Vectors};
    /// let first = Index::build(Vectors::from_slice(&[1u8, 2], 1)?, Metric::Euclidean)?;
    /// let second = Index::build(Vectors::from_slice(&[8u8, 9], 1)?, Metric::Euclidean)?;
    /// assert!(Index::merge([&first, &second])?.search(&[9u8], 2)?.ids().eq([3, 2]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn merge<'a>(indexes: impl IntoIterator<Item = &'a Self>) -> Result<Self> {
        let indexes = &Vec::from_iter(indexes);
        let (first_ids, next_id) = check(indexes)?;
        let largest = (0..indexes.len()).rev().max_by_key(|&at| indexes[at].len()).expect("there is one");
        let (base, total) = (&indexes[largest].parts, indexes.iter().map(|index| index.len()).sum::<usize>());
        let has_rounded_rows = indexes.iter().any(|index| index.parts.settings.has_rounded_rows);
        // Codes never pass for exact vectors again, so if any index has them, all get those of the largest such.
        let coded = indexes.iter().rev().filter(|index| index.store().is_some() && !index.is_empty());
        let like = coded.max_by_key(|index| index.len()).map_or(base, |index| &index.parts);
        let store = Storage::of_merge(indexes[largest], &like.space.vectors, indexes)?;
        let settings = Settings { has_rounded_rows, store, ..base.settings.clone() };
        let keeps_base =
            std::ptr::eq(like, base) && VERTICES_PER_BULK_CHANGE * (total - base.ids.len()) <= base.ids.len();

        let mut added = Contents { next_id, ..like.contents([]) };
        added.space.reserve(if keeps_base { total - base.ids.len() } else { total })?;
        for at in (0..indexes.len()).filter(|&at| !keeps_base || at != largest) {
            let mut contents = indexes[at].parts.contents(indexes[at].parts.ids.live());
            contents.ids.iter_mut().for_each(|id| *id += first_ids[at]);
            added.append(&contents)?;
        }
        if !keeps_base {
            return rebuild(added, settings, &indexes[0].monitor()).map(Self::from_build);
        }
        let (mut merged, entries) =
            (indexes[largest].clone(), || base.ids.live().map(|(id, vertex)| (first_ids[largest] + id, vertex)));
        merged.parts.ids = Ids::new(entries(), base.ids.vertices(), next_id);
        merged.parts.keys = entries().map(|(id, _)| id).zip(base.keys.iter().cloned()).collect();
        (merged.parts.settings, merged.parts.space.accepts_zero) = (settings, added.space.accepts_zero);
        merged.apply(Change { removed: Vec::new(), added, is_replayed: false }).map(|_| merged)
    }
}

/// Refuses indexes that do not go together. It returns what is added to each one's ids, and the id that follows them all.
fn check(indexes: &[&Index]) -> Result<(Vec<u32>, u32)> {
    let first = indexes.first().ok_or_else(|| Error::parameter("a merge", "needs at least one index"))?;
    let (mut first_ids, mut next_id, mut seen) = (Vec::new(), 0, HashSet::new());
    for index in indexes {
        let Parts { keys, settings, .. } = &index.parts;
        index.check_whole().and_then(|()| index.parts.check_room_for(2))?;
        check_dimension(first.dimension(), index.dimension())?;
        if index.metric() != first.metric() {
            let problem = format!("must be the same, not {} and {}", first.metric(), index.metric());
            return Err(Error::parameter("the metrics", problem));
        } else if settings.params.kind == GraphKind::Cg {
            return Err(Error::parameter("an exact α-CG", "cannot be merged; build it again"));
        } else if let Err(refusal) = settings.refuse_custom_graph() {
            return Err(refusal);
        } else if let Some(key) = keys.iter().find(|&key| !seen.insert(key)) {
            return Err(Error::parameter("the key", format!("{:?} is in two of the indexes", key.to_string())));
        }
        first_ids.push(next_id as u32);
        next_id += index.next_id() as usize;
        check_range("the number of ids", next_id, 0..=MAX_POINTS)?;
    }
    if !seen.is_empty() && indexes.iter().any(|index| !index.has_keys() && !index.is_empty()) {
        return Err(Error::parameter("the indexes", "must all have keys, or none"));
    }
    Ok((first_ids, next_id as u32))
}
