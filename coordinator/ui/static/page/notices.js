// Telling the user things, and asking them.

import { button, byId, el } from "./dom.js";
import { sentence } from "./format.js";

const NOTICE_MS = 6000;
const MOST_NOTICES = 3;

export function announce(text) {
  const notice = post(el("p.notice", el("span", text)));
  setTimeout(() => notice.remove(), NOTICE_MS);
}

/** It stays until it is dismissed. */
export function complain(text) {
  const dismiss = button(".small", "Dismiss", () => notice.remove());
  const notice = post(el("p.notice.bad", { role: "alert" }, el("span", text), dismiss));
}

/** An event handler that shows its failure. */
export function reporting(action) {
  return async (event) => {
    try {
      await action(event);
    } catch (error) {
      complain(sentence(error.message));
    }
  };
}

/** A modal dialog, which is gone once it is closed. Its close button has the focus. */
export function openDialog(title, closeLabel, contents, actions = []) {
  const close = button("", closeLabel, () => dialog.close(), { autofocus: true });
  const footer = el("div.actions", close, actions);
  const dialog = el("dialog", { "aria-label": title }, el("h2", title), contents, footer);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

export function confirmed(title, explanation, verb, danger = true) {
  return new Promise((resolve) => {
    const agree = button(danger ? ".danger" : ".primary", verb, () => dialog.close("yes"));
    const dialog = openDialog(title, "Cancel", explanation, agree);
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"));
  });
}

function post(notice) {
  const notices = byId("notices");
  if (notices.childElementCount >= MOST_NOTICES) notices.firstElementChild.remove();
  return notices.appendChild(notice);
}
