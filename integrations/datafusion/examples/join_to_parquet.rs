//! Joins orders in PostgreSQL with customers in MySQL, masks the customers' addresses with a Rust
//! function, and writes Parquet. The function must be in every process, so this one program is the
//! scheduler, the executors and the client:
//!
//! ```sh
//! export ROWSTREAM_URL_SHOP=postgres://localhost/shop ROWSTREAM_URL_CRM=mysql://localhost/crm
//! join_to_parquet scheduler &
//! join_to_parquet executor &
//! join_to_parquet join /shared/spending.parquet
//! ```
//!
//! The tables are `orders (id, customer_id, cents)` and `customers (id, email)`.

use std::sync::Arc;

use clap::Parser;
use rowstream_datafusion::datafusion::arrow::array::{AsArray, StringArray};
use rowstream_datafusion::datafusion::arrow::datatypes::DataType::Utf8;
use rowstream_datafusion::datafusion::dataframe::DataFrameWriteOptions;
use rowstream_datafusion::datafusion::error::Result;
use rowstream_datafusion::datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use rowstream_datafusion::{Cluster, Node, Source};

#[derive(Parser)]
enum Command {
    #[command(flatten)]
    Node(Node),
    /// Run the join
    Join {
        /// The file, which an executor writes
        file: String,
        #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:50050")]
        scheduler: String,
    },
}

/// Turns `ada@example.org` into `a***@example.org`.
fn mask(arguments: &[ColumnarValue]) -> Result<ColumnarValue> {
    let emails = &ColumnarValue::values_to_arrays(arguments)?[0];
    let masked = emails.as_string::<i32>().iter().map(|email| {
        let (name, domain) = email?.split_once('@')?;
        Some(format!("{}***@{domain}", name.chars().next()?))
    });
    Ok(ColumnarValue::Array(Arc::new(StringArray::from_iter(masked))))
}

#[tokio::main]
async fn main() -> Result<()> {
    let function = create_udf("mask", vec![Utf8], Utf8, Volatility::Immutable, Arc::new(mask));
    let cluster = Cluster::new().function(function);
    let (file, scheduler) = match Command::parse() {
        Command::Node(node) => return cluster.serve(node).await,
        Command::Join { file, scheduler } => (file, scheduler),
    };
    let context = cluster.connect(&scheduler).await?;
    Source::from_env("shop").register(&context).await?;
    Source::from_env("crm").register(&context).await?;
    let sql = "SELECT c.id, mask(c.email) AS email, sum(o.cents) AS cents
               FROM shop.orders o JOIN crm.customers c ON c.id = o.customer_id
               GROUP BY c.id, c.email";
    let one_file = DataFrameWriteOptions::new().with_single_file_output(true);
    context.sql(sql).await?.write_parquet(&file, one_file, None).await.map(drop)
}
