// How full the store is, and what each bucket uses.

import { room } from "../map/nodes.js";
import { addressOf } from "../page/address.js";
import { el, facts, table } from "../page/dom.js";
import { bytes, count, percent } from "../page/format.js";
import { admin } from "../requests/api.js";
import { overhead, survives, usedBytes } from "./buckets.js";

const NEARLY_FULL = 0.9;

export async function capacityPage(buckets) {
  const { nodes } = await admin("GET", "status");
  const headings = ["Bucket", "Code", "Objects", "Size", "Old versions", "Quota"];
  const use = buckets.length
    ? table(headings, buckets.map(rowOf), "use")
    : el("p.empty", "No buckets yet. Make one to store files in.");
  return [el("h2", "Capacity"), capacity(nodes, buckets), el("h3", "Use by bucket"), use];
}

export function quotaUse(bucket) {
  const [used, quota] = [usedBytes(bucket), bucket.quota_bytes];
  const words = `${percent(used, quota)} of ${bytes(quota)}`;
  return el("span.quota", gauge(used, quota, `Quota of ${bucket.name}`), words);
}

function capacity(nodes, buckets) {
  const sum = (things, size) => things.reduce((total, each) => total + size(each), 0);
  const known = nodes.filter((node) => node.used_bytes !== null);
  const taking = known.filter((node) => node.role === "active" && node.state !== "down");
  const [used, free] = [sum(known, (n) => n.used_bytes), sum(taking, (n) => n.free_bytes)];
  const share = (node) => room(node).used / (room(node).total || 1);
  const [fullest] = taking.toSorted((one, other) => share(other) - share(one));
  const others = nodes.length - taking.length;
  return [
    facts([
      ["In buckets", bytes(sum(buckets, usedBytes))],
      ["On disks, coded", bytes(used)],
      ["Free on disks", bytes(free)],
      fullest && ["Fullest node", `${fullest.id}, ${percent(share(fullest), 1)}`],
    ], "large"),
    gauge(used, used + free, "Disks"),
    el(
      "p.soft",
      `Free space is the sum of what ${count(taking.length, "node")} report, `,
      "so a disk that several share counts for each of them.",
      others > 0 && ` It leaves out ${count(others, "node")} down or out of service.`,
    ),
  ];
}

function gauge(used, total, label) {
  const kind = used > NEARLY_FULL * total ? "progress.gauge.high" : "progress.gauge";
  return el(kind, { value: used, max: total || 1, "aria-label": label });
}

function rowOf(bucket) {
  const { name, objects, size_bytes: size, upload_bytes: uploading } = bucket;
  const noted = (main, note) => [main, note && el("span.soft.under", note)];
  const old = bucket.noncurrent_versions;
  return [
    el("a.key", { href: addressOf({ bucket: name }) }, name),
    noted([bucket.code, " ", el("span.soft", overhead(bucket))], `survives ${survives(bucket)}`),
    objects.toLocaleString("en"),
    noted(bytes(size), uploading > 0 && `and ${bytes(uploading)} in uploads`),
    old ? noted(bytes(bucket.noncurrent_bytes), count(old, "version")) : el("span.soft", "none"),
    bucket.quota_bytes ? quotaUse(bucket) : el("span.soft", "none"),
  ];
}
