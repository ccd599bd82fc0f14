// Calls to the JSON API, and its live streams.

import { t } from "./words.js";

const PREFIX = "/api/v1";
export const csrf = document.querySelector('meta[name="csrf-token"]');

/** Send a request and return the response. A failure throws an Error that a person can read. */
export async function request(method, path, body, moreHeaders, signal) {
  const headers = { ...moreHeaders, "X-CSRF-Token": csrf.content };
  if (body !== undefined && !(body instanceof Blob)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  const response = await fetch(PREFIX + path, { method, headers, body, signal }).catch(() => {
    throw new Error(t("The server cannot be reached. Check your connection and try again."));
  });
  if (response.ok) return response;
  const unexplained = response.status === 413 ? t("it is too large for the proxy in front of this server") : t("the server failed");
  const { detail, field, translation } = await response.json().catch(() => ({ detail: unexplained }));
  throw Object.assign(new Error(sentence(translation ?? detail)), { status: response.status, field, isStale: detail.startsWith("X-CSRF-Token") });
}

/** The same, returning the answer's JSON, or null if there is none. */
export async function api(method, path, body) {
  const response = await request(method, path, body);
  return response.json().catch(() => null);
}

/**
 * Listen to a live stream. `handlers` maps an event's `type` to a function; `ready` is called on
 * each connection, and `offline` on each loss.
 */
export function listen(path, handlers) {
  const source = new EventSource(PREFIX + path);
  source.onmessage = ({ data }) => {
    const event = JSON.parse(data);
    handlers[event.type]?.(event);
  };
  source.onerror = () => {
    handlers.offline?.();
    if (source.readyState === EventSource.CLOSED) setTimeout(listen, 10000, path, handlers);
  };
}

export const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?!。？！]$/.test(text) ? "" : /\p{Script=Han}$/u.test(text) ? "。" : ".");

/** A new element. Children that are strings stay text. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

let toastTimer;

/** Say something briefly, to the eye and to a screen reader. */
export function toast(text) {
  const box = document.getElementById("toast");
  box.textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => box.replaceChildren(), 5000);
}
