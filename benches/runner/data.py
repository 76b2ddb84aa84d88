"""The databases, and the same tables in each."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path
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
    def employees(self):
        return self(3_000_000)

    @property
    def line_items(self):
        return self(300_000)

    @property
    def blobs(self):
        return self(100)


class Database:
    """A database of our own on one engine, reached through that engine's command-line client."""

    def __init__(self, engine: str, directory: Path, role: str = "bench") -> None:
        self.engine = engine
        self.name = f"rowstream_{role}_{os.getpid()}"
        # Without these, libpq alone would encrypt.
        self.environment = {**os.environ, "PGSSLMODE": "disable"}
        if engine == SQLITE:
            self.path = directory / f"{role}.db"
            self.url = f"sqlite:{self.path}"
            return
        scheme = self.pick(None, "postgres", "mysql")
        self.server = urlsplit(os.environ[URL_VARIABLES[engine]])
        # The mysql crate alone would move from loopback to the Unix socket.
        options = self.pick("", "", "?prefer_socket=false")
        self.url = f"{scheme}://{self.server.netloc}/{self.name}{options}"
        password = unquote(self.server.password or "")
        self.environment.update(PGPASSWORD=password, MYSQL_PWD=password)

    def pick(self, sqlite, postgres, mysql):
        return {SQLITE: sqlite, POSTGRES: postgres}.get(self.engine, mysql)

    def client(self, database=None):
        if self.engine == SQLITE:
            return ["sqlite3", "-init", os.devnull, "-bail", str(self.path)]
        server, database = self.server, database or self.name
        port = server.port or self.pick(None, 5432, 3306)
        place = [f"--host={server.hostname}", f"--port={port}"]
        user = unquote(server.username)
        if self.engine == POSTGRES:
            return ["psql", "-XqAt", "-vON_ERROR_STOP=1", *place, f"--username={user}", database]
        options = ["--no-defaults", "--skip-ssl", "--protocol=tcp"]
        return ["mariadb", *options, *place, f"--user={user}", database]

    def run(self, sql, database=None):
        command = self.client(database)
        done = subprocess.run(command, input=sql, env=self.environment, text=True, capture_output=True)
        if done.returncode:
            raise SystemExit(f"{self.engine} refused:\n{sql}\n{done.stderr}")
        return done.stdout

    def administer(self, sql):
        if self.engine != SQLITE:
            self.run(sql, self.server.path.lstrip("/"))

    def create(self):
        if self.engine == SQLITE:
            self.path.touch()
        self.administer(f"CREATE DATABASE {self.name};")
        if self.engine == POSTGRES:
            # A scan would otherwise begin where the last one was dropped, with other first rows.
            self.run(f"ALTER DATABASE {self.name} SET synchronize_seqscans = off;")

    def drop(self):
        if self.engine == SQLITE:
            self.path.unlink(missing_ok=True)
        self.administer(f"DROP DATABASE IF EXISTS {self.name}{self.pick('', ' WITH (FORCE)', '')};")

    def version(self):
        sql = self.pick("SELECT sqlite_version();", "SHOW server_version;", "SELECT version();")
        return self.run(sql).splitlines()[-1].replace("-", " ").split()[0]

    def load(self, tables, sizes):
        sql = [self.pick("PRAGMA synchronous = off", "", "SET sql_mode = 'PIPES_AS_CONCAT'")]
        sql += [make(self, sizes) for name, make in TABLES.items() if name in tables]
        # Leaves the server nothing to do in the background while the clock runs.
        sql.append(self.pick("ANALYZE", "VACUUM (FREEZE, ANALYZE); CHECKPOINT", ""))
        if self.engine in (MARIADB, MYSQL):
            sql += [f"FLUSH TABLES {name} FOR EXPORT; UNLOCK TABLES; ANALYZE TABLE {name}"
                    for name in tables - {"index"}]
        self.run("".join(f"{statement};\n" for statement in sql if statement))

    def series(self, rows):
        if self.engine == MYSQL:
            return (f"(SELECT a.n * 1000 + b.n + 1 AS n FROM {counted(-(-rows // 1000))} a STRAIGHT_JOIN "
                    f"{counted(1000)} b WHERE a.n * 1000 + b.n < {rows} ORDER BY 1 LIMIT {rows}) s")
        return self.pick(
            f"(SELECT value AS n FROM generate_series(1, {rows})) s",
            f"generate_series(1, {rows}::bigint) n",
            f"(SELECT CAST(seq AS SIGNED) AS n FROM seq_1_to_{rows}) s",
        )


def counted(count: int) -> str:
    """A table of the numbers from 0 up to `count`, for MySQL, which has no function for that."""
    items = f"CONCAT('[0', REPEAT(',0', {count - 1}), ']')"
    return f"(SELECT CAST(i AS SIGNED) - 1 AS n FROM JSON_TABLE({items}, '$[*]' COLUMNS (i FOR ORDINALITY)) j)"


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
