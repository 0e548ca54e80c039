//! NumPy's `.npz`: a zip archive of `.npy` files.

use super::input::{Input, check_expansion};
use super::sink::Sink;
use super::{malformed, npy};
use crate::error::Result;
use std::fs::File;
use std::io::{BufReader, Read};

pub(super) fn read(file: File, sink: &mut Sink) -> Result<()> {
    let size = file.metadata()?.len();
    let damaged = |error| malformed(format!("cannot read it as npz: {error}"));
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    let mut arrays = Vec::new();
    for at in 0..archive.len() {
        let entry = archive.by_index(at).map_err(damaged)?;
        let name = String::from_utf8_lossy(entry.name_raw()).trim_end_matches(".npy").to_string();
        let header = Input::stream(entry).and_then(|mut input| npy::header(&mut input));
        arrays.push((name, header.map(|header| header.shape).unwrap_or_default()));
    }
    let entry = archive.by_index(sink.array(&arrays)?).map_err(damaged)?;
    let unpacked = entry.size();
    check_expansion(size, unpacked)?;
    // One byte more lets the archive reach its end, where it checks the checksum.
    npy::read(Input::stream(entry.take(unpacked + 1))?, sink)
}
