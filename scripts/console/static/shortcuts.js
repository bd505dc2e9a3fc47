// The keyboard. This one table both acts and is listed on the page.

import { byId, element, isTyping } from "./dom.js";
import { canSteer, latest, on } from "./topics.js";
import { stepScale } from "./traces.js";

const usable = (selector) =>
  [...document.querySelectorAll(selector)].find(
    (found) => found.offsetParent && found.matches(":enabled"),
  );
const press = (selector) => () => usable(selector)?.click();
const focus = (selector) => () => usable(selector)?.focus();

// What cannot be undone takes Shift.
const SHORTCUTS = [
  ["Space or P", "start or pause", press("#start, #pause")],
  ["Shift+S", "stop", press("#stop")],
  ["N", "note", focus("#note")],
  ["R", "reject", press("#reject")],
  ["L", "reject last", press("#reject-last")],
  ["U", "restore", press("#marks button")],
  ["Shift+K", "skip", press("#skip")],
  ["C", "channels", focus("#channels [tabindex='0']")],
  ["E", "parameters", focus("#parameters :is(input, select)")],
  ["+", "taller", () => stepScale(-1)],
  ["-", "flatter", () => stepScale(1)],
  ["Esc", "leave a field"],
];

byId("shortcuts").append(
  ...SHORTCUTS.map(([keys, meaning]) => element("span", {}, element("kbd", {}, keys), meaning)),
);

// Between sessions, only Stop has anything to act on.
on("session", (session) =>
  [...byId("shortcuts").children].forEach((item, index) => {
    item.hidden = !session && SHORTCUTS[index][1] !== "stop";
  }),
);

// A field is disabled when the connection or the session ends. The rest of a sentence that was
// being typed into it must not act as shortcuts, nor its Enter answer a question.
const SENTENCE_PAUSE_MS = 2000;
let typedAt = -Infinity;

function isStrayTyping({ key, timeStamp }) {
  const goesOn = isTyping() || timeStamp - typedAt < SENTENCE_PAUSE_MS;
  const leaves = ["Escape", "Tab"].includes(key) || (key === "Enter" && isTyping());
  typedAt = goesOn && !leaves ? timeStamp : -Infinity;
  return goesOn && !leaves && !isTyping();
}

/** A key as SHORTCUTS names it. On a layout without Latin letters, its place decides. */
function keyName({ key, code, shiftKey }) {
  if (key === " ") return "Space";
  const letter = /^[ -~]$/.test(key) ? key.toUpperCase() : code.replace(/^Key/, "");
  return shiftKey && /^[A-Z]$/.test(letter) ? `Shift+${letter}` : letter;
}

// A parameter's field that a lost connection disabled gets the focus back.
let interrupted = null;
on("link", (link) => {
  if (link !== "open" && isTyping()) interrupted = document.activeElement;
});
on("status", () => {
  if (!canSteer()) return;
  if (document.activeElement === document.body) interrupted?.focus();
  interrupted = null;
});

addEventListener("pointerdown", () => {
  typedAt = -Infinity;
  interrupted = null;
});
// Space ticks a box that was reached by keyboard, but must not untick the one last clicked.
addEventListener("click", ({ target, detail }) => {
  if (detail && target.matches("[type=checkbox]")) target.blur();
});
addEventListener("keydown", (event) => {
  const { key, repeat, target } = event;
  // A held key would press whichever button has the focus next.
  if (repeat && (key === "Enter" || (key === " " && !isTyping()))) event.preventDefault();
  if (event.ctrlKey || event.metaKey || event.altKey || repeat || byId("stop-dialog").open) return;
  if (isStrayTyping(event)) return event.preventDefault();
  if (isTyping()) {
    if (key === "Escape") target.blur();
    return;
  }
  if (key === " " && target.matches("[type=checkbox]")) return;
  const pressed = keyName(event);
  // Between sessions, Space presses the focused answer as on any page.
  if (pressed === "Space" && !latest.session) return;
  const action = SHORTCUTS.find(([keys]) => keys.split(" or ").includes(pressed))?.[2];
  if (!action) return;
  event.preventDefault();
  action();
});
