// A copy of the participant's screen. It follows modules/display/window.py and sprites.py.

import { byId } from "./dom.js";
import { FONT, plot } from "./plot.js";
import { latest, on } from "./topics.js";

const HALF_EXTENT = 1.14;
const SMALLEST_TYPE = 9;
const PALETTE = {
  background: "rgb(16, 19, 26)",
  panel: "rgb(27, 32, 43)",
  faint: "rgb(72, 81, 99)",
  muted: "rgb(152, 162, 180)",
  bright: "rgb(245, 247, 250)",
  cued: "rgb(0, 114, 178)",
  accent: "rgb(86, 180, 233)",
  good: "rgb(240, 228, 66)",
  copilot: "rgb(204, 121, 167)",
  bad: "rgb(213, 94, 0)",
};
const STROKES = {
  check: [
    [
      [-0.9, 0.05],
      [-0.3, 0.65],
      [0.9, -0.65],
    ],
  ],
  cross: [
    [
      [-0.7, -0.7],
      [0.7, 0.7],
    ],
    [
      [-0.7, 0.7],
      [0.7, -0.7],
    ],
  ],
  plus: [
    [
      [-1, 0],
      [1, 0],
    ],
    [
      [0, -1],
      [0, 1],
    ],
  ],
};
const ARROW = [
  [
    [-0.9, 0],
    [0.9, 0],
  ],
  [
    [0.15, -0.75],
    [0.9, 0],
    [0.15, 0.75],
  ],
];
const turned = (turn) => ARROW.map((stroke) => stroke.map(turn));
Object.assign(STROKES, {
  right: ARROW,
  left: turned(([x, y]) => [-x, y]),
  up: turned(([x, y]) => [y, -x]),
  down: turned(([x, y]) => [y, x]),
});

// Each draws around the origin, in pixels.
const PAINTERS = {
  disc(context, { radius }) {
    context.arc(0, 0, radius, 0, 2 * Math.PI);
    context.fill();
  },
  square: (context, { radius }) => context.fillRect(-radius, -radius, 2 * radius, 2 * radius),
  card(context, { radius, width, corner, part }) {
    context.rect(-width / 2, -radius, part * width, 2 * radius);
    context.clip();
    context.beginPath();
    context.roundRect(-width / 2, -radius, width, 2 * radius, corner);
    context.fill();
  },
  border,
  desktop: border, // The picture of the participant's screen is never sent here.
  ring: outline((context, radius) => context.arc(0, 0, radius, 0, 2 * Math.PI)),
  frame: outline((context, radius) => context.rect(-radius, -radius, 2 * radius, 2 * radius)),
  ...Object.fromEntries(Object.keys(STROKES).map((kind) => [kind, symbol])),
  text(context, { text, radius, width, align }) {
    const type = (size) => `bold ${Math.max(SMALLEST_TYPE, size)}px ${FONT}`;
    context.font = type(2 * radius);
    context.font = type(2 * radius * Math.min(1, width / context.measureText(text).width));
    context.textAlign = align;
    context.fillText(text, 0, 0, width);
  },
};

/** The inner edge of a shape: `part` of it, clockwise from the top. */
function outline(trace) {
  return (context, { radius, line, part }) => {
    if (part < 1) {
      context.moveTo(0, 0);
      context.arc(0, 0, 2 * radius, -Math.PI / 2, 2 * Math.PI * (Math.max(0, part) - 0.25));
      context.clip();
      context.beginPath();
    }
    trace(context, Math.max(0, radius - line / 2));
    context.stroke();
  };
}

function border(context, { radius, width, corner, line }) {
  const [across, down] = [width - line, 2 * radius - line];
  context.roundRect(-across / 2, -down / 2, across, down, Math.max(0, corner - line / 2));
  context.stroke();
}

function symbol(context, { kind, radius }) {
  context.lineCap = context.lineJoin = "round";
  for (const [start, ...corners] of STROKES[kind]) {
    context.moveTo(start[0] * radius, start[1] * radius);
    for (const [x, y] of corners) context.lineTo(x * radius, y * radius);
  }
  context.stroke();
}

function paint(context, size) {
  const scale = Math.min(size.width, size.height) / (2 * HALF_EXTENT);
  const pixels = (length) => Math.max(1, Math.min(2 * HALF_EXTENT, length) * scale);
  context.fillStyle = PALETTE.background;
  context.fillRect(0, 0, size.width, size.height);
  for (const shape of latest.task?.shapes ?? []) {
    if (!shape.at.every(Number.isFinite)) continue;
    const [radius, line, width, corner] = [shape.size / 2, shape.line, shape.width, 0.05].map(
      pixels,
    );
    // Whatever its kind, a shape may be held by its left or right end.
    const halves = { text: 0, card: width / 2, border: width / 2, desktop: width / 2 };
    const half = halves[shape.kind] ?? radius;
    const shift = { left: half, right: -half }[shape.align] ?? 0;
    context.save();
    context.translate(
      size.width / 2 + shape.at[0] * scale + shift,
      size.height / 2 - shape.at[1] * scale,
    );
    context.fillStyle = context.strokeStyle = PALETTE[shape.color];
    context.lineWidth = line;
    context.beginPath();
    PAINTERS[shape.kind]?.(context, { ...shape, radius, line, width, corner });
    context.restore();
  }
}

on("task", plot(byId("task"), paint));
