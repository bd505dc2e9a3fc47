// Drawing a head from above, nose up: its outline, its electrodes, and a field of power.

import { COLORS, label, polyline } from "./plot.js";

const FIELD_CELLS = 40;
const FIELD_LIMIT_DB = 6;
// The same colours as #power-scale in live.css.
const [BELOW, LEVEL, ABOVE] = [
  [86, 180, 233],
  [34, 40, 53],
  [230, 159, 0],
];
const field = new OffscreenCanvas(FIELD_CELLS, FIELD_CELLS);

/** Draws the outline so that all `positions` fit. Returns its `radius`, and `at(position)`. */
export function drawHead(context, { width, height }, positions) {
  const placed = positions.filter(Boolean);
  const reach = Math.max(1, ...placed.map(([x, y]) => Math.hypot(x, y)));
  const radius = Math.min(width, height) / (2 * reach + 0.3);
  const at = ([x, y]) => [width / 2 + x * radius, height / 2 - y * radius];
  context.strokeStyle = COLORS.faint;
  context.lineWidth = 1.5;
  for (const side of [-1, 1]) {
    context.beginPath();
    context.ellipse(...at([side, 0]), 0.09 * radius, 0.2 * radius, 0, -side * 1.65, side * 1.65);
    context.stroke();
  }
  polyline(
    context,
    [
      [-0.14, 0.99],
      [0, 1.13],
      [0.14, 0.99],
    ].map(at),
    COLORS.faint,
    1.5,
  );
  context.beginPath();
  context.arc(...at([0, 0]), radius, 0, 2 * Math.PI);
  context.stroke();
  if (positions.length && !placed.length) label(context, "No positions", ...at([0, 0]));
  return { radius, at };
}

/** Each state has a shape as well as a colour: good, fair, bad, and a ring for any other. */
export function drawElectrode(context, [x, y], size, state) {
  if (state === "bad") {
    for (const slope of [-size, size]) {
      polyline(
        context,
        [
          [x - size, y - slope],
          [x + size, y + slope],
        ],
        COLORS.bad,
        Math.max(2, size / 2),
      );
    }
    return;
  }
  context.beginPath();
  if (state === "fair") {
    for (const [dx, dy] of [
      [0, -1.2],
      [1.2, 1],
      [-1.2, 1],
    ])
      context.lineTo(x + dx * size, y + dy * size);
  } else {
    context.arc(x, y, size, 0, 2 * Math.PI);
  }
  if (state === "good" || state === "fair") {
    context.fillStyle = COLORS[state];
    context.fill();
  } else {
    context.strokeStyle = COLORS.muted;
    context.lineWidth = 1.2;
    context.stroke();
  }
}

/** Fills the head from `{position, db}` sites. It fades to level away from any electrode. */
export function drawField(context, { radius, at }, sites) {
  const image = new ImageData(FIELD_CELLS, FIELD_CELLS);
  for (let cell = 0; cell < FIELD_CELLS ** 2; cell++) {
    const x = (2 * ((cell % FIELD_CELLS) + 0.5)) / FIELD_CELLS - 1;
    const y = 1 - (2 * (Math.floor(cell / FIELD_CELLS) + 0.5)) / FIELD_CELLS;
    let [sum, weights] = [0, 15];
    for (const { position, db } of sites) {
      const weight = 1 / ((position[0] - x) ** 2 + (position[1] - y) ** 2 + 0.03) ** 2;
      sum += weight * db;
      weights += weight;
    }
    const share = Math.min(1, Math.abs(sum / weights) / FIELD_LIMIT_DB);
    const end = sum < 0 ? BELOW : ABOVE;
    image.data.set([...LEVEL.map((level, i) => level + share * (end[i] - level)), 255], 4 * cell);
  }
  field.getContext("2d").putImageData(image, 0, 0);
  context.save();
  context.beginPath();
  context.arc(...at([0, 0]), Math.max(0, radius - 0.75), 0, 2 * Math.PI);
  context.clip();
  context.drawImage(field, ...at([-1, 1]), 2 * radius, 2 * radius);
  context.restore();
}
