// The Objects view: the buckets, and beside them their use, a folder, an object or settings.

import { addressOf, folderOf } from "../page/address.js";
import { el } from "../page/dom.js";
import { visible } from "../page/format.js";
import { failure } from "../page/loader.js";
import { admin } from "../requests/api.js";
import { versioningOf } from "../requests/buckets.js";
import { settingsPage } from "../settings/page.js";
import { showBuckets } from "./buckets.js";
import { capacityPage } from "./capacity.js";
import { folderPage } from "./folder.js";
import { objectPage } from "./object.js";

export async function objectsPage(place) {
  const buckets = await admin("GET", "buckets");
  showBuckets(buckets);
  if (!place.bucket) return capacityPage(buckets);
  const bucket = buckets.find(({ name }) => name === place.bucket);
  if (!bucket) throw new Error(`there is no bucket ${visible(place.bucket)}`);
  // A policy may deny this, and the way to that policy must stay open.
  const versioned = Boolean(await versioningOf(bucket.name).catch(() => "unknown"));
  let page;
  if (place.key) page = objectPage(place, versioned);
  else page = place.tab === "settings" ? settingsPage(bucket) : folderPage(place);
  return [el("div.row", trail(place), tabs(place, versioned)), await page.catch(failure)];
}

function trail({ bucket, prefix, key, tab }) {
  const place = { bucket, tab: tab === "versions" && tab };
  const steps = [el("a", { href: addressOf(place) }, bucket)];
  let walked = "";
  for (const name of (key || prefix).split("/").slice(0, -1)) {
    walked += `${name}/`;
    const href = addressOf({ ...place, prefix: walked });
    steps.push(el("a", { href }, visible(name) || "(empty)"));
  }
  if (key.length > walked.length) steps.push(el("span", visible(key.slice(walked.length))));
  return el("h2.trail", steps.map((step, index) => [index > 0 && el("span.soft", " / "), step]));
}

function tabs({ bucket, prefix, key, tab }, versioned) {
  const link = (label, name, folder = key ? folderOf(key) : prefix) => {
    const href = addressOf({ bucket, prefix: folder, tab: name });
    return el("a", { href, "aria-current": !key && tab === name && "page" }, label);
  };
  const links = [link("Browse", ""), versioned && link("Versions", "versions")];
  return el("nav.tabs", { "aria-label": "Bucket" }, links, link("Settings", "settings", ""));
}
