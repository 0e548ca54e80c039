//! The vectors and keys that a build has been given, in scratch files.

use super::BATCH_BYTES;
use crate::disk::keys::hash;
use crate::error::Result;
use crate::file::keys::{push_key, take_key};
use crate::file::read_at;
use crate::kernel::{Cpu, ElementType};
use crate::limits::MAX_KEY_BYTES;
use crate::query::Key;
use crate::space::Vectors;
use bytemuck::{cast_slice, cast_slice_mut};
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

/// It has no name where the system allows that, so that a killed build leaves nothing of it.
pub(super) fn scratch_file(folder: &Path) -> io::Result<File> {
    if cfg!(unix) {
        return tempfile::tempfile_in(folder);
    }
    tempfile::Builder::new().prefix(".acng-").tempfile_in(folder).map(|named| named.into_file())
}

pub(super) fn write_at(mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset)).and_then(|_| file.write_all(bytes))
}

#[derive(Debug)]
pub(super) struct Spool {
    file: File,
    end: u64,
    /// For each batch: no vectors of its kind, and its rows.
    batches: Vec<(Vectors, usize)>,
    pub rows: usize,
    pub dimension: Option<usize>,
    pub keys: File,
    pub key_bytes: u64,
    pub keys_sum: crc32fast::Hasher,
    /// The hash and the place of each key.
    key_hashes: Vec<[u64; 2]>,
}

impl Spool {
    pub fn new(folder: &Path) -> io::Result<Self> {
        let (file, keys) = (scratch_file(folder)?, scratch_file(folder)?);
        let (batches, key_hashes, keys_sum) = Default::default();
        Ok(Self { file, end: 0, batches, rows: 0, dimension: None, keys, key_bytes: 0, keys_sum, key_hashes })
    }

    /// If it fails, nothing is added. The keys are never all held, since they may be long.
    pub fn add(&mut self, vectors: &Vectors, keys: Option<&mut dyn Iterator<Item = Key>>) -> Result<()> {
        let (mut key_end, mut keys_sum, mut hashes) = (self.key_bytes, self.keys_sum.clone(), Vec::new());
        if let Some(keys) = keys {
            (&self.keys).seek(SeekFrom::Start(key_end))?;
            let (mut writer, mut bytes) = (BufWriter::new(&self.keys), Vec::new());
            for key in keys.take(vectors.len() + 1) {
                key.check_length(self.rows + hashes.len())?;
                hashes.push([hash(&key), key_end]);
                push_key(&key, &mut bytes);
                writer.write_all(&bytes)?;
                keys_sum.update(&bytes);
                key_end += bytes.drain(..).len() as u64;
            }
            writer.flush()?;
            Key::check_count(hashes.len(), vectors.len())?;
            self.check_distinct(hashes.clone(), self.rows, key_end)?;
        }
        let (step, mut end) = (BATCH_BYTES.div_ceil(4 * vectors.dimension().max(16)), self.end);
        let rows = vectors.rows.joined();
        let batches = rows.chunks(step * vectors.stride());
        for (at, rows) in batches.clone().enumerate() {
            let places = Vec::from_iter(hashes.iter().skip(at * step).take(step).map(|&[_, place]| place));
            for bytes in [rows, cast_slice(&places)] {
                write_at(&self.file, end, bytes)?;
                end += bytes.len() as u64;
            }
        }
        self.batches.extend(batches.map(|rows| (vectors.select(&[]), rows.len() / vectors.stride())));
        self.key_hashes.extend(hashes);
        (self.end, self.rows, self.dimension) = (end, self.rows + vectors.len(), Some(vectors.dimension()));
        (self.key_bytes, self.keys_sum) = (key_end, keys_sum);
        Ok(())
    }

    /// No vectors, of a type that holds them all. Either all are codes, or none.
    pub fn like(&self, cpu: Cpu) -> Vectors {
        if let Some(store) = self.batches.iter().find_map(|(kind, _)| kind.store()) {
            return Vectors::coded(store.clone(), cpu);
        }
        let types = self.batches.iter().map(|(kind, _)| kind.element_type());
        // `f16` holds bytes of both signs.
        let wider = |a, b| {
            if a == b {
                a
            } else if [a, b].contains(&ElementType::F32) {
                ElementType::F32
            } else {
                ElementType::F16
            }
        };
        Vectors::empty(self.dimension.unwrap_or(1), types.reduce(wider).unwrap_or(ElementType::F32), cpu)
    }

    pub fn key_reader(&self) -> io::Result<impl Read> {
        (&self.keys).rewind().map(|()| (&self.keys).take(self.key_bytes))
    }

    /// Every batch in turn: its first row, its vectors in the type of `like`, and where each one's key is.
    pub fn for_each(&self, like: &Vectors, mut work: impl FnMut(u32, Vectors, &[u64]) -> Result<()>) -> Result<()> {
        let (mut offset, mut first_row) = (0, 0);
        for &(ref kind, rows) in &self.batches {
            let (mut vectors, mut key_places) = (kind.clone(), vec![0; rows]);
            vectors.cpu = like.cpu;
            vectors.rows.resize(rows);
            let places = &mut key_places[..if self.key_bytes > 0 { rows } else { 0 }];
            for bytes in [&mut vectors.rows.buffer_mut()[..], cast_slice_mut(places)] {
                read_at(&self.file, offset, bytes)?;
                offset += bytes.len() as u64;
            }
            if kind.element_type() != like.element_type() {
                let narrow = std::mem::replace(&mut vectors, like.clone());
                (0..rows).try_for_each(|row| vectors.push_row(&narrow, row))?;
            }
            work(first_row, vectors, &key_places)?;
            first_row += rows as u32;
        }
        Ok(())
    }

    /// Refuses a key that came in two batches, and then forgets the hashes.
    pub fn check_keys(&mut self) -> Result<()> {
        let hashes = std::mem::take(&mut self.key_hashes);
        self.check_distinct(hashes, 0, self.key_bytes)
    }

    /// For the keys from `first_row` on, which go up to `end` in their file.
    fn check_distinct(&self, mut hashes: Vec<[u64; 2]>, first_row: usize, end: u64) -> Result<()> {
        hashes.sort_unstable();
        let row = |place: u64| first_row + hashes.iter().filter(|other| other[1] < place).count();
        for alike in hashes.chunk_by(|a, b| a[0] == b[0]).filter(|alike| alike.len() > 1) {
            let mut seen = HashMap::new();
            for &[_, place] in alike {
                let mut bytes = vec![0; (end - place).min(4 + MAX_KEY_BYTES as u64) as usize];
                read_at(&self.keys, place, &mut bytes)?;
                let key = take_key(&mut bytes.as_slice()).ok_or(io::Error::from(io::ErrorKind::InvalidData))?;
                seen.insert(key.clone(), place).map_or(Ok(()), |first| Err(key.repeated(row(first), row(place))))?;
            }
        }
        Ok(())
    }
}
