"""pyodata on the V2 root, in verbose JSON.

It has no call for $links, so it relates entities by foreign key, by deep insert and by creating through a navigation
property. It keeps decimals as text, in both directions.
"""

import os
import unittest
from datetime import UTC, datetime
from decimal import Decimal

import pyodata
import requests
from pyodata.exceptions import HttpError
from pyodata.v2.model import Config


class Case(unittest.TestCase):
    def setUp(self):
        session = self.enterContext(requests.Session())
        root = os.environ["NORTHWIND_URL"] + "/odata-v2/"
        self.service = pyodata.Client(root, session, config=Config(retain_null=True))
        self.sets = self.service.entity_sets

    def assert_refused(self, request, status):
        with self.assertRaises(HttpError) as caught:
            request.execute()
        self.assertEqual(caught.exception.response.status_code, status)
        return caught.exception.response

    def create(self, entity_set, **values):
        entity = entity_set.create_entity().set(**values).execute()
        self.addCleanup(self.delete, entity)
        return entity

    def delete(self, entity):
        getattr(self.sets, entity.entity_set.name).delete_entity(entity.entity_key).execute()


class Reading(Case):
    def test_metadata(self):
        schema = self.service.schema
        self.assertEqual(len(schema.entity_sets), 11)
        self.assertEqual(
            [key.name for key in schema.entity_type("Order_Detail").key_proprties], ["OrderID", "ProductID"]
        )
        order = schema.entity_type("Order")
        self.assertEqual(order.proprty("OrderDate").typ.name, "Edm.DateTime")
        self.assertEqual((order.proprty("Freight").precision, order.proprty("Freight").scale), (19, 4))
        self.assertEqual(order.nav_proprty("Customer").to_role.multiplicity, "0..1")
        self.assertEqual(order.nav_proprty("Order_Details").to_role.multiplicity, "*")

    def test_by_key(self):
        order = self.sets.Orders.get_entity(10248).execute()
        self.assertEqual((order.ShipAddress, order.ShipRegion), ("59 rue de l'Abbaye", None))
        self.assertEqual(Decimal(order.Freight), Decimal("32.38"))
        self.assertEqual(order.OrderDate, datetime(1996, 7, 4, tzinfo=UTC))
        self.assertEqual(self.sets.Customers.get_entity("BOLID").execute().CompanyName, "Bólido Comidas preparadas")
        detail = self.sets.Order_Details.get_entity(OrderID=10250, ProductID=51).execute()
        self.assertEqual((detail.Quantity, detail.Discount), (35, 0.15))

    def test_date_before_1970(self):
        self.assertEqual(self.sets.Employees.get_entity(1).execute().BirthDate, datetime(1948, 12, 8, tzinfo=UTC))

    def test_missing_entity(self):
        response = self.assert_refused(self.sets.Products.get_entity(999), 404)
        self.assertTrue(response.json()["error"]["message"]["value"])

    def test_filter(self):
        customers = self.sets.Customers.get_entities().filter(CompanyName__contains="Beer & Ale").execute()
        self.assertEqual([customer.CustomerID for customer in customers], ["SPLIR"])
        orders = self.sets.Orders.get_entities().filter(OrderDate__gte=datetime(1998, 5, 6, tzinfo=UTC)).execute()
        self.assertEqual([order.OrderID for order in orders], [11074, 11075, 11076, 11077])

    def test_order_slice_and_count(self):
        query = self.sets.Products.get_entities().filter(UnitPrice__gt="90M").order_by("UnitPrice desc")
        products = query.skip(1).top(1).count(inline=True).execute()
        self.assertEqual(([product.ProductID for product in products], products.total_count), ([29], 3))
        self.assertEqual(self.sets.Customers.get_entities().count().execute(), 91)

    def test_property_left_out_by_select(self):
        product = self.sets.Products.get_entity(1).select("ProductID").execute()
        self.assertEqual(product.get_proprty("ProductName").execute(), "Chai")

    def test_expand(self):
        order = self.sets.Orders.get_entity(10248).expand("Customer,Order_Details/Product").execute()
        self.assertEqual(order.Customer.CompanyName, "Vins et alcools Chevalier")
        self.assertEqual([detail.Product.ProductID for detail in order.Order_Details], [11, 42, 72])
        self.assertIsNone(self.sets.Employees.get_entity(2).expand("Employee1").execute().Employee1)

    def test_navigation(self):
        territories = self.sets.Employees.get_entity(1).nav("Territories").get_entities().execute()
        self.assertEqual([territory.TerritoryID for territory in territories], ["06897", "19713"])
        self.assertEqual(self.sets.Products.get_entity(1).nav("Category").execute().CategoryName, "Beverages")

    def test_next_links(self):
        pages = [self.sets.Order_Details.get_entities().execute()]
        while pages[-1].next_url:
            pages.append(self.sets.Order_Details.get_entities().next_url(pages[-1].next_url).execute())
        self.assertEqual([len(page) for page in pages], [1000, 1000, 155])
        self.assertEqual(sum(detail.Quantity for page in pages for detail in page), 51317)


class Writing(Case):
    def test_create_update_delete(self):
        shippers = self.sets.Shippers
        key = shippers.create_entity().set(CompanyName="Þór & Sønner", Phone="1").execute().ShipperID
        # PATCH is pyodata's default, although V2 does not define it.
        for method, values, expected in [
            (None, {"Phone": "2"}, ("Þór & Sønner", "2")),
            ("MERGE", {"Phone": "3"}, ("Þór & Sønner", "3")),
            ("PUT", {"CompanyName": "Replaced"}, ("Replaced", None)),
        ]:
            shippers.update_entity(key, method=method).set(**values).execute()
            shipper = shippers.get_entity(key).execute()
            self.assertEqual((shipper.CompanyName, shipper.Phone), expected)
        shippers.delete_entity(key).execute()
        self.assert_refused(shippers.get_entity(key), 404)

    def test_deep_insert(self):
        date = datetime(1969, 7, 20, 20, 17, 40, tzinfo=UTC)
        details = [{"ProductID": 1, "UnitPrice": "1.2345", "Quantity": 2, "Discount": 0.25}]
        key = self.create(self.sets.Orders, OrderDate=date, Order_Details=details).OrderID
        order = self.sets.Orders.get_entity(key).expand("Order_Details").execute()
        self.assertEqual(order.OrderDate, date)
        self.assertEqual([(Decimal(d.UnitPrice), d.Discount) for d in order.Order_Details], [(Decimal("1.2345"), 0.25)])

    def test_relating(self):
        key = self.create(self.sets.Customers.get_entity("ALFKI").nav("Orders"), ShipName="Related").OrderID
        self.assertEqual(self.sets.Orders.get_entity(key).nav("Customer").execute().CustomerID, "ALFKI")
        self.sets.Orders.update_entity(key).set(CustomerID="BONAP").execute()
        self.assertEqual(self.sets.Orders.get_entity(key).nav("Customer").execute().CompanyName, "Bon app'")

    def test_etags(self):
        def matching(etag, request):
            request.add_headers({"If-Match": etag})
            return request

        suppliers = self.sets.Suppliers
        created = suppliers.create_entity().set(CompanyName="Tagged").execute()
        key = created.SupplierID
        self.assert_refused(suppliers.update_entity(key).set(City="Oslo"), 428)
        matching(created.etag, suppliers.update_entity(key).set(City="Oslo")).execute()
        self.assert_refused(matching(created.etag, suppliers.update_entity(key).set(City="Bergen")), 412)
        # In a collection, the tag can only come from the payload.
        [current] = suppliers.get_entities().filter(SupplierID=key).execute()
        self.assertEqual(current.City, "Oslo")
        matching(current.etag, suppliers.delete_entity(key)).execute()
        self.assert_refused(suppliers.get_entity(key), 404)

    def batch(self, changes, *queries):
        batch, change_set = self.service.create_batch(), self.service.create_changeset()
        for change in changes:
            change_set.add_request(change)
        for request in (change_set, *queries):
            batch.add_request(request)
        return batch

    def test_batch(self):
        shippers = self.sets.Shippers
        changes = [shippers.create_entity().set(CompanyName="Batched"), shippers.update_entity(1).set(Phone="555")]
        queries = [shippers.get_entity(1), self.sets.Products.get_entities().filter(ProductName="Côte de Blaye")]
        [created, _], updated, [product] = self.batch(changes, *queries).execute()
        self.addCleanup(self.delete, created)
        self.assertEqual((created.CompanyName, updated.Phone, product.ProductID), ("Batched", "555", 38))

    def test_failed_change_set(self):
        shippers = self.sets.Shippers
        changes = [shippers.create_entity().set(CompanyName="Undone"), shippers.delete_entity(999)]
        self.assert_refused(self.batch(changes), 404)
        self.assertEqual(shippers.get_entities().filter(CompanyName="Undone").execute(), [])


class Operations(Case):
    def test_entities(self):
        call = self.service.functions.ProductsCheaperThan.parameter("Price", "5M")
        self.assertEqual([product.ProductName for product in call.execute()], ["Guaraná Fantástica", "Geitost"])
        self.assertEqual([product.ProductID for product in call.order_by("UnitPrice").top(1).execute()], [33])

    def test_value(self):
        result = self.service.functions.Order_Total.parameter("OrderID", 10248).execute()
        self.assertEqual(Decimal(result["Order_Total"]), 440)

    def test_side_effect(self):
        def restock(quantity):
            return self.service.functions.Product_Restock.parameter("ProductID", 1).parameter("Quantity", quantity)

        self.assertEqual(restock(1).execute().UnitsInStock, 40)
        self.assert_refused(restock(0), 400)
        self.assertEqual(self.sets.Products.get_entity(1).execute().UnitsInStock, 40)


if __name__ == "__main__":
    unittest.main()
