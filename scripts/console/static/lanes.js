// Where each channel's name and trace go. Many channels stand in banks side by side.

const LEAST_LANE_REM = 1.05;

/** The `banks` and `lanes` of `count` channels, in pixels. A lane's name is left of its `x`. */
export function layOut(count, { width, height, rem }) {
  const top = 1.1 * rem;
  const bottom = height - 1.2 * rem;
  const mostRows = Math.max(1, Math.floor((bottom - top) / (LEAST_LANE_REM * rem)));
  const bankCount = Math.max(1, Math.ceil(count / mostRows));
  const rows = Math.ceil(count / bankCount);
  const nameWidth = (bankCount > 2 ? 5.6 : 6) * rem;
  const bankWidth = width / bankCount;
  const laneHeight = (bottom - top) / rows;
  const traceWidth = Math.max(1, Math.floor(bankWidth - nameWidth - 4));
  const banks = Array.from({ length: bankCount }, (_, bank) =>
    Math.round(bank * bankWidth + nameWidth),
  );
  const lanes = Array.from({ length: count }, (_, channel) => ({
    x: banks[Math.floor(channel / rows)],
    y: top + (channel % rows) * laneHeight,
  }));
  return { top, bottom, banks, lanes, nameWidth, traceWidth, laneHeight };
}
