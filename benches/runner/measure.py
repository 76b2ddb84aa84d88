"""Runs a contender as a fresh process, and reads what it cost."""

import json
import resource
import shutil
import subprocess
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from data import EMPLOYEES

BENCHES = Path(__file__).resolve().parent.parent
CONTENDERS = BENCHES / "contenders/target/release/contenders"
PEERS = BENCHES / "peers/target/release/peers"
PYTHON = BENCHES / "target/venv/bin/python"
TIMEOUT = 300


class Failure(Exception):
    pass


@dataclass(frozen=True)
class Prepared:
    """An argument that `contenders URL prepare ...` works out."""

    words: tuple


def output(db, command, stdout=subprocess.PIPE, environment=None):
    # `timeout` ends the whole process group, where Python would end only `time`.
    command = [str(word) for word in ("timeout", TIMEOUT, *command)]
    streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": subprocess.PIPE}
    done = subprocess.run(command, env=environment or db.environment, text=True, **streams)
    if done.returncode:
        raise Failure(done.stderr.strip() or f"exit status {done.returncode}")
    return done.stdout


@cache
def argument(db, word):
    if isinstance(word, Prepared):
        return output(db, [CONTENDERS, db.url, "prepare", *word.words]).strip()
    return word


def command(db, case, csv):
    words = [argument(db, word) for word in case.words]
    match words:
        case ["sqlx" | "diesel", *_]:
            return [PEERS, db.url.partition("?")[0], *words]
        case ["arrow-peer", *rest]:
            return [PYTHON, BENCHES / "runner/arrow_peers.py", db.url, "employees", *rest]
        case ["client", "csv"]:
            return db.client() + db.pick(
                ["-csv", "-header", EMPLOYEES],
                ["-c", f"\\copy ({EMPLOYEES}) TO pstdout (FORMAT csv, HEADER)"],
                ["--quick", "-B", "-e", EMPLOYEES],
            )
        case ["export", "csv"]:
            return [CONTENDERS, db.url, *words, csv]
    return [CONTENDERS, db.url, *words]


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(db, case, directory):
    """Gives time, first_row and cpu in seconds, memory in MiB, rows and checksum."""
    csv, peak = directory / "out.csv", directory / "peak"
    # A child's peak memory starts at its parent's, so a small parent stands between us and it.
    timed = [shutil.which("time"), "--format=%M", f"--output={peak}", *command(db, case, csv)]
    cpu, start = children_cpu(), time.perf_counter()
    if case.words[1] == "csv":
        # The clients have no stopwatch, so here all are timed from start to exit.
        with open(csv if case.words[0] == "client" else directory / "stdout", "w") as file:
            output(db, timed, file)
        sample = {"time": time.perf_counter() - start, "cpu": children_cpu() - cpu}
        written = json.loads(output(db, [CONTENDERS, db.url, "export", "read-back", csv]))
        sample.update(rows=written["rows"], checksum=written["checksum"])
        csv.unlink()
    else:
        reported = json.loads(output(db, timed))
        sample = {"cpu": children_cpu() - cpu, **reported}
    return {"memory": int(peak.read_text()) / 1024, **sample}
