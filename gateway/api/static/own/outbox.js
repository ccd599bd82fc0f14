// Sends what waits in the browser until the server has answered for it, and says how things stand.

import { element, request } from "../api.js";
import { refresh } from "../refresh.js";
import { t } from "../words.js";
import { isToday, participant } from "./home.js";
import { rowsOf, transact } from "./storage.js";

const EVERY_MS = 1000;
const RETRY_MS = 3000;
const IDLE_MS = 15000;
const PATIENCE_MS = 30000;
const MOST_PACKETS = 2000;
const MOST_CHARACTERS = 2 ** 20;

/** Fires `receipt` with the answer to each batch of a recording, and `reports` when those change. */
export const outbox = new EventTarget();
const fire = (type, detail) => outbox.dispatchEvent(new CustomEvent(type, { detail }));

const said = new Set();
const refusedRecordings = new Set();
let failure = null;
let wake;

/** Something to be told until the page is left. */
export const tell = (text) => said.add(text);
/** There is something new to send. */
export const hurry = () => wake?.();

const isFinal = (error) => [400, 403, 409, 413, 415, 422].includes(error.status) && !error.isStale;

async function post(path, body) {
  try {
    const response = await request("POST", `/participants/${participant}/${path}`, body, {}, AbortSignal.timeout(PATIENCE_MS));
    const answer = await response.json();
    failure = null;
    return answer;
  } catch (error) {
    if (error.isStale) await refresh();
    if (!isFinal(error)) failure = error;
    throw error;
  }
}

const putReport = (row) => transact(({ reports }) => void reports.put(row));
const dropReport = (row) => transact(({ reports }) => void reports.delete(row.id));

/** Keep a report and try to send it. It throws if it is refused, or can be neither sent nor kept. */
export async function submitReport(values) {
  const row = { id: [participant, values.type, values.instrument, values.time].join(" "), participant, values, sent: false };
  const isKept = await putReport(row).then(() => true, () => false);
  try {
    await post("reports", values);
    row.sent = true;
    if (isKept) await putReport(row);
  } catch (error) {
    if (isKept && isFinal(error)) await dropReport(row);
    if (!isKept || isFinal(error)) throw error;
    navigator.storage?.persist?.();
  }
  fire("reports");
  hurry();
  return row;
}

/** One that is sent stays for its day, to show what was saved, unless someone else signs in. */
async function sendReports() {
  for (const row of await transact(({ reports }, done) => done(reports.getAll()))) {
    const isOwn = row.participant === participant;
    if (row.sent && !(isOwn && isToday(row.values.time))) await dropReport(row);
    if (row.sent || row.refused || !isOwn) continue;
    try {
      await post("reports", row.values);
      await putReport({ ...row, sent: true });
    } catch (error) {
      if (!isFinal(error)) throw error;
      await putReport({ ...row, refused: error.message });
    }
    fire("reports");
  }
}

/** Move the oldest packets into a recording's `batch`, which then stays the same until it is answered. */
const nextBatch = (name, isAbandoned) =>
  transact(async ({ recordings, packets }, done) => {
    const row = await done(recordings.get(name));
    if (!row) return null;
    if (isAbandoned && !row.ended && row.header.purpose === "record") tell(t("Your last recording was interrupted. What it had recorded is kept."));
    row.ended ||= isAbandoned;
    if (!row.batch) {
      const waiting = await done(packets.getAll(IDBKeyRange.bound([name], [name, []]), MOST_PACKETS));
      let size = 0;
      const taken = waiting.filter(({ packet }) => (size += packet.data.length) <= MOST_CHARACTERS);
      const final = row.ended && taken.length === waiting.length && taken.length < MOST_PACKETS;
      if (taken.length) packets.delete(IDBKeyRange.bound([name], [name, taken.at(-1).number]));
      if (taken.length || final) row.batch = { packets: taken.map(({ packet }) => packet), final };
    }
    recordings.put(row);
    return row;
  });

const acknowledge = (name, { cursor }) =>
  transact(async ({ recordings }, done) => {
    const row = await done(recordings.get(name));
    if (row.batch.final) recordings.delete(name);
    else recordings.put({ ...row, cursor, batch: null });
  });

/** A page holds the lock of each recording that it is making. One that is refused is tried again at the next visit. */
async function sendRecording(name) {
  const isAbandoned = !(await navigator.locks.query()).held.some((lock) => lock.name === name);
  for (let row; (row = await nextBatch(name, isAbandoned))?.batch; ) {
    let receipt;
    try {
      receipt = await post("captures", { ...row.header, ...row.batch, recording: name, cursor: row.cursor });
    } catch (error) {
      if (!isFinal(error)) throw error;
      refusedRecordings.add(name);
      return tell(t("A recording could not be sent, and stays on this device. {why}", { why: error.message }));
    }
    await acknowledge(name, receipt);
    if (receipt.refused) tell(t("A recording was set aside for your study team to look at. Please tell them."));
    fire("receipt", { ...receipt, recording: name });
    if (!row.ended && row.batch.packets.length < MOST_PACKETS) return;
  }
}

async function sendRecordings() {
  const rows = await rowsOf(participant, "recordings");
  for (const { recording } of rows.filter((row) => !refusedRecordings.has(row.recording))) await sendRecording(recording);
}

/** Whether anything is still to be sent. */
async function show() {
  const reports = await rowsOf(participant, "reports");
  const recordings = (await rowsOf(participant, "recordings")).filter((row) => !refusedRecordings.has(row.recording));
  const isWaiting = recordings.length > 0 || reports.some((row) => !row.sent && !row.refused);
  const why =
    failure?.status === 401
      ? t("You are signed out, so this cannot be sent yet. It is kept on this device. Ask your study team for a new link.")
      : t("No connection. Everything is kept on this device, and is sent once this page is open with a connection.");
  const notes = [...(isWaiting && failure ? [why] : []), ...said].map((text) => element("p", { className: "notice warn" }, text));
  for (const row of reports.filter((report) => report.refused)) {
    const forget = element("button", { className: "small", onclick: () => dropReport(row).then(hurry) }, t("Dismiss"));
    const text = t("Some of your answers were not accepted. Please tell your study team. {why}", { why: row.refused });
    notes.push(element("p", { className: "notice bad" }, text, " ", forget));
  }
  const box = document.getElementById("outbox");
  if (box.textContent !== notes.map((note) => note.textContent).join("")) box.replaceChildren(...notes);
  box.dataset.state = isWaiting ? "waiting" : "empty";
  return isWaiting;
}

async function keepSending() {
  for (;;) {
    const hurried = new Promise((resolve) => (wake = resolve));
    await sendReports().catch(() => {});
    await navigator.locks?.request("sending", { ifAvailable: true }, (lock) => lock && sendRecordings()).catch(() => {});
    const isWaiting = await show().catch(() => false);
    await Promise.race([hurried, new Promise((resolve) => setTimeout(resolve, !isWaiting ? IDLE_MS : failure ? RETRY_MS : EVERY_MS))]);
  }
}

addEventListener("online", hurry);
keepSending();
