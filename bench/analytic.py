#!/usr/bin/env python3
"""Times analytic queries on a large table against SQL written by hand, and measures their memory."""

import argparse
import json
import re
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from itertools import cycle, islice
from pathlib import Path

from harness import LOOPBACK, Server, analyze, build, generate, in_turn, serving, store_url

SAMPLE_ROWS = 10_000

# Each kind has a request, and the SQL that a person would write for it.
KINDS = {
    "Arithmetic in a filter that no row passes": (
        "Products?$filter=Price div 2 gt 100000&$top=5",
        "SELECT * FROM products WHERE {price} / 2 > 100000 ORDER BY id LIMIT 5",
    ),
    "Date arithmetic, likewise": (
        "Products?$filter=ReleaseDate add duration'P30D' gt 2030-01-01&$top=5",
        "SELECT * FROM products WHERE {month_later} > '2030-01-01' ORDER BY id LIMIT 5",
    ),
    "`cast`, likewise": (
        "Products?$filter=cast(Rating,Edm.String) eq '9'&$top=5",
        "SELECT * FROM products WHERE CAST(rating AS text) = '9' ORDER BY id LIMIT 5",
    ),
    "`matchesPattern`, likewise": (
        "Products?$filter=matchesPattern(Name,'Lamp [0-9]x')&$top=5",
        "SELECT * FROM products WHERE {name_matches} ORDER BY id LIMIT 5",
    ),
    "`topcount`": (
        "Products?$apply=topcount(5,Price)",
        "SELECT * FROM products ORDER BY {price} DESC, id LIMIT 5",
    ),
    "`orderby` and `top`": (
        "Products?$apply=orderby(ReleaseDate desc,Name)/top(5)",
        "SELECT * FROM products ORDER BY release_date DESC, name, id LIMIT 5",
    ),
    "`topcount` in each group": (
        "Products?$apply=groupby((Rating),topcount(1,Price))",
        (
            "SELECT * FROM (SELECT *, row_number() OVER (PARTITION BY rating ORDER BY {price} DESC, id) AS n"
            " FROM products) ranked WHERE n = 1"
        ),
    ),
    "`topsum`": (
        "Products?$apply=topsum(5000,Price)",
        (
            "SELECT * FROM (SELECT *, sum({price}) OVER (ORDER BY {price} DESC, id) - {price} AS earlier"
            " FROM products) ranked WHERE earlier < 5000"
        ),
    ),
    "Groups of a `join`": (
        "Categories?$apply=join(Products as P)/groupby((P/Rating),aggregate(P/Price with sum as T))",
        "SELECT p.rating, sum({price}) FROM categories c JOIN products p ON p.category_id = c.id GROUP BY p.rating",
    ),
    "A sum across a collection": (
        "Categories?$apply=groupby((Name),aggregate(Products/Price with sum as T))",
        "SELECT c.name, sum({price}) FROM categories c LEFT JOIN products p ON p.category_id = c.id GROUP BY c.name",
    ),
    "The top of many groups": (
        "Products?$apply=groupby((ID),aggregate(Price with sum as T))&$orderby=T desc&$top=5",
        "SELECT id, sum({price}) AS t FROM products GROUP BY id ORDER BY t DESC, id LIMIT 5",
    ),
    "Groups by a related name": (
        "Products?$apply=groupby((Category/Name),aggregate(Price with sum as T))",
        "SELECT c.name, sum({price}) FROM products p JOIN categories c ON c.id = p.category_id GROUP BY c.name",
    ),
    "An order by a related name": (
        "Products?$orderby=Category/Name&$top=5",
        "SELECT p.* FROM products p JOIN categories c ON c.id = p.category_id ORDER BY c.name, p.id LIMIT 5",
    ),
}

# The parts of a statement that the two databases write differently.
POSTGRES = {"price": "price", "month_later": "release_date + 30", "name_matches": "name ~ 'Lamp [0-9]x'"}
SQLITE = {
    "price": "CAST(price AS REAL)",
    "month_later": "date(release_date, '+30 days')",
    "name_matches": "name GLOB '*Lamp [0-9]x*'",
}

# No database is given `hassubset`, so the service evaluates this query on every row.
IN_SERVICE = "Products?$apply=filter(hassubset([1,2,3,4],[Rating]))/groupby((CategoryID),aggregate(Price with sum as T))"
REQUESTS_AT_ONCE = 32


def run_sql(store: str, sql: str) -> tuple[int, float]:
    """The number of rows that a statement gives, and the seconds that it takes without connecting."""
    if store.startswith("sqlite:"):
        with closing(sqlite3.connect(store.removeprefix("sqlite:"), isolation_level=None)) as connection:
            start = time.perf_counter()
            rows = connection.execute(sql.format(**SQLITE)).fetchall()
            return len(rows), time.perf_counter() - start
    command = ["psql", "--quiet", "--tuples-only", "--no-align", store, "-c", r"\timing on", "-c", sql.format(**POSTGRES)]
    *lines, timing = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    return len(lines), float(timing.split()[1]) / 1000


def multiply_products(store: str, rows: int) -> None:
    """Copies the sample inside the database, so that the service never holds the rows."""
    copies = rows // SAMPLE_ROWS - 1
    run_sql(
        store,
        f"WITH RECURSIVE copies(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM copies WHERE n < {copies})"
        " INSERT INTO products (id, name, description, price, rating, in_stock, release_date, category_id)"
        f" SELECT id + n * {SAMPLE_ROWS}, name, description, price, rating, in_stock, release_date, category_id"
        " FROM copies, products ORDER BY 1",
    )
    analyze(store)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(server: Server, store: str, kind: str, runs: int) -> None:
    request, sql = KINDS[kind]
    if len(json.loads(server.send(request))["value"]) != run_sql(store, sql)[0]:
        sys.exit(f"{request} does not give as many rows as its SQL")
    own, by_hand, ratio = in_turn(partial(seconds, partial(server.send, request)), lambda: run_sql(store, sql)[1], runs)
    print(f"| {kind} | {own:.3f} | {by_hand:.3f} | {ratio:.2f} |", flush=True)


def copy_to_csv(store: str) -> None:
    """Has the database's own client write the table as CSV."""
    if store.startswith("sqlite:"):
        command = ["sqlite3", "-csv", store.removeprefix("sqlite:"), "SELECT * FROM products"]
    else:
        command = ["psql", "--quiet", store, "--command", "COPY products TO STDOUT (FORMAT csv)"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def export(server: Server, rows: int) -> None:
    with LOOPBACK.open(server.url("Products?$format=csv")) as response:
        lines = sum(chunk.count(b"\n") for chunk in iter(partial(response.read, 1 << 20), b""))
    if lines != rows + 1:
        sys.exit(f"The export has {lines} lines")


def slowdown_of_pages(server: Server, request: str) -> float:
    """How much longer the last tenth of the pages takes than the first tenth."""
    times = []
    url: str | None = server.url(request)
    while url:
        start = time.perf_counter()
        with LOOPBACK.open(url) as response:
            page = response.read()
        times.append(time.perf_counter() - start)
        link = re.search(rb'nextLink":"([^"]*)"', page[-2000:])
        url = link[1].decode() if link else None
    tenth = max(len(times) // 10, 1)
    return statistics.median(times[-tenth:]) / statistics.median(times[:tenth])


def measure_export(server: Server, store: str, rows: int, runs: int) -> None:
    exporting = partial(seconds, partial(export, server, rows))
    own, by_hand, ratio = in_turn(exporting, partial(seconds, partial(copy_to_csv, store)), runs)
    print(f"An export takes {own:.2f} s and the database's client {by_hand:.2f} s, a ratio of {ratio:.2f}.")
    print(f"The service's peak memory is {server.mib('VmHWM'):.0f} MiB.\n", flush=True)


def measure_flows(server: Server) -> None:
    print(f"Groups that the service makes of every row take {seconds(partial(server.send, IN_SERVICE)):.2f} s.")
    for request in ("Products", "Products?$filter=hassubset([1,2,3,4],[Rating])"):
        print(f"The last pages of {request} take {slowdown_of_pages(server, request):.2f} times as long as the first.")
    print(f"The service's peak memory is {server.mib('VmHWM'):.0f} MiB.\n", flush=True)

    requests = islice(cycle([IN_SERVICE, *(request for request, _ in KINDS.values())]), REQUESTS_AT_ONCE)
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as threads:
        took = seconds(lambda: list(threads.map(server.send, requests)))
    print(f"{REQUESTS_AT_ONCE} requests at once take {took:.0f} s, with a peak of {server.mib('VmHWM'):.0f} MiB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", default="sqlite", help="sqlite, or the URL of a PostgreSQL database that may be emptied")
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    if options.rows < 2 * SAMPLE_ROWS:
        parser.error(f"--rows must be at least {2 * SAMPLE_ROWS}")
    build("catalog")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        generate(folder, SAMPLE_ROWS)
        store = store_url(options.store, folder, "catalog")
        with serving("catalog", ["--data", name, "--store", store, "--reset", "--seconds", "300"]) as server:
            multiply_products(store, options.rows)
            measure_export(server, store, options.rows, options.runs)
            print("| Query | Service, s | SQL, s | Ratio |\n|---|---|---|---|")
            for kind in KINDS:
                measure(server, store, kind, options.runs)
            print()
            measure_flows(server)


if __name__ == "__main__":
    main()
