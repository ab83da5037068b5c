#!/usr/bin/env python3
"""Times requests that write many entities against an earlier build of the example `northwind`, and prints a table."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.parse
import urllib.request
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from harness import LOOPBACK, PROJECT, Server, analyze, build, running, store_url

LINES_OF_AN_ORDER = 4


@dataclass
class Write:
    kind: str
    method: str
    request: str
    body: object
    # A collection, and how many members it must have afterwards.
    collection: str
    members: int


def territory(number: int, description: str) -> dict[str, object]:
    return {"TerritoryID": f"T{number}", "TerritoryDescription": description}


def order(lines: int) -> dict[str, object]:
    details = [{"ProductID": 1 + line, "UnitPrice": 9.5, "Quantity": 2, "Discount": 0} for line in range(lines)]
    return {"EmployeeID": 1, "ShipName": "Bulk", "Freight": 12.5, "Order_Details": details}


def customer(key: str, orders: int, lines: int) -> dict[str, object]:
    return {"CustomerID": key, "CompanyName": "Bulk", "Orders": [order(lines)] * orders}


def writes_of_territories(count: int) -> Iterator[Write]:
    """Territories have keys that the client gives, and links to employees."""
    own = "Regions(9)/Territories"
    region = {"RegionID": 9, "RegionDescription": "Bulk", "Territories": [territory(n, "new") for n in range(count)]}
    yield Write("Deep insert, keys from the client", "POST", "Regions", region, own, count)

    changes = [territory(n, f"changed {n}") for n in range(count)]
    changed = "Territories/$filter(startswith(TerritoryDescription,'changed'))"
    yield Write("Delta of updates", "PATCH", "Territories", {"@context": "#$delta", "value": changes}, changed, count)

    each = "Territories/$filter(TerritoryDescription eq 'each')"
    yield Write("`PATCH` on `$each`", "PATCH", f"{own}/$each", {"TerritoryDescription": "each"}, each, count)

    links = {"Territories@odata.bind": [f"Territories('T{n}')" for n in range(count)]}
    linked = "Employees(1)/Territories/$filter(RegionID eq 9)"
    yield Write("Links", "PATCH", "Employees(1)", links, linked, count)

    def mixed(n: int) -> dict[str, object]:
        if n % 3 == 0:
            return {"@removed": {"reason": "deleted"}, "TerritoryID": f"T{n}"}
        return territory(n if n % 3 == 1 else count + n, "mixed") | {"RegionID": 9}

    delta = {"@context": "#$delta", "value": [mixed(n) for n in range(count)]}
    left = count - len(range(0, count, 3)) + len(range(2, count, 3))
    yield Write("Delta of inserts, updates and deletes", "PATCH", "Territories", delta, own, left)

    nested = {"Territories@delta": [territory(n, "nested") for n in range(count)]}
    all_upserted = count + len(range(2, count, 3))
    yield Write("Deep update", "PATCH", "Regions(9)", nested, own, all_upserted)
    yield Write("", "DELETE", f"{own}/$filter(TerritoryDescription eq 'mixed')/$each", None, own, count)
    yield Write("`DELETE` on `$each`", "DELETE", f"{own}/$each", None, own, 0)
    yield Write("", "DELETE", "Regions(9)", None, "Regions", 4)


def writes_of_orders(count: int) -> Iterator[Write]:
    """Orders have keys that the database generates, and their changes are tracked."""
    own = "Orders/$filter(ShipName eq 'Bulk')"
    yield Write("Deep insert, generated keys", "POST", "Customers", customer("BULK1", count, 0), own, count)
    yield Write("", "DELETE", f"{own}/$each", None, own, 0)

    orders = count // (1 + LINES_OF_AN_ORDER)
    lines = "Order_Details/$filter(Order/ShipName eq 'Bulk')"
    body = customer("BULK2", orders, LINES_OF_AN_ORDER)
    yield Write("Deep insert of two levels", "POST", "Customers", body, lines, orders * LINES_OF_AN_ORDER)
    yield Write("`DELETE` on `$each`, with a cascade", "DELETE", f"{own}/$each", None, own, 0)
    bulk = "Customers/$filter(CompanyName eq 'Bulk')"
    yield Write("", "DELETE", f"{bulk}/$each", None, bulk, 0)


def seconds(server: Server, write: Write) -> float:
    """Sends a write, and checks that it has had its effect."""
    body = None if write.body is None else json.dumps(write.body).encode()
    headers = {"Content-Type": "application/json", "OData-Version": "4.01"}
    request = urllib.request.Request(server.url(write.request), body, headers, method=write.method)
    start = time.perf_counter()
    with LOOPBACK.open(request) as response:
        response.read()
    elapsed = time.perf_counter() - start
    members = int(server.send(f"{write.collection}/$count"))
    if members != write.members:
        sys.exit(f"After {write.method} {write.request}, {write.collection} has {members} members and not {write.members}")
    return elapsed


def own_store(store: str, folder: Path, name: str) -> str:
    """Gives each of the two services a database of its own."""
    if store == "sqlite":
        return store_url(store, folder, name)
    database = f"writes_{name}"
    commands = ["-c", f"DROP DATABASE IF EXISTS {database}", "-c", f"CREATE DATABASE {database}"]
    subprocess.run(["psql", "--quiet", store, *commands], check=True, capture_output=True)
    return urllib.parse.urlsplit(store)._replace(path=database).geturl()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baseline", type=Path, help="the earlier release build of the example northwind")
    parser.add_argument("--present", type=Path, help="the build to compare with it; by default this source is built")
    parser.add_argument("--store", default="sqlite", help="sqlite, or the URL of a PostgreSQL server that may get two databases")
    parser.add_argument("--entities", type=int, default=5_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    if options.present is None:
        build("northwind")
    present = options.present or PROJECT / "target/release/examples/northwind"
    writes = [*writes_of_territories(options.entities), *writes_of_orders(options.entities)]
    times: dict[str, list[tuple[float, float]]] = {write.kind: [] for write in writes if write.kind}

    with tempfile.TemporaryDirectory() as name:
        stores = [own_store(options.store, Path(name), build_name) for build_name in ("baseline", "present")]
        arguments = ["--data", str(PROJECT.parent / "shared/reference/northwind"), "--store"]
        with running(options.baseline, [*arguments, stores[0]]) as old, running(present, [*arguments, stores[1]]) as new:
            for write in writes * options.runs:
                for store in stores:
                    analyze(store)
                # Taking turns evens out a machine whose speed drifts.
                pair = seconds(old, write), seconds(new, write)
                if write.kind:
                    times[write.kind].append(pair)

    print("| Write | Baseline, s | Present, s | Times as fast |\n|---|---|---|---|")
    for kind, pairs in times.items():
        before, now = (statistics.median(figures) for figures in zip(*pairs, strict=True))
        ratio = statistics.median(earlier / later for earlier, later in pairs)
        print(f"| {kind} | {before:.2f} | {now:.2f} | {ratio:.1f} |")


if __name__ == "__main__":
    main()
