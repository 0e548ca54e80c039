//! What the targets share.

use alpha_cng::Vectors;
use alpha_cng::io::Reader;
use std::io::Write;

/// Reads `bytes` as a file of vectors, and as a file of ids.
pub fn read(reader: Reader, extension: &str, bytes: &[u8]) -> Option<Vectors> {
    let mut file = tempfile::Builder::new().suffix(&format!(".{extension}")).tempfile().unwrap();
    file.write_all(bytes).unwrap();
    if let Ok(rows) = reader.truth(&file) {
        assert!(rows.iter().map(Vec::len).sum::<usize>() <= bytes.len());
    }
    let vectors = reader.vectors(&file).ok()?;
    assert!(vectors.len() * vectors.dimension() <= bytes.len(), "more numbers than bytes");
    Some(vectors)
}
