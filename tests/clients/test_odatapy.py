"""odatapy on the V4 root, in Atom.

Its client reads Atom but writes only JSON, so entries and references are written by the package's own Atom serializer
and sent as raw requests. Action parameters have no Atom form.
"""

import os
import unittest
from datetime import UTC, datetime
from decimal import Decimal

from odatapy.client import EdmEnabledODataClient, HttpxTransport, ODataClientError
from odatapy.client.serialization import read_entity
from odatapy.data import Entity, EntityCollection, Link, Property
from odatapy.server.serializer.json_serializer import EntitySerializerOptions
from odatapy.server.serializer.xml_serializer import ODataXmlSerializer

ROOT = os.environ["NORTHWIND_URL"] + "/odata/"
ATOM = "application/atom+xml"
XML = "application/xml"


def values(entity, *names):
    return tuple(entity.get_value(name) for name in names)


def column(collection, name):
    return [entity.get_value(name) for entity in collection.entities]


def new(**properties):
    return Entity(properties=[Property(name, value) for name, value in properties.items()])


class Case(unittest.TestCase):
    def setUp(self):
        # The readers take JSON as readily as XML, so a test could otherwise pass without any Atom.
        def refuse_json(response):
            self.assertNotIn("json", response.headers.get("Content-Type", ""), response.request)

        transport = self.enterContext(HttpxTransport(event_hooks={"response": [refuse_json]}))
        self.client = EdmEnabledODataClient(ROOT, transport, headers={"Accept": f"{ATOM}, {XML}"})

    def entity(self, url):
        return self.client.get_entity(url, ATOM)

    def assert_refused(self, status, call, *arguments, **options):
        with self.assertRaises(ODataClientError) as caught:
            call(*arguments, **options)
        self.assertEqual(caught.exception.status_code, status, caught.exception)
        return caught.exception


class Reading(Case):
    def test_service_document_and_metadata(self):
        document = self.client.get_service_document(accept="application/atomsvc+xml")
        self.assertEqual(len(document.entity_sets), 11)
        self.assertEqual(document.metadata_url, ROOT + "$metadata")
        self.assertEqual(
            list(self.client.entity_set_type("Order_Details").key_predicate_names), ["OrderID", "ProductID"]
        )

    def test_by_key(self):
        order = self.entity(self.client.entity_uri("Orders", 10248))
        self.assertEqual((order.id, order.type), (ROOT + "Orders(10248)", "NorthwindModel.Order"))
        self.assertEqual(values(order, "ShipAddress", "ShipRegion"), ("59 rue de l'Abbaye", None))
        self.assertEqual(values(order, "Freight", "OrderDate"), (Decimal("32.38"), datetime(1996, 7, 4, tzinfo=UTC)))
        detail = self.entity(self.client.entity_uri("Order_Details", {"OrderID": 10250, "ProductID": 51}))
        self.assertEqual(values(detail, "Quantity", "Discount"), (35, 0.15))

    def test_binary(self):
        picture = self.entity(ROOT + "Categories(1)").get_value("Picture")
        self.assertEqual((len(picture), picture[:3]), (10746, b"\x15\x1c/"))

    def test_property(self):
        self.assertEqual(self.client.get_property(ROOT + "Orders(10248)/Freight", xml=True).value, Decimal("32.38"))

    def test_missing_entity(self):
        error = self.assert_refused(404, self.entity, ROOT + "Products(999)")
        self.assertTrue(error.error_code)

    def test_query(self):
        url = self.client.entity_set_uri("Products").filter("UnitPrice gt 90").orderby("UnitPrice desc")
        products = self.client.get_entity_set(url.select("ProductName").top(2).count(), ATOM)
        self.assertEqual(column(products, "ProductName"), ["Côte de Blaye", "Thüringer Rostbratwurst"])
        self.assertIsNone(products.entities[0].get_property("UnitPrice"))
        self.assertEqual(products.count, 3)

    def test_expand(self):
        order = self.entity(ROOT + "Orders(10248)?$expand=Customer,Order_Details($top=2;$count=true;$expand=Product)")
        customer = order.get_navigation_link("Customer").inline_entity
        self.assertEqual(customer.get_value("CompanyName"), "Vins et alcools Chevalier")
        details = order.get_navigation_link("Order_Details").inline_entity_set
        products = [detail.get_navigation_link("Product").inline_entity for detail in details.entities]
        self.assertEqual(([product.get_value("ProductID") for product in products], details.count), ([11, 42], 3))

    def test_next_links(self):
        pages = list(self.client.iter_pages(ROOT + "Order_Details", accept=ATOM))
        self.assertEqual([len(page.entities) for page in pages], [1000, 1000, 155])
        self.assertEqual(sum(sum(column(page, "Quantity")) for page in pages), 51317)


class Writing(Case):
    def entry(self, entity_set, entity):
        options = EntitySerializerOptions(
            expand={link.title: EntitySerializerOptions() for link in entity.navigation_links if link.inline_entity_set}
        )
        return (
            ODataXmlSerializer()
            .entity(self.client.edm(), self.client.entity_set_type(entity_set), entity, options)
            .encode()
        )

    def send(self, method, url, entity, etag=None):
        entity_set = url.removeprefix(ROOT).partition("(")[0]
        options = {"content_type": ATOM, "accept": ATOM, "headers": {"If-Match": etag}, "raise_on_error": True}
        response = self.client.request(method, url, body=self.entry(entity_set, entity), **options)
        return read_entity(response.content, self.client.edm())

    def refer(self, method, url, target):
        body = ODataXmlSerializer().reference(ROOT + target).encode()
        self.client.request(method, ROOT + url + "/$ref", body=body, content_type=XML, accept=XML, raise_on_error=True)

    def references(self, url):
        return [target.removeprefix(ROOT) for target in self.client.get_references(ROOT + url, accept=f"{ATOM}, {XML}")]

    def test_create_update_delete(self):
        url = self.send("POST", ROOT + "Shippers", new(CompanyName="Þór & <Sønner>", Phone="1")).id
        self.send("PATCH", url, new(Phone="2"))
        self.assertEqual(values(self.entity(url), "CompanyName", "Phone"), ("Þór & <Sønner>", "2"))
        self.send("PUT", url, new(CompanyName="Replaced"))
        self.assertEqual(values(self.entity(url), "CompanyName", "Phone"), ("Replaced", None))
        self.client.delete_entity(url)
        self.assert_refused(404, self.entity, url)

    def test_json_body_with_atom_answer(self):
        shipper = self.client.create_entity("Shippers", {"CompanyName": "Mixed"}, accept=ATOM)
        self.addCleanup(self.client.delete_entity, shipper)
        self.assertEqual(self.entity(shipper).get_value("CompanyName"), "Mixed")

    def test_deep_insert_and_binding(self):
        date = datetime(1969, 7, 20, 20, 17, 40, tzinfo=UTC)
        detail = new(ProductID=1, UnitPrice=Decimal("1.2345"), Quantity=2, Discount=0.25)
        order = new(OrderDate=date)
        order.navigation_links = [
            Link("Customer", href=ROOT + "Customers('ALFKI')"),
            Link("Order_Details", inline_entity_set=EntityCollection([detail])),
        ]
        url = self.send("POST", ROOT + "Orders", order).id
        self.addCleanup(self.client.delete_entity, url)
        self.assertEqual(values(self.entity(url), "OrderDate", "CustomerID"), (date, "ALFKI"))
        details = self.client.get_entity_set(url + "/Order_Details", ATOM)
        self.assertEqual(column(details, "UnitPrice"), [Decimal("1.2345")])

    def test_references(self):
        self.refer("PUT", "Orders(10249)/Shipper", "Shippers(2)")
        self.assertEqual(self.references("Orders(10249)/Shipper"), ["Shippers(2)"])
        before = ["Territories('06897')", "Territories('19713')"]
        self.refer("POST", "Employees(1)/Territories", "Territories('01581')")
        self.assertEqual(self.references("Employees(1)/Territories"), ["Territories('01581')", *before])
        self.client.remove_reference(ROOT + "Employees(1)/Territories", "Territories('01581')")
        self.assertEqual(self.references("Employees(1)/Territories"), before)

    def test_etags(self):
        created = self.send("POST", ROOT + "Suppliers", new(CompanyName="Tagged"))
        self.assert_refused(428, self.send, "PATCH", created.id, new(City="Oslo"))
        updated = self.send("PATCH", created.id, new(City="Oslo"), created.etag)
        self.assert_refused(412, self.send, "PATCH", created.id, new(City="Bergen"), created.etag)
        self.assertEqual(self.client.get_entity(created, ATOM, if_none_match=updated.etag).status_code, 304)
        self.client.delete_entity(updated)
        self.assert_refused(404, self.entity, created)

    def test_batch(self):
        headers = {"Content-Type": ATOM, "Accept": ATOM}
        batch = self.client.batch()
        changes = batch.add_changeset()
        create = changes.add("POST", "Shippers", self.entry("Shippers", new(CompanyName="Batched")), headers)
        changes.add("PATCH", create.ref, self.entry("Shippers", new(Phone="555")), headers)
        query = batch.add_retrieve(self.client.entity_set_uri("Shippers").filter("Phone eq '555'"), accept=ATOM)
        responses = self.client.execute_batch(batch)
        self.assertEqual([response.status_code for response in responses], [201, 200, 200])
        self.addCleanup(self.client.delete_entity, create.entity())
        self.assertEqual({response.content_type.partition(";")[0] for response in responses}, {ATOM})
        self.assertEqual(column(query.response.entity_collection(), "CompanyName"), ["Batched"])


class Operations(Case):
    def test_entities(self):
        result = self.client.invoke_function(
            ROOT + "ProductsCheaperThan", parameters={"Price": Decimal(5)}, accept=ATOM
        )
        self.assertEqual(column(result.entity_collection(), "ProductName"), ["Guaraná Fantástica", "Geitost"])

    def test_value(self):
        result = self.client.invoke_function(ROOT + "Orders(10248)/NorthwindModel.Total()", accept=XML)
        self.assertEqual(result.value, Decimal(440))

    def test_side_effect(self):
        url = ROOT + "Products(1)/NorthwindModel.Restock"
        product = self.client.invoke_action(url, {"Quantity": 1}, accept=ATOM).entity()
        self.assertEqual(product.get_value("UnitsInStock"), 40)
        self.assert_refused(400, self.client.invoke_action, url, {"Quantity": 0}, accept=ATOM)
        self.assertEqual(self.entity(ROOT + "Products(1)").get_value("UnitsInStock"), 40)


if __name__ == "__main__":
    unittest.main()
