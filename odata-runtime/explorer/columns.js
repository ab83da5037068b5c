// Finds the columns of a grid. A complex value or a single related entity is spread over several.

import { h } from "./dom.js";
import { dataNames, isRecord } from "./json.js";
import { family, isNumeric, navigationBy, propertyOf, typeOf } from "./model.js";
import { href } from "./navigation.js";
import { cellView, entityAddress, isGeo, linked, memberAddress, valueView } from "./values.js";

/**
 * @typedef {import("./model.js").Type} Type
 * @typedef {object} Column
 * @property {string[]} path
 * @property {import("./model.js").Property} [property]
 * @property {boolean} declared whether the path needs no cast
 * @property {boolean} numeric
 * @property {(record: any) => import("./dom.js").Child} cell
 */

/** @param {any[]} records @param {Type} [type] @returns {Column[]} */
export function columnsOf(records, type) {
  // The rows of $crossjoin have no type, and may hold nothing but links.
  const links = (record) => Object.keys(record).flatMap((key) => /^.+(?=@odata\.navigationLink$)/.exec(key) ?? []);
  const names = (record) =>
    type || entityAddress(record) ? dataNames(record) : [...dataNames(record), ...links(record)];
  return [...new Set(records.flatMap(names))].flatMap((name) => {
    const own = propertyOf(type, name);
    const property = own ?? derivedProperty(type, name);
    const values = records.map((record) => record[name]).filter((value) => value !== null && value !== undefined);
    const isStructured = values.every((value) => isRecord(value) && !isGeo(value));
    const inner = isStructured ? columnsOf(values, property?.type) : [];
    const nested = (column) => ({
      ...column,
      path: [name, ...column.path],
      declared: Boolean(own) && column.declared,
      cell: (record) => (record[name] ? column.cell(record[name]) : valueView(record[name])),
    });
    if (inner.length) return inner.map(nested);
    const annotated = { typeName: records[0][`${name}@odata.type`]?.replace("#", "Edm.") };
    const isIdentifier = type?.key.includes(name) || navigationBy(type, name);
    const numeric = isNumeric(property ?? annotated) && !isIdentifier;
    const cell = (record) => cellOf(record, name, typeOf(record, type));
    return { path: [name], property, declared: Boolean(own), numeric, cell };
  });
}

/** @param {Type | undefined} type @param {string} name */
function derivedProperty(type, name) {
  const all = type ? family(type).flatMap(({ own }) => own) : [];
  return all.find((property) => property.name === name);
}

/** A foreign key links to what it refers to. @param {any} record @param {string} name @param {Type} [type] */
function cellOf(record, name, type) {
  const address = entityAddress(record);
  const navigation = navigationBy(type, name);
  if (!address || !navigation || record[name] === null || name === dataNames(record)[0]) {
    return linked(record, name, type, (_, property) => cellView(record, name, property));
  }
  const target = memberAddress(address, type, navigation.name);
  return h("a", { href: href(target), title: target }, valueView(record[name]));
}
