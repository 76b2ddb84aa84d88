//! `row.deserialize`.

use std::collections::BTreeMap;

use rowstream::{ErrorKind, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

use crate::support::TestDb;
use crate::{assert_refused, one};

on_each_db!(
    a_struct_is_filled_by_name,
    a_tuple_is_filled_by_position,
    json_columns_fill_nested_types,
    a_map_takes_every_column_as_it_is,
    columns_that_do_not_fit_are_named,
);
on_postgres!(arrays_fill_vectors_and_unread_columns_are_not_decoded);

#[derive(Debug, PartialEq, Deserialize)]
struct Id(u32);

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Role {
    TeamLead,
    Visitor { days: u8 },
}

fn read<T: DeserializeOwned>(db: &TestDb, columns: &str) -> Result<T> {
    one(&db.database(), &format!("SELECT {columns}"), (), |row| row.deserialize())
}

fn a_struct_is_filled_by_name(db: &TestDb) {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Staff<'a> {
        id: Id,
        #[serde(rename = "full name")]
        name: &'a str,
        #[serde(alias = "job")]
        role: Role,
        active: bool,
        salary: f64,
        boss: Option<Id>,
        room: Option<i16>,
        absent: Option<String>,
        #[serde(default)]
        visits: u8,
        photo: Vec<u8>,
    }
    let photo = db.pick("x'00ff'", r"'\x00ff'::bytea", "x'00ff'");
    let sql = format!(
        r#"SELECT 'team_lead' AS job, 7 AS "ID", 'Ann' AS "full name", 1 AS active, 0 AS unknown,
           1.5 AS salary, NULL AS boss, 9 AS "Room", 12 AS room, {photo} AS photo"#
    );
    let expected = Staff {
        id: Id(7),
        name: "Ann",
        role: Role::TeamLead,
        active: true,
        salary: 1.5,
        boss: None,
        room: Some(12),
        absent: None,
        visits: 0,
        photo: vec![0, 255],
    };
    let checked = one(&db.database(), &sql, (), |row| {
        assert_eq!(row.deserialize::<Staff<'_>>()?, expected);
        Ok(())
    });
    checked.unwrap();
}

fn a_tuple_is_filled_by_position(db: &TestDb) {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Pair(Id, Option<char>);
    assert_eq!(read::<(u8, String)>(db, "1, 'a', 2").unwrap(), (1, "a".into()));
    assert_eq!(read::<Pair>(db, "1, 'a'").unwrap(), Pair(Id(1), Some('a')));
    assert_eq!(read::<Vec<i64>>(db, "1, 2, 3").unwrap(), [1, 2, 3]);
    assert_eq!(read::<Id>(db, "4").unwrap(), Id(4));
    assert_eq!(read::<Option<(u8, u8)>>(db, "NULL, NULL").unwrap(), None);
}

fn json_columns_fill_nested_types(db: &TestDb) {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Address {
        city: String,
    }
    #[derive(Debug, PartialEq, Deserialize)]
    struct Profile {
        home: Option<Address>,
        tags: Vec<String>,
        role: Role,
        raw: String,
    }
    let json = db.pick("TEXT", "jsonb", "JSON");
    db.run(format!(
        r#"CREATE TABLE t (home {json}, tags {json}, role {json}, raw {json}); INSERT INTO t
           VALUES ('{{"city": "Oslo"}}', '["a"]', '{{"visitor": {{"days": 2}}}}', '[1]')"#
    ));
    let (home, role) = (Some(Address { city: "Oslo".into() }), Role::Visitor { days: 2 });
    let expected = Profile { home, tags: vec!["a".into()], role, raw: "[1]".into() };
    assert_eq!(read::<Profile>(db, "* FROM t").unwrap(), expected);
    let (raw,): (Box<serde_json::value::RawValue>,) = read(db, "raw FROM t").unwrap();
    assert_eq!(raw.get(), "[1]");
    assert_refused(read::<(Address,)>(db, "'{}' AS a"), &["column \"a\"", "missing field `city`"]);
    assert_refused(read::<(Vec<u16>,)>(db, "'[1] 2' AS a"), &["trailing characters"]);
}

fn a_map_takes_every_column_as_it_is(db: &TestDb) {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Open {
        a: i64,
        #[serde(flatten)]
        rest: BTreeMap<String, Option<String>>,
    }
    let columns = "1 AS a, '[2]' AS b, NULL AS c";
    assert_eq!(
        read::<serde_json::Value>(db, columns).unwrap(),
        json!({"a": 1, "b": "[2]", "c": null})
    );
    let rest = [("b".into(), Some("[2]".into())), ("c".into(), None)].into();
    assert_eq!(read::<Open>(db, columns).unwrap(), Open { a: 1, rest });
}

fn columns_that_do_not_fit_are_named(db: &TestDb) {
    #[derive(Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Strict {
        id: u8,
    }
    let messages = [
        (read::<Strict>(db, "1 AS id, 2 AS b").err(), r#"no field for the column "b""#),
        (
            read::<Strict>(db, "1 AS id, 2 AS id").err(),
            r#"more than one column fits the field "id""#,
        ),
        (read::<Strict>(db, r#"1 AS "Id", 2 AS "ID""#).err(), "ambiguous"),
        (read::<BTreeMap<String, u8>>(db, "1 AS a, 2 AS a").err(), "ambiguous"),
        (read::<(u8, u8)>(db, "1 AS a").err(), r#"needs 2 columns; the columns are "a""#),
        (read::<u8>(db, "1 AS a, 2 AS b").err(), "the row has 2"),
        (read::<crate::support::Employee>(db, "1 AS id").err(), "there is no column"),
    ];
    for (error, part) in messages {
        let error = error.expect(part);
        assert_eq!((error.kind(), error.row()), (ErrorKind::Column, Some(1)), "{error}");
        assert!(error.to_string().contains(part), "{error}");
    }
    assert_refused(read::<Strict>(db, "300 AS id"), &["row 1, column \"id\"", "300", "u8"]);
    assert_refused(read::<Strict>(db, "NULL AS id"), &["row 1, column \"id\"", "Option<u8>"]);
    assert_refused(
        read::<(Role,)>(db, "'cook' AS job"),
        &["column \"job\"", "`cook`", "team_lead"],
    );
}

fn arrays_fill_vectors_and_unread_columns_are_not_decoded(db: &TestDb) {
    #[derive(Debug, PartialEq, Deserialize)]
    struct Lists {
        grid: Vec<Vec<Option<u8>>>,
        roles: Option<Vec<Role>>,
    }
    db.run("CREATE EXTENSION ltree");
    let columns = "'a.b'::ltree, '{{1,NULL}}'::int[] AS grid, '[0:0]={team_lead}'::text[] AS roles";
    let expected = Lists { grid: vec![vec![Some(1), None]], roles: Some(vec![Role::TeamLead]) };
    assert_eq!(read::<Lists>(db, columns).unwrap(), expected);
    assert_refused(read::<([i32; 2],)>(db, "'{1,2,3}'::int[]"), &["invalid length 3"]);
}
