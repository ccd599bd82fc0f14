// Plays the queue, and reports each thing it does.

import { csrf } from "/static/api.js";
import { t } from "/static/words.js";
import { $, participant, say, send } from "./shared.js";

const FADE_STEPS = 12;
const FADE_STEP_MS = 100;

/** Fires `change` whenever what is playing or waiting has changed. */
export class Deck extends EventTarget {
  queue = [];
  /** The entry in the player; `track` is its stand-in if that had to take over. */
  current = null;
  /** Whether the listener wants sound: the next playlist then starts by itself. */
  wanted = false;
  /** What the listener has said of the present track. It goes with every report of it. */
  rating = null;
  #audio = $("audio");
  #reported = false;
  #fade;

  constructor(isBanned) {
    super();
    this.isBanned = isBanned;
    const audio = this.#audio;
    audio.onplaying = () => this.#report("playing");
    audio.onpause = () => {
      if (audio.ended || audio.error || !audio.readyState || !this.#reported) return;
      this.wanted = false;
      this.#report("paused");
      this.#changed();
    };
    audio.onplay = () => ((this.wanted = true), this.#changed());
    audio.onended = () => this.next("finished");
    audio.onerror = () => this.#unavailable();
    audio.ontimeupdate = () => ($("position").value = this.#share());
    addEventListener("pagehide", () => this.#leave());
  }

  play() {
    this.wanted = true;
    if (this.current) this.#start();
    else this.next();
  }

  pause() {
    this.wanted = false;
    this.#audio.pause();
    this.#changed();
  }

  /** Say how the present track makes the listener feel, from 1 to 5. */
  rate(rating) {
    this.rating = rating;
    if (this.#reported) this.#report(this.#audio.paused ? "paused" : "playing");
  }

  /** Take a new queue. With `interrupt`, what is playing fades out first. */
  replace(entries, interrupt) {
    this.queue = entries.filter(({ track }) => interrupt || track.id !== this.current?.track.id);
    if (this.current && interrupt) this.#fadeOut(() => this.next("stopped"));
    else if (!this.current && this.wanted) this.next();
    this.#changed();
  }

  /** Move on, saying how the present track ended. */
  next(ending) {
    if (ending === "skipped" || (ending && this.#reported)) this.#report(ending);
    this.queue = this.queue.filter(({ track }) => !this.isBanned(track.id));
    say("trouble");
    this.#load(this.wanted ? this.queue.shift() : null);
  }

  #load(entry) {
    clearInterval(this.#fade);
    [this.current, this.#reported, this.#audio.volume] = [entry ?? null, false, 1];
    this.rating = null;
    if (entry && !entry.track.audio) return this.#unavailable();
    if (entry) {
      this.#audio.src = entry.track.audio;
      if (this.wanted) this.#start();
    } else {
      this.#audio.removeAttribute("src");
      this.#audio.load();
    }
    this.#changed();
  }

  #start() {
    this.#audio.play().catch((error) => error.name === "NotAllowedError" && this.pause());
  }

  /** A built-in piece takes over. If that fails too, the server is away, and trying on is futile. */
  #unavailable() {
    if (!this.current) return;
    const { track, stand_in: piece, reason } = this.current;
    if (!piece && track.id.startsWith("moodwave-")) {
      this.queue.unshift(this.current);
      this.wanted = false;
      this.#load(null);
      return say("trouble", t("The music cannot be loaded. Check your connection, then press Play."));
    }
    this.#report("unavailable");
    if (piece && !this.isBanned(piece.id)) {
      this.#load({ track: piece, reason });
      say("trouble", t("There is no sound for “{title}”, so a built-in piece of like mood is playing.", track));
    } else {
      if (!this.queue.length) this.wanted = false;
      this.next();
      say("trouble", t("There is no sound for “{title}”, so it was passed over.", track));
    }
  }

  #fadeOut(then) {
    let left = this.#audio.paused ? 1 : FADE_STEPS;
    clearInterval(this.#fade);
    this.#fade = setInterval(() => (--left ? (this.#audio.volume = left / FADE_STEPS) : then()), FADE_STEP_MS);
  }

  #share() {
    const length = Number.isFinite(this.#audio.duration) ? this.#audio.duration : this.current?.track.duration_s;
    return length ? Math.min(1, this.#audio.currentTime / length) : 0;
  }

  #report(action) {
    if (!this.current) return;
    this.#reported = action === "playing" || action === "paused";
    send("POST", "player", { action, track: this.current.track.id, rating: this.rating });
  }

  /** The page is closing, which only a keep-alive request outlives. */
  #leave() {
    if (!this.#reported) return;
    fetch(`/api/v1${participant}/music/player`, {
      method: "POST",
      keepalive: true,
      headers: { "Content-Type": "application/json", "X-CSRF-Token": csrf.content },
      body: JSON.stringify({ action: "stopped", track: this.current.track.id }),
    });
  }

  #changed() {
    this.dispatchEvent(new Event("change"));
  }
}
