// Shows a failed request, and finds the place in its address that the message speaks of.

import { parse } from "./address.js";
import { h, icon } from "./dom.js";

/** @typedef {{start: number, end: number}} Span */

const TITLES = {
  400: "The service cannot use this request",
  401: "You are not signed in",
  403: "You are not allowed to do this",
  404: "Nothing is here",
  409: "This conflicts with the data",
};

/** @param {Error & {status?: number, code?: string}} error @param {...import("./dom.js").Child} children */
export function failureNotice(error, ...children) {
  const title = TITLES[error.status] ?? "The request failed";
  const badge = error.status && h("span.badge", {}, [error.status, error.code].join(" ").trim());
  const text = h("div", {}, h("h2", {}, title, badge), h("p", {}, error.message), children);
  return h("div.notice.danger", { role: "alert" }, icon("alert"), text);
}

/** The address with a span marked. @param {string} address @param {Span} span */
export function marked(address, { start, end }) {
  const mark = h("mark", {}, address.slice(start, end) || " ");
  return h("pre.marked", {}, address.slice(0, start), mark, address.slice(end));
}

/** @param {string} address @param {string} message @returns {Span | undefined} */
export function locate(address, message) {
  const { path, options } = parse(address);
  const [, subject, position] = /Syntax error in (.+?) at position (\d+):/.exec(message) ?? [];
  if (subject) {
    const given = options.find(({ name }) => name === subject);
    const from = given?.valueStart ?? path.indexOf(subject.replace(/^the segment /, ""));
    if (from < 0) return undefined;
    const limit = given ? from + given.value.length : path.length;
    const start = from + escapedLength(address.slice(from, limit), position - 1);
    return { start, end: start + /^(?:[\p{L}\p{N}_]+|.|)/u.exec(address.slice(start, limit))[0].length };
  }
  const [statement] = message.split("; did you mean");
  const [, unknown] = /^(\S+) is not a query option/.exec(statement) ?? [];
  const [, name = unknown] = /'([^']+)'/.exec(statement) ?? [];
  const [, first] = /^(\$\w+)\b/.exec(statement) ?? [];
  const given = options.find((option) => option.name === first);
  // A message about nested options starts with the expanded property.
  const [, expanded] = /^(\p{L}[\p{L}\p{N}_]*): /u.exec(statement) ?? [];
  const expand = expanded && options.find((option) => option.name === "$expand");
  const from = given?.start ?? (expand ? Math.max(address.indexOf(`${expanded}(`, expand.start), expand.start) : 0);
  const whole = given && { start: given.valueStart, end: given.valueStart + given.value.length };
  return (name && findName(address, name, from)) || whole;
}

/**
 * The first use of a name outside string literals.
 * @param {string} address
 * @param {string} name
 * @param {number} from
 */
function findName(address, name, from) {
  const tokens = [...address.matchAll(/'[^']*'|[\p{L}\p{N}_$@.]+/gu)];
  const found = tokens.find((token) => token.index >= from && token[0] === name);
  return found && { start: found.index, end: found.index + name.length };
}

/**
 * How much of a text makes its first `count` characters once it is decoded.
 * @param {string} text
 * @param {number} count
 */
function escapedLength(text, count) {
  const characters = text.match(/%[c-f][\da-f](?:%[89ab][\da-f])+|%[\da-f]{2}|./gisu) ?? [];
  return characters.slice(0, count).join("").length;
}
