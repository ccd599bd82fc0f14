// How a headband sits, in words that name the place on the head.

import { listen, sentence } from "../api.js";
import { showQuality } from "../quality.js";
import { retold, t } from "../words.js";

const QUIET_MS = 10000;
const PLACES = { TP9: t("Left ear"), AF7: t("Left forehead"), AF8: t("Right forehead"), TP10: t("Right ear") };
const FOREHEAD = t("Forehead");

export const card = document.getElementById("quality");

function show(event) {
  const placeOf = (channel) => PLACES[channel] ?? (event.channels.length === 1 && channel === "Fp1" ? FOREHEAD : channel);
  const channels = event.channels.map((channel) => ({ ...channel, channel: placeOf(channel.channel) }));
  showQuality(card, { channels }, event.refit ? t("Please adjust it") : t("It sits well"));
  const faults = [...new Set(channels.map(({ reason }) => reason))].filter(Boolean);
  const named = (reason) => channels.filter((channel) => channel.reason === reason).slice(0, 4).map(({ channel }) => channel);
  if (faults.length) card.querySelector(".muted").textContent = faults.map((reason) => sentence(retold(`${named(reason).join(", ")}: ${reason}`))).join("\n");
}

/** `onScore` hears whether it sits well, for each score that `wanted` takes; and null when they stop. */
export function watchFit(wanted, onScore) {
  let quietTimer;
  listen(card.dataset.stream, {
    ready: () => (card.dataset.listening = ""),
    "eeg.quality": (event) => {
      if (event.score === null || !wanted(event)) return;
      show(event);
      onScore(!event.refit);
      clearTimeout(quietTimer);
      quietTimer = setTimeout(onScore, QUIET_MS, null);
    },
  });
}

export function showNoScore(headline, note) {
  card.querySelector(".figure").textContent = headline;
  card.querySelector(".meters").replaceChildren();
  card.querySelector(".muted").textContent = note;
}
