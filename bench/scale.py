#!/usr/bin/env python3
"""Measures how costs grow with the data, and prints a table. It needs `wrk` and two cores."""

import argparse
import json
import sys
import tempfile
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from compare import WORKLOADS, throughput
from harness import LOOPBACK, Server, analyze, build, generate, in_turn, serving, store_url

ROWS = 1_000_000
MIB = 1 << 20


def report(what: str, figure: float) -> None:
    print(f"| {what} | {figure:.2f} |", flush=True)


def tenfold(folder: Path, runs: int) -> None:
    for name, rows in (("small", ROWS // 10), ("large", ROWS)):
        (folder / name).mkdir()
        generate(folder / name, rows)
    with serving("catalog", ["--data", f"{folder}/small"]) as small, serving("catalog", ["--data", f"{folder}/large"]) as large:
        for workload in WORKLOADS:
            both = (partial(throughput, server, workload, 1) for server in (small, large))
            report(f"{workload}: cost at ten times the rows", in_turn(*both, runs)[2])


def last_page(server: Server) -> str:
    link = json.loads(server.send(f"Records?$skip={ROWS - 2_000}"))["@odata.nextLink"].split("/odata/")[1]
    if json.loads(server.send(link))["value"][-1]["Id"] != ROWS:
        sys.exit(f"{link} is not the last page")
    return link


def during_a_write(server: Server, request: str) -> float:
    with ThreadPoolExecutor() as pool:
        write = pool.submit(server.send, "Records(7)/Review", b'{"Seconds": 2}')
        time.sleep(0.2)
        rate = server.throughput(request, 1)
        if write.done():
            sys.exit(f"the write has ended before the reads: {write.exception()}")
        write.result()
        return rate


def stream_peak(server: Server) -> float:
    headers = {"Content-Type": "application/octet-stream", "Content-Length": str(1024 * MIB)}
    LOOPBACK.open(urllib.request.Request(server.url("Files"), (bytes([n % 256]) * MIB for n in range(1024)), headers)).close()
    with LOOPBACK.open(server.url("Files(1)/$value")) as response:
        if any(response.read(MIB) != bytes([n % 256]) * MIB for n in range(1024)):
            sys.exit("the stream has come back changed")
    return server.mib("VmHWM")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", default="memory", help="memory, sqlite, or the URL of a PostgreSQL database to fill")
    parser.add_argument("--runs", type=int, default=3, help="of each measurement, one second each")
    options = parser.parse_args()
    build("catalog", "archive")
    print("| Measurement | Figure |\n|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        store = store_url(options.store, Path(folder), "archive")
        with serving("archive", ["--rows", str(ROWS), "--store", store]) as server:
            analyze(store)
            for what, one, other in (
                ("Last page of a million, over the first", "Records", last_page(server)),
                ("Top 20 by an indexed price, over the first 20", "Records?$top=20", "Records?$orderby=Price desc&$top=20"),
            ):
                report(what, in_turn(partial(server.throughput, one, 1), partial(server.throughput, other, 1), options.runs)[2])
            reads = partial(server.throughput, "Records(7)", 1), partial(during_a_write, server, "Records(7)")
            report("A read during a long write, over one without", in_turn(*reads, options.runs)[2])
        if store == "memory":
            tenfold(Path(folder), options.runs)
        else:
            with serving("archive", ["--store", store]) as server:
                report("Peak MiB for a stream of 1 GiB, in and out", stream_peak(server))


if __name__ == "__main__":
    main()
