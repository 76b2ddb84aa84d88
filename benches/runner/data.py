"""The databases, and the same tables in each."""

import os
import subprocess
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

SQLITE, POSTGRES, MARIADB, MYSQL = ENGINES = ("SQLite", "PostgreSQL", "MariaDB", "MySQL")
URL_VARIABLES = {POSTGRES: "ROWSTREAM_TEST_POSTGRES", MARIADB: "ROWSTREAM_TEST_MYSQL", MYSQL: "ROWSTREAM_BENCH_MYSQL"}

EMPLOYEES = "SELECT id, first_name, last_name, salary, dept FROM employees"


@dataclass(frozen=True)
class Sizes:
    scale: float

    def __call__(self, full):
        return max(1, round(full * self.scale))

    @property
    def create_employees(db: Database, name: str, has_key: bool = True) -> str:
    # Only this spelling makes the key SQLite's rowid.
    key = db.pick("INTEGER", "BIGINT", "BIGINT") + (" PRIMARY KEY" if has_key else " NOT NULL")
    return f"""
        CREATE TABLE {name} (
            id {key}, first_name VARCHAR(40) NOT NULL, last_name VARCHAR(40) NOT NULL,
            salary DOUBLE PRECISION NOT NULL, dept INTEGER NOT NULL)"""


def employees(db, name, rows):
    return f"""{create_employees(db, name)};
        INSERT INTO {name}
        SELECT n, 'First' || (n % 1000), 'Last' || n, 30000 + n * 7919 % 100000 * 0.25, n % 50
        FROM {db.series(max(rows, 1))} WHERE n <= {rows}"""


def line_items(db, sizes):
    def money(cents):
        exact = f"({cents}) * 0.01"
        return db.pick(f"printf('%.2f', {exact})", exact, exact)

    def date(days):
        return db.pick(
            f"date('1992-01-01', ({days}) || ' days')",
            f"DATE '1992-01-01' + ({days})::int",
            f"DATE '1992-01-01' + INTERVAL ({days}) DAY",
        )

    def one_of(*words):
        cases = " ".join(f"WHEN {index} THEN '{word}'" for index, word in enumerate(words))
        return f"CASE n % {len(words)} {cases} END"

    decimal = db.pick("TEXT", "DECIMAL(15, 2)", "DECIMAL(15, 2)")
    integer = db.pick("INTEGER", "INTEGER", "SIGNED")
    return f"""
        CREATE TABLE lineitem (
            orderkey BIGINT, partkey BIGINT, suppkey BIGINT, linenumber INTEGER,
            quantity {decimal}, extendedprice {decimal}, discount {decimal}, tax {decimal},
            returnflag VARCHAR(1), linestatus VARCHAR(1), shipdate DATE, commitdate DATE,
            receiptdate DATE, shipinstruct VARCHAR(25), shipmode VARCHAR(10), remark VARCHAR(44));
        INSERT INTO lineitem
        SELECT n - n % 4, n * 7919 % 200000, n * 31 % 10000, n % 4 + 1,
            {money("(n % 50 + 1) * 100")}, {money("90000 + n * 7919 % 10000000")},
            {money("n % 11")}, {money("n % 9")}, {one_of("A", "N", "R")}, {one_of("F", "O")},
            {date("n % 2500")}, {date("n % 2500 + n % 60")}, {date("n % 2500 + n % 30")},
            {one_of("DELIVER IN PERSON", "COLLECT COD", "NONE", "TAKE BACK RETURN")},
            {one_of("AIR", "MAIL", "SHIP", "TRUCK", "RAIL", "FOB", "REG AIR")},
            substr('carefully final deposits sleep among the slyly regular accounts',
                CAST(n % 20 + 1 AS {integer}), CAST(n % 33 + 10 AS {integer}))
        FROM {db.series(sizes.line_items)}"""


def blobs(db, sizes):
    body = db.pick(
        "CAST(printf('%.1000000c', char(65 + n % 26)) AS BLOB)",
        "convert_to(repeat(chr(65 + n::int % 26), 1000000), 'UTF8')",
        "repeat(char(65 + n % 26), 1000000)",
    )
    # Or PostgreSQL would spend its time decompressing.
    plain = db.pick("", "ALTER TABLE blobs ALTER body SET STORAGE EXTERNAL;", "")
    return f"""
        CREATE TABLE blobs (id BIGINT PRIMARY KEY, body {db.pick("BLOB", "BYTEA", "LONGBLOB")}); {plain}
        INSERT INTO blobs SELECT n, {body} FROM {db.series(sizes.blobs)}"""


TABLES = {
    "employees": lambda db, sizes: employees(db, "employees", sizes.employees),
    "index": lambda db, sizes: "CREATE INDEX by_dept ON employees (dept, id)",
    "tenth": lambda db, sizes: employees(db, "tenth", sizes.employees // 10),
    "tenfold": lambda db, sizes: employees(db, "tenfold", sizes.employees * 10),
    "copies": lambda db, sizes: employees(db, "copies", 0),
    "lineitem": line_items,
    "blobs": blobs,
}
