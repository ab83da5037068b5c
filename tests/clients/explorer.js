// Drives the explorer in Chromium. Every test fails on a breach of the content security policy, an error of the page,
// or a request to another origin.

const assert = require("node:assert/strict");
const { after, before, test } = require("node:test");
const { launch } = require("./browser.js");

const WAIT_MS = 20_000;
let browser;

before(async () => (browser = await launch()));
after(() => browser.close());

/** Markup that runs, or loads from elsewhere, wherever it is taken for HTML. */
exports.HTML = `<img src=//a.invalid onerror=alert(1)></td><script>alert("&amp;'")</script>`;

/** Declares a test with a page of its own. `body` gets an `Explorer` for the service at `origin`. */
exports.scenario = (name, origin, body) =>
  test(name, async () => {
    const context = await browser.newContext({
      viewport: { width: 1280, height: 800 },
      permissions: ["clipboard-read", "clipboard-write"],
    });
    const page = await context.newPage();
    const problems = [];
    page.setDefaultTimeout(WAIT_MS);
    page.on("pageerror", (error) => problems.push(error.stack));
    page.on("dialog", (dialog) => problems.push(`a script opened a dialog: ${dialog.message()}`));
    page.on("request", (request) => new URL(request.url()).origin === origin || problems.push(request.url()));
    await page.exposeFunction("reportViolation", (text) => problems.push(text));
    await page.addInitScript(() =>
      addEventListener("securitypolicyviolation", (event) =>
        window.reportViolation(`${event.violatedDirective} forbids ${event.blockedURI}`),
      ),
    );
    try {
      await body(new Explorer(page, `${origin}/odata/`));
    } catch (error) {
      const shown = await page.locator("body").innerText();
      throw new Error([error.message, ...problems, "The page shows:", shown].join("\n"), { cause: error });
    } finally {
      await context.close();
    }
    assert.deepEqual(problems, []);
  });

/** Waits until `read` gives `expected`, which may be a pattern, and fails with the last difference. */
async function eventually(read, expected) {
  for (const deadline = Date.now() + WAIT_MS; ; await new Promise((resolve) => setTimeout(resolve, 25))) {
    const actual = await read();
    try {
      return expected instanceof RegExp ? assert.match(actual, expected) : assert.deepEqual(actual, expected);
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}
exports.eventually = eventually;

class Explorer {
  constructor(page, root) {
    this.page = page;
    this.root = root;
    this.bar = page.getByRole("combobox", { name: "Address", exact: true });
    this.form = page.getByRole("dialog");
  }

  /** Loads the page, on the model or on an address. */
  async open(address) {
    const response = await this.page.goto(`${this.root}$explorer${address ? `#/${address}` : ""}`);
    assert.match(response.headers()["content-security-policy"], /default-src 'none'/);
    await this.page.locator("main[aria-busy=false], dialog").waitFor();
  }

  async run(address) {
    await this.bar.fill(address);
    await this.bar.press("Enter");
    await this.idle();
  }

  idle() {
    return this.page.locator("main[aria-busy=false]").waitFor();
  }

  button(name, within = this.page) {
    return within.getByRole("button", { name, exact: true });
  }

  async click(name) {
    await this.idle();
    await this.button(name).click();
  }

  async follow(name) {
    await this.idle();
    await this.page.getByRole("link", { name, exact: true }).first().click();
  }

  field(name, within = this.form) {
    return within.getByLabel(name, { exact: true });
  }

  async fill(values) {
    for (const [name, value] of Object.entries(values)) await this.field(name).fill(value);
  }

  press(name) {
    return this.button(name, this.form).click();
  }

  /** Presses a button of the form, and waits for the form to close. */
  async submit(name) {
    await this.press(name);
    await this.page.locator("dialog").waitFor({ state: "detached" });
  }

  async signIn(user, password = "demo") {
    await this.fill({ "User name": user, Password: password });
    await this.press("Sign in");
  }

  shows(selector, expected) {
    const texts = () => this.page.locator(selector).allTextContents();
    return eventually(async () => (Array.isArray(expected) ? texts() : (await texts()).join("\n")), expected);
  }

  hasAddress(expected) {
    return eventually(() => this.bar.inputValue(), expected);
  }

  hasColumn(name, expected) {
    const cells = (title) => {
      const index = [...document.querySelectorAll(".grid > thead th")].findIndex((th) => th.textContent === title);
      return [...document.querySelectorAll(".grid > tbody > tr")].map((row) => row.cells[index]?.textContent);
    };
    return eventually(() => this.page.evaluate(cells, name), expected);
  }

  /** Checks a property in the view of an entity. */
  hasValue(name, expected) {
    return this.shows(`.sheet > tbody > tr:has(> th:text-is("${name}")) > td:last-child`, expected);
  }

  async copied(within = this.page.locator(".urlbar")) {
    await this.page.evaluate(() => navigator.clipboard.writeText(""));
    await this.button("Copy as curl", within).click();
    const read = () => this.page.evaluate(() => navigator.clipboard.readText());
    await eventually(read, /^curl /);
    return read();
  }

  /** A request by another client. */
  async request(method, address, body) {
    const headers = { "Content-Type": "application/json", Accept: "application/json;IEEE754Compatible=true" };
    if (method === "PATCH" || method === "DELETE") headers["If-Match"] = "*";
    const response = await fetch(this.root + address, { method, headers, body: JSON.stringify(body) });
    const text = await response.text();
    assert.ok(response.ok, `${method} ${address}: ${text}`);
    return text && JSON.parse(text);
  }

  async status(address) {
    return (await fetch(this.root + address)).status;
  }
}
