//! The vectors and keys that a build has been given, in scratch files.

use crate::error::{Error, Result};
use crate::index::Key;
use crate::index::file::keys::{push_key, take_key};
use crate::kernel::{Cpu, ElementType, with_element};
use crate::limits::MAX_KEY_BYTES;
use crate::space::Vectors;
use bytemuck::{cast_slice, cast_slice_mut};
use std::fs::File;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

/// Rows go to the file and come back about this many bytes of `f32` at a time.
const BATCH_BYTES: usize = 1 << 22;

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

pub(super) fn read_at(mut file: &File, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset)).and_then(|_| file.read_exact(bytes))
}

/// Some rows, and where each one's key is.
pub(super) struct Batch {
    pub first_row: u32,
    pub vectors: Vectors,
    pub key_places: Vec<u64>,
}

#[derive(Debug)]
pub(super) struct Spool {
    file: File,
    end: u64,
    /// The type and the rows of each batch.
    batches: Vec<(ElementType, usize)>,
    pub rows: usize,
    pub dimension: Option<usize>,
    pub keys: File,
    pub key_bytes: u64,
    /// The hash and the place of each key.
    key_hashes: Vec<[u64; 2]>,
}

impl Spool {
    pub fn new(folder: &Path) -> io::Result<Self> {
        let (file, keys) = (scratch_file(folder)?, scratch_file(folder)?);
        Ok(Self {
            file,
            end: 0,
            batches: Vec::new(),
            rows: 0,
            dimension: None,
            keys,
            key_bytes: 0,
            key_hashes: Vec::new(),
        })
    }

    /// There is a key for each row, or none. If it fails, nothing is added.
    pub fn add(&mut self, vectors: &Vectors, keys: &[Key]) -> io::Result<()> {
        let (mut key_bytes, mut hashes) = (Vec::new(), Vec::new());
        for key in keys {
            hashes.push([
                BuildHasherDefault::<DefaultHasher>::default().hash_one(key),
                self.key_bytes + key_bytes.len() as u64,
            ]);
            push_key(key, &mut key_bytes);
        }
        write_at(&self.keys, self.key_bytes, &key_bytes)?;
        let (step, mut end) = (BATCH_BYTES.div_ceil(4 * vectors.dimension().max(16)), self.end);
        let batches = vectors.bytes.chunks(step * vectors.stride());
        for (at, rows) in batches.clone().enumerate() {
            let places = Vec::from_iter(hashes.iter().skip(at * step).take(step).map(|&[_, place]| place));
            for bytes in [rows, cast_slice(&places)] {
                write_at(&self.file, end, bytes)?;
                end += bytes.len() as u64;
            }
        }
        self.batches.extend(batches.map(|rows| (vectors.element_type(), rows.len() / vectors.stride())));
        self.key_hashes.extend(hashes);
        (self.end, self.rows, self.dimension) = (end, self.rows + vectors.len(), Some(vectors.dimension()));
        self.key_bytes += key_bytes.len() as u64;
        Ok(())
    }

    /// No vectors, of a type that holds them all.
    pub fn like(&self, cpu: Cpu) -> Vectors {
        let mut types = self.batches.iter().map(|&(element, _)| element);
        let first = types.next().unwrap_or(ElementType::F32);
        Vectors::empty(
            self.dimension.unwrap_or(1),
            if types.all(|other| other == first) { first } else { ElementType::F32 },
            cpu,
        )
    }

    /// Every batch in turn, in the type of `like`.
    pub fn for_each(&self, like: &Vectors, mut work: impl FnMut(Batch) -> Result<()>) -> Result<()> {
        let (mut offset, mut first_row) = (0, 0);
        for &(element, rows) in &self.batches {
            let (mut vectors, mut key_places) = (Vectors::empty(like.dimension(), element, like.cpu), vec![0; rows]);
            vectors.bytes.resize(rows * vectors.stride());
            let places = &mut key_places[..if self.key_bytes > 0 { rows } else { 0 }];
            for bytes in [&mut vectors.bytes[..], cast_slice_mut(places)] {
                read_at(&self.file, offset, bytes)?;
                offset += bytes.len() as u64;
            }
            if element != like.element_type() {
                let narrow = std::mem::replace(&mut vectors, like.clone());
                with_element!(element, T => (0..rows).try_for_each(|row| vectors.push(narrow.row::<T>(row))))?;
            }
            work(Batch { first_row, vectors, key_places })?;
            first_row += rows as u32;
        }
        Ok(())
    }

    /// Refuses a key that came twice, and then forgets the hashes.
    pub fn check_keys(&mut self) -> Result<()> {
        let mut hashes = std::mem::take(&mut self.key_hashes);
        hashes.sort_unstable();
        for alike in hashes.chunk_by(|a, b| a[0] == b[0]).filter(|alike| alike.len() > 1) {
            let mut seen = Vec::new();
            for &[_, place] in alike {
                let mut bytes = vec![0; (self.key_bytes - place).min(4 + MAX_KEY_BYTES as u64) as usize];
                read_at(&self.keys, place, &mut bytes)?;
                let key = take_key(&mut bytes.as_slice());
                if let Some(key) = key.as_ref().filter(|_| seen.contains(&key)) {
                    return Err(Error::parameter("the key", format!("{:?} is that of two vectors", key.to_string())));
                }
                seen.push(key);
            }
        }
        Ok(())
    }
}
