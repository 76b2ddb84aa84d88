//! Tables to files and back.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Stdio;

use parquet::basic::{Compression, LogicalType};
use parquet::file::reader::{FileReader, SerializedFileReader};
use rowstream::import::Csv;
use rowstream::transfer::{Export, Mode, SourceFiles};

use crate::command::{rowstream, run};
use crate::*;

on_each_db!(
    a_table_comes_back_as_it_went_out,
    a_new_table_holds_every_value_of_the_text,
    a_corrected_file_goes_on_and_a_changed_one_is_not_done,
    several_files_merge_by_their_key,
    an_empty_table_comes_back_empty,
    the_next_generated_key_follows_the_imported_ones,
);
on_sqlite!(
    an_export_appears_only_when_it_is_whole,
    a_late_fraction_names_the_flag_that_takes_it,
    the_command_names_its_own_flags,
    an_export_ends_quietly_when_its_reader_leaves,
);
on_postgres!(parquet_is_compressed_and_has_logical_types, an_offset_needs_a_choice_in_every_format);

fn file(db: &TestDb, name: &str, text: &str) -> PathBuf {
    let path = db.dir().join(name);
    fs::write(&path, text).unwrap();
    path
}

fn import<'a>(db: &TestDb, table: &str, paths: &[&PathBuf]) -> Transfer<'a> {
    Transfer::import(SourceFiles::new(paths), &db.database(), table)
}

fn a_table_comes_back_as_it_went_out(db: &TestDb) {
    let (bytes, moment) =
        (db.pick("BLOB", "bytea", "BLOB"), db.pick("TEXT", "timestamp", "DATETIME(6)"));
    let (exact, some_bytes) = (
        db.pick("TEXT", "numeric(30,4)", "DECIMAL(30,4)"),
        db.pick("x'00ff'", "'\\x00ff'", "x'00ff'"),
    );
    let columns =
        format!("(n BIGINT, t TEXT, f DOUBLE PRECISION, d {exact}, b {bytes}, at {moment})");
    db.run(format!(
        "CREATE TABLE original {columns};
         INSERT INTO original VALUES
           (-9223372036854775807, ' a,\"b\"\n=ü😀 ', 0.1, '12345678901234567890123.4500', {some_bytes}, '2024-02-29 23:59:59.000001'),
           (2, '', 1e300, '0.0000', {}, NULL), (3, 'NULL', NULL, NULL, NULL, NULL), (4, '00123', -2.5, NULL, NULL, NULL),
           (NULL, NULL, NULL, NULL, NULL, NULL)",
        db.pick("x''", "''", "''")
    ));
    let hex = db.pick("quote(b)", "encode(b, 'hex')", "hex(b)");
    let all =
        |table: &str| db.texts(format!("SELECT n, t, f, d, {hex}, at FROM {table} ORDER BY n"));
    for (index, name) in
        ["t.parquet", "t.jsonl.gz", "t.json", "t.csv.zst", "t.xml"].into_iter().enumerate()
    {
        let (path, table) = (db.dir().join(name), format!("back{index}"));
        assert_eq!(Export::table(&db.database(), "original").to_file(&path).unwrap(), 5);
        db.run(format!("CREATE TABLE {table} {columns}"));
        let files = SourceFiles::new([&path]).csv(Csv::exact());
        Transfer::import(files.clone(), &db.database(), &table).copy().unwrap();
        assert_eq!(all(&table), all("original"), "{name}");

        Transfer::import(files, &db.database(), format!("new{index}")).copy().unwrap();
        let some = |table: &str| db.texts(format!("SELECT n, t, f, d FROM {table} ORDER BY n"));
        assert_eq!(some(&format!("new{index}")), some("original"), "{name}");
    }
    assert_eq!(fs::read(db.dir().join("t.jsonl.gz")).unwrap()[..2], [0x1f, 0x8b]);
    assert_eq!(fs::read(db.dir().join("t.csv.zst")).unwrap()[..4], [0x28, 0xb5, 0x2f, 0xfd]);
}

fn a_new_table_holds_every_value_of_the_text(db: &TestDb) {
    let usual = String::from_iter((1..20_000).map(|n| format!("{n},10115,{n},{n},2024-01-31\n")));
    let text = format!("id,zip,late,amount,day\n{usual}20000,00123,n/a,0.25,\n");
    let report = import(db, "t", &[&file(db, "t.csv", &text)]).copy().unwrap();
    assert!(report.tables[0].is_created);
    assert_eq!(
        rows(db, "SELECT zip, late, amount, day FROM t WHERE id = 20000"),
        "00123 n/a 0.25 NULL"
    );
    assert_eq!(rows(db, "SELECT count(*), max(id), max(day) FROM t"), "20000 20000 2024-01-31");
}

fn a_corrected_file_goes_on_and_a_changed_one_is_not_done(db: &TestDb) {
    db.run("CREATE TABLE t (id INTEGER NOT NULL, name TEXT)");
    let path = file(db, "t.csv", "ID,Name\n1,a\n2,b\nthree,c\n4,d\n");
    let import = || import(db, "t", &[&path]).chunk_size(2);
    let error = import().copy().unwrap_err().to_string();
    assert!(error.contains("three") && error.contains("line 4"), "{error}");
    file(db, "t.csv", "ID,Name\n1,a\n2,b\n3,c\n4,d\n");
    import().copy().unwrap();
    assert_eq!(rows(db, "SELECT * FROM t ORDER BY id"), "1 a, 2 b, 3 c, 4 d");
    assert!(import().copy().unwrap().was_done);

    file(db, "t.csv", "ID,Name\n5,e\n6,f\nseven,g\n");
    assert!(import().copy().unwrap_err().to_string().contains("Transfer::mode"));
    import().mode(Mode::Replace).copy().unwrap_err();
    assert_eq!(rows(db, "SELECT count(*) FROM t"), "4");
    import().mode(Mode::Append).copy().unwrap_err();
    file(db, "t.csv", "ID,Name\n7,g\n8,h\n9,i\n");
    assert!(
        import().mode(Mode::Append).copy().unwrap_err().to_string().contains("does not belong")
    );
    import().mode(Mode::Append).reset().copy().unwrap();
    assert_eq!(rows(db, "SELECT count(*), sum(id) FROM t"), "9 45");
}

fn several_files_merge_by_their_key(db: &TestDb) {
    let first = file(db, "1.jsonl", "{\"id\":1,\"name\":\"a\"}\n{\"id\":2,\"name\":\"b\"}\n");
    let second = file(db, "2.xml", "<all><p id='3'><name>c</name></p></all>");
    import(db, "t", &[&first, &second]).key(["id"]).copy().unwrap();
    let update = file(db, "3.csv", "name;id\nB;2\nD;4\nE;\n");
    let report = import(db, "t", &[&update]).mode(Mode::Merge).skip_limit(1).copy().unwrap();
    assert_eq!(report.tables[0].counts.skipped, 1);
    assert_eq!(rows(db, "SELECT * FROM t ORDER BY id"), "1 a, 2 B, 3 c, 4 D");
}

fn the_next_generated_key_follows_the_imported_ones(db: &TestDb) {
    let key = db.pick("INTEGER", "integer GENERATED ALWAYS AS IDENTITY", "INTEGER AUTO_INCREMENT");
    db.run(format!(
        "CREATE TABLE t (id {key} PRIMARY KEY, name TEXT, note VARCHAR(9) DEFAULT 'none')"
    ));
    import(db, "t", &[&file(db, "t.csv", "id,name\n41,a\n")]).copy().unwrap();
    db.run("INSERT INTO t (name) VALUES ('b')");
    assert_eq!(rows(db, "SELECT * FROM t ORDER BY id"), "41 a none, 42 b none");
}

fn an_export_appears_only_when_it_is_whole(db: &TestDb) {
    db.create_employees(20_000);
    let directory = tempfile::tempdir().unwrap();
    let sql = "SELECT CASE id WHEN 15000 THEN abs(-9223372036854775807 - 1) ELSE id END AS id FROM employees";
    for name in ["out.csv.gz", "out.parquet"] {
        let path = directory.path().join(name);
        fs::write(&path, "old").unwrap();
        Export::query(&db.database(), sql).to_file(&path).unwrap_err();
        assert_eq!(fs::read(&path).unwrap(), b"old");
    }
    assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 2);
    let export = ["export", db.url(), "--sql", "SELECT 1.5 AS a, NULL AS b, '' AS c", "--to", "-"];
    assert_eq!(run(&mut rowstream(&export), 0).0, "a,b,c\n1.5,,\"\"\n");
}

fn a_late_fraction_names_the_flag_that_takes_it(db: &TestDb) {
    db.create_employees(9000);
    let sql = "SELECT CASE id WHEN 8995 THEN 0.5 ELSE id END AS n FROM employees ORDER BY id";
    let export = || {
        let mut command = rowstream(&["export", db.url(), "--sql", sql, "--to", "n.parquet"]);
        command.current_dir(db.dir());
        command
    };
    let (_, log) = run(&mut export(), 2);
    assert!(log.contains("--type") && !log.contains("::"), "{log}");
    run(export().arg("--type=n=Float64"), 0);
    import(db, "back", &[&db.dir().join("n.parquet")]).copy().unwrap();
    assert_eq!(rows(db, "SELECT count(*), min(n) FROM back"), "9000 0.5");
}

fn the_command_names_its_own_flags(db: &TestDb) {
    let import = |table: &str, text: &str, flags: &[&str], status| {
        let (out, log) = run(
            rowstream(&["import", db.url(), table]).arg(file(db, "t.csv", text)).args(flags),
            status,
        );
        out + &log
    };
    let said = import("a", "1,2\n3,4\n", &[], 2);
    assert!(said.contains("--no-header") && said.contains("--header-line"), "{said}");
    import("a", "1,2\n3,4\n", &["--no-header", "x,y"], 0);
    assert_eq!(rows(db, "SELECT x, y FROM a"), "1 2, 3 4");

    let total = "name,amount\nAda,1\nGrace,2\nTotal,3\n";
    assert!(import("b", total, &[], 0).contains("--trailer-lines"));
    import("b", total, &["--trailer-lines=1", "--mode=replace"], 0);
    assert_eq!(rows(db, "SELECT * FROM b"), "Ada 1, Grace 2");

    assert!(import("e", "id,price\n1,5.25 EUR\n", &[], 0).contains("without their \"EUR\""));
    assert!(import("c", "a,b\n1,x\n,\n", &[], 0).contains("--keep-empty-rows"));
    import("d", "a,b\n1,x\n,\n", &["--exact"], 0);
    assert_eq!(rows(db, "SELECT * FROM d"), "1 x, NULL NULL");
}

fn parquet_is_compressed_and_has_logical_types(db: &TestDb) {
    let path = db.dir().join("t.parquet");
    let sql = "SELECT 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'::uuid AS u, '{\"a\": 1}'::jsonb AS j, ARRAY[1, NULL] AS a";
    Export::query(&db.database(), sql).to_file(&path).unwrap();
    let reader = SerializedFileReader::new(File::open(&path).unwrap()).unwrap();
    let columns = reader.metadata().row_group(0).columns();
    let types =
        Vec::from_iter(columns.iter().map(|column| column.column_descr().logical_type_ref()));
    assert_eq!(types[..2], [Some(&LogicalType::Uuid), Some(&LogicalType::Json)]);
    assert_eq!(columns[0].compression(), Compression::SNAPPY);
    import(db, "t", &[&path]).copy().unwrap();
    let found = rows(db, "SELECT pg_typeof(u), u, pg_typeof(j), j, pg_typeof(a), a FROM t");
    assert_eq!(
        found,
        "uuid a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11 json {\"a\": 1} bigint[] {1,NULL}"
    );
}

fn an_offset_needs_a_choice_in_every_format(db: &TestDb) {
    db.run("CREATE SCHEMA s; CREATE TABLE s.t (at timestamp)");
    for (name, text) in [
        ("t.csv", "at\n2024-01-01T10:00:00+01:00\n"),
        ("t.jsonl", r#"{"at": "2024-01-01T10:00:00+01:00"}"#),
    ] {
        let import = || {
            let mut command = rowstream(&["import", db.url(), "t", "--schema=s", "--mode=replace"]);
            command.arg(file(db, name, text));
            command
        };
        assert!(run(&mut import(), 2).1.contains("--offsets"));
        run(import().arg("--offsets=ignore"), 0);
        assert_eq!(rows(db, "SELECT at FROM s.t"), "2024-01-01 10:00:00");
    }
}

fn an_empty_table_comes_back_empty(db: &TestDb) {
    db.run("CREATE TABLE t (id INTEGER PRIMARY KEY); CREATE TABLE back (id INTEGER PRIMARY KEY)");
    for name in ["t.csv", "t.json", "t.jsonl", "t.xml", "t.parquet"] {
        let path = db.dir().join(name);
        Export::table(&db.database(), "t").to_file(&path).unwrap();
        db.run("INSERT INTO back VALUES (1)");
        import(db, "back", &[&path]).mode(Mode::Replace).copy().unwrap();
        assert_eq!(rows(db, "SELECT count(*) FROM back"), "0", "{name}");
    }
    let other = SourceFiles::new([file(db, "other.jsonl", "{\"x\":1}")]).ignore_unknown();
    let error = Transfer::import(other, &db.database(), "back").copy().unwrap_err();
    assert!(error.to_string().contains("none of its columns"), "{error}");
}

fn an_export_ends_quietly_when_its_reader_leaves(db: &TestDb) {
    db.create_employees(20_000);
    let mut command = rowstream(&["export", db.url(), "--table=employees", "--to=-", "--quiet"]);
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(141), &b""[..]));
}
