// Dialogs that ask for something, and their fields.

import { button, el, fill, setText } from "./dom.js";
import { sentence } from "./format.js";
import { openDialog } from "./notices.js";

let ids = 0;

/**
 * It stays open, and says why, for as long as `submit()` throws; and without a word if that
 * returns false. Resolves to whether it was submitted.
 */
export function ask({ title, contents, verb, danger = false, submit }) {
  const refusal = el("p.error", { role: "alert" });
  const form = el("form.stack", { id: `form-${++ids}` }, contents, refusal);
  const agree = el(danger ? "button.danger" : "button.primary", { form: form.id }, verb);
  const dialog = openDialog(title, "Cancel", form, agree);
  const cancel = agree.previousElementSibling;
  form.querySelector("input, select, textarea")?.focus();
  const setBusy = (busy) => {
    agree.ariaDisabled = String(busy);
    cancel.disabled = busy;
  };
  // A request that is on its way cannot be called back.
  dialog.addEventListener("cancel", (event) => cancel.disabled && event.preventDefault());
  let attempt = Promise.resolve(false);
  const run = async () => {
    setBusy(true);
    setText(refusal, "");
    try {
      if ((await submit()) === false) return false;
      dialog.close();
      return true;
    } catch (error) {
      setText(refusal, sentence(error.message));
      return false;
    } finally {
      setBusy(false);
    }
  };
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (!cancel.disabled) attempt = run();
  });
  return new Promise((resolve) => dialog.addEventListener("close", () => resolve(attempt)));
}

export function field(label, control, hint) {
  if (!hint) return el("label", label, control);
  const note = el("p.soft", { id: `hint-${++ids}` }, hint);
  control.setAttribute("aria-describedby", note.id);
  return el("div.field", el("label", label, control), note);
}

export const textInput = (attributes = {}) =>
  el("input", { autocomplete: "off", autocapitalize: "off", spellcheck: "false", ...attributes });

export const numberInput = (attributes = {}) =>
  el("input", { type: "number", min: 1, step: 1, ...attributes });

/** `options` are pairs of a value and its label. */
export function select(options, chosen) {
  return setOptions(el("select"), options, chosen);
}

export function setOptions(control, options, chosen) {
  const option = ([value, label]) => el("option", { value, selected: value === chosen }, label);
  return fill(control, options.map(option));
}

export const checkbox = (label, attributes = {}) =>
  el("label.inline", el("input", { type: "checkbox", ...attributes }), el("span", label));

export function checkboxes(legend, values, chosen = []) {
  const boxes = values.map((value) => checkbox(value, { value, checked: chosen.includes(value) }));
  return el("fieldset", el("legend", legend), el("div.choices", boxes));
}

export const ticked = (group) => [...group.querySelectorAll(":checked")].map(({ value }) => value);

/** A dialog with text to take away. */
export function handOver(title, label, text, explanation) {
  const box = el("textarea.code", { readonly: true, rows: 5 }, text);
  const copy = button(".primary", "Copy", async () => {
    box.select();
    // Only pages served over TLS or from loopback have a clipboard object.
    const written = navigator.clipboard?.writeText(text).then(() => true, () => false);
    const copied = (await written) || document.execCommand("copy");
    setText(copy, copied ? "Copied" : "Copy it by hand");
  });
  const dialog = openDialog(title, "Close", field(label, box, explanation), copy);
  copy.focus();
  return new Promise((resolve) => dialog.addEventListener("close", resolve));
}
