// The page of one type: its doc comments, properties, members and operations.

import { KINDS } from "./diagram.js";
import { h, icon } from "./dom.js";
import { facets } from "./fields.js";
import { family, lineage, model, operationsOf, typeLabel } from "./model.js";
import { href, typeHref } from "./navigation.js";

/**
 * @typedef {import("./model.js").Type} Type
 * @typedef {import("./model.js").Property} Property
 */

/** @param {Type} type @returns {import("./dom.js").Child} */
export function typeView(type) {
  const link = (other) => h("a", { href: typeHref(other) }, other.name);
  const derived = family(type).slice(1);
  const traits = [
    `${KINDS[type.kind]} type`,
    type.csdl.$Abstract && "abstract",
    type.open && "open",
    type.media && "media",
  ];
  const badges = traits.filter(Boolean).map((trait) => h("span.badge", {}, trait));
  const title = h("h1", {}, h("a", { href: "#model" }, "Model"), h("span.slash", {}, "/"), type.name);
  const sources = [...model.sources.values()].filter((source) => source.type === type);
  const browse = ({ name, kind }) => h("a.button", { href: href(name) }, icon(kind), name);
  const text = h(
    "div.grow",
    {},
    h("div.title", {}, title, badges),
    documentation(type),
    type.base && h("p", {}, "Derives from ", link(type.base), "."),
    derived.length > 0 &&
      h(
        "p",
        {},
        "Base of ",
        derived.map((one, index) => [index > 0 && ", ", link(one)]),
        ".",
      ),
  );
  const operations = [false, true].flatMap((collection) => operationsOf({ type, collection }));
  const sections = [
    table(
      ["Property", "Type", "Rules", "Description"],
      type.properties.map((one) => propertyRow(type, one)),
    ),
    table(
      ["Member", "Value", "Description"],
      type.members.map((one) => [one.name, type.csdl[one.name], one.description]),
    ),
    table(["Operation", "Parameters", "Returns", "Description"], operations.map(operationRow)),
  ];
  return [h("header.heading", {}, text, h("div.actions", {}, sources.map(browse))), h("div.sections", {}, sections)];
}

/** @param {import("./model.js").Named} element */
function documentation({ description, details }) {
  return [description, details].filter(Boolean).map((text) => h("p.prose", {}, text));
}

/** @param {Property} property */
function typeLink(property) {
  return h(
    property.type ? "a.code" : "span.code",
    { href: property.type && typeHref(property.type) },
    typeLabel(property),
  );
}

/** @param {Type} type @param {Property} property */
function propertyRow(type, property) {
  const { name, csdl } = property;
  const owner = lineage(type).find(({ own }) => own.includes(property));
  const rules = [
    owner !== type && `from ${owner.name}`,
    type.key.includes(name) && "key",
    property.computed && "computed",
    property.immutable && "immutable",
    csdl.$DefaultValue !== undefined && `default ${csdl.$DefaultValue?.rawJSON ?? csdl.$DefaultValue}`,
    ...facets(property),
    csdl.$ContainsTarget && "contained",
    csdl.$Partner && `partner ${csdl.$Partner}`,
    csdl.$ReferentialConstraint && `by ${Object.keys(csdl.$ReferentialConstraint).join(", ")}`,
    csdl.$OnDelete && `on delete ${csdl.$OnDelete}`,
  ];
  const badges = h(
    "div.chips.wrap",
    {},
    rules.filter(Boolean).map((rule) => h("span.badge", {}, rule)),
  );
  return [name, typeLink(property), badges, documentation(property)];
}

/** @param {import("./model.js").Operation} operation */
function operationRow(operation) {
  const { name, kind, binding, parameters, returns } = operation;
  const parameter = (one) => h("div", { title: one.description }, `${one.name} `, typeLink(one));
  const label = [icon(kind), ` ${name} `, h("span.badge", {}, binding.collection ? `${kind} on a collection` : kind)];
  return [label, parameters.map(parameter), returns && typeLink(returns), documentation(operation)];
}

/** @param {string[]} titles @param {import("./dom.js").Child[][]} rows */
function table(titles, rows) {
  const head = h(
    "tr",
    {},
    titles.map((title) => h("th", { scope: "col" }, title)),
  );
  const row = ([first, ...rest]) =>
    h(
      "tr",
      {},
      h("th", { scope: "row" }, first),
      rest.map((cell) => h("td", {}, cell)),
    );
  return (
    rows.length > 0 && h("div.panel", {}, h("table.sheet", {}, h("thead", {}, head), h("tbody", {}, rows.map(row))))
  );
}
