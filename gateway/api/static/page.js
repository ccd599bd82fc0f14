// Sends every form with `data-api="METHOD /path"` to the JSON API. A form may also have:
//   data-confirm       a question to ask first; a button may have its own
//   data-done          what to say afterwards, in which `{name}` is that field of the answer
//   data-go            where to go afterwards; otherwise the page's live regions are refreshed
//   data-secret        a title under which to show the answer (or its data-secret-field) once
//   data-file          a name under which that answer can be saved
//   data-prefer        a Prefer header
// A `{name}` in the path is filled from the field of that name. Empty and disabled fields are left out.
// Numbers, checkboxes and fields marked data-json are sent as such; data-instant adds the time
// zone. `name[]` makes a list, as does `name[1]` with null for what is not chosen. `name.key` makes
// an object. A file is sent as the whole body, and the other fields then go in the query. Afterwards
// the form is emptied, unless its button has data-keep, and gets an `answered` event with the answer.

import { element, request, toast } from "./api.js";
import { clearRefusal, showRefusal } from "./field-errors.js";
import { keepFresh, refresh, refreshing } from "./refresh.js";

/** By form, an async function of its path and values that may hold it back by returning false. */
export const checks = new WeakMap();

/** By form, an async function that takes its values in the API's place. */
export const senders = new WeakMap();

function valuesOf(form, submitter) {
  const values = {};
  for (const field of form.elements) {
    const [, list, place] = field.name?.match(/^(\w+)\[(\d*)\]$/) ?? [];
    if (place) (values[list] ??= [])[place - 1] ??= null;
    const unused = field.matches(":disabled, [type=radio]:not(:checked)") || (field.type === "submit" && field !== submitter);
    if (!field.name || unused || field.value === "") continue;
    let value = field.value;
    if (field.type === "file") value = field.files[0];
    else if (field.type === "checkbox") value = field.checked;
    else if (["number", "range"].includes(field.type)) value = field.valueAsNumber;
    else if ("json" in field.dataset) value = JSON.parse(value);
    else if ("instant" in field.dataset) value = new Date(value).toJSON() ?? value;
    if (place) values[list][place - 1] = value;
    else if (list) (values[list] ??= []).push(value);
    else if (field.name.includes(".")) (values[field.name.split(".")[0]] ??= {})[field.name.split(".")[1]] = value;
    else values[field.name] = value;
  }
  return values;
}

function showSecret(title, text, file) {
  const dialog = document.getElementById("secret");
  const [box, save] = [dialog.querySelector("textarea"), dialog.querySelector("[data-save]")];
  dialog.querySelector("h2").textContent = title;
  Object.assign(box, { value: text, rows: Math.min(12, text.split("\n").length + 2) });
  Object.assign(save, { href: URL.createObjectURL(new Blob([text])), download: file, hidden: !file });
  dialog.querySelector("[data-copy]").onclick = () => {
    box.select();
    navigator.clipboard?.writeText(text).then(() => toast("Copied."));
  };
  dialog.onclose = () => {
    URL.revokeObjectURL(save.href);
    box.value = "";
  };
  dialog.showModal();
}

/** The JSON of a response. An attachment is saved instead. */
async function answerOf(response) {
  const download = response.headers.get("Content-Disposition")?.match(/filename="(.+)"/)?.[1];
  if (!download) return response.json().catch(() => null);
  const href = URL.createObjectURL(await response.blob());
  element("a", { href, download }).click();
  setTimeout(URL.revokeObjectURL, 60000, href);
  return null;
}

function empty(form) {
  const kept = [form.elements.study, form.elements.site].filter(Boolean).map((field) => [field, field.value]);
  form.reset();
  for (const [field, value] of kept) field.value = value; // so that the next entry is not put elsewhere
  delete form.dataset.edited;
}

async function submit(form, submitter) {
  const { api: route, done, go, secret, secretField, file, prefer } = form.dataset;
  const values = valuesOf(form, submitter);
  const [method, template] = route.split(" ");
  const path = template.replace(/\{(\w+)\}/g, (_, name) => {
    const value = values[name] ?? "";
    delete values[name];
    return encodeURIComponent(value);
  });
  const upload = Object.values(values).find((value) => value instanceof File);
  if (!senders.has(form)) await refreshing;
  if ((await checks.get(form)?.(path, values)) === false) return;
  const query = new URLSearchParams(upload ? Object.entries(values).filter(([, value]) => value !== upload) : []).toString();
  const address = query ? `${path}${path.includes("?") ? "&" : "?"}${query}` : path;
  const send = senders.get(form) ?? (() => request(method, address, upload ?? values, prefer && { Prefer: prefer }).then(answerOf));
  const answer = await send(values);
  if (go && done) sessionStorage.said = done;
  if (go) return new Promise(() => location.assign(go)); // busy until the next page comes
  if (submitter?.dataset.keep === undefined) empty(form);
  form.dispatchEvent(new CustomEvent("answered", { detail: answer, bubbles: true }));
  if (secret) showSecret(secret, secretField ? [answer[secretField]].flat().join("\n") : JSON.stringify(answer, null, 2), file);
  if (done) toast(done.replace(/\{(\w+)\}/g, (_, name) => answer[name]));
  if (senders.has(form)) refresh(); // there may be no server to wait for
  else await refresh();
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.api) return;
  event.preventDefault();
  const question = event.submitter?.dataset.confirm ?? form.dataset.confirm;
  if (form.ariaBusy || (question && !confirm(question))) return;
  clearRefusal(form);
  form.ariaBusy = "true";
  try {
    await submit(form, event.submitter);
  } catch (error) {
    form.dataset.edited = "";
    showRefusal(form, error);
    if (error.status === 409) refresh().then(() => form.isConnected || toast(error.message));
  } finally {
    form.ariaBusy = null;
  }
});

document.addEventListener("input", ({ target }) => target.form?.setAttribute("data-edited", ""));
if (sessionStorage.said) toast(sessionStorage.said);
delete sessionStorage.said;
if (document.querySelector('[data-live="poll"]')) keepFresh();
