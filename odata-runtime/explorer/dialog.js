// A modal form that sends a request, and shows each fault at its field.

import { button, copy, fill, h, icon, iconButton, newId } from "./dom.js";
import { failureNotice } from "./faults.js";
import { curl } from "./service.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {object} Form
 * @property {string} title
 * @property {string} [description]
 * @property {Child} content
 * @property {string} verb the label of the button that submits
 * @property {() => Promise<Child | void>} submit what it returns is shown, and keeps the form open
 * @property {() => import("./service.js").Request} [request] for "Copy as curl"
 * @property {() => Promise<Child>} [conflict] takes the current ETag after a 412, and says what has changed
 * @property {boolean} [danger]
 * @property {boolean} [narrow]
 */

/** @param {Form} options @returns {Promise<boolean>} once it has closed: whether it was submitted with success */
export function openForm({ title, description, content, verb, submit, request, conflict, danger, narrow }) {
  const id = newId();
  const outcome = h("div.outcome", { "aria-live": "polite" });
  const fields = h("div.fields", {}, content);
  const confirm = h("button.button", { class: danger ? "danger" : "primary" }, verb);
  const cancel = button("Cancel", () => dialog.close());
  const copyCurl = () => isValid(fields) && copy(curl(request()));
  const curlButton = request && button("Copy as curl", copyCurl, { icon: "copy", class: "quiet" });
  const form = h(
    "form",
    { novalidate: true, onsubmit },
    h("header", {}, h("h2", { id }, title), description && h("p", {}, description)),
    fields,
    outcome,
    h("footer", {}, curlButton, h("span.grow"), cancel, confirm),
    iconButton("close", "Close the form", () => dialog.close()),
  );
  const dialog = h("dialog", { "aria-labelledby": id, class: narrow && "narrow" }, form);
  let succeeded = false;
  /** @type {Promise<void> | undefined} */
  let running;

  /** @param {Event} event */
  function onsubmit(event) {
    event.preventDefault();
    if (running || !isValid(fields)) return;
    fill(outcome);
    form.setAttribute("aria-busy", "true");
    running = run().finally(() => {
      running = undefined;
      form.removeAttribute("aria-busy");
    });
  }

  async function run() {
    try {
      const result = await submit();
      succeeded = true;
      if (!result) return dialog.close();
      fill(outcome, result);
      fill(cancel, "Close").focus();
      fill(confirm, `${verb} again`);
    } catch (error) {
      if (error.status === 412 && conflict) await conflict().then(showConflict, showFailure);
      else showFailure(error);
    }
  }

  /** @param {Child} changes */
  function showConflict(changes) {
    const text = h("div", {}, h("h2", {}, "This entity has changed since you read it"), changes);
    fill(outcome, h("div.notice.warning", { role: "alert" }, icon("alert"), text));
    fill(confirm, `${verb} anyway`);
  }

  /** @param {Error & {faults?: {target?: string, message: string}[]}} error */
  function showFailure(error) {
    const placed = (error.faults ?? [{}]).map(({ target = "", message }) => {
      const owner = fieldAt(fields, target);
      if (owner) showProblem(owner, message.replace(`${target}: `, ""));
      return owner;
    });
    if (!placed.every(Boolean)) fill(outcome, failureNotice(error));
    fields.querySelector("[aria-invalid]")?.focus();
  }

  document.body.append(dialog);
  dialog.showModal();
  const first = fields.querySelector("[autofocus]") ?? fields.querySelector("input:not([readonly]), select, textarea");
  (first ?? (danger ? cancel : confirm)).focus();
  return new Promise((resolve) =>
    dialog.addEventListener("close", async () => {
      dialog.remove();
      await running;
      resolve(succeeded);
    }),
  );
}

/** Marks the controls whose text cannot be sent. @param {HTMLElement} fields */
function isValid(fields) {
  for (const problem of fields.querySelectorAll(".problem")) fill(problem);
  for (const control of fields.querySelectorAll("[aria-invalid]")) control.removeAttribute("aria-invalid");
  const invalid = [...fields.querySelectorAll(":is(input, select, textarea):invalid")];
  for (const control of invalid) {
    const { valueMissing, patternMismatch } = control.validity;
    const expected = patternMismatch ? `Expected ${control.dataset.expects}` : control.validationMessage;
    showProblem(control.closest(".field"), valueMissing ? "A value is required" : expected, control);
  }
  invalid[0]?.focus();
  return !invalid.length;
}

/** The field for an error's target, or the nearest that holds it. @param {HTMLElement} fields @param {string} target */
function fieldAt(fields, target) {
  const holders = [...fields.querySelectorAll("[data-path]")];
  return holders.findLast(({ dataset }) => `${target.split("@")[0]}/`.startsWith(`${dataset.path}/`));
}

/** @param {HTMLElement} field @param {string} message @param {HTMLElement} [control] */
function showProblem(field, message, control = field.querySelector("input, select, textarea")) {
  fill(field.querySelector(":scope > div > .problem"), message);
  control?.setAttribute("aria-invalid", "true");
}
