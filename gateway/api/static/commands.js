// Shows a device's reply to a command.

import { element, sentence } from "./api.js";

const TONES = { done: "good", started: "good", failed: "bad" };

function fileLine({ recording, size_bytes, chunks, unacknowledged }) {
  const kept = unacknowledged ? `${unacknowledged} of ${chunks} chunks not uploaded` : "all uploaded";
  const detail = element("small", {}, ` ${Math.ceil(size_bytes / 1024)} KiB, ${kept}`);
  return element("li", {}, element("code", {}, recording), detail);
}

document.getElementById("commands")?.addEventListener("answered", ({ detail: reply }) => {
  const facts = [
    reply.quality !== null && `quality ${reply.quality} of 100`,
    reply.recording && `recording ${reply.recording}`,
    reply.reason,
  ];
  const badge = element("span", { className: `badge ${TONES[reply.status]}` }, reply.status);
  document.getElementById("reply").replaceChildren(
    element("p", {}, badge, " ", facts.filter(Boolean).map(sentence).join(" ")),
    element("ul", { className: "list" }, ...reply.files.map(fileLine)),
  );
});
