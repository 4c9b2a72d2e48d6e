// The Access keys view.

import { refresh } from "./page/address.js";
import { button, el, table } from "./page/dom.js";
import { listed, moment } from "./page/format.js";
import { ask, checkboxes, field, handOver, select, ticked } from "./page/forms.js";
import { announce, confirmed, reporting } from "./page/notices.js";
import { admin } from "./requests/api.js";

const ACCESS = [
  ["read", "Read: list and read objects"],
  ["write", "Write: also store and delete them"],
  ["admin", "Admin: also change settings, and bypass governance locks"],
];

export async function keysPage() {
  const keys = await admin("GET", "keys");
  const headings = ["Key", "Access", "Buckets", "Created", el("span.unseen", "Actions")];
  return [
    el("div.row", el("h2", "Access keys"), button(".primary", "New key", reporting(askForKey))),
    el("p.soft", "Each lets an S3 client use some buckets. The store's own key is not listed."),
    keys.length ? table(headings, keys.map(rowOf), "keys") : el("p.empty", "No keys yet."),
  ];
}

function rowOf(key) {
  const { id, access, buckets, created } = key;
  const label = { "aria-label": `Revoke ${id}` };
  return [
    el("span.code", id),
    el("span.tag", access),
    buckets.join(", "),
    moment(new Date(created * 1000)),
    button(".small.risky", "Revoke", reporting(() => askToRevoke(key)), label),
  ];
}

async function askForKey() {
  const names = (await admin("GET", "buckets")).map(({ name }) => name);
  if (!names.length) throw new Error("a key is for buckets, so make one first");
  const [buckets, access] = [checkboxes("Buckets", names), select(ACCESS)];
  let key;
  const submit = async () => {
    if (!ticked(buckets).length) throw new Error("choose at least one bucket");
    key = await admin("POST", "keys", { json: { buckets: ticked(buckets), access: access.value } });
  };
  const contents = [buckets, field("Access", access)];
  if (!(await ask({ title: "New access key", contents, verb: "Create", submit }))) return;
  const lines = [
    `export AWS_ENDPOINT_URL=${location.origin}`,
    `export AWS_ACCESS_KEY_ID=${key.id}`,
    `export AWS_SECRET_ACCESS_KEY=${key.secret}`,
  ];
  const warning = "Copy it now: the secret is not shown again.";
  await handOver("Your new key", "For a shell", lines.join("\n"), warning);
  refresh();
}

async function askToRevoke({ id, access, buckets }) {
  const loss = `Whoever has it loses ${access} access to ${listed(buckets)} at once`;
  const effect = el("p", `${loss}, and links that it signed stop working. This cannot be undone.`);
  if (!(await confirmed(`Revoke key ${id}?`, effect, "Revoke"))) return;
  await admin("DELETE", `keys/${id}`);
  announce(`Revoked key ${id}.`);
  refresh();
}
