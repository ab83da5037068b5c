// OpenUI5's V2 ODataModel in Chromium, on the V2 roots of Northwind and TripPin.

const assert = require("node:assert/strict");
const { describe, test } = require("node:test");
const { client } = require("./ui5.js");

const MODEL = "sap/ui/model/odata/v2/ODataModel";
const northwind = client(MODEL, `${process.env.NORTHWIND_URL}/odata-v2/`);
const trippin = client(MODEL, `${process.env.TRIPPIN_URL}/odata-v2/`);

describe("reading", () => {
  test("metadata and typed values", async () => {
    const { result } = await northwind(async ({ model, call }) => {
      const meta = model.getMetaModel();
      await meta.loaded();
      const type = meta.getODataEntityType("NorthwindModel.Order");
      const order = await call(model, "read", "/Orders(10248)", {});
      return {
        sets: meta.getODataEntityContainer().entitySet.length,
        end: meta.getODataAssociationEnd(type, "Order_Details").multiplicity,
        key: model.createKey("/Order_Details", { OrderID: 10248, ProductID: 11 }),
        values: [order.ShipAddress, order.ShipRegion, order.Freight, order.OrderDate.getTime()],
      };
    });
    assert.deepEqual(result, {
      sets: 11,
      end: "*",
      key: "/Order_Details(OrderID=10248,ProductID=11)",
      values: ["59 rue de l'Abbaye", null, "32.38", Date.UTC(1996, 6, 4)],
    });
  });

  test("filters with typed literals, sorts, and counts by a request of its own", async () => {
    const { result, requests, batches } = await northwind(async ({ model, rows, Filter, Sorter }) => {
      const first = async (path, name, filter, sorter) => {
        const list = model.bindList(path, null, sorter, filter);
        const contexts = await rows(list, 0, 3);
        return [list.getCount(), ...contexts.map((context) => context.getProperty(name))];
      };
      const market = new Filter({ path: "CompanyName", operator: "Contains", value1: "market", caseSensitive: false });
      await model.metadataLoaded(true);
      return Promise.all([
        first("/Products", "ProductName", new Filter("UnitPrice", "BT", "50", "130.5"), new Sorter("UnitPrice", true)),
        first("/Orders", "OrderID", new Filter("OrderDate", "GE", new Date("1998-05-06T00:00:00Z"))),
        first("/Order_Details", "OrderID", new Filter("Discount", "EQ", "0.03")),
        first("/Customers", "CustomerID", market),
        first("/Customers", "CustomerID", new Filter("CompanyName", "EQ", "Bon app'")),
      ]);
    });
    assert.deepEqual(result, [
      [6, "Thüringer Rostbratwurst", "Mishi Kobe Niku", "Sir Rodney's Marmalade"],
      [4, 11074, 11075, 11076],
      [3, 11077, 11077, 11077],
      [4, "BOTTM", "GREAL", "SAVEA"],
      [1, "BONAP"],
    ]);
    assert.equal(batches.length, 1);
    assert.equal(requests.filter((line) => line.includes("/$count?")).length, 5);
    for (const habit of ["130.5m", "datetime'1998-05-06T00:00:00'", "0.03f", "substringof("]) {
      assert.ok(requests.join().includes(habit), `${habit} is not in ${requests}`);
    }
  });

  test("expands and selects, and a relative list needs no request", async () => {
    const { result, requests } = await northwind(async ({ model }) => {
      await model.metadataLoaded(true);
      const parameters = {
        expand: "Customer,Order_Details/Product",
        select: "Customer/CompanyName,Order_Details/Quantity,Order_Details/Product/ProductName",
      };
      const order = await new Promise((done) => model.createBindingContext("/Orders(10248)", null, parameters, done));
      const shown = { expand: "Product", select: "Quantity,Product/ProductName" };
      const details = model.bindList("Order_Details", order, [], [], shown).initialize().getContexts();
      return [
        order.getProperty("Customer/CompanyName"),
        details.map((row) => [row.getProperty("Product/ProductName"), row.getProperty("Quantity")]),
      ];
    });
    assert.deepEqual(result, [
      "Vins et alcools Chevalier",
      [["Queso Cabrales", 12], ["Singaporean Hokkien Fried Mee", 10], ["Mozzarella di Giovanni", 5]],
    ]);
    assert.equal(requests.length, 1, requests);
  });

  test("pages by itself, with an inline count", async () => {
    const { result, requests } = await northwind(
      async ({ model, rows }) => {
        await model.metadataLoaded(true);
        const list = model.bindList("/Orders");
        const page = async (start) => (await rows(list, start, 2)).map((row) => row.getProperty("OrderID"));
        return [await page(0), list.getCount(), await page(2), await page(829)];
      },
      { parameters: { defaultCountMode: "Inline" } },
    );
    assert.deepEqual(result, [[10248, 10249], 830, [10250, 10251], [11077]]);
    assert.equal(requests[0], "GET Orders?$skip=0&$top=2&$inlinecount=allpages");
  });

  test("reads on where the server ends a page", async () => {
    const { result } = await northwind(async ({ model, call }) => {
      const [lengths, keys] = [[], new Set()];
      // The model hands a next link to the application, and takes its query back as parameters.
      for (let urlParameters = {}; urlParameters; ) {
        const page = await call(model, "read", "/Order_Details", { urlParameters });
        lengths.push(page.results.length);
        for (const row of page.results) keys.add(model.getKey(row));
        urlParameters = page.__next && Object.fromEntries(new URL(page.__next).searchParams);
      }
      return [lengths, keys.size];
    });
    assert.deepEqual(result, [[1000, 1000, 155], 2155]);
  });

  test("a list fills a range that is longer than the server's page", async () => {
    const { result } = await northwind(async ({ model, rows }) => {
      await model.metadataLoaded(true);
      const list = model.bindList("/Order_Details");
      const short = (await rows(list, 0, 1500)).length;
      await new Promise((resolve) => list.attachEventOnce("dataReceived", resolve));
      return [short, list.getCount(), new Set(list.getContexts(0, 1500).map((row) => row.getPath())).size];
    });
    assert.deepEqual(result, [1000, 2155, 1500]);
  });
});

describe("writing", () => {
  test("creates, merges with ETags and deletes", async () => {
    const { result, requests, batches } = await northwind(async ({ model, another, call }) => {
      await model.metadataLoaded(true);
      const supplier = model.createEntry("/Suppliers", { properties: { CompanyName: "Tea & Søn" } });
      await Promise.all([supplier.created(), call(model, "submitChanges", {})]);
      const path = supplier.getPath();
      const tags = [model.getETag(path)];
      model.setProperty("City", "Århus", supplier);
      await call(model, "submitChanges", {});
      tags.push(model.getETag(path));
      const stored = await call(another(), "read", path, {});
      await call(model, "remove", path, {});
      const left = await call(model, "read", "/Suppliers/$count", {});
      return { tags, stored: [stored.CompanyName, stored.City], left };
    });
    assert.deepEqual([result.stored, result.left], [["Tea & Søn", "Århus"], "29"]);
    assert.deepEqual(requests.map((line) => line.split(" ")[0]), ["POST", "MERGE", "GET", "DELETE", "GET"]);
    assert.notEqual(result.tags[0], result.tags[1]);
    assert.deepEqual(batches.flatMap(({ body }) => body.match(/(?<=^If-Match: ).*/gm) ?? []), result.tags);
  });

  test("a stale ETag is a 412", async () => {
    const { result } = await northwind(
      async ({ model, another, call, messages }) => {
        const path = `/${model.getKey(await call(model, "create", "/Suppliers", { CompanyName: "Contested" }, {}))}`;
        const theirs = another();
        await call(theirs, "read", path, {});
        await call(theirs, "update", path, { City: "First" }, {});
        const status = await call(model, "update", path, { City: "Second" }, {}).catch((error) => error.statusCode);
        const shown = messages();
        const { City } = await call(model, "read", path, {});
        await call(model, "remove", path, {});
        return { status, City, shown };
      },
      { logs: [/status code 412: MERGE Suppliers/] },
    );
    assert.deepEqual([result.status, result.City], ["412", "First"]);
    assert.deepEqual(result.shown.map(({ type }) => type), ["Error"]);
    assert.match(result.shown[0].text, /ETag/);
  });

  test("creates an order with its details, and puts it back as it was read", async () => {
    const { result, requests } = await northwind(
      async ({ model, another, call }) => {
        await model.metadataLoaded(true);
        const properties = { Freight: "1.2345", OrderDate: new Date("2024-02-29T12:00:00Z"), CustomerID: "ALFKI" };
        const order = model.bindList("/Orders").create(properties);
        model.bindList("Order_Details", order).create({ ProductID: 1, UnitPrice: "18", Quantity: 2, Discount: "0.5" });
        await Promise.all([order.created(), call(model, "submitChanges", {})]);
        model.setProperty("ShipCity", "Bern", order);
        await call(model, "submitChanges", {});
        const urlParameters = { $expand: "Customer,Order_Details" };
        const stored = await call(another(), "read", order.getPath(), { urlParameters });
        await call(model, "remove", order.getPath(), {});
        const details = stored.Order_Details.results.map((row) => [row.Quantity, Number(row.Discount)]);
        return [stored.Freight, stored.OrderDate, stored.ShipCity, stored.Customer.CompanyName, details];
      },
      { parameters: { defaultUpdateMethod: "PUT" } },
    );
    assert.deepEqual(result, ["1.2345", "2024-02-29T12:00:00.000Z", "Bern", "Alfreds Futterkiste", [[2, 0.5]]]);
    const changes = requests.map((line) => line.split(" ")[0]).filter((method) => method !== "GET");
    assert.deepEqual(changes, ["POST", "PUT", "DELETE"]);
  });

  test("creates and expands in one batch, by Content-ID", async () => {
    const { result, requests } = await northwind(async ({ model, call }) => {
      await model.metadataLoaded(true);
      const properties = { ProductName: "Mate", CategoryID: 1, Discontinued: false };
      const product = model.createEntry("/Products", { properties, expand: "Category" });
      await Promise.all([product.created(), call(model, "submitChanges", {})]);
      const category = product.getProperty("Category/CategoryName");
      await call(model, "remove", product.getPath(), {});
      return category;
    });
    assert.equal(result, "Beverages");
    assert.match(requests[1], /^GET \$[\w-]+\?\$expand=Category/);
  });

  test("a change set fails as a whole, and the message points at the field", async () => {
    const { result } = await northwind(
      async ({ model, another, call, messages }) => {
        await call(model, "read", "/Categories", {});
        model.setProperty("/Categories(1)/CategoryName", "Drinks");
        model.setProperty("/Categories(2)/CategoryName", "x".repeat(16));
        const { __batchResponses: responses } = await call(model, "submitChanges", {});
        const { CategoryName } = await call(another(), "read", "/Categories(1)", {});
        return { statuses: responses.map(({ response }) => response.statusCode), CategoryName, shown: messages() };
      },
      { logs: [/status code 400: MERGE Categories/] },
    );
    assert.deepEqual([result.statuses, result.CategoryName], [["400"], "Beverages"]);
    for (const { text } of result.shown) assert.match(text, /CategoryName.*15/);
    const targets = result.shown.flatMap(({ targets }) => targets);
    assert.deepEqual(targets, ["/Categories(2)/CategoryName"]);
  });
});

describe("service operations", () => {
  test("an action updates the entity that the model holds", async () => {
    const { result, requests } = await northwind(async ({ model, call }) => {
      const values = { ProductName: "Mate", UnitsInStock: 3, Discontinued: false };
      const { ProductID } = await call(model, "create", "/Products", values, {});
      const urlParameters = { ProductID, Quantity: 5 };
      await call(model, "callFunction", "/Product_Restock", { method: "POST", urlParameters });
      const stock = model.getProperty(`/Products(${ProductID})/UnitsInStock`);
      await call(model, "remove", `/Products(${ProductID})`, {});
      return stock;
    });
    assert.equal(result, 8);
    assert.match(requests[1], /^POST Product_Restock\?ProductID=\d+&Quantity=5$/);
  });

  test("a refused parameter becomes a message", async () => {
    const { result } = await northwind(
      async ({ model, call, messages }) => {
        const options = { method: "POST", urlParameters: { ProductID: 1, Quantity: 0 } };
        const error = await call(model, "callFunction", "/Product_Restock", options).catch((error) => error);
        return { status: error.statusCode, shown: messages() };
      },
      { logs: [/status code 400: POST Product_Restock/] },
    );
    assert.deepEqual([result.status, result.shown.length], ["400", 1]);
    assert.match(result.shown[0].text, /Quantity/);
  });

  test("functions give a value and entities", async () => {
    const { result } = await northwind(async ({ model, call }) => {
      const [total, cheap] = await Promise.all([
        call(model, "callFunction", "/Order_Total", { urlParameters: { OrderID: 10248 } }),
        call(model, "callFunction", "/ProductsCheaperThan", { urlParameters: { Price: "5.5" } }),
      ]);
      return [Number(total.Order_Total), cheap.results.map((row) => row.ProductID)];
    });
    assert.deepEqual(result, [440, [24, 33]]);
  });
});

test("TripPin: complex values, an enumeration, an Int64 key and a media entity", async () => {
  const { result } = await trippin(async ({ model, another, call, Filter }) => {
    const filters = [new Filter("Gender", "EQ", "Unknown")];
    const { results: people } = await call(model, "read", "/People", { filters });
    model.setProperty("/People('painter')/Gender", "Female");
    await call(model, "submitChanges", {});
    const { Gender } = await call(another(), "read", "/People('painter')", {});
    const photo = await call(model, "read", model.createKey("/Photos", { Id: "1" }), {});
    const nearest = await call(model, "callFunction", "/GetNearestAirport", { urlParameters: { lat: 38.5, lon: -9 } });
    await call(model, "callFunction", "/ResetDataSource", { method: "POST" });
    return [people.length, Gender, photo.Id, photo.__metadata.content_type, nearest.Location.City.Name];
  });
  assert.deepEqual(result, [3, "Female", "1", "image/jpeg", "Lisbon"]);
});
