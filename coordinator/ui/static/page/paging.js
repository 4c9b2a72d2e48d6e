// A table that grows by a page at a time.

import { button, el, table, tableRow } from "./dom.js";
import { reporting } from "./notices.js";

/** A page is `{entries, next}`, where `next()` fetches the one after it, if there is one. */
export function pagedTable(kind, headings, page, rowOf) {
  const listing = table(headings, page.entries.map(rowOf), kind);
  const showMore = async () => {
    if (more.ariaDisabled === "true") return;
    more.ariaDisabled = "true";
    try {
      page = await page.next();
    } finally {
      more.ariaDisabled = "false";
    }
    const rows = page.entries.map(rowOf).map(tableRow);
    listing.querySelector("tbody").append(...rows);
    listing.dispatchEvent(new Event("change", { bubbles: true }));
    rows[0]?.querySelector("a")?.focus();
    more.hidden = !page.next;
  };
  const more = button("", "Show more", reporting(showMore), { hidden: !page.next });
  return el("div.paged", listing, more);
}

export async function* entriesFrom(page) {
  for (; page; page = await page.next?.()) yield* page.entries;
}
