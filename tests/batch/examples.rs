//! The two example programs, run as their users run them.

use std::fs;

use crate::support::{Engine, TestDb, assert_program_fails, example, output_of};

on_each_db!(import_csv_reads_a_spreadsheet_and_goes_on_once_it_is_corrected);
on_servers!(copy_table_keeps_keys_and_instants_and_stores_no_password);

#[test]
#[ignore = "needs a server: use tests/run"]
fn copy_table_copies_between_any_two_databases() {
    let dbs = [Engine::Sqlite, Engine::Postgres, Engine::Mysql].map(TestDb::new);
    let all = |db: &TestDb| {
        let integer = db.pick("INTEGER", "INTEGER", "SIGNED");
        db.texts(format!(
            "SELECT id, first_name, last_name, CAST(salary * 4 AS {integer}), dept \
             FROM employees ORDER BY id"
        ))
    };
    for from in &dbs {
        from.create_employees(120);
        for engine in dbs.each_ref().map(TestDb::engine) {
            let to = TestDb::new(engine);
            to.create_employees(0);
            let copy = || {
                let mut command = example("copy_table");
                command.args([from.url(), to.url(), "employees", "dept, id", "--chunk-size=25"]);
                command
            };
            to.run("INSERT INTO employees VALUES (30, 'in', 'the way', 0, 0)");
            // The departments before it have 2 + 20 × 3 + 9 × 2 employees.
            assert_program_fails(&mut copy(), "row 81: ");
            to.run("DELETE FROM employees WHERE id = 30");
            assert!(output_of(&mut copy()).starts_with(b"120 read, 120 written"));
            assert_eq!(all(&to), all(from));
            assert!(output_of(&mut copy()).starts_with(b"an earlier run has finished"));
            assert_eq!(
                to.int("SELECT count(*) FROM rowstream_jobs WHERE parameters LIKE '%@%'"),
                0
            );
        }
    }
    assert!(output_of(example("copy_table").arg("--help")).starts_with(b"Copies a table"));
}

fn copy_table_keeps_keys_and_instants_and_stores_no_password(server: &TestDb) {
    let file = TestDb::new(Engine::Sqlite);
    let create = |db: &TestDb| {
        let id = db.pick("", "GENERATED ALWAYS AS IDENTITY", "AUTO_INCREMENT");
        db.run(format!(
            "CREATE TABLE t (id INTEGER {id} PRIMARY KEY, n INTEGER,
             twice INTEGER GENERATED ALWAYS AS (n * 2) STORED, at {})",
            db.pick("DATETIME", "TIMESTAMP", "DATETIME")
        ));
    };
    [&file, server].into_iter().for_each(create);
    file.run("INSERT INTO t (id, n, at) VALUES (0, 4, '2024-02-29 10:00:00+02:00')");
    let url = server.url().replace("%3F", "?");
    for (from, to, target) in [(file.url(), &*url, server), (&url, file.url(), &file)] {
        output_of(example("copy_table").args([from, to, "t", "id", "--upsert"]));
        let expected = ["0", "4", "8", "2024-02-29 08:00:00"].map(|text| Some(text.to_owned()));
        assert_eq!(target.texts("SELECT * FROM t"), [expected]);
    }
    let stored = file.texts("SELECT DISTINCT parameters FROM rowstream_jobs");
    let address = url.rsplit('@').next().unwrap().split('?').next().unwrap();
    assert_eq!(stored, [[Some(format!("from={address}&table=t"))]]);
}

fn import_csv_reads_a_spreadsheet_and_goes_on_once_it_is_corrected(db: &TestDb) {
    db.run(
        "CREATE TABLE orders (id INTEGER PRIMARY KEY, first_name TEXT, total DECIMAL(8, 2),
         day DATE, paid BOOLEAN, note VARCHAR(9) DEFAULT 'none')",
    );
    let path = db.dir().join("orders.csv");
    let import = |last_row: &[u8]| {
        let start = b"Orders\r\n\r\n ID ;Total;First Name;Day;Paid\r\n\
                      1;1.234,25;Ren\xe9;25.12.2024;yes\r\n;;;;\r\n2;;\"a;b\";01.02.2024;no\r\n";
        fs::write(&path, [start, last_row].concat()).unwrap();
        let mut command = example("import_csv");
        command.args([db.url(), "orders"]).arg(&path).arg("--chunk-size=1");
        command
    };
    assert_program_fails(&mut import(b"3;-5,75;;31.12.24;1"), "--two-digit-years-from");
    assert!(output_of(&mut import(b"3;-5,75;;31.12.2024;1")).starts_with(b"3 read, 3 written"));
    let rows = db.texts("SELECT id, first_name, total, day, note FROM orders ORDER BY id");
    let rows =
        rows.iter().map(|row| Vec::from_iter(row.iter().map(|v| v.as_deref().unwrap_or("∅"))));
    assert_eq!(
        Vec::from_iter(rows.map(|row| row.join("|"))),
        ["1|René|1234.25|2024-12-25|none", "2|a;b|∅|2024-02-01|none", "3|∅|-5.75|2024-12-31|none"]
    );
    assert_eq!(db.ints("SELECT id FROM orders WHERE paid ORDER BY id"), [1, 3]);

    assert!(output_of(&mut import(b"3;-5,75;;31.12.2024;1")).starts_with(b"an earlier run"));
    assert_program_fails(&mut import(b"4;1;;;"), "has changed since it was imported");
    let directory = db.dir().to_str().unwrap();
    assert_program_fails(example("import_csv").args([db.url(), "orders", directory]), "plain file");

    let mut unknown = import(b"");
    fs::write(&path, "id,colour\n4,red\n").unwrap();
    assert_program_fails(unknown.arg("--reset"), "no column \"colour\"");
    output_of(unknown.arg("--ignore-unknown"));
    assert_eq!(db.int("SELECT max(id) FROM orders"), 4);
}
