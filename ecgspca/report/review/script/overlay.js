// One beat over the mean ± 2 SD of a component or mode or, with the slider, the real beats that lie at a score.

import { blank, colour, element, fill, line, multiples, setText, write } from "./drawing.js";
import { baselineAt, lineAt, record, sampleAt, signal, timeOf } from "./record.js";
import { goToBeat, selectedMark, state, update } from "./state.js";
import { counted, short, signed } from "./words.js";

/** @import { Pen } from "./drawing.js" */

const overlayCanvas = element("overlay", HTMLCanvasElement);
const slider = element("score", HTMLInputElement);
const chooser = element("component", HTMLSelectElement);
const subtracting = element("subtract", HTMLInputElement);
const N_NEAREST = 8;
/** A real beat counts as one at the slider's score up to this many SD away. */
const AT_SCORE_SD = 0.5;
const USUAL_REACH_SD = 3;
const PLOT = { left: 40, right: 6, top: 16, bottom: 30 };
/** What was drawn last. Scrolling changes none of it. */
let overlayKey = "";

export function connectOverlay() {
  chooser.append(
    ...record.scores.map(({ name, cause }) => new Option(cause ? `${name}: ${cause}` : name)),
  );
  chooser.onchange = () => update({ component: chooser.selectedIndex, score: null });
  subtracting.onchange = () => update();
  slider.oninput = () => {
    const score = slider.valueAsNumber;
    const [beat] = beatsAt(score);
    if (beat !== undefined) goToBeat(record.beats.time[beat]);
    update({ score });
  };
}

export function drawOverlay() {
  const { component, score } = state;
  const mark = selectedMark();
  const { clientWidth, clientHeight } = overlayCanvas;
  const key = [
    clientWidth,
    clientHeight,
    devicePixelRatio,
    component,
    score,
    mark?.time,
    subtracting.checked,
  ];
  if (key.join() === overlayKey) return;
  overlayKey = key.join();
  const beats = score === null ? [] : beatsAt(score);
  const real = beats.map((beat) => beatCurve(record.beats.time[beat], beat));
  const own = mark && score === null ? beatCurve(mark.time, mark.beat) : [];
  const { pen, place } = axes(own);
  pen.save();
  pen.beginPath();
  pen.rect(PLOT.left, 0, clientWidth, clientHeight - PLOT.bottom);
  pen.clip();
  for (const curve of real) line(pen, place(curve), colour.real, 1);
  line(pen, place(modelCurve(2)), colour.out, 1.2, [5, 3]);
  line(pen, place(modelCurve(-2)), colour.used, 1.2, [2, 2]);
  line(pen, place(modelCurve(0)), colour.faint, 1.2);
  line(pen, place(score === null ? own : modelCurve(score)), colour.ink, 1.7);
  pen.restore();
  showControls(mark?.beat ?? -1, beats);
}

/** The used beats whose scores are nearest, the nearest first. @param {number} score */
function beatsAt(score) {
  const { values } = record.scores[state.component];
  /** @param {number} beat */
  const distance = (beat) => Math.abs(values[beat] - score);
  const close = Array.from(values.keys()).filter((beat) => distance(beat) <= AT_SCORE_SD);
  return close.sort((a, b) => distance(a) - distance(b)).slice(0, N_NEAREST);
}

/** The mean beat plus a multiple of the component or mode, as [ms, amplitude]. @param {number} score */
function modelCurve(score) {
  const { ms } = record.cycle;
  const { mean, curve } = record.scores[state.component];
  return Array.from(ms, (x, i) => [x, (subtracting.checked ? 0 : mean[i]) + score * curve[i]]);
}

/** A beat's own samples above the baseline, as [ms, amplitude]. @param {number} r @param {number} beat */
function beatCurve(r, beat) {
  const { ms } = record.cycle;
  const { mean, isStretched } = record.scores[state.component];
  const factors = isStretched ? [record.beats.before[beat], record.beats.after[beat]] : [];
  const [before = 1, after = 1] = factors;
  const first = sampleAt(r + ms[0] / 1000 / before);
  const last = sampleAt(r + ms[ms.length - 1] / 1000 / after);
  return Array.from(signal.subarray(first, last + 1), (value, i) => {
    const time = timeOf(first + i);
    const x = 1000 * (time - r) * (time < r ? before : after);
    return [x, value - baselineAt(time) - (subtracting.checked ? lineAt(ms, mean, x) : 0)];
  });
}

/** Draw axes that hold this curve, and that stay as they are while the slider moves. @param {number[][]} curve */
function axes(curve) {
  const { pen, width, height } = blank(overlayCanvas);
  const { ms } = record.cycle;
  const reach = state.score === null ? USUAL_REACH_SD : record.scores[state.component].high;
  const values = [...modelCurve(-reach), ...modelCurve(reach), ...curve].map(([, value]) => value);
  const known = values.filter((value) => !Number.isNaN(value));
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const [from, to] = [ms[0], ms[ms.length - 1]];
  const [wide, tall] = [width - PLOT.left - PLOT.right, height - PLOT.top - PLOT.bottom];
  /** @param {number} time */
  const x = (time) => PLOT.left + (wide * (time - from)) / (to - from);
  /** @param {number} value */
  const y = (value) => PLOT.top + tall * (0.03 + (0.94 * (high - value)) / (high - low || 1));
  for (const value of multiples(low, high, roundStep((high - low || 1) / 6))) {
    fill(pen, [PLOT.left, Math.round(y(value)), wide, 1], colour.rule, 0.6);
    write(pen, short(value), PLOT.left - 4, y(value), colour.faint, "right");
  }
  for (const time of multiples(from, to, roundStep((to - from) / 6))) {
    fill(pen, [Math.round(x(time)), PLOT.top, 1, tall], colour.rule, 0.6);
    if (x(time) < width - 12) write(pen, short(time), x(time), PLOT.top + tall + 9);
  }
  write(pen, record.unit, 2, 6, colour.faint, "left");
  write(pen, "Time from R (ms)", PLOT.left + wide / 2, height - 7);
  /** @param {number[][]} points */
  const place = (points) => points.map(([time, value]) => [x(time), y(value)]);
  return { pen, place };
}

/** The first of 1, 2, 5, 10, … that is no smaller. @param {number} least */
function roundStep(least) {
  const ten = 10 ** Math.floor(Math.log10(least));
  return ten * ([1, 2, 5].find((step) => step * ten >= least) ?? 10);
}

/** @param {number} selected The selected beat, or -1. @param {number[]} beats Those at the slider. */
function showControls(selected, beats) {
  const { name, values, low, high, title } = record.scores[state.component];
  const score = state.score ?? values[selected] ?? NaN;
  chooser.selectedIndex = state.component;
  Object.assign(slider, { min: low, max: high, value: score || 0 });
  setText("score-value", Number.isNaN(score) ? "" : `${signed(score, 1)} SD`);
  setText("key-plus", title ? "+2 SD" : `+2·${name}`);
  setText("key-minus", title ? "−2 SD" : `−2·${name}`);
  setText("mode-title", title ? `${title} (at +2 SD).` : "");
  setText("key-own", state.score === null ? "this beat" : "at this score");
  const scores = beats.map((beat) => values[beat]);
  const range = new Set([Math.min(...scores), Math.max(...scores)].map((end) => signed(end, 1)));
  const found = beats.length
    ? `${counted(beats.length, "real beat")} at ${[...range].join(" to ")} SD`
    : `no real beat within ${AT_SCORE_SD} SD`;
  setText("key-real", found);
  element("key-real", HTMLElement).hidden = state.score === null;
}
