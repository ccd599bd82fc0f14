// Uploads recordings' files one after another, and says of each what became of it.

import { element, request, sentence } from "./api.js";
import { withLabels } from "./field-errors.js";
import { refresh } from "./refresh.js";
import { locale, t } from "./words.js";

const MOST_BYTES = 128 * 2 ** 20;

function described({ signals, repeat }, zone) {
  const start = new Date(signals[0].start).toLocaleString(locale, { dateStyle: "medium", timeStyle: "short", timeZone: zone });
  const seconds = Math.max(...signals.map((signal) => signal.duration_s));
  const [unit, size] = seconds < 120 ? ["second", 1] : seconds < 7200 ? ["minute", 60] : ["hour", 3600];
  const length = Math.round(seconds / size).toLocaleString(locale, { style: "unit", unit, unitDisplay: "long" });
  return repeat ? t("This file was uploaded before, and counts once.") : t("Saved: {length} from {start}.", { length, start });
}

async function upload(form, file, start) {
  const outcome = element("small", {}, t("Uploading…"));
  const name = element("strong", { translate: false }, file.name);
  form.querySelector("ul").append(element("li", { className: "stack" }, name, outcome));
  const query = new URLSearchParams({ name: file.name, modified: new Date(file.lastModified).toJSON(), ...(start && { start }) });
  try {
    if (file.size > MOST_BYTES) throw new Error(sentence(t("this recording is too long to upload: export it in parts")));
    const response = await request("POST", `${form.dataset.files}?${query}`, file);
    outcome.textContent = described(await response.json(), document.querySelector("meta[data-zone]")?.dataset.zone);
  } catch (error) {
    Object.assign(outcome, { className: "error", textContent: withLabels(form, error.message) });
  }
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.files) return;
  event.preventDefault();
  if (form.ariaBusy) return;
  const { files, start } = form.elements;
  form.querySelector("ul").replaceChildren();
  if (start.value && files.files.length > 1) {
    return form.querySelector("ul").append(element("li", { className: "error" }, t("With a start, upload one file at a time.")));
  }
  form.ariaBusy = "true";
  for (const file of files.files) await upload(form, file, start.value && new Date(start.value).toJSON());
  form.ariaBusy = null;
  if (!form.querySelector(".error")) form.reset();
  refresh();
});
