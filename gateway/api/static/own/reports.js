// The diary and the questionnaires: kept before they are sent, and shown once they are saved.

import { element, toast } from "../api.js";
import { checks, senders } from "../page.js";
import { locale, t } from "../words.js";
import { isToday, keepCopy, now, participant, zone } from "./home.js";
import { outbox, submitReport } from "./outbox.js";
import { rowsOf } from "./storage.js";

const forms = [...document.querySelectorAll("form[data-saved]")];

/** Each question that has an answer, with that answer in the form's own words. */
function answersIn(form, values) {
  const rows = [];
  for (const field of form.querySelectorAll("input:not([type=hidden])")) {
    const [, name, place] = field.name.match(/^(\w+)(?:\[(\d+)\])?$/);
    const value = place ? values[name]?.[place - 1] : values[name];
    const group = field.closest("fieldset");
    if (value == null || (group && Number(field.value) !== value)) continue;
    const [question, answer] = group ? [group.querySelector("legend"), field.labels[0].textContent] : [field.labels[0], value.toLocaleString(locale)];
    rows.push(element("div", { lang: field.closest("[lang]").lang }, element("dt", {}, question.textContent), element("dd", {}, answer)));
  }
  return element("dl", {}, ...rows);
}

function showSaved(form, { values, sent }) {
  const card = form.closest(".card");
  const [box, folder] = [card.querySelector(".saved"), form.closest("details")];
  const time = new Date(values.time).toLocaleTimeString(locale, { timeStyle: "short", timeZone: zone });
  const badge = element("span", { className: `badge ${sent ? "good" : "warn"}` }, sent ? t("Sent") : t("Not sent yet"));
  const answers = answersIn(form, values);
  const shown = card.id === "diary" ? answers : element("details", {}, element("summary", {}, t("Your answers")), answers);
  box.replaceChildren(element("p", { className: "heading" }, element("strong", {}, t("Saved today at {time}", { time })), badge), shown);
  if (box.hidden && !("edited" in form.dataset)) folder.open = false;
  box.hidden = folder.querySelector("summary").hidden = false;
}

async function showAllSaved() {
  const last = JSON.parse(document.getElementById("diary").dataset.last);
  const kept = await rowsOf(participant, "reports").catch(() => []);
  const rows = [...kept, ...(last ? [{ values: { type: "report.diary", ...last }, sent: true }] : [])];
  const todays = rows.filter((row) => !row.refused && isToday(row.values.time));
  todays.sort((a, b) => new Date(a.values.time) - new Date(b.values.time));
  for (const form of forms) {
    const { type, instrument } = form.elements;
    const latest = todays.findLast(({ values }) => values.type === type.value && values.instrument === instrument?.value);
    if (latest) showSaved(form, latest);
  }
}

/** The server would refuse it, and without a connection nobody would learn that in time. */
function checkAnswered(form, values) {
  const count = form.querySelectorAll("[data-scored]:has(:checked)").length;
  const isEmpty = !answersIn(form, values).children.length;
  const isSafety = form.querySelector("[data-safety]:checked");
  if (isEmpty) throw new Error(t("Please answer at least one question."));
  if (count < Number(form.dataset.least) && !isSafety) throw new Error(t("Please answer at least {count} of the questions.", { count: form.dataset.least }));
}

// A report carries the time of its last answer, so sending it again makes no second one.
for (const form of forms) {
  let [answeredAt, saved] = [null, false];
  form.addEventListener("input", () => ([answeredAt, saved] = [now().toJSON(), false]));
  form.querySelector("button").disabled = false; // until now, sending would not have kept it
  checks.set(form, (_, values) => {
    if (saved) return false; // the second half of a slow double click finds the form empty
    values.time = answeredAt ??= now().toJSON();
    checkAnswered(form, values);
  });
  senders.set(form, async (values) => {
    const row = await submitReport(values);
    saved = true;
    showSaved(form, row);
    form.closest("details").open = false;
    toast(row.sent ? form.dataset.saved : t("Saved on this device. Your study team cannot see it until it is sent."));
  });
}

outbox.addEventListener("reports", () => (showAllSaved(), keepCopy()));
showAllSaved();
