// The participant's library, the search that adds to it, and what they have heard.

import { api, element, toast } from "/static/api.js";
import { t } from "/static/words.js";
import { $, send, trackRow } from "./shared.js";

const PLACES = { "": t("Not in library"), listed: t("In library"), favourite: t("Favourite"), banned: t("Banned") };
const TRENDS = { better: ["good", t("Better")], flat: ["", t("No change")], worse: ["warn", t("Worse")] };
const EFFECTS = {
  too_early: t("It is too early to say whether the choice of music makes a difference to your EEG."),
  none_found: t("So far, the choice of music has made no measurable difference to your EEG."),
  found: t("Some music has moved your EEG more than other music has, and your playlists draw on that."),
};
const TYPING_MS = 250;

const items = new Map();
let [found, listens, typing] = [[], []];

export const standingOf = (id) => items.get(id)?.standing ?? "";

export function place(track, standing) {
  const path = `library/${encodeURIComponent(track.id)}`;
  return standing ? send("PUT", path, { standing }) : send("DELETE", path);
}

export function showMusic(music) {
  items.clear();
  for (const item of music.library) items.set(item.track.id, item);
  $("effect").textContent = EFFECTS[music.effect];
  if (Array.isArray(music.listens)) listens = music.listens;
  draw();
}

export function noteEdit({ track, standing }) {
  if (standing) items.set(track.id, { track, standing });
  else items.delete(track.id);
  draw();
}

export function noteListen(listen) {
  listens = [...listens.filter((heard) => heard.id !== listen.id), listen].slice(-20);
  draw();
}

function placeRow(track) {
  const options = Object.entries(PLACES).map(([value, text]) => new Option(text, value));
  const select = element("select", { className: "small", ariaLabel: t("Place of {title}", track) }, ...options);
  select.value = standingOf(track.id);
  select.onchange = async () => (await place(track, select.value)) || draw();
  const link = track.link && element("a", { href: track.link, target: "_blank" }, t("Listen elsewhere"));
  return trackRow(track, track.audio ? "" : (link ?? t("No sound attached")), select);
}

function listenRow({ track, outcome, trend }) {
  const [tone, text] = TRENDS[trend] ?? ["", t("Not measured")];
  return trackRow(track, outcome === "skipped" ? t("Skipped") : "", element("span", { className: `badge ${tone}` }, text));
}

function draw() {
  const own = [...items.values()].map(({ track }) => track).sort((a, b) => a.title.localeCompare(b.title));
  $("library").replaceChildren(...own.map(placeRow));
  $("found").replaceChildren(...found.map(placeRow));
  $("history").replaceChildren(...listens.map(listenRow).reverse());
}

async function search() {
  const words = $("find").value.trim();
  const query = new URLSearchParams({ find: words, participant: $("player").dataset.participant });
  const tracks = words ? await api("GET", `/music/tracks?${query}`) : [];
  if (words !== $("find").value.trim()) return;
  found = tracks;
  $("found").dataset.empty = words && t("No track matches.");
  draw();
}

$("find").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => search().catch((error) => toast(error.message)), TYPING_MS);
};
