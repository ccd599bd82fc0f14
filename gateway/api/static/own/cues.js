// Sounds for someone whose eyes are closed, and a screen that stays awake.

const NOTES_HZ = { phase: [660], end: [523, 659, 784], lost: [220, 196] };
const NOTE_S = 0.35;
let sound, lock;
let isWanted = false;

/** A browser allows sound only after a tap, so call this from one. */
export function allowSound() {
  (sound ??= new AudioContext()).resume();
}

export function cue(name) {
  navigator.vibrate?.(NOTES_HZ[name].flatMap(() => [150, 200]));
  NOTES_HZ[name].forEach((frequency, at) => {
    const [tone, volume] = [new OscillatorNode(sound, { frequency }), new GainNode(sound, { gain: 0 })];
    const start = sound.currentTime + at * NOTE_S;
    volume.gain.setTargetAtTime(0.3, start, 0.01);
    volume.gain.setTargetAtTime(0, start + NOTE_S / 2, NOTE_S / 3);
    tone.connect(volume).connect(sound.destination);
    tone.start(start);
    tone.stop(start + 3 * NOTE_S);
  });
}

export async function stayAwake(wanted) {
  isWanted = wanted;
  const before = lock;
  lock = wanted && !document.hidden ? navigator.wakeLock?.request("screen").catch(() => null) : null;
  (await before)?.release();
}

document.addEventListener("visibilitychange", () => stayAwake(isWanted)); // a hidden page loses its lock
