// Live charts on a <canvas>. Their size and colours come from the style sheet.

import { t } from "./words.js";

class Chart {
  constructor(canvas) {
    this.canvas = canvas;
    new ResizeObserver(() => this.redraw()).observe(canvas);
  }

  redraw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      const { clientWidth: width, clientHeight: height } = this.canvas;
      Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
      const pen = this.canvas.getContext("2d");
      const style = getComputedStyle(this.canvas);
      pen.scale(devicePixelRatio, devicePixelRatio);
      Object.assign(pen, { font: `11px ${style.fontFamily}`, textBaseline: "middle", lineJoin: "round" });
      this.draw(pen, width, height, (name) => style.getPropertyValue(`--${name}`));
    });
  }
}

/** Stroke a path through [x, y] points. A null lifts the pen. */
function stroke(pen, colour, width, points) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  points.forEach((point, at) => point && (points[at - 1] ? pen.lineTo(...point) : pen.moveTo(...point)));
  pen.stroke();
}

/** The last few seconds of EEG, one lane per channel. `add` takes eeg.chunk and eeg.clean events. */
export class SignalChart extends Chart {
  constructor(canvas, { seconds = 10, laneUv = 200, lanes = 8, colour = "accent" } = {}) {
    super(canvas);
    Object.assign(this, { seconds, laneUv, lanes, colour, firstLane: 0, blocks: [], end: 0 });
  }

  add(block) {
    if (block.recording !== this.blocks[0]?.recording) Object.assign(this, { blocks: [], end: 0 });
    if (!block.samples_uv[0]?.length) return;
    block.end_s = block.offset_s + block.samples_uv[0].length / block.rate_hz;
    this.blocks = [...this.blocks.filter((kept) => kept.offset_s !== block.offset_s), block];
    this.blocks.sort((a, b) => a.offset_s - b.offset_s);
    this.showUntil(Math.max(this.end, block.end_s));
  }

  /** Put the right edge at this many seconds into the recording. */
  showUntil(end) {
    this.end = end;
    this.blocks = this.blocks.filter((kept) => kept.end_s > end - 3 * this.seconds);
    this.redraw();
  }

  draw(pen, width, height, colour) {
    const [left, bottom] = [62, height - 18];
    const start = Math.max(0, this.end - this.seconds);
    const x = (time) => left + ((time - start) / this.seconds) * (width - left);
    const shown = this.blocks.filter((kept) => kept.end_s > start);
    const channels = (shown[0]?.channels ?? []).slice(this.firstLane, this.firstLane + this.lanes);
    Object.assign(pen, { fillStyle: colour("muted"), textAlign: "center" });
    if (!channels.length) return pen.fillText(t("No signal yet"), width / 2, height / 2);
    for (let second = Math.ceil(start); second < start + this.seconds; second++) {
      stroke(pen, colour("line"), 1, [[x(second), 0], [x(second), bottom]]);
      if (second % 2 === 0) pen.fillText(`${second} s`, x(second), height - 7);
    }
    const lane = bottom / channels.length;
    pen.textAlign = "left";
    channels.forEach((name, at) => pen.fillText(name.replace(/^EEG /, ""), 0, lane * (at + 0.5), left - 6));
    pen.beginPath();
    pen.rect(left, 0, width, bottom);
    pen.clip();
    channels.forEach((_, at) => {
      const rows = shown.map((block) => block.samples_uv[this.firstLane + at]);
      const mean = rows.flat().reduce((sum, value, _, all) => sum + value / all.length, 0);
      const y = (value) => lane * (at + 0.5 - Math.max(-1, Math.min(1, (value - mean) / this.laneUv)));
      const points = shown.flatMap((block, index) => [
        ...(block.offset_s - shown[index - 1]?.end_s > 2 / block.rate_hz ? [null] : []),
        ...rows[index].map((value, sample) => [x(block.offset_s + sample / block.rate_hz), y(value)]),
      ]);
      stroke(pen, colour(this.colour), 1, points);
    });
  }
}

/** Values against time. `series` maps a name to a colour: `new LineChart(c, {valence: "accent"})`. */
export class LineChart extends Chart {
  constructor(canvas, series, { low = -1, high = 1, seconds = 120, empty = "Nothing yet" } = {}) {
    super(canvas);
    Object.assign(this, { series, low, high, seconds, empty, points: [] });
  }

  /** Add the values at `time`, in seconds. A null leaves a gap. */
  add(time, values) {
    if (time < this.points.at(-1)?.time) this.points = [];
    this.points = [...this.points.filter((point) => point.time > time - this.seconds), { time, values }];
    this.redraw();
  }

  draw(pen, width, height, colour) {
    const { low, high, points } = this;
    const x = (time) => 30 + ((time - points[0].time) / this.seconds) * (width - 34);
    const y = (value) => 8 + ((high - Math.max(low, Math.min(high, value))) / (high - low)) * (height - 16);
    pen.fillStyle = colour("muted");
    for (const level of [low, (low + high) / 2, high]) {
      stroke(pen, colour("line"), 1, [[30, y(level)], [width, y(level)]]);
      pen.fillText(String(level).replace("-", "−"), 0, y(level));
    }
    pen.textAlign = "center";
    if (!points.length) return pen.fillText(this.empty, width / 2, height / 4 + 4);
    for (const [name, tone] of Object.entries(this.series)) {
      const path = points.map(({ time, values }) => (values[name] == null ? null : [x(time), y(values[name])]));
      stroke(pen, colour(tone), 2, path);
      pen.fillStyle = colour(tone);
      for (const [px, py] of path.filter(Boolean)) pen.fillRect(px - 1.5, py - 1.5, 3, 3);
    }
  }
}
