"""What is measured, and the targets that it is held to."""

from dataclasses import dataclass, field

from data import ENGINES, MARIADB, MYSQL, POSTGRES, SQLITE, Sizes
from measure import Prepared


@dataclass(frozen=True)
class Case:
    """One contender on one piece of work. A case that is in several groups runs once a round."""

    engine: str
    words: tuple
    label: str = field(compare=False)
    # Cases with the same answer must give the same checksum, on every engine.
    answer: str | None = field(compare=False)
    most_rounds: int | None = field(compare=False)

    @property
    def key(self):
        return f"{self.engine} {self.words}"


@dataclass(frozen=True)
class Target:
    """`over / under` in `metric` must lie between `least` and `most`."""

    text: str
    # Of several cases, the one with the lowest median counts.
    over: tuple[Case, ...]
    # Without this case, the figure itself is held to the target.
    under: Case | None
    least: float | None = None
    most: float | None = None
    metric: str = "time"
    # Whether docs/performance.md shows it.
    is_headline: bool = False
    # The database that it is about, if that is not the one that is read.
    engine: str | None = None


class Group:
    def __init__(self, name, title, tables, most_rounds=None):
        self.name, self.title, self.tables = name, title, set(tables.split())
        self.most_rounds = most_rounds
        self.cases, self.targets = [], []

    def add(self, engine, label, *words, answer, most_rounds=None):
        self.cases.append(Case(engine, words, label, answer, most_rounds or self.most_rounds))
        return self.cases[-1]

    def faster(self, text, ours, other, times):
        self.targets.append(Target(f"{text}: speed against {other.label}", (other,), ours, least=times))

    def within(self, text, ours, other, most, least=None, metric="time"):
        self.targets.append(Target(text, (ours,), other, least, most, metric))

    def headline(self, text: str, over: list[Case], under: Case | None, **limits: float | str | None) -> None:
        self.targets.append(Target(text, tuple(over), under, is_headline=True, **limits))


DATABASE, BORROWED = "rowstream, `Database`", "rowstream, borrowed connection"
DRIVERS = {SQLITE: "rusqlite `query_map`", POSTGRES: "postgres `query_raw`"}
DRIVERS[MARIADB] = DRIVERS[MYSQL] = "mysql `exec_iter`"
# MySQL shares MariaDB's driver, so the groups that only exercise that driver leave it out.
ONE_OF_EACH_DRIVER = SQLITE, POSTGRES, MARIADB
LIMITS = {SQLITE: "stepping only", POSTGRES: "`COPY` to `/dev/null`", MARIADB: "`ANALYZE SELECT`"}


def add_libraries(group, engine, work, *arguments, driver=None, most_rounds=None):
    """rowstream on a `Database` and on a borrowed connection, the driver, sqlx and diesel."""
    labels = {"database": DATABASE, "borrowed": BORROWED, "driver": driver or DRIVERS[engine]}
    labels.update(sqlx="sqlx", diesel="diesel")
    # sqlx passes each SQLite row between threads, which takes too long to repeat.
    slow = {"sqlx": 1 if engine == SQLITE else most_rounds, "diesel": most_rounds}
    answer = " ".join(map(str, (work, *arguments)))
    return [
        group.add(engine, label, who, work, *arguments, answer=answer, most_rounds=slow.get(who))
        for who, label in labels.items()
    ]


def scan(sizes):
    group = Group("scan", f"A narrow table: {sizes.employees:,} rows of 5 columns", "employees tenth")
    for engine in ENGINES:
        def ours(label, work, answer="employees"):
            return group.add(engine, f"{DATABASE}, {label}", "database", work, answer=answer)

        by_name, by_serde = ours("by name", "by-name"), ours("`deserialize`", "deserialize")
        if engine == POSTGRES:
            portal = ours("`fetch_size(10_000)`", "fetch-size")
        tenth = ours("a tenth of the rows", "tenth", "tenth")
        database, borrowed, driver, sqlx, diesel = add_libraries(group, engine, "employees")
        if engine == SQLITE:
            named = group.add(engine, "rusqlite by name", "driver", "by-name", answer="employees")
        if engine in LIMITS:
            limit = group.add(engine, f"the database alone: {LIMITS[engine]}", "driver", "limit", answer=None)

        to_driver, borrowed_to_driver = {SQLITE: (1.3, 1.3), POSTGRES: (1.25, 0.95)}.get(engine, (1, 0.95))
        group.headline("Scan: speed against the driver", [driver], database, least=to_driver)
        less_cpu = 1.8 if engine in (MARIADB, MYSQL) else 1
        group.headline("Scan: the driver's CPU time against ours", [driver], database, least=less_cpu, metric="cpu")
        group.headline("Scan: speed against sqlx", [sqlx], database, least=1)
        group.headline("Scan: speed against diesel", [diesel], database, least=1)
        group.faster("Borrowed connection", borrowed, driver, borrowed_to_driver)
        if engine == SQLITE:
            group.faster("By name", by_name, named, 2)
        if engine == POSTGRES:
            group.within(f"`Database`: time against {LIMITS[engine]}", database, limit, 1.25)
            group.within("`fetch_size(10_000)`: time against the plain stream", portal, database, 1.2)
        group.within("By name: time against by index", by_name, database, 1.15)
        group.within("`deserialize`: time against by index", by_serde, database, 1.3)
        group.within("Ten times the rows: time", database, tenth, 12, least=8)
        group.within("Ten times the rows: memory", database, tenth, 1.1, metric="memory")
    return group


def other_table(table, name, title):
    group = Group(name, title, table, most_rounds=3)
    for engine in ONE_OF_EACH_DRIVER:
        add_libraries(group, engine, table)
    return group


def lookups(sizes):
    few, many = sizes(3_000), sizes(30_000)
    title = f"One-row queries: {many:,} on SQLite, {few:,} on a server"
    group = Group("lookups", title, "employees")
    for engine, count, call, tuned in (
        (SQLITE, many, "rusqlite `query_row`", "rusqlite `prepare_cached`"),
        (POSTGRES, few, "postgres `query_one`", "postgres, prepared once"),
        (MARIADB, few, "mysql `exec_first`", "mysql, prepared once"),
        (MYSQL, few, "mysql `exec_first`", "mysql, prepared once"),
    ):
        database, borrowed, driver, *_ = add_libraries(group, engine, "lookups", count, driver=call, most_rounds=3)
        by_hand = group.add(engine, tuned, "driver", "tuned-lookups", count, answer=driver.answer)
        group.headline("One row: speed against a prepared statement", [by_hand], database, least=1)
        group.faster("One row, `Database`", database, driver, 1)
        group.faster("One row, borrowed", borrowed, driver, 1)
    return group


def early_drop(sizes):
    group = Group("drop", f"Dropping after 10 of {sizes.employees:,} rows, then the next query", "employees")
    stopping = {
        SQLITE: {"borrowed": "borrowed connection"},
        POSTGRES: {"borrowed": "borrowed client", "transaction": "borrowed transaction"},
        MARIADB: {"stop-via": "borrowed connection with `stop_via`"},
    }
    for engine in ONE_OF_EACH_DRIVER:
        def add(label, *words, most_rounds=None):
            return group.add(engine, label, *words, answer="first ten", most_rounds=most_rounds)

        kinds = {"database": "`Database`", "owned": "owned connection", **stopping[engine]}
        drops = {kind: add(f"rowstream, {kind}", who, "drop") for who, kind in kinds.items()}
        if engine == MARIADB:
            add(BORROWED, "borrowed", "drop", most_rounds=1)
        drain = add("reading on (`drain_on_drop`)", "database", "drain", most_rounds=3)
        for who, label in ("driver", DRIVERS[engine]), ("sqlx", "sqlx"), ("diesel", "diesel"):
            add(label, who, "drop", most_rounds=1)
        for kind, case in drops.items():
            group.faster(f"Early drop, {kind}", case, drain, 20)
    return group


def paging(sizes):
    page, step = sizes(1_000), sizes(10_000)
    title = f"Paging: one page of {page:,} rows, and all of {sizes.employees // 10:,} rows in pages of {step:,}"
    group = Group("paging", title, "employees index tenth")
    for engine in ONE_OF_EACH_DRIVER:
        def one_page(label, way, which, keys, most_rounds=None):
            token = [Prepared(("token", way, sizes.employees - page))] if which == "last" else []
            words = "paging", f"{which}-page", way, page, *token
            return group.add(engine, f"{label}, {which} page", *words, answer=f"{which} {keys}", most_rounds=most_rounds)

        for way, keys in ("one-key", "one key"), ("two-keys", "two keys"):
            first, last = (one_page(f"keyset, {keys}", way, which, keys) for which in ("first", "last"))
            group.within(f"Keyset, {keys}: time of the last page against the first", last, first, 1.5)
        for which in "first", "last":
            one_page("offset", "offset", which, "one key", most_rounds=3)
        for label, way in ("keyset", "one-key"), ("offset", "offset"):
            group.add(engine, f"{label}, all pages", "paging", "walk", way, step, answer="tenth", most_rounds=3)
    return group


def ways(sizes):
    group = Group("ways", f"Pages, async, partitions and prefetch: {sizes.employees:,} rows", "employees")
    for engine in ENGINES:
        def add(label, *words, most_rounds=None):
            return group.add(engine, label, "concurrent", *words, answer="employees", most_rounds=most_rounds)

        plain = group.add(engine, "cursor", "database", "employees", answer="employees")
        keyset = group.add(engine, "keyset, default pages", "database", "keyset", answer="employees")
        group.headline("Keyset pages: time against the cursor", [keyset], plain, most=1.8)
        group.headline("`stream`: time against the cursor", [add("`stream`", "stream")], plain, most=1.15)
        two = add("`parallel`, two partitions", "partitions", 2)
        group.headline("`parallel` on two connections: time against the cursor", [two], plain, most=0.95)
        in_mapper = add("`parallel`, struct used in the mapper", "hashing-partitions", 2)
        group.headline("The same, with each struct dropped in the mapper", [in_mapper], plain)
        if engine == SQLITE:
            effort = Prepared(("effort",))
            group.add(engine, "the slow consumer alone", "concurrent", "consumer", effort, sizes.employees, answer=None, most_rounds=3)
            slow = add("cursor, slow consumer", "slow", effort)
            group.faster("`prefetch`", add("`prefetch`, slow consumer", "prefetch", effort), slow, 1.4)
    return group


def csv(sizes):
    group = Group("csv", f"CSV export to a file: {sizes.employees:,} rows", "employees", most_rounds=3)
    for engine, client in zip(ONE_OF_EACH_DRIVER, ("`sqlite3 -csv`", "`psql \\copy`", "`mariadb --quick -B`")):
        ours = group.add(engine, "rowstream", "export", "csv", answer="employees")
        group.faster("CSV", ours, group.add(engine, client, "client", "csv", answer="employees"), 1)
    return group


# Each peer with the forms and numbers of partitions in which it is worth trying.
BOTH_FORMS = [("stream", 1), ("stream", 2), ("table", 2)]
ARROW_PEERS = {
    "apitap": ((POSTGRES, MARIADB, MYSQL), BOTH_FORMS),
    "DuckDB": (ENGINES, [("stream", 2), ("table", 2)]),
    "ADBC": ((SQLITE, POSTGRES), [("stream", 1)]),
    "connectorx": (ENGINES, [("stream", 2)]),
}


def arrow(sizes):
    group = Group("arrow", f"Arrow: {sizes.employees:,} rows", "employees")
    for engine in ENGINES:
        group.add(engine, "rowstream, `arrow`", "export", "arrow", answer="arrow")
        ours = group.add(engine, "rowstream, `parallel_arrow` of 2", "export", "parallel-arrow", 2, answer="arrow")
        peers = [
            group.add(engine, f"{peer}, {form} of {count}", "arrow-peer", peer, form, count, answer="arrow")
            for peer, (engines, forms) in ARROW_PEERS.items() if engine in engines
            for form, count in forms
        ]
        group.headline("`parallel_arrow`: speed against the fastest peer", peers, ours, least=1)
        group.within("`parallel_arrow`: peak memory, MiB", ours, None, 64, metric="memory")
    return group


def memory(sizes):
    group = Group("memory", f"Memory: {sizes.employees:,} rows, and ten times as many", "employees", most_rounds=1)
    for engine in ENGINES:
        for work, rows in ("employees", sizes.employees), ("tenfold", 10 * sizes.employees):
            case = group.add(engine, f"{rows:,} rows", "database", work, answer=work)
            group.headline(f"Peak memory at {rows:,} rows, MiB", [case], None, most=32, metric="memory")
    return group


def sink(sizes):
    few, many = sizes(30_000), sizes(300_000)
    title = f"Writing in chunks of 1,000: {many:,} rows on SQLite, {few:,} on a server"
    group = Group("sink", title, "employees copies")
    for engine, count, times in (SQLITE, many, 1), (POSTGRES, few, 5), (MARIADB, few, 5):
        ours, by_hand = (
            group.add(engine, label, "sink", work, count, answer=f"copy {count}")
            for label, work in (("rowstream, table sink", "table"), ("the driver, row by row", "row-by-row"))
        )
        group.faster("Table sink", ours, by_hand, times)
    return group


def copy(sizes: Sizes) -> Group:
    group = Group("copy", f"Copying {sizes.employees:,} rows into a new table with a primary key", "employees")

    def add(source: str, target: str, who: str) -> Case:
        clients = "two psql" if target == POSTGRES else "psql and `LOAD DATA`"
        label = f"{clients if who == 'clients' else who}, into {target}"
        return group.add(source, label, "copy", target, who, "employees", answer="employees",
                         most_rounds=None if target == POSTGRES else 3)

    peers = {SQLITE: ["DuckDB"], POSTGRES: ["clients", "apitap", "DuckDB"]}
    for engine in ENGINES:
        ours = add(engine, POSTGRES, "rowstream")
        others = [add(engine, POSTGRES, who) for who in peers.get(engine, ["apitap", "DuckDB"])]
        group.headline("Copy into PostgreSQL: speed against the fastest peer", others, ours, least=1)
        group.headline("Copy into PostgreSQL: peak memory, MiB", [ours], None, most=64, metric="memory")
    for engine, who in (SQLITE, "DuckDB"), (MARIADB, "clients"), (MYSQL, "clients"):
        text = "Copy from PostgreSQL: speed against DuckDB or `LOAD DATA`"
        group.headline(text, [add(POSTGRES, engine, who)], add(POSTGRES, engine, "rowstream"), engine=engine)
    return group


def large_copy(sizes: Sizes) -> Group:
    rows = f"{10 * sizes.employees:,} rows"
    group = Group("large-copy", f"Copying {rows} into PostgreSQL", "tenfold", most_rounds=1)
    for engine in ONE_OF_EACH_DRIVER:
        case = group.add(engine, "rowstream", "copy", POSTGRES, "rowstream", "tenfold", answer="large copy")
        group.headline(f"Copy of {rows}: peak memory, MiB", [case], None, most=64, metric="memory")
    return group


def files(sizes: Sizes) -> Group:
    group = Group("files", f"Files of {sizes.employees:,} rows", "employees", most_rounds=3)
    for engine, client in (SQLITE, "`sqlite3 .import`"), (POSTGRES, "`\\copy`"):
        ours = group.add(engine, "rowstream, import", "import", "rowstream", answer="employees")
        own = group.add(engine, client, "import", "client", answer="employees")
        group.headline("Import of CSV: time against the database's own client", [ours], own, most=1.2)
    for engine in ENGINES:
        ours, duckdb = (
            group.add(engine, f"{who}, Parquet", "parquet", who, answer="parquet") for who in ("rowstream", "DuckDB")
        )
        group.headline("Export to Parquet: speed against DuckDB", [duckdb], ours, least=1)
    return group


def all_groups(sizes):
    wide = other_table("lineitem", "wide", f"A wide table: {sizes.line_items:,} rows of 16 columns")
    large = other_table("blobs", "large", f"Large values: {sizes.blobs:,} rows of 1 MB")
    rest = lookups, early_drop, paging, ways, csv, arrow, memory, sink, copy, large_copy, files
    return [scan(sizes), wide, large, *(group(sizes) for group in rest)]
