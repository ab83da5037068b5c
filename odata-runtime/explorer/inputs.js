// The controls for values that have no parts.

import { button, h } from "./dom.js";
import { parseJson } from "./json.js";
import { isNumeric } from "./model.js";

/**
 * @typedef {import("./model.js").Property} Property
 * @typedef {{element: HTMLElement, read: () => any}} Editor `read` gives `undefined` for a value that is left out
 */

const WHOLE = { pattern: "\\s*[+\\-]?\\d+\\s*", "data-expects": "a whole number" };
const NUMBER = { pattern: "\\s*([+\\-]?\\d+(\\.\\d+)?([eE][+\\-]?\\d+)?|-?INF|NaN)\\s*", "data-expects": "a number" };
const LONG_TEXT = 80;
const EXAMPLES = {
  "Edm.Date": "2030-12-31",
  "Edm.DateTimeOffset": "2030-12-31T09:30:00Z",
  "Edm.Duration": "P1DT2H30M",
  "Edm.TimeOfDay": "09:30:00",
  "Edm.Guid": "00000000-0000-0000-0000-000000000000",
  "Edm.Binary": "T0RhdGE (base64url)",
};

/** @param {Property} property @param {any} value @param {boolean} required @returns {Editor} */
export function primitiveEditor(property, value, required) {
  const { type, typeName } = property;
  if (type?.csdl.$IsFlags) return flags(property, value);
  if (type)
    return choice(
      property,
      value,
      required,
      type.members.map(({ name }) => name),
    );
  if (typeName === "Edm.Boolean") return choice(property, value, required, [true, false]);
  if (/^Edm\.Geo.*Point$/.test(typeName) && !typeName.includes("Multi")) return point(property, value, required);
  if (/^Edm\.(Geo|Untyped|PrimitiveType)/.test(typeName)) return json(value, required);
  return typeName === "Edm.String" ? string(property, value, required) : scalar(property, value, required);
}

/** What an empty control means: to clear a value, or to give none. @param {any} value */
function blank(value) {
  return value === undefined ? undefined : null;
}

/** @param {Property} property @param {any} value */
function placeholder({ csdl, nullable, typeName }, value) {
  const preset = csdl.$DefaultValue ?? csdl["@Core.OptionalParameter"]?.DefaultValue;
  if (value === undefined && preset !== undefined) return `${preset} by default`;
  if (value === undefined && csdl["@Core.ComputedDefaultValue"]) return "set by the service if empty";
  if (EXAMPLES[typeName]) return `such as ${EXAMPLES[typeName]}`;
  return nullable ? "null" : "";
}

/** @param {Property} property @param {any} value @param {boolean} required @returns {Editor} */
function string(property, value, required) {
  const isLong = value?.length > LONG_TEXT || /[\r\n]/.test(value);
  // An empty string is a value, so one that is stored may be emptied.
  const attributes = { required: required && value === undefined, rows: isLong && 3, autocomplete: "off" };
  const input = h(isLong ? "textarea" : "input", attributes);
  input.value = value ?? "";
  const shown = input.value;
  let nothing = typeof value === "string" ? false : { value };
  const update = (next) => {
    nothing = next;
    if (nothing) input.value = "";
    input.placeholder = nothing ? placeholder(property, nothing.value) : "empty text";
    toggle.setAttribute("aria-pressed", String(Boolean(nothing) && input.placeholder === "null"));
  };
  const onToggle = () => update(toggle.getAttribute("aria-pressed") === "true" ? false : { value: null });
  const toggle = button("null", onToggle, { class: "toggle", "aria-label": `${property.name} is null` });
  input.addEventListener("input", () => update(!input.value && typeof value !== "string" && { value }));
  update(nothing);
  // A text area rewrites line ends, so a text that is untouched is taken from the original.
  const read = () => (nothing ? nothing.value : input.value === shown ? value ?? "" : input.value);
  return { element: h("div.row", {}, input, property.nullable && toggle), read };
}

/** Numbers and times are edited as text, which keeps all their digits. @param {Property} property @returns {Editor} */
function scalar(property, value, required) {
  const { typeName } = property;
  const format = isNumeric(property) ? (/Int|Byte/.test(typeName) ? WHOLE : NUMBER) : {};
  const type = typeName === "Edm.Date" && /^(\d{4}-|$)/.test(value ?? "") ? "date" : "text";
  const input = h("input", {
    type,
    required,
    ...format,
    placeholder: placeholder(property, value),
    autocomplete: "off",
  });
  input.value = value?.rawJSON ?? value ?? "";
  const now = () => (input.value = new Date().toISOString().replace(/\.\d+/, ""));
  const read = () => {
    const text = input.value.trim();
    if (!text) return blank(value);
    const isJsonNumber = isNumeric(property) && !/Int64|Decimal/.test(typeName) && Number.isFinite(Number(text));
    return isJsonNumber ? Number(text) : text;
  };
  return { element: h("div.row", {}, input, typeName === "Edm.DateTimeOffset" && button("Now", now)), read };
}

/** @param {Property} property @param {any} value @param {boolean} required @param {any[]} choices @returns {Editor} */
function choice(property, value, required, choices) {
  const none = (property.nullable || value === undefined) && h("option", { value: "" }, placeholder(property, value));
  const select = h(
    "select",
    { required },
    none,
    choices.map((one) => h("option", {}, String(one))),
  );
  select.value = String(value ?? "");
  return { element: select, read: () => choices.find((one) => String(one) === select.value) ?? blank(value) };
}

/** @param {Property} property @param {string} [value] @returns {Editor} */
function flags({ type, nullable }, value) {
  const set = value?.split(",") ?? [];
  const boxes = type.members.map(({ name }) => h("input", { type: "checkbox", name, checked: set.includes(name) }));
  const chosen = () => boxes.filter(({ checked }) => checked).map(({ name }) => name);
  const element = h(
    "div.row.wrap.flags",
    { role: "group" },
    boxes.map((box) => h("label.check", {}, box, box.name)),
  );
  return { element, read: () => chosen().join() || (nullable ? blank(value) : "0") };
}

/** @param {Property} property @param {any} value @param {boolean} required @returns {Editor} */
function point({ typeName }, value, required) {
  const axes = typeName.includes("Geography") ? ["Longitude", "Latitude"] : ["X", "Y"];
  const inputs = axes.map((_, index) => h("input", { ...NUMBER, required, value: value?.coordinates[index] }));
  const oninput = () => inputs.forEach((input) => (input.required = required || inputs.some((one) => one.value)));
  const labels = inputs.map((input, index) => h("label.axis", {}, axes[index], input));
  const read = () => {
    if (inputs.every((input) => !input.value)) return blank(value);
    const coordinates = [...inputs.map((input) => Number(input.value)), ...(value?.coordinates.slice(2) ?? [])];
    return { ...value, type: "Point", coordinates };
  };
  return { element: h("div.row", { role: "group", oninput }, labels), read };
}

/** @param {any} value @param {boolean} required @returns {Editor} */
function json(value, required) {
  const input = h("textarea.code", {
    required,
    rows: 1,
    placeholder: 'JSON, such as "text" or 12',
    spellcheck: "false",
  });
  input.value = JSON.stringify(value) ?? "";
  const read = () => (input.value.trim() ? parseJson(input.value) : blank(value));
  input.addEventListener("input", () => {
    try {
      read();
      input.setCustomValidity("");
    } catch {
      input.setCustomValidity("Expected JSON; text goes in double quotes");
    }
  });
  return { element: input, read };
}
