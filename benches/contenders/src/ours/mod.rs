//! rowstream, used as its manual says.

pub mod concurrent;
pub mod export;
pub mod paging;
pub mod read;
pub mod sink;
pub mod transfer;

use rowstream::{Database, Result, Row};

use crate::common::{Employee, Engine, Task};

fn employee(row: &Row<'_>) -> Result<Employee> {
    Ok(employee!(index => row.get(index)?))
}

/// Opens the task's database, with this pragma if it is SQLite.
fn open_with(task: &Task, pragma: &str) -> Result<Database> {
    let builder = Database::builder(&task.url);
    if task.engine == Engine::Sqlite { builder.on_connect(pragma) } else { builder }.open()
}
