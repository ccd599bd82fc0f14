// The participant's first page.

import { api } from "../api.js";
import { senders } from "../page.js";
import { t } from "../words.js";
import { card, watchFit } from "./fit.js";
import { isOutdated, participant } from "./home.js";
import "./reports.js";
import "./support.js";

const install = document.getElementById("install");

// The fit of a kit that uploads by itself.
watchFit(() => true, (sitsWell) => (card.hidden = sitsWell === null));

// A copy from an earlier day cannot know whether the diary is asked today.
if (isOutdated() && "soon" in document.getElementById("diary").dataset) document.getElementById("diary").hidden = false;

// An installed page is resumed for days and never reloaded.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && isOutdated() && navigator.onLine && !document.querySelector("[data-edited]")) location.reload();
});

async function subscribe(applicationServerKey) {
  if (!("PushManager" in window)) throw new Error(t("This browser cannot notify you. On an iPhone, first add this page to your home screen."));
  const { pushManager } = await navigator.serviceWorker.ready;
  const subscription = await pushManager.subscribe({ userVisibleOnly: true, applicationServerKey }).catch(() => {
    throw new Error(t("Notifications are blocked. Allow them for this page in your browser's settings."));
  });
  await api("POST", `/participants/${participant}/reminders/browsers`, subscription.toJSON());
}

document.addEventListener("submit", ({ target: form }) => form.dataset.pushKey && senders.set(form, () => subscribe(form.dataset.pushKey)), true);

addEventListener("beforeinstallprompt", (event) => {
  install.hidden = false;
  install.onclick = () => ((install.hidden = true), event.prompt());
});
