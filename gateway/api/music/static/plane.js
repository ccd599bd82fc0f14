// The mood path: where the listener has been, and where the music leads, by valence and arousal.

import { LineChart } from "/static/charts.js";
import { t } from "/static/words.js";

const TRAIL_EPOCHS = 90;

export class MoodPlane extends LineChart {
  trail = [];
  tracks = [];

  /** An axis that the headband cannot give is drawn as usual. */
  addMood({ valence, arousal, good, recording }) {
    if (recording !== this.recording) Object.assign(this, { recording, trail: [] });
    if (good && (valence ?? arousal) !== null) this.trail = [...this.trail, { valence, arousal }].slice(-TRAIL_EPOCHS);
    this.redraw();
  }

  /** `playing` may be null. The others are numbered as in the queue. */
  setTracks(playing, waiting) {
    this.tracks = waiting.map((track, at) => ({ ...track, label: at + 1 }));
    if (playing) this.tracks.unshift({ ...playing, label: "♪" });
    this.redraw();
  }

  draw(pen, width, height, colour) {
    const place = ({ valence, arousal }) => [width / 2 + valence * (width / 2 - 12), height / 2 - arousal * (height / 2 - 22)];
    const dot = (point, radius, fill) => {
      pen.beginPath();
      pen.arc(...point, radius, 0, 2 * Math.PI);
      pen.fillStyle = colour(fill);
      pen.fill();
    };
    const line = (tone, lineWidth, points) => {
      Object.assign(pen, { strokeStyle: colour(tone), lineWidth });
      if (points.length) pen.stroke(new Path2D(`M${points.join("L")}`));
    };
    line("line", 1, [[0, height / 2], [width, height / 2]]);
    line("line", 1, [[width / 2, 16], [width / 2, height - 16]]);
    pen.fillStyle = colour("muted");
    const labels = [[t("Lower"), "left", 0, height / 2 + 10], [t("Brighter"), "right", width, height / 2 + 10],
      [t("Livelier"), "center", width / 2, 7], [t("Calmer"), "center", width / 2, height - 7]];
    for (const [text, textAlign, x, y] of labels) Object.assign(pen, { textAlign }).fillText(text, x, y);
    line("second", 1, this.tracks.map(place));
    for (const track of this.tracks.toReversed()) {
      dot(place(track), 9, "second");
      pen.fillStyle = colour("card");
      pen.fillText(track.label, ...place(track));
    }
    const trail = this.trail.map(place);
    trail.forEach((_, at) => {
      pen.globalAlpha = 0.1 + (0.9 * at) / trail.length;
      line("accent", 2, trail.slice(Math.max(0, at - 1), at + 1));
    });
    pen.globalAlpha = 1;
    if (trail.length) dot(trail.at(-1), 7, "accent");
  }
}
