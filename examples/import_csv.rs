//! Loads a CSV file into a table, and goes on after a kill.

mod progress;

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{anyhow, bail};
use clap::Parser;
use progress::target::Target;
use rowstream::batch::{State, Status};
use rowstream::import::{Csv, DateOrder, DecimalMark, Encoding, Offsets};
use rowstream::{
    Column, Columns, Database, Date, Decimal, FromValue, Result, Row, Time, ToValue, Value,
    ValueKind,
};

/// Loads a CSV file into a table that exists. Columns are matched by the names in the header.
/// After a failure, correct the file and run it again: it goes on, and writes each row once.
#[derive(Parser)]
struct Arguments {
    /// sqlite:FILE, postgres://… or mysql://…
    url: String,
    /// The table's name
    table: String,
    /// The CSV file
    file: PathBuf,
    /// Leave out the file's columns that the table does not have
    #[arg(long)]
    ignore_unknown: bool,
    #[command(flatten)]
    options: progress::Options,
    #[command(flatten, next_help_heading = "In place of what is worked out from the file")]
    layout: Layout,
}

#[derive(clap::Args)]
struct Layout {
    /// Such as utf-8, utf-16le or windows-1252
    #[arg(long)]
    encoding: Option<Encoding>,
    /// The character between fields
    #[arg(long)]
    delimiter: Option<char>,
    /// The line that the header is on, from 1
    #[arg(long, value_name = "LINE")]
    header_line: Option<u64>,
    /// What stands before a number's fraction
    #[arg(long, value_parser = ["point", "comma"])]
    decimal_mark: Option<String>,
    /// How to read 03/04/2024
    #[arg(long, value_parser = ["day-first", "month-first", "year-first"])]
    date_order: Option<String>,
    /// Read a year of two digits as one of the hundred from this one on
    #[arg(long, value_name = "YEAR")]
    two_digit_years_from: Option<u16>,
    /// How a time with an offset goes into a column without a zone
    #[arg(long, value_parser = ["to-utc", "ignore"])]
    offsets: Option<String>,
    /// Text that means NULL, as an empty field does
    #[arg(long, value_name = "TEXT")]
    null: Option<String>,
    /// The size at which a record is refused [default: 8 MiB]
    #[arg(long, value_name = "BYTES")]
    max_record_bytes: Option<usize>,
}

impl Layout {
    fn csv(self) -> Csv {
        use {DateOrder::*, DecimalMark::*};
        let mark = self.decimal_mark.map(|mark| if mark == "comma" { Comma } else { Point });
        let order = self.date_order.map(|order| match order.as_str() {
            "day-first" => DayFirst,
            "month-first" => MonthFirst,
            _ => YearFirst,
        });
        let mut csv = Csv::new();
        csv = self.encoding.into_iter().fold(csv, Csv::encoding);
        csv = self.delimiter.into_iter().fold(csv, Csv::delimiter);
        csv = self.header_line.into_iter().fold(csv, Csv::header_line);
        csv = mark.into_iter().fold(csv, Csv::decimal_mark);
        csv = order.into_iter().fold(csv, Csv::date_order);
        csv = self.two_digit_years_from.into_iter().fold(csv, Csv::two_digit_years_from);
        let offsets =
            self.offsets.map(|way| if way == "ignore" { Offsets::Ignore } else { Offsets::ToUtc });
        csv = offsets.into_iter().fold(csv, Csv::offsets);
        csv = self.null.into_iter().fold(csv, Csv::null);
        self.max_record_bytes.into_iter().fold(csv, Csv::max_record_bytes)
    }
}

fn main() -> ExitCode {
    progress::exit("import_csv", import(Arguments::parse()))
}

fn import(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { url, table, file, ignore_unknown, options, layout } = arguments;
    let content = format!("content {:08x}", checksum(&file)?);
    let (db, csv) = (Database::open(&url)?, layout.csv());
    let target = Target::find(&db, options.schema.as_deref(), &table)?;

    let mut fields = Vec::new();
    for (index, heading) in csv.open(&file, |_| Ok(()))?.columns().iter().enumerate() {
        match column_for(heading, &target.columns) {
            Ok(at) if fields.iter().any(|&(_, known)| known == at) => {
                bail!("the file has the column {:?} twice; rename or remove one", heading.name())
            }
            Ok(at) => fields.extend(target.takes(at).then_some((index, at))),
            Err(_) if ignore_unknown => {}
            Err(error) => {
                let remedy = "rename it in the file, or use --ignore-unknown or --header-line";
                bail!("in the table {table:?} {error}; {remedy}");
            }
        }
    }
    if fields.is_empty() {
        bail!("none of the file's columns is in the table {table:?}");
    }

    let sink = target.sink(fields.iter().map(|&(_, at)| at));
    let readers: Vec<_> =
        fields.iter().map(|&(index, at)| (index, reader(&target.columns[at]))).collect();
    let values = |row: &Row<'_>| -> Result<Vec<_>> {
        readers.iter().map(|(index, read)| read(row, *index)).collect()
    };
    let path = file.canonicalize()?;
    let job = target.job("import_csv").param("file", path.display());
    // The name of the job's last step tells a finished file from a new one in the same place.
    if let Some(Status { state: State::Finished, steps, .. }) = job.status(&db)?
        && !options.reset
        && steps.iter().all(|step| step.name != content)
    {
        bail!("{file:?} has changed since it was imported; to import all of it, use --reset");
    }
    // A field can hold line ends, so only reading the file tells how many rows it has.
    let count = || Ok(Some(csv.open(&file, |_| Ok(()))?.count() as u64));
    progress::run(job, &db, &options, count, |run, step| {
        let counts = step.read(|from| csv.clone().resume(from).open(&file, values)).write(sink)?;
        run.step(content).call(|| Ok(())).map(|()| counts)
    })
}

/// The column with the heading's name, or else the only one that finds it, as `seen_at` does
/// `Seen At`.
fn column_for(heading: &Column, columns: &Columns) -> Result<usize> {
    columns.index_of(heading.name()).or_else(|error| {
        let alone = Columns::from_iter([heading.clone()]);
        let mut alike = (0..columns.len()).filter(|&at| alone.index_of(columns[at].name()).is_ok());
        alike.next().filter(|_| alike.next().is_none()).ok_or(error)
    })
}

fn checksum(path: &Path) -> anyhow::Result<u32> {
    if !fs::metadata(path).map_err(|error| anyhow!("{}: {error}", path.display()))?.is_file() {
        bail!("{path:?} is not a plain file, and it must be read more than once; save it first");
    }
    let (mut file, mut hasher) = (BufReader::new(File::open(path)?), crc32fast::Hasher::new());
    while let bytes @ [_, ..] = file.fill_buf()? {
        hasher.update(bytes);
        let length = bytes.len();
        file.consume(length);
    }
    Ok(hasher.finalize())
}

/// How to read a field for this column. The type that is asked for decides how it is parsed.
fn reader(column: &Column) -> fn(&Row<'_>, usize) -> Result<Value<'static>> {
    let declared = column.type_name().to_ascii_lowercase();
    let declared = declared.split(['(', ' ']).next().unwrap_or_default();
    // SQLite knows dates, decimals and booleans only by name, and MySQL's BOOLEAN is a TINYINT.
    match (column.kind(), declared) {
        (ValueKind::Bool, _) | (_, "bool" | "boolean") => read::<bool>,
        (_, "tinyint") => |row, at| read::<i64>(row, at).or_else(|_| read::<bool>(row, at)),
        (ValueKind::Int, _) => read::<i64>,
        (ValueKind::UInt, _) => read::<u64>,
        (ValueKind::Float | ValueKind::Float32, _) => read::<f64>,
        (ValueKind::Decimal, _) | (_, "decimal" | "numeric") => read::<Decimal>,
        (ValueKind::Date, _) | (_, "date") => read::<Date>,
        (ValueKind::Time, _) | (_, "time") => read::<Time>,
        (ValueKind::Timestamp, _) => |row, at| Ok(row.get::<Moment<false>>(at)?.0),
        (ValueKind::TimestampTz, _) | (_, "datetime" | "timestamp" | "timestamptz") => {
            |row, at| Ok(row.get::<Moment<true>>(at)?.0)
        }
        (ValueKind::Bytes, _) => read::<Vec<u8>>,
        _ => |row, at| row.get(at).map(Value::into_owned),
    }
}

fn read<T: for<'a> FromValue<'a> + ToValue>(row: &Row<'_>, index: usize) -> Result<Value<'static>> {
    row.get::<Option<T>>(index)?.to_value().map(Value::into_owned)
}

/// A date and time. Where the column has a zone, it keeps an offset that the file gives.
struct Moment<const HAS_ZONE: bool>(Value<'static>);

impl<const HAS_ZONE: bool> FromValue<'_> for Moment<HAS_ZONE> {
    const KIND: ValueKind = if HAS_ZONE { ValueKind::TimestampTz } else { ValueKind::Timestamp };

    fn from_value(value: Value<'_>) -> Result<Self> {
        Ok(Self(value.into_owned()))
    }
}
