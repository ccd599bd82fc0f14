// The browser's own database, in which everything waits until the server has it.

const VERSION = 1;
const STORES = ["reports", "recordings", "packets"];

const done = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

let opened;

function open() {
  const request = indexedDB.open("moodwave", VERSION);
  request.onupgradeneeded = () => {
    request.result.createObjectStore("reports", { keyPath: "id" });
    request.result.createObjectStore("recordings", { keyPath: "recording" });
    request.result.createObjectStore("packets", { keyPath: ["recording", "number"] });
  };
  return done(request).then((database) => Object.assign(database, { onclose: () => (opened = null) }));
}

/** Run `work` on the stores, all or nothing. It may await only what `done` makes of their requests. */
export async function transact(work) {
  const transaction = (await (opened ??= open())).transaction(STORES, "readwrite");
  const committed = new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
  });
  const stores = Object.fromEntries(STORES.map((name) => [name, transaction.objectStore(name)]));
  const [result] = await Promise.all([work(stores, done), committed]);
  return result;
}

/** A shared phone may hold several people's. Each person's waits until they are signed in. */
export const rowsOf = async (participant, store) =>
  (await transact((stores) => done(stores[store].getAll()))).filter((row) => row.participant === participant);
