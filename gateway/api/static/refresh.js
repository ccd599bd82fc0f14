// Keeps a page current: each element with `data-live` and an id is replaced by its latest rendering.

import { csrf } from "./api.js";

const FOCUSABLE = "a[href], button, input, select, textarea, summary, [tabindex]";
const EVERY_MS = 4000;
const STEADY_MS = 1000;
const regions = (page) => [...page.querySelectorAll("[data-live]")];
const rendered = new Map(regions(document).map((region) => [region.id, region.innerHTML]));

/** The latest refresh. They run one after another, so an old answer never replaces a newer one. */
export let refreshing = Promise.resolve();

export function refresh() {
  refreshing = refreshing.then(fetchRegions).then(
    () => document.body.classList.remove("stale"),
    () => document.body.classList.add("stale"),
  );
  return refreshing;
}

async function fetchRegions() {
  const response = await fetch(location.href, { signal: AbortSignal.timeout(30000) });
  if (response.redirected || response.status === 404) return location.reload();
  if (!response.ok) throw new Error(response.statusText);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  csrf.content = page.querySelector('meta[name="csrf-token"]').content;
  const before = buttons();
  for (const fresh of regions(page)) {
    const region = document.getElementById(fresh.id);
    if (!region || rendered.get(fresh.id) === fresh.innerHTML) continue;
    rendered.set(fresh.id, fresh.innerHTML);
    replace(region, fresh);
  }
  for (const [button, box, action] of buttons()) {
    if (button.disabled || !before.some(([, was, did]) => did !== action && overlap(box, was))) continue;
    button.disabled = true; // a click that is on its way was meant for the button that stood here
    setTimeout(() => (button.disabled = false), STEADY_MS);
  }
}

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

/** Each button that sends something, with its place and what it does. */
const buttons = () =>
  [...document.querySelectorAll("form[data-api] button")]
    .filter((button) => button.checkVisibility?.() ?? true)
    .map((button) => [button, button.getBoundingClientRect(), `${button.form.dataset.api} ${button.textContent}`]);

/** Swap a region's content, keeping half-filled forms, the focus, open details and scrolling. */
function replace(region, fresh) {
  const all = (selector) => [...region.querySelectorAll(selector)];
  const focused = region.contains(document.activeElement) && document.activeElement;
  const caret = focused?.selectionStart != null && [focused.selectionStart, focused.selectionEnd];
  const edited = all("form[data-edited]");
  const open = new Set(all("details[id][open]").map((details) => details.id));
  const scrolled = all(".scroll").map((box) => [box.scrollLeft, box.scrollTop]);
  region.replaceChildren(...fresh.childNodes);
  const fixed = (form) => [...form.querySelectorAll("[type=hidden]")].map((field) => field.value);
  const purpose = (form) => `${form.dataset.api} ${form.dataset.confirm} ${fixed(form)}`;
  for (const form of edited) all("form").find((other) => purpose(other) === purpose(form))?.replaceWith(form);
  for (const details of all("details[id]")) details.open = open.has(details.id);
  all(".scroll").forEach((box, index) => box.scrollTo(...(scrolled[index] ?? [0, 0])));
  if (!focused) return;
  const isSame = (control) => control.outerHTML === focused.outerHTML && control.form?.dataset.api === focused.form?.dataset.api;
  region.tabIndex = -1;
  (focused.isConnected ? focused : (all(FOCUSABLE).find(isSame) ?? region)).focus({ preventScroll: true });
  if (caret) focused.setSelectionRange(...caret);
}

/** Refresh every few seconds while the page is in view, and less often if the server is slow. */
export async function keepFresh() {
  for (let tookMs = 0; ; ) {
    await new Promise((resolve) => setTimeout(resolve, Math.max(EVERY_MS, Math.min(30000, 10 * tookMs))));
    const started = performance.now();
    if (!document.hidden && !document.querySelector("form[aria-busy]")) await refresh();
    tookMs = performance.now() - started;
  }
}
