//! What the targets share.

use alpha_cng::Vectors;
use alpha_cng::io::{Reader, Selection};
use std::io::Write;

/// Reads `bytes` as a file of vectors, and as a file of ids.
pub fn read(reader: Reader, extension: &str, bytes: &[u8]) -> Option<Vectors> {
    let mut file = tempfile::Builder::new().suffix(&format!(".{extension}")).tempfile().unwrap();
    file.write_all(bytes).unwrap();
    if let Ok(rows) = reader.truth(&file) {
        assert!(rows.iter().map(Vec::len).sum::<usize>() <= bytes.len());
    }
    if let Ok(table) = reader.table([&file], &Selection::new().key_column(0).column("1:")) {
        assert_eq!(table.keys.len(), table.vectors.len());
    }
    let vectors = reader.vectors(&file).ok()?;
    assert!(vectors.len() * vectors.dimension() <= bytes.len(), "more numbers than bytes");
    Some(vectors)
}
