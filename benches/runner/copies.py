"""Measures a copy of a table into an empty database."""

import shlex
import time
from pathlib import Path

from data import POSTGRES, Database, create_employees
from files import answer_of, timed
from measure import BENCHES, CONTENDERS, PYTHON


def command(source: Database, target: Database, who: str, table: str) -> list[str | Path]:
    if who == "rowstream":
        return [CONTENDERS, source.url, "transfer", table, target.url]
    if who != "clients":
        return [PYTHON, BENCHES / "runner/copy_peers.py", source.url, target.url, who]
    form = " (FORMAT binary)" if target.engine == POSTGRES else ""
    read = [*source.client(), "-c", f"COPY employees TO STDOUT{form}"]
    write = target.client() + target.pick(
        None,
        ["-c", f"COPY employees FROM STDIN{form}"],
        ["--local-infile", "-e", "LOAD DATA LOCAL INFILE '/dev/stdin' INTO TABLE employees"],
    )
    return ["bash", "-o", "pipefail", "-c", f"{shlex.join(read)} | {shlex.join(write)}"]


def measure_copy(source: Database, engine: str, who: str, table: str, directory: Path) -> dict[str, float]:
    """The time includes the primary key, which on PostgreSQL each peer is given after its rows."""
    target = Database(engine, directory, "target")
    target.create()
    try:
        if who in ("clients", "DuckDB"):
            target.run(create_employees(target, "employees", has_key=engine != POSTGRES) + ";")
        target.run(target.pick("", "CHECKPOINT;", ""))
        target.environment |= source.environment
        sample = timed(target, command(source, target, who, table), directory)
        if who != "rowstream" and engine == POSTGRES:
            start = time.perf_counter()
            # The peers sort with as much memory as rowstream asks for.
            target.run("SET maintenance_work_mem = '256MB'; ALTER TABLE employees ADD PRIMARY KEY (id);")
            sample["time"] += time.perf_counter() - start
        return sample | answer_of(target)
    finally:
        target.drop()
