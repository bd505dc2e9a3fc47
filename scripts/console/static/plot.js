// A canvas that is sharp at any size, and is painted only when it has changed and can be seen.

const rootStyle = getComputedStyle(document.documentElement);
const NAMES = "background panel raised rule faint muted text trace accent good fair bad";

/** The style sheet's colours, by name. */
export const COLORS = Object.fromEntries(
  NAMES.split(" ").map((name) => [name, rootStyle.getPropertyValue(`--${name}`).trim()]),
);
export const FONT = rootStyle.fontFamily;

/**
 * Returns the function that asks for a repaint. `paint(context, {width, height, rem})` works in
 * CSS pixels on a cleared canvas. A hidden tab gets no animation frames, so it paints nothing.
 */
export function plot(canvas, paint) {
  const context = canvas.getContext("2d");
  let size = { width: 0, height: 0 };
  let asked = false;

  function frame() {
    asked = false;
    if (!size.width || !size.height) return;
    const [width, height] = [size.width, size.height].map((n) => Math.round(n * devicePixelRatio));
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    context.clearRect(0, 0, width, height);
    context.save();
    context.scale(width / size.width, height / size.height);
    context.font = `${0.85 * size.rem}px ${FONT}`;
    context.textBaseline = "middle";
    try {
      paint(context, size);
    } finally {
      context.restore();
    }
  }

  function repaint() {
    if (!asked) requestAnimationFrame(frame);
    asked = true;
  }

  new ResizeObserver(([{ contentRect }]) => {
    size = { width: contentRect.width, height: contentRect.height, rem: rem() };
    repaint();
  }).observe(canvas);
  return repaint;
}

export const rem = () => parseFloat(rootStyle.fontSize);

export function label(context, text, x, y, align = "center", color = COLORS.muted) {
  context.textAlign = align;
  context.fillStyle = color;
  context.fillText(text, x, y);
}

/** Strokes a line through [x, y] points. */
export function polyline(context, points, color, width = 1) {
  context.beginPath();
  for (const [x, y] of points) context.lineTo(x, y);
  context.strokeStyle = color;
  context.lineWidth = width;
  context.stroke();
}
