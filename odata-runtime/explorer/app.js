// Starts the explorer, and shows the view for the current place.

import { parse } from "./address.js";
import { diagramView } from "./diagram.js";
import { button, fill, h } from "./dom.js";
import { failureNotice } from "./faults.js";
import { model, readModel } from "./model.js";
import { onNavigation, place } from "./navigation.js";
import { resourceView } from "./resource.js";
import { connect, send } from "./service.js";
import { applyTheme, markCurrent, sidebar } from "./sidebar.js";
import { askToSignIn, onSignIn } from "./signin.js";
import { typeView } from "./type.js";
import { focusAddress, showAddress, urlBar } from "./urlbar.js";

const app = document.getElementById("app");
const view = h("main", { tabindex: -1 });
const side = h("div.side");
let loading = new AbortController();
let shownPath;

applyTheme();
await connect(askToSignIn);
await start();

async function start() {
  try {
    await loadModel();
  } catch (error) {
    const retry = button(error.status === 401 ? "Sign in" : "Try again", start, { class: "primary" });
    fill(app, h("main.alone", {}, failureNotice(error, retry)));
    return;
  }
  const skip = button("Skip to the content", () => view.focus(), { class: "skip" });
  fill(app, skip, side, h("div.work", {}, urlBar(), view));
  onNavigation(show);
  // What the model shows can depend on the caller.
  onSignIn(() => loadModel().finally(show));
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.ctrlKey || event.metaKey || event.target.closest("input, select, dialog")) return;
    event.preventDefault();
    focusAddress();
  });
  await show();
}

async function loadModel() {
  readModel((await send({ address: "$metadata?$format=json", headers: { Accept: "application/json" } })).json);
  fill(side, sidebar());
}

async function show() {
  loading.abort();
  loading = new AbortController();
  const { signal } = loading;
  const { address, typeName } = place();
  const type = model.types.get(typeName);
  const path = address === undefined ? undefined : parse(address).path;
  const hadFocus = view.contains(document.activeElement) ? document.activeElement : undefined;
  const scrolled = path === shownPath ? view.querySelector(".scroller")?.scrollLeft ?? 0 : 0;
  document.title = `${path || type?.name || "Model"} · ${model.name}`;
  showAddress(address ?? "");
  markCurrent(path);

  // The old rows stay in sight while the same resource is read again.
  if (path !== shownPath) fill(view, h("div.state", { role: "status" }, h("span.spinner"), h("p", {}, "Loading…")));
  shownPath = path;
  view.setAttribute("aria-busy", "true");
  const build = async () =>
    path !== undefined ? resourceView(address, signal) : type ? typeView(type) : diagramView();
  const content = await build().catch((error) => {
    reportError(error);
    return failureNotice(error);
  });
  if (signal.aborted) return;
  const focused = view.contains(document.activeElement) ? document.activeElement : hadFocus;
  fill(view, content);
  view.setAttribute("aria-busy", "false");
  view.querySelector(".scroller")?.scrollTo({ left: scrolled });
  if (focused && [document.body, view].includes(document.activeElement)) restoreFocus(focused.dataset.focus);
}

/** Focuses the control that replaces the one which had the focus. @param {string} [key] */
function restoreFocus(key) {
  const same = [...view.querySelectorAll("[data-focus]:not(:disabled, [tabindex='-1'])")].find(
    ({ dataset }) => dataset.focus === key,
  );
  (same ?? view).focus();
}
