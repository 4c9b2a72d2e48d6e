// The limit on a bucket's bytes.

import { usedBytes } from "../objects/buckets.js";
import { quotaUse } from "../objects/capacity.js";
import { el } from "../page/dom.js";
import { bytes } from "../page/format.js";
import { ask, field, numberInput, select } from "../page/forms.js";
import { admin } from "../requests/api.js";
import { changer, state } from "./parts.js";

const UNITS = ["B", "kB", "MB", "GB", "TB", "PB"].map((name, power) => [1000 ** power, name]);
const COUNTED = "Objects, old versions and unfinished uploads count, before coding.";

export async function quota(bucket) {
  return {
    state: bucket.quota_bytes
      ? [quotaUse(bucket), el("p.soft", COUNTED)]
      : state("None", "The bucket may fill the store."),
    actions: changer("Change", () => askForQuota(bucket), { "aria-label": "Change quota" }),
  };
}

function askForQuota(bucket) {
  const { name, quota_bytes: now } = bucket;
  const [scale] = now ? UNITS.findLast(([size]) => now % size === 0) : [1e9];
  const amount = numberInput({ min: 0, step: "any", value: now && now / scale });
  const unit = select(UNITS, scale);
  const submit = () => {
    const size = amount.value ? Math.round(amount.valueAsNumber * unit.value) : null;
    if (size === 0) throw new Error("a quota is at least one byte; leave it empty for none");
    if (size > Number.MAX_SAFE_INTEGER) throw new Error("a quota set here is at most 9 PB");
    return admin("PUT", `buckets/${name}/quota`, { json: { quota_bytes: size } });
  };
  const contents = [
    el("div.pair", field("Limit", amount), field("Unit", unit)),
    el("p.soft", `Leave it empty for none. ${COUNTED} They take ${bytes(usedBytes(bucket))} now.`),
  ];
  return ask({ title: "Quota", contents, verb: "Save", submit });
}
