// Shows what a roster added.

import { element, sentence } from "./api.js";

const card = document.getElementById("roster");

card?.addEventListener("answered", ({ detail: { participants, devices, assignments, warnings } }) => {
  const added = `Added participants: ${participants}, devices: ${devices}, assignments: ${assignments}.`;
  card.querySelector("[role=status]").replaceChildren(
    element("p", { className: "notice" }, added),
    ...warnings.map((warning) => element("p", { className: "notice warn" }, sentence(warning))),
  );
});
