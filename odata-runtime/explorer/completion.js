// Suggests from the model what can come next in an address.

import { parse, split } from "./address.js";
import { allows, family, model, operationsOf, propertyOf, resolve, step, typeLabel } from "./model.js";

/**
 * @typedef {{label: string, insert?: string, detail?: string}} Suggestion
 * @typedef {import("./model.js").Resource} Resource
 */

const OPTIONS = {
  $filter: "Keep what matches",
  $select: "Choose properties",
  $expand: "Include related entities",
  $orderby: "Sort",
  $top: "Take the first ones",
  $skip: "Leave out the first ones",
  $count: "Count the matches",
  $search: "Search the text",
  $apply: "Group and aggregate",
  $compute: "Add computed values",
};
const RESTRICTIONS = { $filter: "Filter", $orderby: "Sort", $expand: "Expand", $count: "Count", $search: "Search" };
const OPERATORS = "eq ne gt ge lt le and or in has add sub mul div divby mod".split(" ");
const FUNCTIONS = `contains startswith endswith length indexof substring tolower toupper trim concat matchesPattern year
  month day hour minute second date time now round floor ceiling cast isof geo.distance`.split(/\s+/);
const TRANSFORMATIONS = "aggregate groupby filter compute orderby top skip topcount bottomcount concat".split(" ");
const WORD = /[\p{L}\p{N}_$.]*$/u;
const PATH = /[\p{L}\p{N}_$./]*$/u;

/**
 * @param {string} before the address up to the caret
 * @returns {{word: string, suggestions: Suggestion[]}} a suggestion replaces `word`, with which `before` ends
 */
export function complete(before) {
  const [word] = WORD.exec(before);
  const { path, options } = parse(before.slice(0, before.length - word.length));
  const last = options.at(-1);
  const inString = (last?.text ?? path).split("'").length % 2 === 0;
  const all = inString ? [] : last ? inOption(resolve(path), last.text, options) : inPath(path);
  const typed = word.toLowerCase();
  const fits = ({ label, insert = label }) =>
    [label, insert, label.replace("$", "")].some((name) => name.toLowerCase().startsWith(typed));
  return { word, suggestions: all.filter(fits).filter(({ label, insert = label }) => insert !== word) };
}

/** @param {string} path @returns {Suggestion[]} */
function inPath(path) {
  if (!path) {
    const one = ({ name, kind, overloads }) => (overloads ? call(overloads[0], name) : { label: name, detail: kind });
    return [...[...model.sources.values()].map(one), { label: "$metadata" }];
  }
  const resource = resolve(path);
  if (!path.endsWith("/") || !resource.type) return [];
  const operations = operationsOf(resource).map((operation) => call(operation, operation.qualified));
  const own = resource.collection ? words(["$count"]) : resource.type.properties.map(suggestion);
  const media = resource.type.media && !resource.collection ? words(["$value"]) : [];
  return [...own, ...operations, ...casts(resource), ...media, ...words(["$ref"])];
}

/** @param {Resource} resource @param {string} text the option so far @param {{name: string}[]} given */
function inOption(resource, text, given) {
  if (!text.includes("=")) {
    return Object.entries(OPTIONS)
      .filter(([name]) => resource.collection !== false || /select|expand|compute/.test(name))
      .filter(([name]) => !given.some((other) => other.name === name))
      .filter(([name]) => !RESTRICTIONS[name] || allows(resource, RESTRICTIONS[name]))
      .map(([label, detail]) => ({ label, detail, insert: `${label}=` }));
  }
  const [{ name, value }] = parse(`?${text}`).options;
  if (name === "$count") return words(["true", "false"]);
  if (name === "$expand") return inExpand(resource, value);
  if (name === "$select") return members(walk(resource, PATH.exec(value)[0]), (known) => !known.navigation);
  return ["$filter", "$orderby", "$compute", "$apply"].includes(name) ? inExpression(resource, name, value) : [];
}

/** @param {Resource} resource @param {string} value @returns {Suggestion[]} */
function inExpand(resource, value) {
  const item = split(value, ",").at(-1) ?? "";
  const [path] = item.split("(", 1);
  const target = walk(resource, path);
  if (path === item) return members(target, (known) => known.navigation);
  if (split(`${item},`, ",").length > 1) return [];
  const nested = split(item.slice(path.length + 1), ";");
  return inOption(target, nested.at(-1) ?? "", parse(`?${nested.join("&")}`).options);
}

/** @param {Resource} resource @param {string} option @param {string} value @returns {Suggestion[]} */
function inExpression(resource, option, value) {
  const variables = new Map([["$it", resource]]);
  const reach = (path) => {
    const [first, ...rest] = path.split("/");
    return variables.has(first) ? walk(variables.get(first), rest.join("/")) : walk(resource, path);
  };
  for (const [, path, name] of value.matchAll(/([\p{L}\p{N}_$./]+)\/(?:any|all)\(\s*(\w+)\s*:/gu)) {
    variables.set(name, { ...reach(path), collection: false });
  }
  const [path] = PATH.exec(value);
  if (path) {
    const target = reach(path);
    return target.collection ? [...calls(["any", "all"]), { label: "$count" }] : members(target, () => true);
  }
  if (option === "$apply" && split(`${value}x`, "/").at(-1) === "x") return calls(TRANSFORMATIONS);
  const [previous, last] = ["", "", ...value.trim().split(/[\s(]+/)].slice(-2);
  if (last === "with") return words(["sum", "average", "min", "max", "countdistinct"], " ");
  if (last === "as") return [];
  if (last && !/[,:]$/.test(last) && ![...OPERATORS, "not"].includes(last)) {
    if (!value.endsWith(" ")) return [];
    if (option === "$orderby") return words(["asc", "desc"]);
    return words([...(option === "$filter" ? [] : option === "$apply" ? ["with", "as"] : ["as"]), ...OPERATORS], " ");
  }
  const compared = OPERATORS.includes(last) ? reach(previous).property : undefined;
  if (compared?.type?.kind === "EnumType") {
    return compared.type.members.map(({ name }) => ({ label: name, insert: `'${name}'`, detail: compared.type.name }));
  }
  if (compared?.typeName === "Edm.Boolean") return words(["true", "false"]);
  const restriction = RESTRICTIONS[option];
  const functions = operationsOf({ type: resource.type }).filter(({ kind }) => kind === "function");
  return [
    ...[...variables.keys()].slice(1).map((label) => ({ label, insert: `${label}/`, detail: "variable" })),
    ...members(resource, ({ name }) => !restriction || allows(resource, restriction, name)),
    ...functions.map((operation) => call(operation, operation.qualified)),
    ...calls(FUNCTIONS),
    ...words(["not"], " "),
    ...words(["null", "true", "false"]),
  ];
}

/** @param {Resource} resource @param {string} path of properties and casts @returns {Resource} */
function walk(resource, path) {
  const next = (from, name) => (propertyOf(from.type, name) || name.includes(".") ? step(from, name) : {});
  return path.split("/").filter(Boolean).reduce(next, resource);
}

/** @param {Resource} resource @param {(property: import("./model.js").Property) => boolean} wanted */
function members(resource, wanted) {
  return resource.type ? [...resource.type.properties.filter(wanted).map(suggestion), ...casts(resource)] : [];
}

/** @param {Resource} resource @returns {Suggestion[]} */
function casts({ type }) {
  const derived = family(type).slice(1);
  return derived.map(({ name, qualified }) => ({ label: name, insert: qualified, detail: "derived type" }));
}

/** @param {import("./model.js").Property} property @returns {Suggestion} */
function suggestion(property) {
  return { label: property.name, detail: typeLabel(property) };
}

/** @param {import("./model.js").Operation} operation @param {string} name @returns {Suggestion} */
function call({ name: label, kind, parameters }, name) {
  const start = parameters.length ? `(${parameters[0].name}=` : "()";
  return { label, insert: kind === "action" ? name : name + start, detail: kind };
}

/** @param {string[]} names @returns {Suggestion[]} */
function calls(names) {
  return names.map((label) => ({ label, insert: `${label}(`, detail: "function" }));
}

/** @param {string[]} names @returns {Suggestion[]} */
function words(names, after = "") {
  return names.map((label) => ({ label, insert: label + after }));
}
