// The explorer's ways to read: the diagram, the URL bar, the grid, the keyboard and sign-in.

const assert = require("node:assert/strict");
const { execSync } = require("node:child_process");
const { readFileSync } = require("node:fs");
const { eventually, scenario } = require("./explorer.js");

const { GUARDED_URL, NORTHWIND_URL, SHOP_URL, TRIPPIN_URL } = process.env;
const TRIPPIN = "Microsoft.OData.SampleService.Models.TripPin";

scenario("the diagram shows types, relationships and doc comments", SHOP_URL, async (ui) => {
  await ui.open();
  await ui.shows(".card header a:first-child", [
    "Status",
    "Address",
    "Category",
    "Customer",
    "Line",
    "Order",
    "Product",
    "Tag",
  ]);
  await ui.shows(".card > p", "Something we sell.");
  await eventually(() => ui.page.locator(".lines .navigates").count(), 5);
  for (const name of ["$metadata", "$openapi"]) {
    assert.equal(await ui.page.getByRole("link", { name }).getAttribute("href"), ui.root + name);
  }
  await ui.follow("Product");
  await ui.shows(".sections", /Price.*Decimal.*in EUR.*Adds to the stock, and returns the new stock\./s);
});

scenario("a large diagram starts with relationships, and no cards overlap", NORTHWIND_URL, async (ui) => {
  const overlaps = async () => {
    await ui.page.locator(".canvas.drawn").waitFor();
    const boxes = await ui.page.$$eval(".card", (cards) => cards.map((card) => card.getBoundingClientRect().toJSON()));
    assert.equal(boxes.length, 11);
    const meet = (a, b) => a !== b && a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    return boxes.filter((a) => boxes.some((b) => meet(a, b)));
  };
  await ui.open();
  await ui.shows(".card[aria-label=Shipper] li > span", ["ShipperID", "Orders"]);
  assert.deepEqual(await overlaps(), []);
  await ui.page.getByLabel("All properties").click();
  await ui.shows(".card[aria-label=Shipper] li > span", ["ShipperID", "CompanyName", "Phone", "Orders"]);
  assert.deepEqual(await overlaps(), []);
});

scenario("the URL bar completes from the model", SHOP_URL, async (ui) => {
  await ui.open();
  for (const [typed, expected] of [
    ["C", ["Categories", "Customers"]],
    ["Products(1)/S", ["Restock", "SoldOut", "Stock"]],
    ["Products?$top=1&$s", ["$search", "$select", "$skip"]],
    ["Products?$select=Name,C", ["CategoryId"]],
    ["Products?$expand=", ["Category", "Tags"]],
    ["Orders?$expand=Lines($top=1;$expand=Product($select=P", ["Price"]],
    ["Orders?$filter=Customer/Address/", ["City", "Country"]],
    ["Orders?$filter=Status eq ", ["Open", "Shipped"]],
    ["Orders?$filter=Lines/any(l:l/Q", ["Quantity"]],
    ["Products?$filter=Price g", ["ge", "gt"]],
    ["Products?$orderby=Price ", ["asc", "desc"]],
    ["Products?$filter=Name eq 'P", []],
  ]) {
    await ui.bar.fill(typed);
    const labels = await ui.page.$$eval("#suggestions li", (items) => items.map((item) => item.firstChild.data));
    assert.deepEqual(labels.sort(), expected, typed);
  }
});

scenario("a query is written, run and followed by keyboard alone", SHOP_URL, async (ui) => {
  const { keyboard } = ui.page;
  const focused = () => ui.page.evaluate(() => document.activeElement.title || document.activeElement.textContent);
  const tabTo = async (label) => {
    for (let presses = 0; (await focused()) !== label; presses++) {
      assert.ok(presses < 40, `Tab does not reach ${label}`);
      await keyboard.press("Tab");
    }
  };
  await ui.open();
  await keyboard.press("/");
  for (const start of ["pro", "?fi", "pri"]) {
    await keyboard.type(start);
    await keyboard.press("Tab");
  }
  await keyboard.type(" g");
  await keyboard.press("ArrowDown");
  await keyboard.press("Enter");
  await keyboard.type("20\n");
  await ui.hasAddress("Products?$filter=Price gt 20");
  await ui.hasColumn("Name", ["Matcha", "Cast-iron pot"]);

  await tabTo("String");
  await keyboard.press("Enter");
  await ui.hasColumn("Name", ["Cast-iron pot", "Matcha"]);
  assert.equal(await focused(), "String", "the header keeps the focus");
  await tabTo("Edit Products(7)");
  await keyboard.press("ArrowDown");
  await keyboard.press("Enter");
  await ui.shows("dialog h2", "Edit Products(2)");
  await keyboard.press("Escape");
  await eventually(focused, "Edit Products(2)");
  await tabTo("Open Products(2)");
  await keyboard.press("Enter");
  await ui.hasValue("Name", "Matcha");
});

scenario("an error is shown at its position", SHOP_URL, async (ui) => {
  await ui.open();
  for (const [before, fault, after] of [
    ["Products?$orderby=Name ", "up", ""],
    ["Products?$top=1&$filter=Name eq 'é%26😀' ", "nd", " true"],
    ["Products?$filter=Price gt", "", ""],
    ["Products(1", "", ""],
    ["", "Prodcts", "?$top=1"],
    ["Products?", "$fitler", "=true"],
    ["Products?$select=Price&$expand=Category($select=", "Price", ")"],
    ["Products?$filter=", "Name eq 1", "&$top=1"],
    ["Products?$filter=Name ne 'Prize' and ", "Prize", " gt 50"],
  ]) {
    await ui.run(before + fault + after);
    const parts = await ui.page.$eval(".marked mark", (mark) => [mark.previousSibling?.data ?? "", mark.textContent]);
    assert.deepEqual(parts, [before, fault || " "]);
    const selection = await ui.bar.evaluate((input) => [input.selectionStart, input.selectionEnd]);
    assert.deepEqual(selection, [before.length, before.length + fault.length]);
  }
  await ui.click("Use Price");
  await ui.hasColumn("Name", ["Cast-iron pot"]);
  await ui.run("../odata-v2/Products");
  await ui.shows("[role=alert]", /outside the service/);
});

scenario("the grid sorts, filters, searches, chooses columns and expands", SHOP_URL, async (ui) => {
  const menu = ui.page.locator(".menu:popover-open");
  const filter = async (property, comparison, value) => {
    await ui.click("Filter");
    await ui.field("Property", menu).selectOption(property);
    await ui.field("Comparison", menu).selectOption(comparison);
    await ui.field("Value", menu).fill(value);
    await ui.click("Apply");
  };
  await ui.open();
  await ui.follow("Products");
  await filter("Price", "is greater than", "15");
  await filter("Name", "contains", "a");
  await ui.click("Price");
  await ui.hasColumn("Price", ["18.90EUR", "24.00EUR", "54.00EUR"]);
  await ui.click("Price");
  await ui.hasColumn("Name", ["Cast-iron pot", "Matcha", "Darjeeling First Flush"]);
  await ui.click("Columns");
  await ui.click("None");
  await menu.getByLabel("Name").check();
  await ui.click("Apply");
  await ui.click("Expand");
  await ui.click("All");
  await ui.click("Apply");
  await ui.hasAddress(
    "Products?$filter=Price gt 15 and contains(Name,'a')&$orderby=Price desc&$select=Name&$expand=Category,Tags",
  );
  await ui.shows(".grid > thead th", ["Name", "Category/Id", "Category/Name", "Tags", ""]);
  await ui.shows(".grid .nested td", ["gift", "gift", "organic", "organic"]);
  await ui.click("Category/Name");
  await ui.hasColumn("Category/Name", ["Black tea", "Green tea", "Teaware"]);
  await ui.page.getByRole("searchbox").fill("cast-iron POT");
  await ui.page.keyboard.press("Enter");
  await ui.hasColumn("Name", ["Cast-iron pot"]);
  await ui.page.getByRole("searchbox").fill(`"R&D" + it's 100%"`);
  await ui.page.keyboard.press("Enter");
  await ui.shows(".state h2", "Nothing matches");
  await ui.click("Clear the filter and search");
  await ui.shows(".range", "1–8 of 8");
  await ui.run("Products?$apply=groupby((Category/Name),aggregate(Stock with sum as Units))");
  await ui.click("Units");
  await ui.hasColumn("Units", ["15", "55", "68"]);
});

scenario("pages go forward and back, and survive a reload", NORTHWIND_URL, async (ui) => {
  const startsAt = async (range, id) => {
    await ui.shows(".range", range);
    await ui.shows(".grid > tbody > tr:first-child > td:first-child", id);
  };
  await ui.open("Orders?$orderby=OrderID desc");
  await startsAt("1–25 of 830", "11077");
  await ui.click("Next");
  await ui.click("Next");
  await startsAt("51–75 of 830", "11027");
  await ui.page.reload();
  await startsAt("51–75 of 830", "11027");
  await ui.click("Previous");
  await startsAt("26–50 of 830", "11052");
  await ui.page.goBack();
  await startsAt("51–75 of 830", "11027");
  await ui.page.getByLabel("Page size").selectOption("10");
  await startsAt("1–10 of 830", "11077");
});

scenario("links lead through containment, casts and singletons", TRIPPIN_URL, async (ui) => {
  await ui.open("People");
  await ui.follow("Trips");
  await ui.hasColumn("Name", ["Glaciers", "Atlantic coast"]);
  await ui.follow("PlanItems");
  await ui.hasColumn("Type", ["Flight", "Event", "Flight"]);
  await ui.follow("To");
  await ui.hasAddress(`People('hiker')/Trips(1)/PlanItems(1)/${TRIPPIN}.Flight/To`);
  await ui.hasValue("Location", /Point\(-22\.61 63\.99\)/);
  await ui.shows(".actions button", ["Edit"]);
  await ui.follow("Airports");
  await ui.hasColumn(
    "IcaoCode",
    (await ui.request("GET", "Airports")).value.map((one) => one.IcaoCode),
  );
  await ui.shows(".actions button", ["Export CSV"]);
  await ui.follow("Me");
  await ui.hasValue("UserName", "me");
  await ui.shows(".actions button", ["GetFavoriteAirline", "GetFriendsTrips", "ShareTrip", "Edit"]);
  await ui.follow("Photo");
  await ui.shows(".state h2", "No value");
  for (const [address, expected] of [
    ["People/$count", /^3$/],
    ["People('hiker')/Gender", /^Unknown$/],
    ["People('hiker')/Emails", /hiker@example\.com/],
    ["People('hiker')/Friends/$ref", /People\('sailor'\)/],
    ["$crossjoin(People,Airports)", /People\('hiker'\)Airports\('BIKF'\)/],
    ["", /GetNearestAirport/],
  ]) {
    await ui.run(address);
    await ui.shows(".panel", expected);
  }
});

scenario("links that name another origin are followed on the page's own", SHOP_URL, async (ui) => {
  await ui.page.route(/\/odata\/Categories/, async (route) => {
    const response = await route.fetch();
    await route.fulfill({ response, body: (await response.text()).replaceAll(ui.root, "http://inner.invalid/api/") });
  });
  await ui.open("Categories(3)");
  await ui.page.locator("main").getByRole("link", { name: "Products" }).click();
  await ui.hasAddress("Categories(3)/Products");
  await ui.hasColumn("Name", ["Cast-iron pot", "Bamboo whisk"]);
});

scenario("the raw response is what the copied curl command gets", SHOP_URL, async (ui) => {
  await ui.open();
  for (const name of ["it's $HOME & #1+", '`id`!"']) {
    await ui.run(`Products?$filter=Id eq 2 or Name eq '${name.replace("'", "''")}'`);
    await ui.page.getByRole("tab", { name: "Response" }).click();
    await ui.idle();
    await ui.shows(".headers", /200 OK.*odata-version4\.0/);
    const fetched = JSON.parse(execSync(`${await ui.copied()} --silent --noproxy '*'`));
    assert.deepEqual(
      fetched.value.map(({ Name }) => Name),
      ["Matcha"],
    );
    assert.deepEqual(JSON.parse(await ui.page.locator(".body").textContent()), fetched);
  }
});

scenario("loading and a lost connection are shown", SHOP_URL, async (ui) => {
  await ui.open();
  const held = new Promise((resolve) => ui.page.route(/\/odata\/Tags/, resolve, { times: 1 }));
  await ui.follow("Tags");
  await ui.shows("main", "Loading…");
  await (await held).abort();
  await ui.shows("[role=alert]", /does not answer/);
  await ui.click("Try again");
  await ui.hasColumn("Name", ["gift", "organic"]);
});

scenario("the theme follows the system until it is switched", SHOP_URL, async (ui) => {
  const background = () => ui.page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  await ui.open();
  const light = await background();
  await ui.page.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await background(), light);
  await ui.click("Switch between light and dark");
  await ui.page.reload();
  await ui.idle();
  assert.equal(await background(), light);
});

scenario("a caller signs in, and the rules apply", GUARDED_URL, async (ui) => {
  await ui.open("Customers");
  await ui.signIn("ALFKI", "wrong");
  await ui.shows("dialog [role=alert]", /does not accept this name and password/);
  await ui.signIn("ALFKI");
  await ui.hasColumn("CustomerID", ["ALFKI"]);
  assert.equal(await ui.copied(), `curl '${ui.root}Customers' -u 'ALFKI'`);
  const kept = await ui.page.evaluate(() => [{ ...localStorage }, { ...sessionStorage }, document.cookie]);
  assert.deepEqual(kept, [{}, {}, ""]);

  await ui.run("Products(1)");
  await ui.click("Edit");
  await ui.fill({ ProductName: "Mine" });
  await ui.press("Save");
  await ui.shows("dialog [role=alert] h2", /not allowed.*403/);
  await ui.press("Cancel");
  await ui.click("Sign out");
  await ui.shows("dialog h2", "Sign in");
  await ui.press("Cancel");
  await ui.shows("[role=alert] h2", /not signed in/);
  await ui.button("Sign in").click();
  await ui.signIn("admin");
  await ui.hasValue("ProductName", "Chai");
});

scenario("a token is sent as a bearer, and stays out of the curl command", SHOP_URL, async (ui) => {
  await ui.open();
  await ui.click("Sign in");
  await ui.field("Scheme").selectOption("Bearer");
  await ui.fill({ Token: "s3cret" });
  await ui.submit("Sign in");
  await ui.shows(".user", "Token");
  const [request] = await Promise.all([ui.page.waitForRequest(/\/odata\/Tags/), ui.run("Tags")]);
  assert.equal(request.headers().authorization, "Bearer s3cret");
  assert.equal(await ui.copied(), `curl '${ui.root}Tags' -H "Authorization: Bearer $TOKEN"`);
});

scenario("a collection is exported as CSV", NORTHWIND_URL, async (ui) => {
  await ui.open("Shippers?$select=ShipperID&$count=true");
  const saved = ui.page.waitForEvent("download");
  await ui.click("Export CSV");
  const file = await saved;
  assert.equal(file.suggestedFilename(), "Shippers.csv");
  assert.equal(readFileSync(await file.path(), "utf8"), "\ufeffShipperID\r\n1\r\n2\r\n3\r\n");
});
