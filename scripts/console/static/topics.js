// The newest data of each topic, and who is told of it. "link" is the page's own topic.

export const latest = { link: "connecting" };
const listeners = new Map();

/** Calls `listener(data)` whenever one of the topics, separated by spaces, arrives. */
export function on(topics, listener) {
  for (const topic of topics.split(" ")) {
    listeners.set(topic, [...(listeners.get(topic) ?? []), listener]);
  }
}

export function publish(topic, data) {
  latest[topic] = data;
  for (const listener of listeners.get(topic) ?? []) {
    try {
      listener(data);
    } catch (error) {
      reportError(error); // One panel's fault must not freeze the others.
    }
  }
}

/** Calls `listener()` when a session begins or ends, but not when the same one is sent again. */
export function onNewSession(listener) {
  let known;
  on("session", (session) => {
    if (session?.id === known) return;
    known = session?.id;
    listener();
  });
}

/** Whether a change or a mark could be taken now. */
export const canSteer = () =>
  latest.link === "open" &&
  Boolean(latest.session) &&
  ["waiting", "running", "paused"].includes(latest.status?.state);
