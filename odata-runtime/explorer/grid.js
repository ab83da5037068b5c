// The table of a collection, with sortable headers and the controls of each row.

import { option, split, withOptions } from "./address.js";
import { button, h, icon, iconButton } from "./dom.js";
import { dataNames } from "./json.js";
import { allows, family, isComparable, isNumeric, propertyOf, resolve, typeLabel, typeOf } from "./model.js";
import { go, href } from "./navigation.js";
import { operationButtons } from "./operations.js";
import { cellView, chip, entityAddress, linked } from "./values.js";
import { createEntity, deleteEntity, editEntity, linkEntity, unlinkEntity } from "./writes.js";

/** @typedef {import("./resource.js").Query} Query */

/** @param {Query} query @param {any[]} rows */
export function gridView(query, rows) {
  const { type } = query.resource;
  const names = [...new Set(rows.flatMap(dataNames))];
  const anyProperty = (name) =>
    type &&
    family(type)
      .map((one) => propertyOf(one, name))
      .find(Boolean);
  const isNumber = (name) =>
    isNumeric(anyProperty(name)) || isNumeric({ typeName: rows[0][`${name}@odata.type`]?.replace("#", "Edm.") });
  const align = new Map(names.map((name) => [name, isNumber(name) && name !== names[0] && "number"]));
  const isMixed = type && rows.some((row) => typeOf(row, type) !== type);
  const related = rows.map((row) => relatedLinks(row, typeOf(row, type)));
  const hasRelated = related.some((links) => links.length);
  const hasControls = rows.some(entityAddress);

  const head = h(
    "tr",
    {},
    names.map((name) => header(query, name, anyProperty(name), align.get(name))),
    isMixed && h("th", { scope: "col" }, "Type"),
    hasRelated && h("th", { scope: "col" }, "Related"),
    hasControls && h("th.controls", { scope: "col", "aria-label": "Controls" })
  );
  const line = (row, index) => {
    const own = typeOf(row, type);
    const cell = (name) => linked(row, name, own, (_, property) => cellView(row, name, property));
    return h(
      "tr",
      {},
      names.map((name) => h("td", { class: align.get(name) }, cell(name))),
      isMixed && h("td", {}, h("span.badge", {}, own.name)),
      hasRelated && h("td", {}, h("div.chips", {}, related[index])),
      hasControls && h("td.controls", {}, controls(query, row))
    );
  };
  const table = h("table.grid", { "aria-label": query.path }, h("thead", {}, head), h("tbody", {}, rows.map(line)));
  return h("div.scroller", { onkeydown: moveFocus }, table);
}

/** @param {Query} query */
export function collectionActions({ path, resource }) {
  if (resource.type?.kind !== "EntityType") return undefined;
  const canCreate = !resource.operation && allows(resource, "Insert");
  return [
    operationButtons(path, resource),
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

/** A property of a derived type is reached through a cast. @param {string} address @param {any} type @param {string} name */
export function memberAddress(address, type, name) {
  return propertyOf(resolve(address).type, name) ? `${address}/${name}` : `${address}/${type.qualified}/${name}`;
}

/** @param {Query} query @param {string} name @param {import("./model.js").Property} [property] @param {any} align */
function header({ address, resource }, name, property, align) {
  const key = resource.type?.key.includes(name) && icon("key");
  const title = property && [typeLabel(property), property.description].filter(Boolean).join(" · ");
  const isComputed = !property && /\bas\s/.test(`${option(address, "$apply")} ${option(address, "$compute")}`);
  const isSortable = (propertyOf(resource.type, name) && isComparable(property)) || isComputed;
  if (!isSortable || !allows(resource, "Sort", name)) return h("th", { scope: "col", class: align, title }, key, name);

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
      })
    );
  };
  const sort = h("button", { onclick, title, "data-focus": `sort ${name}` }, key, name, direction && icon(direction));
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
    h("a.icon-button", { href: href(address), title: `Open ${address}`, "aria-label": `Open ${address}` }, icon("next"))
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
