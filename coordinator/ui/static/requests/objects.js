// Objects and their versions. No request here asks to bypass a lock.
//
// An entry is `{bucket, key}` and either `isFolder`, or its `size`, `modified` and `etag`. In a
// listing of versions it also has `version`, `isLatest` and `isMarker`.

import { el } from "../page/dom.js";
import { admin } from "./api.js";
import { bucketPath, objectPath, queryOf, request } from "./s3.js";
import { all, fitsInXml, text, written } from "./xml.js";

export const MOST_PER_REQUEST = 1000;

const PAGE = 200;
const ENTRIES = ["Contents", "Version", "DeleteMarker"];
/** Only a marker has it. */
const NO_ETAG = '""';

/** The first page, folders first: `{entries, next}`. `deep` lists what is in them instead. */
export async function list(bucket, prefix, { versions, deep } = {}, from = {}) {
  const size = deep ? MOST_PER_REQUEST : PAGE;
  const wanted = { prefix, delimiter: !deep && "/", "max-keys": size, "encoding-type": "url" };
  const query = `${versions ? "versions" : "list-type=2"}&${queryOf({ ...wanted, ...from })}`;
  const page = (await request("GET", `${bucketPath(bucket)}?${query}`)).responseXML.documentElement;
  const folders = all(page, "CommonPrefixes").map((each) => {
    return { bucket, key: decodeURIComponent(text(each, "Prefix")), isFolder: true };
  });
  const objects = [...page.children].filter((each) => ENTRIES.includes(each.localName));
  const after = {
    "continuation-token": text(page, "NextContinuationToken"),
    "key-marker": decodeURIComponent(text(page, "NextKeyMarker") ?? ""),
    "version-id-marker": text(page, "NextVersionIdMarker"),
  };
  const next = () => list(bucket, prefix, { versions, deep }, after);
  return {
    entries: [...folders, ...objects.map((each) => entryOf(bucket, each))],
    next: text(page, "IsTruncated") === "true" ? next : undefined,
  };
}

/** As `list`, for the versions of one key, newest first. */
export async function versionsOf({ bucket, key }) {
  const own = ({ entries, next }) => {
    const goesOn = next && entries.every((entry) => entry.key === key);
    return {
      entries: entries.filter((entry) => entry.key === key && !entry.isFolder),
      next: goesOn ? async () => own(await next()) : undefined,
    };
  };
  return own(await list(bucket, key, { versions: true }));
}

export async function exists(object) {
  try {
    return Boolean(await request("HEAD", objectPath(object)));
  } catch (error) {
    if (error.status === 404 || error.status === 400) return false;
    throw error;
  }
}

/** What keeps a version from being removed now: `{hold, mode, until}`, the last two or neither. */
export async function lockOf(entry) {
  const answer = await request("HEAD", objectPath(entry));
  const header = (name) => answer.getResponseHeader(`x-amz-object-lock-${name}`);
  const until = new Date(header("retain-until-date") ?? 0);
  const retention = until > new Date() && { mode: header("mode").toLowerCase(), until };
  return { hold: header("legal-hold") === "ON", ...retention };
}

export const upload = (object, file, onProgress, signal) =>
  request("PUT", objectPath(object), { body: file, onProgress, signal });

/** As other S3 tools do: an empty object whose key ends in a slash. */
export const makeFolder = (folder) =>
  request("PUT", objectPath(folder), { headers: { "if-none-match": "*" } });

/** Copy a version onto its key. */
export const makeLatest = (entry) =>
  request("PUT", objectPath({ ...entry, version: "" }), {
    headers: { "x-amz-copy-source": objectPath(entry) },
  });

/**
 * Up to `MOST_PER_REQUEST` entries of one bucket, each only if it still is what was listed.
 * Returns the cause for each that was refused.
 */
export async function remove(entries) {
  const causes = [];
  for (const entry of entries.filter(({ key }) => !fitsInXml(key))) {
    try {
      await request("DELETE", objectPath(entry), { headers: { "if-match": entry.etag } });
    } catch (error) {
      if (!error.status || error.status >= 500) throw error;
      causes.push(error.message);
    }
  }
  const named = entries.filter(({ key }) => fitsInXml(key)).map(({ key, version, etag }) => {
    return ["Object", ["Key", key], version && ["VersionId", version], ["ETag", etag]];
  });
  if (!named.length) return causes;
  const body = written(["Delete", ["Quiet", "true"], ...named]);
  const answer = await request("POST", `${bucketPath(entries[0].bucket)}?delete`, { body });
  if (!answer.responseXML) throw new Error("the answer to a deletion cannot be read");
  return [...causes, ...all(answer.responseXML, "Error").map((error) => text(error, "Message"))];
}

/** The browser itself fetches the object, straight to disk. */
export async function download(entry) {
  // It would not say why a download fails, so one byte is asked for here first.
  const path = objectPath(entry, { "response-content-encoding": "identity" });
  if (entry.size) await request("GET", path, { headers: { range: "bytes=0-0" } });
  el("a", { href: (await linkTo(entry)).url, download: true }).click();
}

export const linkTo = ({ bucket, key, version }, terms = {}) =>
  admin("POST", "links", { json: { bucket, key, version, ...terms } });

function entryOf(bucket, element) {
  return {
    bucket,
    key: decodeURIComponent(text(element, "Key")),
    size: Number(text(element, "Size") ?? 0),
    modified: new Date(text(element, "LastModified")),
    etag: text(element, "ETag") ?? NO_ETAG,
    version: text(element, "VersionId"),
    isLatest: text(element, "IsLatest") !== "false",
    isMarker: element.localName === "DeleteMarker",
  };
}
