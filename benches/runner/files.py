"""Measures an import of CSV, and an export to Parquet."""

import json
import shutil
import time
from pathlib import Path

from data import Database, create_employees
from measure import BENCHES, CONTENDERS, PYTHON, children_cpu, output


def timed(db: Database, command: list[str | Path], directory: Path) -> dict[str, float]:
    """The figures of a whole process, or those that it prints itself."""
    peak, cpu, start = directory / "peak", children_cpu(), time.perf_counter()
    reported = output(db, [shutil.which("time"), "--format=%M", f"--output={peak}", *command])
    sample = {"time": time.perf_counter() - start, "cpu": children_cpu() - cpu}
    return sample | {"memory": int(peak.read_text()) / 1024, **json.loads(reported or "{}")}


def answer_of(db: Database) -> dict[str, float]:
    written = json.loads(output(db, [CONTENDERS, db.url, "database", "employees"]))
    return {"rows": written["rows"], "checksum": written["checksum"]}


def measure_import(source: Database, who: str, directory: Path) -> dict[str, float]:
    """The file is written by the database's own client, and read into an empty table with a key."""
    file, target = directory / f"{source.engine}.csv", Database(source.engine, directory, "target")
    if not file.exists():
        arguments = source.pick(["-csv", "-header", "SELECT * FROM employees"],
                                ["-c", "COPY employees TO STDOUT (FORMAT csv, HEADER)"], None)
        with file.open("w") as out:
            output(source, source.client() + arguments, stdout=out)
    target.create()
    try:
        target.run(create_employees(target, "employees") + target.pick(";", "; CHECKPOINT;", ";"))
        own = target.pick([f".import --csv --skip 1 '{file}' employees"],
                          ["-c", f"\\copy employees FROM '{file}' (FORMAT csv, HEADER)"], None)
        command = [CONTENDERS, target.url, "import", "employees", file] if who == "rowstream" else target.client() + own
        return timed(target, command, directory) | answer_of(target)
    finally:
        target.drop()


def measure_parquet(source: Database, who: str, directory: Path) -> dict[str, float]:
    """pyarrow reads each file for its checksum."""
    file, script = directory / "out.parquet", BENCHES / "runner/parquet_peers.py"
    ours = [CONTENDERS, source.url, "parquet", "employees", file]
    sample = timed(source, ours if who == "rowstream" else [PYTHON, script, file, source.url], directory)
    sample |= json.loads(output(source, [PYTHON, script, file]))
    file.unlink()
    return sample
