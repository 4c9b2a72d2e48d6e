// Filling a view with what has to be fetched first. Of several visits, only the latest is shown.

import { el, fill } from "./dom.js";
import { sentence } from "./format.js";

let visits = 0;

/** `make()` gives the contents. A token that is no longer accepted is left to the caller. */
export async function load(area, make) {
  const visit = ++visits;
  const focusInArea = () => area.querySelector(":focus");
  const focusedAtFirst = focusInArea();
  let contents;
  area.ariaBusy = "true";
  // Or an upload could go into the folder that the user has just left.
  area.inert = area.dataset.address !== location.hash;
  try {
    contents = await make();
  } catch (error) {
    if (error.status === 401) throw error;
    contents = failure(error);
  }
  if (visit !== visits) return;
  const focused = focusInArea() ?? focusedAtFirst;
  fill(area, contents);
  area.dataset.address = location.hash;
  area.inert = false;
  area.ariaBusy = "false";
  // The control that led here is gone, and the focus with it.
  if (document.activeElement === document.body) {
    (successor(area, focused) ?? area).focus({ preventScroll: true });
  }
}

export const failure = (error) => el("p.error", { role: "alert" }, sentence(error.message));

function successor(area, control) {
  if (!control) return undefined;
  const name = (element) => element.ariaLabel ?? element.textContent;
  const alike = [...area.querySelectorAll(control.tagName)];
  return alike.find((each) => name(each) === name(control) && each.checkVisibility());
}
