//! A thin layer over `sqlite3_stmt`. rusqlite's own statement borrows its connection, which a
//! cursor that owns both cannot allow, and makes several calls for each value where one will do.
#![allow(unsafe_code)]

use std::borrow::Cow;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem;
use std::ptr::{self, NonNull};
use std::slice;
use std::time::Instant;

use rusqlite::{Connection, ffi};

use super::bind::{Stored, stored};
use crate::column::Columns;
use crate::driver::text::utf8;
use crate::error::{Error, ErrorKind, Result};
use crate::session::options::WaitLimits;
use crate::sql::{SECOND_STATEMENT, Statement};
use crate::value::view::RowView;
use crate::value::{Value, ValueKind};

/// A prepared statement. Its holder must also hold the connection, and drop this first.
pub(super) struct Prepared(NonNull<ffi::sqlite3_stmt>);

// SAFETY: a statement may be used from any thread, one at a time with its connection. It lives
// only inside a session, which is `Send` only when it has the connection to itself.
unsafe impl Send for Prepared {}

impl Prepared {
    pub(super) fn new(connection: &Connection, sql: &str) -> Result<Self> {
        let refused = |why| Error::new(ErrorKind::Sql, why);
        let (prepared, rest) = Self::first_of(connection, sql)?;
        // The rest is not compiled to see what it is, since some pragmas act when they are compiled.
        if !rest.trim().is_empty() {
            return Err(refused(SECOND_STATEMENT));
        }
        prepared.ok_or_else(|| refused("the SQL text holds no statement"))
    }

    fn first_of<'s>(connection: &Connection, sql: &'s str) -> Result<(Option<Self>, &'s str)> {
        let too_long = |_| Error::new(ErrorKind::Sql, "the SQL text is too long for SQLite");
        let length = c_int::try_from(sql.len()).map_err(too_long)?;
        let (mut raw, mut tail) = (ptr::null_mut(), ptr::null());
        // SAFETY: the handle is open while `connection` is borrowed, and `sql` has `length` bytes.
        unsafe {
            let db = connection.handle();
            if ffi::sqlite3_prepare_v2(db, sql.as_ptr().cast(), length, &mut raw, &mut tail) != 0 {
                return Err(last_error(db));
            }
        }
        let rest = sql.get(tail.addr().wrapping_sub(sql.as_ptr().addr())..).unwrap_or_default();
        Ok((NonNull::new(raw).map(Self), rest))
    }

    fn check(&self, code: c_int) -> Result<()> {
        if code == 0 {
            return Ok(());
        }
        // SAFETY: the statement is live, and so is the connection that it belongs to.
        Err(unsafe { last_error(ffi::sqlite3_db_handle(self.0.as_ptr())) })
    }

    pub(super) fn placeholders(&self) -> usize {
        // SAFETY: the statement is live.
        unsafe { ffi::sqlite3_bind_parameter_count(self.0.as_ptr()) as usize }
    }

    pub(super) fn gives_rows(&self) -> bool {
        // SAFETY: the statement is live.
        unsafe { ffi::sqlite3_column_count(self.0.as_ptr()) > 0 }
    }

    /// Binds copies of the statement's values.
    pub(super) fn bind(&mut self, statement: &Statement<'_>) -> Result<()> {
        // SAFETY: nothing is lent.
        unsafe { self.bind_all(statement, false) }
    }

    /// Binds the statement's text and bytes without a copy, takes one step, and resets.
    pub(super) fn run_without_copies(
        &mut self,
        statement: &Statement<'_>,
        limits: &WaitLimits,
        since: Option<Instant>,
    ) -> Result<()> {
        struct ResetOnDrop<'a>(&'a mut Prepared);

        impl Drop for ResetOnDrop<'_> {
            fn drop(&mut self) {
                let _ = self.0.reset();
            }
        }

        let guard = ResetOnDrop(self);
        // SAFETY: on every way out, a panic too, a reset clears the bindings while `statement` is
        // still borrowed.
        let bound = unsafe { guard.0.bind_all(statement, true) };
        let ran = bound.and_then(|()| guard.0.step_within_limits(limits, since));
        let reset = guard.0.reset();
        mem::forget(guard);
        ran.and(reset)
    }

    /// # Safety
    /// With `lend`, the bindings must be cleared before the statement's values change or go.
    #[inline]
    unsafe fn bind_all(&mut self, statement: &Statement<'_>, lend: bool) -> Result<()> {
        for (index, value) in statement.values.iter().enumerate() {
            let bound = stored(value).and_then(|value| {
                let lend = lend && !matches!(value, Stored::Text(Cow::Owned(_)));
                // SAFETY: only what the statement itself holds is lent.
                unsafe { self.bind_one(index, &value, lend) }
            });
            bound.map_err(|error| statement.name_parameter(index, error))?;
        }
        Ok(())
    }

    /// Binds the placeholder with this index from 0.
    ///
    /// # Safety
    /// With `lend`, the value's text or bytes must outlast the binding.
    #[inline(always)]
    unsafe fn bind_one(&mut self, index: usize, value: &Stored<'_>, lend: bool) -> Result<()> {
        let (raw, number) = (self.0.as_ptr(), index as c_int + 1);
        let copy = if lend { ffi::SQLITE_STATIC() } else { ffi::SQLITE_TRANSIENT() };
        // SAFETY: the statement is live, SQLite checks the number, and it copies text and bytes
        // that are not lent. An empty slice's pointer is not null, and is not read.
        self.check(unsafe {
            match value {
                Stored::Null => ffi::sqlite3_bind_null(raw, number),
                Stored::Integer(value) => ffi::sqlite3_bind_int64(raw, number, *value),
                Stored::Real(value) => ffi::sqlite3_bind_double(raw, number, *value),
                Stored::Text(text) => {
                    let start = if text.is_empty() { c"".as_ptr() } else { text.as_ptr().cast() };
                    let utf8 = ffi::SQLITE_UTF8 as u8;
                    ffi::sqlite3_bind_text64(raw, number, start, text.len() as u64, copy, utf8)
                }
                Stored::Blob([]) => ffi::sqlite3_bind_zeroblob(raw, number, 0),
                Stored::Blob(bytes) => {
                    let start = bytes.as_ptr().cast();
                    ffi::sqlite3_bind_blob64(raw, number, start, bytes.len() as u64, copy)
                }
            }
        })
    }

    /// Runs to the next row, and says whether there was one.
    #[inline]
    pub(super) fn step(&mut self) -> Result<bool> {
        // SAFETY: the statement is live, and `&mut self` ends every borrow of the last row.
        match unsafe { ffi::sqlite3_step(self.0.as_ptr()) } {
            ffi::SQLITE_ROW => Ok(true),
            ffi::SQLITE_DONE => Ok(false),
            code => self.check(code).map(|()| false),
        }
    }

    /// Steps. With `since`, the start of the wait, it gives up when one of `limits` is reached.
    #[inline(always)]
    pub(super) fn step_within_limits(
        &mut self,
        limits: &WaitLimits,
        since: Option<Instant>,
    ) -> Result<bool> {
        match since {
            Some(since) => self.step_interruptibly(limits, since),
            None => self.step(),
        }
    }

    /// Steps until a limit is reached. It uses the progress handler, and leaves that unset, because
    /// `sqlite3_interrupt` would also stop the connection's other statements.
    fn step_interruptibly(&mut self, limits: &WaitLimits, since: Instant) -> Result<bool> {
        unsafe extern "C" fn is_over(wait: *mut c_void) -> c_int {
            // SAFETY: this is the pointer to `wait` below, which outlives the handler.
            let (limits, since) = unsafe { *wait.cast::<(&WaitLimits, Instant)>() };
            limits.check(since).is_err().into()
        }
        // The limits are checked about once for each scanned row, since a single instruction can
        // take long.
        const INSTRUCTIONS_PER_CHECK: c_int = 16;
        let mut wait = (limits, since);
        // SAFETY: the connection is live, and the handler is removed before `wait` goes.
        let stepped = unsafe {
            let db = ffi::sqlite3_db_handle(self.0.as_ptr());
            let wait = (&raw mut wait).cast();
            ffi::sqlite3_progress_handler(db, INSTRUCTIONS_PER_CHECK, Some(is_over), wait);
            let stepped = self.step();
            ffi::sqlite3_progress_handler(db, 0, None, ptr::null_mut());
            stepped
        };
        stepped.map_err(|error| match limits.check(since) {
            Err(limit_reached) if error.kind() == ErrorKind::Cancelled => {
                limit_reached.caused_by(error)
            }
            _ => error,
        })
    }

    /// Frees the statement's locks and values. For a write outside a transaction this commits.
    pub(super) fn reset(&mut self) -> Result<()> {
        // SAFETY: the statement is live, and `&mut self` ends every borrow of the last row.
        let reset = self.check(unsafe { ffi::sqlite3_reset(self.0.as_ptr()) });
        // SAFETY: as above.
        unsafe { ffi::sqlite3_clear_bindings(self.0.as_ptr()) };
        reset
    }

    pub(super) fn writes(&self) -> bool {
        // SAFETY: the statement is live.
        unsafe { ffi::sqlite3_stmt_readonly(self.0.as_ptr()) == 0 }
    }

    /// How often a changed schema has made SQLite compile it anew, perhaps with other columns.
    pub(super) fn version(&self) -> c_int {
        const REPREPARE: c_int = 5;
        // SAFETY: the statement is live.
        unsafe { ffi::sqlite3_stmt_status(self.0.as_ptr(), REPREPARE, 0) }
    }

    pub(super) fn columns(&self) -> Columns {
        let raw = self.0.as_ptr();
        // SAFETY: the statement is live, the indexes are in range, and each name is copied before
        // the next call for its column.
        unsafe {
            let column = |index| {
                let declared = text_at(ffi::sqlite3_column_decltype(raw, index));
                super::decode::column(&text_at(ffi::sqlite3_column_name(raw, index)), &declared)
            };
            (0..ffi::sqlite3_column_count(raw)).map(column).collect()
        }
    }
}

impl RowView for Prepared {
    #[inline(always)]
    fn value(&self, index: usize, _wanted: ValueKind) -> Result<Value<'_>> {
        // SAFETY: the statement is live, and SQLite checks the index. The value is "unprotected",
        // which is sound as no other thread can use the connection. Each is read as the class it
        // has, so no later read converts it, and its bytes stay until the next step or reset,
        // both of which need `&mut self`.
        unsafe {
            let value = ffi::sqlite3_column_value(self.0.as_ptr(), index as c_int);
            let bytes = |start: *const u8| match ffi::sqlite3_value_bytes(value) as usize {
                0 => Ok(&[][..]),
                _ if start.is_null() => Err(Error::new(ErrorKind::Sql, "SQLite ran out of memory")),
                length => Ok(slice::from_raw_parts(start, length)),
            };
            Ok(match ffi::sqlite3_value_type(value) {
                ffi::SQLITE_INTEGER => Value::Int(ffi::sqlite3_value_int64(value)),
                ffi::SQLITE_FLOAT => Value::Float(ffi::sqlite3_value_double(value)),
                ffi::SQLITE_TEXT => {
                    let bytes = bytes(ffi::sqlite3_value_text(value))?;
                    Value::Text(utf8(bytes).ok_or_else(not_utf8)?.into())
                }
                ffi::SQLITE_BLOB => {
                    Value::Bytes(bytes(ffi::sqlite3_value_blob(value).cast())?.into())
                }
                _ => Value::Null,
            })
        }
    }
}

impl Drop for Prepared {
    fn drop(&mut self) {
        // SAFETY: the statement is live, and is not used again.
        unsafe { ffi::sqlite3_finalize(self.0.as_ptr()) };
    }
}

/// Lets an in-memory database grow past the 1 GiB that SQLite allows it at first.
pub(super) fn lift_size_limit(connection: &Connection) {
    let mut limit = i64::MAX / 4;
    const SIZE_LIMIT: c_int = 36;
    // SAFETY: the handle is open, and this control reads and writes one `i64`.
    unsafe {
        let limit = (&raw mut limit).cast();
        ffi::sqlite3_file_control(connection.handle(), c"main".as_ptr(), SIZE_LIMIT, limit);
    }
}

#[cold]
fn not_utf8() -> Error {
    Error::conversion("the text is not UTF-8; select CAST(column AS BLOB), and read it as bytes")
}

/// # Safety
///
/// `text` is null, or a C string that lives for `'a`.
unsafe fn text_at<'a>(text: *const c_char) -> Cow<'a, str> {
    // SAFETY: the caller's promise.
    if text.is_null() { "".into() } else { unsafe { CStr::from_ptr(text) }.to_string_lossy() }
}

/// # Safety
///
/// `db` is an open connection that no other thread is using.
#[cold]
unsafe fn last_error(db: *mut ffi::sqlite3) -> Error {
    // SAFETY: the caller's promise. The message is copied before the next call.
    let (code, message) = unsafe {
        (ffi::sqlite3_extended_errcode(db), text_at(ffi::sqlite3_errmsg(db)).into_owned())
    };
    rusqlite::Error::SqliteFailure(ffi::Error::new(code), Some(message)).into()
}
