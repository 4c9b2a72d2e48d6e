// Making elements. Strings only ever become text nodes and attribute values, never markup.

import { shortened, visible } from "./format.js";

export const byId = (id) => document.getElementById(id);

/** `el("p.soft", {title}, "text", child)`. Whatever is null or false is left out. */
export function el(selector, ...contents) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  if (contents[0]?.constructor === Object) setAttributes(element, contents.shift());
  return fill(element, ...contents);
}

export function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  setAttributes(element, attributes);
  return fill(element, ...children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(isPresent));
  return element;
}

/** An unchanged text is left alone, so that screen readers do not repeat it. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function button(selector, label, onClick, attributes = {}) {
  const element = el(`button${selector}`, { type: "button", ...attributes }, label);
  element.addEventListener("click", onClick);
  return element;
}

/** A key as text that neither hides anything nor reorders the words around it. */
export function keyName(key) {
  const [whole, shown] = [visible(key), visible(shortened(key))];
  return el("bdi.key", { title: shown !== whole && whole }, shown);
}

export function table(headings, rows, kind) {
  const head = el("tr", headings.map((heading) => el("th", { scope: "col" }, heading)));
  const parts = [el("thead", head), el("tbody", rows.map(tableRow))];
  return el("div.scrolls", el("table", { class: kind }, parts));
}

export const tableRow = (cells) => el("tr", cells.map((cell) => el("td", cell)));

export function facts(pairs, kind) {
  const rows = pairs.filter(isPresent);
  const items = rows.map(([name, value]) => el("div", el("dt", name), el("dd", value)));
  return el(kind ? `dl.facts.${kind}` : "dl.facts", items);
}

function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (isPresent(value)) element.setAttribute(name, value === true ? "" : value);
  }
}

function isPresent(value) {
  return value !== null && value !== undefined && value !== false;
}
