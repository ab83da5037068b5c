"""pyslet on the V2 root, in Atom.

It has no batches, sends no If-Match and has no call for service operations. Operations are requested through its HTTP
client here, and their results read by its parser. It takes Atom's base64 for hexadecimal, so binary properties have to
be left out by $select.
"""

import os
import unittest
from decimal import Decimal

from pyslet.http.client import ClientRequest
from pyslet.iso8601 import TimePoint
from pyslet.odata2 import core
from pyslet.odata2.client import Client
from pyslet.odata2.csdl import ConstraintError

ROOT = os.environ["NORTHWIND_URL"] + "/odata-v2/"


def values(entity, *names):
    return tuple(entity[name].value for name in names)


def assign(entity, **properties):
    for name, value in properties.items():
        entity[name].set_from_value(value)
    return entity


class Case(unittest.TestCase):
    def setUp(self):
        self.client = Client()
        self.client.load_service(ROOT)
        self.addCleanup(self.client.close)

    def open(self, name):
        return self.enterContext(self.client.feeds[name].open())

    def employees(self):
        employees = self.open("Employees")
        employees.set_expand(None, {"LastName": None})
        return employees

    def related(self, entity, name):
        return self.enterContext(entity[name].open())


class Reading(Case):
    def test_service_document_and_metadata(self):
        # A feed is listed only if both documents agree on its address.
        self.assertEqual(len(self.client.feeds), 11)
        self.assertEqual(list(self.client.feeds["Order_Details"].keys), ["OrderID", "ProductID"])
        self.assertEqual(self.client.feeds["Orders"].get_target("Customer").name, "Customers")
        self.client.model.validate()

    def test_by_key(self):
        order = self.open("Orders")[10248]
        self.assertEqual(values(order, "ShipAddress", "ShipRegion"), ("59 rue de l'Abbaye", None))
        self.assertEqual(order["Freight"].value, Decimal("32.38"))
        self.assertEqual(order["OrderDate"].value, TimePoint.from_str("1996-07-04T00:00:00"))
        self.assertEqual(self.open("Customers")["BOLID"]["CompanyName"].value, "Bólido Comidas preparadas")
        self.assertEqual(values(self.open("Order_Details")[10250, 51], "Quantity", "Discount"), (35, 0.15))

    def test_missing_entity(self):
        self.assertNotIn(999, self.open("Products"))

    def test_filter(self):
        for name, condition, keys in [
            ("Customers", "substringof('Futter', CompanyName)", ["ALFKI"]),
            ("Orders", "OrderDate ge datetime'1998-05-06T00:00'", [11074, 11075, 11076, 11077]),
            ("Products", "UnitPrice lt 5M", [24, 33]),
        ]:
            with self.subTest(condition):
                collection = self.open(name)
                collection.set_filter(core.CommonExpression.from_str(condition))
                self.assertEqual(list(collection), keys)
                self.assertEqual(len(collection), len(keys))

    def test_order_and_slice(self):
        products = self.open("Products")
        products.set_orderby(core.CommonExpression.orderby_from_str("UnitPrice desc"))
        products.set_page(top=2, skip=1)
        self.assertEqual([product.key() for product in products.iterpage()], [29, 9])

    def test_expand(self):
        orders = self.open("Orders")
        orders.set_expand({"Customer": None, "Order_Details": {"Product": None}})
        order = orders[10248]
        self.assertTrue(order["Customer"].isExpanded and order["Order_Details"].isExpanded)
        self.assertEqual(order["Customer"].get_entity()["CompanyName"].value, "Vins et alcools Chevalier")
        details = self.related(order, "Order_Details").values()
        self.assertEqual([detail["Product"].get_entity().key() for detail in details], [11, 42, 72])

    def test_select(self):
        products = self.open("Products")
        products.set_expand(None, {"ProductName": None})
        self.assertEqual(values(products[1], "ProductName", "UnitPrice"), ("Chai", None))

    def test_navigation(self):
        employees = self.employees()
        self.assertEqual(list(self.related(employees[1], "Territories")), ["06897", "19713"])
        self.assertEqual(self.open("Orders")[10248]["Shipper"].get_entity()["CompanyName"].value, "Federal Shipping")
        self.assertIsNone(employees[2]["Employee1"].get_entity())

    def test_next_links(self):
        quantities = [detail["Quantity"].value for detail in self.open("Order_Details").itervalues()]
        self.assertEqual((len(quantities), sum(quantities)), (2155, 51317))


class Writing(Case):
    def new(self, collection, **properties):
        return assign(collection.new_entity(), **properties)

    def insert(self, collection, entity):
        collection.insert_entity(entity)
        self.addCleanup(collection.__delitem__, entity.key())
        return entity

    def test_create_update_delete(self):
        shippers = self.open("Shippers")
        # pyslet needs a key to write the entry's id, even where the server generates it.
        shipper = self.new(shippers, ShipperID=0, CompanyName="Þór & <Sønner>", Phone="1")
        shippers.insert_entity(shipper)
        key = shipper.key()
        self.assertGreater(key, 3)
        shippers.update_entity(assign(shipper, Phone=None))
        self.assertEqual(values(shippers[key], "CompanyName", "Phone"), ("Þór & <Sønner>", None))

        # A partly selected entity goes out as a MERGE.
        phones = self.open("Shippers")
        phones.set_expand(None, {"Phone": None})
        phones.update_entity(assign(phones[key], Phone="2"))
        self.assertEqual(values(shippers[key], "CompanyName", "Phone"), ("Þór & <Sønner>", "2"))

        del shippers[key]
        self.assertNotIn(key, shippers)

    def test_error(self):
        shippers = self.open("Shippers")
        with self.assertRaisesRegex(ConstraintError, "CompanyName"):
            shippers.insert_entity(self.new(shippers, ShipperID=0))

    def test_deep_insert_and_binding(self):
        customers, orders = self.open("Customers"), self.open("Orders")
        date = TimePoint.from_str("1969-07-20T20:17:40")
        order = self.new(orders, OrderID=0, OrderDate=date, Freight=Decimal("1.2345"))
        order["Shipper"].bind_entity(2)
        customer = self.new(customers, CustomerID="DEEP", CompanyName="Deep")
        customer["Orders"].bind_entity(order)
        [stored] = self.related(self.insert(customers, customer), "Orders").values()
        self.addCleanup(orders.__delitem__, stored.key())
        self.assertEqual(values(stored, "OrderDate", "Freight", "ShipVia"), (date, Decimal("1.2345"), 2))

    def test_link_to_one(self):
        orders, customers = self.open("Orders"), self.open("Customers")
        order = self.insert(orders, self.new(orders, OrderID=0))
        link = self.related(order, "Customer")
        link["ALFKI"] = customers["ALFKI"]
        self.assertEqual(orders[order.key()]["CustomerID"].value, "ALFKI")
        link.replace(customers["BONAP"])
        self.assertEqual(orders[order.key()]["CustomerID"].value, "BONAP")
        del link["BONAP"]
        self.assertIsNone(orders[order.key()]["CustomerID"].value)

    def test_link_to_many(self):
        links = self.related(self.employees()[1], "Territories")
        links["01581"] = self.open("Territories")["01581"]
        self.assertEqual(list(links), ["01581", "06897", "19713"])
        del links["01581"]
        self.assertEqual(list(links), ["06897", "19713"])

    def test_update_without_etag_is_refused(self):
        suppliers = self.open("Suppliers")
        with self.assertRaisesRegex(ConstraintError, "If-Match"):
            suppliers.update_entity(assign(suppliers[1], City="Oslo"))
        self.assertEqual(suppliers[1]["City"].value, "London")


class Operations(Case):
    def call(self, method, url):
        request = ClientRequest(ROOT + url, method)
        self.client.process_request(request)
        self.assertEqual(request.status, 200, request.res_body)
        document = core.Document()
        document.read(request.res_body)
        return document.root

    def product(self, entry):
        product = self.open("Products").new_entity()
        product.exists = True
        return entry.get_value(product)

    def test_entities(self):
        feed = self.call("GET", "ProductsCheaperThan?Price=5M")
        names = [self.product(entry)["ProductName"].value for entry in feed.Entry]
        self.assertEqual(names, ["Guaraná Fantástica", "Geitost"])

    def test_value(self):
        self.assertEqual(self.call("GET", "Order_Total?OrderID=10248").get_value().value, Decimal(440))

    def test_side_effect(self):
        entry = self.call("POST", "Product_Restock?ProductID=1&Quantity=1")
        self.assertEqual(self.product(entry)["UnitsInStock"].value, 40)
        self.assertEqual(self.open("Products")[1]["UnitsInStock"].value, 40)


if __name__ == "__main__":
    unittest.main()
