// What the parts of the player page have in common.

import { api, element, request, toast } from "/static/api.js";

export const $ = (id) => document.getElementById(id);
export const participant = `/participants/${$("player").dataset.participant}`;

let sending = Promise.resolve();

/** Tell the service something. Messages leave in order. Resolves to whether it was taken. */
export function send(method, path, body) {
  sending = sending
    .then(() => request(method, `${participant}/music/${path}`, body))
    .then(() => true, (error) => (toast(error.message), false));
  return sending;
}

export const fetchMusic = () => api("GET", `${participant}/music`);

/** Show a notice, or hide it if there is nothing to say. */
export function say(id, text = "") {
  Object.assign($(id), { textContent: text, hidden: !text });
}

export function trackRow(track, note, ...controls) {
  const name = element("span", { translate: false }, element("strong", {}, track.title), track.artist && ` · ${track.artist}`);
  const row = element("li", {}, element("div", {}, name, element("small", {}, note)), ...controls);
  row.dataset.track = track.id;
  return row;
}
