// The list of what the service offers, with the switches for theme and sign-in.

import { button, h, icon, iconButton } from "./dom.js";
import { model } from "./model.js";
import { href } from "./navigation.js";
import { callOperation } from "./operations.js";
import { ROOT, session } from "./service.js";
import { askToSignIn } from "./signin.js";

const THEME = "odata-explorer-theme";

/** @returns {import("./dom.js").Child} */
export function sidebar() {
  const group = (title, ...kinds) => {
    const items = [...model.sources.values()].filter(({ kind }) => kinds.includes(kind)).flatMap(entry);
    return items.length > 0 && [h("h2", {}, title), items];
  };
  const name = h("div", {}, h("strong", { title: model.name }, model.name), h("small", {}, "OData explorer"));
  return [
    h("header.brand", {}, h("img", { src: `${ROOT}$explorer/icon.svg`, alt: "" }), name),
    h(
      "nav",
      { "aria-label": "Service" },
      h("a.item", { href: "#model" }, icon("model"), "Model"),
      group("Entity sets", "set"),
      group("Singletons", "singleton"),
      group("Operations", "function", "action"),
      h("h2", {}, "Documents"),
      ["$metadata", "$openapi"].map(documentLink),
    ),
    h("footer", {}, account(), iconButton("theme", "Switch between light and dark", switchTheme)),
  ];
}

/** @param {import("./model.js").Source} source */
function entry({ name, kind, description, overloads }) {
  const content = [icon(kind), h("span", {}, name)];
  if (!overloads) return h("a.item", { href: href(name), title: description, "data-source": name }, content);
  return overloads.map((operation) => {
    const onclick = () => callOperation(operation, name);
    return h("button.item", { type: "button", onclick, title: operation.description, "data-source": name }, content);
  });
}

/** A new tab would have no credentials, so someone who has signed in reads the document here. @param {string} name */
function documentLink(name) {
  const link = session().signedIn ? { href: href(name) } : { href: ROOT + name, target: "_blank", rel: "noopener" };
  return h("a.item", { ...link, "data-source": name }, icon("external"), name);
}

function account() {
  const { signedIn, user } = session();
  if (!signedIn) return button("Sign in", askToSignIn, { icon: "lock", class: "quiet" });
  // A reload forgets the credentials, and all that was read with them.
  const signOut = button("Sign out", () => location.reload(), { class: "quiet" });
  return [h("span.user", { title: user }, icon("lock"), h("span", {}, user ?? "Token")), signOut];
}

/** @param {string} [path] of the resource that is shown, or nothing for the model */
export function markCurrent(path) {
  const first = path?.split(/[(/]/)[0];
  for (const item of document.querySelectorAll("nav .item")) {
    item.setAttribute("aria-current", item.dataset.source === first ? "page" : "false");
  }
}

function switchTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const theme = (document.documentElement.dataset.theme || system) === "dark" ? "light" : "dark";
  applyTheme(theme === system ? "" : theme);
}

/** @param {string} [theme] a new choice, where empty means the system's; by default the stored one */
export function applyTheme(theme) {
  try {
    if (theme === undefined) theme = localStorage.getItem(THEME);
    else localStorage.setItem(THEME, theme);
  } catch {
    // Where storage is forbidden, a choice lasts as long as the page.
  }
  document.documentElement.dataset.theme = theme ?? "";
}
