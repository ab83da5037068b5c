// Keeps the current place in the URL's fragment: `#/ADDRESS` for data, and `#model` or `#model/TYPE` for the model.

import { decoded, encoded, readable } from "./address.js";

let show = () => {};

/** @param {() => void} listener is called whenever the place is to be shown */
export function onNavigation(listener) {
  show = listener;
  addEventListener("popstate", listener);
}

/** @returns {{address?: string, typeName?: string}} */
export function place() {
  const { hash } = location;
  return hash.startsWith("#/") ? { address: readable(hash.slice(2)) } : { typeName: decoded(hash.split("/")[1] ?? "") };
}

/** @param {string} address */
export function href(address) {
  return `#/${encoded(address)}`;
}

/** @param {import("./model.js").Type} type */
export function typeHref(type) {
  return `#model/${type.qualified}`;
}

/** @param {string} address @param {object} [state] is kept with the entry of the history */
export function go(address, state) {
  if (address !== place().address) history.pushState(state, "", href(address));
  show();
}

/** Reads the current place anew. */
export function refresh() {
  show();
}
