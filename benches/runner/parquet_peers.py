"""FILE URL: writes `employees` as Parquet with DuckDB. FILE alone: prints the file's checksum.

What Python, the imports and DuckDB's set-up cost in time, CPU and memory is left out.
"""

import json
import sys
import time

import peers
import pyarrow.parquet
from arrow_peers import column_sums


def write(file: str, url: str) -> dict[str, float]:
    connection = peers.duckdb_with(2, source=url)
    memory, cpu, start = peers.status_mib("VmRSS"), time.process_time(), time.perf_counter()
    connection.execute(f"COPY source.employees TO '{file}' (FORMAT parquet)")
    sample = {"time": time.perf_counter() - start, "cpu": time.process_time() - cpu}
    return sample | {"memory": peers.status_mib("VmHWM") - memory}


def read(file: str) -> dict[str, float]:
    parquet = pyarrow.parquet.ParquetFile(file)
    return {"rows": parquet.metadata.num_rows, "checksum": sum(map(column_sums, parquet.iter_batches()))}


if __name__ == "__main__":
    print(json.dumps(write(*sys.argv[1:]) if len(sys.argv) > 2 else read(sys.argv[1])))
