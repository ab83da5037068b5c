// OpenUI5's V4 ODataModel in Chromium, on the V4 roots of Northwind and TripPin.

const assert = require("node:assert/strict");
const { describe, test } = require("node:test");
const { client } = require("./ui5.js");

const MODEL = "sap/ui/model/odata/v4/ODataModel";
const northwind = client(MODEL, `${process.env.NORTHWIND_URL}/odata/`, { operationMode: "Server" });
const trippin = client(MODEL, `${process.env.TRIPPIN_URL}/odata/`, { operationMode: "Server" });

describe("reading", () => {
  test("metadata, a token and typed values", async () => {
    const { result, direct, batches } = await northwind(
      async ({ model }) => {
        const order = model.bindContext("/Orders(10248)").getBoundContext();
        const meta = model.getMetaModel();
        return {
          values: await order.requestProperty(["ShipAddress", "ShipRegion", "Freight", "OrderDate"]),
          shown: await order.requestProperty("Freight", true),
          key: await meta.requestObject("/Order_Details/$Type/$Key"),
          type: (await meta.requestUI5Type("/Orders/OrderDate")).getName(),
          isComputed: await meta.requestObject("/Orders/OrderID@Org.OData.Core.V1.Computed"),
        };
      },
      { parameters: { earlyRequests: true } },
    );
    assert.deepEqual(result, {
      values: ["59 rue de l'Abbaye", null, "32.38", "1996-07-04T00:00:00Z"],
      shown: "32.3800",
      key: ["OrderID", "ProductID"],
      type: "sap.ui.model.odata.type.DateTimeOffset",
      isComputed: true,
    });
    assert.ok(direct.includes("HEAD "), direct);
    assert.match(batches[0].body, /^Accept:application\/json;odata.metadata=minimal;IEEE754Compatible=true/m);
  });

  test("filters, sorts, counts and searches in one batch", async () => {
    const { result, batches } = await northwind(async ({ model, Filter, Sorter }) => {
      const first = async (path, name, filters, sorter, parameters) => {
        const list = model.bindList(path, null, sorter, filters, { $count: true, ...parameters });
        const contexts = await list.requestContexts(0, 3);
        return [list.getCount(), ...contexts.map((context) => context.getProperty(name))];
      };
      const condition = new Filter("d/Quantity", "GE", 130);
      const market = new Filter({ path: "CompanyName", operator: "Contains", value1: "MARKET", caseSensitive: false });
      await model.getMetaModel().requestObject("/");
      return Promise.all([
        first("/Products", "ProductName", new Filter("UnitPrice", "BT", "50", "130.5"), new Sorter("UnitPrice", true)),
        first("/Orders", "OrderID", new Filter("OrderDate", "GE", "1998-05-06T00:00:00Z")),
        first("/Orders", "OrderID", new Filter({ path: "Order_Details", operator: "Any", variable: "d", condition })),
        first("/Customers", "CustomerID", market),
        first("/Customers", "CustomerID", new Filter("CompanyName", "EQ", "Bon app'")),
        first("/Customers", "CustomerID", [], [], { $search: "Bólido" }),
      ]);
    });
    assert.deepEqual(result, [
      [6, "Thüringer Rostbratwurst", "Mishi Kobe Niku", "Sir Rodney's Marmalade"],
      [4, 11074, 11075, 11076],
      [2, 10764, 11072],
      [4, "BOTTM", "GREAL", "SAVEA"],
      [1, "BONAP"],
      [1, "BOLID"],
    ]);
    assert.deepEqual(batches.map(({ requests }) => requests.length), [6]);
  });

  test("autoExpandSelect asks for what a view binds", async () => {
    const { result, requests } = await northwind(
      async ({ model }) => {
        const order = model.bindContext("/Orders(10248)").getBoundContext();
        const customer = model.bindProperty("Customer/CompanyName", order);
        const details = model.bindList("Order_Details", order, [], [], { $select: "Quantity,Product/ProductName" });
        const [name, contexts] = await Promise.all([customer.requestValue(), details.requestContexts()]);
        return [name, contexts.map((row) => [row.getProperty("Product/ProductName"), row.getProperty("Quantity")])];
      },
      { parameters: { autoExpandSelect: true } },
    );
    assert.deepEqual(result, [
      "Vins et alcools Chevalier",
      [["Queso Cabrales", 12], ["Singaporean Hokkien Fried Mee", 10], ["Mozzarella di Giovanni", 5]],
    ]);
    assert.equal(requests.length, 1, requests);
    assert.match(requests[0], /\$expand=Customer\(\$select=.*Order_Details\(.*\$expand=Product\(\$select=/);
  });

  test("pages by itself", async () => {
    const { result, requests } = await northwind(async ({ model }) => {
      const list = model.bindList("/Orders");
      const page = async (start) => (await list.requestContexts(start, 2)).map((row) => row.getProperty("OrderID"));
      return [await page(0), await page(2), await page(829), list.getLength(), list.isLengthFinal()];
    });
    assert.deepEqual(result, [[10248, 10249], [10250, 10251], [11077], 830, true]);
    assert.equal(requests[1], "GET Orders?$skip=2&$top=2");
  });

  test("reads on where the server ends a page", async () => {
    const { result, requests } = await northwind(async ({ model }) => {
      const list = model.bindList("/Order_Details");
      const lengths = [];
      let rows;
      // A next link tells the model that a short page is not the end. It goes on by $skip when it is asked again.
      while (!list.isLengthFinal()) lengths.push((rows = await list.requestContexts(0, 3000)).length);
      return [lengths, new Set(rows.map((row) => row.getPath())).size, rows.at(-1).getPath()];
    });
    assert.deepEqual(result, [[1000, 2000, 2155], 2155, "/Order_Details(OrderID=11077,ProductID=77)"]);
    assert.equal(requests.length, 3, requests);
  });

  test("aggregates with a grand total", async () => {
    const { result, requests } = await northwind(async ({ model, Sorter }) => {
      const list = model.bindList("/Orders", null, new Sorter("ShipVia"), [], {
        $$aggregation: { aggregate: { Freight: { grandTotal: true, with: "sum" } }, group: { ShipVia: {} } },
        $count: true,
      });
      const rows = await list.requestContexts(0, 10);
      const names = ["@$ui5.node.isTotal", "ShipVia", "Freight"];
      return [list.getCount(), ...rows.map((row) => names.map((name) => row.getProperty(name)))];
    });
    assert.deepEqual(result, [
      3,
      [true, null, "64942.69"],
      [false, 1, "16185.33"],
      [false, 2, "28244.85"],
      [false, 3, "20512.51"],
    ]);
    assert.match(requests[0], /\$apply=concat\(aggregate\(/);
  });

  test("opens a group that has a subtotal", async () => {
    const { result } = await northwind(async ({ model, Filter, Sorter }) => {
      const filter = new Filter("ShipCountry", "StartsWith", "No");
      const list = model.bindList("/Orders", null, [new Sorter("ShipCountry"), new Sorter("ShipVia")], filter, {
        $$aggregation: {
          aggregate: { Orders: { name: "OrderID", with: "countdistinct", grandTotal: true, subtotals: true } },
          group: { ShipVia: {} },
          groupLevels: ["ShipCountry"],
        },
      });
      const [, norway] = await list.requestContexts(0, 10);
      await norway.expand();
      const rows = await list.requestContexts(0, 10);
      return rows.map((row) => ["ShipCountry", "ShipVia", "Orders"].map((name) => row.getProperty(name)));
    });
    assert.deepEqual(result, [
      [null, null, "6"],
      ["Norway", null, "6"],
      ["Norway", 1, "1"],
      ["Norway", 2, "4"],
      ["Norway", 3, "1"],
    ]);
  });
});

describe("writing", () => {
  test("creates, updates with ETags and deletes", async () => {
    const { result, batches } = await northwind(async ({ model, another }) => {
      const supplier = model.bindList("/Suppliers").create({ CompanyName: "Tea & Søn" }, true);
      await supplier.created();
      const tags = [supplier.getProperty("@odata.etag")];
      await supplier.setProperty("City", "Århus");
      tags.push(supplier.getProperty("@odata.etag"));
      const stored = await another().bindContext(supplier.getPath()).requestObject();
      await supplier.delete();
      const left = await another().bindProperty("/Suppliers/$count").requestValue();
      return { tags, stored: [stored.CompanyName, stored.City], left };
    });
    assert.deepEqual([result.stored, Number(result.left)], [["Tea & Søn", "Århus"], 29]);
    assert.notEqual(result.tags[0], result.tags[1]);
    const conditions = batches.flatMap(({ body }) => body.match(/(?<=^If-Match:).*/gm) ?? []);
    assert.deepEqual(conditions, result.tags);
  });

  test("a stale ETag is a 412", async () => {
    const { result } = await northwind(
      async ({ model, another, messages }) => {
        const mine = model.bindList("/Suppliers").create({ CompanyName: "Contested" });
        await mine.created();
        const theirs = another().bindContext(mine.getPath()).getBoundContext();
        await theirs.requestObject();
        await theirs.setProperty("City", "First");
        const error = await mine.setProperty("City", "Second").catch((error) => error);
        const shown = messages();
        await mine.requestRefresh();
        const city = mine.getProperty("City");
        await mine.delete();
        return { status: error.status, isConcurrent: error.isConcurrentModification, city, shown };
      },
      { logs: [/Failed to update path \/Suppliers\(\d+\)\/City/] },
    );
    assert.deepEqual([result.status, result.isConcurrent, result.city], [412, true, "First"]);
    assert.deepEqual(result.shown.map(({ type }) => type), ["Error"]);
    assert.match(result.shown[0].text, /ETag/);
  });

  test("creates an order with its details, and reads side effects", async () => {
    const { result, requests } = await northwind(
      async ({ model }) => {
        const orders = model.bindList("/Orders", null, [], [], { $select: "Freight,OrderDate,CustomerID" });
        await orders.requestContexts(0, 1);
        const order = orders.create({ Freight: "1.2345", OrderDate: "2024-02-29T12:00:00Z" }, true);
        const details = model.bindList("Order_Details", order, [], [], { $select: "Quantity" });
        details.create({ ProductID: 1, UnitPrice: "18", Quantity: 2, Discount: 0 });
        await order.created();
        await Promise.all([order.setProperty("CustomerID", "ALFKI"), order.requestSideEffects(["Freight"])]);
        const values = await order.requestProperty(["Freight", "OrderDate", "Customer/CompanyName"]);
        const rows = (await details.requestContexts()).map((row) => row.getObject());
        const isLinked = rows[0].OrderID === order.getProperty("OrderID");
        await order.delete();
        return [...values, rows.length, isLinked];
      },
      { parameters: { autoExpandSelect: true } },
    );
    assert.deepEqual(result, ["1.2345", "2024-02-29T12:00:00Z", "Alfreds Futterkiste", 1, true]);
    assert.deepEqual(requests.filter((line) => line.startsWith("POST")), ["POST Orders"]);
  });

  test("a change set fails as a whole, and the message points at the field", async () => {
    const { result, batches } = await northwind(
      async ({ model, another, messages }) => {
        const [one, two] = await model.bindList("/Categories").requestContexts(0, 2);
        const changes = [one.setProperty("CategoryName", "Drinks"), two.setProperty("CategoryName", "x".repeat(16))];
        const outcomes = (await Promise.allSettled(changes)).map(({ status }) => status);
        const stored = await another().bindProperty("/Categories(1)/CategoryName").requestValue();
        return { outcomes, stored, shown: messages() };
      },
      { logs: [/Failed to update path \/Categories\(\d\)\/CategoryName/] },
    );
    assert.deepEqual([result.outcomes, result.stored], [["rejected", "rejected"], "Beverages"]);
    assert.match(batches[1].body, /Content-ID:0\.0.*Content-ID:1\.0/s);
    const targets = result.shown.flatMap(({ targets }) => targets).filter(Boolean);
    assert.deepEqual(targets, ["/Categories(2)/CategoryName"], JSON.stringify(result.shown));
    assert.match(result.shown.at(-1).text, /15/);
  });
});

describe("operations", () => {
  test("a bound action updates its entity", async () => {
    const { result } = await northwind(async ({ model }) => {
      const product = model.bindList("/Products").create({ ProductName: "Mate", UnitsInStock: 3, Discontinued: false });
      await product.created();
      await model.bindContext("NorthwindModel.Restock(...)", product).setParameter("Quantity", 5).invoke();
      const stock = product.getProperty("UnitsInStock");
      await product.delete();
      return stock;
    });
    assert.equal(result, 8);
  });

  test("a refused parameter becomes a message on it", async () => {
    const { result } = await northwind(
      async ({ model, messages }) => {
        const product = model.bindContext("/Products(1)").getBoundContext();
        const restock = model.bindContext("NorthwindModel.Restock(...)", product).setParameter("Quantity", 0);
        return { status: await restock.invoke().catch(({ status }) => status), shown: messages() };
      },
      { logs: [/Failed to invoke \/Products\(1\)\/NorthwindModel.Restock/] },
    );
    assert.equal(result.status, 400);
    assert.deepEqual(result.shown.map(({ targets }) => targets), [
      ["/Products(1)/NorthwindModel.Restock(...)/$Parameter/Quantity"],
    ]);
    assert.match(result.shown[0].text, /Quantity/);
  });

  test("a bound function and a function import", async () => {
    const { result } = await northwind(async ({ model }) => {
      const total = model.bindContext("NorthwindModel.Total(...)", model.createBindingContext("/Orders(10248)"));
      const cheap = model.bindContext("/ProductsCheaperThan(...)").setParameter("Price", "5.5");
      await Promise.all([total.invoke(), cheap.invoke()]);
      const products = await model.bindList("value", cheap.getBoundContext()).requestContexts();
      const sum = Number(total.getBoundContext().getProperty("value"));
      return [sum, products.map((row) => row.getProperty("ProductID"))];
    });
    assert.deepEqual(result, [440, [24, 33]]);
  });
});

describe("TripPin", () => {
  test("a singleton, enumerations, collections, containment, derived types and points", async () => {
    const { result } = await trippin(
      async ({ model, Filter }) => {
        const namespace = "Microsoft.OData.SampleService.Models.TripPin";
        const column = async (list, name) =>
          Promise.all((await list.requestContexts()).map((row) => row.requestProperty(name)));
        const list = (path, $select, filter) => column(model.bindList(path, null, [], filter, { $select }), $select);
        const hiker = model.bindContext("/People('hiker')", null, { $select: "Emails,AddressInfo,Concurrency" });
        const airport = model.bindContext("/Airports('LPPT')", null, { $select: "Location" });
        const { Emails, AddressInfo, Concurrency } = await hiker.requestObject();
        return {
          me: await model.bindContext("/Me").getBoundContext().requestProperty("Gender"),
          hiker: [Emails, AddressInfo[0].City.Name, Concurrency],
          trips: await list("/People('hiker')/Trips", "Name", new Filter("Budget", "LT", 1000)),
          flights: await list(`/People('hiker')/Trips(1)/PlanItems/${namespace}.Flight`, "Airline/Name"),
          point: (await airport.requestObject()).Location.Loc.coordinates,
        };
      },
      { parameters: { autoExpandSelect: true } },
    );
    assert.deepEqual(result, {
      me: "Unknown",
      hiker: [["hiker@example.com"], "Vienna", "1"],
      trips: ["Atlantic coast"],
      flights: ["North Wind Air", "North Wind Air"],
      point: [-9.13, 38.77],
    });
  });

  test("writes a contained entity and an enumeration, and calls operations", async () => {
    const { result } = await trippin(async ({ model, another }) => {
      const painter = model.bindContext("/People('painter')").getBoundContext();
      await painter.requestObject();
      await painter.setProperty("Gender", "Female");
      const dates = { StartsAt: "2030-01-01T00:00:00Z", EndsAt: "2030-01-02T00:00:00Z" };
      const trip = model.bindList("/People('painter')/Trips").create({ Name: "Alps", Budget: 1.5, ...dates });
      await trip.created();
      // The new trip has changed the ETag of the person who contains it, and the action is sent with that ETag.
      await painter.requestRefresh();
      await painter.requestObject();
      const share = model.bindContext("Microsoft.OData.SampleService.Models.TripPin.ShareTrip(...)", painter);
      await share.setParameter("userName", "sailor").setParameter("tripId", trip.getProperty("TripId")).invoke();
      const trips = await another().bindList("/People('sailor')/Trips").requestContexts();
      const gender = await another().bindProperty("/People('painter')/Gender").requestValue();
      const nearest = model.bindContext("/GetNearestAirport(...)").setParameter("lat", 38.5).setParameter("lon", -9);
      await nearest.invoke();
      await model.bindContext("/ResetDataSource(...)").invoke();
      return [gender, trips.map((row) => row.getProperty("Name")), nearest.getBoundContext().getProperty("IataCode")];
    });
    assert.deepEqual(result, ["Female", ["Glaciers", "Alps"], "LIS"]);
  });
});
