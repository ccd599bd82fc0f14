// What both of a participant's pages do: tell the time, show what applies, and keep a copy.

const { content, dataset } = document.querySelector('meta[name="participant"]');
const root = document.documentElement;
const isKept = "kept" in root.dataset;

export const participant = content;
export const zone = dataset.zone;

// Times are by the server's clock, as last seen: a phone's can be days out.
if (!isKept) localStorage.clockAheadMs = Date.now() - Date.parse(dataset.now);
const aheadMs = Number(localStorage.clockAheadMs ?? 0);
export const now = () => new Date(Date.now() - aheadMs);

const dayOf = (time) => new Date(time).toLocaleDateString("sv-SE", { timeZone: zone });
export const isToday = (time) => dayOf(time) === dayOf(now());
export const isOutdated = () => dayOf(now()) > dataset.today;

const all = (selector) => document.querySelectorAll(selector);
const has = (names) => names.split(" ").some((name) => name in navigator);

/** A task shows while its window is open, and stays if it is being answered. */
export function showWhatIsDue() {
  const isOpen = ([opens, closes]) => new Date(opens) <= now() && now() < new Date(closes);
  for (const task of all("[data-windows]")) {
    task.hidden = !JSON.parse(task.dataset.windows).some(isOpen) && !task.querySelector("[data-edited], #support");
  }
  for (const part of all("[data-dated]")) part.hidden = isKept && isOutdated();
}

export async function keepCopy() {
  const assets = [...all('script[src^="/words/"]')].map((script) => script.getAttribute("src"));
  (await navigator.serviceWorker?.ready)?.active.postMessage({ assets });
}

for (const part of all("[data-needs]")) part.hidden = !has(part.dataset.needs);
for (const part of all("[data-without]")) part.hidden = has(part.dataset.without);
if (!has("bluetooth")) document.getElementById("upload")?.setAttribute("open", "");
document.getElementById("kept-copy").hidden = !isKept;
showWhatIsDue();
setInterval(showWhatIsDue, 30000);
navigator.serviceWorker?.addEventListener("message", () => (root.dataset.copied = ""));
navigator.serviceWorker?.startMessages();
navigator.serviceWorker?.register("/worker.js").then(keepCopy, () => {});
