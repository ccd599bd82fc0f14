// Sends every form with `data-api="METHOD /path"` to the JSON API. A form may also have:
//   data-confirm       a question to ask first
//   data-done          what to say afterwards
//   data-go            where to go afterwards; otherwise the page's live regions are refreshed
//   data-secret        a title under which to show the answer (or its data-secret-field) once
//   data-file          a name under which that answer can be saved
// A `{name}` in the path is filled from the field of that name. Empty fields are left out.
// Numbers, checkboxes and fields marked data-json are sent as such; `name[]` makes a list; a file
// is sent as the whole body. Afterwards the form gets an `answered` event with the answer.

import { api, element, toast } from "./api.js";
import { keepFresh, refresh } from "./refresh.js";

function valuesOf(form, submitter) {
  const values = {};
  for (const field of form.elements) {
    const unused = (field.type === "radio" && !field.checked) || (field.type === "submit" && field !== submitter);
    if (!field.name || unused || field.value === "") continue;
    let value = field.value;
    if (field.type === "file") value = field.files[0];
    else if (field.type === "checkbox") value = field.checked;
    else if (["number", "range"].includes(field.type)) value = field.valueAsNumber;
    else if ("json" in field.dataset) value = JSON.parse(value);
    const list = field.name.match(/^(\w+)\[\d*\]$/)?.[1];
    if (list) (values[list] ??= []).push(value);
    else values[field.name] = value;
  }
  return values;
}

function showSecret(title, text, file) {
  const dialog = document.getElementById("secret");
  const [box, save] = [dialog.querySelector("textarea"), dialog.querySelector("[data-save]")];
  dialog.querySelector("h2").textContent = title;
  Object.assign(box, { value: text, rows: Math.min(10, text.split("\n").length + 2) });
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

async function submit(form, submitter) {
  const { api: route, done, go, secret, secretField, file } = form.dataset;
  const values = valuesOf(form, submitter);
  const [method, template] = route.split(" ");
  const path = template.replace(/\{(\w+)\}/g, (_, name) => {
    const value = values[name] ?? "";
    delete values[name];
    return encodeURIComponent(value);
  });
  const upload = Object.values(values).find((value) => value instanceof File);
  const answer = await api(method, path, upload ?? values);
  if (go) return location.assign(go);
  form.reset();
  delete form.dataset.edited;
  form.dispatchEvent(new CustomEvent("answered", { detail: answer, bubbles: true }));
  if (secret) showSecret(secret, secretField ? answer[secretField] : JSON.stringify(answer, null, 2), file);
  if (done) toast(done);
  await refresh();
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.api) return;
  event.preventDefault();
  if (form.ariaBusy || (form.dataset.confirm && !confirm(form.dataset.confirm))) return;
  form.querySelector(".error")?.remove();
  form.ariaBusy = "true";
  try {
    await submit(form, event.submitter);
  } catch (error) {
    form.dataset.edited = "";
    form.append(element("p", { className: "error", role: "alert" }, error.message));
  } finally {
    form.ariaBusy = null;
  }
});

document.addEventListener("input", ({ target }) => target.form?.setAttribute("data-edited", ""));
if (document.querySelector('[data-live="poll"]')) keepFresh();
