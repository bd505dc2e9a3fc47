// Start, pause and stop.

import { request } from "./connection.js";
import { byId, once, setText, showRefusal } from "./dom.js";
import { canSteer, latest, on, onNewSession } from "./topics.js";

const [start, pause, stop, dialog] = ["start", "pause", "stop", "stop-dialog"].map(byId);
const send = (action) => request({ do: action }).catch(showRefusal);
const isBusy = (work) => Boolean(work) && !work.finished;

on("link session status check training", () => {
  const state = latest.session ? latest.status?.state : null;
  const begun = ["running", "paused", "ending"].includes(state);
  const handOverFocus = begun && document.activeElement === start;
  start.hidden = begun;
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
byId("stop-confirm").onclick = () => {
  dialog.close();
  send("stop");
};
