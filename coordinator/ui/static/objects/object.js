// One object or version: its facts, its other versions, and where its symbols lie.

import { folderOf, goTo } from "../page/address.js";
import { button, el, facts, fill } from "../page/dom.js";
import { bytes, count, listed, moment, visible } from "../page/format.js";
import { failure } from "../page/loader.js";
import { reporting } from "../page/notices.js";
import { entriesFrom } from "../page/paging.js";
import { admin } from "../requests/api.js";
import { download, lockOf, versionsOf } from "../requests/objects.js";
import { askToDelete } from "./deletion.js";
import { segmentView } from "./placement.js";
import { askToShare } from "./share.js";
import { undelete, versionTable } from "./versions.js";

export async function objectPage(place, versioned) {
  const versions = await versionsOf(place);
  const entry = await chosenAmong(versions, place);
  // Without a version in the address, what is done here is done to the key.
  const target = { ...entry, version: place.version || undefined };
  const history = versioned && [el("h3", "Versions"), versionTable(versions, entry)];
  if (entry.isMarker) return [markerHead(target), history];

  const { bucket, key, version } = target;
  const query = version ? { bucket, key, version } : { bucket, key };
  const [placement, { nodes }, lock] = await Promise.all([
    admin("GET", "placement", { query }).catch((error) => ({ error })),
    admin("GET", "status"),
    // The store enforces a lock whether or not it can be shown.
    versioned ? lockOf(entry).then(lockInWords, () => "") : "",
  ]);
  const about = facts([
    ["Size", bytes(entry.size)],
    ["Modified", moment(entry.modified)],
    placement.code && ["Code", placement.code],
    placement.code && ["Lies in", count(placement.total_extents, "segment")],
    lock ? ["Locked", lock] : null,
  ]);
  const actions = el(
    "div.actions",
    !(version && lock) && deleter(target),
    button("", "Share", reporting(() => askToShare(target))),
    button(".primary", "Download", reporting(() => download(target))),
  );
  const where = placement.error ? failure(placement.error) : symbols(placement, nodes);
  return [el("div.row", about, actions), history, where];
}

async function chosenAmong(versions, { key, version }) {
  for await (const entry of entriesFrom(versions)) {
    if (!version || entry.version === version) return entry;
  }
  throw new Error(`there is no ${version ? "such version of" : "object"} ${visible(key)}`);
}

function markerHead(marker) {
  const actions = el(
    "div.actions",
    marker.version && deleter(marker),
    marker.isLatest && button(".primary", "Undelete", reporting(() => undelete(marker))),
  );
  return el("div.row", facts([["Deleted", moment(marker.modified)]]), actions);
}

function deleter(target) {
  const { bucket, key, version } = target;
  const act = async () => {
    if (!(await askToDelete([target], Boolean(version)))) return;
    goTo({ bucket, prefix: folderOf(key), tab: version && "versions" });
  };
  return button(".risky", version ? "Delete version" : "Delete", reporting(act));
}

const lockInWords = ({ hold, mode, until }) =>
  listed([hold && "by a legal hold", mode && `in ${mode} mode until ${moment(until)}`]);

function symbols({ segments, total_extents: total }, nodes) {
  if (!segments.length) return el("p.empty", "It is empty, so no node holds any of it.");
  const shown = el("div.stack", segmentView(segments[0], nodes));
  const chooser = segmentChooser(segments);
  chooser.addEventListener("change", () => {
    fill(shown, segmentView(segments[chooser.value], nodes));
  });
  const label = segments.length < total ? `The first ${segments.length} segments` : "Segment";
  const choice = total > 1 && el("label.inline", label, chooser);
  return [el("div.row", el("h3", "Where its symbols lie"), choice), shown];
}

function segmentChooser(segments) {
  let start = 0;
  const options = segments.map(({ length }, index) => {
    const text = `${index + 1}: from ${bytes(start)} to ${bytes((start += length))}`;
    return el("option", { value: index }, text);
  });
  return el("select", options);
}
