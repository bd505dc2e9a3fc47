// The scrolling EEG, with the marks drawn on it.

import { isFault, qualityOf } from "./channels.js";
import { byId, clock } from "./dom.js";
import { layOut } from "./lanes.js";
import { COLORS, label, plot, polyline } from "./plot.js";
import { latest, on, onNewSession } from "./topics.js";

const SCALES = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000];
const WINDOWS_S = [2, 5, 10, 20];
const MARK_COLORS = { reject: COLORS.bad, skip: COLORS.bad, set: COLORS.fair };

const scale = byId("scale");
const span = byId("window");
const repaint = plot(byId("traces"), paint);
let chunks = [];

const endOf = (chunk) => chunk.start_s + chunk.step_s * chunk.low[0].length;

scale.append(...SCALES.map((size) => new Option(`±${size} µV`, size, false, size === 50)));
span.append(
  ...WINDOWS_S.map((seconds) => new Option(`${seconds} s`, seconds, false, seconds === 5)),
);
scale.onchange = span.onchange = repaint;

/** Moves along the list of scales: -1 makes the traces taller. */
export function stepScale(step) {
  scale.selectedIndex = Math.max(0, Math.min(SCALES.length - 1, scale.selectedIndex + step));
  repaint();
}

onNewSession(() => {
  chunks = [];
  repaint();
});
on("marks parameters", repaint);
on("traces", (chunk) => {
  if (!chunk?.low.length) return;
  const oldest = chunk.start_s - Math.max(...WINDOWS_S);
  chunks = [...chunks.filter((old) => endOf(old) > oldest && old.start_s < chunk.start_s), chunk];
  const unit = (chunk.unit ?? "uV").replace("uV", "µV");
  if (!scale.options[0].text.endsWith(unit)) {
    for (const option of scale.options) option.text = `±${option.value} ${unit}`;
  }
  repaint();
});

function paint(context, size) {
  const layout = layOut(latest.session?.channels?.length ?? 0, size);
  if (!chunks.length) {
    label(context, "No EEG has arrived yet.", size.width / 2, size.height / 2);
    return;
  }
  const perSecond = layout.traceWidth / span.value;
  // Scrolling by whole pixels keeps the traces from shimmering.
  const first = Math.ceil(endOf(chunks.at(-1)) * perSecond) - layout.traceWidth;
  const pixelOf = (seconds) => seconds * perSecond - first;
  const shown = chunks.filter((chunk) => pixelOf(endOf(chunk)) > 0);
  for (const left of layout.banks) paintTimes(context, layout, left, first, perSecond, size.rem);
  layout.lanes.forEach((lane, channel) =>
    paintTrace(context, layout, lane, channel, shown, pixelOf),
  );
  for (const left of layout.banks) paintMarks(context, layout, left, pixelOf);
}

function paintTimes(context, { top, bottom, traceWidth }, left, first, perSecond, rem) {
  const every = [1, 2, 5].find((seconds) => seconds * perSecond > 3.5 * rem) ?? 10;
  const from = Math.max(0, Math.ceil(first / perSecond / every) * every);
  for (let seconds = from; seconds * perSecond - first < traceWidth; seconds += every) {
    const x = Math.round(seconds * perSecond - first);
    context.fillStyle = COLORS.rule;
    context.fillRect(left + x, top, 1, bottom - top);
    if (x < traceWidth - rem) label(context, clock(seconds), left + x, bottom + 0.75 * rem);
  }
}

function paintTrace(context, { laneHeight }, lane, channel, shown, pixelOf) {
  const quality = qualityOf(channel);
  const middle = lane.y + laneHeight / 2;
  // The scale spans a lane. A trace may reach half a lane further, and is cut off there.
  const yOf = (value) => middle - Math.max(-2, Math.min(2, value / scale.value)) * (laneHeight / 2);
  let due = -Infinity;
  let y = middle;
  context.beginPath();
  for (const chunk of shown) {
    const [lows, highs] = [chunk.low[channel] ?? [], chunk.high[channel]];
    let joined = chunk.start_s - due < 0.1; // What never arrived is left as a gap.
    due = endOf(chunk);
    for (let column = 0; column < lows.length; column++) {
      const x = pixelOf(chunk.start_s + column * chunk.step_s);
      if (x < 0 || lows[column] === null || highs[column] === null) {
        joined = false;
        continue;
      }
      const [low, high] = [yOf(lows[column]), yOf(highs[column])];
      const [near, far] = Math.abs(low - y) < Math.abs(high - y) ? [low, high] : [high, low];
      if (joined) context.lineTo(lane.x + x, near);
      else context.moveTo(lane.x + x, near);
      if (far !== near) context.lineTo(lane.x + x, far);
      [y, joined] = [far, true];
    }
  }
  context.strokeStyle = isFault(quality)
    ? COLORS.bad
    : quality === "muted"
      ? COLORS.faint
      : COLORS.trace;
  context.lineWidth = 1;
  context.stroke();
}

function paintMarks(context, { top, bottom, traceWidth }, left, pixelOf) {
  let freeUpTo = traceWidth; // The newest mark's words come first, and none overlap.
  for (const mark of [...(latest.marks ?? [])].reverse()) {
    const x = Math.min(Math.round(pixelOf(mark.seconds)), traceWidth) - 0.5;
    if (x < 0) continue;
    const color = MARK_COLORS[mark.kind] ?? COLORS.accent;
    polyline(
      context,
      [
        [left + x, 0],
        [left + x, bottom],
      ],
      color,
    );
    const words = ["note", "marker"].includes(mark.kind) ? mark.text.slice(0, 24) : mark.kind;
    const width = context.measureText(words).width + 8;
    if (x > freeUpTo || x < width) continue;
    label(context, words, left + x - 4, top / 2, "right", color);
    freeUpTo = x - width;
  }
}
