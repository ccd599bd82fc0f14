// Keeps a page current: each element with `data-live` and an id is replaced by its latest rendering.

import { csrf } from "./api.js";

const FOCUSABLE = "a[href], button, input, select, textarea, summary, [tabindex]";
const regions = (page) => [...page.querySelectorAll("[data-live]")];
const rendered = new Map(regions(document).map((region) => [region.id, region.innerHTML]));
let latest = 0;

/** With `politely`, leave alone any region that the user is in the middle of. */
export async function refresh(politely = false) {
  const turn = ++latest;
  const response = await fetch(location.href).catch(() => null);
  if (response?.redirected) return location.reload();
  document.body.classList.toggle("stale", !response?.ok);
  if (!response?.ok) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (politely && turn !== latest) return;
  csrf.content = page.querySelector('meta[name="csrf-token"]').content;
  for (const fresh of regions(page)) {
    const region = document.getElementById(fresh.id);
    if (!region || rendered.get(fresh.id) === fresh.innerHTML) continue;
    if (politely && region.querySelector("[data-edited], [aria-busy]")) continue;
    rendered.set(fresh.id, fresh.innerHTML);
    replace(region, fresh);
  }
}

/** Swap a region's content, keeping the focus, open details and scroll positions. */
function replace(region, fresh) {
  const all = (selector) => [...region.querySelectorAll(selector)];
  const focused = all(FOCUSABLE).indexOf(document.activeElement);
  const was = document.activeElement.outerHTML;
  const open = new Set(all("details[id][open]").map((each) => each.id));
  const scrolled = all(".scroll").map((each) => [each.scrollLeft, each.scrollTop]);
  region.replaceChildren(...fresh.childNodes);
  for (const each of all("details[id]")) each.open = open.has(each.id);
  all(".scroll").forEach((each, index) => each.scrollTo(...(scrolled[index] ?? [0, 0])));
  if (focused >= 0) {
    region.tabIndex = -1;
    (all(FOCUSABLE).find((each) => each.outerHTML === was) ?? region).focus({ preventScroll: true });
  }
}

/** Refresh every few seconds while the page is in view. */
export async function keepFresh(everyMs = 4000) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, everyMs));
    if (!document.hidden) await refresh(true).catch(() => {});
  }
}
