//! The arguments of `export` and `import`.

use std::env;
use std::path::PathBuf;

use clap::{ArgGroup, Args, ValueEnum};
use rowstream::export::ArrowOptions;
use rowstream::export::arrow_schema::DataType;
use rowstream::import::{Csv, DateOrder, DecimalMark, Encoding, Json, Offsets, Xml};
use rowstream::transfer::{Export, FileFormat, SourceFiles};
use rowstream::{Database, Result};

use crate::arguments::{WriteOptions, usage};

pub const EXPORT_EXAMPLES: &str = "Examples:
  rowstream export sqlite:shop.db --table orders --to orders.parquet
  rowstream export postgres://localhost/shop --sql 'SELECT id, total FROM orders' --to totals.csv.gz
  rowstream export sqlite:shop.db --table orders --to - --format jsonl
  rowstream export sqlite:shop.db --table orders --to orders.csv --format spreadsheet --delimiter ';' --decimal-mark comma";

pub const IMPORT_EXAMPLES: &str = "Examples:
  rowstream import sqlite:shop.db orders orders.csv
  rowstream import postgres://localhost/shop orders january.parquet february.parquet --mode append
  rowstream import postgres://localhost/shop orders orders.csv.gz --exact --key id --mode merge";

#[derive(Args)]
#[command(group(ArgGroup::new("rows").required(true)))]
pub struct Exported {
    /// The database to read: sqlite:FILE, postgres://… or mysql://…
    #[arg(env = "ROWSTREAM_SOURCE", hide_env_values = true)]
    pub url: String,
    /// The table or view to write
    #[arg(long, value_name = "NAME", group = "rows")]
    table: Option<String>,
    /// The query to write
    #[arg(long, value_name = "QUERY", group = "rows", allow_hyphen_values = true)]
    sql: Option<String>,
    /// The file, or - for standard output; a name that ends in .gz or .zst is compressed
    #[arg(long, value_name = "FILE")]
    pub to: PathBuf,
    /// csv, spreadsheet, json, jsonl, xml or parquet [default: by the file's name]
    #[arg(long)]
    format: Option<FileFormat>,
    /// For CSV, the character between fields, or tab
    #[arg(long, value_parser = delimiter)]
    delimiter: Option<char>,
    /// For CSV, what stands before a number's fraction
    #[arg(long)]
    decimal_mark: Option<Mark>,
    /// For Parquet, a column's type, such as price=Float64, price='Decimal128(38, 20)' or price=Utf8
    #[arg(long = "type", value_name = "COLUMN=TYPE", value_parser = column_type)]
    types: Vec<(String, DataType)>,
}

impl Exported {
    pub fn export<'a>(&self, db: &Database) -> Export<'a> {
        let mut export = match (&self.table, &self.sql) {
            (Some(table), _) => Export::table(db, table),
            (None, sql) => Export::query(db, sql.as_deref().unwrap_or_default()),
        };
        export = self.format.into_iter().fold(export, Export::format);
        export = self.delimiter.into_iter().fold(export, Export::delimiter);
        export = self.decimal_mark.map(Mark::mark).into_iter().fold(export, Export::decimal_mark);
        let typed = |options: ArrowOptions, (name, ty): &(String, DataType)| {
            options.column(name, ty.clone())
        };
        export.arrow(self.types.iter().fold(ArrowOptions::new(), typed))
    }
}

fn delimiter(text: &str) -> Result<char, &'static str> {
    if matches!(text, "tab" | "\\t") {
        Ok('\t')
    } else {
        text.parse().map_err(|_| "give one character, or tab")
    }
}

fn column_type(text: &str) -> Result<(String, DataType), &'static str> {
    let (name, ty) = text.rsplit_once('=').ok_or("write it as COLUMN=TYPE")?;
    let ty = ty.parse().map_err(
        |_| "give one of Arrow's types, such as Int64, Float64, Decimal128(38, 20) or Utf8",
    )?;
    Ok((name.into(), ty))
}

#[derive(Args)]
#[command(override_usage = "rowstream import [OPTIONS] [URL] TABLE FILE...")]
pub struct Imported {
    /// The database: sqlite:FILE, postgres://… or mysql://… [env: ROWSTREAM_TARGET]
    #[arg(value_name = "URL")]
    first: String,
    /// The table, which is created if it is missing, and then the files
    #[arg(value_name = "TABLE FILE", required = true)]
    others: Vec<PathBuf>,
    /// On PostgreSQL, the table's schema
    #[arg(long)]
    schema: Option<String>,
    /// csv, json, jsonl, xml or parquet [default: by the file's name or its first bytes]
    #[arg(long)]
    format: Option<FileFormat>,
    /// Read CSV as export writes it, which tells NULL from empty text, and guess nothing
    #[arg(long)]
    exact: bool,
    /// The columns that tell rows apart: the primary key of a new table, and the key of a merge
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub key: Option<Vec<String>>,
    /// Leave out the file's columns that the table does not have
    #[arg(long)]
    ignore_unknown: bool,
    /// For XML, the element that holds a row
    #[arg(long, value_name = "ELEMENT")]
    record: Option<String>,
    /// The size at which a record is refused [default: 8 MiB]
    #[arg(long, value_name = "BYTES")]
    max_record_bytes: Option<usize>,
    #[command(flatten)]
    pub options: WriteOptions,
    #[command(flatten)]
    layout: Layout,
}

impl Imported {
    /// The URL, the table and the files. A URL that is in the environment may be left out.
    pub fn parts(&self) -> Result<(String, String, SourceFiles)> {
        let known = env::var("ROWSTREAM_TARGET")
            .ok()
            .filter(|url| !url.is_empty() && !self.first.contains([':', '=']));
        let (url, table, paths) = match (known, &self.others[..]) {
            (Some(url), paths) => (url, self.first.clone(), paths),
            (None, [table, paths @ ..]) if !paths.is_empty() => {
                (self.first.clone(), table.to_string_lossy().into(), paths)
            }
            (None, _) => {
                return Err(usage("give a URL, a table and at least one file; see --help"));
            }
        };
        if table.contains("://") || paths.iter().any(|path| path.to_string_lossy().contains("://"))
        {
            return Err(usage("a URL stands where a table or a file should; give the URL first"));
        } else if self.schema.is_some() && url.starts_with(['m', 's']) && url.contains(':') {
            return Err(usage(
                "only PostgreSQL has schemas; name the database in the URL instead of --schema",
            ));
        }
        let table =
            self.schema.as_ref().map_or(table.clone(), |schema| format!("{schema}.{table}"));
        let limit = self.max_record_bytes.into_iter();
        let csv = self.layout.apply(if self.exact { Csv::exact() } else { Csv::new() });
        let xml = self.record.iter().fold(Xml::new(), Xml::record);
        let files = SourceFiles::new(paths)
            .csv(limit.clone().fold(csv, Csv::max_record_bytes))
            .json(limit.clone().fold(Json::new(), Json::max_record_bytes))
            .xml(limit.fold(xml, Xml::max_record_bytes));
        let files = self.format.into_iter().fold(files, SourceFiles::format);
        Ok((url, table, if self.ignore_unknown { files.ignore_unknown() } else { files }))
    }
}

#[derive(Args)]
#[command(next_help_heading = "For CSV, in place of what is worked out from the file")]
struct Layout {
    /// Such as utf-8, utf-16le, windows-1252, cp850 or shift_jis
    #[arg(long)]
    encoding: Option<Encoding>,
    /// The character between fields, or tab
    #[arg(long, value_parser = delimiter)]
    delimiter: Option<char>,
    /// The line that the header is on, from 1
    #[arg(long, value_name = "LINE")]
    header_line: Option<u64>,
    /// The names of the columns of a file without a header
    #[arg(long, value_name = "A,B", value_delimiter = ',', conflicts_with_all = ["header_line", "exact"])]
    no_header: Option<Vec<String>>,
    /// What stands before a number's fraction
    #[arg(long)]
    decimal_mark: Option<Mark>,
    /// How to read 03/04/2024
    #[arg(long)]
    date_order: Option<Order>,
    /// Read a year of two digits as one of the hundred from this one on
    #[arg(long, value_name = "YEAR")]
    two_digit_years_from: Option<u16>,
    /// How a time with an offset goes into a column without a zone, also from JSON and XML
    #[arg(long)]
    offsets: Option<OffsetRule>,
    /// Text that means NULL, as an empty field does; it can be given several times
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    null: Vec<String>,
    /// How many lines at the end, such as a total, are not data
    #[arg(long, value_name = "LINES", default_value_t = 0)]
    trailer_lines: usize,
    /// Fill up a row that has too few fields with NULLs
    #[arg(long)]
    pad_short_rows: bool,
    /// Import a row whose fields are all empty, instead of counting it
    #[arg(long)]
    keep_empty_rows: bool,
    /// Whether to remove the spaces around fields that are not quoted
    #[arg(long, value_name = "true|false")]
    trim: Option<bool>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mark {
    Point,
    Comma,
}

impl Mark {
    fn mark(self) -> DecimalMark {
        match self {
            Self::Point => DecimalMark::Point,
            Self::Comma => DecimalMark::Comma,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum Order {
    #[value(name = "day-first")]
    Day,
    #[value(name = "month-first")]
    Month,
    #[value(name = "year-first")]
    Year,
}

#[derive(Clone, Copy, ValueEnum)]
enum OffsetRule {
    ToUtc,
    Ignore,
}

impl Layout {
    fn apply(&self, mut csv: Csv) -> Csv {
        let order = self.date_order.map(|order| match order {
            Order::Day => DateOrder::DayFirst,
            Order::Month => DateOrder::MonthFirst,
            Order::Year => DateOrder::YearFirst,
        });
        let offsets = self.offsets.map(|rule| match rule {
            OffsetRule::ToUtc => Offsets::ToUtc,
            OffsetRule::Ignore => Offsets::Ignore,
        });
        csv = self.encoding.into_iter().fold(csv, Csv::encoding);
        csv = self.delimiter.into_iter().fold(csv, Csv::delimiter);
        csv = self.header_line.into_iter().fold(csv, Csv::header_line);
        csv = self.no_header.iter().fold(csv, Csv::no_header);
        csv = self.decimal_mark.map(Mark::mark).into_iter().fold(csv, Csv::decimal_mark);
        csv = order.into_iter().fold(csv, Csv::date_order);
        csv = self.two_digit_years_from.into_iter().fold(csv, Csv::two_digit_years_from);
        csv = offsets.into_iter().fold(csv, Csv::offsets);
        csv = self.null.iter().fold(csv, Csv::null);
        csv = self.trim.into_iter().fold(csv, Csv::trim);
        csv = if self.pad_short_rows { csv.pad_short_rows() } else { csv };
        csv = if self.keep_empty_rows { csv.keep_empty_rows() } else { csv };
        csv.trailer_lines(self.trailer_lines)
    }
}
