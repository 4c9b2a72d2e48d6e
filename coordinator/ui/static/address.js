// Where the user is, kept in the address after the #, so that Back and bookmarks work.

const OBJECTS = "#objects";

/** Null for the map. Otherwise `{bucket, prefix, key}`, where what is not chosen is "". */
export function currentPlace() {
  if (!location.hash.startsWith(OBJECTS)) return null;
  const query = new URLSearchParams(location.hash.slice(OBJECTS.length));
  const [bucket, prefix, key] = ["bucket", "prefix", "key"].map((name) => query.get(name) ?? "");
  return { bucket, prefix, key };
}

export const addressOf = (place) => `${OBJECTS}?${new URLSearchParams(place)}`;

export const folderOf = (key) => key.slice(0, key.lastIndexOf("/") + 1);
