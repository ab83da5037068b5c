// Runs steps against one of OpenUI5's OData models in Chromium, and watches what it sends and logs meanwhile.

const assert = require("node:assert/strict");
const path = require("node:path");
const { after, before } = require("node:test");
const { launch } = require("./browser.js");

const SOURCES = path.join(path.dirname(require.resolve("@openui5/sap.ui.core/package.json")), "src");
const RESOURCES = "/app/resources/";
const PAGE = `<!DOCTYPE html><meta charset="utf-8"><link rel="icon" href="data:,">
<script id="sap-ui-bootstrap" src="resources/sap-ui-core.js" data-sap-ui-async="true" data-sap-ui-language="en"
  data-sap-ui-preload="off" data-sap-ui-compat-version="edge"></script>`;

let browser;
const tabs = new Map();
before(async () => (browser = await launch()));
after(() => browser.close());

/**
 * Gives a function `run(steps, { logs, parameters })` for the service at `root`.
 *
 * `steps` runs in the page, so it sees nothing of the file that it is written in. It gets a new `model`, made with
 * `parameters`; `another()`, which makes one with a cache of its own; and what `toolbox` has. `run` gives the `result`,
 * the `batches` that were sent, all their `requests` as "METHOD url", and the `direct` requests. It fails if data
 * travels outside a batch, or unless the errors that UI5 logs are those that `logs` has patterns for.
 */
exports.client = (modelClass, root, defaults) => async (steps, { logs = [], parameters } = {}) => {
  const { origin, pathname: serviceUrl } = new URL(root);
  if (!tabs.has(origin)) tabs.set(origin, await open(origin));
  const { page, sent, faults } = tabs.get(origin);

  const settings = JSON.stringify([modelClass, { serviceUrl, ...defaults, ...parameters }]);
  const { result, failure, errors } = await page.evaluate(`(${perform})(${steps}, ${toolbox}, ...${settings})`);
  const traffic = sent.splice(0).map((request) => describe(request, root));
  const batches = traffic.filter(({ line }) => line === "POST $batch");
  const direct = traffic.filter((request) => !batches.includes(request)).map(({ line }) => line);
  const requests = batches.flatMap((batch) => batch.requests);
  const report = ["Sent:", ...direct, ...requests, "Logged:", ...errors].join("\n");

  assert.deepEqual(faults.splice(0), [], report);
  if (failure) assert.fail(`${failure}\n${report}`);
  const unexpected = errors.filter((error) => !logs.some((pattern) => pattern.test(error)));
  assert.deepEqual(unexpected, [], report);
  for (const pattern of logs) assert.match(errors.join("\n"), pattern, report);
  for (const line of direct) assert.match(line, /^(HEAD $|GET \$metadata)/, report);
  assert.notEqual(batches.length, 0, report);
  return { result, batches, requests, direct };
};

/** The page has the service's origin, as a deployed application's has. Only the service's own paths reach a server. */
async function open(origin) {
  const page = await browser.newPage({ timezoneId: "Asia/Kolkata" });
  const [sent, faults] = [[], []];
  page.on("pageerror", (error) => faults.push(`uncaught: ${error.stack}`));
  await page.route("**/*", (route) => {
    const url = new URL(route.request().url());
    if (url.origin === origin && url.pathname.startsWith("/odata")) {
      sent.push(route.request());
      return route.continue();
    }
    if (url.href === `${origin}/app/`) return route.fulfill({ contentType: "text/html", body: PAGE });
    if (url.href.startsWith(origin + RESOURCES)) {
      const file = path.join(SOURCES, url.pathname.slice(RESOURCES.length));
      // UI5 probes for files that only its build makes, such as themes, and does without them.
      return route.fulfill({ path: file }).catch(() => route.fulfill({ status: 404 }));
    }
    faults.push(`asked for ${url}`);
    return route.abort();
  });
  await page.goto(`${origin}/app/`);
  await page.evaluate(() => new Promise((done) => sap.ui.require(["sap/ui/core/Core"], (Core) => Core.ready(done))));
  return { page, sent, faults };
}

function describe(request, root) {
  const body = request.postData() ?? "";
  return {
    line: `${request.method()} ${request.url().replace(root, "")}`,
    headers: request.headers(),
    body,
    requests: Array.from(body.matchAll(/^([A-Z]+ .*) HTTP\/1\.1\r$/gm), ([, line]) => decodeURIComponent(line)),
  };
}

// The rest runs in the page.

async function perform(steps, toolbox, modelClass, parameters) {
  const load = (name) => new Promise((resolve, reject) => sap.ui.require([name], resolve, reject));
  const [Log, Model, tools] = await Promise.all([load("sap/base/Log"), load(modelClass), toolbox(load)]);
  const errors = [];
  const listener = {
    onLogEntry: ({ level, message, details }) => level <= Log.Level.ERROR && errors.push(`${message} ${details}`),
  };
  Log.addLogListener(listener);
  tools.Messaging.removeAllMessages();
  const another = () => new Model({ ...parameters });
  let timer;
  const stalled = new Promise((_, reject) => (timer = setTimeout(reject, 60_000, new Error("The steps stalled"))));
  try {
    const result = await Promise.race([steps({ model: another(), another, ...tools }), stalled]);
    return { result: JSON.parse(JSON.stringify(result ?? null)), errors };
  } catch (error) {
    return { failure: error.stack ?? JSON.stringify(error), errors };
  } finally {
    clearTimeout(timer);
    Log.removeLogListener(listener);
  }
}

async function toolbox(load) {
  const names = ["sap/ui/model/Filter", "sap/ui/model/Sorter", "sap/ui/core/Messaging"];
  const [Filter, Sorter, Messaging] = await Promise.all(names.map(load));
  return {
    load,
    Filter,
    Sorter,
    Messaging,
    /** Makes a promise of one of the V2 model's calls, which take callbacks. A refusal rejects with the response. */
    call: (model, method, ...rest) =>
      new Promise((success, error) => model[method](...rest.slice(0, -1), { ...rest.at(-1), success, error })),
    /** The contexts of a V2 list binding, once the server has sent them. */
    rows: async (list, start, length) => {
      const received = new Promise((resolve) => list.attachEventOnce("dataReceived", resolve));
      list.initialize().getContexts(start, length);
      await received;
      return list.getContexts(start, length);
    },
    /** What a message popover would show. */
    messages: () =>
      Messaging.getMessageModel()
        .getData()
        .map((message) => ({
          type: message.getType(),
          code: message.getCode(),
          text: message.getMessage(),
          targets: message.getTargets(),
        })),
  };
}
