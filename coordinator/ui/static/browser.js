// The Objects view: the buckets, and beside them a folder or an object.

import { addressOf, currentPlace, folderOf } from "./address.js";
import { admin } from "./api.js";
import { askForBucket, showBuckets } from "./buckets.js";
import { byId, el, fill } from "./dom.js";
import { folderPage } from "./folder.js";
import { sentence, visible } from "./format.js";
import { reporting } from "./notices.js";
import { objectPage } from "./object.js";

let visits = 0;

byId("new-bucket").addEventListener("click", reporting(askForBucket));

/** `onRefused` is called when the token is no longer accepted. */
export async function showObjects(place, onRefused) {
  const visit = ++visits;
  const contents = byId("contents");
  const refresh = () => currentPlace() && showObjects(currentPlace(), onRefused);
  let page;
  contents.ariaBusy = "true";
  try {
    const buckets = await admin("GET", "buckets");
    if (visit !== visits) return;
    place = { ...place, bucket: place.bucket || (buckets[0]?.name ?? "") };
    showBuckets(buckets, place.bucket);
    if (!place.bucket) page = el("p.empty", "No buckets yet. Make one to store files in.");
    else if (place.key) page = await objectPage(place, trail(place));
    else page = await folderPage(place, trail(place), refresh);
  } catch (error) {
    if (error.status === 401) return onRefused();
    page = [trail(place), el("p.error", { role: "alert" }, sentence(error.message))];
  }
  if (visit !== visits) return;
  fill(contents, page);
  contents.ariaBusy = "false";
  // The link that led here is gone, and the focus with it.
  if (document.activeElement === document.body) contents.focus({ preventScroll: true });
}

function trail({ bucket, prefix, key }) {
  const steps = [el("a", { href: addressOf({ bucket }) }, visible(bucket))];
  const folder = key ? folderOf(key) : prefix;
  let walked = "";
  for (const name of folder.split("/").slice(0, -1)) {
    walked += `${name}/`;
    const href = addressOf({ bucket, prefix: walked });
    steps.push(el("a", { href }, visible(name) || "(empty)"));
  }
  const rest = (key || prefix).slice(walked.length);
  if (rest) steps.push(el("span", visible(rest)));
  return el("h2.trail", steps.map((step, index) => [index > 0 && el("span.soft", " / "), step]));
}
