"""python-odata on the V4 root, with classes that it reflects from the metadata.

It has no batches, and sends If-Match only as an extra header of an update. It looks for every operation's result under
`value`, so it cannot read one that is a single entity. It reflects a bound operation only if the binding parameter is
named `bindingParameter`, so those are declared by hand.
"""

import os
import unittest
from datetime import UTC, datetime
from decimal import Decimal

from odata import ODataService
from odata.exceptions import NoResultsFound, ODataError
from odata.property import DecimalProperty, IntegerProperty


def column(entities, name):
    return [getattr(entity, name) for entity in entities]


class Case(unittest.TestCase):
    origin = os.environ["NORTHWIND_URL"]

    @classmethod
    def setUpClass(cls):
        cls.service = ODataService(cls.origin + "/odata/", reflect_entities=True, quiet_progress=True)
        cls.addClassCleanup(cls.service.default_context.connection.session.close)

    def query(self, entity_set):
        """The set's class, whose attributes make expressions, and a query for all of the set."""
        entity_class = self.service.entities[entity_set]
        return entity_class, self.service.query(entity_class)

    def get(self, entity_set, *key, **keys):
        return self.query(entity_set)[1].get(*key, **keys)

    def new(self, entity_set, **properties):
        entity = self.service.entities[entity_set]()
        for name, value in properties.items():
            setattr(entity, name, value)
        return entity

    def assert_refused(self, status, call, *arguments, **options):
        with self.assertRaises(ODataError) as caught:
            call(*arguments, **options)
        self.assertEqual(caught.exception.status_code, f"HTTP {status}", caught.exception)
        return caught.exception


class Reading(Case):
    def test_by_key(self):
        order = self.get("Orders", 10248)
        self.assertEqual((order.ShipAddress, order.ShipRegion), ("59 rue de l'Abbaye", None))
        self.assertEqual((order.Freight, order.OrderDate), (Decimal("32.38"), datetime(1996, 7, 4, tzinfo=UTC)))
        self.assertEqual(self.get("Order_Details", OrderID=10250, ProductID=51).Quantity, 35)
        self.assertRaises(NoResultsFound, self.get, "Products", 999)

    def test_filter_order_select_and_count(self):
        product, products = self.query("Products")
        dear = products.filter(product.UnitPrice > Decimal(90))
        self.assertEqual(column(dear.order_by(product.UnitPrice.desc()), "ProductID"), [38, 29, 9])
        self.assertEqual(dear.count(), 3)
        self.assertEqual(dear.select(product.ProductName).first()["ProductName"], "Mishi Kobe Niku")
        either = product.ProductName.startswith("Côte") | (product.ProductName == "Sir Rodney's Scones")
        self.assertEqual(column(products.filter(either), "ProductID"), [21, 38])

    def test_filter_by_date_and_along_navigation(self):
        order, orders = self.query("Orders")
        early = orders.filter(order.OrderDate < datetime(1996, 7, 9, tzinfo=UTC))
        self.assertEqual(column(early, "OrderID"), [10248, 10249, 10250, 10251])
        self.assertEqual(column(early.filter(order.Customer.Country == "France"), "OrderID"), [10248, 10251])

    def test_expand(self):
        order, orders = self.query("Orders")
        found = orders.expand(order.Customer, order.Order_Details.Product).first()
        # The client would otherwise fetch what an expansion lacked, and hide the lack.
        requests = []
        hooks = self.service.default_context.connection.session.hooks["response"]
        hooks.append(lambda response, **_: requests.append(response.url))
        self.addCleanup(hooks.clear)
        self.assertEqual(found.Customer.CompanyName, "Vins et alcools Chevalier")
        self.assertEqual(column(column(found.Order_Details, "Product"), "ProductID"), [11, 42, 72])
        self.assertEqual(requests, [])

    def test_navigation(self):
        self.assertEqual(column(self.get("Orders", 10248).Order_Details, "Quantity"), [12, 10, 5])
        self.assertEqual(self.get("Employees", 1).Employee1.LastName, "Fuller")
        self.assertIsNone(self.get("Employees", 2).Employee1)

    def test_pages(self):
        detail, details = self.query("Order_Details")
        quantities = [row["Quantity"] for row in details.select(detail.Quantity)]
        self.assertEqual((len(quantities), sum(quantities)), (2155, 51317))
        self.assertEqual(column(self.query("Products")[1].offset(10).limit(2), "ProductID"), [11, 12])


class Writing(Case):
    def test_create_update_delete(self):
        shipper = self.new("Shippers", CompanyName="Þór & <Sønner>", Phone="1")
        self.service.save(shipper)
        shipper.Phone = "2"
        self.service.save(shipper)
        stored = self.get("Shippers", shipper.ShipperID)
        self.assertEqual((stored.CompanyName, stored.Phone), ("Þór & <Sønner>", "2"))
        self.service.delete(shipper)
        self.assertRaises(NoResultsFound, self.get, "Shippers", shipper.ShipperID)

    def test_deep_insert_and_binding(self):
        date = datetime(1969, 7, 20, 20, 17, 40, tzinfo=UTC)
        product, customer = self.get("Products", 1), self.get("Customers", "ALFKI")
        detail = self.new("Order_Details", Product=product, UnitPrice=Decimal("1.2345"), Quantity=2, Discount=0.25)
        order = self.new("Orders", OrderDate=date, Customer=customer, Order_Details=[detail])
        self.service.save(order)
        self.addCleanup(self.service.delete, order)
        order.Shipper = self.get("Shippers", 2)
        self.service.save(order)
        stored = self.get("Orders", order.OrderID)
        self.assertEqual((stored.OrderDate, stored.CustomerID, stored.ShipVia), (date, "ALFKI", 2))
        self.assertEqual([(row.ProductID, row.UnitPrice) for row in stored.Order_Details], [(1, Decimal("1.2345"))])

    def test_etags(self):
        supplier = self.get("Suppliers", 1)
        supplier.City = "Oslo"
        save = self.service.default_context.save
        self.assertIn("If-Match", self.assert_refused(428, save, supplier).message)
        save(supplier, extra_headers={"If-Match": "*"})
        self.assertEqual(self.get("Suppliers", 1).City, "Oslo")


class Operations(Case):
    def declare(self, entity_set, name, kind, **attributes):
        operation = type(name, (kind,), {"name": f"NorthwindModel.{name}", **attributes})
        setattr(self.service.entities[entity_set], name, operation())

    def test_unbound_function(self):
        cheap = self.service.functions["ProductsCheaperThan"](Price=Decimal(5))
        self.assertEqual(column(cheap, "ProductName"), ["Guaraná Fantástica", "Geitost"])

    def test_bound_function(self):
        self.declare("Orders", "Total", self.service.Function, parameters={}, return_type=DecimalProperty)
        self.assertEqual(self.get("Orders", 10248).Total(), Decimal(440))

    def test_bound_action(self):
        self.declare("Products", "Restock", self.service.Action, parameters={"Quantity": IntegerProperty})
        product = self.get("Products", 1)
        product.Restock(Quantity=2)
        self.assert_refused(400, product.Restock, Quantity=0)
        self.assertEqual(self.get("Products", 1).UnitsInStock, product.UnitsInStock + 2)


class TripPin(Case):
    origin = os.environ["TRIPPIN_URL"]

    def test_collections_enums_and_containment(self):
        person = self.get("People", "hiker")
        self.assertEqual((person.Emails, person.Gender.name), (["hiker@example.com"], "Unknown"))
        self.assertEqual(column(person.Trips, "Name"), ["Glaciers", "Atlantic coast"])

    def test_singleton(self):
        self.assertEqual(column(self.query("Me")[1], "LastName"), ["Visitor"])

    def test_unbound_action(self):
        self.service.save(self.new("Airlines", AirlineCode="ZZ", Name="Short-lived"))
        self.assertEqual(self.query("Airlines")[1].count(), 3)
        self.service.actions["ResetDataSource"]()
        self.assertEqual(column(self.query("Airlines")[1], "AirlineCode"), ["NW", "SK"])


if __name__ == "__main__":
    unittest.main()
