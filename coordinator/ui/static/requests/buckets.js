// Buckets and their settings.

import { admin } from "./api.js";
import { bucketPath, request } from "./s3.js";
import { text, written } from "./xml.js";

const NOT_SET = [
  "NoSuchBucketPolicy",
  "NoSuchCORSConfiguration",
  "NoSuchLifecycleConfiguration",
  "ObjectLockConfigurationNotFoundError",
];

export const createBucket = (bucket, code) =>
  request("PUT", bucketPath(bucket), { headers: code ? { "x-rackstore-code": code } : {} });

export const removeBucket = (bucket) => request("DELETE", bucketPath(bucket));

/** Its row of the `buckets` route, or undefined. */
export const findBucket = async (bucket) =>
  (await admin("GET", "buckets")).find(({ name }) => name === bucket);

/** The answer, or null if the bucket has no such setting. */
export async function setting(bucket, name) {
  try {
    return await request("GET", `${bucketPath(bucket)}?${name}`);
  } catch (error) {
    if (NOT_SET.includes(error.code)) return null;
    throw error;
  }
}

/** `value` is text or an XML tree. Null removes the setting. */
export function set(bucket, name, value) {
  const body = Array.isArray(value) ? written(value) : value;
  return request(value === null ? "DELETE" : "PUT", `${bucketPath(bucket)}?${name}`, { body });
}

/** "Enabled" or "Suspended", or undefined if it was never set. */
export const versioningOf = async (bucket) =>
  text((await setting(bucket, "versioning")).responseXML, "Status");

export const setVersioning = (bucket, status) =>
  set(bucket, "versioning", ["VersioningConfiguration", ["Status", status]]);

/** The elements of the rules in a setting such as `lifecycle` or `cors`. */
export const rulesOf = async (bucket, name) => [
  ...((await setting(bucket, name))?.responseXML.documentElement.children ?? []),
];
