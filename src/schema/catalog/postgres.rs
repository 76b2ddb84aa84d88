//! PostgreSQL's catalog.

use super::{all, first, other_part};
use crate::column::Column;
use crate::database::Transaction;
use crate::error::Result;
use crate::schema::description::{
    Action, ColumnSchema, DefaultValue, ForeignKey, Index, IndexColumn, IndexKind, Numbering,
    TableName, TableSchema,
};
use crate::schema::postgres::columns;
use crate::sql::Engine;
use crate::value::Value;

/// A search path without `public` was chosen by the user, and limits "all tables" to its schemas.
pub(super) const OBJECTS: &str = "
    WITH objects(catalog, oid, schema, name, kind) AS (
        SELECT tableoid, oid, relnamespace, relname, CASE
            WHEN relkind IN ('i', 'I') THEN 'index'
            WHEN relispartition THEN 'part'
            WHEN relkind IN ('r', 'p') THEN 'table'
            WHEN relkind = 'v' THEN 'view'
            WHEN relkind = 'm' THEN 'materialized view'
            WHEN relkind = 'f' THEN 'foreign table'
            WHEN relkind = 'S' AND NOT EXISTS (
                SELECT FROM pg_depend WHERE classid = c.tableoid AND objid = c.oid AND deptype IN ('a', 'i')
            ) THEN 'sequence'
            ELSE 'index' END
        FROM pg_class c
        UNION ALL
        SELECT tableoid, oid, pronamespace, proname, 'function' FROM pg_proc p WHERE NOT EXISTS (
            SELECT FROM pg_depend WHERE classid = p.tableoid AND objid = p.oid AND deptype IN ('e', 'i'))
    )
    SELECT nspname::text, COALESCE(nspname = current_schema(), false), name::text, CASE
        WHEN kind = 'index' THEN kind
        WHEN EXISTS (SELECT FROM pg_depend WHERE classid = catalog AND objid = o.oid AND deptype = 'e')
            THEN 'part'
        WHEN kind = 'table' AND nspname <> ALL (current_schemas(false))
            AND current_setting('search_path') !~ '[[:<:]]public[[:>:]]' THEN 'other schema''s table'
        ELSE kind END
    FROM objects o JOIN pg_namespace n ON n.oid = schema
    WHERE nspname !~ '^pg_' AND nspname <> 'information_schema'";

/// A table that was never analyzed is taken to have 100 bytes for each row.
pub(super) const ROWS: &str = "
    SELECT sum(CASE WHEN reltuples > 0 THEN reltuples ELSE pg_relation_size(oid) / 100 END)::bigint
    FROM pg_class WHERE relkind <> 'p' AND (oid = to_regclass($1::text)
        OR oid IN (SELECT relid FROM pg_partition_tree(to_regclass($1::text))))";

const HAS_CHILDREN: &str =
    "SELECT relkind = 'r' AND relhassubclass FROM pg_class WHERE oid = to_regclass($1::text)";

/// A default is a constant if its tree has no call but those of casts.
const COLUMNS: &str = "
    SELECT NOT (attnotnull OR typnotnull), attgenerated <> '',
        COALESCE(pg_get_expr(adbin, adrelid), pg_get_expr(typdefaultbin, 0)),
        COALESCE(adbin, typdefaultbin)::text !~ ':funcformat [03]|SQLVALUEFUNCTION|COERCEVIAIO|OPEXPR',
        COALESCE(pg_get_serial_sequence(attrelid::regclass::text, attname), (
            SELECT min(refobjid::regclass::text) FROM pg_depend JOIN pg_class s ON s.oid = refobjid
            WHERE classid = d.tableoid AND objid = d.oid AND relkind = 'S'
                AND pg_get_expr(adbin, adrelid) LIKE 'nextval(%::regclass)')),
        (SELECT collname::text FROM pg_collation c
         WHERE c.oid = attcollation AND attcollation <> typcollation)
    FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
        LEFT JOIN pg_attrdef d ON adrelid = attrelid AND adnum = attnum
    WHERE attrelid = to_regclass($1::text) AND attnum > 0 AND NOT attisdropped ORDER BY attnum";

/// The definition is what follows `CREATE INDEX name ON table`.
const INDEXES: &str = "
    SELECT c.relname::text, indisprimary, indisunique,
        amname = 'btree' AND indexprs IS NULL AND indpred IS NULL,
        ARRAY(SELECT COALESCE(attname::text, '') FROM generate_series(0, indnkeyatts - 1) at
              LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[at] ORDER BY at),
        ARRAY(SELECT indoption[at] & 1 = 1 FROM generate_series(0, indnkeyatts - 1) at ORDER BY at),
        pg_get_indexdef(indexrelid)
    FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam
    WHERE indrelid = to_regclass($1::text) AND NOT indisexclusion AND (indisvalid OR indisprimary)
    ORDER BY indexrelid";

const FOREIGN_KEYS: &str = "
    SELECT conname::text, NULLIF(nspname, current_schema())::text, relname::text,
        ARRAY(SELECT attname::text FROM unnest(conkey) WITH ORDINALITY k(number, at)
              JOIN pg_attribute ON attrelid = conrelid AND attnum = number ORDER BY at),
        ARRAY(SELECT attname::text FROM unnest(confkey) WITH ORDINALITY k(number, at)
              JOIN pg_attribute ON attrelid = confrelid AND attnum = number ORDER BY at),
        confupdtype::text, confdeltype::text,
        concat(CASE WHEN condeferrable THEN ' DEFERRABLE' END,
            CASE WHEN condeferred THEN ' INITIALLY DEFERRED' END,
            CASE WHEN NOT convalidated THEN ' NOT VALID' END)
    FROM pg_constraint k JOIN pg_class p ON p.oid = confrelid JOIN pg_namespace n ON n.oid = relnamespace
    WHERE conrelid = to_regclass($1::text) AND contype = 'f' AND conparentid = 0 ORDER BY k.oid";

const OTHERS: &str = "
    WITH t AS (SELECT oid, relkind FROM pg_class WHERE oid = to_regclass($1::text))
    SELECT CASE contype WHEN 'c' THEN 'check' ELSE 'exclusion constraint' END, conname::text
        FROM pg_constraint, t WHERE conrelid = t.oid AND contype IN ('c', 'x')
    UNION ALL SELECT 'MATCH FULL of the foreign key', conname::text
        FROM pg_constraint, t WHERE conrelid = t.oid AND confmatchtype = 'f'
    UNION ALL SELECT 'deferring of the key', conname::text
        FROM pg_constraint, t WHERE conrelid = t.oid AND contype IN ('p', 'u') AND condeferrable
    UNION ALL SELECT 'trigger', tgname::text FROM pg_trigger, t WHERE tgrelid = t.oid AND NOT tgisinternal
    UNION ALL SELECT 'rule', rulename::text FROM pg_rewrite, t WHERE ev_class = t.oid AND rulename <> '_RETURN'
    UNION ALL SELECT 'policy', polname::text FROM pg_policy, t WHERE polrelid = t.oid
    UNION ALL SELECT 'partitioning', NULL FROM t WHERE relkind = 'p'
    UNION ALL SELECT DISTINCT 'own keys, indexes and checks of the partition', p.relname::text
        FROM t, pg_partition_tree(t.oid) JOIN pg_class p ON p.oid = relid WHERE level > 0 AND (
            EXISTS (SELECT FROM pg_constraint WHERE conrelid = relid AND conislocal AND contype IN ('c', 'f'))
            OR EXISTS (SELECT FROM pg_index JOIN pg_class i ON i.oid = indexrelid
                WHERE indrelid = relid AND NOT i.relispartition))
    UNION ALL SELECT 'step of the sequence', seqrelid::regclass::text FROM t, pg_depend JOIN pg_sequence ON seqrelid = objid
        WHERE classid = 'pg_class'::regclass AND refobjid = t.oid AND seqincrement <> 1
    UNION ALL SELECT DISTINCT 'check that calls a function', conname::text
        FROM t, pg_attribute JOIN pg_constraint k ON contypid = atttypid JOIN pg_depend ON objid = k.oid
        WHERE attrelid = t.oid AND classid = k.tableoid AND refclassid = 'pg_proc'::regclass
    UNION ALL SELECT 'inheritance from', relname::text
        FROM pg_inherits JOIN pg_class p ON p.oid = inhparent, t WHERE inhrelid = t.oid";

/// The types that are not built in among the given ones and their parts, the innermost first. A
/// domain keeps those checks that call only built-in functions.
const TYPES: &str = "
    WITH RECURSIVE used(oid, depth) AS (
        SELECT to_regtype(name)::oid, 0 FROM unnest($1::text[]) name
        UNION
        SELECT part, depth + 1 FROM used JOIN pg_type t USING (oid), LATERAL (
            SELECT refobjid FROM pg_depend
            WHERE classid = t.tableoid AND objid = t.oid AND refclassid = t.tableoid
            UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0
        ) parts(part) WHERE t.oid >= 16384
    )
    SELECT name, CASE WHEN NOT pg_type_is_visible(t.oid) THEN nspname::text END, CASE
        WHEN extname IS NOT NULL THEN format('CREATE EXTENSION IF NOT EXISTS %I%s CASCADE', extname,
            CASE WHEN NOT pg_type_is_visible(t.oid) THEN format(' SCHEMA %I', nspname) END)
        WHEN typtype = 'e' THEN format('CREATE TYPE %s AS ENUM (%s)', name, (
            SELECT string_agg(quote_literal(enumlabel), ', ' ORDER BY enumsortorder)
            FROM pg_enum WHERE enumtypid = t.oid))
        WHEN typtype = 'd' THEN format('CREATE DOMAIN %s AS %s%s', name,
            format_type(typbasetype, typtypmod), (
            SELECT string_agg(' ' || pg_get_constraintdef(k.oid), '' ORDER BY k.oid) FROM pg_constraint k
            WHERE contypid = t.oid AND contype = 'c' AND convalidated AND NOT EXISTS (
                SELECT FROM pg_depend
                WHERE classid = k.tableoid AND objid = k.oid AND refclassid = 'pg_proc'::regclass)))
        WHEN typtype = 'c' THEN format('CREATE TYPE %s AS (%s)', name, (
            SELECT string_agg(format('%I %s', attname, format_type(atttypid, atttypmod)), ', '
                ORDER BY attnum)
            FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped))
        WHEN typtype = 'r' THEN format('CREATE TYPE %s AS RANGE (subtype = %s)', name,
            (SELECT format_type(rngsubtype, NULL) FROM pg_range WHERE rngtypid = t.oid))
        END
    FROM (SELECT oid, max(depth) AS depth, format_type(oid, NULL) AS name FROM used GROUP BY oid) u
        JOIN pg_type t USING (oid) JOIN pg_namespace n ON n.oid = typnamespace
        LEFT JOIN pg_depend ON classid = t.tableoid AND objid = t.oid AND deptype = 'e'
        LEFT JOIN pg_extension x ON x.oid = refobjid
    WHERE t.oid >= 16384 AND NOT EXISTS (SELECT FROM pg_type e WHERE e.typarray = t.oid)
    ORDER BY depth DESC, t.oid";

/// A type that a user or an extension has added.
pub(crate) struct TypeDefinition {
    /// The name, quoted as far as it must be.
    pub(crate) name: String,
    /// Its schema, if that is outside the search path.
    pub(crate) schema: Option<String>,
    /// The statement that creates it, unless it comes with another type or needs C code.
    pub(crate) create: Option<String>,
}

/// The definitions that columns of these types need, in the order in which to create them.
pub(crate) fn type_definitions<'a>(
    transaction: &mut Transaction,
    types: impl Iterator<Item = &'a str>,
) -> Result<Vec<TypeDefinition>> {
    let names = Value::Array(types.map(|name| Value::Text(name.into())).collect());
    all(transaction, TYPES, (names,), |row| {
        Ok(TypeDefinition { name: row.get(0)?, schema: row.get(1)?, create: row.get(2)? })
    })
}

pub(super) fn table(
    transaction: &mut Transaction,
    name: &TableName,
) -> Result<Option<TableSchema>> {
    let quoted = &name.quoted(Engine::Postgres);
    let Some(has_children) = first(transaction, HAS_CHILDREN, (quoted,))? else { return Ok(None) };
    let mut table =
        TableSchema::new(Engine::Postgres, name.clone(), table_columns(transaction, quoted)?);
    table.has_children = has_children;
    let indexes = all(transaction, INDEXES, (quoted,), |row| {
        let parts = row.get::<Vec<String>>(4)?.into_iter().zip(row.get::<Vec<bool>>(5)?);
        let columns = parts.map(|(name, is_descending)| IndexColumn { name, is_descending });
        let sql: &str = row.get(6)?;
        let index = Index {
            name: row.get(0)?,
            kind: if row.get(2)? { IndexKind::Unique } else { IndexKind::Plain },
            columns: if row.get(3)? { columns.collect() } else { Vec::new() },
            definition: Engine::Postgres.find_token(sql, "USING").map(|at| sql[at..].into()),
        };
        Ok((row.get(1)?, index))
    })?;
    for (is_primary, index) in indexes {
        if is_primary {
            table.primary_key = Some(Index { definition: None, ..index });
        } else {
            table.indexes.push(index);
        }
    }
    table.foreign_keys = all(transaction, FOREIGN_KEYS, (quoted,), |row| {
        Ok(ForeignKey {
            name: row.get(0)?,
            parent: TableName { schema: row.get(1)?, name: row.get(2)? },
            columns: row.get(3)?,
            parent_columns: row.get(4)?,
            on_update: Action::named(row.get(5)?),
            on_delete: Action::named(row.get(6)?),
            options: row.get(7)?,
        })
    })?;
    table.others = all(transaction, OTHERS, (quoted,), other_part)?;
    Ok(Some(table))
}

fn table_columns(transaction: &mut Transaction, table: &str) -> Result<Vec<ColumnSchema>> {
    let mut listed = columns(transaction, table)?.into_iter();
    let described = all(transaction, COLUMNS, (table,), |row| {
        let Some((name, info)) = listed.next() else { return Ok(None) };
        let column = ColumnSchema {
            is_nullable: row.get(0)?,
            is_generated: row.get(1)?,
            numbering: row.get::<Option<_>>(4)?.map(Numbering::Sequence),
            collation: row.get(5)?,
            ..ColumnSchema::new(name, info)
        };
        let default = row.get::<Option<String>>(2)?.zip(row.get::<Option<bool>>(3)?);
        Ok(Some((column, default)))
    })?;
    let with_default = |(mut column, default): (ColumnSchema, Option<(String, bool)>)| {
        column.default = match default {
            _ if column.is_generated || column.numbering.is_some() => None,
            None => None,
            Some((sql, true)) => {
                let value = format!("SELECT ({sql})::{}", column.info.declared);
                let values = all(transaction, &value, (), |row| Ok(row.value(0)?.into_owned()))?;
                values.into_iter().next().map(DefaultValue::Constant)
            }
            Some((sql, _)) if ["now()", "CURRENT_TIMESTAMP"].contains(&&*sql) => {
                Some(DefaultValue::CurrentTime)
            }
            Some((sql, _)) => Some(DefaultValue::Expression(sql)),
        };
        Ok(column)
    };
    described.into_iter().flatten().map(with_default).collect()
}

/// The type of a result's column, as `CREATE TABLE` spells it.
pub(super) fn type_of(transaction: &mut Transaction, column: &Column) -> Result<String> {
    let sql =
        "SELECT CASE WHEN typtype = 'p' THEN 'text' ELSE format_type(oid, -1) END FROM pg_type
        WHERE typname = $1 ORDER BY pg_type_is_visible(oid) DESC";
    let name: Option<String> = first(transaction, sql, (column.type_name(),))?;
    Ok(match (name.as_deref(), column.digits()) {
        (Some("numeric"), Some((precision, scale))) => format!("numeric({precision},{scale})"),
        (name, _) => name.unwrap_or("text").into(),
    })
}
