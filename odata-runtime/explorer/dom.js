// Builds elements. A string always becomes a text node, so that no data is ever read as markup.

/** @typedef {Node | string | number | false | null | undefined | Child[]} Child */

const ICONS = {
  action: "M9 1.5 3 9h4.5L7 14.5 13 7H8.5z",
  alert: "M8 2 1.5 13.5h13zM8 6.5v3M8 11.5v.1",
  asc: "M8 13V3M4 7l4-4 4 4",
  close: "m4 4 8 8M12 4l-8 8",
  columns: "M2 3h12v10H2zM6 3v10M10 3v10",
  copy: "M5.5 5.5h8v8h-8zM10.5 3.5v-1h-8v8h1",
  delete: "M2.5 4.5h11M6 4.5v-2h4v2M4 4.5l.5 9h7l.5-9",
  desc: "M8 3v10M4 9l4 4 4-4",
  download: "M8 2v8M4.5 7 8 10.5 11.5 7M3 13.5h10",
  edit: "m2.5 13.5.7-3.2L11 2.5 13.5 5l-7.8 7.8zM9.5 4 12 6.5",
  empty: "M2 9l2-6h8l2 6v4H2zM2 9h3.5l1 1.5h3l1-1.5H14",
  expand: "M3 2.5v9h4M3 5.5h4M9 4h4.5v3H9zM9 10h4.5v3H9z",
  external: "M9.5 2.5h4v4M13.5 2.5 8 8M11.5 10v3.5h-9v-9H6",
  filter: "M2 3h12L9.5 8.5v5l-3-1.5V8.5z",
  function: "M12 2.5c-5-1.5-2.5 12.5-8 11M5 7h6",
  key: "M8 8a2.75 2.75 0 1 1-5.5 0A2.75 2.75 0 0 1 8 8h6v2.5M11.5 8v2",
  link: "m6 10 4-4M7.5 4l.7-.7a3.2 3.2 0 0 1 4.5 4.5l-.7.7M8.5 12l-.7.7a3.2 3.2 0 0 1-4.5-4.5l.7-.7",
  lock: "M3.5 7h9v6.5h-9zM5.5 7V5a2.5 2.5 0 0 1 5 0v2",
  minus: "M3 8h10",
  model: "M2 2.5h5v4H2zM9 9.5h5v4H9zM4.5 6.5v5H9",
  next: "m6 3.5 4.5 4.5L6 12.5",
  plus: "M8 3v10M3 8h10",
  previous: "M10 3.5 5.5 8l4.5 4.5",
  set: "M2 3h12v10H2zM2 6.5h12M6 6.5V13",
  singleton: "M3.5 2h9v12h-9zM6 5.5h4M6 8.5h4",
  theme: "M13.5 9.5A5.8 5.8 0 1 1 6.5 2.5a5 5 0 0 0 7 7z",
  upload: "M8 10.5v-8M4.5 5.5 8 2l3.5 3.5M3 13.5h10",
};
const TOAST_MS = 4000;
let lastId = 0;

/**
 * Makes an element. `tag` may end in classes, as in `a.chip`; an attribute `onNAME` is a listener.
 * @param {string} tag @param {Record<string, any>} [attributes] @param {...Child} children @returns {any}
 */
export function h(tag, attributes, ...children) {
  return build((name) => document.createElement(name), tag, attributes, children);
}

/** As `h`, in SVG. @param {string} tag @param {Record<string, any>} [attributes] @param {...Child} children */
export function svg(tag, attributes, ...children) {
  return build((name) => document.createElementNS("http://www.w3.org/2000/svg", name), tag, attributes, children);
}

/** @param {(name: string) => Element} create @param {string} tag @param {any} attributes @param {Child[]} children */
function build(create, tag, attributes, children) {
  const [name, ...classes] = tag.split(".");
  const element = create(name);
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (value === undefined || value === null || value === false) continue;
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else element.setAttribute(key, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes);
  return fill(element, children);
}

/** Replaces an element's children. @param {Element} element @param {...Child} children */
export function fill(element, ...children) {
  const content = document.createDocumentFragment();
  for (const child of children.flat(Infinity)) if (child || child === 0) content.append(child);
  element.replaceChildren(content);
  return element;
}

/** @param {keyof typeof ICONS} name */
export function icon(name) {
  return svg("svg.icon", { viewBox: "0 0 16 16", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));
}

/** @param {string} label @param {(event: Event) => void} onclick @param {Record<string, any>} [options] */
export function button(label, onclick, { icon: name, ...attributes } = {}) {
  return h("button.button", { type: "button", onclick, "data-focus": label, ...attributes }, name && icon(name), label);
}

/** @param {keyof typeof ICONS} name @param {string} label @param {(event: Event) => void} [onclick] */
export function iconButton(name, label, onclick) {
  const attributes = { type: "button", onclick, title: label, "aria-label": label, "data-focus": label };
  return h("button.icon-button", attributes, icon(name));
}

/** What stands in place of data. @param {keyof typeof ICONS} name @param {string} title @param {...Child} children */
export function state(name, title, ...children) {
  return h("div.state", {}, icon(name), h("h2", {}, title), children);
}

/** @returns {string} an id that no other element has */
export function newId() {
  return `id-${++lastId}`;
}

/** Announces that something is done. @param {string} text */
export function toast(text) {
  const toasts = document.getElementById("toasts");
  const item = h("div.toast", {}, text);
  // To show it anew lifts it above an open dialog.
  toasts.togglePopover(false);
  toasts.togglePopover(true);
  toasts.replaceChildren(item);
  setTimeout(() => item.remove(), TOAST_MS);
}

/** Copies text, also on plain HTTP, where there is no Clipboard API. @param {string} text */
export async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
  } catch {
    const focused = document.activeElement;
    const area = h("textarea.unseen", {}, text);
    (document.querySelector("dialog[open]") ?? document.body).append(area);
    area.select();
    const copied = document.execCommand("copy");
    area.remove();
    focused?.focus();
    if (!copied) return toast("The browser did not allow copying");
  }
  toast("Copied");
}

/** Has the browser save a file, which it then never shows as a page. @param {Blob} blob @param {string} name */
export function saveFile(blob, name) {
  const url = URL.createObjectURL(new Blob([blob], { type: "application/octet-stream" }));
  h("a", { href: url, download: name }).click();
  URL.revokeObjectURL(url);
}
