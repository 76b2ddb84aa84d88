//! Sinks that run a statement of the user's for each item.

use super::{Mapped, Sink, as_bad_value, executor, sink_fn};
use crate::database::Transaction;
use crate::error::Result;
use crate::params::Params;
use crate::session::Written;

/// The most statements that are sent together, and the bytes of text and values that end a batch.
const BATCH_STATEMENTS: usize = 1000;
const BATCH_BYTES: usize = 1 << 20;

/// A sink that runs a statement in the job's database for each item, with the values from
/// [`params!`](crate::params) or [`named_params!`](crate::named_params). An `INSERT`, `UPDATE` or
/// `DELETE` is sent for many items at a time.
///
/// ```
/// # use rowstream::{batch::statement, params};
/// let raise = statement("UPDATE staff SET salary = ? WHERE id = ?", |&(id, salary): &(i64, f64)| {
///     params![salary, id]
/// });
/// ```
pub fn statement<T>(sql: impl AsRef<str>, mut params: impl FnMut(&T) -> Params) -> impl Sink<T> {
    sink_fn(move |transaction, items| {
        write_each(transaction, sql.as_ref(), None, items.iter().map(|item| params(item))).map(drop)
    })
}

/// A sink that inserts a parent row for each item, as [`statement`] does, and then the item's child
/// rows. `children` is given the id that the parent got in its column `id_column`, as from
/// [`insert_id`](crate::insert_id), and its rows go to `sink`. If a child is bad, the whole item is.
///
/// ```
/// # use rowstream::{batch::{Table, parent_and_children}, params};
/// struct Bill { customer: String, amounts: Vec<i64> }
///
/// let bills = parent_and_children(
///     "INSERT INTO bills (customer) VALUES (?)",
///     |bill: &Bill| params![bill.customer],
///     "id",
///     |bill, id| bill.amounts.iter().map(|&amount| (id, amount)).collect(),
///     Table::new("lines", ["bill_id", "amount"]),
/// );
/// ```
pub fn parent_and_children<T, C>(
    sql: impl AsRef<str>,
    mut params: impl FnMut(&T) -> Params,
    id_column: impl AsRef<str>,
    mut children: impl FnMut(&T, i64) -> Vec<C>,
    sink: impl Sink<C>,
) -> impl Sink<T> {
    let insert_parents = move |transaction: &mut Transaction, items: &[&T]| {
        let (each, column) = (items.iter().map(|item| params(item)), id_column.as_ref());
        let mut rows = Vec::new();
        for (item, parent) in
            items.iter().zip(write_each(transaction, sql.as_ref(), Some(column), each)?)
        {
            rows.extend(children(item, parent.only_id(column)?));
        }
        Ok(rows)
    };
    Mapped::new(insert_parents, sink)
}

/// Runs `sql` with each set of parameters, in batches.
fn write_each(
    transaction: &mut Transaction,
    sql: &str,
    id_column: Option<&str>,
    mut each: impl Iterator<Item = Params>,
) -> Result<Vec<Written>> {
    let mut written = Vec::new();
    loop {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while batch.len() < BATCH_STATEMENTS
            && bytes < BATCH_BYTES
            && let Some(params) = each.next()
        {
            (0..params.len())
                .try_for_each(|at| params.argument(at).map(drop).map_err(as_bad_value))?;
            bytes += sql.len() + params.size();
            batch.push(params);
        }
        if batch.is_empty() {
            return Ok(written);
        }
        let mut binder = executor(transaction);
        let statements = batch.iter().map(|params| match id_column {
            Some(column) => binder.bind(sql, params)?.returning_id(column),
            None => binder.bind(sql, params),
        });
        let statements = statements.collect::<Result<Vec<_>>>()?;
        drop(binder);
        written.extend(transaction.write_all(&statements).map_err(as_bad_value)?);
    }
}
