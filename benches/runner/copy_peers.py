"""SOURCE_URL TARGET_URL PEER: copies `employees` to another database.

What Python, the imports and a peer's set-up cost in time, CPU and memory is left out.
"""

import json
import sys
import time
from collections.abc import Callable

import peers


def with_apitap(source: str, target: str) -> Callable[[], object]:
    import apitap

    return lambda: apitap.transfer(peers.for_apitap(source), peers.for_apitap(target), table="employees")


def with_duckdb(source: str, target: str) -> Callable[[], object]:
    connection = peers.duckdb_with(2, source=source, target=target)
    return lambda: connection.execute("INSERT INTO target.employees SELECT * FROM source.employees")


def main(source: str, target: str, peer: str) -> None:
    copy = {"apitap": with_apitap, "DuckDB": with_duckdb}[peer](source, target)
    memory, cpu, start = peers.status_mib("VmRSS"), time.process_time(), time.perf_counter()
    copy()
    sample = {"time": time.perf_counter() - start, "cpu": time.process_time() - cpu}
    print(json.dumps({**sample, "memory": peers.status_mib("VmHWM") - memory}))


if __name__ == "__main__":
    main(*sys.argv[1:])
