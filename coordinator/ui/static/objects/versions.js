// A key's versions: how each stands, and bringing one back.

import { addressOf, currentPlace, goTo, refresh } from "../page/address.js";
import { button, el, keyName } from "../page/dom.js";
import { bytes, moment, visible } from "../page/format.js";
import { announce, confirmed, reporting } from "../page/notices.js";
import { entriesFrom, pagedTable } from "../page/paging.js";
import { versioningOf } from "../requests/buckets.js";
import { download, makeLatest, remove, versionsOf } from "../requests/objects.js";

export function standing({ isMarker, isLatest }) {
  if (isMarker) return isLatest ? el("span.tag.bad", "deleted") : el("span.tag", "delete marker");
  return isLatest ? el("span.tag.good", "latest") : el("span.tag", "old");
}

/** The buttons in an entry's row. */
export function quickActions(entry) {
  const { key, version, isMarker, isLatest } = entry;
  const name = isLatest ? visible(key) : `${visible(key)}, version ${version}`;
  const action = (verb, act) =>
    button(".small", verb, reporting(() => act(entry)), { "aria-label": `${verb} ${name}` });
  if (isMarker) return isLatest && el("div.actions", action("Undelete", undelete));
  return el("div.actions", !isLatest && action("Restore", restore), action("Download", download));
}

export function versionTable(page, shown) {
  const rowOf = (entry) => {
    const current = entry.version === shown.version;
    const link = el("a.code", { href: addressOf(entry), "aria-current": current && "true" });
    link.append(entry.version);
    const size = entry.isMarker ? "" : bytes(entry.size);
    return [[link, " ", standing(entry)], size, moment(entry.modified), quickActions(entry)];
  };
  const headings = ["Version", "Size", "Modified", el("span.unseen", "Actions")];
  return pagedTable("versions", headings, page, rowOf);
}

/** Remove the markers that hide a key's newest version. */
export async function undelete({ bucket, key }) {
  const markers = [];
  for await (const entry of entriesFrom(await versionsOf({ bucket, key }))) {
    if (entry.isMarker) {
      markers.unshift(entry);
      continue;
    }
    for (const marker of markers) {
      const [cause] = await remove([marker]);
      if (cause) throw new Error(cause);
    }
    announce(["Brought back ", keyName(key), "."]);
    return currentPlace().key ? goTo({ bucket, key }) : refresh();
  }
  throw new Error(`${visible(key)} has no version to bring back`);
}

export async function restore(entry) {
  const kept = (await versioningOf(entry.bucket)) === "Enabled";
  const explanation = el(
    "p",
    ["A copy of ", keyName(entry.key), ` as of ${moment(entry.modified)} becomes the latest. `],
    kept
      ? "All versions are kept."
      : "Versioning is suspended, so a version stored while it was off is destroyed for good.",
  );
  if (!(await confirmed("Restore this version?", explanation, "Restore", !kept))) return;
  await makeLatest(entry);
  announce(["Restored ", keyName(entry.key), "."]);
  refresh();
}
