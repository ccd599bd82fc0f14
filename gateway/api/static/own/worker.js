// The service worker: a copy of the participant's pages for when the server cannot be reached, and
// their reminders. The server puts RELEASE and ASSETS before this text.

const PAGES = ["/me", "/me/record"];
const PATIENCE_MS = 15000;
let isAway = false;

async function keep(cacheName, path, response) {
  if (response.ok && !response.redirected) await (await caches.open(cacheName)).put(path, response.clone());
  return response;
}

/** The pages know a kept copy by `data-kept`, and then do not trust its date. */
async function page(request, path) {
  const late = new Promise((resolve) => setTimeout(resolve, PATIENCE_MS));
  const answer = fetch(request).then((response) => keep("pages", path, response));
  const response = await Promise.race([answer.catch(() => null), late]);
  const copy = (!response || response.status >= 500) && (await caches.match(path));
  isAway = Boolean(copy);
  return copy ? new Response((await copy.text()).replace("<html ", "<html data-kept "), copy) : answer;
}

async function asset(request, path) {
  const copy = await caches.match(path);
  if (copy && isAway) return copy;
  const response = await fetch(request).catch(() => Response.error());
  return response.ok || !copy ? keep(RELEASE, path, response) : copy;
}

addEventListener("install", (event) => {
  skipWaiting();
  event.waitUntil(caches.open(RELEASE).then((cache) => cache.addAll(ASSETS)));
});

addEventListener("activate", (event) => {
  const outdated = caches.keys().then((names) => names.filter((name) => name !== RELEASE));
  event.waitUntil(outdated.then((names) => Promise.all(names.map((name) => caches.delete(name)))).then(() => clients.claim()));
});

addEventListener("fetch", (event) => {
  const { request } = event;
  const { origin, pathname: path } = new URL(request.url);
  if (origin !== location.origin || request.method !== "GET") return;
  if (path === "/sign-in") event.waitUntil(caches.delete("pages")); // the next person must not see them
  else if (PAGES.includes(path) && request.mode === "navigate") event.respondWith(page(request, path));
  else if (/^\/(static|words)\//.test(path)) event.respondWith(asset(request, path));
});

// A page asks for fresh copies when it has loaded, and when what they show has changed.
addEventListener("message", (event) => {
  const fetched = (cacheName) => (path) => fetch(path).then((response) => keep(cacheName, path, response));
  const copies = [...PAGES.map(fetched("pages")), ...event.data.assets.map(fetched(RELEASE))];
  event.waitUntil(Promise.all(copies).then(() => event.source.postMessage("kept"), () => {}));
});

addEventListener("push", (event) => {
  const { title } = event.data.json();
  event.waitUntil(registration.showNotification(title, { tag: "reminder", renotify: true, icon: "/static/own/icon-192.png" }));
});

addEventListener("notificationclick", (event) => {
  event.notification.close();
  event.waitUntil(clients.openWindow("/me"));
});
