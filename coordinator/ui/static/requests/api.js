// Requests to the coordinator, with the token.

import { token } from "../page/session.js";

export const NO_ANSWER = "the coordinator does not answer";

/** A request that failed. The status is 0 if there was no answer. `code` is S3's name for it. */
export class Refusal extends Error {
  constructor(message, status = 0, code = "") {
    super(message);
    this.status = status;
    this.code = code;
  }
}

export function authorization() {
  if (!/^[ -~]+$/.test(token() ?? "")) throw new Refusal("that is not a token", 401);
  return `Bearer ${token()}`;
}

async function send(method, url, { headers, body, signal } = {}) {
  headers = { ...headers, authorization: authorization() };
  try {
    return await fetch(url, { method, headers, body, signal, cache: "no-store" });
  } catch {
    throw new Refusal(NO_ANSWER);
  }
}

export async function admin(method, route, { query, json, signal } = {}) {
  const url = `/_api/v1/${route}${query ? `?${new URLSearchParams(query)}` : ""}`;
  const headers = json && { "content-type": "application/json" };
  const response = await send(method, url, { headers, body: json && JSON.stringify(json), signal });
  const answer = await response.json().catch(() => null);
  if (response.ok && answer) return answer;
  const cause = answer?.error ?? `the coordinator's answer (${response.status}) cannot be read`;
  throw new Refusal(cause, response.status);
}
