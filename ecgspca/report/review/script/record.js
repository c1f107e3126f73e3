// What Python has measured: see content.py. Times are in seconds from the start of the recording.

/**
 * @typedef {"exclude" | "include" | "add" | "delete"} Action
 * @typedef {{action: Action, time: number, end: number | null}} Row A row of corrections.csv.
 * @typedef {{name: string, unit: string, values: Float32Array, low: number, high: number}} Series
 * @typedef {Series & {curve: Float32Array, mean: Float32Array, isStretched?: boolean,
 *   cause?: string, title?: string}} Scores A component or, with a cause and a title, a mode. Its
 *   curve is at one SD around its own mean, in true time unless it is stretched.
 * @typedef {{code: string, words: string, binding: boolean}} Reason
 * @typedef {{name: string, beats: Int32Array, components: Int32Array}} List Beats, each with the
 *   component whose score has put it there, or -1.
 *
 * @typedef {object} Beats One entry for each beat on the page.
 * @property {Float64Array} time R.
 * @property {Uint8Array} reason An index into `reasons`; 0 for a used beat.
 * @property {Float32Array} before What stretches the time before R onto the mean beat's axis.
 * @property {Float32Array} after The same for the time after R.
 * @property {Float32Array} ratio The value over its limit, for the limit that decides.
 * @property {Uint8Array} limit That limit, as an index into `reasons`.
 * @property {string[]} label The annotations' labels, if there are any.
 *
 * @typedef {object} Content
 * @property {number} fs
 * @property {string} unit
 * @property {number} start The time of the page's first sample.
 * @property {number} end
 * @property {[number, number]} analysed The stretch of the whole analysis.
 * @property {{codes: Uint16Array, lows: Float64Array, steps: Float64Array, block: number}} signal
 * @property {{time: Float64Array, value: Float64Array}} anchors
 * @property {Float64Array} times R of every beat of the analysis, on this page or not.
 * @property {number} first Where the page's beats begin in `times`.
 * @property {Beats} beats
 * @property {Reason[]} reasons
 * @property {{name: string, letter: string, offset: Float32Array}[]} waves
 * @property {Scores[]} scores The components, and then the modes.
 * @property {Series[]} intervals
 * @property {List[]} lists Beats to step through, in order.
 * @property {{ms: Float32Array, mean: Float32Array}} cycle
 * @property {Row[]} applied The corrections that this result was made with.
 * @property {[number, number][]} added Each beat that those added: its index in `times`, and its
 *   row's time.
 * @property {number} near How far from a beat a correction's time may be.
 * @property {{name: string, titles: Record<string, string[]>, remarks: string}} file The name to
 *   save corrections under, and the titles that beats/corrections.py knows in a table of them.
 * @property {boolean} reachesEnd Whether the recording ends where the analysis does.
 * @property {string} draftKey The same on all pages of this record that have these beats.
 */

const ARRAYS = {
  uint8: Uint8Array,
  uint16: Uint16Array,
  int32: Int32Array,
  float32: Float32Array,
  float64: Float64Array,
};
const MISSING = 65535;
/** The overview and the text have room for so many scores. */
const MOST_SCORES = 3;

/** @type {Content} */
export const record = JSON.parse(
  document.getElementById("content")?.textContent ?? "",
  (_, node) => (node?.base64 === undefined ? node : typedArray(node)),
);

/** The samples in `record.unit`; NaN where one is missing. */
export const signal = unpacked(record.signal);

/** @param {{dtype: keyof typeof ARRAYS, base64: string}} node */
function typedArray({ dtype, base64 }) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new ARRAYS[dtype](bytes.buffer);
}

/** @param {Content["signal"]} packed */
function unpacked({ codes, lows, steps, block }) {
  const values = new Float32Array(codes.length);
  for (let i = 0; i < codes.length; i++) {
    const part = Math.floor(i / block);
    values[i] = codes[i] === MISSING ? NaN : lows[part] + steps[part] * codes[i];
  }
  return values;
}

/** @param {number} value @param {number} low @param {number} high */
export function clamp(value, low, high) {
  return Math.max(low, Math.min(value, high));
}

/** How many of the sorted values lie below x. @param {ArrayLike<number>} sorted @param {number} x */
export function countBelow(sorted, x) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < x) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** The index of the value nearest x, or -1. @param {ArrayLike<number>} sorted @param {number} x */
export function nearest(sorted, x) {
  const next = countBelow(sorted, x);
  return next === sorted.length || x - sorted[next - 1] < sorted[next] - x ? next - 1 : next;
}

/**
 * The height at x of the line through these points, which is level beyond its ends.
 * @param {ArrayLike<number>} xs @param {ArrayLike<number>} ys @param {number} x
 */
export function lineAt(xs, ys, x) {
  const next = countBelow(xs, x);
  if (next === 0 || next === xs.length) return ys[Math.max(next - 1, 0)] ?? 0;
  return (
    ys[next - 1] + ((ys[next] - ys[next - 1]) * (x - xs[next - 1])) / (xs[next] - xs[next - 1])
  );
}

/** A component or mode, and the first others of its kind. @param {number} index @returns {Series[]} */
export function scoresBeside(index) {
  const chosen = record.scores[index];
  const shown = record.scores.filter(({ cause }) => !cause === !chosen.cause).slice(0, MOST_SCORES);
  return shown.includes(chosen) ? shown : shown.with(-1, chosen);
}

/** @param {number} time */
export function baselineAt(time) {
  return lineAt(record.anchors.time, record.anchors.value, time);
}

/** The index of the sample nearest a time. @param {number} time */
export function sampleAt(time) {
  return clamp(Math.round((time - record.start) * record.fs), 0, signal.length - 1);
}

/** @param {number} sample */
export function timeOf(sample) {
  return record.start + sample / record.fs;
}
