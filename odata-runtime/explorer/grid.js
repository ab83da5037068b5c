// The table of a collection, with sortable headers and the controls of each row.

import { option, split, withOptions } from "./address.js";
import { columnsOf } from "./columns.js";
import { button, h, icon, iconButton } from "./dom.js";
import { exportButton } from "./export.js";
import { allows, isComparable, resolve, typeLabel, typeOf } from "./model.js";
import { go, href } from "./navigation.js";
import { operationButtons } from "./operations.js";
import { chip, entityAddress, memberAddress } from "./values.js";
import { createEntity, deleteEntity, editEntity, linkEntity, unlinkEntity } from "./writes.js";

/** @typedef {import("./resource.js").Query} Query */

/** @param {Query} query @param {any[]} rows */
export function gridView(query, rows) {
  const { type } = query.resource;
  const [first, ...rest] = columnsOf(rows, type);
  const isMixed = type && rows.some((row) => typeOf(row, type) !== type);
  const related = rows.map((row) => relatedLinks(row, typeOf(row, type)));
  const hasRelated = related.some((links) => links.length);
  const hasControls = rows.some(entityAddress);

  // The type comes early, since the columns of derived types make a grid wide.
  const head = h(
    "tr",
    {},
    first ? header(query, first) : h("th", { scope: "col" }, "Entity"),
    isMixed && h("th", { scope: "col" }, "Type"),
    rest.map((column) => header(query, column)),
    hasRelated && h("th", { scope: "col" }, "Related"),
    hasControls && h("th.controls", { scope: "col", "aria-label": "Controls" }),
  );
  const line = (row, index) => {
    const cell = (column) => h("td", { class: column.numeric && "number" }, column.cell(row));
    return h(
      "tr",
      {},
      first ? cell(first) : h("td", {}, entityAddress(row)),
      isMixed && h("td", {}, h("span.badge", {}, typeOf(row, type).name)),
      rest.map(cell),
      hasRelated && h("td", {}, h("div.chips", {}, related[index])),
      hasControls && h("td.controls", {}, controls(query, row)),
    );
  };
  const table = h("table.grid", { "aria-label": query.path }, h("thead", {}, head), h("tbody", {}, rows.map(line)));
  return h("div.scroller", { onkeydown: moveFocus }, table);
}

/** @param {Query} query */
export function collectionActions({ address, path, resource }) {
  if (resource.type?.kind !== "EntityType") return exportButton(address);
  const canCreate = !resource.operation && allows(resource, "Insert");
  return [
    operationButtons(path, resource),
    exportButton(address),
    isLinked(resource) && button("Link", () => linkEntity(path, resource), { icon: "link" }),
    canCreate && button("New", () => createEntity(path, resource), { icon: "plus", class: "primary" }),
  ];
}

/** @param {import("./model.js").Resource} resource */
function isLinked({ property }) {
  return Boolean(property?.navigation && !property.csdl.$ContainsTarget);
}

/** Links along the navigation properties that are not expanded, and to streams. @param {any} row @param {any} type */
function relatedLinks(row, type) {
  const address = entityAddress(row);
  if (!address || !type) return [];
  const leads = ({ name, navigation, typeName }) => (navigation || typeName === "Edm.Stream") && !(name in row);
  const links = type.properties.filter(leads).map(({ name }) => chip(name, memberAddress(address, type, name)));
  return type.media ? [chip("Content", `${address}/$value`), ...links] : links;
}

/** @param {Query} query @param {import("./columns.js").Column} column */
function header({ address, resource }, { path, property, declared, numeric }) {
  const name = path.join("/");
  const align = numeric && "number";
  const outer = path.length > 1 && h("span.outer", {}, `${path.slice(0, -1).join("/")}/`);
  const label = [resource.type?.key.includes(name) && icon("key"), h("span", {}, outer, path.at(-1))];
  const title = property && [typeLabel(property), property.description].filter(Boolean).join(" · ");
  const isComputed = !property && /\bas\s/.test(`${option(address, "$apply")} ${option(address, "$compute")}`);
  const isSortable = (declared && isComparable(property)) || isComputed;
  if (!isSortable || !allows(resource, "Sort", name)) return h("th", { scope: "col", class: align, title }, label);

  const items = split(option(address, "$orderby") ?? "", ",").map((item) => item.trim().split(/\s+/));
  const current = items.find(([sorted]) => sorted === name);
  const direction = current && (current[1]?.toLowerCase() === "desc" ? "desc" : "asc");
  const onclick = ({ shiftKey }) => {
    const next = !current ? [name] : direction === "asc" ? [name, "desc"] : [];
    const all = !shiftKey ? [next] : current ? items.map((item) => (item === current ? next : item)) : [...items, next];
    go(
      withOptions(address, {
        $orderby: all
          .map((item) => item.join(" "))
          .filter(Boolean)
          .join(),
      }),
    );
  };
  const sort = h("button", { onclick, title, "data-focus": `sort ${name}` }, label, direction && icon(direction));
  return h("th", { scope: "col", class: align, "aria-sort": direction && `${direction}ending` }, sort);
}

/** @param {Query} query @param {any} row */
function controls({ path, resource }, row) {
  const address = entityAddress(row);
  if (!address) return undefined;
  const own = resolve(address);
  return h(
    "div.row",
    {},
    isLinked(resource) && iconButton("link", `Unlink ${address}`, () => unlinkEntity(path, row)),
    own.type && allows(own, "Update") && iconButton("edit", `Edit ${address}`, () => editEntity(address, own)),
    own.type && allows(own, "Delete") && iconButton("delete", `Delete ${address}`, () => deleteEntity(row)),
    h(
      "a.icon-button",
      { href: href(address), title: `Open ${address}`, "aria-label": `Open ${address}` },
      icon("next"),
    ),
  );
}

/** The up and down arrows move to the same control in the neighbouring row. @param {KeyboardEvent} event */
function moveFocus(event) {
  const cell = event.target.closest(".grid > tbody > tr > td");
  const row = { ArrowUp: cell?.parentElement.previousSibling, ArrowDown: cell?.parentElement.nextSibling }[event.key];
  if (!row) return;
  const stops = (parent) => [...parent.querySelectorAll("a, button")];
  const there = stops(row.cells[cell.cellIndex]);
  (there[stops(cell).indexOf(event.target)] ?? there[0])?.focus();
  event.preventDefault();
}
