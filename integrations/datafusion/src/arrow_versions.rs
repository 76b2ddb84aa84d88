//! Moves batches between rowstream's version of Arrow and DataFusion's, through Arrow's C data
//! interface. No buffer is copied.
#![allow(unsafe_code)]

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions, make_array};
use datafusion::arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::arrow::ffi as theirs;
use datafusion::error::{DataFusionError, Result};
use rowstream::export::arrow_array::{self as own_array, ffi as own};
use rowstream::export::arrow_schema as own_schema;

pub(crate) use own_array::RecordBatch as OwnBatch;

fn failure(error: own_schema::ArrowError) -> DataFusionError {
    match error {
        own_schema::ArrowError::ExternalError(cause) => DataFusionError::External(cause),
        other => DataFusionError::External(other.into()),
    }
}

pub(crate) fn schema_from_rowstream(schema: &own_schema::Schema) -> Result<Schema> {
    let mut exported = own::FFI_ArrowSchema::try_from(schema).map_err(failure)?;
    // SAFETY: Both types are the C interface's `ArrowSchema`. `from_raw` moves it out, and leaves
    // a released one behind.
    let moved = unsafe { theirs::FFI_ArrowSchema::from_raw((&raw mut exported).cast()) };
    Ok(Schema::try_from(&moved)?)
}

pub(crate) fn schema_for_rowstream(schema: &Schema) -> Result<own_schema::Schema> {
    own_schema::Schema::try_from(&moved_schema(schema.try_into()?)).map_err(failure)
}

pub(crate) fn type_for_rowstream(data_type: &DataType) -> Result<own_schema::DataType> {
    own_schema::DataType::try_from(&moved_schema(data_type.try_into()?)).map_err(failure)
}

fn moved_schema(mut exported: theirs::FFI_ArrowSchema) -> own::FFI_ArrowSchema {
    // SAFETY: As in `schema_from_rowstream`.
    unsafe { own::FFI_ArrowSchema::from_raw((&raw mut exported).cast()) }
}

/// Takes as many of the batch's first columns as `schema` has. They must have its types.
pub(crate) fn batch_from_rowstream(
    batch: Result<OwnBatch, own_schema::ArrowError>,
    schema: &SchemaRef,
) -> Result<RecordBatch> {
    let batch = batch.map_err(failure)?;
    let columns = batch.columns().iter().take(schema.fields().len()).map(|column| {
        let (mut array, mut its_type) = own::to_ffi(&column.to_data()).map_err(failure)?;
        // SAFETY: The casts are between two definitions of the C interface's structs, and the array
        // and its type were exported together.
        let data = unsafe {
            let its_type = theirs::FFI_ArrowSchema::from_raw((&raw mut its_type).cast());
            theirs::from_ffi(theirs::FFI_ArrowArray::from_raw((&raw mut array).cast()), &its_type)
        };
        Ok(make_array(data?))
    });
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns.collect::<Result<_>>()?,
        &options,
    )?)
}

pub(crate) fn batch_for_rowstream(
    batch: &RecordBatch,
    schema: &own_schema::SchemaRef,
) -> Result<OwnBatch> {
    let columns = batch.columns().iter().map(|column| {
        let (mut array, its_type) = theirs::to_ffi(&column.to_data())?;
        let its_type = moved_schema(its_type);
        // SAFETY: As in `batch_from_rowstream`.
        let data = unsafe {
            own::from_ffi(own::FFI_ArrowArray::from_raw((&raw mut array).cast()), &its_type)
        };
        Ok(own_array::make_array(data.map_err(failure)?))
    });
    OwnBatch::try_new(schema.clone(), columns.collect::<Result<_>>()?).map_err(failure)
}
