//! The two example programs, run as their users run them.

use std::fs::File;
use std::process::Command;

use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use rowstream::export::arrow_array::cast::AsArray;
use rowstream::export::arrow_array::types::Int64Type;

use crate::doubles::FORMATS;
use crate::readers::python;
use crate::support::{TestDb, assert_program_fails, example, output_of};

on_each_db!(parquet_writes_a_whole_file_or_none);
on_each_db_on_linux!(export_prints_each_format_or_fails_readably);
on_postgres!(parquet_takes_an_interval_as_text);

fn export_prints_each_format_or_fails_readably(db: &TestDb) {
    for format in FORMATS {
        let file =
            output_of(example("export").args([db.url(), &format.to_string(), &db.series(2)]));
        assert_eq!(python(format, &file), [["n"], ["1"], ["2"]]);
    }
    assert_program_fails(
        example("export").args([db.url(), "json", "SELECT * FROM absent"]),
        "absent",
    );
    assert_program_fails(example("export").args([db.url(), "yaml", "SELECT 1"]), "jsonl");
    let full = File::create("/dev/full").unwrap();
    assert_program_fails(
        example("export").args([db.url(), "csv", "SELECT 1"]).stdout(full),
        "No space",
    );
}

fn parquet_writes_a_whole_file_or_none(db: &TestDb) {
    db.create_employees(10_000);
    let path = db.dir().join("employees.parquet");
    let run = |sql| {
        let mut command = example("parquet");
        command.current_dir(db.dir()).args([db.url(), "employees.parquet", sql]);
        command
    };
    output_of(&mut run("SELECT * FROM employees ORDER BY id"));
    assert_program_fails(&mut run("SELECT * FROM absent"), "absent");
    let (midway, cause) = db.pick(
        ("SELECT iif(id = 9000, 'x', id) FROM employees", "row 9000"),
        ("SELECT 1 / (9000 - id) FROM employees", "division by zero"),
        ("SELECT 9223372036854775807 + id DIV 9000 FROM employees", "out of range"),
    );
    assert_program_fails(&mut run(midway), cause);

    let batches = ParquetRecordBatchReader::try_new(File::open(&path).unwrap(), 4096).unwrap();
    let ids =
        batches.flat_map(|b| b.unwrap().column(0).as_primitive::<Int64Type>().values().to_vec());
    assert!(ids.eq(1..=10_000));
}

fn parquet_takes_an_interval_as_text(db: &TestDb) {
    let mut parquet = example("parquet");
    parquet.current_dir(db.dir()).args([
        db.url(),
        "out.parquet",
        "SELECT interval '1 day' AS span, 7 AS n",
        "--text",
        "n",
    ]);
    output_of(&mut parquet);
    let file = File::open(db.dir().join("out.parquet")).unwrap();
    let batch = ParquetRecordBatchReader::try_new(file, 1).unwrap().next().unwrap().unwrap();
    assert_eq!(batch.column(0).as_string::<i32>().value(0), "1 day");
    assert_eq!(batch.column(1).as_string::<i32>().value(0), "7");
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs Linux")]
fn export_shows_progress_only_on_a_terminal() {
    let mut export = example("export");
    export.args(["sqlite::memory:", "csv", "VALUES (1), (2)"]).env("TERM", "xterm");
    assert_eq!(export.output().unwrap().stderr, b"");

    let mut terminal = Command::new("python3");
    terminal.args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])"]).arg(export.get_program());
    let screen = output_of(terminal.args(export.get_args()).env("TERM", "xterm"));
    let screen = String::from_utf8_lossy(&screen);
    assert!(screen.contains("2 rows in"), "{screen}");
}

#[test]
fn both_have_help() {
    for name in ["export", "parquet"] {
        let help = String::from_utf8(output_of(example(name).arg("--help"))).unwrap();
        assert!(help.contains("<URL>") && help.contains("<SQL>"), "{help}");
    }
}
