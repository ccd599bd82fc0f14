// Shows an eeg.quality event in a card that has a .figure, a .meters list and a .muted note.

import { element, sentence } from "./api.js";
import { t } from "./words.js";

const PASS = 70;
const MOST_METERS = 6;

export function showQuality(card, { channels, reason }, headline) {
  const worst = channels.length > MOST_METERS && [...channels].sort((a, b) => a.score - b.score);
  const meters = (worst || channels).slice(0, MOST_METERS).map(({ channel, score }) => {
    const bar = element("progress", { max: 100, value: score, className: score < PASS ? "warn" : "", ariaLabel: channel });
    return element("li", {}, element("span", {}, channel.replace(/^EEG /, "")), bar, element("span", {}, String(score)));
  });
  const figure = card.querySelector(".figure");
  if (figure.textContent !== headline) figure.textContent = headline;
  card.querySelector(".meters").replaceChildren(...meters);
  const note = worst ? t("These are the lowest of {count} channels.", { count: channels.length }) : t("Every electrode sits well.");
  card.querySelector(".muted").textContent = reason ? sentence(reason) : note;
}
