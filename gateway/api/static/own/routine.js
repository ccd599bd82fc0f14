// The recording page: choose a sensor, check its fit, go through a task's phases, then music or practice.

import { t } from "../words.js";
import { allowSound, cue, stayAwake } from "./cues.js";
import { card, showNoScore, watchFit } from "./fit.js";
import { keepCopy } from "./home.js";
import { outbox } from "./outbox.js";
import { Recording } from "./recording.js";
import { Link, UnsupportedError } from "./sensors.js";

const TICK_MS = 200;
const LONGEST_S = { fit: 600, eeg: 2 * 3600, heart: 24 * 3600 };
const ENOUGH_HEARD = 0.8;
const HEARD_EACH_S = 2;
const STATES = { connecting: ["", t("Connecting")], streaming: ["good", t("Connected")], lost: ["bad", t("Reconnecting")] };
const TROUBLES = {
  "off-the-skin": t("The strap does not touch your skin. Moisten it and tighten it."),
  "no-intervals": t("This strap sends no times between beats, so nothing can be recorded. Try a chest strap."),
};
const OFFERS = {
  music: { activity: "music", text: t("Sit back and listen.") },
  neurofeedback: { activity: "neurofeedback", text: t("Relax, and let the gauge and the tone fall.") },
};

const $ = (id) => document.getElementById(id);
const tasks = [...document.querySelectorAll("[data-task]")];
/** `run` is the recording under way with its phases, of which one with no `seconds` lasts until it is stopped. */
let link, run, player;

function say(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

function showStep(step) {
  const parts = [...document.querySelectorAll("[data-step]")];
  for (const part of parts) part.hidden = !part.dataset.step.split(" ").includes(step);
  if (!link?.isEeg) card.hidden = $("routines").hidden = true;
  parts.find((part) => !part.hidden).focus({ preventScroll: true });
  scrollTo(0, 0);
}

function showFit(sitsWell) {
  if (sitsWell === null) showNoScore(t("Checking the fit"), t("Sit still. It takes a few seconds, and needs a connection. Without one you can still start."));
  const next = tasks.find((button) => !button.hidden && button.dataset.phases);
  for (const button of tasks) button.classList.toggle("primary", button === next && Boolean(sitsWell));
}

function showLink() {
  const [tone, text] = STATES[link?.state ?? "connecting"];
  Object.assign($("link"), { hidden: !link, className: `badge ${tone}`, textContent: text });
  const isLost = link?.state === "lost" && Boolean(run);
  Object.assign($("dropped"), { hidden: !isLost, textContent: isLost ? t("The sensor is lost. Check that it is on and near. It reconnects by itself.") : "" });
  if (isLost) cue("lost");
}

async function offer(activity) {
  const isOffer = activity in OFFERS && $("offers");
  if ($("offers")) $("offers").hidden = !isOffer;
  if (isOffer) player ??= import("/static/music/player.js");
  (await player)?.follow(activity);
}

function begin(header, phases, longestS) {
  run?.recording.end();
  run = { recording: new Recording({ sensor: link.name, ...header }), purpose: header.purpose, phases, longestS, phase: -1, heard: new Set() };
  stayAwake(true);
  showStep(phases ? "running" : "fit");
  say("pulse", "");
  if (link.state === "lost") showLink();
  tick();
}

function finish(step) {
  $("incomplete").hidden = !run || run.heard.size >= ENOUGH_HEARD * Math.floor(run.recording.seconds / HEARD_EACH_S);
  run?.recording.end();
  run = null;
  stayAwake(false);
  offer("none");
  if (step === "choose" || !link.isEeg) {
    link.close();
    link = null;
  }
  showLink();
  showFit(null);
  showStep(step);
}

const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;

function tick() {
  if (!run) return;
  const { recording, phases, longestS } = run;
  let endS = 0;
  const at = phases?.findIndex((phase) => recording.seconds < (endS += phase.seconds ?? Infinity));
  if (at === -1 || recording.seconds > longestS) {
    if (phases) cue("end");
    return finish(phases ? "done" : "choose");
  }
  if (!phases) return;
  const { seconds, text, language = "", activity } = phases[at];
  if (at !== run.phase) {
    run.phase = at;
    cue("phase");
    offer(activity);
    say("phase-count", phases.length > 1 ? t("Part {number} of {count}", { number: at + 1, count: phases.length }) : "");
    Object.assign($("instructions"), { textContent: text, lang: language || document.documentElement.lang });
    say("stop", seconds ? t("Stop early") : t("Finish"));
  }
  say("countdown", clock(seconds ? Math.ceil(endS - recording.seconds) : Math.floor(recording.seconds)));
  Object.assign($("elapsed"), { hidden: !seconds, value: seconds ? 1 - (endS - recording.seconds) / seconds : 0 });
}

/** A hidden page's timers are slowed, and its packets are not. */
function take(packet) {
  tick();
  run?.recording.add(packet);
  run?.heard.add(Math.floor(run.recording.seconds / HEARD_EACH_S));
}

async function connect(name) {
  if (link) return;
  allowSound();
  say("unconnected", "");
  link = new Link(name, { onPacket: take, onState: showLink });
  try {
    await link.connect();
  } catch (error) {
    console.warn(error);
    const words = t("No sensor was connected. Check that Bluetooth and the sensor are on, and that no other app is using it.");
    finish("choose");
    return say("unconnected", error instanceof UnsupportedError ? error.message : words);
  }
  navigator.storage?.persist?.();
  showFit(null);
  if (link.isEeg) begin({ purpose: "fit" }, null, LONGEST_S.fit);
  else begin({ purpose: "record" }, [{ text: t("Recording your heart. Keep this page open.") }], LONGEST_S.heart);
}

for (const button of document.querySelectorAll("[data-sensor]")) Object.assign(button, { disabled: false, onclick: () => connect(button.dataset.sensor) });
for (const button of tasks) {
  const { task, phases } = button.dataset;
  button.onclick = ({ detail: clicks }) => {
    if (run?.phases || clicks > 1) return; // the first of a double click was on another button
    begin({ purpose: "record", task }, phases ? JSON.parse(phases) : [OFFERS[task]], phases ? Infinity : LONGEST_S.eeg);
  };
}
$("stop").onclick = ({ detail: clicks }) => {
  const isTimed = run.phases[0].seconds;
  if (clicks > 1 || (isTimed && !confirm(t("Stop now? A short recording may not count for the task.")))) return;
  if (run) finish("done");
};
$("disconnect").onclick = () => finish("choose");

outbox.addEventListener("receipt", ({ detail: { recording, pulse_bpm: pulse, trouble } }) => {
  if (recording !== run?.recording.name) return void (run || keepCopy());
  if (!link.isEeg) say("pulse", TROUBLES[trouble] ?? (pulse ? t("Pulse: {pulse} a minute", { pulse }) : t("The signal is coming in.")));
});
addEventListener("beforeunload", (event) => run?.phases && event.preventDefault());
watchFit((event) => event.recording === run?.recording.name, showFit);
setInterval(tick, TICK_MS);
