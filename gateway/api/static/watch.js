// On every staff page: the count of open alerts, and plain words when it cannot be had.

const EVERY_MS = 4000;
const PATIENCE_MS = 8000;
const [count, lost] = ["alert-count", "lost"].map((id) => document.getElementById(id));
const title = document.title;
let heardAt = new Date();
let asked = 0;

function show(text, tone, prefix, problem) {
  Object.assign(count, { textContent: text, className: `badge ${tone}` });
  document.title = prefix ? `(${prefix}) ${title}` : title;
  if (lost.textContent !== problem) lost.textContent = problem;
}

async function look() {
  const turn = ++asked;
  const response = await fetch("/api/v1/alert-count", { signal: AbortSignal.timeout(PATIENCE_MS) }).catch(() => null);
  const counts = response?.ok && (await response.json().catch(() => null));
  if (turn !== asked) return;
  if (counts) {
    heardAt = new Date();
    const words = `${counts.open} open${counts.taken ? `, ${counts.taken} taken` : ""}`;
    return show(words, counts.open ? "bad" : counts.taken ? "warn" : "", counts.open, "");
  }
  const since = heardAt.toLocaleString("en-GB", { weekday: "short", hour: "2-digit", minute: "2-digit" });
  const problem =
    response?.status === 401
      ? "You have been signed out. New alerts do not show here until you reload and sign in."
      : `No connection to the server since ${since}. New alerts do not show here, and this page may be out of date.`;
  show("unknown", "bad", "!", problem);
}

document.addEventListener("answered", look);
for (;;) {
  await look();
  await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
}
