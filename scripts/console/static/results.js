// What is shown between sessions: training, a summary and the reports. The newest is on top.

import { byId, element, setRows, setText } from "./dom.js";
import { latest, on } from "./topics.js";

const lastSeen = {};
const nextStep = element("p", { id: "training-next" });
byId("training-verdict").after(nextStep);

export function showVerdict(target, { verdict, good }) {
  const [sign, tone] = good == null ? ["", ""] : good ? ["✓ ", "good"] : ["✕ ", "bad"];
  target.className = `verdict ${tone}`;
  setText(target, verdict ? sign + verdict : "");
}

for (const topic of ["check", "training", "summary"]) {
  on(topic, (data) => {
    const [panel, results, seen] = [byId(topic), byId("results"), JSON.stringify(data)];
    panel.hidden = !data;
    if (data && seen !== lastSeen[topic] && results.firstElementChild !== panel) {
      results.prepend(panel);
      results.scrollTop = 0;
    }
    lastSeen[topic] = seen;
  });
}

on("training", (training) => {
  if (!training) return;
  const bar = byId("training-progress");
  setText(byId("training-stage"), training.finished && training.verdict ? "" : training.stage);
  bar.hidden = Boolean(training.finished);
  if (training.share == null) bar.removeAttribute("value");
  else bar.value = training.share;
  showVerdict(byId("training-verdict"), training);
  setText(nextStep, training.next_step && `Next step: ${training.next_step}`);
  setRows(byId("training-rows"), training.rows ?? []);
  const findings = (training.findings ?? []).map((text) => element("li", {}, text));
  byId("training-findings").replaceChildren(...findings);
});

on("summary", (summary) => {
  setText(byId("summary-title"), summary?.title);
  setRows(byId("summary-rows"), summary?.rows ?? []);
});

on("reports link", () => {
  const reports = latest.reports ?? [];
  // The console serves them, so they cannot be opened without it.
  const link = (href) =>
    latest.link === "open" ? { href, target: "_blank", rel: "noopener" } : {};
  byId("reports-panel").hidden = !reports.length;
  byId("reports").replaceChildren(
    ...reports.map(({ title, url }) => element("li", {}, element("a", link(url), title))),
  );
});
