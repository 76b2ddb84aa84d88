use super::*;
use crate::params::{Params, list};
use crate::{named_params, params};

const ENGINES: [Engine; 3] = [Engine::Sqlite, Engine::Postgres, Engine::Mysql];

fn bind<'a>(engine: Engine, sql: &str, params: &'a Params) -> crate::Result<Statement<'a>> {
    Statement::new(sql, params, Dialect::usual(engine), &mut |_| Ok(String::new()))
}

fn postgres(sql: &str, params: Params) -> String {
    bind(Engine::Postgres, sql, &params).unwrap().text
}

#[test]
fn placeholders_hidden_in_strings_and_comments_stay_as_they_are() {
    let everywhere = ["'?;:a'", "'it''s ?'", "\"?\"\":a\"", "/* ? ' :a */", "-- ? ' ;\n"];
    let own: [&[&str]; 3] = [
        &["[?:a']", "`?``:a`", "'\\'", "/* /* ? */", "--?\n"],
        &[
            "$$?'$$",
            "$a$ $$ :a $b$ $a$",
            "E'\\'?'",
            "e'a'\n'\\'?'",
            "'\\'",
            "/* /* ? */ ? */",
            "a$1",
        ],
        &["'\\'?'", "\"\\\"?\"", "`?\\`", "# ? '\n", "/*+ ? */", "1--1", "@a:=1"],
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for (engine, own) in ENGINES.into_iter().zip(own) {
        let noise = [&everywhere, own].concat();
        for _ in 0..500 {
            let (mut sql, mut expected, mut count) =
                ("SELECT 1".to_owned(), "SELECT 1".to_owned(), 0);
            for _ in 0..random.usize(..12) {
                let piece = noise[random.usize(..noise.len())];
                count += 1;
                let own = if engine == Engine::Postgres { format!("${count}") } else { "?".into() };
                sql += &format!(", {piece} + ?");
                expected += &format!(", {piece} + {own}");
            }
            let params: Params = (0..count).map(Value::Int).collect();
            assert_eq!(bind(engine, &sql, &params).unwrap().text, expected);
        }
    }
}

/// A scanner that went back over its text would need hours for these.
#[test]
fn the_scanner_is_linear() {
    for piece in ["$a", "$a$b", "/*", "'", "E'a' ", "? ", "a?", "(", "[", ":a ", "-- \n", "$"] {
        let sql = format!("SELECT {}", piece.repeat(200_000));
        for engine in ENGINES {
            let tokens = scan::scan(&sql, Dialect::usual(engine));
            assert!(tokens.windows(2).all(|pair| pair[0].end() <= pair[1].start));
        }
    }
}

#[test]
fn postgres_operators_casts_and_slices_are_not_placeholders() {
    assert_eq!(
        postgres(
            "SELECT a ? 'k', a ?| ?, a ?& ?, a @? ?, t.rows ? ?, range ?? ? LIMIT?",
            params![1, 2, 3, 4, 5, 6]
        ),
        "SELECT a ? 'k', a ?| $1, a ?& $2, a @? $3, t.rows ? $4, range ? $5 LIMIT $6"
    );
    assert_eq!(
        postgres(
            "SELECT :a::int, x[1:a], x[:n], ARRAY[:a] WHERE :a IS NULL",
            named_params! { "a" => 1 }
        ),
        "SELECT $1::int, x[1:a], x[:n], ARRAY[$1] WHERE $2::boolean IS NULL"
    );
}

#[test]
fn wrong_parameters_are_named() {
    let cases = [
        (
            "SELECT :dept",
            named_params! { "depts" => 1, "low" => 2 },
            "no value for :dept; it was given :depts, :low",
        ),
        ("SELECT :a", named_params! { "a" => 1, "b" => 2 }, ":b is not used"),
        ("SELECT :a", named_params! { "a" => 1, ":a" => 2 }, ":a is given twice"),
        ("SELECT ?, :a", params![1], "mixes :a with ?"),
        ("SELECT ?, ?, ?", params![1], "? number 2 of 3"),
        ("SELECT ?", params![1, 2], "parameter 2 is not used"),
        ("SELECT ?2", params![1, 2], "parameter 1 is not used"),
        ("SELECT ?0", params![1], "no value for ?0"),
        ("SELECT ?", named_params! { "a" => 1 }, "no value for ?"),
        ("SELECT :a", params![1], "no value for :a; it was given 1 by position"),
        ("SELECT ?", params![list([1])], "must stand alone in IN"),
        ("SELECT 1 IN (?)", params![list(0..)], "at most 1000000 items"),
        ("SELECT 1; SELECT 2", params![], "more than one statement"),
        (" ; -- nothing", params![], "no statement"),
    ];
    for engine in ENGINES {
        for (sql, params, expected) in &cases {
            let message = bind(engine, sql, params).err().unwrap().to_string();
            assert!(message.contains(expected), "{engine}: {message}");
        }
    }
}

#[test]
fn statements_that_write_are_told_from_those_that_read() {
    for (sql, kind) in [
        ("/* c */ (select replace(a, 'x', 'y') from t)", Kind::Query),
        ("WITH a AS (SELECT (replace(x, 1, 2)), 'delete from') SELECT * FROM a", Kind::Query),
        ("SELECT * FROM t FOR NO KEY UPDATE", Kind::LockingQuery),
        ("WITH a AS (DELETE FROM t RETURNING *) SELECT * FROM a", Kind::Write),
        ("WITH a AS (SELECT 1) UPDATE \"t\" SET b = 1 RETURNING b", Kind::Write),
        ("WITH a AS (TABLE t) CYCLE b SET c USING d DELETE FROM t RETURNING b", Kind::Write),
        ("LOCK TABLE t IN SHARE MODE", Kind::Other),
        ("SELECT * INTO u FROM t", Kind::Other),
        ("CALL p()", Kind::Other),
        ("EXPLAIN ANALYZE DELETE FROM t", Kind::Other),
        ("ROLLBACK TO a", Kind::Savepoint),
        ("begin", Kind::Transaction),
    ] {
        assert_eq!(bind(Engine::Postgres, sql, &params![]).unwrap().kind, kind, "{sql}");
    }
}

#[test]
fn a_window_goes_inside_the_querys_own_limit() {
    let window = Window { skip: 2, take: Some(5) };
    for (sql, expected) in [
        ("SELECT a FROM t ORDER BY a; -- c", Some("SELECT a FROM t ORDER BY a LIMIT 5 OFFSET 2")),
        ("SELECT a FROM t FOR UPDATE", Some("SELECT a FROM t LIMIT 5 OFFSET 2 FOR UPDATE")),
        ("SELECT a FROM t LIMIT 4", Some("SELECT a FROM t LIMIT 2 OFFSET 2")),
        ("SELECT a FROM t LIMIT 10, 40", Some("SELECT a FROM t LIMIT 5 OFFSET 12")),
        ("SELECT a FROM t LIMIT 1 OFFSET 3", Some("SELECT a FROM t LIMIT 0 OFFSET 5")),
        ("(SELECT a FROM t LIMIT 3)", None),
        ("WITH t AS (SELECT 1) (SELECT a FROM t LIMIT 3)", None),
        ("SELECT a FROM t FETCH FIRST 3 ROWS ONLY", None),
        ("CALL p()", None),
    ] {
        let params = params![];
        let mut statement = bind(Engine::Mysql, sql, &params).unwrap();
        let left = statement.narrow(window);
        let text = statement.text.split_whitespace().collect::<Vec<_>>().join(" ");
        assert_eq!(
            (text.as_str(), left),
            expected.map_or((sql, window), |text| (text, Window::ALL))
        );
    }
}
