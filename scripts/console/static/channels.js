// The channels' names beside the traces. Each shows its fault, and is the button that mutes it.

import { request } from "./connection.js";
import { byId, element, setText, showRefusal } from "./dom.js";
import { layOut } from "./lanes.js";
import { rem } from "./plot.js";
import { canSteer, latest, on } from "./topics.js";

const toolbar = byId("channels");
let buttons = [];
let lastChange = Promise.resolve();

const muteParameter = () =>
  latest.parameters?.find(({ name }) => name === latest.session?.mute_parameter);
const mutedNames = () => muteParameter()?.value ?? [];
const sameName = (a, b) => String(a).toLowerCase() === String(b).toLowerCase();

/** "good", "muted", a fault's name, or "unknown". */
export function qualityOf(channel) {
  if (mutedNames().some((name) => sameName(name, latest.session.channels[channel]))) return "muted";
  const quality = latest.head?.quality?.[channel] ?? "unknown";
  if (quality !== "good") return quality;
  const { outage, hold } = latest.status ?? {};
  if (outage) return "no EEG"; // The newest measurement is from before the outage.
  return hold?.channels.includes(latest.session.channels[channel]) ? "check" : quality;
}

export const isFault = (quality) => !["good", "muted", "unknown"].includes(quality);

function toggle(channel) {
  // In turn, so that a quick second click builds on the first.
  lastChange = lastChange
    .then(async () => {
      const parameter = muteParameter();
      if (!parameter || !canSteer()) return;
      const others = mutedNames().filter((name) => !sameName(name, channel));
      const value = others.length < mutedNames().length ? others : [...others, channel];
      await request({ do: "set", values: { [parameter.name]: value } });
      parameter.value = value;
    })
    .catch(showRefusal);
}

function place() {
  const size = { width: toolbar.clientWidth, height: toolbar.clientHeight, rem: rem() };
  const { lanes, nameWidth, laneHeight } = layOut(buttons.length, size);
  lanes.forEach(({ x, y }, channel) => {
    const box = { left: x - nameWidth, top: y, width: nameWidth - 3, height: laneHeight };
    for (const [side, pixels] of Object.entries(box)) buttons[channel].style[side] = `${pixels}px`;
  });
}

on("session", (session) => {
  const names = session?.channels ?? [];
  if (names.join("\n") === buttons.map(({ value }) => value).join("\n")) return;
  buttons = names.map((name, channel) =>
    element(
      "button",
      {
        value: name,
        ariaLabel: `Mute ${name}`,
        tabIndex: channel ? -1 : 0,
        onclick: () => toggle(name),
      },
      element("span", {}, name),
      element("small"),
    ),
  );
  toolbar.replaceChildren(...buttons);
  place();
});

on("session head parameters link status", () => {
  byId("mute-hint").hidden = !muteParameter();
  buttons.forEach((button, channel) => {
    const quality = qualityOf(channel);
    const size = latest.head?.rms_uv?.[channel];
    button.ariaPressed = quality === "muted";
    button.ariaDisabled = !muteParameter() || latest.link !== "open";
    button.className = isFault(quality) ? "bad" : "";
    button.title =
      `${button.value}: ${quality}` + (size == null ? "" : `, ${size.toFixed(1)} µV rms`);
    setText(button.lastChild, isFault(quality) || quality === "muted" ? quality : "");
  });
});

// The whole list is one stop for Tab, and the arrows move within it.
toolbar.addEventListener("focusin", ({ target }) => {
  for (const button of buttons) button.tabIndex = button === target ? 0 : -1;
});
toolbar.addEventListener("keydown", (event) => {
  const at = buttons.indexOf(event.target);
  const to = { ArrowUp: at - 1, ArrowDown: at + 1, Home: 0, End: -1 }[event.key];
  if (to === undefined) return;
  event.preventDefault();
  buttons.at(to % buttons.length).focus();
});
new ResizeObserver(place).observe(toolbar);
