// The participant's own page: the fit check, and support after PHQ-9 item 9.

import { listen } from "./api.js";
import { showQuality } from "./quality.js";

const QUIET_MS = 10000;
const [card, phq9] = [document.getElementById("quality"), document.getElementById("phq9")];
const waiting = card.innerHTML;
let quietTimer;

listen(card.dataset.stream, {
  ready: () => (card.dataset.listening = ""),
  "eeg.quality": (event) => {
    if (event.score === null) return;
    showQuality(card, event, event.refit ? "Please adjust it" : "It sits well");
    clearTimeout(quietTimer);
    quietTimer = setTimeout(() => (card.innerHTML = waiting), QUIET_MS);
  },
});

// Shown on answering rather than on sending, so that it does not depend on the connection.
phq9.addEventListener("change", ({ target }) => {
  if (target.name === "answers[9]") document.getElementById("support").hidden = target.value === "0";
});
phq9.addEventListener("answered", () => (phq9.querySelector("details").open = false));
