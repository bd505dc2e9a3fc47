// The electrode check, on a head and in a table.

import { byId, element, setText } from "./dom.js";
import { drawElectrode, drawHead } from "./head.js";
import { COLORS, label, plot } from "./plot.js";
import { showVerdict } from "./results.js";
import { latest, on } from "./topics.js";

const SIGNS = { good: "●", fair: "▲", bad: "✕" };
const figure = (value) => value?.toFixed(value < 100 ? 1 : 0) ?? "–";

function paint(context, size) {
  const electrodes = latest.check?.electrodes ?? [];
  const { radius, at } = drawHead(
    context,
    size,
    electrodes.map(({ position }) => position),
  );
  const roomy = radius / Math.sqrt(electrodes.length) > 1.9 * size.rem;
  const dot = (roomy ? 0.45 : 0.3) * size.rem;
  for (const { name, position, state, impedance_kohm } of electrodes) {
    if (!position) continue;
    const [x, y] = at(position);
    drawElectrode(context, [x, y], dot, state);
    if (roomy || state !== "good")
      label(context, name, x, y - dot - 0.55 * size.rem, "center", COLORS.text);
    if (roomy && impedance_kohm != null) {
      label(context, `${Math.round(impedance_kohm)} kΩ`, x, y + dot + 0.65 * size.rem);
    }
  }
}

function row({ name, state, impedance_kohm, rms_uv, mains_uv, advice }) {
  const number = (value) => element("td", { className: "number" }, figure(value));
  return element(
    "tr",
    {},
    element("th", { scope: "row" }, name),
    element("td", { className: state }, `${SIGNS[state] ?? "○"} ${state}`),
    ...[impedance_kohm, rms_uv, mains_uv].map(number),
    element("td", {}, advice ?? ""),
  );
}

on("check", plot(byId("check-head"), paint));
on("check", (check) => {
  if (!check) return;
  setText(byId("check-activity"), check.activity);
  showVerdict(byId("check-verdict"), check);
  const findings = (check.findings ?? []).map((text) => element("li", {}, text));
  byId("check-findings").replaceChildren(...findings);
  byId("electrodes").replaceChildren(...(check.electrodes ?? []).map(row));
});
