"""Imitates the clients that cannot run here: Excel and Power BI, Salesforce Connect, DevExtreme and Kendo.

Each mixin is one client. It sends that client's headers and literals, and reads only the names that the client reads.
Only what a client can do is replayed: Power Query never writes, and Salesforce and DevExtreme send no batches.
"""

import json
import os
import re
import unittest
from urllib.parse import quote, urlencode
from xml.etree import ElementTree

from habits import V2, V3, V4, Session, multipart

JQUERY = {"X-Requested-With": "XMLHttpRequest", "Accept-Encoding": "gzip, deflate, br"}


def column(rows, name):
    return [row[name] for row in rows]


class Client(Session):
    """What every client does."""

    def test_signs_in_after_a_challenge(self):
        self.origin = os.environ["GUARDED_URL"]
        for url in "", "$metadata", "Orders":
            self.assertEqual(self.send("GET", url, 401).headers["WWW-Authenticate"], 'Basic realm="Northwind"')
        # Power Query asks for the challenge with a token that is empty.
        self.assertIn("WWW-Authenticate", self.send("GET", "", 401, headers={"Authorization": "Bearer"}).headers)
        self.sign_in("ALFKI", "wrong")
        self.send("GET", "Orders", 401)
        self.sign_in("ALFKI", "demo")
        self.assertEqual(column(self.page("Orders").rows, "CustomerID"), ["ALFKI"] * 6)

    def assert_reads_every_page(self, url="Order_Details", lengths=(1000, 1000, 155)):
        pages = [self.page(url)]
        while pages[-1].next:
            pages.append(self.page(pages[-1].next))
        self.assertEqual([len(page.rows) for page in pages], list(lengths))
        keys = {(row["OrderID"], row.get("ProductID")) for page in pages for row in page.rows}
        self.assertEqual(len(keys), sum(lengths))


class Discovering(Client):
    """A client that builds its tables from the service document and the metadata."""

    def test_discovers_the_sets_and_their_columns(self):
        document = self.send("GET", self.root.removesuffix("/"))
        if document.is_json:
            listed = column(document.json().get("value", []), "url") or document.json()["d"]["EntitySets"]
        else:
            listed = [collection.get("href") for collection in document.xml().iterfind(".//{*}collection")]
        metadata = self.metadata()
        self.assertEqual(metadata.get("Version"), self.version if self.dialect is V4 else "1.0")
        self.assertCountEqual(listed, [element.get("Name") for element in metadata.iterfind(".//{*}EntitySet")])
        self.assertEqual(len(listed), 11)
        for entity_set in metadata.iterfind(".//{*}EntitySet"):
            name = entity_set.get("EntityType").rpartition(".")[2]
            declared = metadata.iterfind(f".//{{*}}EntityType[@Name='{name}']/{{*}}Property")
            names = {element.get("Name") for element in declared}
            rows = self.page(entity_set.get("Name"), top=1, select=",".join(sorted(names))).rows
            expected = [] if name == "CustomerDemographic" else [names]
            self.assertEqual([{key for key in row if not re.search("^__|@|odata", key)} for row in rows], expected)

    def metadata(self):
        return self.send("GET", "$metadata", headers={"Accept": "application/xml"}).xml()


class PowerQuery(Discovering):
    """The engine of Excel and Power BI. It offers every version, and goes by the answer's version header."""

    accept = (
        "application/json;odata.metadata=minimal;q=1.0,application/json;odata=minimalmetadata;q=0.9,"
        "application/atomsvc+xml;q=0.8,application/atom+xml;q=0.8,application/xml;q=0.7,text/plain;q=0.7"
    )
    headers = (
        ("OData-MaxVersion", "4.0"),
        ("MaxDataServiceVersion", "3.0"),
        ("Accept-Encoding", "gzip, deflate"),
        ("Accept", accept),
    )

    def test_loads_a_table_compressed(self):
        answer = self.send("GET", "Orders")
        self.assertEqual(answer.headers["Content-Encoding"], "gzip")
        self.assertTrue(answer.headers["Content-Type"].startswith(self.format), answer.headers)
        self.assert_reads_every_page()

    def test_folds_steps_into_the_query(self):
        since = self.dialect.instant("1998-05-01T00:00:00")
        steps = {"filter": f"OrderDate ge {since} and ShipRegion eq null", "orderby": "Freight desc", "top": 2}
        rows = self.page("Orders", select="OrderID,Freight", **steps).rows
        freights = [(int(row["OrderID"]), float(row["Freight"])) for row in rows]
        self.assertEqual(freights, [(11072, 258.64), (11070, 136)])
        self.assertEqual(self.send("GET", "Orders/$count").text, "830")
        details = self.page("Orders(10248)/Order_Details", expand="Product").rows
        self.assertEqual(details[0]["Product"]["ProductName"], "Queso Cabrales")

    def test_sends_a_long_url_in_a_batch(self):
        keys = range(10248, 10448)
        url = f"{self.root}Orders?$filter=" + quote(" or ".join(f"OrderID eq {key}" for key in keys))
        part = f"Content-Type: application/http\r\nContent-Transfer-Encoding: binary\r\n\r\nGET {url} HTTP/1.1\r\n"
        part += "".join(f"{name}: {value}\r\n" for name, value in self.headers) + "\r\n"
        (answer,) = self.batch(multipart("batch_1", [part]), "batch_1").parts()
        self.assertEqual([int(key) for key in column(self.dialect.page(answer).rows, "OrderID")], list(keys))


class PowerQueryV4(PowerQuery, unittest.TestCase):
    dialect, version, format = V4, "4.0", "application/json;odata.metadata=minimal"

    def test_folds_a_grouping(self):
        rows = self.page("Orders", apply="groupby((ShipVia),aggregate(Freight with sum as Sum,$count as Rows))").rows
        totals = {row["ShipVia"]: (row["Sum"], row["Rows"]) for row in rows}
        self.assertEqual(totals, {1: (16185.33, 249), 2: (28244.85, 326), 3: (20512.51, 255)})

    def test_every_annotation_has_a_vocabulary_and_a_target_and_is_there_once(self):
        for server in "NORTHWIND_URL", "SHOP_URL", "TRIPPIN_URL":
            self.origin = os.environ[server]
            metadata = self.metadata()
            included = {name for element in metadata.iterfind(".//{*}Include") for name in element.attrib.values()}
            terms = [element.get("Term") for element in metadata.iterfind(".//{*}Annotation")]
            self.assertLessEqual({term.rpartition(".")[0] for term in terms}, included)
            self.assertIn("Core.Computed", terms)
            # An annotation inside the element that it describes cannot have a target that does not resolve.
            self.assertEqual(metadata.findall(".//{*}Annotations"), [])
            for parent in metadata.iter():
                own = [(element.get("Term"), element.get("Qualifier")) for element in parent.iterfind("{*}Annotation")]
                self.assertCountEqual(own, set(own), ElementTree.tostring(parent))


class PowerQueryV3(PowerQuery, unittest.TestCase):
    dialect, version, format = V3, "3.0", "application/json;odata=minimalmetadata"


class PowerQueryV2(PowerQuery, unittest.TestCase):
    dialect, version, format = V2, "2.0", "application/atom+xml"


class Salesforce(Discovering):
    """It shows a set as an external object. A related list is a filter on the foreign key, never an expansion."""

    def test_list_view_and_related_list(self):
        view = {"select": "CustomerID,CompanyName", "orderby": "CustomerID", "top": 26, **self.dialect.counted}
        first, last = self.page("Customers", **view), self.page("Customers", skip=75, **view)
        self.assertEqual((first.count, len(first.rows), first.rows[0]["CustomerID"]), (91, 26, "ALFKI"))
        self.assertEqual((last.count, len(last.rows), last.rows[-1]["CustomerID"]), (91, 16, "WOLZA"))
        related = self.page("Orders", filter="CustomerID eq 'ALFKI'", top=6, **self.dialect.counted)
        self.assertEqual((related.count, int(related.rows[0]["OrderID"])), (6, 10643))
        self.assertEqual(self.page("Orders", top=0, **self.dialect.counted)[:2], ([], 830))

    def test_searches_as_free_text_or_by_filter(self):
        found = self.page("Customers", search='"Bon app"', top=26, **self.dialect.counted)
        self.assertEqual((column(found.rows, "CustomerID"), found.count), (["BONAP"], 1))
        anywhere = " or ".join(f"{self.dialect.contains(name, 'Bern')} eq true" for name in ("City", "ContactName"))
        self.assertEqual(column(self.page("Customers", filter=anywhere).rows, "CustomerID"), ["CHOPS", "QUEDE"])

    def test_follows_next_links(self):
        self.assert_reads_every_page("Order_Details?$top=2001", (1000, 1000, 1))

    def test_creates_edits_and_deletes(self):
        created = self.send("POST", "Shippers", 201, {"CompanyName": "Søfragt", "Phone": None})
        url = created.headers["Location"]
        self.send("POST", url, self.dialect.updated, {"Phone": "555"}, {"X-HTTP-METHOD": self.dialect.merge})
        (row,) = self.page("Shippers", filter="Phone eq '555'").rows
        self.assertEqual((row["CompanyName"], f"{self.root}Shippers({row['ShipperID']})"), ("Søfragt", url))
        self.send("DELETE", url, 204)
        self.assertIn("Shipper", self.send("GET", url, 404).text)


class SalesforceV2Atom(Salesforce, unittest.TestCase):
    dialect, version = V2, "2.0"
    headers = (("MaxDataServiceVersion", "2.0"), ("Accept", "application/atom+xml,application/xml,*/*;q=0.1"))

    def encode(self, values):
        data = "http://schemas.microsoft.com/ado/2007/08/dataservices"
        properties = "".join(
            f'<d:{name} m:null="true"/>' if value is None else f"<d:{name}>{value}</d:{name}>"
            for name, value in values.items()
        )
        return "application/atom+xml;charset=utf-8", (
            f'<entry xmlns="http://www.w3.org/2005/Atom" xmlns:d="{data}" xmlns:m="{data}/metadata">'
            f'<content type="application/xml"><m:properties>{properties}</m:properties></content></entry>'
        )


class SalesforceV2Json(Salesforce, unittest.TestCase):
    dialect, version = V2, "2.0"
    headers = (("MaxDataServiceVersion", "2.0"), ("Accept", "application/json"))


class SalesforceV4(Salesforce, unittest.TestCase):
    dialect, version = V4, "4.0"
    headers = (("OData-MaxVersion", "4.0"), ("Accept", "application/json;odata.metadata=full"))

    def test_asks_for_a_page_size(self):
        self.headers += (("Prefer", "odata.maxpagesize=500"),)
        self.assert_reads_every_page("Orders", (500, 330))


class SalesforceV401(SalesforceV4):
    version = "4.01"
    headers = (("OData-MaxVersion", "4.01"), ("Accept", "application/json"))


class DevExtreme(Client):
    """Its ODataStore reads no metadata, names no version, and asks for verbose JSON whatever the version is."""

    headers = (("Accept", "application/json;odata=verbose,text/plain, */*; q=0.01"), *JQUERY.items())
    content_type = "application/json;odata=verbose"

    def test_grid_filters_sorts_expands_and_counts(self):
        named = self.dialect.contains("tolower(ProductName)", "ch")
        where = f"({named}) and (UnitPrice gt 20.5m) and (ProductID ne 4L)"
        grid = {"filter": where, "orderby": "Category/CategoryName desc,ProductID", "expand": "Category"}
        page = self.page("Products", skip=1, top=2, **grid, **self.dialect.counted)
        rows = [(row["ProductID"], row["Category"]["CategoryName"]) for row in page.rows]
        self.assertEqual((page.count, rows), (6, [(56, "Grains/Cereals"), (12, "Dairy Products")]))
        self.assertEqual(self.page("Order_Details", filter="Discount eq 0.03f", **self.dialect.counted).count, 3)

    def test_filters_by_day(self):
        # In V2 and V3 it leaves the time out of a literal at midnight.
        day = "{}T00:00:00Z" if self.dialect is V4 else "datetime'{}'"
        where = f"(OrderDate ge {day.format('1996-07-04')}) and (OrderDate lt {day.format('1996-07-05')})"
        (order,) = self.page("Orders", filter=where).rows
        self.assertEqual(order["OrderID"], 10248)
        self.assertIn(order["OrderDate"], ["1996-07-04T00:00:00Z", "1996-07-04T00:00:00", "/Date(836438400000)/"])

    def test_loads_everything_by_next_links(self):
        self.assert_reads_every_page()

    def test_inserts_updates_and_removes(self):
        instant = "2024-02-29T12:00:00" + ("" if self.dialect is V2 else "Z")
        order = self.entity(self.send("POST", "Orders", 201, {"OrderDate": instant, "Freight": 1.5}))
        url = f"Orders({order['OrderID']}L)"
        self.send("MERGE" if self.dialect is V2 else "PATCH", url, self.dialect.updated, {"Freight": 2.25})
        where = f"OrderDate eq {self.dialect.instant('2024-02-29T12:00:00')} and Freight eq 2.25m"
        self.assertEqual(column(self.page("Orders", filter=where).rows, "OrderID"), [order["OrderID"]])
        self.assertEqual(float(self.entity(self.send("GET", url))["Freight"]), 2.25)
        self.send("DELETE", url, 204, "null")
        self.send("GET", url, 404)

    def test_shows_the_message_of_an_error(self):
        message = self.send("POST", "Shippers", 400, {"CompanyName": "x" * 41}).json()["error"]["message"]
        self.assertRegex(message if self.dialect is V4 else message["value"], "CompanyName.*40")

    def test_calls_a_function(self):
        url = "ProductsCheaperThan(Price=5.5m)" if self.dialect is V4 else "ProductsCheaperThan?Price=5.5m"
        self.assertEqual(column(self.page(url).rows, "ProductID"), [24, 33])


class DevExtremeV4(DevExtreme, unittest.TestCase):
    dialect, version = V4, "4.0"


class DevExtremeV3(DevExtreme, unittest.TestCase):
    dialect, version = V3, "3.0"


class DevExtremeV2(DevExtreme, unittest.TestCase):
    dialect, version = V2, "2.0"


class Kendo(Client):
    """Its DataSource, with `dataType: "json"`. It saves a row by putting all of it back, with numbers as strings."""

    headers = (("Accept", "application/json, text/javascript, */*; q=0.01"), *JQUERY.items())

    def query(self, options):
        return urlencode(options)

    def save(self, method, url, status, row):
        quoted = {name: str(value) if type(value) in (int, float) else value for name, value in row.items()}
        return self.send(method, url, status, quoted)

    def test_grid_filters_sorts_and_pages(self):
        if self.dialect is V4:
            since, lacks = "1998-05-01T00:00:00+00:00", "indexof(ShipName,'Markt') eq -1"
        else:
            since, lacks = "datetime'1998-05-01T00:00:00'", "substringof('Markt',ShipName) eq false"
        where = f"(OrderDate ge {since} and {lacks} and startswith(tolower(ShipCountry),'s') and ShipRegion eq null)"
        page = self.page("Orders", filter=where, orderby="Freight desc", top=20, **self.dialect.counted)
        self.assertEqual((page.count, column(page.rows, "OrderID")), (1, [11075]))
        page = self.page("Orders", skip=820, top=20, **self.dialect.counted)
        self.assertEqual((page.count, column(page.rows, "OrderID")), (830, list(range(11068, 11078))))

    def test_creates_puts_and_destroys(self):
        # A new row has its model's defaults, the key's among them.
        new = {"OrderID": 0, "ShipVia": 1, "Freight": 1.5, "OrderDate": "2024-02-29T12:00:00.000Z", "ShipName": ""}
        order = self.entity(self.save("POST", "Orders", 201, new))
        self.assertGreater(order["OrderID"], 11077)
        url = f"Orders({order['OrderID']})"
        kept = {name: value for name, value in order.items() if not name.startswith("@odata")}
        self.save("PUT", url, self.dialect.updated, kept | {"ShipVia": 2, "OrderDate": new["OrderDate"]})
        self.assertEqual(self.entity(self.send("GET", url)), order | {"ShipVia": 2})
        self.send("DELETE", url, 204)
        self.send("GET", url, 404)


class KendoV2(Kendo, unittest.TestCase):
    dialect, version = V2, "2.0"


class KendoV4(Kendo, unittest.TestCase):
    dialect, version = V4, "4.0"
    content_type = "application/json;IEEE754Compatible=true"

    def test_saves_a_grid_in_one_batch(self):
        new = [("POST", "Shippers", {"ShipperID": 0, "CompanyName": name}) for name in ("One", "Two")]
        ((one, two),) = self.submit(new)
        urls = [f"Shippers({row['ShipperID']})" for row in (one, two)]
        changes = [("PUT", urls[0], one | {"Phone": "555"})], [("DELETE", urls[1], None)], new[1:]
        (updated,), (destroyed,), (created,) = self.submit(*changes)
        self.assertEqual((updated["Phone"], destroyed), ("555", None))
        self.assertEqual(self.page("Shippers", skip=len(self.page("Shippers").rows) - 2).rows, [updated, created])
        self.submit([("DELETE", f"Shippers({row['ShipperID']})", None) for row in (updated, created)])
        self.assertEqual(self.page("Shippers", filter=f"ShipperID ge {one['ShipperID']}").rows, [])

    def submit(self, *change_sets):
        """Sends a change set for each kind of change, and gives the rows that come back for each."""
        parts, number = [], 0
        for index, changes in enumerate(change_sets):
            requests = []
            for method, url, row in changes:
                request = "Content-Type: application/http\r\nContent-Transfer-Encoding: binary\r\n"
                request += f"Content-ID: {number}\r\n\r\n{method} {self.dialect.path}{url} HTTP/1.1\r\n"
                # A deletion ends with its request line, and lacks the blank line that HTTP has after the headers.
                if row:
                    request += "Content-Type: application/json;odata=minimalmetadata\r\n"
                    request += f"Prefer: return=representation\r\n\r\n{json.dumps(row)}\r\n"
                requests.append(request)
                number += 1
            name = f"sf_changeset_{index}"
            parts.append(f"Content-Type: multipart/mixed; boundary={name}\r\n\r\n{multipart(name, requests)}\r\n")
        answer = self.batch(multipart("sf_batch_1", parts), "sf_batch_1")
        # It finds change sets by the name of their boundary, and a row by its being on one line.
        found = re.findall(r"^(--changesetresponse_[a-z0-9-]+)\r$(.*?)^\1--\r$", answer.text, re.MULTILINE | re.DOTALL)
        self.assertEqual(len(found), len(change_sets), answer.text)
        return [[self.saved(part) for part in text.split(boundary)] for boundary, text in found]

    def saved(self, part):
        self.assertRegex(part, r"HTTP/1\.1 20[014] ")
        line = re.search(r"\{.*\}", part)
        return line and {name: value for name, value in json.loads(line[0]).items() if not name.startswith("@odata")}


if __name__ == "__main__":
    unittest.main()
