// One object: its facts, and the choice of the segment whose placement is shown.

import { addressOf, folderOf } from "./address.js";
import { admin } from "./api.js";
import { button, el, facts, fill } from "./dom.js";
import { bytes, count, visible } from "./format.js";
import { announce, confirmed, reporting } from "./notices.js";
import { segmentView } from "./placement.js";
import { download, remove } from "./s3.js";

export async function objectPage({ bucket, key }, trail) {
  const [placement, { nodes }] = await Promise.all([
    admin("GET", "placement", { query: { bucket, key } }),
    admin("GET", "status"),
  ]);
  const { size, code, segments, total_extents: total } = placement;
  const actions = el(
    "div.actions",
    button("", "Delete", reporting(() => askToDelete(bucket, key))),
    button(".primary", "Download", reporting(() => download(bucket, key, size))),
  );
  const about = facts([
    ["Size", bytes(size)],
    ["Bucket's code", code],
    ["Lies in", count(total, "segment")],
  ]);
  const head = [el("div.row", trail, actions), about];
  if (!segments.length) return [head, el("p.empty", "It is empty, so no node holds any of it.")];

  const shown = el("div", segmentView(segments[0], nodes));
  const chooser = segmentChooser(segments);
  chooser.addEventListener("change", () => {
    fill(shown, segmentView(segments[chooser.value], nodes));
  });
  const label = segments.length < total ? `The first ${segments.length} segments` : "Segment";
  const choice = total > 1 && el("label.inline", label, chooser);
  return [head, el("div.row", el("h3", "Where its symbols lie"), choice), shown];
}

function segmentChooser(segments) {
  let start = 0;
  const options = segments.map(({ length }, index) => {
    const text = `${index + 1}: from ${bytes(start)} to ${bytes((start += length))}`;
    return el("option", { value: index }, text);
  });
  return el("select", options);
}

async function askToDelete(bucket, key) {
  const warning = "Unless its bucket keeps versions, it cannot be got back.";
  if (!(await confirmed(`Delete ${visible(key)}?`, warning, "Delete"))) return;
  await remove(bucket, key);
  announce(`Deleted ${visible(key)}.`);
  location.replace(addressOf({ bucket, prefix: folderOf(key) }));
}
