// OpenUI5's copy of datajs on the V3 root, in JSON light, verbose JSON and Atom.
//
// It cannot read a single value in XML, and action parameters have no Atom form, so the Atom run has both in verbose
// JSON.

const assert = require("node:assert/strict");
const { readFileSync } = require("node:fs");
const { after, before, describe, test } = require("node:test");
const { JSDOM } = require("jsdom");

const ROOT = `${process.env.NORTHWIND_URL}/odata-v3/`;
const MINIMAL = "application/json;odata=minimalmetadata";
const FULL = "application/json;odata=fullmetadata";
const VERBOSE = "application/json;odata=verbose";
const ATOM = "application/atom+xml";

// The page has the service's origin, so that its requests are not cross-origin ones.
const { window } = new JSDOM("", { url: ROOT, runScripts: "outside-only" });
window.eval(readFileSync(require.resolve("@openui5/sap.ui.core/src/sap/ui/thirdparty/datajs.js"), "utf8"));
const { OData } = window;
let model;

function send(request, handler) {
  return new Promise((resolve, reject) => {
    const fail = ({ message, response }) => {
      const sent = `${request.method} ${request.requestUri} ${JSON.stringify(request.headers)} ${request.body ?? ""}`;
      const { statusCode: status, headers, body = "" } = response ?? {};
      const received = `${status} ${JSON.stringify({ ...headers })} ${body.slice(0, 2000)}`;
      reject(Object.assign(new Error(`${message}\n${sent}\n${received}`), { status }));
    };
    OData.request(request, (_, response) => resolve(response), fail, handler, undefined, model);
  });
}

// The window's arrays have a prototype of their own, which a strict comparison would tell from ours.
const column = (feed, name) => Array.from(feed.results, (entry) => entry[name]);
const reference = (path) => ({ __metadata: { uri: ROOT + path } });

before(async () => {
  model = (await send({ requestUri: `${ROOT}$metadata` }, OData.metadataHandler)).data;
});
after(() => window.close());

test("metadata", () => {
  assert.equal(model.dataServices.dataServiceVersion, "3.0");
  const [container] = model.dataServices.schema.flatMap((schema) => schema.entityContainer ?? []);
  assert.equal(container.entitySet.length, 11);
  const total = container.functionImport.find(({ name }) => name === "Total");
  assert.deepEqual([total.isBindable, total.isSideEffecting, total.returnType], ["true", "false", "Edm.Decimal"]);
});

test("the client's default Accept header", async () => {
  assert.equal((await send({ requestUri: ROOT })).data.workspaces[0].collections.length, 11);
  assert.equal((await send({ requestUri: `${ROOT}Products(1)` })).data.ProductName, "Chai");
});

for (const format of [MINIMAL, FULL, VERBOSE, ATOM]) {
  const json = format === ATOM ? VERBOSE : format;
  const isLight = format === MINIMAL || format === FULL;

  const request = (method, path, data, headers) => ({
    method,
    requestUri: path,
    data,
    headers: { Accept: format, DataServiceVersion: "3.0", ...(data && { "Content-Type": format }), ...headers },
  });
  const call = async (method, path, data, headers) => {
    const sent = request(method, new URL(path, ROOT).href, data, headers);
    const response = await send(sent);
    if (response.body) {
      const [expected, actual] = [sent.headers.Accept, response.headers["Content-Type"].replaceAll(" ", "")];
      assert.ok(actual.startsWith(expected), `asked for ${expected}, got ${actual}`);
    }
    return response;
  };
  const read = async (path, accept = format) => (await call("GET", path, undefined, { Accept: accept })).data;
  const entity = (type, properties) => ({ __metadata: { type: `NorthwindModel.${type}` }, ...properties });
  const create = async (context, path, data) => {
    const response = await call("POST", path, data);
    context.after(() => call("DELETE", response.headers.location));
    return response.headers.location;
  };
  const batch = async (...parts) => {
    const outer = { method: "POST", requestUri: `${ROOT}$batch`, data: { __batchRequests: parts } };
    return (await send(outer, OData.batchHandler)).data.__batchResponses;
  };

  describe(format, () => {
    test("service document", async () => {
      const { collections } = (await read("", format === ATOM ? "application/atomsvc+xml" : format)).workspaces[0];
      assert.equal(collections.length, 11);
      assert.equal(collections.find(({ title }) => title === "Products").href, `${ROOT}Products`);
    });

    test("by key", async () => {
      const product = await read("Products(38)");
      assert.equal(product.__metadata.type, "NorthwindModel.Product");
      assert.deepEqual([product.ProductName, product.Discontinued], ["Côte de Blaye", false]);
      assert.match(product.UnitPrice, /^263\.50*$/);
      assert.equal((await read("Order_Details(OrderID=10250,ProductID=51)")).Quantity, 35);
      await assert.rejects(read("Products(999)"), { status: 404 });
    });

    test("dates", async () => {
      assert.equal((await read("Orders(10248)")).OrderDate.toISOString(), "1996-07-04T00:00:00.000Z");
      assert.equal((await read("Employees(1)")).BirthDate.toISOString(), "1948-12-08T00:00:00.000Z");
    });

    test("query", async () => {
      const feed = await read("Products?$filter=UnitPrice gt 90M&$orderby=UnitPrice desc&$top=2&$inlinecount=allpages");
      assert.deepEqual([column(feed, "ProductID"), Number(feed.__count)], [[38, 29], 3]);
      const customers = await read("Customers?$filter=Orders/any(o: o/OrderID eq 10248)&$select=CustomerID");
      assert.deepEqual([column(customers, "CustomerID"), column(customers, "City")], [["VINET"], [undefined]]);
    });

    test("expand", async () => {
      const order = await read("Orders(10248)?$expand=Customer,Order_Details/Product");
      assert.equal(order.Customer.CompanyName, "Vins et alcools Chevalier");
      assert.deepEqual(column(order.Order_Details, "Product").map((product) => product.ProductID), [11, 42, 72]);
      assert.equal((await read("Employees(2)?$expand=Employee1")).Employee1, null);
    });

    test("next links", async () => {
      const pages = [await read("Order_Details?$select=Quantity")];
      while (pages.at(-1).__next) pages.push(await read(pages.at(-1).__next));
      assert.deepEqual(pages.map((page) => page.results.length), [1000, 1000, 155]);
      assert.equal(pages.flatMap((page) => column(page, "Quantity")).reduce((sum, next) => sum + next), 51317);
    });

    test("create, update and delete", async () => {
      const created = await call("POST", "Shippers", entity("Shipper", { CompanyName: "Þór & <Sønner>", Phone: "1" }));
      assert.deepEqual([created.statusCode, created.data.CompanyName], [201, "Þór & <Sønner>"]);
      const url = created.headers.location;
      for (const [method, values, expected] of [
        ["PATCH", { Phone: "2" }, ["Þór & <Sønner>", "2"]],
        ["MERGE", { Phone: "3" }, ["Þór & <Sønner>", "3"]],
        ["PUT", { CompanyName: "Replaced" }, ["Replaced", null]],
      ]) {
        assert.equal((await call(method, url, entity("Shipper", values))).statusCode, 204);
        const shipper = await read(url);
        assert.deepEqual([shipper.CompanyName, shipper.Phone], expected);
      }
      const answered = await call("PATCH", url, entity("Shipper", { Phone: "4" }), { Prefer: "return-content" });
      assert.equal(answered.data.Phone, "4");
      await call("DELETE", url);
      await assert.rejects(read(url), { status: 404 });
    });

    test("an entity goes back as it was read", async () => {
      const order = await read("Orders(10250)");
      await call("PUT", "Orders(10250)", { ...order, ShipName: format });
      const stored = await read("Orders(10250)");
      assert.deepEqual([stored.ShipName, stored.CustomerID, stored.Freight], [format, "HANAR", order.Freight]);
      assert.equal(stored.OrderDate.toISOString(), "1996-07-08T00:00:00.000Z");
    });

    test("deep insert and binding", async (context) => {
      const detail = entity("Order_Detail", { ProductID: 1, UnitPrice: "1.2345", Quantity: 2, Discount: 0.25 });
      // In Atom, datajs writes a plain link only for a deferred property.
      const customer = "Customers('ALFKI')";
      const url = await create(context, "Orders", entity("Order", {
        OrderDate: new window.Date("1969-07-20T20:17:40Z"),
        Customer: format === ATOM ? { __deferred: { uri: ROOT + customer } } : reference(customer),
        Order_Details: [detail],
      }));
      const order = await read(`${url}?$expand=Order_Details`);
      assert.deepEqual([order.CustomerID, order.OrderDate.toISOString()], ["ALFKI", "1969-07-20T20:17:40.000Z"]);
      assert.deepEqual(column(order.Order_Details, "UnitPrice"), ["1.2345"]);
    });

    test("links", async () => {
      const type = format === ATOM ? "application/xml" : format;
      const link = (method, path, target) => call(method, path, { uri: ROOT + target }, { "Content-Type": type });
      const linked = (path) => read(path, type);
      const territories = async () => column(await linked("Employees(1)/$links/Territories"), "uri");
      const urls = ["01581", "06897", "19713"].map((key) => `${ROOT}Territories('${key}')`);
      await link("POST", "Employees(1)/$links/Territories", "Territories('01581')");
      assert.deepEqual(await territories(), urls);
      await call("DELETE", "Employees(1)/$links/Territories('01581')");
      assert.deepEqual(await territories(), urls.slice(1));

      await call("DELETE", "Products(2)/$links/Category");
      assert.equal((await read("Products(2)")).CategoryID, null);
      await link("PUT", "Products(2)/$links/Category", "Categories(1)");
      assert.equal((await linked("Products(2)/$links/Category")).uri, `${ROOT}Categories(1)`);
    });

    test("ETags", async () => {
      const created = await call("POST", "Suppliers", entity("Supplier", { CompanyName: "Tagged" }));
      const [url, first] = [created.headers.location, created.data.__metadata.etag];
      const move = (City, headers) => call("PATCH", url, entity("Supplier", { City }), headers);
      await assert.rejects(move("Oslo"), { status: 428 });
      await move("Oslo", { "If-Match": first });
      await assert.rejects(move("Bergen", { "If-Match": first }), { status: 412 });
      const current = await read(url);
      assert.equal(current.City, "Oslo");
      await call("DELETE", url, undefined, { "If-Match": current.__metadata.etag });
      await assert.rejects(read(url), { status: 404 });
    });

    test("batch", async (context) => {
      const changes = [
        request("POST", "Shippers", entity("Shipper", { CompanyName: "Batched" }), { "Content-ID": "1" }),
        request("MERGE", "$1", entity("Shipper", { Phone: "555" })),
      ];
      const query = request("GET", "Shippers?$filter=Phone%20eq%20'555'");
      const [{ __changeResponses: responses }, found] = await batch({ __changeRequests: changes }, query);
      assert.deepEqual(Array.from(responses, ({ statusCode }) => statusCode), ["201", "204"]);
      context.after(() => call("DELETE", `Shippers(${responses[0].data.ShipperID})`));
      assert.deepEqual(column(found.data, "CompanyName"), ["Batched"]);
    });

    test("failed change set", async () => {
      const changes = [
        request("POST", "Shippers", entity("Shipper", { CompanyName: "Undone" })),
        request("DELETE", "Shippers(999)"),
      ];
      const [failure] = await batch({ __changeRequests: changes });
      assert.equal(failure.response.statusCode, "404");
      assert.equal((await read("Shippers?$filter=CompanyName eq 'Undone'")).results.length, 0);
    });

    test("functions", async () => {
      assert.deepEqual(column(await read("ProductsCheaperThan?Price=5M"), "ProductID"), [24, 33]);
      const cheapest = await read("ProductsCheaperThan(Price=5M)?$orderby=UnitPrice&$top=1");
      assert.deepEqual(column(cheapest, "ProductID"), [33]);
      const total = await read("Orders(10248)/Total()", json);
      assert.match(isLight ? total.value : total.Total, /^440(\.0+)?$/);
    });

    test("action", async () => {
      const restock = (Quantity) => call("POST", "Products(1)/Restock", { Quantity }, { "Content-Type": json });
      const expected = (await read("Products(1)")).UnitsInStock + 2;
      assert.equal((await restock(2)).data.UnitsInStock, expected);
      await assert.rejects(restock(0), { status: 400 });
      assert.equal((await read("Products(1)")).UnitsInStock, expected);
    });

    // Minimal metadata leaves out what a client can work out from the model.
    if (format !== MINIMAL) {
      test("advertised operations", async () => {
        const product = await read("Products(1)");
        const [{ target }] = product.__metadata.actions;
        const restocked = await call("POST", target, { Quantity: 1 }, { "Content-Type": json });
        assert.equal(restocked.data.UnitsInStock, product.UnitsInStock + 1);
        const total = await read((await read("Orders(10248)")).__metadata.functions[0].target, json);
        assert.match(isLight ? total.value : total.Total, /^440(\.0+)?$/);
      });
    }
  });
}
