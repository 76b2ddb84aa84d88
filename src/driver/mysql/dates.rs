//! Checks text that a statement compares with a date.

use super::bind::wire;
use super::colons;
use super::handle::BoxHandle;
use crate::error::{Error, Result};
use crate::sql::Statement;
use crate::value::mismatch::shown;

/// Gives a row if the session does not read the text as a date.
const IS_NO_DATE: &str = "SELECT 1 FROM DUAL WHERE CAST(CONCAT(?) AS DATETIME(6)) <=> NULL";

/// Refuses a text parameter that is compared with a date and is not one, as MySQL refuses such a
/// literal. MySQL would take the parameter for the zero date, which is below every other date.
pub(super) fn check_dates(
    handle: &mut BoxHandle<'_>,
    statement: &Statement<'_>,
    compared_texts: &[usize],
) -> Result<()> {
    use mysql::consts::ColumnType::{MYSQL_TYPE_DATE, MYSQL_TYPE_DATETIME, MYSQL_TYPE_TIMESTAMP};
    if compared_texts.is_empty() {
        return Ok(());
    }
    // With bare placeholders, the server tells the type of what stands beside each.
    let text = format!("{} /* types */", colons::protect("", statement)?);
    let is_date = |bare: &mysql::Statement, index: usize| {
        let ty = bare.params().get(index).map(mysql::Column::column_type);
        matches!(ty, Some(MYSQL_TYPE_DATE | MYSQL_TYPE_DATETIME | MYSQL_TYPE_TIMESTAMP))
    };
    let cached = match handle.prepare(&text) {
        Ok(bare) if compared_texts.iter().any(|&index| is_date(&bare, index)) => bare,
        // The statement itself will report what is wrong with it.
        Ok(_) | Err(mysql::Error::MySqlError(_)) => return Ok(()),
        Err(error) => return Err(error.into()),
    };
    // The cached statement may be older than a change to its tables.
    handle.unprepare(cached)?;
    let (bare, check) = (handle.prepare(&text)?, handle.prepare(IS_NO_DATE)?);
    for &index in compared_texts.iter().filter(|&&index| is_date(&bare, index)) {
        let value = &statement.values[index];
        let row = handle.send(&check, vec![wire(value)?].into())?.next().transpose()?;
        if row.is_some() {
            let why = format!("it is compared with a date, and {} is not one", shown(value));
            return Err(statement.name_parameter(index, Error::parameter(why)));
        }
    }
    Ok(())
}
