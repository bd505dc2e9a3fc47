// The three live heads: signal quality, mu power and beta power.

import { isFault, qualityOf } from "./channels.js";
import { byId } from "./dom.js";
import { drawElectrode, drawField, drawHead } from "./head.js";
import { COLORS, plot } from "./plot.js";
import { latest, on } from "./topics.js";

const positions = () => latest.session?.positions ?? [];

function paintQuality(context, size) {
  const { radius, at } = drawHead(context, size, positions());
  const dot = radius * (positions().length > 32 ? 0.05 : 0.075);
  positions().forEach((position, channel) => {
    const quality = qualityOf(channel);
    if (position) drawElectrode(context, at(position), dot, isFault(quality) ? "bad" : quality);
  });
}

const paintPower = (key) => (context, size) => {
  const head = drawHead(context, size, positions());
  // A faulty channel's power is not the brain's.
  const sites = positions()
    .map((position, channel) => ({ position, db: latest.head?.[key]?.[channel] }))
    .filter(({ position, db }, channel) => position && db != null && qualityOf(channel) === "good");
  if (sites.length) drawField(context, head, sites);
  context.fillStyle = COLORS.text;
  for (const [x, y] of sites.map(({ position }) => head.at(position))) {
    context.fillRect(x - 0.75, y - 0.75, 1.5, 1.5);
  }
};

on("session head parameters outage", plot(byId("head-quality"), paintQuality));
on("session head outage", plot(byId("head-mu"), paintPower("mu_db")));
on("session head outage", plot(byId("head-beta"), paintPower("beta_db")));
