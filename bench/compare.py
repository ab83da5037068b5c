#!/usr/bin/env python3
"""Measures the example `catalog` against the example `baseline`, and prints a table. It needs `wrk` and two cores."""

import argparse
import itertools
import json
import sys
import tempfile
from decimal import Decimal
from functools import partial
from pathlib import Path

from harness import PROJECT, Server, analyze, build, generate, in_turn, serving, store_url

# `create` comes last, since the two servers then no longer hold the same rows.
WORKLOADS = {
    "key": "Products(54321)",
    "page": "Products?$top=100",
    "expand": "Products?$top=50&$expand=Category",
    "nested": "Categories?$top=10&$expand=Products($top=5;$orderby=Price desc)",
    "contains": "Products?$filter=contains(Name,'Widget')&$top=20&$count=true",
    "filter": "Products?$filter=Price gt 500 and Rating ge 4&$orderby=Price desc&$top=20&$count=true",
    "group": "Products?$apply=groupby((CategoryID),aggregate(Price with sum as Total))",
    "create": "Products",
}
NEW = {
    "ID": 99_000_000,
    "Name": "Plain Thing",
    "Description": "One to compare",
    "Price": 12.34,
    "Rating": 3,
    "InStock": True,
    "ReleaseDate": "2020-02-02",
    "CategoryID": 1,
}
FIRST_KEYS = itertools.count(100_000_000, 10_000_000)


def content(server: Server, workload: str) -> object:
    """A response without its annotations, but for the count. Groups come in any order."""

    def plain(members: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in members.items() if "@" not in name or name == "@odata.count"}

    response = server.send(WORKLOADS[workload], json.dumps(NEW).encode() if workload == "create" else None)
    body = json.loads(response, parse_float=Decimal, object_hook=plain)
    return sorted(body["value"], key=lambda row: row["CategoryID"]) if workload == "group" else body


def throughput(server: Server, workload: str, seconds: int) -> float:
    script = ["-s", str(PROJECT / "bench/create.lua"), "--", str(next(FIRST_KEYS))] if workload == "create" else []
    return server.throughput(WORKLOADS[workload], seconds, script)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=f"some of: {' '.join(WORKLOADS)}")
    parser.add_argument("--store", default="memory", help="memory, sqlite, or the URL of a PostgreSQL database to fill")
    parser.add_argument("--seconds", type=int, default=3, help="of each run")
    parser.add_argument("--runs", type=int, default=3, help="of each workload on each server")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"there is no workload {' or '.join(unknown)}")
    build("catalog", "baseline")
    with tempfile.TemporaryDirectory() as folder:
        generate(Path(folder), 100_000)

        def arguments(name: str) -> list[str]:
            return ["--data", folder, "--store", store_url(options.store, Path(folder), name)]

        with serving("catalog", [*arguments("ours"), "--reset"]) as ours, serving("baseline", arguments("plain")) as plain:
            analyze(options.store)
            print("| Workload | Requests a second | Baseline | Ratio |\n|---|---|---|---|")
            memory = ours.mib(), plain.mib()
            for workload in (name for name in WORKLOADS if name in options.workloads or not options.workloads):
                if content(ours, workload) != content(plain, workload):
                    sys.exit(f"the two responses to {workload} differ")
                runs = (partial(throughput, server, workload, options.seconds) for server in (ours, plain))
                own, other, ratio = in_turn(*runs, options.runs)
                print(f"| {workload} | {own:,.0f} | {other:,.0f} | {ratio:.2f} |", flush=True)
                if workload != "create":
                    memory = ours.mib(), plain.mib()
            print(f"| Resident MiB | {memory[0]:.0f} | {memory[1]:.0f} | {memory[0] / memory[1]:.2f} |")


if __name__ == "__main__":
    main()
