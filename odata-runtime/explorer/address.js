// Addresses: URLs relative to the service root, as people read and type them. Only what would change the meaning stays
// escaped.

/** @typedef {{name: string, value: string, start: number, valueStart: number, text: string}} Option */

const SYSTEM_OPTION = /^(apply|compute|count|expand|filter|format|orderby|search|select|skip|skiptoken|top)$/;

/** Splits at a separator outside quotes and parentheses. @param {string} text @param {string} separator */
export function split(text, separator) {
  const parts = [""];
  let depth = 0;
  let quoted = false;
  for (const character of text) {
    if (character === "'") quoted = !quoted;
    else if (!quoted && character === "(") depth++;
    else if (!quoted && character === ")") depth--;
    if (character === separator && !quoted && depth <= 0) parts.push("");
    else parts[parts.length - 1] += character;
  }
  return text ? parts : [];
}

/** @param {string} address @returns {{path: string, options: Option[]}} */
export function parse(address) {
  const [path] = /^(?:'[^']*'|[^?])*/.exec(address);
  const options = [];
  let start = path.length + 1;
  // An ampersand between quotes is part of a string, unless a system option follows it.
  const next = /(?:'(?:(?!&\$\w+=)[^'])*'|[^&])*/y;
  while (start <= address.length) {
    next.lastIndex = start;
    const [text] = next.exec(address);
    const [given] = text.split("=", 1);
    const plain = given.toLowerCase().replace(/^\$/, "");
    const name = SYSTEM_OPTION.test(plain) ? `$${plain}` : given;
    options.push({ name, value: text.slice(given.length + 1), start, valueStart: start + given.length + 1, text });
    start += text.length + 1;
  }
  return { path, options };
}

/** @param {string} address @param {string} name @returns {string | undefined} */
export function option(address, name) {
  return parse(address).options.find((given) => given.name === name)?.value;
}

/**
 * Sets options, and removes those with an empty value. A changed query starts at its first page.
 * @param {string} address @param {Record<string, string | undefined>} changes
 */
export function withOptions(address, changes) {
  const { path, options } = parse(address);
  const all = new Map(options.map(({ name, text }) => [name, text]));
  for (const [name, value] of Object.entries({ $skiptoken: "", ...changes }))
    all.set(name, value && `${name}=${value}`);
  const query = [...all.values()].filter(Boolean).join("&");
  return query ? `${path}?${query}` : path;
}

/** The address as it is sent. @param {string} address */
export function encoded(address) {
  const { path, options } = parse(address.toWellFormed());
  const encode = (text) => text.replace(/%(?![\da-f]{2})|[^\w%$'()*+,\-./:;=@~!]/giu, encodeURIComponent);
  const inStrings = (text, pattern) => text.replace(/'[^']*'/g, (part) => part.replace(pattern, encodeURIComponent));
  const query = options.filter(({ text }) => text).map(({ text }) => inStrings(encode(text), /\+/g));
  return inStrings(encode(path), /\//g) + (query.length ? `?${query.join("&")}` : "");
}

/** The address of a relative URL. @param {string} url */
export function readable(url) {
  return url.replace(/(?:%(?![01].|2[56bf]|3f)[\da-f]{2})+/gi, decoded);
}

/** @param {string} text @returns {string} the text without escapes, or as it is if they are not UTF-8 */
export function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** Makes any text safe inside an option. @param {string} text */
export function escaped(text) {
  return text.replace(/[%&+\n\r\t]/g, encodeURIComponent);
}

/** A value as a literal in an address. @param {any} value @param {import("./model.js").Property} property */
export function literal(value, { typeName, type }) {
  if (value === null || value === undefined) return "null";
  const quoted = `'${escaped(String(value)).replaceAll("'", "''")}'`;
  if (type?.kind === "EnumType") return type.qualified + quoted;
  if (typeName === "Edm.String") return quoted;
  if (typeName === "Edm.Duration") return `duration${quoted}`;
  if (typeName === "Edm.Binary") return `binary${quoted}`;
  if (value.type === "Point") {
    const [prefix, srid] = typeName.startsWith("Edm.Geography") ? ["geography", 4326] : ["geometry", 0];
    return `${prefix}'SRID=${srid};Point(${value.coordinates.join(" ")})'`;
  }
  return escaped(typeof value === "object" ? JSON.stringify(value) : String(value));
}
