// The live spectrum: each channel faintly, and the mean of the sound ones.
// With flicker, it shows the back of the head and marks each frequency and its double.

import { isFault, qualityOf } from "./channels.js";
import { byId, setText } from "./dom.js";
import { COLORS, label, plot, polyline } from "./plot.js";
import { latest, on, onNewSession } from "./topics.js";

const BANDS_HZ = { mu: [8, 13], beta: [13, 30] };
const ARROWS = { left: "←", right: "→", up: "↑", down: "↓" };
const repaint = plot(byId("spectrum"), paint);
let axis = null;

on("spectrum", repaint);
onNewSession(() => (axis = null));
on("session", (session) => {
  document.body.classList.toggle("flicker", Boolean(session?.flicker_hz));
  const title = showsOnlyBack(session) ? "Spectrum at the back of the head" : "Spectrum";
  setText(byId("spectrum-title"), title);
});

function showsOnlyBack(session) {
  return Boolean(session?.flicker_hz && session.back_channels.length);
}

function isShown(channel) {
  const { session } = latest;
  return !showsOnlyBack(session) || session.back_channels.includes(session.channels[channel]);
}

/** The axis moves only when the mean leaves it or shrinks far inside it. */
function fitAxis(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  if (!axis || least < axis.low || most > axis.high || axis.high - axis.low > most - least + 40) {
    axis = { low: 10 * Math.floor((least - 3) / 10), high: 10 * Math.ceil((most + 3) / 10) };
  }
}

function paint(context, { width, height, rem }) {
  if (!latest.spectrum || !latest.session) return;
  const { hz, db } = latest.spectrum;
  const channels = db
    .map((values, channel) => ({ values, quality: qualityOf(channel) }))
    .filter((_, channel) => isShown(channel))
    .filter(({ values, quality }) => quality !== "muted" && !values.includes(null));
  if (!channels.length || !hz.length) return;
  const sound = channels.filter(({ quality }) => !isFault(quality));
  const averaged = sound.length ? sound : channels;
  const mean = hz.map(
    (_, bin) => averaged.reduce((sum, c) => sum + c.values[bin], 0) / averaged.length,
  );
  fitAxis(mean);

  const [left, top, bottom] = [2 * rem, 0.4 * rem, height - 1.2 * rem];
  const xOf = (frequency) => left + ((width - left) * frequency) / hz.at(-1);
  const yOf = (level) => bottom - ((bottom - top) * (level - axis.low)) / (axis.high - axis.low);
  const flicker = Object.entries(latest.session.flicker_hz ?? {});
  const bands = flicker.length ? {} : BANDS_HZ;
  for (const [, frequency] of flicker) {
    context.fillStyle = COLORS.fair;
    context.fillRect(xOf(frequency) - 0.5, top + 2 * rem, 1, bottom - top - 2 * rem);
    context.fillStyle = COLORS.faint;
    context.fillRect(xOf(2 * frequency) - 0.5, top + 2 * rem, 1, bottom - top - 2 * rem);
  }
  for (const [from, to] of Object.values(bands)) {
    context.fillStyle = COLORS.raised;
    context.fillRect(xOf(from), top, xOf(to) - xOf(from) - 1, bottom - top);
  }
  const step = 10 * Math.ceil((axis.high - axis.low) / 50);
  for (let level = axis.low; level <= axis.high; level += step) {
    context.fillStyle = COLORS.rule;
    context.fillRect(left, Math.round(yOf(level)), width, 1);
    label(context, String(level).replace("-", "−"), left - 4, yOf(level), "right");
  }
  for (let frequency = 0; xOf(frequency) < width - 2 * rem; frequency += 10) {
    label(context, frequency, xOf(frequency), bottom + 0.75 * rem);
  }
  label(context, "Hz", width, bottom + 0.75 * rem, "right");

  context.beginPath();
  context.rect(left, top, width, bottom - top);
  context.clip();
  const points = (values) => values.map((level, bin) => [xOf(hz[bin]), yOf(level)]);
  context.globalAlpha = 0.6;
  for (const { values, quality } of channels) {
    polyline(context, points(values), isFault(quality) ? COLORS.bad : COLORS.faint);
  }
  context.globalAlpha = 1;
  polyline(context, points(mean), COLORS.accent, 1.6);
  for (const [name, [from, to]] of Object.entries(bands)) {
    label(context, name, xOf((from + to) / 2), bottom - 0.6 * rem);
  }
  for (const [direction, frequency] of flicker) {
    label(context, ARROWS[direction], xOf(frequency), top + 0.5 * rem, "center", COLORS.fair);
    label(context, frequency, xOf(frequency), top + 1.4 * rem, "center", COLORS.fair);
    label(context, ARROWS[direction], xOf(2 * frequency), top + 1.4 * rem);
  }
  label(context, "mean", width - 2, top + 0.6 * rem, "right", COLORS.accent);
}
