// Where the user is, kept in the address after the #, so that Back and bookmarks work.

export const VIEWS = ["map", "objects", "keys", "damaged"];

const FIELDS = ["bucket", "prefix", "key", "version", "tab"];

/** The `view`, and under Objects each of the fields. What is not chosen is "". */
export function currentPlace() {
  const [name] = location.hash.slice(1).split("?");
  const query = new URLSearchParams(location.hash.slice(name.length + 1));
  const fields = FIELDS.map((field) => [field, query.get(field) ?? ""]);
  return { view: VIEWS.includes(name) ? name : "map", ...Object.fromEntries(fields) };
}

export function addressOf(place) {
  const chosen = FIELDS.filter((field) => place[field]).map((field) => [field, place[field]]);
  return chosen.length ? `#objects?${new URLSearchParams(chosen)}` : "#objects";
}

/** Show the current place afresh. */
export const refresh = () => dispatchEvent(new HashChangeEvent("hashchange"));

/** It is shown afresh even if the user is there already. */
export function goTo(place) {
  if (addressOf(place) !== location.hash) history.pushState(null, "", addressOf(place));
  refresh();
}

export const folderOf = (key) => key.slice(0, key.lastIndexOf("/") + 1);
