//! The files that a folder stands for.

use super::{listed, malformed};
use crate::error::Result;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

/// Links can make a circle of folders.
const DEEPEST: usize = 16;
/// What people and Hugging Face's `datasets` put beside the data.
const NOTES: [&str; 6] = ["readme", "license", "dataset_info.", "dataset_infos.", "dataset_dict.", "state.json"];
const NAME_THE_FILES: &str = "so old files may hold deleted rows; export the table, or name the files to read";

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
    entries.sort_by_cached_key(|entry| in_natural_order(&name(entry)));
    if let Some(listed) = by_manifest(path, &Vec::from_iter(entries.iter().map(name)))? {
        files.extend(listed);
        return Ok(());
    }
    entries.retain(|entry| !is_note(&name(entry).to_lowercase()));
    // Partitions are named like `year=2024`. Other folders, such as `train` and `test`, may be different sets.
    let is_own_set = |entry: &PathBuf| entry.is_dir() && !name(entry).contains('=');
    if depth == DEEPEST || (entries.len() > 1 && entries.iter().any(is_own_set)) {
        refuse!("name the folders or files to read, among {}", listed(entries.iter().map(name)));
    }
    entries.iter().try_for_each(|entry| gather(entry, depth + 1, files))
}

/// A folder that has a manifest may also hold files that are not part of its set: caches, or deleted rows.
fn by_manifest(folder: &Path, names: &[String]) -> Result<Option<Vec<PathBuf>>> {
    let has = |start: &str| names.iter().any(|name| name.starts_with(start));
    let json = |name: &str| serde_json::from_slice::<Value>(&std::fs::read(folder.join(name)).ok()?).ok();
    let state = json("state.json").unwrap_or_default();
    if let Some(files) = state["_data_files"].as_array() {
        let is_view = state["_indices_data_files"].as_array().is_some_and(|files| !files.is_empty());
        ensure!(!is_view, "its state.json selects some rows; save the set after flatten_indices");
        return Ok(Some(files.iter().map(|file| folder.join(file["filename"].as_str().unwrap_or_default())).collect()));
    } else if has("_delta_log") {
        return delta_files(folder).map(Some);
    }
    let splits = json("dataset_info.json").map(|info| info["splits"].as_object().map_or(0, |splits| splits.len()));
    let is_cache = splits.is_some_and(|splits| has("cache-") || splits > 1);
    ensure!(!is_cache, "it is a Hugging Face cache, of several splits or versions; name the files to read");
    // The Hub names a shard like `train-00000-of-00004.parquet`.
    let splits =
        BTreeSet::from_iter(names.iter().filter_map(|name| Some(name.split_once("-of-")?.0.rsplit_once('-')?.0)));
    ensure!(splits.len() < 2, "it has the splits {splits:?}; name the files to read");
    // A partition or Iceberg's `data` lies below its table's manifest.
    let folder = folder.canonicalize()?;
    let table = folder.ancestors().find(|it| !it.file_name().is_some_and(|name| name.to_string_lossy().contains('=')));
    let is_metadata = |file: std::fs::DirEntry| file.path().to_string_lossy().ends_with(".metadata.json");
    let has_manifest = |table: &Path| {
        let mut metadata = std::fs::read_dir(table.with_file_name("metadata")).into_iter().flatten().flatten();
        let is_iceberg = table.ends_with("data") && metadata.any(is_metadata);
        is_iceberg || ["_delta_log", ".hoodie", "_spark_metadata"].iter().any(|name| table.join(name).exists())
    };
    let is_managed =
        names.iter().filter(|name| name.starts_with("_committed_")).count() > 1 || table.is_some_and(has_manifest);
    ensure!(!is_managed, "it is part of a Delta, Iceberg, Hudi or Spark table, {NAME_THE_FILES}");
    Ok(None)
}

/// Replays a Delta table's log, if that is whole, and drops rows and columns only by the file.
fn delta_files(table: &Path) -> Result<Vec<PathBuf>> {
    let (commit, mut files) = (|at: usize| table.join(format!("_delta_log/{at:020}.json")), BTreeSet::new());
    let version = |entry: std::fs::DirEntry| entry.file_name().to_str()?.strip_suffix(".json")?.parse().ok();
    let last = std::fs::read_dir(table.join("_delta_log"))?.flatten().filter_map(version).max();
    for commit in (0..=last.unwrap_or(0)).map(commit) {
        ensure!(commit.exists(), "this Delta table's log has been cut, {NAME_THE_FILES}");
        for line in std::fs::read_to_string(commit)?.lines() {
            let action: Value =
                serde_json::from_str(line).map_err(|error| malformed(format!("_delta_log: {error}")))?;
            ensure!(action["add"]["deletionVector"].is_null(), "this table has deletion vectors, {NAME_THE_FILES}");
            let mapping = action["metaData"]["configuration"]["delta.columnMapping.mode"].as_str();
            ensure!(mapping.is_none_or(|mode| mode == "none"), "this table maps its columns, {NAME_THE_FILES}");
            action["remove"]["path"].as_str().map(|path| files.remove(path));
            files.extend(action["add"]["path"].as_str().map(String::from));
        }
    }
    let mut files = Vec::from_iter(files.iter().map(|url| percent_decode_str(url).decode_utf8_lossy()));
    files.sort_by_cached_key(|file| in_natural_order(file));
    Ok(files.iter().map(|file| table.join(&**file)).collect())
}

fn is_note(name: &str) -> bool {
    name.starts_with(['_', '.']) || name.ends_with(".md") || NOTES.iter().any(|note| name.starts_with(note))
}

/// So that `part-9` comes before `part-10`.
pub(super) fn in_natural_order(name: &str) -> Vec<(usize, Vec<u8>)> {
    let runs = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit());
    runs.map(|run| (run.len(), run.to_vec())).collect()
}
