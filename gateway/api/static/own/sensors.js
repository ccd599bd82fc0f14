// Connects to a sensor, keeps it connected, and passes on its bytes unread.

import { t } from "../words.js";

const MUSE = 0xfe8d;
const muse = (number) => `273e00${number}-4c4d-454d-96be-f03bac821358`;
const MUSE_ELECTRODES = ["03", "04", "05", "06"].map(muse);
const MUSE_START = ["h", "p21", "s", "d"]; // halt, four electrodes, status, stream
const polar = (number) => `fb005c${number}-02e7-f387-1cad-8acd2d8df0c8`;
const POLAR_START_ECG = [2, 0, 0, 1, 130, 0, 1, 1, 14, 0]; // 130 Hz, 14 bits
const SERIAL = { baudRate: 57600, bufferSize: 2 ** 15 };
const SERIAL_GATHERS_MS = 50;
const CONNECTS_WITHIN_MS = 30000;
const RECONNECT_MS = 2000;
const GIVEN_UP_MS = 15000;

export class UnsupportedError extends Error {}

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function subscribe(service, uuid, hear = () => {}) {
  const characteristic = await service.getCharacteristic(uuid);
  characteristic.oncharacteristicvaluechanged = ({ target: { value } }) => hear(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
  return characteristic.startNotifications();
}

const bluetooth = (options, start) => ({
  choose: () => navigator.bluetooth.requestDevice(options),
  close: (device) => device.gatt.disconnect(),
  async open(device, hear, lose) {
    const server = await device.gatt.connect();
    device.ongattserverdisconnected = lose;
    await start(server, hear);
  },
});

async function startMuse(server, hear) {
  const service = await server.getPrimaryService(MUSE);
  if ((await service.getCharacteristics()).some(({ uuid }) => uuid === muse("13"))) {
    throw new UnsupportedError(t("The Muse S Athena cannot be connected here. Record with its app, and upload the file."));
  }
  const control = await subscribe(service, muse("01"));
  for (const [source, uuid] of MUSE_ELECTRODES.entries()) await subscribe(service, uuid, (bytes) => hear(bytes, source));
  for (const command of MUSE_START) await control.writeValue(new Uint8Array([command.length + 1, ...new TextEncoder().encode(`${command}\n`)]));
}

async function startPolar(server, hear) {
  const service = await server.getPrimaryService(polar("80"));
  const control = await subscribe(service, polar("81"));
  await subscribe(service, polar("82"), hear);
  await control.writeValueWithResponse(new Uint8Array(POLAR_START_ECG));
}

async function startStrap(server, hear) {
  await subscribe(await server.getPrimaryService("heart_rate"), "heart_rate_measurement", hear);
}

const serial = {
  choose: async () => ({ port: await navigator.serial.requestPort() }),
  async close(line) {
    await line.reader?.cancel().catch(() => {});
    line.reader?.releaseLock();
    line.reader = null;
    await line.port.close();
  },
  async open(line, hear, lose) {
    if (line.port.connected === false) line.port = (await samePort(line.port)) ?? line.port;
    await line.port.open(SERIAL);
    const reader = (line.reader = line.port.readable.getReader());
    (async () => {
      for (let read; !(read = await reader.read()).done; await pause(SERIAL_GATHERS_MS)) hear(read.value);
    })().then(lose, lose);
  },
};

/** A dongle that is plugged in again is a new port. */
async function samePort(port) {
  const infoOf = (other) => JSON.stringify(other.getInfo());
  return (await navigator.serial.getPorts()).find((other) => other !== port && infoOf(other) === infoOf(port));
}

const SENSORS = {
  muse: { isEeg: true, quietMs: 2000, ...bluetooth({ filters: [{ services: [MUSE] }] }, startMuse) },
  mindwave: { isEeg: true, quietMs: 2000, ...serial },
  "polar-h10": { quietMs: 4000, ...bluetooth({ filters: [{ namePrefix: "Polar H10" }], optionalServices: [polar("80")] }, startPolar) },
  "heart-rate": { quietMs: 6000, ...bluetooth({ filters: [{ services: ["heart_rate"] }] }, startStrap) },
};

/** `state` is connecting, streaming or lost, and `onState` hears of each change. */
export class Link {
  state = "connecting";
  #connection = 0;
  #heardAt = 0;
  #isOpen = false;
  #isClosed = false;
  #watch;
  #sensor;
  #device;

  constructor(name, { onPacket, onState }) {
    Object.assign(this, { name, onPacket, onState });
    this.#sensor = SENSORS[name];
    this.isEeg = Boolean(this.#sensor.isEeg);
  }

  /** The browser lets a person choose a sensor only after a tap. */
  async connect() {
    this.#device = await this.#sensor.choose();
    this.onState();
    await this.#open();
    this.#watch = setInterval(() => this.#check(), 250);
  }

  close() {
    this.#isClosed = true;
    clearInterval(this.#watch);
    return this.#hangUp();
  }

  async #open() {
    const connection = ++this.#connection;
    const hear = (bytes, source = 0) => {
      if (connection !== this.#connection) return;
      this.#heardAt = performance.now();
      this.#become("streaming");
      this.onPacket({ bytes, source, connection });
    };
    const lose = () => connection === this.#connection && this.#reconnect();
    const late = pause(CONNECTS_WITHIN_MS).then(() => Promise.reject(new Error("timeout")));
    await Promise.race([this.#sensor.open(this.#device, hear, lose), late]);
    [this.#heardAt, this.#isOpen] = [performance.now(), true];
  }

  async #hangUp() {
    this.#isOpen = false;
    this.#connection++;
    try {
      if (this.#device) await this.#sensor.close(this.#device);
    } catch {} // it was closed already
  }

  #check() {
    const quietMs = performance.now() - this.#heardAt;
    if (this.state === "streaming" && quietMs > this.#sensor.quietMs) this.#become("lost");
    if (quietMs > GIVEN_UP_MS) this.#reconnect();
  }

  async #reconnect() {
    if (!this.#isOpen) return;
    this.#become("lost");
    for (let waitMs = 0; !this.#isClosed; waitMs = RECONNECT_MS) {
      await this.#hangUp();
      await pause(waitMs);
      if (!this.#isClosed && (await this.#open().then(() => !this.#isClosed, () => false))) return;
    }
    await this.#hangUp();
  }

  #become(state) {
    if (state === this.state || this.#isClosed) return;
    this.state = state;
    this.onState();
  }
}
