#!/usr/bin/env python3
"""A mixed load on the northwind example, which this starts on loopback.

It passes if no response is a 5xx, the data is consistent throughout, and resident memory is level.
"""

import argparse
import collections
import gzip
import http.client
import json
import mmap
import os
import random
import socket
import statistics
import subprocess
import sys
import time
import urllib.parse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
READS = [
    "/odata/Products?$filter=UnitPrice gt {n}&$orderby=ProductName&$count=true",
    "/odata/Orders?$skip={n}&$top=20&$expand=Customer,Order_Details($expand=Product)",
    "/odata/Customers?$search=London&$format=atom",
    "/odata/Orders(10248)/NorthwindModel.Total()",
    "/odata/ProductsCheaperThan(Price={n})?$select=ProductName",
    "/odata/$metadata",
    "/odata-v2/Products?$top={n}&$expand=Supplier&$inlinecount=allpages&$format=json",
    "/odata-v2/Orders?$filter=substringof('a',ShipName)&$top=10",
    "/odata-v3/Customers?$filter=Orders/any(o:o/Freight gt {n}M)&$format=json",
]
DOUBLING = "".join(f"/compute(concat(A{n},A{n}) as A{n + 1})" for n in range(40))
COSTLY = [
    (200, "Orders/$count?$filter=Employee/Orders/any(o:o/Order_Details/any(d:d/Quantity gt o/Freight add 900))"),
    (200, "$crossjoin(Products,Orders)?$filter=Products/UnitPrice eq Orders/Freight&$top=500"),
    (200, "Order_Details?$apply=groupby((Order/Customer/Country,Product/CategoryID),aggregate($count as N))"),
    (400, "Employees?$expand=Orders($expand=Shipper($expand=Orders($select=OrderID)))"),
    (400, f"Shippers?$apply=compute(CompanyName as A0){DOUBLING}"),
]
# Each order of the load has two lines, whose quantities add up to this.
QUANTITY = 100


def expect(found, wanted, what):
    if found != wanted:
        raise AssertionError(f"{what}: {found}, and not {wanted}")


class Client:
    def __init__(self, port, seed):
        self.connection = http.client.HTTPConnection("127.0.0.1", port, timeout=90)
        self.random = random.Random(seed)
        self.statuses = collections.Counter()
        self.restocked = 0
        self.increments = 0

    def send(self, method, url, body=None, statuses=(200,), headers=None):
        headers = {"Accept-Encoding": self.random.choice(["gzip", "identity"]), **(headers or {})}
        if body is not None:
            headers["Content-Type"] = "application/json"
            body = json.dumps(body).encode()
        self.connection.request(method, urllib.parse.quote(url, safe="/?&=$(),':"), body, headers)
        response = self.connection.getresponse()
        content = response.read()
        if response.getheader("Content-Encoding") == "gzip":
            content = gzip.decompress(content)
        self.statuses[response.status] += 1
        if response.status not in statuses:
            raise AssertionError(f"{method} {url[:200]}: {response.status} {content[:300]}")
        return json.loads(content) if "json" in response.getheader("Content-Type", "") else content

    def change_set(self, *requests):
        requests = [
            {"id": str(n), "atomicityGroup": "g", "method": method, "url": url, "body": body}
            for n, (method, url, body) in enumerate(requests)
        ]
        return [part["status"] for part in self.send("POST", "/odata/$batch", {"requests": requests})["responses"]]

    def read(self):
        self.send("GET", self.random.choice(READS).format(n=self.random.randint(1, 80)))

    def costly(self):
        status, url = self.random.choice(COSTLY)
        self.send("GET", f"/odata/{url}", statuses=[status])

    def order(self):
        """Makes an order, moves a quantity between its lines, fails to spoil it, and deletes it."""
        lines = [
            {"ProductID": product, "UnitPrice": 1, "Quantity": QUANTITY // 2, "Discount": 0} for product in (1, 2)
        ]
        key = self.send("POST", "/odata/Orders", {"ShipName": "Load", "Order_Details": lines}, [201])["OrderID"]
        first, second = (f"Order_Details(OrderID={key},ProductID={product})" for product in (1, 2))
        share = self.random.randint(1, QUANTITY - 1)
        moved = self.change_set(
            ("PATCH", first, {"Quantity": share}), ("PATCH", second, {"Quantity": QUANTITY - share})
        )
        expect(moved, [200, 200], "a change set")
        spoiled = self.change_set(("PATCH", first, {"Quantity": 0}), ("PATCH", second, {"Quantity": "many"}))
        expect(spoiled, [424, 400], "a change set that fails")
        self.send("MERGE", f"/odata-v2/Orders({key})", {"ShipCity": "Oslo"}, [204])
        expect(self.send("GET", f"/odata/Orders({key})/NorthwindModel.Total()")["value"], QUANTITY, "a total")
        self.send("DELETE", f"/odata-v3/Orders({key})", statuses=[204])

    def restock(self):
        self.send("POST", f"/odata/Products({self.random.randint(1, 77)})/NorthwindModel.Restock", {"Quantity": 1})
        self.restocked += 1

    def increment(self):
        """Counts in a property that all clients compete for, under its ETag."""
        supplier = self.send("GET", "/odata/Suppliers(1)")
        body, headers = {"Fax": str(int(supplier["Fax"] or 0) + 1)}, {"If-Match": supplier["@odata.etag"]}
        self.increments += "error" not in self.send("PATCH", "/odata/Suppliers(1)", body, [200, 412], headers)

    def audit(self):
        for order in self.send("GET", "/odata/Orders?$filter=ShipName eq 'Load'&$expand=Order_Details")["value"]:
            expect(sum(line["Quantity"] for line in order["Order_Details"]), QUANTITY, "the lines of an order")

    def work(self, end):
        weights = {self.read: 300, self.order: 60, self.restock: 60, self.increment: 40, self.audit: 40, self.costly: 1}
        while time.monotonic() < end:
            self.random.choices(list(weights), list(weights.values()))[0]()

    def totals(self):
        stock = self.send("GET", "/odata/Products?$apply=aggregate(UnitsInStock with sum as Sum)")["value"][0]["Sum"]
        counts = {name: int(self.send("GET", f"/odata/{name}/$count")) for name in ("Orders", "Order_Details")}
        return {"stock": stock, "increments": int(self.send("GET", "/odata/Suppliers(1)")["Fax"] or 0), **counts}


def resident_mib(server):
    pages = int(Path(f"/proc/{server.pid}/statm").read_text().split()[1])
    return pages * mmap.PAGESIZE / 2**20


def wait_for(server, port):
    for _ in range(600):
        expect(server.poll(), None, "the server's exit status")
        try:
            return socket.create_connection(("127.0.0.1", port)).close()
        except ConnectionRefusedError:
            time.sleep(0.1)
    raise AssertionError("the server does not listen")


def load(server, port, options):
    wait_for(server, port)
    before, memory = Client(port, 0).totals(), []
    clients, end = [Client(port, seed) for seed in range(options.clients)], time.monotonic() + options.seconds
    with ThreadPoolExecutor(len(clients)) as pool:
        running = [pool.submit(client.work, end) for client in clients]
        while time.monotonic() < end and not any(work.done() for work in running):
            memory.append(resident_mib(server))
            time.sleep(0.25)
        for work in running:
            work.result()
    statuses = sum((client.statuses for client in clients), collections.Counter())
    print(f"{statuses.total()} requests in {options.seconds} s: {dict(sorted(statuses.items()))}")
    before["stock"] += sum(client.restocked for client in clients)
    before["increments"] += sum(client.increments for client in clients)
    expect(Client(port, 0).totals(), before, "the totals")
    print(f"The totals agree with what was acknowledged: {before}")
    fifths = [statistics.median(memory[len(memory) * n // 5 : len(memory) * (n + 1) // 5]) for n in range(5)]
    print(f"Resident MiB, median of each fifth: {[round(fifth) for fifth in fifths]}; peak {max(memory):.0f}")
    # The first fifth is for warming up.
    if fifths[4] > max(fifths[1:3]) * 1.1 + 8:
        raise AssertionError("resident memory grows")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", type=int)
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--server", default=ROOT / "target/debug/examples/northwind", help="the built example")
    parser.add_argument("--data", default=ROOT / "../shared/reference/northwind")
    parser.add_argument("--store", default="memory", help="as for the example; its tables are dropped")
    options = parser.parse_args()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    arguments = ["--data", options.data, "--listen", f"127.0.0.1:{port}", "--store", options.store, "--reset"]
    # As docs/deployment.md advises. Otherwise glibc keeps what a costly query has freed, once for each thread.
    environment = {"MALLOC_TRIM_THRESHOLD_": "131072", **os.environ}
    with subprocess.Popen([options.server, *arguments], stdout=subprocess.DEVNULL, env=environment) as server:
        try:
            load(server, port, options)
        finally:
            server.terminate()
    return server.returncode


if __name__ == "__main__":
    sys.exit(main())
