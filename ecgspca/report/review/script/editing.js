// What the user can do to the corrections: change beats, save, and open.

import { fate, isApplied, rounded } from "./corrections.js";
import { csvOf, readCorrections } from "./file.js";
import { baselineAt, record, sampleAt, signal, timeOf } from "./record.js";
import { commit, isUnsaved, say, select, state, update } from "./state.js";
import { Refusal, readTable } from "./table.js";
import { clock, counted } from "./words.js";

/** @typedef {"exclude" | "include" | "delete" | "reset"} Edit */

/** A larger file is a recording, or something else that was chosen by mistake. */
const LARGEST_FILE = 10e6;

/** How many of the selected beats an edit would change. @param {Edit} action */
export function countAffected(action) {
  return state.selection ? state.corrections.affected(action, state.selection).length : 0;
}

/** @param {Edit} action */
export function edit(action) {
  const { selection, corrections } = state;
  const count = countAffected(action);
  if (!selection) return say("First click a beat, or drag over a stretch.", true);
  if (!count) return say(`There is nothing to ${action} here.`, true);
  const beats = counted(count, "beat");
  const text =
    action === "reset" ? `Took back the corrections of ${beats}.` : `Marked ${beats} to ${action}.`;
  commit(corrections.with(action, selection), text);
}

export function toggleAdding() {
  update({ isAdding: !state.isAdding });
  say(state.isAdding ? "Click the R peak of the missing beat." : "");
}

/** Add a beat at the tallest deflection within reach of a time. @param {number} near @param {number} reach */
export function addBeat(near, reach) {
  const time = rounded(peakNear(near, Math.min(reach, record.near / 2)));
  const { corrections } = state;
  const marks = corrections.within({ from: time - record.near, to: time + record.near });
  if (Number.isNaN(time)) return say("There is no signal here.", true);
  if (marks.some((mark) => fate(mark) !== "delete")) {
    return say("There is a beat here already. To move it, delete it first.", true);
  }
  if (corrections.deletionsNear(time).some(isApplied)) {
    return say("A beat was deleted here. Remove that correction to bring it back.", true);
  }
  commit(corrections.withBeatAt(time), `Marked a beat to add at ${clock(time, 2)}.`);
  select({ from: time, to: time });
}

export function save() {
  const { rows, content } = state.corrections;
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([csvOf(rows)], { type: "text/csv" }));
  link.download = record.file.name;
  link.click();
  update({ saved: content });
  // A page cannot tell whether the browser has allowed the download.
  say(`Look for ${record.file.name} among your downloads. If it is not there, save again.`);
}

/** Put a file's corrections in place of the present ones. @param {File} file */
export async function openFile(file) {
  try {
    if (file.size > LARGEST_FILE) throw new Refusal("It is too large for a table of corrections.");
    const opened = readCorrections(await readTable(new Uint8Array(await file.arrayBuffer())));
    if (isUnsaved() && !confirm(`Replace your unsaved corrections with those of ${file.name}?`))
      return;
    const before = state.corrections.rows.length;
    const replaced = before ? `, in place of ${before}. Undo brings those back` : "";
    commit(
      opened,
      `Opened ${counted(opened.rows.length, "correction")} from ${file.name}${replaced}.`,
    );
    update({ saved: opened.content });
  } catch (error) {
    if (!(error instanceof Refusal || error instanceof DOMException)) throw error;
    say(`${file.name} was not opened. ${error.message}`, true);
  }
}

/** @param {number} time @param {number} reach */
function peakNear(time, reach) {
  const level = baselineAt(time);
  let [peak, tallest] = [NaN, -1];
  for (let i = sampleAt(time - reach); i <= sampleAt(time + reach); i++) {
    const size = Math.abs(signal[i] - level);
    if (size > tallest) [peak, tallest] = [timeOf(i), size];
  }
  return peak;
}
