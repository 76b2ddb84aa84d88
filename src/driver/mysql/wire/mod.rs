//! A `Database`'s own connection, which speaks the protocol with `mysql_common`'s packets. The
//! `mysql` crate would allocate for each row and value, hide the transaction's status, and wait
//! without a timeout.

mod compression;
mod connect;
mod login;
mod packets;
mod pipeline;
mod row;
mod url;

use std::mem;
use std::num::NonZeroUsize;
use std::sync::Arc;

pub(in crate::driver) use connect::connector;
use lru::LruCache;
use mysql::Column;
use mysql_common::constants::{Command, StatusFlags};
use mysql_common::io::ParseBuf;
use mysql_common::packets::{
    ComStmtClose, ComStmtExecuteRequestBuilder, ComStmtSendLongData, CommonOkPacket, OkPacketKind,
    OldEofPacket, StmtPacket,
};
use mysql_common::proto::MySerialize;
use parking_lot::Mutex;
use socket2::Socket;

use self::login::{Greeting, Login, Transport};
use self::packets::{LARGEST_PAYLOAD, Packets};
use self::pipeline::PipelineState;
use self::row::RowLayout;
use self::url::UrlSettings;
use super::backend::{Backend, Request, ResultSetInfo};
use super::decode::Field;
use crate::driver::channel::protocol_error;
use crate::driver::net::lost;
use crate::driver::watchdog::{Poller, Watchdog};
use crate::error::{Error, Result};
use crate::sql::Statement;

/// The first bytes of the packets that are not rows.
const OK: u8 = 0x00;
const FILE_REQUEST: u8 = 0xfb;
const EOF: u8 = 0xfe;

pub(super) struct Wire {
    packets: Packets,
    settings: Arc<UrlSettings>,
    transport: Transport,
    poller: Poller,
    statements: LruCache<String, Arc<PreparedStatement>>,
    /// Whether the server is a MariaDB that sends a statement's columns only when they change.
    caches_columns: bool,
    /// What the server last said of the session. An error says nothing, and may have changed it.
    status: StatusFlags,
    is_status_stale: bool,
    warning_count: u16,
    /// The id that the greeting gave.
    connection_id: u32,
    pipeline: PipelineState,

    // The remaining fields are about the current result.
    set: Set,
    /// Whether the set holds a procedure's `OUT` parameters. The status of the `CALL` always follows
    /// such a set, though MySQL does not say so at the set's end.
    is_out_parameters: bool,
    /// The statement that was run, unless it was sent as text.
    prepared: Option<Arc<PreparedStatement>>,
    columns: Arc<[Column]>,
    row: RowLayout,
    affected_rows: u64,
    generated_id: Option<u64>,
    summary: Vec<u8>,
}

pub(super) struct PreparedStatement {
    id: u32,
    text: String,
    parameters: Arc<[Column]>,
    columns: Mutex<Arc<[Column]>>,
}

/// The set of the result that is read next.
enum Set {
    Rows,
    WithoutRows,
    Failed(Error),
    /// The result has ended.
    None,
}

impl Wire {
    fn new(packets: Packets, settings: Arc<UrlSettings>, greeting: &Greeting) -> Self {
        let (Greeting { caches_columns, transport, connection_id, .. }, cache_size) =
            (*greeting, settings.opts.get_stmt_cache_size());
        let mut statements = LruCache::unbounded();
        // Resizing allocates nothing, however large a cache the URL asks for.
        statements.resize(NonZeroUsize::new(cache_size).unwrap_or(NonZeroUsize::MIN));
        Self {
            packets,
            settings,
            transport,
            poller: Poller::default(),
            statements,
            caches_columns,
            status: StatusFlags::SERVER_STATUS_AUTOCOMMIT,
            is_status_stale: false,
            warning_count: 0,
            connection_id,
            pipeline: PipelineState::default(),
            set: Set::None,
            is_out_parameters: false,
            prepared: None,
            columns: Arc::default(),
            row: RowLayout::default(),
            affected_rows: 0,
            generated_id: None,
            summary: Vec::new(),
        }
    }

    /// Sends a command, which `write` puts into a packet.
    fn command(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Result<()> {
        if !matches!(self.set, Set::None) {
            return Err(self.packets.channel.abort(lost("a result was left unread")));
        }
        self.packets.send_command(write, &|| self.poller.poll())
    }

    fn text_command(&mut self, command: Command, text: &str) -> Result<()> {
        self.command(|out| {
            out.push(command as u8);
            out.extend_from_slice(text.as_bytes());
        })
    }

    /// Moves to the next packet. An error packet ends the result, and is returned as the error.
    #[inline]
    fn receive(&mut self) -> Result<()> {
        self.packets.receive(&|| self.poller.poll()).inspect_err(|_| {
            (self.set, self.is_status_stale, self.warning_count) = (Set::None, true, 0);
        })
    }

    /// Closes the connection because of a packet that makes no sense.
    #[cold]
    fn give_up(&mut self) -> Error {
        self.set = Set::None;
        self.packets.channel.abort(protocol_error())
    }

    /// Reads `count` column definitions, and the packet that ends them.
    fn read_columns(&mut self, count: u64) -> Result<Arc<[Column]>> {
        let mut columns = Vec::new();
        for _ in 0..count {
            self.receive()?;
            columns.push(self.packets.parse(()).ok_or_else(|| self.give_up())?);
        }
        if count > 0 {
            self.end_columns()?;
        }
        Ok(columns.into())
    }

    /// Reads the packet that follows column definitions.
    fn end_columns(&mut self) -> Result<()> {
        self.receive()?;
        let end = self.packets.parse_ok::<OldEofPacket>().map(|end| end.status_flags());
        let status = end.filter(|_| is_eof(self.packets.channel.body()));
        let status = status.ok_or_else(|| self.give_up())?;
        self.is_out_parameters = status.contains(StatusFlags::SERVER_PS_OUT_PARAMS);
        Ok(())
    }

    /// Notes what the packet that ends a set says.
    fn note_end<K: OkPacketKind>(&mut self) -> Result<()> {
        let Some(end) = self.packets.parse_ok::<K>() else { return Err(self.give_up()) };
        (self.status, self.is_status_stale) = (end.status_flags(), false);
        (self.warning_count, self.affected_rows) = (end.warnings(), end.affected_rows());
        self.generated_id = end.last_insert_id();
        end.info_ref().unwrap_or_default().clone_into(&mut self.summary);
        Ok(())
    }

    /// Reads up to the first row of a set.
    fn begin_set(&mut self) -> Result<()> {
        (self.set, self.is_out_parameters) = (Set::None, false);
        (self.affected_rows, self.generated_id) = (0, None);
        self.summary.clear();
        self.receive()?;
        if self.packets.channel.body().first() == Some(&FILE_REQUEST) {
            // The server is never sent a file, and an empty packet says so.
            self.packets.send(|_| {}, &|| self.poller.poll())?;
            self.receive()?;
        }
        let mut header = ParseBuf(self.packets.channel.body());
        if header.0.first() == Some(&OK) {
            self.note_end::<CommonOkPacket>()?;
            (self.set, self.columns) = (Set::WithoutRows, Arc::default());
            return Ok(());
        }
        let count = header.checked_eat_lenenc_int().filter(|&count| count > 0);
        let is_unchanged = self.caches_columns && header.0 == [0];
        self.columns = match (count, self.prepared.clone()) {
            (Some(_), Some(prepared)) if is_unchanged => {
                self.end_columns()?;
                prepared.columns.lock().clone()
            }
            (Some(count), prepared) if !is_unchanged => {
                let columns = self.read_columns(count)?;
                prepared.iter().for_each(|prepared| prepared.columns.lock().clone_from(&columns));
                columns
            }
            _ => return Err(self.give_up()),
        };
        if count != Some(self.columns.len() as u64) {
            return Err(self.give_up());
        }
        match self.prepared {
            Some(_) => self.row.reset_binary(&self.columns),
            None => self.row.reset_text(self.columns.len()),
        }
        self.set = Set::Rows;
        Ok(())
    }

    /// Ends a set whose rows have been read, and begins the next if there is one.
    #[inline(never)]
    fn end_set(&mut self) -> Result<bool> {
        match mem::replace(&mut self.set, Set::None) {
            Set::None => return Ok(false),
            Set::Failed(error) => return Err(error),
            Set::Rows => self.note_end::<OldEofPacket>()?,
            Set::WithoutRows => {}
        }
        if (self.status.contains(StatusFlags::SERVER_MORE_RESULTS_EXISTS) || self.is_out_parameters)
            && let Err(error) = self.begin_set()
        {
            (self.set, self.columns) = (Set::Failed(error), Arc::default());
        }
        Ok(false)
    }

    fn execute(&mut self, prepared: &PreparedStatement, values: &[mysql::Value]) -> Result<()> {
        if values.len() != prepared.parameters.len() {
            let wanted = prepared.parameters.len() as u16;
            let mismatch = mysql::DriverError::MismatchedStmtParams(wanted, values.len());
            return Err(mysql::Error::from(mismatch).into());
        }
        let (request, is_long) = ComStmtExecuteRequestBuilder::new(prepared.id).build(values);
        // Values that do not fit one packet together are sent ahead, each by itself.
        for (index, value) in values.iter().enumerate().filter(|_| is_long) {
            let mysql::Value::Bytes(bytes) = value else { continue };
            let empty = bytes.is_empty().then_some(&[][..]);
            for part in bytes.chunks(LARGEST_PAYLOAD - 8).chain(empty) {
                let data = ComStmtSendLongData::new(prepared.id, index as u16, part);
                self.command(|out| data.serialize(out))?;
            }
        }
        self.command(|out| request.serialize(out))
    }

    /// Asks for the session's status.
    fn ping(&mut self) -> Result<()> {
        self.text_command(Command::COM_PING, "")?;
        self.receive()?;
        self.note_end::<CommonOkPacket>()
    }

    /// Logs in again, which gives the session the state of a new one. `COM_RESET_CONNECTION` would
    /// keep its database.
    fn reset(&mut self) -> Result<()> {
        // A login only adds the user's default roles. A server without roles refuses this statement.
        let _ = self.execute_internal("SET ROLE NONE");
        self.statements.clear();
        let Self { packets, settings, transport, poller, .. } = self;
        Login { packets, settings, transport: *transport, check: &|| poller.poll() }.repeat()
    }

    fn close_statement(&mut self, id: u32) -> Result<()> {
        if let Some(later) = &mut self.pipeline.to_close {
            later.push(id);
            return Ok(());
        }
        self.command(|out| ComStmtClose::new(id).serialize(out))
    }
}

/// A row can begin with the same byte, but only for a value of 16 MiB or more.
#[inline]
fn is_eof(packet: &[u8]) -> bool {
    packet.first() == Some(&EOF) && packet.len() < 9
}

impl Backend for Wire {
    type Prepared = Arc<PreparedStatement>;

    fn prepare(&mut self, statement: &Statement<'_>) -> Result<Self::Prepared> {
        if let Some(cached) = self.statements.get(&statement.text) {
            return Ok(cached.clone());
        }
        self.text_command(Command::COM_STMT_PREPARE, &statement.text)?;
        self.receive()?;
        let header: StmtPacket = self.packets.parse(()).ok_or_else(|| self.give_up())?;
        let prepared = Arc::new(PreparedStatement {
            id: header.statement_id(),
            text: statement.text.clone(),
            parameters: self.read_columns(header.num_params().into())?,
            columns: self.read_columns(header.num_columns().into())?.into(),
        });
        if let Some((_, oldest)) = self.statements.push(prepared.text.clone(), prepared.clone()) {
            self.close_statement(oldest.id)?;
        }
        Ok(prepared)
    }

    fn unprepare(&mut self, prepared: Self::Prepared) -> Result<()> {
        match self.statements.pop(&prepared.text) {
            Some(cached) => self.close_statement(cached.id),
            None => Ok(()),
        }
    }

    fn forget_statements(&mut self) -> Result<()> {
        while let Some((_, statement)) = self.statements.pop_lru() {
            self.close_statement(statement.id)?;
        }
        Ok(())
    }

    fn columns_of(prepared: &Self::Prepared) -> Arc<[Column]> {
        prepared.columns.lock().clone()
    }

    fn parameters_of(prepared: &Self::Prepared) -> &[Column] {
        &prepared.parameters
    }

    fn send(&mut self, request: Request<'_, Self::Prepared>) -> Result<()> {
        self.prepared = match request {
            Request::Prepared(prepared, values) => {
                self.execute(&prepared, &values)?;
                Some(prepared)
            }
            Request::Text(sql) => self.text_command(Command::COM_QUERY, sql).map(|()| None)?,
        };
        self.begin_set()
    }

    fn has_set(&mut self) -> bool {
        !matches!(self.set, Set::None)
    }

    fn with_set<T>(&mut self, read: impl FnOnce(ResultSetInfo<'_>) -> T) -> T {
        let Self { ref columns, affected_rows, generated_id, ref summary, .. } = *self;
        read(ResultSetInfo { columns, affected_rows, generated_id, summary })
    }

    #[inline(always)]
    fn next_row(&mut self) -> Result<bool> {
        if !matches!(self.set, Set::Rows) {
            return self.end_set();
        }
        self.receive()?;
        let packet = self.packets.channel.body();
        if is_eof(packet) {
            return self.end_set();
        }
        self.row.split(packet).map(|()| true).ok_or_else(|| self.give_up())
    }

    #[inline(always)]
    fn field(&self, column: usize) -> Option<Field<'_>> {
        self.row.field(column, &self.packets.channel)
    }

    fn warning_count(&mut self) -> u16 {
        self.warning_count
    }

    fn socket(&self) -> Option<&Arc<Socket>> {
        self.packets.channel.socket()
    }

    /// Without `autocommit`, the next statement would begin a transaction.
    fn may_be_in_transaction(&self) -> bool {
        self.status.contains(StatusFlags::SERVER_STATUS_IN_TRANS)
            || !self.status.contains(StatusFlags::SERVER_STATUS_AUTOCOMMIT)
    }

    fn watch(&mut self, watchdog: &Watchdog) -> Result<()> {
        self.poller = watchdog.poller();
        // A named pipe blocks without a timeout, and so cannot poll.
        if self.socket().is_none() { watchdog.check_from_thread() } else { Ok(()) }
    }

    fn drop_result(&mut self) -> Result<()> {
        self.packets.channel.shrink();
        Ok(())
    }

    fn abort(&mut self) {
        drop(self.give_up());
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        self.packets.channel.send_last(&[1, 0, 0, 0, Command::COM_QUIT as u8]);
    }
}
