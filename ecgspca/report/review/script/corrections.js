// The rows of corrections.csv, what they mean for each beat, and the edits of them.
//
// Rows are applied to a new detection, so they include those that this result was made with. No
// edit may leave rows that beats/corrections.py refuses: one without a beat, or two that disagree.

import { countBelow, nearest, record } from "./record.js";

/** @import { Action, Row } from "./record.js" */

/**
 * @typedef {object} Mark A beat of the result, or one that is to be added.
 * @property {number} time
 * @property {number} known The time that rows know it by: for an added beat, before alignment.
 * @property {number} beat Its index in `record.beats`; -1 if it is new or not on this page.
 * @property {boolean} isNew Whether it is not in the result yet.
 * @property {boolean} isAdded Whether it is there only by a row that adds it.
 * @property {Row[]} rows Those that apply to it.
 *
 * @typedef {{from: number, to: number}} Span A stretch, or a beat's time twice.
 */

/** A stretch reaches this much further, as it does in beats/corrections.py. */
const ROUNDING_S = 0.0005;
/** Half the length of a stretch that holds one mark only. */
const TIGHT_S = 0.002;
const appliedRows = new Set(record.applied.map(identity));
/** The result no longer has the beats that these rows deleted. */
export const appliedDeletions = record.applied.filter((row) => row.action === "delete");

/** @param {Row} row */
export function identity(row) {
  return `${row.action} ${row.time} ${row.end}`;
}

/** Whether this result was made with the row. @param {Row} row */
export function isApplied(row) {
  return appliedRows.has(identity(row));
}

/** @param {Mark} mark @param {Action} action */
export function has(mark, action) {
  return mark.rows.some((row) => row.action === action);
}

/** What is to become of a mark; undefined if selection decides. @param {Mark} mark */
export function fate(mark) {
  if (mark.isAdded && !has(mark, "add")) return "delete";
  /** @type {Action[]} */
  const strongestFirst = ["delete", "exclude", "include", "add"];
  return strongestFirst.find((action) => has(mark, action));
}

/** One state of the rows. An edit returns another, so that undo is a list of them. */
export class Corrections {
  /** @param {Row[]} rows */
  constructor(rows) {
    this.rows = rows.toSorted((a, b) => a.time - b.time);
    this.marks = marksFor(this.rows);
    this.times = this.marks.map((mark) => mark.time);
    /** The marks that each row applies to. @type {Map<Row, Mark[]>} */
    this.targets = new Map(this.rows.map((row) => [row, this.#match(row)]));
    for (const [row, marks] of this.targets) for (const mark of marks) mark.rows.push(row);
  }

  /** The same for all states that would be saved alike. */
  get content() {
    return this.rows.map(identity).sort().join();
  }

  /** The marks of a stretch, or the one at a beat's time. @param {Span} span */
  within({ from, to }) {
    const [first, stop] = [from - record.near, to + record.near].map((time) =>
      countBelow(this.times, time),
    );
    return this.marks
      .slice(first, stop)
      .filter(
        ({ time, known }) =>
          (time === from && time === to) || (from - ROUNDING_S <= known && known < to + ROUNDING_S),
      );
  }

  /** Whether a row lies in the analysed stretch, and yet has no beat. @param {Row} row */
  isUnmatched(row) {
    const [from, to] = [row.time, row.end ?? row.time];
    const [start, end] = record.analysed;
    if (row.action === "add" || this.targets.get(row)?.length) return false;
    const reach = row.end === null ? record.near : 0;
    const hasDeletedBeat = appliedDeletions.some(
      (other) => from - reach <= (other.end ?? other.time) && other.time <= to + reach,
    );
    // The beat of a row at the very edge may lie outside.
    return Math.min(from - start, end - to) > record.near && !hasDeletedBeat;
  }

  /** Two rows that cannot both hold, if there are any. */
  contradiction() {
    for (const { rows } of this.marks) {
      const first = rows.find((row) => row.action === "include");
      const second = rows.find((row) => row.action === "exclude" || row.action === "delete");
      if (first && second) return [first, second];
    }
    for (const row of this.rows.filter(({ action }) => action === "add")) {
      const [other] = this.deletionsNear(row.time);
      if (other) return [row, other];
    }
    return null;
  }

  /** The rows that delete a single beat so near that none can be added. @param {number} time */
  deletionsNear(time) {
    return this.rows.filter((row) => {
      if (row.action !== "delete" || row.end !== null) return false;
      const at = isApplied(row) ? row.time : this.targets.get(row)?.[0]?.time;
      return at !== undefined && Math.abs(at - time) <= record.near;
    });
  }

  /** The marks of a span that an action would change. @param {Action | "reset"} action @param {Span} span */
  affected(action, span) {
    return this.within(span).filter((mark) => {
      const now = fate(mark);
      if (action === "reset") return mark.rows.length > 0;
      if (action === "delete") return now !== "delete";
      // A deleted beat comes back only if it is asked for on its own.
      if (now === "delete" && (mark.isAdded || span.from < span.to)) return false;
      if (action === "exclude") return now !== "exclude";
      const reason = record.reasons[record.beats.reason[mark.beat] ?? 0];
      return now !== "include" && !reason.binding && (!isSelected(mark) || has(mark, "exclude"));
    });
  }

  /** Exclude, include or delete the beats of a span. @param {Action | "reset"} action @param {Span} span */
  with(action, span) {
    const marks = this.affected(action, span);
    const isStretch = span.from < span.to;
    const removesAdded = action === "delete" || action === "reset";
    const inside = new Set(this.within(span));
    // A row that the new stretch repeats would change no beat, and analyze would warn of it.
    const rows = this.#released(marks, (row) => row.action !== "add" || removesAdded).filter(
      (row) => {
        const own = this.targets.get(row) ?? [];
        const isCovered = own.length > 0 && own.every((mark) => inside.has(mark));
        return !(isStretch && action === "exclude" && row.action === action && isCovered);
      },
    );
    if (action === "include") {
      // Beat by beat, since a stretch may hold beats that cannot be included.
      rows.push(
        ...marks.filter((mark) => !isSelected(mark)).map(({ known }) => single(action, known)),
      );
    } else if (action === "exclude" || (action === "delete" && marks.some((m) => !m.isAdded))) {
      rows.push(
        isStretch ? { action, time: span.from, end: span.to } : single(action, marks[0].known),
      );
    }
    return this.#pruned(rows);
  }

  /** Add a beat. Beside one that is to be deleted, this moves it. @param {number} time */
  withBeatAt(time) {
    const moved = this.deletionsNear(time);
    const rows = this.rows.map((row) => {
      const at = this.targets.get(row)?.[0]?.time ?? row.time;
      // A beat may be added in a deleted stretch, but not beside a deleted beat.
      return moved.includes(row)
        ? { ...row, time: rounded(at - TIGHT_S), end: rounded(at + TIGHT_S) }
        : row;
    });
    return new Corrections([...rows, single("add", time)]);
  }

  /** @param {Row} row */
  without(row) {
    return this.#pruned(this.rows.filter((other) => other !== row));
  }

  /** @param {Row} row */
  #match(row) {
    if (row.action === "delete" && isApplied(row)) return [];
    const span =
      row.end === null
        ? { from: row.time - record.near, to: row.time + record.near }
        : { from: row.time, to: row.end };
    const marks = this.within(span).filter((mark) => {
      if (row.action === "add") return mark.isAdded;
      if (row.action === "delete") return !mark.isAdded;
      return !mark.isAdded || this.rows.some((other) => adds(other, mark.known));
    });
    if (row.end !== null || !marks.length) return marks;
    const times = marks.map(({ known }) => known);
    return [marks[nearest(times, row.time)]];
  }

  /** Drop the rows that an edit has left without a beat. @param {Row[]} rows */
  #pruned(rows) {
    const all = new Corrections(rows);
    const kept = rows.filter(
      (row) => all.targets.get(row)?.length || this.targets.get(row)?.length === 0,
    );
    return kept.length < rows.length ? new Corrections(kept) : all;
  }

  /**
   * The rows, with these marks cut out of the chosen ones.
   * @param {Mark[]} marks @param {(row: Row) => boolean} isChosen
   */
  #released(marks, isChosen) {
    const leaving = new Set(marks);
    return this.rows.flatMap((row) => {
      const own = this.targets.get(row) ?? [];
      if (!isChosen(row) || !own.some((mark) => leaving.has(mark))) return [row];
      /** @type {Row[]} */
      const pieces = [];
      let from = row.time;
      own.forEach((mark, i) => {
        const next = own[i + 1];
        const between = next ? rounded((mark.known + next.known) / 2) : row.end;
        if (leaving.has(mark)) from = between ?? from;
        else if (!next || leaving.has(next)) pieces.push({ ...row, time: from, end: between });
      });
      return pieces;
    });
  }
}

/** To the decimals that the file has. @param {number} time */
export function rounded(time) {
  return Number(time.toFixed(4));
}

/** @param {Action} action @param {number} time @returns {Row} */
function single(action, time) {
  return { action, time: rounded(time), end: null };
}

/** @param {Row} row @param {number} time */
function adds(row, time) {
  return row.action === "add" && Math.abs(row.time - time) <= record.near;
}

/** Whether selection itself has used the beat. @param {Mark} mark */
function isSelected(mark) {
  const wasIncluded = record.applied.some(
    ({ action, time, end }) =>
      action === "include" &&
      (end === null
        ? Math.abs(time - mark.time) <= record.near
        : time <= mark.time && mark.time <= end),
  );
  return record.beats.reason[mark.beat] === 0 && !wasIncluded;
}

/** @param {Row[]} rows @returns {Mark[]} */
function marksFor(rows) {
  const added = new Map(record.added);
  const marks = Array.from(record.times, (time, index) => {
    const beat = index - record.first;
    const isShown = beat >= 0 && beat < record.beats.time.length;
    const [known, isAdded] = [added.get(index) ?? time, added.has(index)];
    return { time, known, beat: isShown ? beat : -1, isNew: false, isAdded, rows: [] };
  });
  const addedTimes = [...added.values()];
  for (const row of rows) {
    if (row.action === "add" && !isApplied(row) && !addedTimes.some((time) => adds(row, time))) {
      marks.push({
        time: row.time,
        known: row.time,
        beat: -1,
        isNew: true,
        isAdded: true,
        rows: [],
      });
    }
  }
  return marks.sort((a, b) => a.time - b.time);
}
