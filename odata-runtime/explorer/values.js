// Shows a value of any type, as text.

import { h, icon } from "./dom.js";
import { dataNames, isRecord } from "./json.js";
import { isNumeric, propertyOf, resolve, typeOf } from "./model.js";
import { href } from "./navigation.js";
import { addressOf } from "./service.js";

/**
 * @typedef {import("./model.js").Property} Property
 * @typedef {import("./model.js").Type} Type
 */

/** @param {any} value @param {Property} [property] @returns {import("./dom.js").Child} */
export function valueView(value, property) {
  if (value === undefined) return "";
  if (value === null) return h("span.nothing", {}, "null");
  if (Array.isArray(value)) {
    if (!value.length) return h("span.nothing", {}, "none");
    if (value.every(isRecord) && !value.some(isGeo)) return recordsView(value, property?.type);
    return h(
      "ul.values",
      {},
      value.map((item) => h("li", {}, valueView(item, property))),
    );
  }
  if (isGeo(value)) return geoView(value);
  if (isRecord(value)) return recordView(value, property?.type);
  if (value === "") return h("span.nothing", {}, "empty text");
  const text = value.rawJSON ?? String(value);
  if (property?.typeName === "Edm.Binary") {
    return h("span.muted", {}, size(Math.floor((text.replace(/=+$/, "").length * 3) / 4)));
  }
  if (property?.type?.kind === "EnumType") return h("span.badge", {}, text);
  const unit = property?.csdl["@Measures.ISOCurrency"] ?? property?.csdl["@Measures.Unit"];
  return [h("span.text", {}, text), unit && h("small.unit", {}, unit)];
}

/**
 * A value in a cell, where structures are put on one line and only related entities get a table.
 * @param {any} record @param {string} name @param {Property} [property] @returns {import("./dom.js").Child}
 */
export function cellView(record, name, property) {
  const value = record[name];
  const next = record[`${name}@odata.nextLink`];
  if (property?.navigation && value !== undefined) {
    const all = next && (record[`${name}@odata.navigationLink`] ?? next);
    const shown = isRecord(value) ? recordsView([value], property.type) : valueView(value, property);
    return [shown, all && chip("More", addressOf(all))];
  }
  const link = record[`${name}@odata.navigationLink`] ?? record[`${name}@odata.mediaReadLink`];
  if (link) return chip(property ? name : addressOf(link), addressOf(link));
  const isPlain = typeof value !== "object" || value === null || value.length === 0;
  if (isPlain && String(value).length < 40) return valueView(value, property);
  const isBinary = property?.typeName === "Edm.Binary";
  return isBinary ? valueView(value, property) : h("span.text", { title: summary(value) }, summary(value));
}

/** A link to related data. @param {string} label @param {string} address */
export function chip(label, address) {
  return h("a.chip", { href: href(address), title: address }, label, icon("next"));
}

/** @param {any} value @returns {string} */
function summary(value) {
  if (Array.isArray(value)) return value.map(summary).join(value.some(isRecord) ? "; " : ", ");
  if (isGeo(value)) return geoText(value);
  if (!isRecord(value)) return value?.rawJSON ?? String(value);
  return dataNames(value)
    .filter((name) => value[name] !== null)
    .map((name) => summary(value[name]))
    .join(", ");
}

/** @param {any} record @param {Type} [declared] */
function recordView(record, declared) {
  const type = typeOf(record, declared);
  const pair = (name) => [h("dt", {}, name), h("dd", {}, linked(record, name, type, valueView))];
  return h("dl.record", {}, dataNames(record).map(pair));
}

/** @param {any[]} records @param {Type} [declared] */
function recordsView(records, declared) {
  const names = [...new Set(records.flatMap(dataNames))];
  if (!names.length) return records.map(entityAddress).map((address) => address && chip(address, address));
  const align = (name) => ({ class: isNumeric(propertyOf(declared, name)) && "number" });
  const row = (record) => {
    const cell = (name) => linked(record, name, typeOf(record, declared), (_, known) => cellView(record, name, known));
    return h(
      "tr",
      {},
      names.map((name) => h("td", align(name), cell(name))),
    );
  };
  const head = h(
    "tr",
    {},
    names.map((name) => h("th", align(name), name)),
  );
  return h("table.nested", {}, h("thead", {}, head), h("tbody", {}, records.map(row)));
}

/**
 * A property of a record. The first one of an entity links to it.
 * @param {any} record @param {string} name @param {Type | undefined} type @param {typeof valueView} view
 */
export function linked(record, name, type, view) {
  const content = view(record[name], propertyOf(type, name));
  const address = name === dataNames(record)[0] && typeof record[name] !== "object" && entityAddress(record);
  return address ? h("a", { href: href(address), title: address }, content) : content;
}

/** @param {any} entity @returns {string | undefined} nothing for a transient entity or a complex value */
export function entityAddress(entity) {
  const link = entity["@odata.id"] ?? entity["@odata.editLink"];
  return link ? addressOf(link) : undefined;
}

/**
 * A property of a derived type is reached through a cast.
 * @param {string} address
 * @param {Type} type
 * @param {string} name
 */
export function memberAddress(address, type, name) {
  return propertyOf(resolve(address).type, name) ? `${address}/${name}` : `${address}/${type.qualified}/${name}`;
}

/** A text by which people may know an entity. @param {any} entity @param {Type} [type] */
export function caption(entity, type) {
  const texts = (type?.properties ?? []).filter(({ name, typeName }) => typeName === "Edm.String" && entity[name]);
  const best = texts.find(({ name }) => /name|title/i.test(name) && !type.key.includes(name)) ?? texts[0];
  return best ? summary(entity[best.name]) : "";
}

/** @param {any} value */
export function isGeo(value) {
  return isRecord(value) && typeof value.type === "string" && Array.isArray(value.coordinates);
}

/** @param {{type: string, coordinates: any[]}} value */
function geoText({ type, coordinates }) {
  const list = (items) => (Array.isArray(items[0]) ? items.map(inner).join(", ") : items.map(summary).join(" "));
  const inner = (items) => (Array.isArray(items[0]) ? `(${list(items)})` : list(items));
  return `${type}(${list(coordinates)})`;
}

/** @param {any} value */
function geoView(value) {
  return h("span.text", {}, geoText(value));
}

/** @param {number} bytes */
export function size(bytes) {
  if (bytes < 1000) return `${bytes} bytes`;
  return bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}
