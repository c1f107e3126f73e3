// The scores, QT and RR of every beat on the page, with the strip's place among them.

import { fate } from "./corrections.js";
import { blank, colour, element, fill, ring, timeAxis, write } from "./drawing.js";
import { clamp, record, scoresBeside } from "./record.js";
import { selectedMark, state, viewLength } from "./state.js";
import { short } from "./words.js";

/** @import { Pen } from "./drawing.js" */
/** @import { Series } from "./record.js" */

export const overviewCanvas = element("overview", HTMLCanvasElement);
const [GUTTER, TIMES_HEIGHT, LANE_PADDING] = [104, 18, 4];
/** The points, which scrolling leaves as they are. */
const pointsCanvas = document.createElement("canvas");
/** What those were drawn for. @type {unknown[]} */
let pointsKey = [];

export function drawOverview() {
  const { pen, width, height } = blank(overviewCanvas);
  const key = [width, height, devicePixelRatio, state.corrections, state.component];
  if (key.some((part, i) => part !== pointsKey[i]))
    drawPoints(blank(pointsCanvas, width, height).pen);
  pointsKey = key;
  const { x, lanes, bottom } = layout();
  const [from, to] = [state.left, Math.min(state.left + viewLength(), record.end)].map(x);
  const wide = Math.max(to - from, 3);
  fill(pen, [from, 0, wide, bottom], colour.ink, 0.12);
  pen.drawImage(pointsCanvas, 0, 0, width, height);
  Object.assign(pen, { strokeStyle: colour.ink, lineWidth: 1 });
  pen.strokeRect(from, 0.5, wide, bottom);
  const { selection } = state;
  if (selection && selection.from < selection.to) {
    const left = x(selection.from);
    fill(pen, [left, 0, x(selection.to) - left, bottom], colour.chosen, 0.35);
  }
  const mark = selectedMark();
  if (!mark || mark.beat < 0) return;
  for (const { series, y } of lanes) {
    ring(pen, x(mark.time), y(series.values[mark.beat]), 4.5, colour.ink, 4);
    ring(pen, x(mark.time), y(series.values[mark.beat]), 4.5, colour.chosen, 2);
  }
}

/** The time at a pixel. @param {number} x */
export function overviewTime(x) {
  const share = (x - GUTTER) / (overviewCanvas.clientWidth - GUTTER - 1);
  return record.start + clamp(share, 0, 1) * (record.end - record.start);
}

/**
 * The point nearest a pixel, if there is one within reach, and its component or else -1.
 * @param {number} atX @param {number} atY @param {number} reach
 */
export function pointAt(atX, atY, reach) {
  const { x, lanes } = layout();
  let [found, least] = [/** @type {{time: number, component: number} | null} */ (null), reach];
  for (const { series, y } of lanes) {
    for (const [beat, time] of record.beats.time.entries()) {
      const distance = Math.hypot(x(time) - atX, y(series.values[beat]) - atY);
      if (distance < least)
        [found, least] = [
          { time, component: record.scores.findIndex(({ name }) => name === series.name) },
          distance,
        ];
    }
  }
  return found;
}

function layout() {
  const { clientWidth, clientHeight } = overviewCanvas;
  const all = [...scoresBeside(state.component), ...record.intervals];
  const bottom = clientHeight - TIMES_HEIGHT;
  const tall = bottom / all.length;
  const scale = (clientWidth - GUTTER - 1) / (record.end - record.start);
  /** @param {Series} series @param {number} index */
  const lane = (series, index) => {
    const { low, high } = series;
    const [top, span] = [index * tall + LANE_PADDING, tall - 2 * LANE_PADDING];
    // A point beyond the range stays at the lane's edge, where it can still be clicked.
    /** @param {number} value */
    const y = (value) => top + (span * (high - clamp(value, low, high))) / (high - low);
    return { series, y, top: index * tall };
  };
  /** @param {number} time */
  const x = (time) => GUTTER + (time - record.start) * scale;
  return { x, lanes: all.map(lane), bottom, tall };
}

/** @param {Pen} pen */
function drawPoints(pen) {
  const { x, lanes, bottom, tall } = layout();
  const marks = state.corrections.marks.filter((mark) => mark.beat >= 0);
  // Used beats come last, and so lie on top.
  marks.sort((a, b) => record.beats.reason[b.beat] - record.beats.reason[a.beat]);
  const size = clamp(2.2 * Math.sqrt(overviewCanvas.clientWidth / marks.length), 1.6, 4);
  const length = x(record.end) - GUTTER;
  for (const { series, y, top } of lanes) {
    const isShown = series === record.scores[state.component];
    if (isShown) fill(pen, [0, top, GUTTER + length, tall], colour.used, 0.06);
    fill(pen, [0, Math.round(top + tall), GUTTER + length, 1], colour.rule);
    write(pen, `${series.name} (${series.unit})`, 3, top + tall / 2, colour.ink, "left");
    write(pen, short(series.high), GUTTER - 5, top + 8, colour.faint, "right");
    write(pen, short(series.low), GUTTER - 5, top + tall - 6, colour.faint, "right");
    for (const mark of marks) {
      const isLeftOut = record.beats.reason[mark.beat] > 0;
      const style = fate(mark) ? colour.edit : isLeftOut ? colour.out : colour.used;
      const corner = [x(mark.time) - size / 2, y(series.values[mark.beat]) - size / 2];
      fill(pen, [...corner, size, size], style, 0.85);
    }
  }
  for (const { time, end } of state.corrections.rows) {
    if ((end ?? time) < record.start || time > record.end) continue;
    const from = x(Math.max(time, record.start));
    fill(pen, [from - 1, bottom - 2, x(end ?? time) - from + 2, 6], colour.edit);
  }
  timeAxis(pen, record.start, record.end, x, bottom);
}
