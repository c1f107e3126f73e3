// What is in view, what is selected, and the corrections with their history.

import { Corrections } from "./corrections.js";
import { clamp, record } from "./record.js";

/** @import { Mark, Span } from "./corrections.js" */

/** The side of a large square of ECG paper, in pixels. Zooming changes what it stands for. */
export const SQUARE = 25;
/** Seconds to a large square; the standard 25 mm/s is 0.2. */
const SPEEDS = [0.004, 0.01, 0.02, 0.04, 0.1, 0.2, 0.4, 1, 2, 4, 10, 20, 60, 120, 300, 600, 3600];
/** Amplitude to a large square, in any unit; the standard 10 mm/mV is 0.5. */
const GAINS = Array.from({ length: 24 }, (_, i) => 10 ** (i - 12)).flatMap((ten) =>
  [1, 2.5, 5].map((step) => Number((step * ten).toPrecision(2))),
);
/** A selected beat is kept this share of the view away from its edges. */
const MARGIN = 0.08;

const firstCorrections = new Corrections(record.applied);

export const state = {
  /** The time at the left edge of the strip. */
  left: record.start,
  /** The strip's width in pixels. */
  width: 1000,
  speed: 0.2,
  gain: 0.5,
  /** @type {Span | null} */
  selection: null,
  /** The component or mode beside the strip, as an index into `record.scores`. */
  component: 0,
  /** Where the slider stands; null while it follows the selected beat. @type {number | null} */
  score: null,
  /** What dragging over the strip does. @type {"mark" | "scroll"} */
  drag: matchMedia("(pointer: coarse)").matches ? "scroll" : "mark",
  /** Whether the next click on the strip adds a beat. */
  isAdding: false,
  corrections: firstCorrections,
  /** @type {Corrections[]} */
  past: [],
  /** @type {Corrections[]} */
  future: [],
  /** The content of the corrections that were last saved or opened. */
  saved: firstCorrections.content,
  message: { text: "", isError: false },
};

/** @type {(() => void)[]} */
const listeners = [];
/** Called at once, since a page may be closed before its next frame. */
export const hooks = { onCorrections: () => {} };
let isScheduled = false;

/** Call this once a frame while the state changes. @param {() => void} listener */
export function onChange(listener) {
  listeners.push(listener);
}

/** @param {Partial<typeof state>} changes */
export function update(changes = {}) {
  Object.assign(state, changes);
  if (changes.corrections) hooks.onCorrections();
  state.left = clamp(state.left, record.start, record.end - viewLength());
  if (isScheduled) return;
  isScheduled = true;
  requestAnimationFrame(() => {
    isScheduled = false;
    for (const listener of listeners) listener();
  });
}

/** @param {string} text */
export function say(text, isError = false) {
  update({ message: { text, isError } });
}

/** The seconds in view. */
export function viewLength() {
  return (state.width / SQUARE) * state.speed;
}

/** The time at a pixel of the strip. @param {number} x */
export function timeAt(x) {
  return state.left + (x / SQUARE) * state.speed;
}

/** The pixel of the strip at a time. @param {number} time */
export function xAt(time) {
  return ((time - state.left) / state.speed) * SQUARE;
}

/** @param {number} time */
export function centreOn(time) {
  update({ left: time - viewLength() / 2 });
}

/** @param {number} views How many lengths of the view to move on by. */
export function scrollView(views) {
  update({ left: state.left + views * viewLength() });
}

/** Choose the standard paper, unless this heart's beats would not show well on it. @param {number} height */
export function fitPaper(height) {
  const { ms, mean } = record.cycle;
  const cycle = (ms[ms.length - 1] - ms[0]) / 1000;
  const size = Math.max(...mean) - Math.min(...mean);
  const fitting = GAINS.find((gain) => size / gain <= (0.6 * height) / SQUARE) ?? 0.5;
  const isStandard = record.unit === "mV" && fitting <= 0.5 && size >= 0.8;
  const speed = SPEEDS.findLast((step) => step <= Math.min(cycle / 1.8, 0.2));
  update({ speed: speed ?? SPEEDS[0], gain: isStandard ? 0.5 : fitting });
}

/**
 * Zoom in (1) or out (-1), around a pixel: by default the selection's, if that is in view.
 * @param {number} direction @param {number} [x]
 */
export function zoom(direction, x) {
  if (!canZoom(direction)) return;
  const chosen = state.selection ? xAt((state.selection.from + state.selection.to) / 2) : -1;
  const pivot = x ?? (chosen >= 0 && chosen <= state.width ? chosen : state.width / 2);
  const speed = SPEEDS[SPEEDS.indexOf(state.speed) - direction];
  update({ speed, left: timeAt(pivot) - (pivot / SQUARE) * speed });
}

/** @param {number} direction */
export function canZoom(direction) {
  const isWhole = viewLength() >= record.end - record.start;
  return SPEEDS.indexOf(state.speed) - direction in SPEEDS && !(direction < 0 && isWhole);
}

/** Make the trace taller (1) or shorter (-1). @param {number} direction */
export function amplify(direction) {
  update({ gain: GAINS[GAINS.indexOf(state.gain) - direction] ?? state.gain });
}

/** @param {Span | null} selection */
export function select(selection) {
  update({ selection, score: null, isAdding: false });
  if (state.message.isError) say("");
}

/** Select the beat at this time, and bring it to the middle. @param {number} time */
export function goToBeat(time) {
  select({ from: time, to: time });
  centreOn(time);
}

/** Scroll no further than is needed to show a time. @param {number} time */
export function reveal(time) {
  const length = viewLength();
  update({ left: clamp(state.left, time - (1 - MARGIN) * length, time - MARGIN * length) });
}

/** The selected beat, unless nothing or a stretch is selected. @returns {Mark | undefined} */
export function selectedMark() {
  const { selection, corrections } = state;
  return selection && selection.from === selection.to
    ? corrections.within(selection)[0]
    : undefined;
}

/** Make one step that can be undone. @param {Corrections} corrections @param {string} text */
export function commit(corrections, text) {
  update({ corrections, past: [...state.past, state.corrections], future: [], isAdding: false });
  say(text);
}

export function undo() {
  const corrections = state.past.pop();
  if (!corrections) return;
  state.future.push(state.corrections);
  update({ corrections });
  say("Undone.");
}

export function redo() {
  const corrections = state.future.pop();
  if (!corrections) return;
  state.past.push(state.corrections);
  update({ corrections });
  say("Redone.");
}

export function isUnsaved() {
  return state.corrections.content !== state.saved;
}
