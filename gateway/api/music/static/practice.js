// Neurofeedback: the stress level as a gauge and a tone.

import { sentence } from "/static/api.js";
import { retold, t } from "/static/words.js";
import { $, send } from "./shared.js";

const LOUDNESS = 0.08;
const QUIET_MS = 5000;
let sound, quietTimer, clearTheWay;

const isOn = () => $("practise").ariaPressed === "true";

/** A browser allows sound only after a tap, so this waits for the first. */
function makeSound() {
  const context = new AudioContext();
  const [tone, volume] = [new OscillatorNode(context), new GainNode(context, { gain: 0 })];
  tone.connect(volume).connect(context.destination);
  tone.start();
  return { context, tone, volume };
}

function show(level, hz, note) {
  $("stress").textContent = level === null ? "–" : Math.round(level);
  $("gauge").ariaValueNow = level ?? 50;
  $("gauge").ariaValueText = level === null ? t("unknown") : null;
  $("arc").style.strokeDasharray = `${level ?? 0} 100`;
  if ($("practice-note").textContent !== note) $("practice-note").textContent = note;
  const now = sound.context.currentTime;
  if (hz) sound.tone.frequency.setTargetAtTime(hz, now, 0.3);
  sound.volume.gain.setTargetAtTime(hz && $("tone").checked ? LOUDNESS : 0, now, 0.15);
}

export function showStress({ level, tone_hz: hz, reason }) {
  if (!isOn()) return;
  show(level, hz, reason ? sentence(retold(reason)) : t("50 is how you began. Lower is more relaxed."));
  clearTimeout(quietTimer);
  quietTimer = setTimeout(show, QUIET_MS, null, null, t("No EEG is coming in. If it stays away, start again."));
}

export async function practise(on) {
  if (on === isOn()) return;
  sound ??= makeSound();
  if (!(await send("POST", "neurofeedback", { on })) && on) return;
  Object.assign($("practise"), { ariaPressed: String(on), textContent: on ? t("Stop") : t("Start") });
  $("practice").hidden = !on;
  show(null, null, t("Waiting for your EEG."));
  if (on) clearTheWay();
}

/** `onStart` clears the way for the tone. */
export function offerPractice(onStart) {
  clearTheWay = onStart;
  $("practise").onclick = () => practise(!isOn());
}
