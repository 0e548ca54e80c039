//! One index from several.

use super::rebuild;
use crate::build::GraphKind;
use crate::error::{Error, Result, check_dimension, check_range};
use crate::index::update::Change;
use crate::index::{Contents, Ids, Index, Keys, Parts};
use crate::limits::MAX_POINTS;
use crate::space::Space;

/// If the others add at most one vector for this many of the largest, inserting them is quicker than linking all anew.
const VECTORS_PER_INSERT: usize = 6;

/// One of the indexes, with what is added to its ids.
type Member<'a> = (&'a Parts, u32);

impl Index {
    /// Makes one index of several, in the current rayon pool, and leaves them as they were. It has the settings of the
    /// largest. If the others are small they are inserted into that one, and otherwise all is built afresh.
    ///
    /// Each index's ids come after all those that the one before it has handed out. Keys carry over. A key that is in two
    /// of them is an error, and so are different dimensions or metrics.
    ///
    /// ```
    /// # use alpha_cng::{Index, Metric, Vectors};
    /// let first = Index::build(Vectors::from_slice(&[1u8, 2], 1)?, Metric::Euclidean)?;
    /// let second = Index::build(Vectors::from_slice(&[8u8, 9], 1)?, Metric::Euclidean)?;
    /// assert!(Index::merge([&first, &second])?.search(&[9u8], 2)?.ids().eq([3, 2]));
    /// # Ok::<(), alpha_cng::Error>(())
    /// ```
    pub fn merge<'a>(indexes: impl IntoIterator<Item = &'a Self>) -> Result<Self> {
        let indexes = &Vec::from_iter(indexes);
        indexes.iter().try_for_each(|index| index.check_whole())?;
        let (members, next_id) = numbered(indexes)?;
        let keys = joined_keys(&members)?;
        let largest = (0..members.len()).rev().max_by_key(|&at| members[at].0.ids.len()).expect("there is one");
        members.iter().try_for_each(|(parts, _)| parts.check_room_for(2))?;
        let mut others = members.clone();
        let (base, first_id) = others.remove(largest);
        let mut settings = base.settings.clone();
        settings.has_rounded_rows = members.iter().any(|(parts, _)| parts.settings.has_rounded_rows);

        let added: usize = others.iter().map(|(parts, _)| parts.ids.len()).sum();
        let mut merged = if VECTORS_PER_INSERT * added <= base.ids.len() {
            let Contents { space, ids, .. } = joined_contents(base, &others, next_id)?;
            let mut merged = indexes[largest].clone();
            let entries = base.ids.live().map(|(id, vertex)| (first_id + id, vertex));
            (merged.parts.ids, merged.parts.settings) = (Ids::new(entries, base.space.len(), next_id), settings);
            (merged.parts.keys, merged.parts.space.accepts_zero) = (Keys::default(), space.accepts_zero);
            merged.apply(Change::of_rows(space, ids))?;
            merged
        } else {
            Self::from_build(rebuild(joined_contents(base, &members, next_id)?, settings, &indexes[0].monitor())?)
        };
        merged.parts.keys = keys;
        Ok(merged)
    }
}

/// The members, and the id that follows all theirs.
fn numbered<'a>(indexes: &[&'a Index]) -> Result<(Vec<Member<'a>>, u32)> {
    let first = indexes.first().ok_or_else(|| Error::parameter("a merge", "needs at least one index"))?;
    let (mut members, mut next_id) = (Vec::new(), 0);
    for index in indexes {
        check_dimension(first.dimension(), index.dimension())?;
        if index.metric() != first.metric() {
            return Err(Error::parameter(
                "the metrics",
                format!("must be the same, not {} and {}", first.metric(), index.metric()),
            ));
        } else if index.parts.settings.params.kind == GraphKind::Cg {
            return Err(Error::parameter("an exact α-CG", "cannot be merged; build it again"));
        }
        members.push((&index.parts, next_id as u32));
        next_id += index.parts.ids.next as usize;
        check_range("the number of ids", next_id, 0..=MAX_POINTS)?;
    }
    Ok((members, next_id as u32))
}

fn joined_keys(members: &[Member]) -> Result<Keys> {
    let mut keys = Keys::default();
    for (parts, first_id) in members {
        for ((id, _), key) in parts.ids.live().zip(parts.keys.iter()) {
            if keys.id(key).is_some() {
                return Err(Error::parameter("the key", format!("{:?} is in two of the indexes", key.to_string())));
            }
            keys.set(first_id + id, Some(key.clone()));
        }
    }
    if !keys.is_empty() && members.iter().any(|(parts, _)| parts.keys.is_empty() && parts.ids.len() > 0) {
        return Err(Error::parameter("the indexes", "must all have keys, or none"));
    }
    Ok(keys)
}

/// A row for each id of the members.
fn joined_contents(base: &Parts, members: &[Member], next_id: u32) -> Result<Contents> {
    let (mut space, mut ids) = (base.space.select(&[]), Vec::new());
    space.reserve(members.iter().map(|(parts, _)| parts.ids.len()).sum())?;
    for (parts, first_id) in members {
        space.accepts_zero |= parts.space.accepts_zero;
        for (id, vertex) in parts.ids.live() {
            space.push(&parts.space, vertex as usize)?;
            ids.push(first_id + id);
        }
    }
    Ok(Contents { space, ids, next_id })
}
