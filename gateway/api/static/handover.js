// Before a device is given out, asks what became of anyone who would still have it.

import { api, toast } from "./api.js";
import { checks } from "./page.js";

const names = new Intl.ListFormat("en");
const show = (fieldset, shown) => Object.assign(fieldset, { hidden: !shown, disabled: !shown });

for (const form of document.querySelectorAll("[data-asks-about-sharing]")) {
  const [question, handover, sharing] = ["question", "handover", "sharing"].map((part) => form.querySelector(`[data-${part}]`));
  const [from, when] = form.elements.start;

  const putAway = () => {
    for (const choice of form.elements.handover) choice.checked = false;
    when.value = form.elements.reason.value = "";
    for (const part of [question, handover, sharing]) show(part, false);
  };

  checks.set(form, async (path, values) => {
    if ("handover" in values) return true;
    const { device, shared_with: holders } = await api("POST", `${path}?dry_run=true`, values);
    if (!holders.length) return true;
    question.querySelector("legend").textContent =
      `${device} is also assigned to ${names.format(holders)}. Was it handed over, or is it shared?`;
    if (from.value) when.value = `${from.value}T00:00`;
    show(question, true);
    form.elements.handover[0].focus();
    return false;
  });

  form.addEventListener("input", ({ target }) => {
    if (!question.contains(target)) return putAway(); // it was asked about other values
    show(handover, form.elements.handover.value === "true");
    show(sharing, form.elements.handover.value === "false" && Boolean(from.value || form.elements.end.value));
  });

  form.addEventListener("answered", ({ detail: { device, participant, shared_with: holders } }) => {
    putAway();
    toast(`Assigned ${device} to ${participant}${holders.length ? `, who shares it with ${names.format(holders)}` : ""}.`);
  });
}
