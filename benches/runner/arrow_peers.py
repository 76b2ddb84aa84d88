"""URL TABLE PEER stream|table PARTITIONS: reads a table into Arrow, as the Rust contenders do.

What Python, the imports and a peer's set-up cost in time, CPU and memory is left out.
"""

import json
import sys
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib import import_module

import peers
import pyarrow as pa
import pyarrow.compute as pc

Read = Callable[[], Iterable[pa.RecordBatch]]


@dataclass(frozen=True)
class Task:
    url: str
    table: str
    is_stream: bool
    partitions: int

    @property
    def scheme(self) -> str:
        return self.url.partition(":")[0]

    @property
    def sqlite_path(self) -> str:
        return self.url.removeprefix("sqlite:")


def with_connectorx(task: Task) -> Read:
    import connectorx

    url = f"sqlite://{task.sqlite_path}" if task.scheme == "sqlite" else task.url
    split = {"partition_on": "id", "partition_num": task.partitions} if task.partitions > 1 else {}
    sql = f"SELECT * FROM {task.table}"
    if task.is_stream:
        return lambda: connectorx.read_sql(url, sql, return_type="arrow_stream", **split)
    return lambda: connectorx.read_sql(url, sql, return_type="arrow", **split).to_batches()


def with_apitap(task: Task) -> Read:
    import apitap

    reader = apitap.read(peers.for_apitap(task.url), table=task.table, parallel=task.partitions)
    if task.is_stream:
        return lambda: pa.RecordBatchReader.from_stream(reader)
    return lambda: reader.to_arrow().to_batches()


def with_duckdb(task: Task) -> Read:
    connection = peers.duckdb_with(task.partitions, source=task.url)
    sql = f"SELECT * FROM source.{task.table}"
    if task.is_stream:
        return lambda: connection.execute(sql).to_arrow_reader(65_536)
    return lambda: connection.execute(sql).to_arrow_table().to_batches()


def with_adbc(task: Task) -> Read:
    driver, place = ("sqlite", task.sqlite_path) if task.scheme == "sqlite" else ("postgresql", task.url)
    connection = import_module(f"adbc_driver_{driver}.dbapi").connect(place)

    def read() -> Iterable[pa.RecordBatch]:
        with connection, connection.cursor() as cursor:
            if driver == "sqlite":
                cursor.adbc_statement.set_options(**{"adbc.sqlite.query.batch_rows": "65536"})
            cursor.execute(f"SELECT * FROM {task.table}")
            yield from cursor.fetch_record_batch()

    return read


PEERS = {"connectorx": with_connectorx, "apitap": with_apitap, "DuckDB": with_duckdb, "ADBC": with_adbc}


def column_sums(batch: pa.RecordBatch) -> int:
    ids, first_names, last_names, salaries, depts = batch.columns
    parts = ids, depts, pc.binary_length(first_names), pc.binary_length(last_names)
    return sum(pc.sum(part).as_py() for part in parts) + int(pc.sum(salaries).as_py() * 4)


def main(url: str, table: str, peer: str, form: str, partitions: str) -> None:
    read = PEERS[peer](Task(url, table, form == "stream", int(partitions)))
    memory, cpu, start = peers.status_mib("VmRSS"), time.process_time(), time.perf_counter()
    sample: dict[str, float] = {"rows": 0, "checksum": 0}
    for batch in read():
        sample.setdefault("first_row", time.perf_counter() - start)
        if batch.num_rows:
            sample["rows"] += batch.num_rows
            sample["checksum"] += column_sums(batch)
    sample["time"] = time.perf_counter() - start
    sample.update(cpu=time.process_time() - cpu, memory=peers.status_mib("VmHWM") - memory)
    print(json.dumps(sample))


if __name__ == "__main__":
    main(*sys.argv[1:])
