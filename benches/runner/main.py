"""Measures rowstream beside other libraries. A run of all groups at full scale also rewrites the
table and the chart in docs/, and benches/results.csv. The exit status is 1 if a contender fails or two checksums differ; a
missed target is only reported."""

import argparse
import json
import os
import re
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import chart
import report
from copies import measure_copy
from data import ENGINES, MARIADB, MYSQL, POSTGRES, Database, Sizes
from files import measure_import, measure_parquet
from groups import all_groups
from measure import BENCHES, Failure, command, measure

DOCS = BENCHES.parent / "docs"
LAST_FULL_RUN = BENCHES / "target/results.json"
START = time.monotonic()


def parse_arguments():
    names = [group.name for group in all_groups(Sizes(1))]
    parser = argparse.ArgumentParser("benches/run", description=__doc__)
    option = parser.add_argument
    option("groups", nargs="*", metavar="GROUP", help=f"any of {', '.join(names)}; all by default")
    option("--rounds", type=int, default=5, help="runs of each contender; slow ones get fewer (default: 5)")
    option("--scale", type=float, default=1, help="multiplies all numbers of rows (default: 1)")
    option("--hold", action="store_true", help="load the data, print the contenders' commands for a profiler, and wait")
    option("--redraw", action="store_true", help="rewrite docs/ from the last full run, without measuring")
    option("--check", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_intermixed_args()
    for name in set(arguments.groups) - set(names):
        parser.error(f"there is no group {name!r}; choose from {', '.join(names)}")
    if arguments.rounds < 1 or not 0.001 <= arguments.scale <= 100:
        parser.error("--rounds must be at least 1, and --scale from 0.001 to 100")
    if arguments.redraw and not LAST_FULL_RUN.exists():
        parser.error("there has been no full run to redraw")
    return arguments

# These need a new target for each run, so they have no command to repeat.
WRITERS = {"copy": measure_copy, "import": measure_import, "parquet": measure_parquet}


def say(words):
    print(f"[{time.monotonic() - START:3.0f} s] {words}", file=sys.stderr, flush=True)


def run_rounds(cases, databases, rounds, directory):
    samples, answers, failed = {}, {}, set()
    for number in range(rounds):
        say(f"round {number + 1} of {rounds}")
        due = [case for case in cases if number < (case.most_rounds or rounds) and case not in failed]
        # One database's contenders run together, so that a ratio's two sides are close in time.
        due.sort(key=lambda case: ENGINES.index(case.engine))
        # Every other round runs backwards, so that none always follows the same neighbour.
        for case in reversed(due) if number % 2 else due:
            try:
                db, (kind, *rest) = databases[case.engine], case.words
                sample = WRITERS[kind](db, *rest, directory) if kind in WRITERS else measure(db, case, directory)
                if case.answer:
                    found = sample["rows"], sample["checksum"]
                    expected, first = answers.setdefault(case.answer, (found, case))
                    if found != expected or not sample["rows"]:
                        raise Failure(f"rows and checksum are {found}; {first.key} gave {expected}")
                samples.setdefault(case.key, []).append(sample)
            except Failure as failure:
                say(f"FAILED {case.key}: {failure}")
                failed.add(case)
                samples.pop(case.key, None)
    return samples, failed


def describe_setup(databases):
    def locked(package, *crates):
        lock = (BENCHES / package / "Cargo.lock").read_text()
        versions = dict(re.findall(r'name = "(.*)"\nversion = "(.*)"', lock))
        return ", ".join(f"{crate} {versions[crate]}" for crate in crates)

    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    rustc = subprocess.check_output(["rustc", "--version"], text=True).split()[1]
    servers = ", ".join(f"{engine} {databases[engine].version()}" for engine in (POSTGRES, MARIADB, MYSQL))
    pinned = dict(line.split("==") for line in (BENCHES / "runner/requirements.txt").read_text().split())
    packages = {"apitap": "apitap", "DuckDB": "duckdb", "ADBC": "adbc-driver-postgresql", "connectorx": "connectorx"}
    python = [f"{name} {pinned[package]}" for name, package in packages.items()]
    return "\n".join([
        f"- {os.cpu_count()} cores of {processor[1] if processor else os.uname().machine} and "
        f"{memory:.0f} GiB, shared by client and server. The run took {(time.monotonic() - START) / 60:.1f} minutes.",
        f"- {servers}; {', '.join(python)}.",
        f"- Rust {rustc}; {locked('contenders', 'postgres', 'mysql', 'rusqlite')}, "
        f"{locked('peers', 'sqlx', 'diesel')}.",
    ])


def write_docs():
    run, groups = json.loads(LAST_FULL_RUN.read_text()), all_groups(Sizes(1))
    samples = run["samples"]
    report.fill_in(DOCS / "performance.md", setup=run["setup"], results=report.headlines(groups, samples))
    report.save(BENCHES / "results.csv", groups, samples)
    (DOCS / "performance.svg").write_text(chart.draw(groups[0], samples))
    say("wrote docs/performance.md, its chart and benches/results.csv; check that the prose still holds")


def hold(cases, databases, directory):
    for case in (case for case in cases if case.words[0] not in WRITERS):
        words = command(databases[case.engine], case, directory / "out.csv")
        print(f"# {case.engine}: {case.label}\n{shlex.join(map(str, words))}", flush=True)
    say("the data stays until you press Enter; the commands hold the servers' password")
    sys.stdin.readline()


def main(arguments, cleanup):
    sizes = Sizes(arguments.scale)
    groups = [group for group in all_groups(sizes) if group.name in (arguments.groups or [group.name])]
    cases = list(dict.fromkeys(case for group in groups for case in group.cases))

    directory = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="rowstream-bench.")))
    databases = {engine: Database(engine, directory) for engine in ENGINES}
    for db in databases.values():
        db.create()
        cleanup.callback(db.drop)
    say("loading the tables")
    tables = {engine: set() for engine in ENGINES}
    for group in groups:
        for case in group.cases:
            tables[case.engine] |= group.tables
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda db: db.load(tables[db.engine], sizes), databases.values()))
    os.sync()
    if arguments.hold:
        return hold(cases, databases, directory)

    samples, failed = run_rounds(cases, databases, arguments.rounds, directory)
    print(f"{report.results(groups, samples)}\n\n### Targets\n\n{report.targets(groups, samples)}")
    if not arguments.groups and arguments.scale == 1:
        LAST_FULL_RUN.write_text(json.dumps({"setup": describe_setup(databases), "samples": samples}))
        if not failed:
            write_docs()
    if failed:
        raise SystemExit(f"{len(failed)} contenders failed; see above")


if __name__ == "__main__":
    # So that the databases are dropped, which matters on servers that outlive the run.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    parsed = parse_arguments()
    if parsed.redraw:
        write_docs()
    elif not parsed.check:
        with ExitStack() as stack:
            main(parsed, stack)
