// What is wrong: the connection, an outage of the EEG, a held task, a failure, and the warnings.

import { request } from "./connection.js";
import { byId, element, once, setText, showRefusal } from "./dom.js";
import { latest, on } from "./topics.js";

const WARNINGS_SHOWN = 3;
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
  const status = latest.link === "open" && latest.session ? latest.status : null;
  showBanner("outage", status?.outage);
  byId("hold").hidden = !status?.hold;
  byId("go-on").hidden = !status?.hold?.go_on;
  setText(byId("hold-text"), status?.hold?.text);
});

byId("go-on").onclick = once(() =>
  request({ do: "set", values: { [latest.status.hold.go_on]: true } }).catch(showRefusal),
);

on("summary", (summary) => showBanner("failure", summary?.failure));

function warningLine({ time, text, count, good }) {
  const words = count > 1 ? `${text} (${count} times)` : text;
  return element("li", { className: good ? "good" : "" }, element("time", {}, time), words);
}

on("warnings", (data) => {
  const entries = data ?? [];
  const count = entries.filter(({ good }) => !good).length;
  byId("warnings").replaceChildren(...entries.map(warningLine).reverse());
  byId("warnings-panel").classList.toggle("raised", count > 0);
  setText(byId("warnings-title"), count ? `▲ Warnings (${count})` : "Warnings");
  fitWarnings();
});

/** Makes the list as tall as its newest entries, so that none is cut. Older ones scroll. */
function fitWarnings() {
  const list = byId("warnings");
  const newest = [...list.children].slice(0, WARNINGS_SHOWN);
  const height = newest.reduce((sum, item) => sum + item.getBoundingClientRect().height, 0);
  list.style.maxHeight = height ? `${Math.ceil(height)}px` : "";
}

addEventListener("resize", fitWarnings);
