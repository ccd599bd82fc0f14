// One recording: each packet goes into the browser's database as it comes.

import { t } from "../words.js";
import { now, participant } from "./home.js";
import { hurry, tell } from "./outbox.js";
import { transact } from "./storage.js";

export class Recording {
  #began = performance.now();
  #pending = [];
  #count = 0;
  #ended = false;
  #release;
  #writing;
  #isWriteDue = false;

  /** `header` has the `sensor`, the `purpose` and perhaps the `task`. */
  constructor(header) {
    const start = now().toISOString();
    this.name = `${start.replace(/\D/g, "")}-${crypto.randomUUID().slice(0, 8)}`;
    this.row = { recording: this.name, participant, header: { ...header, start }, ended: false };
    const ended = new Promise((resolve) => (this.#release = resolve));
    this.#writing = new Promise((locked) => navigator.locks.request(this.name, () => (locked(), ended)));
    this.#write().then(hurry);
  }

  /** By a clock that nobody can set. */
  get seconds() {
    return (performance.now() - this.#began) / 1000;
  }

  add({ bytes, source, connection }) {
    const packet = { at_s: Number(this.seconds.toFixed(4)), source, connection, data: btoa(String.fromCharCode(...bytes)) };
    this.#pending.push({ recording: this.name, number: this.#count++, packet });
    this.#write();
  }

  end() {
    this.#ended = true;
    return this.#write().then(this.#release).then(hurry);
  }

  /** What comes during one write goes into the next. What cannot be written is tried again with it. */
  #write() {
    if (this.#isWriteDue) return this.#writing;
    this.#isWriteDue = true;
    return (this.#writing = this.#writing.then(async () => {
      this.#isWriteDue = false;
      const [taken, ended] = [this.#pending.splice(0), this.#ended];
      try {
        await transact(async ({ recordings, packets }, done) => {
          for (const packet of taken) packets.put(packet);
          if (this.row || ended) recordings.put({ ...(this.row ?? (await done(recordings.get(this.name)))), ended });
        });
        this.row = null;
      } catch {
        this.#pending = [...taken, ...this.#pending];
        tell(t("This device has no room to keep the recording. Free some space, and keep this page open."));
      }
    }));
  }
}
