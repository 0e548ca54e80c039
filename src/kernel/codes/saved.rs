//! Quantised rows as bytes.
//!
//! ```text
//! | header: 6 × u32 | centre: f32 for each dimension | codes, as in memory | errors: 2 × bf16 for each row | checksum: u64 |
//! ```

use super::super::{Measure, mix};
use super::QuantizedRows;
use super::error::{Error, Result};
use bytemuck::{bytes_of, cast_slice, cast_slice_mut, pod_read_unaligned as read};

/// It reads as `ACNQ` on a little-endian CPU. Numbers are in the writer's byte order, so the other kind refuses them.
const MAGIC: u32 = u32::from_le_bytes(*b"ACNQ");
const VERSION: u32 = 1;
const MEASURES: [Measure; 3] = [Measure::SquaredEuclidean, Measure::InnerProduct, Measure::Cosine];

type Header = [u32; 6];

impl QuantizedRows {
    /// Everything that [`from_bytes`](Self::from_bytes) needs, in this release or a later one.
    pub fn to_bytes(&self) -> Vec<u8> {
        let measure = MEASURES.iter().position(|&known| known == self.measure).expect("no other is accepted") as u32;
        let header: Header = [MAGIC, VERSION, measure, self.bits(), self.dimension() as u32, self.len() as u32];
        let codes = &self.codes.get()[..self.code_bytes(self.len())];
        let mut bytes = [bytes_of(&header), cast_slice(&self.centre), codes, cast_slice(&self.errors)].concat();
        bytes.extend(checksum(&bytes).to_ne_bytes());
        bytes
    }

    /// The rows that gave these bytes, on [`Backend::best`](super::super::Backend::best).
    ///
    /// # Errors
    /// The bytes are damaged, cut short, or from a later release.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let refused = |problem: &str| Error::Format(format!("these bytes {problem}"));
        let header = bytes.get(..size_of::<Header>()).map(read::<Header>).filter(|header| header[0] == MAGIC);
        let [_, version, measure, bits, dimension, len] = header.ok_or_else(|| refused("are not quantised rows"))?;
        if version != VERSION {
            return Err(refused(&format!("have version {version} of the format, and this release reads {VERSION}")));
        }
        let damaged = || refused("are damaged or cut short");
        let checked = bytes.split_last_chunk().filter(|(rest, sum)| checksum(rest).to_ne_bytes() == **sum);
        let mut rest = checked.and_then(|(rest, _)| rest.get(size_of::<Header>()..)).ok_or_else(damaged)?;
        let centre = rest.split_off(..(dimension as usize).saturating_mul(4)).ok_or_else(damaged)?;
        let measure = *MEASURES.get(measure as usize).ok_or_else(damaged)?;
        let mut rows = Self::new(measure, bits, &Vec::from_iter(centre.chunks(4).map(read))).map_err(|_| damaged())?;
        let codes = rest.split_off(..rows.code_bytes(len as usize)).ok_or_else(damaged)?;
        if rest.len() != 4 * len as usize {
            return Err(damaged());
        }
        rows.codes.resize(codes.len()).copy_from_slice(codes);
        rows.errors.resize(len as usize, Default::default());
        cast_slice_mut(&mut rows.errors).copy_from_slice(rest);
        Ok(rows)
    }
}

/// Each word is hashed with its place, so a change to any one word changes the sum.
fn checksum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let words = words.iter().map(|&word| u64::from_le_bytes(word)).chain(rest.iter().map(|&byte| byte.into()));
    (0..).zip(words).fold(0, |sum, (at, word)| sum.wrapping_add(mix(at, word)))
}
