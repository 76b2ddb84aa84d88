//! The program: a scheduler, an executor, or a client that prints a query's result.

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Args, Parser};
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::csv::WriterBuilder;
use datafusion::common::TableReference;
use datafusion::error::{DataFusionError, Result};
use datafusion::prelude::SQLOptions;
use futures::TryStreamExt;
use rowstream_datafusion::{Cluster, Node, Source};

const FAILED: u8 = 2;
const INTERRUPTED: u8 = 130;
const BROKEN_PIPE: u8 = 141;

/// Runs SQL over tables of SQLite, PostgreSQL and MySQL/MariaDB on an Apache Ballista cluster.
///
/// Each process finds the source NAME by the variable ROWSTREAM_URL_NAME.
#[derive(Parser)]
#[command(version)]
enum Command {
    #[command(flatten)]
    Node(Node),
    /// Run a query, and print its result as CSV with a header
    Client(Client),
}

#[derive(Args)]
struct Client {
    /// The scheduler
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
    scheduler: String,
    /// A database whose tables the query names as NAME.table
    #[arg(long, value_name = "NAME", required = true)]
    source: Vec<String>,
    /// A table or a view of the first source, which the query names without the source
    #[arg(long, value_name = "NAME")]
    table: Vec<String>,
    /// The query, in DataFusion's SQL
    #[arg(allow_hyphen_values = true)]
    sql: String,
}

#[tokio::main]
async fn main() -> ExitCode {
    let (command, cluster) = (Command::parse(), Cluster::new());
    let level = if matches!(command, Command::Node(_)) { "warn" } else { "off" };
    env_logger::init_from_env(env_logger::Env::new().default_filter_or(level));
    let outcome = match command {
        Command::Node(node) => cluster.serve(node).await.map(|()| 0),
        Command::Client(client) => tokio::select! {
            () = stop_signal() => Ok(INTERRUPTED),
            printed = client.print(&cluster) => printed.map(|()| 0),
        },
    };
    cluster.wait_for_queries().await;
    ExitCode::from(outcome.unwrap_or_else(|error| match error {
        DataFusionError::IoError(error) if error.kind() == io::ErrorKind::BrokenPipe => BROKEN_PIPE,
        error => {
            eprintln!("rowstream-datafusion: {}", error.strip_backtrace());
            FAILED
        }
    }))
}

async fn stop_signal() {
    tokio::select! {
        _ = tokio::signal::ctrl_c() => {}
        _ = ballista_executor::terminate::sig_term() => {}
    }
}

impl Client {
    async fn print(self, cluster: &Cluster) -> Result<()> {
        let context = cluster.connect(&self.scheduler).await?;
        let sources = Vec::from_iter(self.source.iter().map(Source::from_env));
        for source in &sources {
            source.register(&context).await?;
        }
        for name in &self.table {
            let provider = sources[0].table(name).provider().await?;
            // DataFusion puts a name without quotes in lower case, and has no schema of that table's.
            let last = name.rsplit('.').next().unwrap_or(name);
            for name in [name, last, &last.to_lowercase()].map(TableReference::bare) {
                if !context.table_exist(name.clone())? {
                    context.register_table(name, provider.clone())?;
                }
            }
        }
        // A table that DataFusion creates or drops would be this process's, and not the database's.
        let options = SQLOptions::new().with_allow_ddl(false);
        let mut batches =
            context.sql_with_options(&self.sql, options).await?.execute_stream().await?;
        // A query that fails prints no header, and one without rows prints only that.
        let first = batches.try_next().await?;
        print_csv(&first.unwrap_or_else(|| RecordBatch::new_empty(batches.schema())), true)?;
        while let Some(batch) = batches.try_next().await? {
            print_csv(&batch, false)?;
        }
        Ok(())
    }
}

fn print_csv(batch: &RecordBatch, with_header: bool) -> Result<()> {
    let mut text = Vec::new();
    WriterBuilder::new().with_header(with_header).build(&mut text).write(batch)?;
    Ok(tokio::task::block_in_place(|| io::stdout().write_all(&text))?)
}
