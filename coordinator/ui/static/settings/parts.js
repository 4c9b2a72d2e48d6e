// What the sections of the settings share.

import { refresh } from "../page/address.js";
import { button, el } from "../page/dom.js";
import { announce, confirmed, reporting } from "../page/notices.js";
import { rulesOf, set } from "../requests/buckets.js";
import { treeOf, written } from "../requests/xml.js";

export const state = (headline, note) => [el("p", el("b", headline)), el("p.soft", note)];

/** A button for `change()`, which resolves to whether it changed anything. */
export function changer(label, change, attributes = {}) {
  const act = async () => {
    if (!(await change())) return;
    announce("Saved.");
    refresh();
  };
  return button(".small", label, reporting(act), attributes);
}

/** A setting that is a list of rules. Each change reads it anew, and keeps the others whole. */
export class Rules {
  #bucket;
  #name;
  #root;

  constructor(bucket, name, root) {
    [this.#bucket, this.#name, this.#root] = [bucket, name, root];
  }

  /** A list of them, as `describe(element)` puts each, or null if there are none. */
  async shown(describe) {
    const items = (await rulesOf(this.#bucket, this.#name)).map((rule, index) => {
      const remove = async () => {
        if (!(await confirmed("Remove this rule?", describe(rule), "Remove"))) return false;
        const gone = written(treeOf(rule));
        return this.#change((trees) => trees.filter((tree) => written(tree) !== gone));
      };
      const remover = changer("Remove", remove, { "aria-label": `Remove rule ${index + 1}` });
      return el("li", describe(rule), remover);
    });
    return items.length ? el("ul.rules", items) : null;
  }

  add(tree) {
    return this.#change((trees) => [...trees, tree]);
  }

  async #change(edit) {
    const trees = edit((await rulesOf(this.#bucket, this.#name)).map(treeOf));
    return set(this.#bucket, this.#name, trees.length ? [this.#root, ...trees] : null);
  }
}
