//! The files that a folder stands for.

use super::{listed, malformed};
use crate::error::Result;
use std::path::{Path, PathBuf};

/// Links can make a circle of folders.
const DEEPEST: usize = 16;
/// What people and Hugging Face's `datasets` put beside the data.
const NOTES: [&str; 6] = ["readme", "license", "dataset_info.", "dataset_infos.", "dataset_dict.", "state.json"];

/// `paths`, with each folder replaced by its files.
pub(super) fn files(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    paths.into_iter().try_for_each(|path| gather(path.as_ref(), 0, &mut files)).map(|()| files)
}

fn gather(path: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        let is_empty_shard = depth > 0 && path.metadata().is_ok_and(|file| file.is_file() && file.len() == 0);
        files.extend((!is_empty_shard).then(|| path.into()));
        return Ok(());
    }
    let mut entries = std::fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    let name = |path: &PathBuf| path.file_name().unwrap_or_default().to_string_lossy().into_owned();
    entries.retain(|entry| !is_note(&name(entry).to_lowercase()));
    entries.sort_by_cached_key(|entry| in_natural_order(&name(entry)));
    // Partitions are named like `year=2024`. Other folders, such as `train` and `test`, may be different sets.
    let is_own_set = |entry: &PathBuf| entry.is_dir() && !name(entry).contains('=');
    if depth == DEEPEST || (entries.len() > 1 && entries.iter().any(is_own_set)) {
        return Err(malformed(format!(
            "name the folders or files to read, among {}",
            listed(entries.iter().map(name))
        )));
    }
    entries.iter().try_for_each(|entry| gather(entry, depth + 1, files))
}

fn is_note(name: &str) -> bool {
    name.starts_with(['_', '.']) || name.ends_with(".md") || NOTES.iter().any(|note| name.starts_with(note))
}

/// So that `part-9` comes before `part-10`.
pub(super) fn in_natural_order(name: &str) -> Vec<(usize, Vec<u8>)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
    runs.map(|run| (run.len(), run.to_vec())).collect()
}
