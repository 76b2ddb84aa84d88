//! Checks text that a statement compares with a date.

use super::backend::{Backend, Request};
use super::bind::wire;
use super::error::is_refusal;
use crate::error::{Error, Result};
use crate::sql::{Engine, Kind, Statement};
use crate::value::mismatch::shown;

/// Gives a row if the session does not read the text as a date.
const IS_NO_DATE: &str = "SELECT 1 FROM DUAL WHERE CAST(CONCAT(?) AS DATETIME(6)) <=> NULL";

/// Refuses a text parameter that is compared with a date and is not one, as MySQL refuses such a
/// literal. MySQL would take the parameter for the zero date, which is below every other date.
pub(super) fn check_dates<B: Backend>(
    backend: &mut B,
    statement: &Statement<'_>,
    compared_texts: &[usize],
) -> Result<()> {
    use mysql::consts::ColumnType::{MYSQL_TYPE_DATE, MYSQL_TYPE_DATETIME, MYSQL_TYPE_TIMESTAMP};
    if compared_texts.is_empty() {
        return Ok(());
    }
    // With bare placeholders, the server tells the type of what stands beside each.
    let text = statement.within("", " /* types */");
    let is_date = |bare: &B::Prepared, index: usize| {
        let ty = B::parameters_of(bare).get(index).map(mysql::Column::column_type);
        matches!(ty, Some(MYSQL_TYPE_DATE | MYSQL_TYPE_DATETIME | MYSQL_TYPE_TIMESTAMP))
    };
    let cached = match backend.prepare(&text) {
        Ok(bare) if compared_texts.iter().any(|&index| is_date(&bare, index)) => bare,
        // The statement itself will report what is wrong with it.
        Err(error) if is_refusal(&error) => return Ok(()),
        other => return other.map(drop),
    };
    // The cached statement may be older than a change to its tables.
    backend.unprepare(cached)?;
    let bare = backend.prepare(&text)?;
    let check = backend.prepare(&Statement::internal(Engine::Mysql, Kind::Query, IS_NO_DATE))?;
    for &index in compared_texts.iter().filter(|&&index| is_date(&bare, index)) {
        let value = &statement.values[index];
        backend.send(Request::Prepared(check.clone(), vec![wire(value)?]))?;
        if backend.next_row()? {
            while backend.next_row()? {}
            let why = format!("it is compared with a date, and {} is not one", shown(value));
            return Err(statement.name_parameter(index, Error::parameter(why)));
        }
    }
    Ok(())
}
