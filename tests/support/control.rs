//! The harness's own connection to a database.

use std::error::Error;
use std::time::Duration;

use mysql::prelude::Queryable;
use postgres::SimpleQueryMessage;
use rusqlite::types::Value;

use super::Engine;

pub type Texts = Vec<Vec<Option<String>>>;
pub type Outcome<T> = Result<T, Box<dyn Error>>;

pub enum Control {
    Sqlite(rusqlite::Connection),
    Postgres(Box<postgres::Client>),
    Mysql(mysql::Conn),
}

/// Left to itself, the driver trades a loopback connection for the Unix socket, bypassing any proxy.
pub fn mysql_options(url: &str) -> mysql::OptsBuilder {
    let options = mysql::Opts::from_url(url).expect("a MySQL URL");
    mysql::OptsBuilder::from_opts(options).prefer_socket(false)
}

impl Control {
    pub fn open(engine: Engine, url: &str) -> Outcome<Self> {
        Ok(match engine {
            Engine::Sqlite => {
                Self::Sqlite(rusqlite::Connection::open(url.trim_start_matches("sqlite:"))?)
            }
            Engine::Postgres => {
                Self::Postgres(Box::new(postgres::Client::connect(url, postgres::NoTls)?))
            }
            // Oracle's MySQL by default refuses the zero dates that the tests store.
            Engine::Mysql => {
                let options = mysql_options(url).init(vec!["SET sql_mode = 'STRICT_TRANS_TABLES'"]);
                Self::Mysql(mysql::Conn::new(options)?)
            }
        })
    }

    pub fn is_alive(&mut self) -> bool {
        match self {
            Self::Sqlite(_) => true,
            Self::Postgres(client) => client.is_valid(Duration::from_secs(60)).is_ok(),
            Self::Mysql(conn) => conn.ping().is_ok(),
        }
    }

    pub fn run(&mut self, sql: &str) -> Outcome<()> {
        match self {
            Self::Sqlite(conn) => conn.execute_batch(sql)?,
            Self::Postgres(client) => client.batch_execute(sql)?,
            Self::Mysql(conn) => {
                let mut results = conn.query_iter(sql)?;
                // Dropping the results would swallow the error of any statement but the first.
                while let Some(rows) = results.iter() {
                    for row in rows {
                        row?;
                    }
                }
            }
        }
        Ok(())
    }

    pub fn texts(&mut self, sql: &str) -> Outcome<Texts> {
        match self {
            Self::Sqlite(conn) => sqlite_texts(conn, sql),
            Self::Postgres(client) => postgres_texts(client, sql),
            Self::Mysql(conn) => mysql_texts(conn, sql),
        }
    }
}

fn lossy(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn sqlite_texts(conn: &rusqlite::Connection, sql: &str) -> Outcome<Texts> {
    let mut cast = conn.prepare("SELECT CAST(? AS TEXT)")?;
    let mut text = |value| match value {
        Value::Null => Ok(None),
        Value::Text(text) => Ok(Some(text)),
        Value::Blob(bytes) => Ok(Some(lossy(&bytes))),
        number => cast.query_row([number], |row| row.get(0)),
    };
    let mut statement = conn.prepare(sql)?;
    let width = statement.column_count();
    let rows = statement.query_map([], |row| (0..width).map(|i| text(row.get(i)?)).collect())?;
    Ok(rows.collect::<Result<_, _>>()?)
}

fn postgres_texts(client: &mut postgres::Client, sql: &str) -> Outcome<Texts> {
    let mut rows = Vec::new();
    for message in client.simple_query(sql)? {
        if let SimpleQueryMessage::Row(row) = message {
            rows.push((0..row.len()).map(|i| row.get(i).map(String::from)).collect());
        }
    }
    Ok(rows)
}

fn mysql_texts(conn: &mut mysql::Conn, sql: &str) -> Outcome<Texts> {
    let text = |value| mysql::from_value::<Option<Vec<u8>>>(value).as_deref().map(lossy);
    Ok(conn.query_map(sql, |row: mysql::Row| row.unwrap().into_iter().map(text).collect())?)
}
