use rowstream::{ErrorKind, Partition, asc, desc, list, named_params};

use super::*;

on_each_db!(
    every_row_comes_once_whatever_the_column_holds,
    partitions_are_even,
    rows_stored_later_fall_into_one_partition,
    parameters_and_odd_names_work,
    each_partition_keeps_the_order_and_resumes,
    what_cannot_be_split_is_refused,
    a_token_is_refused_for_another_query,
);
on_sqlite!(
    a_union_of_numbers_and_text_loses_no_row,
    a_partition_visits_only_its_own_rows,
    a_stored_token_still_reads
);
on_postgres!(distinct_on_keeps_its_order);

/// The first column of each partition, read through its token.
fn shares(database: &Database, query: &Query, column: &str, n: usize) -> Vec<Vec<i64>> {
    let partitions = query.partitions(database, column, n).unwrap();
    assert_eq!(partitions.len(), n);
    let read = |(index, partition): (usize, &Partition)| {
        assert_eq!((partition.index(), partition.count()), (index, n));
        let token = partition.to_string().parse().unwrap();
        all(query.clone().partition(token).iter(database, int).unwrap())
    };
    partitions.iter().enumerate().map(read).collect()
}

fn union(shares: Vec<Vec<i64>>) -> Vec<i64> {
    sorted(shares.into_iter().flatten().map(Ok))
}

/// Column types, each with literals to fill it from, separated by `|`.
fn samples(db: &TestDb) -> Vec<(&'static str, &'static str)> {
    let common = [
        (
            "BIGINT",
            "-9223372036854775808|-9223372036854775807|-1|0|9223372036854775806|9223372036854775807",
        ),
        (
            "BIGINT",
            "9223372036854775804|9223372036854775805|9223372036854775806|9223372036854775807",
        ),
        ("SMALLINT", "-32768|-20000|-1|5|8200|9000|32767"),
        ("INTEGER", "1|1|1|1|2|3|4|5|6|7|8|9"),
        ("DATE", "'0001-01-01'|'1969-12-31'|'1970-01-01'|'2024-02-29'|'9999-12-31'"),
        ("VARCHAR(20)", "''|' '|'a'|'A'|'a '|'ä'|'B'|'b'|'10'|'9'|'it''s'|'?'|'日本'"),
        (
            "DECIMAL(30, 2)",
            "-0.01|0|10000000000000000000.01|10000000000000000000.02|10000000000000000000.03",
        ),
        ("FLOAT", "-1e30|0.1|0.2|0.3|1e30"),
    ];
    let own: &[_] = db.pick(
        &[
            ("", "1|2.5|7|'3'|'x'|x'00'|x''|9e999"),
            ("INTEGER", "1|1.5|2|2.5|3|3.5|4"),
            ("TEXT COLLATE NOCASE", "'a'|'A'|'b'|'B'|'_'|'c'"),
            ("DATETIME", "'2024-01-01T10:00'|'2024-01-01 11:00:00'|'2024-01-01'|1700000000"),
        ][..],
        &[
            ("DATE", "'-infinity'|'4713-01-01 BC'|'2024-01-01'|'5874897-12-31'|'infinity'"),
            ("TIMESTAMPTZ", "'-infinity'|'2024-01-01 00:00:00.000001Z'|'2024-01-01 01:00+05'|'infinity'"),
            ("UUID", "gen_random_uuid()"),
            ("REAL", "'NaN'|'-Infinity'|0.1|0.2|0.3|'Infinity'"),
            ("CHAR(3)", "'a'|'a b'|'B'|''"),
            ("BYTEA", "''|'a'|'b'|'ab'"),
            ("BOOLEAN", "true|false"),
        ],
        &[
            ("BIGINT UNSIGNED", "0|9223372036854775807|9223372036854775808|11529215046068469770|18446744073709551615"),
            ("ENUM('a', 'm', 'z', 'k')", "'z'|'m'|'a'|'k'"),
            ("DATE NOT NULL DEFAULT '0000-00-00'", "'0000-00-00'|'2024-00-00'|'2024-01-01'|'2025-01-01'"),
            ("TIMESTAMP(6) NULL", "'1971-01-01'|'2024-01-01 00:00:00.000001'|'2024-01-01 03:00'|'2037-01-01'"),
            ("VARCHAR(9) CHARACTER SET latin1", "'a'|'Ä'|'å'|'z'|'é'"),
            ("YEAR", "0|1901|1970|2024|2155"),
        ],
    );
    [&common, own].concat()
}

fn every_row_comes_once_whatever_the_column_holds(db: &TestDb) {
    let (database, mut random) = (db.database(), fastrand::Rng::with_seed(1));
    for (case, (kind, literals)) in samples(db).into_iter().enumerate() {
        db.run(format!(
            "CREATE TABLE t{case} (id INTEGER, k {kind}); CREATE INDEX i{case} ON t{case} (k)"
        ));
        let mut literals: Vec<_> = literals.split('|').collect();
        literals.extend((!kind.contains("NOT NULL")).then_some("NULL"));
        let row = |id| format!("({id}, {})", random.choice(&literals).unwrap());
        let rows: Vec<_> = (1..=60).map(row).collect();
        db.run(format!("INSERT INTO t{case} VALUES {}", rows.join(", ")));
        let query = Query::new(format!("SELECT id, k FROM t{case} WHERE id <= ?"));
        for (rows, n) in [(60, 1), (60, 2), (60, 3), (60, 16), (0, 2), (1, 3), (3, 5)] {
            let shares = shares(&database, &query.clone().params((rows,)), "k", n);
            let filled = shares.iter().filter(|share| !share.is_empty()).count();
            assert!(n < 16 || filled > 1, "{kind} was not split");
            assert_eq!(union(shares), up_to(rows), "{kind} in {n}");
        }
        let nulls = Query::new(format!("SELECT id, k FROM t{case} WHERE k IS NULL"));
        let expected = db.ints(format!("SELECT id FROM t{case} WHERE k IS NULL ORDER BY id"));
        assert_eq!(sorted(nulls.parallel(&database, "k", 3, int).unwrap()), expected, "{kind}");
    }
}

fn partitions_are_even(db: &TestDb) {
    db.create_employees(1_000);
    let database = db.database();
    let check = |column| {
        let sizes: Vec<_> =
            shares(&database, &employees(), column, 4).iter().map(Vec::len).collect();
        assert!(sizes.iter().all(|size| size.abs_diff(250) <= 3), "{column}: {sizes:?}");
    };
    check("id");
    check("last_name");
    for (id, outlier) in [(1, i64::MAX), (2, -i64::MAX)] {
        db.run(format!("UPDATE employees SET id = {outlier} WHERE id = {id}"));
        check("id");
    }
}

fn rows_stored_later_fall_into_one_partition(db: &TestDb) {
    db.run("CREATE TABLE t (id INTEGER, k INTEGER)");
    let (database, query) = (db.database(), Query::new("SELECT id, k FROM t"));
    let of_nothing = query.partitions(&database, "k", 3).unwrap();
    db.run("INSERT INTO t VALUES (1, 10), (2, 11), (3, 12)");
    let of_three = query.partitions(&database, "k", 5).unwrap();
    db.run("INSERT INTO t VALUES (4, -5), (5, 500), (6, NULL)");
    for partitions in [of_nothing, of_three] {
        let read = |partition| query.clone().partition(partition).iter(&database, int).unwrap();
        assert_eq!(sorted(partitions.into_iter().flat_map(read)), up_to(6));
    }
}

fn parameters_and_odd_names_work(db: &TestDb) {
    db.create_employees(500);
    let (database, name) = (db.database(), "Odd \"na`me?");
    let sql = format!(
        "WITH chosen AS (SELECT * FROM employees WHERE dept IN (:depts))
         SELECT id AS {} FROM chosen WHERE id > :low UNION ALL SELECT :low + 0; -- the end",
        database.engine().quote(name)
    );
    let query = Query::new(sql).params(named_params! { "depts" => list([1, 2]), "low" => 100 });
    let expected = db
        .ints("SELECT id FROM employees WHERE dept IN (1, 2) AND id > 100 OR id = 100 ORDER BY id");
    assert_eq!(union(shares(&database, &query, &name.to_lowercase(), 3)), expected);
}

fn each_partition_keeps_the_order_and_resumes(db: &TestDb) {
    db.create_employees(300);
    let database = db.database();
    let sql = "SELECT id, dept FROM employees";
    for query in [
        Query::new(format!("{sql} ORDER BY dept DESC, 1")),
        Query::new(sql).keyset([desc("dept"), asc("id")]).page_size(30),
        Query::new(format!("{sql} ORDER BY dept DESC, id")).offset_paging().page_size(30),
    ] {
        let mut foreign = None;
        for partition in query.partitions(&database, "id", 3).unwrap() {
            let index = partition.index();
            let expected = db.ints(format!(
                "SELECT id FROM employees WHERE id - {index} * 100 BETWEEN 1 AND 100 ORDER BY dept DESC, id"
            ));
            let share = query.clone().partition(partition);
            let mut cursor = share.iter(&database, int).unwrap();
            let mut ids = all(cursor.by_ref().take(41));
            let checkpoint = cursor.checkpoint();
            ids.extend(all(share.clone().resume(checkpoint.clone()).iter(&database, int).unwrap()));
            assert_eq!(ids, expected);
            assert_eq!(all(share.clone().max_rows(5).iter(&database, int).unwrap()), expected[..5]);
            if let Some(foreign) = foreign.replace(checkpoint) {
                assert_says(share.resume(foreign).iter(&database, int), "another query");
            }
        }
    }
}

fn a_partition_visits_only_its_own_rows(db: &TestDb) {
    db.run(format!(
        "CREATE TABLE t (n INTEGER PRIMARY KEY, bad); INSERT INTO t SELECT n, 0 FROM ({})",
        db.series(100)
    ));
    let database = db.database();
    let query = Query::new(format!("SELECT n FROM t WHERE {} = 0", failure(db, "bad")));
    let [first, second] = query.partitions(&database, "n", 2).unwrap().try_into().unwrap();
    let paged = query.clone().partition(second).keyset([asc("n")]).page_size(10);
    let mut pages = paged.iter(&database, int).unwrap();
    assert_eq!(all(pages.by_ref().take(20)), up_to(70)[50..]);

    // Testing this row against the query's condition is now an error.
    db.run("UPDATE t SET bad = 1 WHERE n = 55");
    assert_eq!(all(query.partition(first).iter(&database, int).unwrap()), up_to(50));
    assert_eq!(all(pages), up_to(100)[70..]);
}

fn a_union_of_numbers_and_text_loses_no_row(db: &TestDb) {
    db.run(
        "CREATE TABLE t (id INT, n INT, s TEXT);
         INSERT INTO t VALUES (1, 2, '10'), (2, 4, '9'), (3, 50, 'a')",
    );
    let union_with =
        |arm| Query::new(format!("SELECT id, n FROM t UNION SELECT id + 3, {arm} FROM t"));
    assert_eq!(union(shares(&db.database(), &union_with("s"), "n", 3)), up_to(6));
    assert!(shares(&db.database(), &union_with("n"), "n", 2).iter().all(|share| !share.is_empty()));
}

fn distinct_on_keeps_its_order(db: &TestDb) {
    db.create_employees(200);
    let query =
        Query::new("SELECT DISTINCT ON (dept) id, dept FROM employees ORDER BY dept, id DESC");
    assert_eq!(union(shares(&db.database(), &query, "id", 3)), up_to(200)[150..]);
}

fn what_cannot_be_split_is_refused(db: &TestDb) {
    db.create_employees(10);
    let database = pool(db, 1);
    for (sql, column, n, words) in [
        ("SELECT id FROM employees LIMIT 5", "id", 2, "its own LIMIT"),
        ("(SELECT id FROM employees ORDER BY id LIMIT 5)", "id", 2, "its own LIMIT"),
        ("SELECT id FROM employees ORDER BY id % 3", "id", 2, "ORDER BY"),
        ("SELECT id FROM employees ORDER BY salary", "id", 2, "salary"),
        ("SELECT id FROM employees FOR UPDATE", "id", 2, "neither writes nor locks"),
        ("DELETE FROM employees RETURNING id", "id", 2, "neither writes nor locks"),
        ("SELECT id FROM employees", "dept", 2, "the columns are \"id\""),
        ("SELECT id, CURRENT_TIMESTAMP AS seen FROM employees", "seen", 2, "as a parameter"),
        ("SELECT id FROM nowhere", "id", 2, "nowhere"),
        ("SELECT id FROM employees", "id", 0, "1 to 100000 partitions"),
        ("SELECT id FROM employees", "id", usize::MAX, "1 to 100000 partitions"),
    ] {
        assert_says(Query::new(sql).partitions(&database, column, n), words);
        assert_says(Query::new(sql).parallel(&database, column, n, int), words);
    }
    let first = employees().partitions(&database, "id", 2).unwrap().remove(0);
    assert_says(employees().partition(first).parallel(&database, "id", 2, int), "split again");
    assert_eq!(db.int("SELECT count(*) FROM employees"), 10);
    assert_all_free(db, &database);
}

fn a_token_is_refused_for_another_query(db: &TestDb) {
    db.create_employees(10);
    let database = db.database();
    let query = Query::new("SELECT id FROM employees WHERE id > ?").params((0,));
    let partition = query.partitions(&database, "id", 2).unwrap().remove(1);
    let json = serde_json::to_string(&partition).unwrap();
    assert_eq!(serde_json::from_str::<Partition>(&json).unwrap(), partition);
    for other in
        [employees().partition(partition.clone()), query.partition(partition.clone()).params((1,))]
    {
        let error = assert_says(other.iter(&database, int), "belongs to another query");
        assert_eq!(error.kind(), ErrorKind::Checkpoint);
    }

    let token = partition.to_string();
    assert!(token.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte)));
    assert_says(token.replacen("rp1", "rp2", 1).parse::<Partition>(), "version 2");
    assert_says(token.replacen("rp1", "rs1", 1).parse::<Partition>(), "not a partition token");
    for at in 4..token.len() {
        let other = if &token[at..=at] == "A" { "B" } else { "A" };
        assert_says(token[..at].parse::<Partition>(), "damaged");
        assert_says(
            [&token[..at], other, &token[at + 1..]].concat().parse::<Partition>(),
            "damaged",
        );
    }
}

fn a_stored_token_still_reads(db: &TestDb) {
    db.create_employees(20);
    let (database, stored) = (db.database(), include_str!("partitions-v1.txt"));
    let read = |token: &str| {
        let partition: Partition = token.parse().unwrap();
        assert_eq!(partition.to_string(), token);
        all(Query::new("SELECT id FROM employees")
            .partition(partition)
            .iter(&database, int)
            .unwrap())
    };
    let shares: Vec<_> = stored.lines().map(read).collect();
    assert_eq!(shares, [&up_to(20)[..3], &up_to(20)[3..11], &up_to(20)[11..], &[]]);
}
