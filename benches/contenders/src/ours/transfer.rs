//! A table into another database, as `rowstream copy` does it.

use anyhow::Result;
use rowstream::Database;
use rowstream::transfer::Transfer;

use crate::common::Task;

/// The runner times the whole process, and reads the new table itself.
pub fn run(task: &Task) -> Result<()> {
    let (source, target) =
        (Database::open(&task.url)?, Database::open(task.argument::<String>(0)?)?);
    Transfer::new(&source, &target).table(&task.work).rename("employees").copy()?;
    Ok(())
}
