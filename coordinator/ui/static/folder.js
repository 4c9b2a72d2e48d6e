// One folder of a bucket: its listing, a page at a time, and the ways to upload into it.

import { addressOf } from "./address.js";
import { button, el, table, tableRow } from "./dom.js";
import { bytes, moment, visible } from "./format.js";
import { reporting } from "./notices.js";
import { download, list } from "./s3.js";
import { enqueue } from "./uploads.js";

export async function folderPage({ bucket, prefix }, trail, refresh) {
  let page = await list(bucket, prefix);
  const rows = rowsOf(bucket, prefix, page);
  const listing = table(["Name", "Size", "Modified", el("span.unseen", "Actions")], rows);
  const showMore = async () => {
    if (more.ariaDisabled === "true") return;
    more.ariaDisabled = "true";
    try {
      page = await list(bucket, prefix, page.next);
    } finally {
      more.ariaDisabled = "false";
    }
    listing.querySelector("tbody").append(...rowsOf(bucket, prefix, page).map(tableRow));
    more.hidden = !page.next;
  };
  const more = button("", "Show more", reporting(showMore), { hidden: !page.next });

  const send = (files) => enqueue(bucket, prefix, [...files], refresh);
  const picker = el("input", { type: "file", multiple: true, hidden: true });
  picker.addEventListener("change", () => {
    send(picker.files);
    picker.value = "";
  });
  const folder = el(
    "div.folder",
    el("div.row", trail, button(".primary", "Upload files", () => picker.click()), picker),
    rows.length ? listing : el("p.empty", "Nothing here yet. Upload files, or drop them here."),
    more,
  );
  acceptDrops(folder, send);
  return folder;
}

function rowsOf(bucket, prefix, { folders, objects }) {
  const link = (place, path) =>
    el("a.key", { href: addressOf(place) }, visible(path.slice(prefix.length) || path));
  const saver = ({ key, size }) =>
    button(".small", "Download", reporting(() => download(bucket, key, size)), {
      "aria-label": `Download ${visible(key)}`,
    });
  return [
    ...folders.map((folder) => [link({ bucket, prefix: folder }, folder), "folder", "", ""]),
    ...objects.map((entry) => {
      const name = link({ bucket, key: entry.key }, entry.key);
      return [name, bytes(entry.size), moment(entry.modified), saver(entry)];
    }),
  ];
}

function acceptDrops(area, send) {
  area.addEventListener("dragover", (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    area.classList.add("dropping");
  });
  area.addEventListener("dragleave", () => area.classList.remove("dropping"));
  const drop = async (event) => {
    event.preventDefault();
    area.classList.remove("dropping");
    if ([...event.dataTransfer.items].some((item) => item.webkitGetAsEntry()?.isDirectory)) {
      throw new Error("only files can be dropped; for a folder use rackstore put -r");
    }
    send(event.dataTransfer.files);
  };
  area.addEventListener("drop", reporting(drop));
}
