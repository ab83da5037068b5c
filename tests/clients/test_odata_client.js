// @odata/client on the V4 and V2 roots.
//
// It pages only by $skip and $top, and sends ETags only as a header common to all of a client's requests.

const assert = require("node:assert/strict");
const { describe, test } = require("node:test");
const { EdmV2, EdmV4, OData } = require("@odata/client");

const ROOTS = { v4: `${process.env.NORTHWIND_URL}/odata/`, v2: `${process.env.NORTHWIND_URL}/odata-v2/` };

const connect = (version, options) => OData.New({ serviceEndpoint: ROOTS[version], version, ...options });
const column = (entities, name) => entities.map((entity) => entity[name]);
const options = () => OData.newOptions();
const where = (name) => OData.newFilter().property(name);

for (const version of Object.keys(ROOTS)) {
  const isV4 = version === "v4";
  const client = connect(version);
  const set = (name) => client.getEntitySet(name);
  const [products, orders, shippers] = ["Products", "Orders", "Shippers"].map(set);
  const many = (expanded) => (isV4 ? expanded : expanded.results);
  const content = async (response) => (isV4 ? response.json() : (await response.json()).d);
  const batch = (method, requests) => client[method](requests.map((request) => client.newBatchRequest(request)));

  describe(version, () => {
    test("by key", async () => {
      const product = await products.retrieve(38);
      assert.deepEqual([product.ProductName, Number(product.UnitPrice)], ["Côte de Blaye", 263.5]);
      assert.equal((await set("Customers").retrieve("ALFKI")).City, "Berlin");
      assert.equal((await set("Order_Details").retrieve({ OrderID: 10250, ProductID: 51 })).Quantity, 35);
      await assert.rejects(products.retrieve(999), /999/);
    });

    test("filter, order, select and count", async () => {
      const dear = where("UnitPrice").gt(90);
      const found = await products.query(options().filter(dear).orderby("UnitPrice", "desc").select("ProductID"));
      assert.deepEqual([column(found, "ProductID"), found[0].UnitPrice], [[38, 29, 9], undefined]);
      assert.equal(await products.count(dear), 3);
      assert.deepEqual(column(await products.find({ ProductName: "Côte de Blaye" }), "ProductID"), [38]);
      assert.deepEqual(column(await products.query(where("ProductID").in([2, 4])), "ProductID"), [2, 4]);
      assert.equal(await orders.count(where("ShippedDate").eq(null)), 21);
    });

    test("filter by date", async () => {
      const literal = (day) => (isV4 ? EdmV4.DateTimeOffset : EdmV2.DateTime).from(new Date(day));
      const found = await orders.query(where("OrderDate").between(literal("1996-07-05"), literal("1996-07-08")));
      assert.deepEqual(column(found, "OrderID"), [10249, 10250, 10251]);
    });

    test("expand", async () => {
      const details = isV4 ? "Order_Details($expand=Product)" : "Order_Details/Product";
      const order = await orders.retrieve(10248, options().expand(["Customer", details]));
      assert.equal(order.Customer.CompanyName, "Vins et alcools Chevalier");
      assert.deepEqual(column(column(many(order.Order_Details), "Product"), "ProductID"), [11, 42, 72]);
    });

    test("pages", async () => {
      const pages = await Promise.all([0, 30, 60].map((skip) => products.query(options().skip(skip).top(30))));
      assert.deepEqual(column(pages, "length"), [30, 30, 17]);
      assert.deepEqual(column(pages.flat(), "ProductID"), Array.from({ length: 77 }, (_, index) => index + 1));
    });

    test("create, update and delete", async () => {
      const { ShipperID: key } = await shippers.create({ CompanyName: "Þór & <Sønner>", Phone: "1" });
      await shippers.update(key, { Phone: "2" });
      const stored = await shippers.retrieve(key);
      assert.deepEqual([stored.CompanyName, stored.Phone], ["Þór & <Sønner>", "2"]);
      await shippers.delete(key);
      assert.equal(await shippers.count({ ShipperID: key }), 0);
    });

    test("deep insert", async (context) => {
      const detail = { ProductID: 1, UnitPrice: isV4 ? 1.2345 : "1.2345", Quantity: 2, Discount: 0.25 };
      const OrderDate = (isV4 ? EdmV4.DateTimeOffset : EdmV2.DateTime).from(new Date("1999-07-20T20:17:40Z"));
      const { OrderID } = await orders.create({ CustomerID: "ALFKI", OrderDate, Order_Details: [detail] });
      context.after(() => orders.delete(OrderID));
      const order = await orders.retrieve(OrderID, options().expand("Order_Details"));
      assert.equal(order.OrderDate, isV4 ? "1999-07-20T20:17:40Z" : "/Date(932501860000)/");
      assert.deepEqual(column(many(order.Order_Details), "UnitPrice"), [detail.UnitPrice]);
    });

    test("ETags", async () => {
      const suppliers = set("Suppliers");
      const matching = (entity) => {
        const commonHeaders = { "If-Match": isV4 ? entity["@odata.etag"] : entity.__metadata.etag };
        return connect(version, { commonHeaders }).getEntitySet("Suppliers");
      };
      const created = await suppliers.create({ CompanyName: "Tagged" });
      const key = created.SupplierID;
      await assert.rejects(suppliers.update(key, { City: "Oslo" }), /If-Match/);
      await matching(created).update(key, { City: "Oslo" });
      await assert.rejects(matching(created).update(key, { City: "Bergen" }), /ETag|If-Match/);
      const current = await suppliers.retrieve(key);
      assert.equal(current.City, "Oslo");
      await matching(current).delete(key);
    });

    test("sign-in", async () => {
      const serviceEndpoint = ROOTS[version].replace(process.env.NORTHWIND_URL, process.env.GUARDED_URL);
      const customer = connect(version, { serviceEndpoint, credential: { username: "ALFKI", password: "demo" } });
      assert.deepEqual(column(await customer.getEntitySet("Customers").query(), "CustomerID"), ["ALFKI"]);
    });

    for (const method of isV4 ? ["execBatchRequests", "execBatchRequestsJson"] : ["execBatchRequests"]) {
      test(`batch by ${method}`, async () => {
        const collection = "Shippers";
        const responses = await batch(method, [
          { collection, method: "POST", entity: { CompanyName: "Þór in a batch" } },
          { collection, params: options().filter(where("CompanyName").eq("Þór in a batch")) },
          { collection, id: 999 },
        ]);
        assert.deepEqual(column(responses, "status"), [201, 200, 404]);
        const [{ ShipperID: id }, found] = await Promise.all(responses.slice(0, 2).map(content));
        assert.deepEqual(column(found.value ?? found.results, "ShipperID"), [id]);

        const changes = await batch(method, [
          { collection, id, method: "PATCH", entity: { Phone: "555" } },
          { collection, id },
          { collection, id, method: "DELETE" },
        ]);
        assert.deepEqual(column(changes, "status"), [isV4 ? 200 : 204, 200, 204]);
        assert.equal((await content(changes[1])).Phone, "555");
        assert.equal(await shippers.count({ ShipperID: id }), 0);
      });
    }

    if (isV4) {
      test("a failed atomicity group", async () => {
        const responses = await batch("execBatchRequestsJson", [
          { collection: "Shippers", method: "POST", entity: { CompanyName: "Undone" }, atomicityGroup: "both" },
          { collection: "Shippers", method: "DELETE", id: 999, atomicityGroup: "both" },
        ]);
        assert.deepEqual(column(responses, "status"), [424, 404]);
        assert.deepEqual(await shippers.find({ CompanyName: "Undone" }), []);
      });

      test("search", async () => {
        assert.deepEqual(column(await products.query(options().search("blaye", false)), "ProductID"), [38]);
      });

      test("functions", async () => {
        const cheap = await client.functionImport("ProductsCheaperThan", { Price: 5 }, options().orderby("ProductID"));
        assert.deepEqual(column(cheap.value, "ProductID"), [33, 24]);
        assert.equal((await orders.function("NorthwindModel.Total", 10248)).value, 440);
      });

      test("action", async () => {
        const expected = (await products.retrieve(1)).UnitsInStock + 2;
        assert.equal((await products.action("NorthwindModel.Restock", 1, { Quantity: 2 })).UnitsInStock, expected);
        await assert.rejects(products.action("NorthwindModel.Restock", 1, { Quantity: 0 }), /quantity/i);
        assert.equal((await products.retrieve(1)).UnitsInStock, expected);
      });
    } else {
      test("service operations by GET", async () => {
        const cheap = await client.functionImport("ProductsCheaperThan", { Price: "5M" });
        assert.deepEqual(column(cheap.d.results, "ProductID"), [24, 33]);
        assert.equal(Number((await client.functionImport("Order_Total", { OrderID: 10248 })).d.Order_Total), 440);
      });

      // V2 has parameters in the URL, where the client puts only custom options. It also sends an empty object.
      test("service operation by POST", async () => {
        const expected = (await products.retrieve(1)).UnitsInStock + 2;
        const parameters = options().custom("ProductID", 1).custom("Quantity", 2);
        const answer = await client.actionImport("Product_Restock", undefined, parameters);
        assert.equal(answer.d?.UnitsInStock, expected, JSON.stringify(answer));
      });
    }
  });
}
