// Reads and lays out JSON without losing the digits of a number.

import { h } from "./dom.js";

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|\[\s*\]|\{\s*\}|[{}[\],:]|[^\s{}[\],:"]+/g;
const EXACT_DIGITS = 15;

/** Parses JSON. A number too long for a float stays as its text, where the browser can do that. @param {string} text */
export function parseJson(text) {
  return JSON.parse(text, (_, value, { source } = {}) => {
    const loses = typeof value === "number" && source?.length > EXACT_DIGITS && String(value) !== source;
    return loses ? JSON.rawJSON(source) : value;
  });
}

/** @param {any} value @returns {boolean} whether it is a JSON object */
export function isRecord(value) {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !JSON.isRawJSON?.(value);
}

/** The names of a record's values, without annotations and advertised operations. @param {object} record */
export function dataNames(record) {
  return Object.keys(record).filter((name) => !/[@#]/.test(name));
}

/** Indents and colours JSON text, token by token. @param {string} text @returns {(Node | string)[]} */
export function highlighted(text) {
  const tokens = text.match(TOKEN) ?? [];
  let depth = 0;
  const line = () => `\n${"  ".repeat(Math.max(depth, 0))}`;
  return tokens.map((token, index) => {
    if (token === "{" || token === "[") depth++;
    if (token === "}" || token === "]") {
      depth--;
      return line() + token;
    }
    if (token === "{" || token === "[" || token === ",") return token + line();
    if (token === ":") return ": ";
    if (tokens[index + 1] === ":") return h(token.includes("@") ? "span.muted" : "span.json-name", {}, token);
    return h(token.startsWith('"') ? "span.json-string" : "span.json-literal", {}, token);
  });
}
