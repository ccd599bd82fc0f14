// The live page of a device or a participant.

import { element, listen, sentence } from "./api.js";
import { LineChart, SignalChart } from "./charts.js";
import { showQuality } from "./quality.js";

const LANES = 8;
const QUIET_MS = 10000;
const VERDICTS = { accepted: "Recognised", rejected: "Not recognised", not_sure: "Not sure" };

const $ = (selector) => document.querySelector(selector);
const raw = new SignalChart($("#raw"), { lanes: LANES, colour: "muted" });
const clean = new SignalChart($("#clean"), { lanes: LANES });
const mood = new LineChart($("#mood canvas"), { valence: "accent", arousal: "second" });
let quietTimer;

function say(text, tone = "") {
  clearTimeout(quietTimer);
  if ($("#state").textContent !== text) Object.assign($("#state"), { textContent: text, className: `badge ${tone}` });
}

function adjust(settings) {
  for (const chart of [raw, clean]) Object.assign(chart, settings).redraw();
}

function offerLanes(channels) {
  const choice = $("#lanes");
  if (choice.dataset.count === String(channels.length)) return;
  choice.dataset.count = channels.length;
  const firsts = channels.map((_, at) => at).filter((at) => at % LANES === 0);
  const label = (at) => `Channels ${at + 1} to ${Math.min(at + LANES, channels.length)}`;
  choice.replaceChildren(...firsts.map((at) => new Option(label(at), at)));
  choice.hidden = firsts.length < 2;
  adjust({ firstLane: 0 });
}

function showSignal(chart, block) {
  offerLanes(block.channels);
  chart.add(block);
  if (raw.blocks[0]?.recording === clean.blocks[0]?.recording && raw.end - clean.end < raw.seconds / 2) {
    clean.showUntil(Math.max(raw.end, clean.end));
  }
  if (chart !== raw) return;
  if (block.final) return say("Recording ended");
  say("Receiving", "good");
  quietTimer = setTimeout(say, QUIET_MS, "No signal for a while", "warn");
}

function showIdentity({ participant, verdict, mismatch, reason }) {
  const who = participant ? element("a", { href: `/participants/${participant}` }, participant) : "Unidentified";
  const tone = mismatch ? "bad" : verdict === "accepted" ? "good" : "";
  const badge = element("span", { className: `badge ${tone}` }, participant ? VERDICTS[verdict] : "Held");
  $("#identity .figure").replaceChildren(who, " ", badge);
  $("#identity .muted").textContent = sentence(reason);
}

function showMood(event) {
  mood.add(event.offset_s, event);
  for (const name of ["valence", "arousal"]) {
    $(`[data-${name}]`).textContent = event[name]?.toFixed(2).replace("-", "−") ?? "–";
  }
  const against = event.baseline === "personal" ? "this person's earlier recordings" : "the start of this recording";
  const why = event.reasons.arousal ?? event.reasons.valence;
  $("#mood .muted").textContent = why ? sentence(why) : `Against ${against}.`;
}

$("#scale").onchange = ({ target }) => adjust({ laneUv: Number(target.value) });
$("#lanes").onchange = ({ target }) => adjust({ firstLane: Number(target.value) });

listen($("#live").dataset.stream, {
  ready: () => say("Waiting for a recording"),
  offline: () => say("Reconnecting", "warn"),
  "eeg.chunk": (block) => showSignal(raw, block),
  "eeg.clean": (block) => showSignal(clean, block),
  "eeg.quality": (event) => showQuality($("#quality"), event, String(event.score ?? "–")),
  identity: showIdentity,
  "mood.estimate": showMood,
});
