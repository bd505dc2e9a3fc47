// The decoder's output for each class, and whether it takes the participant to be resting.

import { byId, element, setText } from "./dom.js";
import { on } from "./topics.js";

const panel = byId("decoder");
const newBar = () => element("div", {}, element("span"), element("progress"), element("span"));

function barsOf({ classes, values, rest, moving }) {
  const best = values.indexOf(Math.max(...values));
  const bars = classes.map((name, i) => ({
    name,
    value: values[i],
    kind: i === best ? "leading" : "",
  }));
  const gates = Object.entries({ rest, speed: moving }).filter(([, value]) => value != null);
  return [...bars, ...gates.map(([name, value]) => ({ name, value, kind: "gate" }))];
}

on("decoder", (decoder) => {
  if (document.hidden) return;
  const bars = decoder ? barsOf(decoder) : [];
  setText(byId("decoder-kind"), decoder && (decoder.are_probabilities ? "probability" : "output"));
  if (panel.children.length !== bars.length) panel.replaceChildren(...bars.map(newBar));
  bars.forEach(({ name, value, kind }, index) => {
    const row = panel.children[index];
    const [title, bar, number] = row.children;
    row.className = `bar ${kind}`;
    setText(title, name);
    bar.ariaLabel = name;
    bar.value = value ?? 0;
    setText(number, value?.toFixed(2) ?? "–");
  });
});
