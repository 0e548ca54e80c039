//! Parquet. After the first few rows, only the columns that are needed are read.

use super::batches::Batches;
use super::columns::SNIFFED_ROWS;
use super::input::check_expansion;
use super::malformed;
use super::sink::Sink;
use crate::error::{Error, Result};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::file::metadata::{FileMetaData, ParquetMetaData};
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};
use std::fs::File;

fn damaged(cause: impl std::fmt::Display) -> Error {
    malformed(format!("cannot read it as Parquet: {cause}"))
}

pub(super) fn read(file: File, sink: &mut Sink) -> Result<()> {
    // A writer's own Arrow schema adds nothing that we use, and may have types that the parser lacks.
    let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let mut metadata = ArrowReaderMetadata::load(&file, options.clone()).map_err(damaged)?;
    let footer = metadata.metadata().clone();
    let (groups, about) = (footer.row_groups(), footer.file_metadata());
    let chunks = groups.iter().flat_map(|group| group.columns());
    let unpacked = chunks.map(|chunk| chunk.uncompressed_size().max(chunk.num_values()) as u64);
    check_expansion(file.metadata()?.len(), unpacked.fold(0, u64::saturating_add))?;
    let promised = groups.iter().fold(sink.rows as i64, |rows, group| rows.saturating_add(group.num_rows()));

    let open = |metadata: &ArrowReaderMetadata, columns| {
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(file.try_clone()?, metadata.clone());
        builder.with_batch_size(SNIFFED_ROWS).with_projection(columns).build().map_err(damaged)
    };
    let mut first = open(&metadata, ProjectionMask::all())?.next();
    // Text that is not UTF-8 fails a whole batch, though its column may not be needed. As bytes it can be read.
    if let Some(Err(_)) = first {
        let schema = SchemaDescriptor::new(text_as_bytes(&about.schema_descr().root_schema_ptr())).into();
        let about = FileMetaData::new(about.version(), about.num_rows(), None, None, schema, None);
        let as_bytes = ParquetMetaData::new(about, groups.to_vec());
        metadata = ArrowReaderMetadata::try_new(as_bytes.into(), options).map_err(damaged)?;
        first = open(&metadata, ProjectionMask::all())?.next();
    }
    let Some(first) = first else { return Ok(()) };
    // A path may name the levels that the format puts inside a list.
    for name in sink.selection.columns.iter_mut().chain(&mut sink.selection.key_column) {
        *name = name.replace(".list.element.", ".").replace(".list.item.", ".");
    }
    let pandas = about.key_value_metadata().into_iter().flatten().find(|pair| pair.key == "pandas");
    let mut table = Batches::new(&first.map_err(damaged)?, pandas.and_then(|pair| pair.value.as_ref()), true, sink)?;
    let mut batches = open(&metadata, ProjectionMask::roots(metadata.parquet_schema(), table.narrow()))?;
    while !sink.is_full()
        && let Some(batch) = batches.next()
    {
        table.read(&batch.map_err(damaged)?, sink)?;
    }
    let is_whole = sink.is_full() || sink.rows as i64 == promised;
    if is_whole { Ok(()) } else { Err(damaged("a column has fewer rows than it promises")) }
}

fn text_as_bytes(field: &TypePtr) -> TypePtr {
    let (mut changed, about) = (Type::clone(field), field.get_basic_info());
    if let Type::GroupType { fields, .. } = &mut changed {
        *fields = fields.iter().map(text_as_bytes).collect();
    } else if about.converted_type() == parquet::basic::ConvertedType::UTF8 {
        let bytes = Type::primitive_type_builder(about.name(), field.get_physical_type());
        changed = bytes.with_repetition(about.repetition()).build().unwrap_or(changed);
    }
    changed.into()
}
