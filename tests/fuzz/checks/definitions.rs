//! The types and defaults that a catalog gives as text.

use crate::schema::catalog::mysql::default_in_sql;
use crate::schema::description::{ColumnSchema, DefaultValue, TableName, TableSchema};
use crate::schema::profile::Profile;
use crate::schema::{ColumnInfo, ddl};
use crate::sql::Engine;
use crate::value::Value;

pub fn check(input: &[u8]) -> bool {
    let [_, _, text @ ..] = input else { return false };
    let text = String::from_utf8_lossy(text).replace('\0', "");
    let literal = ddl::literal(Engine::Mysql, &Value::Text(text.as_str().into()));
    let read_back = default_in_sql(&literal);
    assert!(
        matches!(&read_back, Some(DefaultValue::Constant(Value::Text(read))) if *read == text),
        "{read_back:?}"
    );

    // SQLite lets any text be a type. It must stay the type of one column.
    let column = ColumnSchema::new("c", ColumnInfo::declared_as(Engine::Sqlite, &text));
    Profile::new(&column.info);
    let db = rusqlite::Connection::open_in_memory().unwrap();
    db.execute_batch(&TableSchema::new(Engine::Sqlite, TableName::own("t"), vec![column]).create())
        .unwrap();
    let plain = "SELECT count(*), sum(\"notnull\" + pk + hidden + (dflt_value NOT NULL)) FROM pragma_table_xinfo('t')";
    assert_eq!(db.query_row(plain, [], |row| Ok((row.get(0)?, row.get(1)?))), Ok((1, 0)));

    !matches!(default_in_sql(&text), Some(DefaultValue::Expression(_)))
}
