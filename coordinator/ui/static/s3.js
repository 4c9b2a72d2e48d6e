// Buckets and objects, through the S3 API.

import { NO_ANSWER, Refusal, admin, authorization, send } from "./api.js";
import { el } from "./dom.js";

const PAGE = 200;
const DOTS = [".", ".."];

export async function createBucket(bucket, code) {
  await request("PUT", bucketPath(bucket), code ? { "x-rackstore-code": code } : {});
}

/** One page of a folder. `next` asks for the page after it, and is undefined on the last. */
export async function list(bucket, prefix, next) {
  const query = new URLSearchParams({ prefix, delimiter: "/", "max-keys": PAGE });
  query.set("list-type", "2");
  query.set("encoding-type", "url");
  if (next) query.set("continuation-token", next);
  const page = (await request("GET", `${bucketPath(bucket)}?${query}`)).responseXML;
  const all = (name) => [...page.getElementsByTagName(name)];
  return {
    folders: all("CommonPrefixes").map((entry) => decodeURIComponent(text(entry, "Prefix"))),
    objects: all("Contents").map((entry) => ({
      key: decodeURIComponent(text(entry, "Key")),
      size: Number(text(entry, "Size")),
      modified: new Date(text(entry, "LastModified")),
    })),
    next: text(page, "NextContinuationToken"),
  };
}

export async function exists(bucket, key) {
  const { ok, status } = await send("HEAD", objectPath(bucket, key));
  if (status >= 500) throw new Refusal(`the coordinator answered ${status}`, status);
  return ok;
}

export async function remove(bucket, key) {
  await request("DELETE", objectPath(bucket, key));
}

/** The browser itself fetches the object, straight to disk. */
export async function download(bucket, key, size) {
  // It would not say why a download fails, so one byte is asked for here first.
  const path = `${objectPath(bucket, key)}?response-content-encoding=identity`;
  if (size) await request("GET", path, { range: "bytes=0-0" });
  const { url } = await admin("POST", "links", { json: { bucket, key } });
  el("a", { href: url, download: true }).click();
}

/** `onProgress` is given the bytes sent so far. */
export function upload(bucket, key, file, onProgress, signal) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const put = open("PUT", objectPath(bucket, key), resolve, reject);
    put.upload.onprogress = (event) => onProgress(event.loaded);
    signal.onabort = () => put.abort();
    put.send(file);
  });
}

function bucketPath(bucket) {
  if (!/^[A-Za-z0-9]/.test(bucket)) {
    throw new Refusal("a bucket's name begins with a letter or a digit");
  }
  return `/${encodeURIComponent(bucket)}`;
}

// Browsers resolve . and .. in a path, even percent-encoded, which would name another object.
// With its slashes encoded a key is a single step, so that only those two keys are out of reach.
function objectPath(bucket, key) {
  if (!key || DOTS.includes(key)) {
    throw new Refusal(`a browser cannot name the key “${key}”; use the rackstore command`);
  }
  return `${bucketPath(bucket)}/${encodeURIComponent(key)}`;
}

function request(method, url, headers = {}) {
  return new Promise((resolve, reject) => {
    const exchange = open(method, url, resolve, reject);
    for (const [name, value] of Object.entries(headers)) exchange.setRequestHeader(name, value);
    exchange.send();
  });
}

// XMLHttpRequest, because it reports an upload's progress, and because it parses XML where the
// page's policy forbids DOMParser.
function open(method, url, resolve, reject) {
  const exchange = new XMLHttpRequest();
  exchange.open(method, url);
  exchange.setRequestHeader("authorization", authorization());
  exchange.setRequestHeader("cache-control", "no-cache");
  exchange.onerror = () => reject(new Refusal(NO_ANSWER));
  exchange.onabort = () => reject(new Refusal("cancelled"));
  exchange.onload = () => {
    if (exchange.status < 300) return resolve(exchange);
    const cause = exchange.responseXML && text(exchange.responseXML, "Message");
    reject(new Refusal(cause ?? `the coordinator answered ${exchange.status}`, exchange.status));
  };
  return exchange;
}

function text(parent, name) {
  return parent.getElementsByTagName(name)[0]?.textContent;
}
