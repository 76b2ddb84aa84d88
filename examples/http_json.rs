//! Serves a table as one JSON array, in bounded memory however slow the client is.

use std::net::SocketAddr;

use axum::Router;
use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use clap::Parser;
use futures_util::{StreamExt, stream};
use rowstream::{Database, Error, Query, Result, Row};

/// Serves a table as one JSON array at /.
#[derive(Parser)]
struct Arguments {
    /// sqlite:FILE, postgres://… or mysql://…
    url: String,
    /// The table or view
    table: String,
    /// Where to listen
    #[arg(long, default_value = "127.0.0.1:3000")]
    listen: SocketAddr,
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let Arguments { url, table, listen } = Arguments::parse();
    let db = Database::open(url)?;
    let query = Query::new(format!("SELECT * FROM {}", db.engine().quote(&table)));
    let listener = tokio::net::TcpListener::bind(listen).await?;
    println!("serving {table} at http://{}/", listener.local_addr()?);
    Ok(axum::serve(listener, app(db, query)).await?)
}

/// Answers `GET /` with the query's rows.
pub fn app(db: Database, query: Query) -> Router {
    Router::new().route("/", get(async move || respond(&db, &query).await))
}

async fn respond(db: &Database, query: &Query) -> Response {
    // When the client leaves, axum drops this stream, and that stops the query.
    let mut rows = query.stream(db, element);

    // Until the first row, a failure can still have a status of its own.
    let first = rows.next().await;
    if let Some(Err(error)) = first {
        eprintln!("the query failed: {error}");
        return (StatusCode::INTERNAL_SERVER_ERROR, "the query failed\n").into_response();
    }

    // After it, an error breaks the connection, so the client cannot take a part for the whole.
    let text = |text: &'static str| stream::iter([Ok(text.as_bytes().to_vec())]);
    let parts = text("[").chain(stream::iter(first)).chain(rows).chain(text("]\n"));
    let chunks = parts.ready_chunks(1024).map(|parts| {
        let parts = parts.into_iter().collect::<Result<Vec<_>>>();
        parts
            .map(|parts| parts.concat())
            .inspect_err(|error| eprintln!("the query failed: {error}"))
    });
    ([(header::CONTENT_TYPE, "application/json")], Body::from_stream(chunks)).into_response()
}

/// Runs on the stream's thread, so serializing costs the executor nothing.
fn element(row: &Row<'_>) -> Result<Vec<u8>> {
    let mut json = if row.number() == 1 { Vec::new() } else { b",\n".to_vec() };
    serde_json::to_writer(&mut json, &row.to_record()?).map_err(Error::other)?;
    Ok(json)
}
