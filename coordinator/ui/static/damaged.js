// The Damaged view: the objects that cannot be read, and what would bring each back.

import { addressOf, refresh } from "./page/address.js";
import { button, el, keyName } from "./page/dom.js";
import { count, listed, sentence } from "./page/format.js";
import { pagedTable } from "./page/paging.js";
import { admin } from "./requests/api.js";

const PAGE = 200;
const KNOWN = "This is as far as is known: a scrub finds damage that no read has met yet.";

export async function damagedPage() {
  const answer = await admin("GET", "damaged");
  const head = el("div.row", el("h2", "Damaged objects"), button("", "Check again", refresh));
  if (!answer.objects.length) {
    const verdict = el("p.headline", { "data-tone": "good" }, "No object is damaged");
    return [head, el("div.empty", verdict, el("p", KNOWN))];
  }
  const total = `${answer.more ? "More than " : ""}${count(answer.objects.length, "object")}`;
  return [
    head,
    el("p.headline", { "data-tone": "bad" }, `${total} cannot be read`),
    el("p.soft", KNOWN),
    pagedTable("damaged", ["Object", "State", "What helps"], pageOf(answer), rowOf),
  ];
}

function pageOf({ objects, more }) {
  const rest = objects.slice(PAGE);
  const fetchMore = async () => {
    const { bucket, key } = objects.at(-1);
    const query = { after_bucket: bucket, after_key: key };
    return pageOf(await admin("GET", "damaged", { query }));
  };
  const next = rest.length ? () => pageOf({ objects: rest, more }) : more && fetchMore;
  return { entries: objects.slice(0, PAGE), next };
}

function rowOf(object) {
  const { bucket, key, version, state, waiting_for: nodes, cause } = object;
  const waits = state === "waiting";
  const help = waits
    ? `Bring back ${listed(nodes)}, with the disks as they were.`
    : "No node has enough of it. Store it again from a copy, or delete it.";
  return [
    [
      el("a", { href: addressOf(object) }, `${bucket}/`, keyName(key)),
      version && el("span.soft.under", `old version ${version}`),
    ],
    el(waits ? "span.tag.warn" : "span.tag.bad", state),
    [help, el("span.soft.under", sentence(cause))],
  ];
}
