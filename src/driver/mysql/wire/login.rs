//! The handshake: capabilities, TLS and authentication. `mysql_common` does the cryptography.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{env, process};

use mysql::DriverError;
use mysql_common::constants::{CapabilityFlags as Flags, MariadbCapabilities};
use mysql_common::packets::{
    AuthPlugin, ComChangeUser, ComChangeUserMoreData, HandshakePacket, HandshakeResponse,
    SslRequest,
};
use mysql_common::proto::MySerialize;

use super::packets::Packets;
use super::url::UrlSettings;
use crate::driver::socket::Check;
use crate::driver::tls::Handshake;
use crate::error::{Error, ErrorKind, Result};

const UTF8MB4: u8 = 45;
/// The largest packet that a server can be set to send.
const ANY_SIZE: u32 = 1 << 30;

/// What the handshake has told of the server.
#[derive(Clone, Copy)]
pub(super) struct Greeting {
    pub(super) version: Option<(u16, u16, u16)>,
    pub(super) connection_id: u32,
    /// Whether the server sends a prepared statement's columns only when they change.
    pub(super) caches_columns: bool,
    pub(super) transport: Transport,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Transport {
    Plain,
    Tls,
    /// A Unix socket or a named pipe, which nobody can listen in on.
    Local,
}

pub(super) struct Login<'a> {
    pub(super) packets: &'a mut Packets,
    pub(super) settings: &'a UrlSettings,
    pub(super) transport: Transport,
    pub(super) check: Check<'a>,
}

const SHA256_PASSWORD: &[u8] = b"sha256_password";

fn failure(error: DriverError) -> Error {
    mysql::Error::from(error).into()
}

fn not_mysql() -> Error {
    let why = "the server does not answer as MySQL does; check the host name and the port";
    Error::new(ErrorKind::Connect, why)
}

impl Login<'_> {
    pub(super) fn run(mut self, handshake: Option<&Handshake>) -> Result<Greeting> {
        self.packets.receive(self.check)?;
        let hello = self.packets.parse::<HandshakePacket<'_>>(());
        let hello = hello.filter(|hello| hello.protocol_version() == 10).ok_or_else(not_mysql)?;
        let (hello, opts) = (hello.into_owned(), &self.settings.opts);
        let (mut flags, version) =
            (hello.capabilities() & self.wanted(), hello.server_version_parsed());
        if !flags.contains(Flags::CLIENT_PROTOCOL_41) {
            return Err(failure(DriverError::Protocol41NotSet));
        }
        // MariaDB says that it has capabilities of its own by leaving this flag unset.
        let extended = match hello.capabilities().contains(Flags::CLIENT_LONG_PASSWORD) {
            true => MariadbCapabilities::empty(),
            false => {
                hello.mariadb_ext_capabilities()
                    & MariadbCapabilities::MARIADB_CLIENT_CACHE_METADATA
            }
        };
        match handshake {
            Some(handshake) if hello.capabilities().contains(Flags::CLIENT_SSL) => {
                (flags, self.transport) = (flags | Flags::CLIENT_SSL, Transport::Tls);
                let request = SslRequest::new(flags, ANY_SIZE, UTF8MB4);
                self.send(&request.with_mariadb_capabilities(extended))?;
                self.packets
                    .channel
                    .add_layer(|stream| Ok(handshake.run(stream, self.check)?.0))?;
            }
            Some(handshake) => handshake.declined()?,
            None => {}
        }

        let mut nonce =
            [hello.scramble_1_ref(), hello.scramble_2_ref().unwrap_or_default()].concat();
        nonce.resize(20, 0);
        // A user with any other plugin is asked to switch to it.
        let plugin = match hello.auth_plugin() {
            Some(AuthPlugin::CachingSha2Password) => AuthPlugin::CachingSha2Password,
            _ => AuthPlugin::MysqlNativePassword,
        };
        let proof = plugin.gen_data(opts.get_pass(), &nonce);
        let response = HandshakeResponse::new(
            proof.as_deref(),
            version.unwrap_or_default(),
            opts.get_user().map(str::as_bytes),
            opts.get_db_name().map(str::as_bytes),
            Some(plugin.clone()),
            flags,
            flags.contains(Flags::CLIENT_CONNECT_ATTRS).then(attributes),
            ANY_SIZE,
        );
        self.send(&response.with_mariadb_ext_capabilities(extended))?;
        self.authenticate(plugin, nonce)?;
        if let Some(level) = opts.get_compress().filter(|_| flags.contains(Flags::CLIENT_COMPRESS))
        {
            self.packets.compress(level)?;
        }
        Ok(Greeting {
            version,
            connection_id: hello.connection_id(),
            caches_columns: !extended.is_empty(),
            transport: self.transport,
        })
    }

    /// Logs in once more on a connection. The request names no real plugin, so that the server
    /// answers with the user's own and a new nonce.
    pub(super) fn repeat(mut self) -> Result<()> {
        let (opts, plugin) = (&self.settings.opts, AuthPlugin::from_bytes(b"none"));
        let more = ComChangeUserMoreData::new(UTF8MB4.into())
            .with_auth_plugin(Some(plugin.clone()))
            .with_connect_attributes(Some(attributes()));
        let request = ComChangeUser::new()
            .with_user(opts.get_user().map(str::as_bytes))
            .with_database(opts.get_db_name().map(str::as_bytes))
            .with_more_data(Some(more));
        self.packets.send_command(|out| request.serialize(out), self.check)?;
        self.authenticate(plugin, Vec::new())
    }

    fn wanted(&self) -> Flags {
        let mut flags = Flags::CLIENT_PROTOCOL_41
            | Flags::CLIENT_SECURE_CONNECTION
            | Flags::CLIENT_LONG_PASSWORD
            | Flags::CLIENT_PLUGIN_AUTH
            | Flags::CLIENT_CONNECT_ATTRS
            | Flags::CLIENT_TRANSACTIONS
            | Flags::CLIENT_LOCAL_FILES
            | Flags::CLIENT_MULTI_STATEMENTS
            | Flags::CLIENT_MULTI_RESULTS
            | Flags::CLIENT_PS_MULTI_RESULTS
            // With this flag an UPDATE counts the rows that it matched, as on the other databases.
            | Flags::CLIENT_FOUND_ROWS;
        flags.set(Flags::CLIENT_CONNECT_WITH_DB, self.settings.opts.get_db_name().is_some());
        flags.set(Flags::CLIENT_COMPRESS, self.settings.opts.get_compress().is_some());
        flags
    }

    fn send(&mut self, packet: &impl MySerialize) -> Result<()> {
        self.packets.send(|out| packet.serialize(out), self.check)
    }

    fn send_bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.packets.send(|out| out.extend_from_slice(bytes), self.check)
    }

    fn receive(&mut self) -> Result<Vec<u8>> {
        self.packets.receive(self.check).map(|()| self.packets.channel.body().to_vec())
    }

    /// Answers the server until it accepts the login.
    fn authenticate(&mut self, plugin: AuthPlugin<'static>, nonce: Vec<u8>) -> Result<()> {
        // `mysql_common` panics at a public key that it cannot read, and at too long a password.
        catch_unwind(AssertUnwindSafe(|| self.answer(plugin, nonce))).unwrap_or_else(|_| {
            let why =
                "the login failed; check the password, the user's plugin and the server's key";
            Err(Error::new(ErrorKind::Connect, why))
        })
    }

    fn answer(&mut self, mut plugin: AuthPlugin<'static>, mut nonce: Vec<u8>) -> Result<()> {
        const ACCEPTED: u8 = 0;
        const MORE: u8 = 1;
        const SWITCH: u8 = 0xfe;
        // These are `caching_sha2_password`'s answers to a proof.
        const IN_CACHE: u8 = 3;
        const NOT_IN_CACHE: u8 = 4;
        const KEY_REQUEST: u8 = 2;
        let mut answer = self.receive()?;
        if let [SWITCH, request @ ..] = &answer[..] {
            plugin = AuthPlugin::MysqlOldPassword;
            if let Some(end) = request.iter().position(|&byte| byte == 0) {
                plugin = AuthPlugin::from_bytes(&request[..end]).into_owned();
                nonce = request[end + 1..].to_vec();
                // A nonce of 20 bytes is followed by a zero. In a longer one a last zero counts.
                nonce.truncate(if nonce.len() == 21 { 20 } else { nonce.len() });
            }
            self.switch_to(&mut plugin, &nonce)?;
            answer = self.receive()?;
        }
        if plugin == AuthPlugin::CachingSha2Password && answer.first() == Some(&MORE) {
            match answer[1..] {
                [IN_CACHE] => {}
                [NOT_IN_CACHE] if self.transport == Transport::Plain => {
                    self.send_encrypted_password(&nonce, KEY_REQUEST)?;
                }
                [NOT_IN_CACHE] => self.send_bytes(&self.password())?,
                _ => return Err(not_mysql()),
            }
            answer = self.receive()?;
        }
        if answer.first() == Some(&ACCEPTED) { Ok(()) } else { Err(not_mysql()) }
    }

    /// Sends the proof for the plugin that the server has asked for.
    fn switch_to(&mut self, plugin: &mut AuthPlugin<'_>, nonce: &[u8]) -> Result<()> {
        match plugin {
            AuthPlugin::MysqlOldPassword if self.settings.opts.get_secure_auth() => {
                return Err(failure(DriverError::OldMysqlPasswordDisabled));
            }
            AuthPlugin::MysqlClearPassword if !self.settings.opts.get_enable_cleartext_plugin() => {
                return Err(failure(DriverError::CleartextPluginDisabled));
            }
            // Unlike `caching_sha2_password`, this plugin does not count a Unix socket as safe.
            AuthPlugin::Other(name) if **name == *SHA256_PASSWORD => {
                const KEY_REQUEST: u8 = 1;
                return match self.password() {
                    password if password == [0] || self.transport == Transport::Tls => {
                        self.send_bytes(&password)
                    }
                    _ => self.send_encrypted_password(nonce, KEY_REQUEST),
                };
            }
            AuthPlugin::Other(name) => {
                let name = String::from_utf8_lossy(name).into_owned();
                return Err(failure(DriverError::UnknownAuthPlugin(name)));
            }
            AuthPlugin::MariadbParsec { .. } => {
                // An empty packet asks for the salt, which only newer servers put a 1 before.
                self.send_bytes(&[])?;
                let salt = self.receive()?;
                let read = plugin.read_add_data(salt.strip_prefix(&[1]).unwrap_or(&salt));
                read.ok_or_else(|| failure(DriverError::InvalidParsecSalt))?;
            }
            _ => {}
        }
        match plugin.gen_data(self.settings.opts.get_pass(), nonce) {
            Some(proof) => self.send(&proof),
            None => self.send_bytes(&[]),
        }
    }

    /// The password with the zero that ends it.
    fn password(&self) -> Vec<u8> {
        [self.settings.opts.get_pass().unwrap_or_default().as_bytes(), &[0]].concat()
    }

    /// Sends the password itself, encrypted with the server's public key.
    fn send_encrypted_password(&mut self, nonce: &[u8], key_request: u8) -> Result<()> {
        let key = match self.settings.opts.get_server_key_path() {
            Some(path) => std::fs::read(path).map_err(|why| {
                Error::new(ErrorKind::Connect, format!("cannot read the key {path:?}: {why}"))
            })?,
            None if self.settings.may_fetch_key => {
                self.send_bytes(&[key_request]).and_then(|()| self.receive())?
            }
            None => {
                let why = "this login needs TLS, the server's key in server_key_path, or \
                           allowPublicKeyRetrieval=true";
                return Err(Error::new(ErrorKind::Connect, why).with_codes(Some("28000"), None));
            }
        };
        let masked: Vec<_> =
            self.password().iter().zip(nonce.iter().cycle()).map(|(a, b)| a ^ b).collect();
        self.send_bytes(&mysql_common::crypto::encrypt(&masked, &key))
    }
}

/// What the server shows of this client, in `performance_schema.session_connect_attrs`.
fn attributes() -> HashMap<String, String> {
    let program = env::args_os().next().unwrap_or_default();
    let attributes = [
        ("_client_name", env!("CARGO_PKG_NAME").into()),
        ("_client_version", env!("CARGO_PKG_VERSION").into()),
        ("_os", env::consts::OS.into()),
        ("_platform", env::consts::ARCH.into()),
        ("_pid", process::id().to_string()),
        ("program_name", program.to_string_lossy().into_owned()),
    ];
    attributes.map(|(name, value)| (name.into(), value)).into()
}
