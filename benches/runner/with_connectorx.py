"""URL SQL arrow|arrow_stream PARTITIONS: reads the query with connectorx, as the Rust contenders do.

What Python and the imports cost in time, CPU and memory is left out.
"""

import json
import sys
import time

import connectorx
import pyarrow.compute as pc


def status_mib(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024


def column_sums(batch):
    ids, first_names, last_names, salaries, depts = batch.columns
    parts = ids, depts, pc.binary_length(first_names), pc.binary_length(last_names)
    return sum(pc.sum(part).as_py() for part in parts) + int(pc.sum(salaries).as_py() * 4)


url, sql, form, partitions = sys.argv[1:]
options = {"partition_on": "id", "partition_num": int(partitions)} if partitions != "1" else {}
url = url.replace("sqlite:", "sqlite://", 1) if url.startswith("sqlite:") else url

memory, cpu, start = status_mib("VmRSS"), time.process_time(), time.perf_counter()
result = connectorx.read_sql(url, sql, return_type=form, **options)
sample = {"rows": 0, "checksum": 0}
for batch in result.to_batches() if form == "arrow" else result:
    sample.setdefault("first_row", time.perf_counter() - start)
    if batch.num_rows:
        sample["rows"] += batch.num_rows
        sample["checksum"] += column_sums(batch)
sample["time"] = time.perf_counter() - start
sample.update(cpu=time.process_time() - cpu, memory=status_mib("VmHWM") - memory)
print(json.dumps(sample))
