// The list of marks, and rejecting, restoring and skipping trials.

import { request } from "./connection.js";
import { byId, capitalised, clock, element, once, setText } from "./dom.js";
import { canSteer, latest, on, onNewSession } from "./topics.js";

const VERDICTS = { reject: "Rejected", restore: "Restored", skip: "Skipped" };
const list = byId("marks");

/** Whether the mark was taken. */
export async function mark(kind, details = {}) {
  try {
    await request({ do: "mark", kind, text: "", trial: null, ...details });
    setText(byId("mark-error"), "");
    return true;
  } catch (error) {
    setText(byId("mark-error"), error.message);
    return false;
  }
}

function line(entry, canRestore) {
  const { seconds, kind, text, trial, label } = entry;
  const which = label == null ? "trial" : `trial ${label}`;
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
  byId("trial-controls").disabled = !canSteer() || status.state === "waiting";
  byId("trial-controls").hidden = !session?.has_trials;
  byId("reject").disabled = trial === null;
  byId("reject-last").disabled = !status?.last_trial;
  byId("skip").disabled = !session?.can_skip || trial === null;
  for (const button of list.querySelectorAll("button")) button.disabled = !canSteer();
  setText(byId("trial"), trial === null ? "" : `Trial ${trial}`);
}

onNewSession(() => setText(byId("mark-error"), ""));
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

byId("reject").onclick = once(() => mark("reject", { trial: latest.status.trial }));
byId("reject-last").onclick = once(() => mark("reject", { trial: latest.status.last_trial }));
byId("skip").onclick = once(() => mark("skip"));
