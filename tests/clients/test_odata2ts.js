// Clients that odata2ts generates from the metadata, compiled by TypeScript in strict mode.
//
// They have no batches and do not follow next links, so they page by $skip and $top. An ETag goes as a plain header.

const assert = require("node:assert/strict");
const { spawnSync } = require("node:child_process");
const { mkdtempSync, rmSync, symlinkSync, writeFileSync } = require("node:fs");
const { tmpdir } = require("node:os");
const { dirname, join } = require("node:path");
const { after, before, describe, test } = require("node:test");
const { FetchClient } = require("@odata2ts/http-client-fetch");

const ROOTS = {
  NorthwindV4: `${process.env.NORTHWIND_URL}/odata`,
  NorthwindV2: `${process.env.NORTHWIND_URL}/odata-v2`,
  TripPin: `${process.env.TRIPPIN_URL}/odata`,
};
const MODULES = dirname(dirname(require.resolve("typescript/package.json")));
const folder = mkdtempSync(join(tmpdir(), "odata2ts-"));

function run(tool, ...options) {
  const command = [join(MODULES, ".bin", tool), ...options];
  const { status, stdout, stderr } = spawnSync(process.execPath, command, { cwd: folder, encoding: "utf8" });
  assert.equal(status, 0, `${tool} failed:\n${stdout}${stderr}`);
}

before(() => {
  // TypeScript ignores NODE_PATH. Among the modules is type-fest, which odata2ts's typings import undeclared.
  symlinkSync(MODULES, join(folder, "node_modules"));
  const compilerOptions = { strict: true, target: "es2020", module: "commonjs", types: [] };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  for (const [name, root] of Object.entries(ROOTS)) {
    const files = ["--source", `${name}.xml`, "--output", name];
    run("odata2ts", "--source-url", root, ...files, "--service-name", name, "--emit-mode", "ts");
  }
  run("tsc");
});
after(() => rmSync(folder, { recursive: true }));

function connect(name) {
  const Service = require(join(folder, name, `${name}Service.js`))[`${name}Service`];
  return new Service(new FetchClient(), ROOTS[name]);
}

const column = (entities, name) => entities.map((entity) => entity[name]);
const matching = (etag) => ({ headers: { "If-Match": etag } });

for (const name of ["NorthwindV4", "NorthwindV2"]) {
  const isV4 = name === "NorthwindV4";
  const one = async (request) => (isV4 ? (await request).data : (await request).data.d);
  const many = async (request) => (await one(request))[isV4 ? "value" : "results"];
  const decimal = isV4 ? Number : String;

  describe(name, () => {
    let service;
    before(() => (service = connect(name)));

    test("by key and along navigation", async () => {
      const product = await one(service.Products(38).query());
      assert.deepEqual([product.ProductName, Number(product.UnitPrice)], ["Côte de Blaye", 263.5]);
      assert.equal((await one(service.Order_Details({ OrderID: 10250, ProductID: 51 }).query())).Quantity, 35);
      assert.equal((await one(service.Customers("ALFKI").Orders(10643).Employee().query())).LastName, "Suyama");
      await assert.rejects(service.Products(999).query(), { status: 404, message: /999/ });
    });

    test("filter, order, select and count", async () => {
      const page = await one(service.Products().query((query, { UnitPrice }) => {
        query.filter(UnitPrice.gt(decimal(90))).orderBy(UnitPrice.desc()).select("ProductID").top(2).count();
      }));
      const found = page.value ?? page.results;
      assert.deepEqual([column(found, "ProductID"), found[0].UnitPrice], [[38, 29], undefined]);
      assert.equal(Number(page["@odata.count"] ?? page.__count), 3);
    });

    test("filter by text and by date", async () => {
      const products = service.Products().query((query, { ProductName }) => {
        query.filter(ProductName.toLower().contains("côte").or(ProductName.startsWith("Thü")));
      });
      assert.deepEqual(column(await many(products), "ProductID"), [29, 38]);
      const day = isV4 ? "1996-07-08T00:00:00Z" : `/Date(${Date.UTC(1996, 6, 8)})/`;
      const orders = await many(service.Orders().query((query, { OrderDate }) => query.filter(OrderDate.eq(day))));
      assert.deepEqual([column(orders, "OrderID"), orders[0].OrderDate], [[10250, 10251], day]);
    });

    test("expand", async () => {
      const order = await one(service.Orders(10248).query((query) => {
        query.expand("Customer").expanding("Order_Details", (details) => details.expand("Product"));
      }));
      assert.equal(order.Customer.CompanyName, "Vins et alcools Chevalier");
      assert.deepEqual(column(column(order.Order_Details, "Product"), "ProductID"), [11, 42, 72]);
    });

    test("pages", async () => {
      const page = (skip) => many(service.Products().query((query) => query.skip(skip).top(30)));
      const pages = await Promise.all([0, 30, 60].map(page));
      assert.deepEqual(column(pages, "length"), [30, 30, 17]);
      assert.deepEqual(column(pages.flat(), "ProductID"), Array.from({ length: 77 }, (_, index) => index + 1));
    });

    test("create, update, replace and delete", async () => {
      const created = await one(service.Shippers().create({ CompanyName: "Þór & <Sønner>", Phone: "1" }));
      const shipper = service.Shippers(created.ShipperID);
      const stored = () => one(shipper.query()).then(({ CompanyName, Phone }) => [CompanyName, Phone]);
      await shipper.patch({ Phone: "2" });
      assert.deepEqual(await stored(), ["Þór & <Sønner>", "2"]);
      await shipper.update({ CompanyName: "Replaced" });
      assert.deepEqual(await stored(), ["Replaced", null]);
      await shipper.delete();
      await assert.rejects(shipper.query(), { status: 404 });
    });

    test("ETags", async () => {
      const creation = service.Suppliers().create({ CompanyName: "Tagged" });
      const [supplier, { etag }] = [service.Suppliers((await one(creation)).SupplierID), (await creation).headers];
      await assert.rejects(supplier.patch({ City: "Oslo" }), { status: 428 });
      const updated = await supplier.patch({ City: "Oslo" }, matching(etag));
      await assert.rejects(supplier.patch({ City: "Bergen" }, matching(etag)), { status: 412 });
      assert.equal((await one(supplier.query())).City, "Oslo");
      await supplier.delete(matching(updated.headers.etag));
    });

    test("functions", async () => {
      assert.deepEqual(column(await many(service.ProductsCheaperThan({ Price: decimal(5) })), "ProductID"), [24, 33]);
      const total = await one(isV4 ? service.Orders(10248).Total() : service.Order_Total({ OrderID: 10248 }));
      assert.equal(Number(total.value ?? total.Order_Total), 440);
    });

    test("action", async () => {
      const restock = (Quantity) =>
        isV4 ? service.Products(1).Restock({ Quantity }) : service.Product_Restock({ ProductID: 1, Quantity });
      const expected = (await one(service.Products(1).query())).UnitsInStock + 2;
      assert.equal((await one(restock(2))).UnitsInStock, expected);
      await assert.rejects(restock(0), { status: 400, message: /quantity/i });
    });
  });
}

describe("TripPin", () => {
  let service;
  before(() => (service = connect("TripPin")));

  test("singleton and containment", async () => {
    assert.equal((await service.Me().query()).data.LastName, "Visitor");
    const { data } = await service.People("hiker").Trips(1).PlanItems().query();
    assert.deepEqual(column(data.value, "PlanItemId"), [1, 2, 3]);
  });

  test("filter by enum and lambda", async () => {
    const people = async (filter) => {
      const { data } = await service.People().query((query, person) => query.filter(filter(person)));
      return column(data.value, "UserName");
    };
    assert.deepEqual(await people(({ Gender }) => Gender.eq("Unknown")), ["hiker", "painter", "sailor"]);
    assert.deepEqual(await people(({ Gender }) => Gender.eq("Male")), []);
    assert.deepEqual(await people(({ Trips }) => Trips.any(({ Budget }) => Budget.lt(1000))), ["hiker"]);
  });

  test("collections of strings and of complex values", async () => {
    const emails = service.People("painter").Emails();
    await emails.add("second@example.com", matching("*"));
    assert.deepEqual((await emails.query()).data.value, ["painter@example.com", "second@example.com"]);
    await emails.update(["only@example.com"], matching("*"));
    assert.deepEqual((await emails.query()).data.value, ["only@example.com"]);

    const addresses = service.People("painter").AddressInfo();
    const at = (Address) => ({ Address, City: { CountryRegion: "Norway", Name: "Oslo", Region: "Oslo" } });
    await addresses.update([at("Quay 1")], matching("*"));
    await addresses.add(at("Quay 2"), matching("*"));
    assert.deepEqual(column((await addresses.query()).data.value, "Address"), ["Quay 1", "Quay 2"]);
  });

  test("operations", async () => {
    assert.equal((await service.GetNearestAirport({ lat: 38.5, lon: -9 })).data.IataCode, "LIS");
    const hiker = service.People("hiker");
    assert.deepEqual(column((await hiker.GetFriendsTrips({ userName: "sailor" })).data.value, "Name"), ["Glaciers"]);
    const involved = async () => column((await hiker.Trips(2).GetInvolvedPeople()).data.value, "UserName");
    await hiker.ShareTrip({ userName: "painter", tripId: 2 }, matching("*"));
    assert.deepEqual(await involved(), ["hiker", "painter"]);
    await service.ResetDataSource();
    assert.deepEqual(await involved(), ["hiker"]);
  });
});
