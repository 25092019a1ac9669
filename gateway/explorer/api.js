// Talks to the gateway, and keeps pages fresh.

import { update } from "./dom.js";
import { notice } from "./parts.js";

export class ApiError extends Error {
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

async function call(path, options) {
  const response = await fetch(`v1/${path}`, options).catch(() => {
    throw new ApiError({ code: "failed", message: "the gateway does not answer" });
  });
  // A proxy in front of the gateway has error pages of its own.
  const body = await response.json().catch(() => {
    throw new ApiError({ code: "failed", message: `the gateway does not answer (status ${response.status})` });
  });
  if (!response.ok) throw new ApiError(body.error);
  return body;
}

export const get = (path) => call(path);

export const post = (path, body = {}) =>
  call(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

/** `null` for what does not exist. */
export const find = (path) => get(path).catch((error) => (error.code === "not_found" ? null : Promise.reject(error)));

const troubles = new Map();

/** Shows the first of the current troubles. `null` ends one. */
export function report(source, error) {
  if (error) troubles.set(source, error);
  else troubles.delete(source);
  const [first] = troubles.values();
  update(document.getElementById("trouble"), first && notice("red", "Cannot load this", first.message));
}

/** Runs `refresh` every `pause` ms, until it returns `true` or the page is left. A hidden tab asks nothing. */
export async function poll(signal, pause, refresh) {
  signal.addEventListener("abort", () => report(refresh, null));
  for (let first = true; !signal.aborted; first = false) {
    try {
      const isLast = (first || !document.hidden) && (await refresh());
      report(refresh, null);
      if (isLast === true) return;
    } catch (error) {
      if (!(error instanceof ApiError)) console.error(error);
      if (!signal.aborted) report(refresh, error);
      if (error.code === "usage") return;
    }
    await new Promise((resume) => setTimeout(resume, pause));
  }
}
