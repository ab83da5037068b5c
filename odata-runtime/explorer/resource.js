// The view of an address: reads it, and shows the answer as data or as the raw response.

import { option, parse, split, withOptions } from "./address.js";
import { button, h, state } from "./dom.js";
import { entityActions, entityView } from "./entity.js";
import { failureNotice, locate, marked } from "./faults.js";
import { collectionActions, gridView } from "./grid.js";
import { dataNames, isRecord } from "./json.js";
import { allows, resolve, typeOf } from "./model.js";
import { go, href, refresh, typeHref } from "./navigation.js";
import { callOperation } from "./operations.js";
import { pageSize, pager } from "./pager.js";
import { bodyView, responseView, statusLine } from "./response.js";
import { send } from "./service.js";
import { askToSignIn } from "./signin.js";
import { toolbar } from "./toolbar.js";
import { showFault } from "./urlbar.js";
import { valueView } from "./values.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {{address: string, path: string, resource: import("./model.js").Resource}} Query
 */

let tab = "Data";

/** @param {string} address @param {AbortSignal} signal @returns {Promise<Child>} */
export async function resourceView(address, signal) {
  const { path } = parse(address);
  const resource = resolve(path);
  const query = { address, path, resource };
  if (resource.operation?.kind === "action") {
    const call = button("Call…", () => callOperation(resource.operation, path), { class: "primary" });
    return [heading(query), h("div.panel", {}, state("action", "An action is called with POST", call))];
  }
  // The raw response is the one that the copied curl command gets.
  const request = tab === "Data" ? dataRequest(query) : { address, headers: { Accept: "*/*" } };
  const { reply, error } = await send(request, signal).then(
    (reply) => ({ reply }),
    (error) => ({ error, reply: error.reply }),
  );
  if (signal.aborted) return undefined;
  const parts = error || tab !== "Data" ? {} : dataParts(query, reply);
  const raw = tab !== "Data" && reply && responseView(reply);
  return [
    heading(query, parts.actions, reply?.json),
    h("div.bar", {}, tabs(), parts.tools),
    error && failure(query, error),
    (raw || parts.body) && h("div.panel", { role: "tabpanel", "aria-label": tab }, raw || parts.body),
    reply && !error && h("footer.status", {}, statusLine(reply), parts.footer),
  ];
}

/** @param {Query} query @returns {import("./service.js").Request} */
function dataRequest({ address, resource }) {
  const counts = resource.collection && resource.type && allows(resource, "Count") && !option(address, "$count");
  const counted = counts ? `${address}${parse(address).options.length ? "&" : "?"}$count=true` : address;
  return { address: counted, headers: { Prefer: `odata.maxpagesize=${pageSize()}` } };
}

/** @param {Query} query @param {import("./service.js").Reply} reply @returns {Record<string, Child>} */
function dataParts(query, reply) {
  const { json } = reply;
  const { resource } = query;
  if (reply.status === 204) return { body: state("empty", "No value", h("p", {}, "The service has nothing here.")) };
  if (!isRecord(json) || !json["@odata.context"]) return { body: bodyView(reply) };
  const isWrapped = dataNames(json).join() === "value" && !json["@odata.type"]?.match(/^#[^(]*\./);
  if (isWrapped && Array.isArray(json.value)) {
    const rows = json.value.map((item) => (isRecord(item) ? item : { value: item }));
    const body = rows.length ? gridView(query, rows) : emptyView(query);
    return { actions: collectionActions(query), tools: toolbar(query), body, footer: pager(query.address, json) };
  }
  if (isWrapped || resource.type?.kind === "EnumType") {
    return { body: h("div.single", {}, valueView(json.value, resource.property ?? resource.operation?.returns)) };
  }
  return { actions: entityActions(query, json), tools: toolbar(query), body: entityView(query, json) };
}

/** @param {Query} query */
function emptyView({ address }) {
  const unfiltered = withOptions(address, { $filter: "", $search: "" });
  if (!option(address, "$filter") && !option(address, "$search")) {
    return state("empty", "Nothing here yet", h("p", {}, "This collection is empty."));
  }
  return state(
    "filter",
    "Nothing matches",
    button("Clear the filter and search", () => go(unfiltered)),
  );
}

/** @param {Query} query @param {Error & {status?: number}} error */
function failure({ address }, error) {
  const span = [400, 404].includes(error.status) && locate(address, error.message);
  if (span) showFault(address, span);
  const [, meant] = /did you mean '([^']+)'/.exec(error.message) ?? [];
  const mend = () => go(address.slice(0, span.start) + meant + address.slice(span.end));
  return failureNotice(
    error,
    span && marked(address, span),
    span && meant && button(`Use ${meant}`, mend),
    [401, 403].includes(error.status) &&
      button(error.status === 401 ? "Sign in" : "Sign in as someone else", askToSignIn),
    !(error.status < 500) && button("Try again", refresh),
  );
}

/** @param {Query} query @param {Child} [actions] @param {any} [json] */
function heading({ path, resource }, actions, json) {
  const segments = split(path, "/").filter(Boolean);
  const crumbs = segments.flatMap((segment, index) => {
    const upTo = (last) => [...segments.slice(0, index), last].join("/");
    const [name] = segment.split("(", 1);
    const label = name.split(".").at(-1);
    const rest = segment.slice(name.length);
    const isKeyed = rest && !resolve(upTo(segment)).operation;
    const crumb = (text, to) => (to === path ? text : h("a", { href: href(to) }, text));
    const own = isKeyed ? [crumb(label, upTo(name)), crumb(rest, upTo(segment))] : crumb(label + rest, upTo(segment));
    return [index > 0 && h("span.slash", {}, "/"), own];
  });
  const type = resource.collection ? resource.type : typeOf(json, resource.type);
  const described = [resource.operation, resource.property, resource.source, type].find((one) => one?.description);
  const typeLink = type && h("a.badge", { href: typeHref(type), title: "Show the type" }, type.name);
  const title = h("h1", {}, crumbs.length ? crumbs : "Service document");
  const text = h("div.grow", {}, h("div.title", {}, title, typeLink), described && h("p", {}, described.description));
  return h("header.heading", {}, text, h("div.actions", {}, actions));
}

function tabs() {
  const choose = (name) => {
    tab = name;
    refresh();
  };
  const onkeydown = ({ key }) => /^Arrow(Left|Right)$/.test(key) && choose(tab === "Data" ? "Response" : "Data");
  const one = (name) => {
    const selected = name === tab;
    const attributes = { role: "tab", "aria-selected": String(selected), tabindex: selected ? 0 : -1 };
    return h("button", { ...attributes, "data-focus": "tab", onclick: () => choose(name), onkeydown }, name);
  };
  return h("div.tabs", { role: "tablist", "aria-label": "View" }, ["Data", "Response"].map(one));
}
