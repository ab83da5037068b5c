// The explorer's forms: create, edit, delete, link, upload, and calls of actions and functions.

const assert = require("node:assert/strict");
const { execSync } = require("node:child_process");
const { HTML, eventually, scenario } = require("./explorer.js");

const { NORTHWIND_URL, SHOP_URL, TRIPPIN_URL } = process.env;

scenario("an entity full of HTML is created, shown as text, edited and deleted", SHOP_URL, async (ui) => {
  const isInert = async () => assert.equal(await ui.page.locator("main, dialog").locator("img, script").count(), 0);
  await ui.open("Products");
  await ui.click("New");
  await ui.shows("dialog label", ["Name", "Price", "Stock", "CategoryId"]);
  await ui.fill({ Price: "cheap" });
  await ui.press("Create");
  await ui.shows(".problem", ["A value is required", "Expected a number", "", ""]);
  await ui.fill({ Name: HTML, Price: "-1", CategoryId: "3" });
  await ui.shows("dialog datalist option", ["Green tea", "Black tea", "Teaware"]);
  await ui.press("Create");
  await ui.shows("[data-path=Price] .problem", /below the minimum/);
  await ui.fill({ Price: "3.50" });
  await ui.submit("Create");
  await ui.hasValue("Name", HTML);
  await ui.hasValue("Stock", "0");
  await isInert();
  const address = await ui.bar.inputValue();

  await ui.run("Categories(3)?$expand=Products");
  await ui.shows(".nested tr:last-child td:nth-child(2)", HTML);
  await isInert();
  await ui.run(`Products?$filter=${HTML}`);
  await ui.shows(".marked", `Products?$filter=${HTML}`);
  await isInert();
  await ui.run("Products?$filter=Price eq 3.5");
  await ui.hasColumn("Name", [HTML]);
  await ui.page.getByRole("tab", { name: "Response" }).click();
  await ui.shows(".body", /<img src=/);
  await isInert();
  await ui.page.getByRole("tab", { name: "Data" }).click();

  await ui.click(`Edit ${address}`);
  assert.equal(await ui.field("Name").inputValue(), HTML);
  await ui.fill({ Stock: "7", CategoryId: "" });
  const [request] = await Promise.all([ui.page.waitForRequest((sent) => sent.method() === "PATCH"), ui.submit("Save")]);
  assert.deepEqual(request.postDataJSON(), { Stock: 7, CategoryId: null });
  await ui.hasColumn("Stock", ["7"]);
  await isInert();
  await ui.click(`Delete ${address}`);
  await ui.submit("Delete");
  await ui.shows(".state h2", "Nothing matches");
  assert.equal(await ui.status(address), 404);
});

scenario("a key full of HTML and URL syntax can be followed, edited and deleted", TRIPPIN_URL, async (ui) => {
  const key = `${HTML}?a=%41#+é\\`;
  await ui.open("Airlines");
  await ui.click("New");
  await ui.fill({ AirlineCode: key, Name: "Odd" });
  await ui.submit("Create");
  await ui.hasValue("AirlineCode", key);
  await ui.page.reload();
  await ui.click("Edit");
  await ui.fill({ Name: "Odder" });
  await ui.submit("Save");
  await ui.hasValue("Name", "Odder");
  await ui.follow("Airlines");
  await ui.click("Filter");
  await ui.field("Value", ui.page).fill(key);
  await ui.click("Apply");
  await ui.hasColumn("AirlineCode", [key]);
  await ui.follow(key);
  await ui.click("Delete");
  await ui.submit("Delete");
  await ui.hasAddress("Airlines");
  assert.equal((await ui.request("GET", "Airlines?$filter=Name eq 'Odder'")).value.length, 0);
});

scenario("a conflict of ETags shows the other change, and loses neither", TRIPPIN_URL, async (ui) => {
  const address = "People('rival')";
  await ui.request("POST", "People", { UserName: "rival", FirstName: "First", LastName: "Last" });
  await ui.open(address);
  await ui.click("Edit");
  await ui.fill({ FirstName: "Mine" });
  await ui.request("PATCH", address, { LastName: "Theirs" });
  await ui.press("Save");
  await ui.shows("dialog [role=alert] tbody tr > *", ["LastName", "Last", "Theirs"]);
  assert.equal((await ui.request("GET", address)).FirstName, "First");
  await ui.submit("Save anyway");
  await ui.hasValue("FirstName", "Mine");
  await ui.hasValue("LastName", "Theirs");

  await ui.click("Delete");
  await ui.request("PATCH", address, { LastName: "Again" });
  await ui.press("Delete");
  await ui.shows("dialog [role=alert] tbody tr > *", ["LastName", "Theirs", "Again"]);
  await ui.submit("Delete anyway");
  assert.equal(await ui.status(address), 404);
});

scenario("collections, complex values, enums and dynamic properties are edited", TRIPPIN_URL, async (ui) => {
  const address = "People('full')";
  await ui.open("People");
  await ui.click("New");
  await ui.fill({ UserName: "full", FirstName: "First", LastName: "Last" });
  await ui.press("Add to Emails");
  await ui.page.keyboard.type("full@example.com");
  await ui.press("Add to AddressInfo");
  await ui.field("Type").selectOption("EventLocation");
  await ui.fill({ Address: "Quay 1", CountryRegion: "Norway", Name: "Bergen", Region: "West", BuildingInfo: "Shed" });
  await ui.field("Gender").selectOption("Female");
  await ui.button("Add to the dynamic properties").last().click();
  await ui.fill({ "Property name": "Steps", "Property value": "9007199254740993" });
  await ui.submit("Create");
  await ui.hasValue("Steps", "9007199254740993");
  const { Emails, Gender, AddressInfo } = await ui.request("GET", address);
  assert.deepEqual([Emails, Gender], [["full@example.com"], "Female"]);
  assert.deepEqual([AddressInfo[0].BuildingInfo, AddressInfo[0].City.Name], ["Shed", "Bergen"]);

  await ui.click("Edit");
  await ui.press("Remove from Emails");
  await ui.fill({ "Property value": "9007199254740995" });
  await ui.press("BuildingInfo is null");
  await ui.field("Gender").selectOption("null");
  await ui.submit("Save");
  await ui.hasValue("Steps", "9007199254740995");
  const edited = await ui.request("GET", address);
  assert.deepEqual([edited.Emails, edited.Gender, edited.AddressInfo[0].BuildingInfo], [[], null, null]);
  await ui.click("Edit");
  await ui.press("Remove from the dynamic properties");
  await ui.submit("Save");
  assert.equal((await ui.request("GET", address)).Steps ?? null, null);
  await ui.request("DELETE", address);
});

scenario("a decimal keeps digits that a float would lose", NORTHWIND_URL, async (ui) => {
  await ui.open("Orders(10248)");
  await ui.click("Edit");
  await ui.fill({ Freight: "999999999999999.9999" });
  await ui.submit("Save");
  await ui.hasValue("Freight", "999999999999999.9999");
  await ui.request("PATCH", "Orders(10248)", { Freight: 32.38 });
});

scenario("a point is edited, and fixed properties are not", TRIPPIN_URL, async (ui) => {
  const address = "Airports('BIKF')";
  const { Location } = await ui.request("GET", address);
  await ui.open(address);
  await ui.click("Edit");
  await ui.shows("dialog .fixed", ["BIKF", "KEF"]);
  await ui.fill({ Longitude: "-22.5" });
  await ui.request("PATCH", address, { Location: { Address: "Terminal 2" } });
  await ui.submit("Save");
  await ui.hasValue("Location", /Terminal 2.*Point\(-22\.5 63\.99\)/);
  await ui.request("PATCH", address, { Location });
});

scenario("a contained entity of a derived type is created with its references", TRIPPIN_URL, async (ui) => {
  const [{ AirlineCode, Name }] = (await ui.request("GET", "Airlines")).value;
  await ui.open("People('hiker')/Trips(1)/PlanItems");
  await ui.click("New");
  await ui.fill({ Duration: "PT2H" });
  await ui.field("Type").selectOption("Flight");
  const airport = "Airports('BIKF')";
  await ui.fill({ FlightNumber: "X1", From: airport, To: airport, Airline: `Airlines('${AirlineCode}')` });
  await ui.submit("Create");
  await ui.hasValue("Duration", "PT2H");
  await ui.click("Edit");
  await ui.fill({ SeatNumber: "1A" });
  await ui.submit("Save");
  await ui.hasValue("SeatNumber", "1A");
  await ui.follow("Airline");
  await ui.hasValue("Name", Name);
  await ui.page.goBack();
  await ui.hasValue("SeatNumber", "1A");
  await ui.click("Delete");
  await ui.submit("Delete");
  await ui.hasColumn("PlanItemId", ["1", "2", "3"]);
});

scenario("an entity is created along a navigation property", SHOP_URL, async (ui) => {
  await ui.open("Categories(2)/Products");
  await ui.click("New");
  await ui.shows("dialog label", ["Name", "Price", "Stock"]);
  await ui.fill({ Name: "Ceylon", Price: "7" });
  await ui.submit("Create");
  await ui.hasValue("CategoryId", "2");
  await ui.request("DELETE", await ui.bar.inputValue());
});

scenario("entities are linked and unlinked", TRIPPIN_URL, async (ui) => {
  await ui.open("Me/Friends");
  await ui.click("Link");
  await ui.fill({ Person: "People('painter')" });
  await ui.submit("Link");
  await ui.hasColumn("UserName", ["painter"]);
  await ui.click("Unlink People('painter')");
  await ui.submit("Unlink");
  await ui.shows(".state h2", "Nothing here yet");
  assert.equal(await ui.status("People('painter')"), 200);
});

scenario("a media entity is uploaded, shown, replaced and downloaded", TRIPPIN_URL, async (ui) => {
  const picture = async (width) => {
    const buffer = await ui.page.screenshot({ type: "jpeg", clip: { x: 0, y: 0, width, height: 40 } });
    return { name: "picture.jpg", mimeType: "image/jpeg", buffer };
  };
  const width = () => ui.page.locator("canvas").getAttribute("width");
  await ui.open("Photos");
  const [first, second] = [await picture(60), await picture(90)];
  await ui.click("New");
  await ui.field("Content").setInputFiles(first);
  await ui.fill({ Name: "Corner" });
  await ui.submit("Create");
  await ui.hasValue("Name", "Corner");
  await ui.click("Show");
  await eventually(width, "60");
  await ui.click("Upload");
  await ui.field("File").setInputFiles(second);
  await ui.submit("Upload");
  await ui.click("Show");
  await eventually(width, "90");
  const [download] = await Promise.all([ui.page.waitForEvent("download"), ui.click("Download")]);
  assert.deepEqual(Buffer.concat(await (await download.createReadStream()).toArray()), second.buffer);
  await ui.request("DELETE", await ui.bar.inputValue());
});

scenario("an action shows its result, its faults and its curl command", SHOP_URL, async (ui) => {
  await ui.open("Products(2)");
  await ui.click("Restock");
  await ui.fill({ Quantity: "0" });
  await ui.press("Call");
  await ui.shows(".problem", /below the minimum/);
  await ui.fill({ Quantity: "5" });
  await ui.press("Call");
  await ui.shows(".success .text", "5");
  assert.equal(JSON.parse(execSync(`${await ui.copied(ui.form)} --silent --noproxy '*'`)).value, 10);
  await ui.submit("Close");
  await ui.hasValue("Stock", "10");
  await ui.click("SoldOut");
  await ui.shows(".single", "false");
  await ui.request("PATCH", "Products(2)", { Stock: 0 });

  await ui.run("Orders(1)");
  assert.ok(await ui.button("Ship").isDisabled());
  await ui.run("Orders(3)");
  await ui.click("Ship");
  await ui.press("Call");
  await ui.shows("dialog [role=alert] p", "There is not enough Matcha in stock");
});

scenario("bound and unbound operations are called", TRIPPIN_URL, async (ui) => {
  await ui.open("People('hiker')");
  await ui.click("ShareTrip");
  await ui.fill({ userName: "painter", tripId: "2" });
  await ui.submit("Call");
  await ui.click("GetFriendsTrips");
  await ui.fill({ userName: "painter" });
  await ui.submit("Call");
  await ui.hasColumn("Name", ["Atlantic coast"]);
  await ui.click("ResetDataSource");
  await ui.submit("Call");
  await ui.shows(".state h2", "Nothing here yet");
  await ui.click("GetNearestAirport");
  await ui.fill({ lat: "64", lon: "-22" });
  await ui.submit("Call");
  await ui.hasAddress("GetNearestAirport(lat=64,lon=-22)");
  await ui.hasValue("IataCode", "KEF");
});
