//! Sends many writes before it reads their answers.
//!
//! The server runs each of them, also after one has failed. After a deadlock has rolled the
//! transaction back, the rest would therefore commit by themselves. So `autocommit` is turned off
//! first, and stays off until the transaction has ended, since turning it on would commit.

use mysql_common::constants::{Command, StatusFlags};
use mysql_common::packets::ComStmtExecuteRequestBuilder;
use mysql_common::proto::MySerialize;

use super::Wire;
use crate::driver::mysql::backend::{Backend, Request};
use crate::driver::mysql::connection::MysqlConnection;
use crate::driver::mysql::dates::check_dates;
use crate::driver::mysql::error::breaks_connection;
use crate::driver::mysql::session::prepare;
use crate::driver::mysql::settings::Settings;
use crate::error::{Error, ErrorKind, Result};
use crate::session::Written;
use crate::session::options::Purpose;
use crate::sql::{Engine, Statement};
use crate::value::Value;

/// A statement with more bytes of values is not pipelined, since it may need several packets.
const LARGE_VALUES: usize = 4 << 20;

/// What a connection knows about pipelining.
#[derive(Default)]
pub(super) struct PipelineState {
    /// Whether the other end takes a command before it has answered the last, once that is known.
    is_possible: Option<bool>,
    has_turned_autocommit_off: bool,
    /// While requests are gathered: the statements to close once those have been sent.
    pub(super) to_close: Option<Vec<u32>>,
}

impl MysqlConnection<Wire> {
    pub(super) fn pipeline(&mut self, writes: &[Statement<'_>]) -> Option<Result<Vec<Written>>> {
        let is_usual = |write: &Statement<'_>| {
            (1..=Engine::MYSQL_CACHED_VALUES).contains(&write.values.len())
                && write.values.iter().map(Value::heap_size).sum::<usize>() < LARGE_VALUES
        };
        let written = self.with_backend(|wire, settings| {
            let is_possible = writes.iter().all(is_usual) && wire.can_pipeline()?;
            is_possible.then(|| wire.write_or_undo(settings, writes)).transpose()
        });
        self.is_broken |= self.backend.packets.channel.is_broken();
        written.transpose()
    }
}

impl Wire {
    /// Proxies and Amazon Aurora can lose a command that comes early. A proxy shows by making up
    /// the connection's id in its greeting.
    fn can_pipeline(&mut self) -> Result<bool> {
        if self.pipeline.is_possible.is_none() {
            let sql = "SELECT CONNECTION_ID() LIMIT 1; SHOW VARIABLES LIKE 'aurora_version'";
            let is_direct = self.texts(sql)? == [[self.connection_id.to_string()]];
            self.pipeline.is_possible = Some(is_direct && !self.packets.is_compressed);
        }
        Ok(self.pipeline.is_possible == Some(true))
    }

    pub(super) fn restore_autocommit(&mut self) -> Result<()> {
        self.execute_internal("SET autocommit = 1")?;
        self.pipeline.has_turned_autocommit_off = false;
        Ok(())
    }

    /// Whether a pipeline has turned `autocommit` off, and its transaction has ended.
    pub(super) fn needs_autocommit(&self) -> bool {
        self.pipeline.has_turned_autocommit_off
            && !self.status.contains(StatusFlags::SERVER_STATUS_IN_TRANS)
    }

    fn write_or_undo(
        &mut self,
        settings: &mut Settings,
        writes: &[Statement<'_>],
    ) -> Result<Vec<Written>> {
        self.pipeline.has_turned_autocommit_off = true;
        self.execute_internal("SET autocommit = 0; SAVEPOINT rowstream_pipeline")?;
        self.pipeline.to_close = Some(Vec::new());
        let written = self.write_in_groups(settings, writes);
        let to_close = self.pipeline.to_close.take().unwrap_or_default();
        if self.packets.channel.is_broken() {
            return written;
        }
        to_close.into_iter().try_for_each(|id| self.close_statement(id))?;
        // Without its savepoint the transaction is a new one, which holds only the later writes.
        if written.is_err() && self.execute_internal("ROLLBACK TO rowstream_pipeline").is_err() {
            self.execute_internal("ROLLBACK")?;
        }
        written
    }

    /// A group ends where a statement must be closed, so that the server never holds many.
    fn write_in_groups(
        &mut self,
        settings: &mut Settings,
        writes: &[Statement<'_>],
    ) -> Result<Vec<Written>> {
        let flavor = settings.learn_flavor(self)?;
        let (mut commands, mut written) = (Vec::new(), Vec::new());
        for write in writes {
            let typed = write.typed_for(flavor);
            check_dates(self, write, &typed.compared_texts)?;
            let mut command = Vec::new();
            match prepare(self, settings, &typed, "", Purpose::Execute)?.request {
                Request::Text(sql) => {
                    command.push(Command::COM_QUERY as u8);
                    command.extend_from_slice(sql.as_bytes());
                    commands.push((command, None));
                }
                Request::Prepared(prepared, values) => {
                    let (request, _) =
                        ComStmtExecuteRequestBuilder::new(prepared.id).build(&values);
                    request.serialize(&mut command);
                    commands.push((command, Some(prepared.clone())));
                    if !typed.is_reusable {
                        self.unprepare(prepared)?;
                    }
                }
            }
            if self.pipeline.to_close.as_ref().is_some_and(|ids| !ids.is_empty()) {
                self.send_group(std::mem::take(&mut commands), &mut written)?;
                let to_close = self.pipeline.to_close.take().unwrap_or_default();
                to_close.into_iter().try_for_each(|id| self.close_statement(id))?;
                self.pipeline.to_close = Some(Vec::new());
            }
        }
        self.send_group(commands, &mut written).map(|()| written)
    }

    /// Reads every answer, and gives the first error. After a wait that has failed, each of the other
    /// statements could wait as long again, so the connection is closed instead.
    fn send_group(
        &mut self,
        commands: Vec<(Vec<u8>, Option<<Self as Backend>::Prepared>)>,
        written: &mut Vec<Written>,
    ) -> Result<()> {
        let payloads = commands.iter().map(|(command, _)| &command[..]);
        self.packets.send_commands(payloads, &|| self.poller.poll())?;
        let mut failure: Option<Error> = None;
        for (_, prepared) in commands {
            self.prepared = prepared;
            match self.read_answer() {
                Ok(outcome) => written.push(outcome),
                Err(error)
                    if error.is_transient() || is_stopped(&error) || breaks_connection(&error) =>
                {
                    return Err(self.packets.channel.abort(error));
                }
                Err(error) => drop(failure.get_or_insert(error)),
            }
        }
        failure.map_or(Ok(()), Err)
    }

    fn read_answer(&mut self) -> Result<Written> {
        self.packets.expect_answer();
        self.begin_set()?;
        let id = self.generated_id.and_then(|id| id.try_into().ok());
        let written = Written { rows: self.affected_rows, id };
        while self.has_set() {
            self.next_row()?;
        }
        Ok(written)
    }
}

fn is_stopped(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Timeout | ErrorKind::Cancelled)
}
