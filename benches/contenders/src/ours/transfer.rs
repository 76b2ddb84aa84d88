//! A table into another database, and to and from a file, as the command does it.

use anyhow::Result;
use rowstream::Database;
use rowstream::transfer::{Export, SourceFiles, Transfer};

use crate::common::Task;

/// The runner times the whole process, and reads the new table itself.
pub fn run(task: &Task) -> Result<()> {
    let (source, target) =
        (Database::open(&task.url)?, Database::open(task.argument::<String>(0)?)?);
    Transfer::new(&source, &target).table(&task.work).rename("employees").copy()?;
    Ok(())
}

pub fn import(task: &Task) -> Result<()> {
    let files = SourceFiles::new([task.argument::<String>(0)?]);
    Transfer::import(files, &Database::open(&task.url)?, &task.work).copy()?;
    Ok(())
}

pub fn parquet(task: &Task) -> Result<()> {
    Export::table(&Database::open(&task.url)?, &task.work).to_file(task.argument::<String>(0)?)?;
    Ok(())
}
