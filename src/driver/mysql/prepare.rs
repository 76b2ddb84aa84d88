//! From a statement to the request that runs it.

use std::sync::Arc;

use super::bind::{packet_size, params, wire};
use super::blind;
use super::decode::{depends_on_zone, is_bit_expression};
use super::error::NOT_PREPARABLE;
use super::flow::Request;
use super::handle::BoxHandle;
use super::settings::Settings;
use crate::driver::options::Purpose;
use crate::error::{Error, Result};
use crate::sql::Statement;
use crate::sql::mysql::Typed;
use crate::value::mismatch::shown;

/// Gives a row if the session does not read the text as a date.
const IS_NO_DATE: &str = "SELECT 1 FROM DUAL WHERE CAST(CONCAT(?) AS DATETIME(6)) <=> NULL";

pub(super) struct Prepared<'s> {
    pub(super) request: Request<'s>,
    /// The query's own columns, if it was put inside another.
    pub(super) columns: Option<Arc<[mysql::Column]>>,
}

/// Prepares the statement behind `prefix`, and learns the settings that reading its rows needs.
pub(super) fn prepare<'s>(
    handle: &mut BoxHandle<'_>,
    settings: &mut Settings,
    typed: &'s Typed<'_>,
    prefix: &str,
    purpose: Purpose,
) -> Result<Prepared<'s>> {
    let statement = &typed.statement;
    settings.check(handle, statement)?;
    settings.check_size(handle, prefix.len() + statement.text.len() + 1)?;
    let (text, is_bare) = (statement.text.as_str(), statement.values.is_empty());
    let as_text = Prepared { request: Request::Text(text), columns: None };
    // Only preparing makes the server refuse a second statement.
    if is_bare && purpose == Purpose::Execute && !text.contains(';') {
        return Ok(as_text);
    }
    let values = params(statement)?;
    settings.check_size(handle, packet_size(&values))?;
    let prepare = |handle: &mut BoxHandle<'_>, statement: &Statement<'_>| match (
        prefix,
        blind::text(statement),
    ) {
        ("", text) => handle.prepare(&text),
        (_, text) => handle.prepare(&[prefix, &text].concat()),
    };
    let mut prepared = match prepare(handle, statement) {
        Err(mysql::Error::MySqlError(error)) if error.code == NOT_PREPARABLE && is_bare => {
            if purpose != Purpose::Execute {
                settings.learn_zone(handle)?;
            }
            return Ok(as_text);
        }
        other => other?,
    };
    if purpose == Purpose::Execute {
        return Ok(Prepared { request: Request::Prepared(prepared, values), columns: None });
    }
    let (own, mut columns) = (prepared.columns(), None);
    // A procedure's columns are not known beforehand.
    if own.is_empty() || own.iter().any(depends_on_zone) {
        settings.learn_zone(handle)?;
    }
    if statement.kind.is_query() && own.iter().any(is_bit_expression) {
        // The cached statement may be older than a change to its tables. One that never runs is
        // never brought up to date, so it must not stay in the cache.
        handle.unprepare(prepared)?;
        prepared = prepare(handle, statement)?;
        let own = prepared.columns();
        let is_bits: Vec<_> = own.iter().map(is_bit_expression).collect();
        match prepare(handle, &statement.with_bits_as_numbers(&is_bits)) {
            Ok(outer) => {
                handle.unprepare(std::mem::replace(&mut prepared, outer))?;
                columns = Some(own);
            }
            // Not every query can stand inside another. The decoder then does what it can.
            Err(mysql::Error::MySqlError(_)) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(Prepared { request: Request::Prepared(prepared, values), columns })
}

/// Refuses text that is compared with a date and is none, as MySQL refuses such a literal. It
/// would take a parameter for the zero date, which is below every other.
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
    let text = format!("{} /* types */", blind::text(statement));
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
            return Err(statement.blame(index, Error::parameter(why)));
        }
    }
    Ok(())
}
