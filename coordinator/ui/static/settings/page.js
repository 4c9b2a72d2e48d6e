// A bucket's settings: each in words, with the buttons that change it.

import { overhead, survives } from "../objects/buckets.js";
import { askToDeleteBucket } from "../objects/deletion.js";
import { button, el, facts } from "../page/dom.js";
import { bytes, count } from "../page/format.js";
import { failure } from "../page/loader.js";
import { reporting } from "../page/notices.js";
import { cors } from "./cors.js";
import { lifecycle } from "./lifecycle.js";
import { policy } from "./policy.js";
import { quota } from "./quota.js";
import { objectLock, versioning } from "./versioning.js";

/** Each is given the bucket's row, and returns `{state, actions}`. */
const SECTIONS = {
  Versioning: versioning,
  "Object lock": objectLock,
  Quota: quota,
  Lifecycle: lifecycle,
  Policy: policy,
  CORS: cors,
  Deletion: deletion,
};

export async function settingsPage(bucket) {
  const sections = Object.entries(SECTIONS).map(async ([title, read]) => {
    const { state, actions } = await read(bucket).catch((error) => ({ state: failure(error) }));
    const parts = [el("h3", title), el("div.state", state), el("div.actions", actions)];
    return el("section.setting", { "aria-label": title }, parts);
  });
  const old = bucket.noncurrent_versions;
  const about = facts([
    ["Holds", `${count(bucket.objects, "object")}, ${bytes(bucket.size_bytes)}`],
    old > 0 && ["Keeps", `${count(old, "old version")}, ${bytes(bucket.noncurrent_bytes)}`],
    ["Code", `${bucket.code}, ${overhead(bucket)}`],
    ["Survives", survives(bucket)],
  ]);
  return [about, el("div", await Promise.all(sections))];
}

async function deletion({ name }) {
  return {
    state: el("p.soft", "Destroys the bucket with all its objects, versions and settings."),
    actions: button(".small.risky", "Delete bucket", reporting(() => askToDeleteBucket(name))),
  };
}
