// Requests to the S3 API.

import { NO_ANSWER, Refusal, authorization } from "./api.js";
import { text } from "./xml.js";

const DOTS = [".", ".."];

export function bucketPath(bucket) {
  if (!/^[A-Za-z0-9]/.test(bucket)) {
    throw new Refusal("a bucket's name begins with a letter or a digit");
  }
  return `/${encodeURIComponent(bucket)}`;
}

// Browsers resolve . and .. in a path, even percent-encoded, which would name another object.
// With its slashes encoded a key is a single step, so that only those two keys are out of reach.
export function objectPath({ bucket, key, version }, query = {}) {
  if (!key || DOTS.includes(key)) {
    throw new Refusal(`a browser cannot name the key “${key}”; use the rackstore command`);
  }
  const asked = queryOf({ ...query, versionId: version });
  return `${bucketPath(bucket)}/${encodeURIComponent(key)}${asked && `?${asked}`}`;
}

/** Parameters without a value are left out. */
export function queryOf(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value);
  return given.map(([name, value]) => `${name}=${encodeURIComponent(value)}`).join("&");
}

/**
 * Resolves to the XMLHttpRequest, which reports an upload's progress, and parses XML where the
 * page's policy forbids DOMParser. `onProgress` is given the bytes sent so far.
 */
export function request(method, url, { headers = {}, body, onProgress, signal } = {}) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const exchange = new XMLHttpRequest();
    exchange.open(method, url);
    const all = { ...headers, authorization: authorization(), "cache-control": "no-cache" };
    for (const [name, value] of Object.entries(all)) exchange.setRequestHeader(name, value);
    exchange.onerror = () => reject(new Refusal(NO_ANSWER));
    exchange.onabort = () => reject(new Refusal("cancelled"));
    exchange.onload = () => {
      const { status } = exchange;
      if (status < 300) return resolve(exchange);
      const answer = exchange.responseText ? exchange.responseXML : null;
      const cause = text(answer, "Message") ?? `the coordinator answered ${status}`;
      reject(new Refusal(cause, status, text(answer, "Code")));
    };
    if (onProgress) exchange.upload.onprogress = (event) => onProgress(event.loaded);
    if (signal) signal.onabort = () => exchange.abort();
    exchange.send(body);
  });
}
