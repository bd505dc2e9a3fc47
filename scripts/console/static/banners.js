// What is wrong: the connection, an outage of the EEG, and the warnings.

import { byId, element, setText } from "./dom.js";
import { latest, on } from "./topics.js";

const ABOUT_LINK = {
  lost: () =>
    `Connection lost at ${new Date().toTimeString().slice(0, 8)}. What you see is out of date, ` +
    "and the session may still be running. Trying to reconnect…",
  refused: () =>
    "The secret in this address is wrong or missing. Open the whole address that the command " +
    "printed, with the part after the #.",
  crowded: () =>
    "Too many console pages were open, so this one was disconnected. Reload it to go on here.",
  closed: () => latest.closed.message || "The command has ended.",
};

function showBanner(id, text) {
  byId(id).hidden = !text;
  setText(byId(id), text);
}

on("link", (link) => {
  document.body.dataset.link = link;
  showBanner("connection", ABOUT_LINK[link]?.());
});

on("link status session", () => {
  showBanner("outage", latest.link === "open" && latest.session ? latest.status?.outage : null);
});

on("warnings", (data) => {
  const warnings = data ?? [];
  const line = ({ time, text, count }) =>
    element("li", {}, element("time", {}, time), count > 1 ? `${text} (${count} times)` : text);
  byId("warnings").replaceChildren(...warnings.map(line).reverse());
  byId("warnings-panel").classList.toggle("raised", warnings.length > 0);
  setText(byId("warnings-title"), warnings.length ? `▲ Warnings (${warnings.length})` : "Warnings");
});
