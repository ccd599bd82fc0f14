// The player page: joins the live stream to the deck, the charts and the controls.

import { element, listen, sentence, toast } from "/static/api.js";
import { SignalChart } from "/static/charts.js";
import { retold, t } from "/static/words.js";
import { Deck } from "./deck.js";
import { noteEdit, noteListen, place, showMusic, standingOf } from "./library.js";
import { MoodPlane } from "./plane.js";
import { offerPractice, practise, showStress } from "./practice.js";
import { $, fetchMusic, participant, say, send, trackRow } from "./shared.js";

const QUIET_MS = 10000;
const ICONS = { Play: "M8 5v14l11-7z", Pause: "M7 5h3v14H7zM14 5h3v14h-3z" };
const PHASES = {
  stimulus: (number) => t("Session {number} is in its first part.", { number }),
  adjustment: (number) => t("Session {number} is in its second part.", { number }),
  done: (number) => t("Session {number} is complete. Thank you.", { number }),
  abandoned: (number) => t("Session {number} was stopped early, and will be run again.", { number }),
};

const deck = new Deck((id) => standingOf(id) === "banned");
const plane = new MoodPlane($("mood"));
const signal = new SignalChart($("eeg"), { seconds: 6, lanes: 3, laneUv: 80 });
let playlist, quietTimer;

const askForPlaylist = (goal) => send("POST", "playlist", { goal });

/** Neutral music is for whoever wears the sensor, so it never displaces the participant's own. */
function takePlaylist(next) {
  const personal = next.participant !== null;
  if (personal ? next.number <= playlist?.number : deck.current && playlist?.participant) return;
  playlist = next;
  say("message", retold(next.message));
  if (next.goal) $("goal").querySelector(`[value=${next.goal}]`).checked = true;
  Object.assign($("queue").dataset, { cause: next.cause, empty: t("Nothing is queued.") });
  deck.replace(next.tracks, next.interrupt);
}

function showDeck() {
  const { track, reason } = deck.current ?? {};
  const action = deck.wanted ? "Pause" : "Play";
  $("title").textContent = track?.title ?? t("Nothing is playing");
  $("title").translate = !track;
  $("artist").textContent = track?.artist ?? "";
  $("reason").textContent = retold(reason);
  $("play").lastChild.textContent = deck.wanted ? t("Pause") : t("Play");
  $("play").querySelector("path").setAttribute("d", ICONS[action]);
  for (const id of ["like", "skip", "ban", "rating"]) $(id).disabled = !track;
  for (const choice of $("rating").elements) choice.checked = Number(choice.value) === deck.rating;
  $("like").ariaPressed = String(standingOf(track?.id) === "favourite");
  const number = (at) => element("span", { className: "badge" }, String(at + 1));
  $("queue").replaceChildren(...deck.queue.map((entry, at) => trackRow(entry.track, retold(entry.reason), number(at))));
  plane.setTracks(track, deck.queue.map((entry) => entry.track));
  if (track && navigator.mediaSession) navigator.mediaSession.metadata = new MediaMetadata(track);
}

function showSignal(text, tone = "") {
  Object.assign($("signal"), { textContent: text, className: `badge ${tone}` });
}

function showQuality({ refit, reason, score }) {
  if (score === null) return;
  showSignal(refit ? t("Adjust the headband") : t("Good signal"), refit ? "warn" : "good");
  say("lost", refit ? sentence(retold(reason)) : "");
  clearTimeout(quietTimer);
  quietTimer = setTimeout(showSignal, QUIET_MS, t("No EEG"));
}

function showSession(session) {
  const active = ["stimulus", "adjustment"].includes(session?.phase);
  $("session").textContent = session ? PHASES[session.phase](session.number) : "";
  [$("start-session").hidden, $("abandon-session").hidden] = [active, !active];
}

/** On every connection, since events may have been missed. */
async function catchUp() {
  const music = await fetchMusic();
  showMusic(music);
  showSession(music.session);
  if (music.playlist) takePlaylist(music.playlist);
  $("player").dataset.ready = "";
}

deck.addEventListener("change", showDeck);
offerPractice(() => deck.pause());

function play() {
  deck.play();
  if (!deck.current) askForPlaylist();
}

/** Do what a phase of a recording calls for, and stop the rest. */
export function follow(activity) {
  if (activity === "music") play();
  else deck.pause();
  practise(activity === "neurofeedback");
}

$("play").onclick = () => (deck.wanted ? deck.pause() : play());
$("skip").onclick = () => {
  deck.wanted = true;
  deck.next("skipped");
  toast(t("Skipped. You will hear less like it."));
};
$("like").onclick = () => {
  const { track } = deck.current;
  place(track, standingOf(track.id) === "favourite" ? "listed" : "favourite");
};
$("ban").onclick = () => {
  const { track } = deck.current;
  place(track, "banned");
  deck.next("stopped");
  toast(t("“{title}” is banned. You can undo that in your library.", track));
};
$("rating").onchange = ({ target }) => deck.rate(Number(target.value));
$("renew").onclick = () => askForPlaylist();
$("goal").onchange = ({ target }) => askForPlaylist(target.value);

listen(`${participant}/live`, {
  ready: () => catchUp().catch((error) => toast(error.message)),
  offline: () => showSignal(t("Reconnecting"), "warn"),
  playlist: takePlaylist,
  "eeg.clean": (block) => signal.add(block),
  "eeg.quality": showQuality,
  "mood.estimate": (estimate) => {
    if (estimate.device === null) return;
    plane.addMood(estimate);
    if (estimate.good && $("signal").textContent === t("No EEG")) say("lost");
  },
  "music.profile": showMusic,
  "music.library": (edit) => (noteEdit(edit), showDeck()),
  "music.listen": noteListen,
  "music.notice": ({ about, message }) => (about === "eeg_lost" ? say("lost", retold(message)) : toast(retold(message))),
  "music.protocol": showSession,
  "neurofeedback.level": showStress,
});
