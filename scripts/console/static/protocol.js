// A protocol's steps: in full between sessions, and as one line during them.

import { byId, element, setText } from "./dom.js";
import { on } from "./topics.js";

const SIGNS = {
  pending: "○",
  current: "►",
  skipped: "–",
  halted: "■",
  failed: "✕",
};

// A step can be completed without having gone well.
const TONE_SIGNS = { good: "✓", plain: "●", fair: "▲", bad: "✕" };

function item({ name, status, tone }, ...more) {
  const shown = status === "completed" ? tone : "";
  const symbol = TONE_SIGNS[shown] ?? SIGNS[status];
  const sign = element("span", { className: `sign ${shown}`, ariaHidden: true }, symbol);
  const properties = { className: status, ariaCurrent: status === "current" ? "step" : null };
  return element("li", properties, sign, element("b", {}, name), ...more);
}

function inFull(step) {
  const detail = [step.status === "current" && step.say, step.summary].filter(Boolean).join("\n");
  const status = element("span", { className: "hint" }, step.status);
  return item(step, status, ...(detail ? [element("p", {}, detail)] : []));
}

function inBrief(step) {
  const brief = item(step, step.status === "current" && step.say ? `: ${step.say}` : "");
  brief.title = [step.status, step.say].filter(Boolean).join(": ");
  return brief;
}

on("protocol", (protocol) => {
  byId("steps-panel").hidden = byId("step-strip").hidden = !protocol;
  if (!protocol) return;
  const { steps, current } = protocol;
  setText(byId("steps-count"), current == null ? "" : `${current + 1} of ${steps.length}`);
  byId("steps").replaceChildren(...steps.map(inFull));
  byId("step-strip").replaceChildren(...steps.map(inBrief));
  byId("steps").children[current]?.scrollIntoView({ block: "nearest" });
});
