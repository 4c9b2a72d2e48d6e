// The list of buckets, and making a new one.

import { addressOf, currentPlace, goTo } from "../page/address.js";
import { byId, el, facts, fill, setText } from "../page/dom.js";
import { bytes, count, sentence } from "../page/format.js";
import { ask, field, select, setOptions, textInput } from "../page/forms.js";
import { reporting } from "../page/notices.js";
import { admin } from "../requests/api.js";
import { createBucket, findBucket } from "../requests/buckets.js";

byId("new-bucket").addEventListener("click", reporting(askForBucket));

export function showBuckets(buckets) {
  const { bucket: current } = currentPlace();
  const focused = byId("buckets").querySelector(":focus")?.href;
  const item = (bucket, label, about) => {
    const link = { href: addressOf({ bucket }), "aria-current": bucket === current && "true" };
    return el("li", el("a", link, el("b", label), " ", el("span.soft", about)));
  };
  const total = buckets.reduce((sum, bucket) => sum + usedBytes(bucket), 0);
  fill(
    byId("buckets"),
    item("", "All buckets", bytes(total)),
    buckets.map((bucket) => item(bucket.name, bucket.name, bytes(usedBytes(bucket)))),
  );
  [...byId("buckets").querySelectorAll("a")].find(({ href }) => href === focused)?.focus();
}

/** What counts against a quota. */
export const usedBytes = (bucket) =>
  bucket.size_bytes + bucket.noncurrent_bytes + bucket.upload_bytes;

/** The losses that a code survives on this topology. */
export function survives({ racks_survived: racks, nodes_survived: nodes, clusters_survived }) {
  const far = clusters_survived === undefined ? "" : `${count(clusters_survived, "cluster")}, `;
  return `${far}${count(racks, "rack")} or ${count(nodes, "node")}`;
}

export const overhead = (code) => `${code.overhead.toFixed(2)}×`;

export const terms = (code) => `${overhead(code)} stored, survives ${survives(code)}`;

async function askForBucket() {
  const name = textInput({ required: true });
  const code = select([["", "The store's default"]]);
  const figures = el("div.figures", el("p.soft", "Laying the codes over this store's racks…"));
  offerCodes(code, figures);
  const submit = async () => {
    // To S3 it is no error, and the user would take the old bucket for a new one.
    if (await findBucket(name.value.trim())) throw new Error("there is a bucket of that name");
    await createBucket(name.value.trim(), code.value);
  };
  const contents = [
    field("Name", name, "3 to 63 lower-case letters, digits, dots and hyphens."),
    field("Code", code, "Only codes that fit this store, with their figures on its racks."),
    figures,
  ];
  if (await ask({ title: "New bucket", contents, verb: "Create", submit })) {
    goTo({ bucket: name.value.trim() });
  }
}

async function offerCodes(chooser, figures) {
  let offers;
  try {
    offers = await admin("GET", "bucket-codes");
  } catch (error) {
    setText(figures.firstChild, sentence(error.message));
    return;
  }
  if (!offers.length) {
    setText(figures.firstChild, "No preset would survive the loss of a rack here.");
    return;
  }
  const option = (offer) => {
    if (offer.is_default) return ["", `${offer.name} (default): ${terms(offer)}`];
    return [offer.name, `${offer.name}: ${terms(offer)}`];
  };
  const show = () => {
    const offer = offers[chooser.selectedIndex];
    const traffic = offer.cross_rack_repair;
    const repair = traffic !== undefined && `${traffic.toFixed(2)}× across racks`;
    const pairs = [["Stores", overhead(offer)], ["Survives", survives(offer)]];
    fill(figures, facts([...pairs, repair && ["Rebuilding a node sends", repair]]));
  };
  setOptions(chooser, offers.map(option)).addEventListener("change", show);
  show();
}
