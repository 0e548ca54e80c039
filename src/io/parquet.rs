//! Parquet. After the first few rows, only the columns that are needed are read.

use super::batches::{Batches, SNIFFED_ROWS};
use super::input::check_expansion;
use super::malformed;
use super::sink::Sink;
use crate::error::{Error, Result};
use arrow_array::{RecordBatch, new_null_array};
use arrow_schema::FieldRef;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use std::fs::File;

fn damaged(cause: impl std::fmt::Display) -> Error {
    malformed(format!("cannot read it as Parquet: {cause}"))
}

pub(super) fn read(file: File, sink: &mut Sink) -> Result<()> {
    // A writer's own Arrow schema adds nothing that we use, and may have types that the parser lacks.
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let metadata = ArrowReaderMetadata::load(&file, options).map_err(damaged)?;
    let (groups, about) = (metadata.metadata().row_groups(), metadata.metadata().file_metadata());
    let chunks = groups.iter().flat_map(|group| group.columns());
    let unpacked = chunks.map(|chunk| chunk.uncompressed_size().max(chunk.num_values()) as u64);
    check_expansion(file.metadata()?.len(), unpacked.fold(0, u64::saturating_add))?;

    let open = |columns: ProjectionMask| {
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file.try_clone()?, metadata.clone());
        builder.with_batch_size(SNIFFED_ROWS).with_projection(columns).build().map_err(damaged)
    };
    let only = |columns: Vec<usize>| ProjectionMask::roots(metadata.parquet_schema(), columns);
    let Some(first) = open(ProjectionMask::all())?.next() else { return Ok(()) };
    // Text that is not UTF-8 fails its whole batch. It passes for nulls here, and so fails only if it is chosen.
    let alone = |(at, field): (usize, &FieldRef)| match open(only(vec![at]))?.next() {
        Some(Ok(batch)) => Ok((field.name().clone(), batch.column(0).clone())),
        Some(Err(error)) if !error.to_string().contains("UTF-8") => Err(damaged(error)),
        _ => Ok((field.name().clone(), new_null_array(field.data_type(), SNIFFED_ROWS.min(about.num_rows() as usize)))),
    };
    let one_by_one = || metadata.schema().fields().iter().enumerate().map(alone).collect::<Result<Vec<_>>>();
    let first = first.or_else(|_| RecordBatch::try_from_iter(one_by_one()?).map_err(damaged))?;
    // A path may name the levels that the format puts inside a list.
    for name in sink.selection.columns.iter_mut().chain(&mut sink.selection.key_column) {
        *name = name.replace(".list.element.", ".").replace(".list.item.", ".");
    }
    let pandas = about.key_value_metadata().into_iter().flatten().find(|pair| pair.key == "pandas");
    let mut table = Batches::new(&first, pandas.and_then(|pair| pair.value.as_ref()), true, sink)?;
    let mut batches = open(only(table.narrow()))?;
    let promised = groups.iter().fold(sink.rows as i64, |rows, group| rows.saturating_add(group.num_rows()));
    while !sink.is_full()
        && let Some(batch) = batches.next()
    {
        table.read(&batch.map_err(damaged)?, sink)?;
    }
    let is_whole = sink.is_full() || sink.rows as i64 == promised;
    if is_whole { Ok(()) } else { Err(damaged("a column has fewer rows than it promises")) }
}
