#!/usr/bin/env python3
"""Measures the example `catalog` against the example `baseline`, and prints a table. It needs `wrk` and two cores."""

import argparse
import json
import re
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.parse
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

PROJECT = Path(__file__).resolve().parent.parent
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
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class Server:
    process: subprocess.Popen[bytes]
    port: int

    def url(self, workload: str) -> str:
        return f"http://127.0.0.1:{self.port}/odata/{urllib.parse.quote(WORKLOADS[workload], safe='?&=$(),;')}"

    def content(self, workload: str) -> object:
        """A response without its annotations, but for the count. Groups come in any order."""

        def plain(members: dict[str, object]) -> dict[str, object]:
            return {name: value for name, value in members.items() if "@" not in name or name == "@odata.count"}

        body = json.dumps(NEW).encode() if workload == "create" else None
        request = urllib.request.Request(self.url(workload), body, {"Content-Type": "application/json"} if body else {})
        with LOOPBACK.open(request) as response:
            content = json.load(response, parse_float=Decimal, object_hook=plain)
        return sorted(content["value"], key=lambda row: row["CategoryID"]) if workload == "group" else content

    def throughput(self, workload: str, seconds: int, run: int) -> float:
        command = ["taskset", "-c", "1", "wrk", "-t1", "-c16", f"-d{seconds}s", "--timeout", "30s", self.url(workload)]
        if workload == "create":
            command += ["-s", str(PROJECT / "bench/create.lua"), "--", str((run + 1) * 100_000_000)]
        output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        rate = re.search(r"Requests/sec:\s+([\d.]+)", output)
        if rate is None or "Non-2xx" in output or "Socket errors" in output:
            sys.exit(f"{workload} has failed:\n{output}")
        # The requests that were under way must not take time from the other server.
        self.content("key")
        return float(rate[1])

    def resident_mib(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmRSS:")[1].split()[0]) / 1024


@contextmanager
def serving(example: str, arguments: list[str]) -> Iterator[Server]:
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    program = PROJECT / "target/release/examples" / example
    command = ["taskset", "-c", "0", str(program), "--workers", "1", "--listen", f"127.0.0.1:{port}", *arguments]
    server = Server(subprocess.Popen(command, stdout=subprocess.DEVNULL), port)
    try:
        while server.process.poll() is None:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.1)
        else:
            sys.exit(f"{example} has ended")
        yield server
    finally:
        server.process.kill()
        server.process.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=f"some of: {' '.join(WORKLOADS)}")
    parser.add_argument("--store", default="memory", help="memory, sqlite, or the URL of a PostgreSQL database to fill")
    parser.add_argument("--rows", type=int, default=100_000, help="at least 54321")
    parser.add_argument("--seconds", type=int, default=3, help="of each run")
    options = parser.parse_args()
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"there is no workload {' or '.join(unknown)}")
    subprocess.run(["cargo", "build", "--release", "--example", "catalog", "--example", "baseline"], cwd=PROJECT, check=True)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, PROJECT.parent / "shared/bench/generate.py", folder, str(options.rows)], check=True)

        def arguments(name: str) -> list[str]:
            return ["--data", folder, "--store", f"sqlite:{folder}/{name}.db" if options.store == "sqlite" else options.store]

        with serving("catalog", [*arguments("ours"), "--reset"]) as ours, serving("baseline", arguments("plain")) as plain:
            if options.store.startswith("postgres"):
                subprocess.run(["psql", "--quiet", options.store, "--command", "VACUUM ANALYZE"], check=True)
            print("| Workload | Requests a second | Baseline | Ratio |\n|---|---|---|---|")
            memory = ours.resident_mib(), plain.resident_mib()
            for workload in (name for name in WORKLOADS if name in options.workloads or not options.workloads):
                if workload == "create":
                    memory = ours.resident_mib(), plain.resident_mib()
                if ours.content(workload) != plain.content(workload):
                    sys.exit(f"the two responses to {workload} differ")
                runs = [[server.throughput(workload, options.seconds, run) for server in (ours, plain)] for run in range(3)]
                own, other = (statistics.median(rates) for rates in zip(*runs, strict=True))
                print(f"| {workload} | {own:,.0f} | {other:,.0f} | {own / other:.2f} |", flush=True)
            print(f"| Resident MiB | {memory[0]:.0f} | {memory[1]:.0f} | {memory[0] / memory[1]:.2f} |")


if __name__ == "__main__":
    main()
