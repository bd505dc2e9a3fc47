// Start, pause and stop.

import { request } from "./connection.js";
import { byId, once, setText, showRefusal } from "./dom.js";
import { sendNote } from "./note.js";
import { canSteer, latest, on, onNewSession } from "./topics.js";

const NOTE_WAIT_MS = 1000;
const [start, pause, stop, dialog] = ["start", "pause", "stop", "stop-dialog"].map(byId);
const send = (action) => request({ do: action }).catch(showRefusal);
const isBusy = (work) => Boolean(work) && !work.finished;

on("link session status check training ended", () => {
  const state = latest.session ? latest.status?.state : null;
  const begun = ["running", "paused", "ending"].includes(state);
  const handOverFocus = begun && document.activeElement === start;
  start.hidden = begun || Boolean(latest.ended);
  stop.hidden = Boolean(latest.ended);
  byId("close").hidden = !latest.ended || latest.link !== "open";
  pause.hidden = !begun;
  start.disabled = pause.disabled = !canSteer();
  if (handOverFocus) pause.focus();
  setText(pause, state === "paused" ? "Resume" : "Pause");
  pause.classList.toggle("primary", state === "paused");

  const stoppable = latest.session
    ? state !== "ending"
    : [latest.check, latest.training].some(isBusy);
  stop.disabled = latest.link !== "open" || !stoppable;
  if (stop.disabled) dialog.close();
});

// What the operator was about to stop is gone.
onNewSession(() => dialog.close());

start.onclick = once(() => send("start"));
pause.onclick = once(() => send(latest.status.state === "paused" ? "start" : "pause"));
stop.onclick = () => dialog.showModal();
byId("stop-cancel").onclick = () => dialog.close();
byId("close").onclick = () => send("stop");
byId("stop-confirm").onclick = async () => {
  dialog.close();
  // A note that is still in its box belongs to this session, but must not hold up the stop.
  const timeout = new Promise((resolve) => setTimeout(resolve, NOTE_WAIT_MS));
  if (canSteer()) await Promise.race([sendNote(), timeout]);
  send("stop");
};
