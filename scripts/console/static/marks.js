// Notes, and rejecting, restoring and skipping trials. People count trials from 1, the wire from 0.

import { request } from "./connection.js";
import { byId, capitalised, clock, element, once, setText } from "./dom.js";
import { canSteer, latest, on, onNewSession } from "./topics.js";

const VERDICTS = { reject: "Rejected", restore: "Restored", skip: "Skipped" };
const note = byId("note");
const list = byId("marks");
let newestTrial = null;
let sendingNote = false;

/** Whether the mark was taken. */
async function mark(kind, details = {}) {
  try {
    await request({ do: "mark", kind, text: "", trial: null, ...details });
    setText(byId("mark-error"), "");
    return true;
  } catch (error) {
    setText(byId("mark-error"), error.message);
    return false;
  }
}

/** The index of the trial before the one under way, or null. */
function lastTrial() {
  const current = latest.status?.trial ?? null;
  if (current === null) return newestTrial;
  return current > 0 ? current - 1 : null;
}

function line(entry, canRestore) {
  const { seconds, kind, text, trial } = entry;
  const which = trial == null ? "trial" : `trial ${trial + 1}`;
  const title = kind in VERDICTS ? `${VERDICTS[kind]} ${which}` : capitalised(kind);
  const words = element("span", {}, element("b", {}, title), " ", text ?? "");
  const item = element("li", { className: kind }, element("time", {}, clock(seconds)), words);
  if (canRestore) {
    const onclick = once(() => mark("restore", { trial }));
    item.append(element("button", { ariaLabel: `Restore ${which}`, onclick }, "Restore"));
  }
  return item;
}

function enable() {
  const { session, status } = latest;
  const trial = status?.trial ?? null;
  newestTrial = trial ?? newestTrial;
  byId("mark-controls").disabled = !canSteer();
  byId("trial-controls").hidden = !session?.has_trials;
  byId("reject").disabled = trial === null;
  byId("reject-last").disabled = lastTrial() === null;
  byId("skip").disabled = !session?.can_skip || trial === null;
  for (const button of list.querySelectorAll("button")) button.disabled = !canSteer();
  setText(byId("trial"), trial === null ? "" : `Trial ${trial + 1}`);
}

onNewSession(() => {
  newestTrial = null;
  setText(byId("mark-error"), "");
});
on("link session status", enable);
on("marks", (data) => {
  const marks = data ?? [];
  const verdicts = marks.filter(({ kind, trial }) => kind in VERDICTS && trial != null);
  const standing = new Map(verdicts.map((entry) => [entry.trial, entry]));
  const canRestore = (entry) => entry.kind === "reject" && standing.get(entry.trial) === entry;
  const focused = list.querySelector("button:focus")?.ariaLabel;
  list.replaceChildren(...marks.map((entry) => line(entry, canRestore(entry))).reverse());
  [...list.querySelectorAll("button")].find(({ ariaLabel }) => ariaLabel === focused)?.focus();
  enable();
});

byId("note-form").onsubmit = async (event) => {
  event.preventDefault();
  const text = note.value;
  if (sendingNote || !text.trim()) return;
  sendingNote = true;
  // A refused note stays in the box, and so does whatever was typed after this one.
  if ((await mark("note", { text })) && note.value.startsWith(text)) {
    note.value = note.value.slice(text.length);
  }
  sendingNote = false;
};
byId("reject").onclick = once(() => mark("reject"));
byId("reject-last").onclick = once(() => mark("reject", { trial: lastTrial() }));
byId("skip").onclick = once(() => mark("skip"));
