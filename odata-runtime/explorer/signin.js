// The sign-in form, for a name and password or a bearer token.

import { openForm } from "./dialog.js";
import { fill, h } from "./dom.js";
import { field } from "./fields.js";
import { session, signIn } from "./service.js";

/** @type {Promise<boolean> | undefined} */
let asking;
let signedIn = () => {};

/** @param {() => void} listener */
export function onSignIn(listener) {
  signedIn = listener;
}

/** Requests that are refused together share one form. @returns {Promise<boolean>} whether the user has signed in */
export function askToSignIn() {
  asking ??= ask().finally(() => (asking = undefined));
  return asking;
}

async function ask() {
  const user = h("input", { required: true, autocomplete: "username", autocapitalize: "off", autofocus: true });
  const password = h("input", { type: "password", autocomplete: "current-password" });
  const token = h("input", { type: "password", required: true, autocomplete: "off", autofocus: true });
  const scheme = h("select", {}, h("option", {}, "Basic"), h("option", {}, "Bearer"));
  const basic = [field("User name", user), field("Password", password)];
  const bearer = field("Token", token);
  const secrets = h("div.fields");
  const choose = () => fill(secrets, scheme.value === "Basic" ? basic : bearer);
  scheme.value = session().wantsToken ? "Bearer" : "Basic";
  scheme.addEventListener("change", choose);
  choose();
  const done = await openForm({
    title: "Sign in",
    description: "What you enter stays in this page's memory, and goes only to this service.",
    narrow: true,
    content: [field("Scheme", scheme), secrets],
    verb: "Sign in",
    submit: () =>
      signIn(scheme.value === "Basic" ? { user: user.value, secret: password.value } : { secret: token.value.trim() }),
  });
  if (done) signedIn();
  return done;
}
