// The URL bar: a combobox that completes an address and runs it.

import { complete } from "./completion.js";
import { button, copy, fill, h, toast } from "./dom.js";
import { go } from "./navigation.js";
import { ROOT, addressOf, curl } from "./service.js";

const input = h("input", {
  id: "address",
  role: "combobox",
  "aria-label": "Address",
  "aria-autocomplete": "list",
  "aria-controls": "suggestions",
  "aria-expanded": "false",
  "aria-keyshortcuts": "/",
  placeholder: "Type a query, or press ↓ for suggestions",
  autocomplete: "off",
  autocapitalize: "off",
  spellcheck: "false",
  oninput: suggest,
  onblur: close,
  onclick: close,
  onkeydown,
});
const list = h("ul.suggestions", { id: "suggestions", role: "listbox", "aria-label": "Suggestions", hidden: true });
const ruler = h("span.ruler", { "aria-hidden": "true" });
let offer = { word: "", suggestions: [] };
let active = -1;

/** @returns {HTMLElement} */
export function urlBar() {
  const onsubmit = (event) => {
    event.preventDefault();
    close();
    go(typed());
  };
  const copyCurl = () => {
    try {
      copy(curl({ address: typed() }));
    } catch (error) {
      toast(error.message);
    }
  };
  const root = h("label", { for: "address", title: ROOT }, h("b", {}, "GET"), h("span", {}, new URL(ROOT).pathname));
  return h(
    "form.urlbar",
    { onsubmit },
    h("div.address", {}, root, input, ruler, list),
    h("button.button.primary", {}, "Run"),
    button("Copy as curl", copyCurl, { icon: "copy" }),
  );
}

/** @param {string} address */
export function showAddress(address) {
  if (input.value !== address) input.value = address;
  input.removeAttribute("aria-invalid");
  close();
}

/** Puts the caret on a fault, unless the address has been edited since. @param {string} address */
export function showFault(address, { start, end }) {
  if (input.value !== address) return;
  input.setAttribute("aria-invalid", "true");
  if (document.activeElement === input) input.setSelectionRange(start, end);
}

export function focusAddress() {
  input.focus();
  input.setSelectionRange(input.value.length, input.value.length);
}

/** @returns {string} the address in the bar, which may have been pasted with its root */
function typed() {
  const text = input.value.trim();
  const { pathname } = new URL(ROOT);
  return addressOf(text.startsWith(pathname) ? text.slice(pathname.length) : text.replace(/^\//, ""));
}

function suggest() {
  input.removeAttribute("aria-invalid");
  const before = input.value.slice(0, input.selectionStart);
  offer = complete(before);
  const item = ({ label, detail }, index) => {
    const onmousedown = (event) => {
      event.preventDefault();
      accept(index);
    };
    return h("li", { id: `suggestion-${index}`, role: "option", onmousedown }, label, h("small", {}, detail));
  };
  fill(list, offer.suggestions.map(item));
  list.hidden = !offer.suggestions.length;
  input.setAttribute("aria-expanded", String(!list.hidden));
  ruler.textContent = before.slice(0, before.length - offer.word.length);
  const left = input.offsetLeft + ruler.offsetWidth - input.scrollLeft - 14;
  list.style.left = `${Math.max(0, Math.min(left, list.parentElement.offsetWidth - list.offsetWidth))}px`;
  activate(-1);
}

function close() {
  list.hidden = true;
  input.setAttribute("aria-expanded", "false");
  activate(-1);
}

/** @param {number} index */
function activate(index) {
  active = index;
  [...list.children].forEach((item, at) => item.setAttribute("aria-selected", String(at === index)));
  list.children[index]?.scrollIntoView({ block: "nearest" });
  if (index < 0) input.removeAttribute("aria-activedescendant");
  else input.setAttribute("aria-activedescendant", `suggestion-${index}`);
}

/** @param {number} index */
function accept(index) {
  const { label, insert = label } = offer.suggestions[index];
  const caret = input.selectionStart;
  const [rest] = offer.word ? /^[\p{L}\p{N}_]*/u.exec(input.value.slice(caret)) : [""];
  input.setRangeText(insert, caret - offer.word.length, Math.max(caret + rest.length, input.selectionEnd), "end");
  if (/[=(/ ]$/.test(insert)) suggest();
  else close();
}

/** @param {KeyboardEvent} event */
function onkeydown(event) {
  const { key } = event;
  const count = offer.suggestions.length;
  if (event.isComposing) return;
  if (list.hidden) {
    if (key !== "ArrowDown" && !(key === " " && event.ctrlKey)) return;
    suggest();
  } else if (key === "ArrowDown") activate((active + 1) % count);
  else if (key === "ArrowUp") activate((Math.max(active, 0) + count - 1) % count);
  else if (key === "Escape") close();
  else if (key === "Enter" && active >= 0) accept(active);
  // With nothing typed or chosen, Tab moves on as it does elsewhere.
  else if (key === "Tab" && !event.shiftKey && (active >= 0 || offer.word)) accept(Math.max(active, 0));
  else {
    if (["ArrowLeft", "ArrowRight", "Home", "End"].includes(key)) close();
    return;
  }
  event.preventDefault();
}
