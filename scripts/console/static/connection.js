// The WebSocket. It publishes "link": connecting, open, lost, crowded, refused or closed.

import { latest, publish } from "./topics.js";

const SILENCE_MS = 3000;
const RETRY_MS = 1000;
const LINK_AFTER = { 4401: "refused", 4429: "crowded" };
// These may have been cleared while the page was away, which the server would not repeat.
const PASSING = ["question", "check", "training", "summary", "protocol", "status", "marks"];

const unanswered = new Map();
let socket;
let silence;
let requests = 0;

export function connect() {
  socket = new WebSocket(`ws://${location.host}/ws`);
  socket.onopen = () => socket.send(JSON.stringify({ secret: location.hash.slice(1) }));
  socket.onmessage = (event) => receive(JSON.parse(event.data));
  socket.onclose = (event) => drop(LINK_AFTER[event.code] ?? "lost");
  expectMessage();
}

/** Resolves to the server's reply, or rejects with its reason. */
export function request(body) {
  if (latest.link !== "open") {
    return Promise.reject(new Error("The console is not connected, so nothing was sent."));
  }
  return new Promise((resolve, reject) => {
    unanswered.set(++requests, { resolve, reject });
    socket.send(JSON.stringify({ id: requests, ...body }));
  });
}

function receive(message) {
  expectMessage();
  if (latest.link !== "open") {
    for (const topic of PASSING) if (latest[topic]) publish(topic, null);
    publish("link", "open");
  }
  if ("reply" in message) {
    const waiting = unanswered.get(message.reply);
    unanswered.delete(message.reply);
    if ("error" in message) waiting?.reject(new Error(message.error));
    else waiting?.resolve(message.ok);
  } else {
    publish(message.topic, message.data ?? null);
  }
}

function expectMessage() {
  clearTimeout(silence);
  silence = setTimeout(() => drop("lost"), SILENCE_MS);
}

function drop(reason) {
  clearTimeout(silence);
  socket.onopen = socket.onmessage = socket.onclose = null;
  socket.close();
  for (const { reject } of unanswered.values()) {
    reject(new Error("The connection ended before a reply came. Check whether this took effect."));
  }
  unanswered.clear();
  const link = latest.closed ? "closed" : reason;
  if (link !== latest.link) publish("link", link);
  // A page that gave way to a newer one stays away, or they would push each other out for ever.
  if (link === "lost") setTimeout(connect, RETRY_MS);
}
