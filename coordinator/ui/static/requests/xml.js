// S3's XML. A tree is `[name, ...children]`, where a child is a tree or text.

const NOT_IN_XML = /[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/;
const SPECIAL = /[&<>\t\n\r\x85\u2028]/g;

export const fitsInXml = (text) => !NOT_IN_XML.test(text);

/** A child that is null, undefined or false is left out. */
export function written([name, ...children]) {
  const present = children.filter((child) => (child ?? false) !== false);
  const inner = present.map((child) => (Array.isArray(child) ? written(child) : escaped(child)));
  return `<${name}>${inner.join("")}</${name}>`;
}

export function treeOf(element) {
  const children = [...element.children].map(treeOf);
  return [element.localName, ...(children.length ? children : [element.textContent])];
}

export const all = (parent, name) => [...parent.getElementsByTagName(name)];

export const text = (parent, name) => parent?.getElementsByTagName(name)[0]?.textContent;

const escaped = (value) => String(value).replace(SPECIAL, (found) => `&#${found.charCodeAt(0)};`);
