//! rowstream, used as its manual says.

pub mod concurrent;
pub mod export;
pub mod paging;
pub mod read;
pub mod sink;

use rowstream::{Result, Row};

use crate::common::Employee;

fn employee(row: &Row<'_>) -> Result<Employee> {
    Ok(employee!(index => row.get(index)?))
}
