// Whose session this is and how it stands: state, clock, progress, scores and lost samples.

import { byId, clock, setRows, setText } from "./dom.js";
import { latest, on, publish } from "./topics.js";

const STATES = {
  connecting: "Connecting",
  lost: "Disconnected",
  refused: "Wrong secret",
  crowded: "Disconnected",
  closed: "Ended",
  idle: "No session",
  asking: "Waiting for you",
  checking: "Checking",
  training: "Training",
  writing: "Writing a report",
  starting: "Starting",
  waiting: "Ready to start",
  running: "Running",
  paused: "Paused",
  outage: "No signal",
  held: "Task on hold",
  failed: "Failed",
  ending: "Ending",
};

function sessionState(status) {
  if (status?.state !== "running") return status?.state ?? "starting";
  if (status.outage) return "outage";
  return status.hold ? "held" : "running";
}

function state() {
  if (latest.link !== "open") return latest.link;
  if (latest.session) return sessionState(latest.status);
  if (latest.ended) return latest.summary?.failure ? "failed" : "closed";
  if (latest.question) return "asking";
  if (latest.writing) return "writing";
  if (latest.check && !latest.check.finished) return "checking";
  return latest.training && !latest.training.finished ? "training" : "idle";
}

on("link session status question check training writing ended summary", () => {
  const now = state();
  if (byId("state").dataset.state === now) return;
  byId("state").dataset.state = now;
  setText(byId("state"), STATES[now] ?? now);
  document.title = `${STATES[now] ?? now} · Synaptick console`;
});

// The head maps are slow to draw, so they hear only when an outage begins or ends.
on("status", (status) => {
  if (status?.outage !== latest.outage) publish("outage", status?.outage);
});

on("session protocol", () => {
  const { session, protocol } = latest;
  const parts = [
    session?.subject ?? protocol?.subject,
    protocol?.name ?? session?.model,
    session?.channels?.length && `${session.channels.length} channels at ${session.rate_hz} Hz`,
    session?.stand_in && "stand-in subject",
  ];
  setText(byId("identity"), parts.filter(Boolean).join(" · "));
  byId("identity").title = session?.folder ?? "";
  byId("live").hidden = !session;
  byId("visit").hidden = Boolean(session);
});

on("session status", () => {
  const status = latest.session ? latest.status : null;
  const total = status?.seconds_total;
  const times = [status?.seconds, total].filter((seconds) => seconds != null);
  setText(byId("clock"), times.map(clock).join(" / "));
  setText(byId("progress-text"), status?.progress?.text);
  const paused = status?.paused_s ?? 0;
  const share =
    status?.progress?.share ?? (total ? (status.seconds - paused) / (total - paused) : null);
  byId("progress").hidden = share === null;
  byId("progress").value = share ?? 0;
  setRows(
    byId("scores"),
    (status?.scores ?? []).map(({ name, text }) => [name, text]),
  );
  setText(byId("samples"), status && losses(status));
  byId("samples").classList.toggle("bad", status?.samples_lost > 0);
});

function losses({ samples, samples_lost, late_ticks, dropped_frames }) {
  const count = (number) => (number ?? 0).toLocaleString("en");
  const late = `${count(late_ticks)} late ${late_ticks === 1 ? "tick" : "ticks"}`;
  const parts = [`${count(samples)} samples`, `${count(samples_lost)} lost`, late];
  if (dropped_frames != null) {
    parts.push(`${count(dropped_frames)} dropped ${dropped_frames === 1 ? "frame" : "frames"}`);
  }
  return parts.join(" · ");
}
