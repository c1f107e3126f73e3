// A table of corrections: writing it, and reading it by the rules of beats/corrections.py.

import { Corrections } from "./corrections.js";
import { record } from "./record.js";
import { Refusal } from "./table.js";

/** @import { Action, Row } from "./record.js" */
/** @typedef {{at: number, unit: string}} Column Its place, and the unit that its title states. */

/** @type {Action[]} */
const ACTIONS = ["exclude", "include", "add", "delete"];
/** What a title may end in, and how many of that unit make a second. */
const UNITS = new Map([
  ...["", "s", "sec", "secs", "seconds"].map((unit) => /** @type {const} */ ([unit, 1])),
  ...["ms", "msec", "milliseconds"].map((unit) => /** @type {const} */ ([unit, 1000])),
  ...["sample", "samples"].map((unit) => /** @type {const} */ ([unit, record.fs])),
]);
const NO_VALUE =
  /^(|-{1,3}|[?.]|-?nan|na|#?n\/a|#nv|n\.a\.|<na>|nat|null|none|[-+]?inf|-?infinity)$/i;
const PLAIN_NUMBER = /^[-+]?(\d+([.,]\d+|\.)?|[.,]\d+)(e[-+]?\d+)?$/i;
const GROUPED_NUMBER = /^([-+]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d+))?$/;
/** Its one mark may stand for decimals or for thousands. */
const ONE_MARK = /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/;
const ELAPSED = /^(?:(\d+):)?(\d+):([0-5]?\d(?:[.,]\d*)?)$/;

/** @param {Row[]} rows */
export function csvOf(rows) {
  const lines = rows.map(({ action, time, end }) => `${action},${cell(time)},${cell(end)}\n`);
  return `action,time_s,end_s\n${lines.join("")}`;
}

/**
 * Rows are counted from 1 below the header, as `analyze` counts them.
 * @param {string[][][]} readings What `readTable` returns.
 * @throws {Refusal} If it is no table of corrections, or does not fit this record's beats.
 */
export function readCorrections(readings) {
  const rows = readings.map(rowsOf).find(Boolean);
  if (!rows) throw new Refusal("It has no header with the columns action and time_s.");
  const corrections = new Corrections(rows);
  const unmatched = 1 + rows.findIndex((row) => corrections.isUnmatched(row));
  if (unmatched) throw new Refusal(`Row ${unmatched} matches no beat. Is it for another record?`);
  const pair = corrections.contradiction()?.map((row) => rows.indexOf(row) + 1);
  if (pair) {
    throw new Refusal(`Rows ${Math.min(...pair)} and ${Math.max(...pair)} contradict each other.`);
  }
  return corrections;
}

/** Never three decimals, which a spreadsheet may take for thousands. @param {number | null} time */
function cell(time) {
  if (time === null) return "";
  return Number(time.toFixed(4)) === time ? time.toFixed(4) : String(time);
}

/** The rows below the header, if there is one. @param {string[][]} table */
function rowsOf(table) {
  const headers = table.filter((cells) => columnOf(cells, "action"));
  const header = headers.find((cells) => !isComment(cells)) ?? headers.at(-1) ?? [];
  const [action, time, end] = ["action", "time", "end"].map((role) => columnOf(header, role));
  if (!action || !time) return undefined;
  const width = header.findLastIndex(Boolean) + 1;
  let body = table
    .slice(table.indexOf(header) + 1)
    .filter((cells) => cells.some(Boolean) && cells.join() !== header.join() && !isComment(cells));
  const below = (body[0]?.[time.at] ?? "").replace(/^[([]+|[)\]]+$/g, "").toLowerCase();
  const unitBelow = UNITS.has(below) ? below : "";
  if (unitBelow) body.shift();
  const long = 1 + body.findIndex((cells) => cells.slice(width).some(isValue));
  if (long) throw new Refusal(`Row ${long} has more numbers than the header has names.`);
  body = body.filter((cells) => cells.slice(0, width).some(Boolean));
  const column = (at = -1) => body.map((cells) => cells[at] ?? "");
  for (let at = 0; at < width; at++) {
    if (![action.at, time.at, end?.at].includes(at)) checkOther(header, at, column(at));
  }
  const [times, ends] = [time, end].map((own) =>
    secondsIn(column(own?.at), header[own?.at ?? 0], own?.unit || unitBelow),
  );
  return column(action.at).map((word, i) => rowOf(word, times[i], ends[i], i + 1));
}

/** @param {string[]} cells */
function isComment([first = ""]) {
  return /^(#|```)/.test(first) && !/^#([A-Z/0]+[!?]|N\/A|NV|#+)$/.test(first);
}

/** @param {string[]} header @param {string} role @returns {Column | undefined} */
function columnOf(header, role) {
  const keys = header.map((title) =>
    (title.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? []).join("_"),
  );
  for (const title of record.file.titles[role]) {
    for (const unit of UNITS.keys()) {
      const key = unit ? `${title}_${unit}` : title;
      const at = keys.indexOf(key);
      if (at !== keys.lastIndexOf(key)) throw new Refusal(`It has two columns named ${key}.`);
      if (at >= 0) return { at, unit };
    }
  }
}

/** Refuse a column that may change what a row means. @param {string[]} header @param {number} at @param {string[]} cells */
function checkOther(header, at, cells) {
  const name = header[at].toLowerCase();
  if (new RegExp(record.file.remarks).test(name)) return;
  if (name === "n_beats" && header.includes("row")) return;
  if (name ? cells.some(Boolean) : at > 0 && cells.some(isValue)) {
    const title = name ? `The column "${header[at]}"` : `Column ${at + 1}, which has no title,`;
    throw new Refusal(
      `${title} is not understood. Keep action, time_s and end_s, and put remarks under "note".`,
    );
  }
}

/** @param {string} word @param {number | null} time @param {number | null} end @param {number} number @returns {Row} */
function rowOf(word, time, end, number) {
  const action = ACTIONS.find((name) => name === word.toLowerCase());
  const refusal = (/** @type {string} */ cause) => new Refusal(`In row ${number}, ${cause}.`);
  const last = record.reachesEnd ? record.analysed[1] : Infinity;
  if (!action) throw refusal(`the action "${word}" must be exclude, include, add or delete`);
  if (time === null || time < 0) throw refusal("a correction needs a time of 0 or more");
  if (time > last) throw refusal(`the recording ends at ${last.toFixed(1)} s, before this time`);
  if (end !== null && end < time) throw refusal("a stretch cannot end before its start");
  if (end !== null && action === "add") throw refusal("add takes one beat to a row, and no end_s");
  return { action, time, end };
}

/** A column's times, with null where there is none. @param {string[]} cells @param {string} title @param {string} unit */
function secondsIn(cells, title, unit) {
  const clear = cells.filter((text) => !ONE_MARK.test(text) && Number.isFinite(numberOf(text)));
  const marks = new Set(clear.map((text) => text.match(/^[^.]*(\.)[^.,]*$|^[^,]*(,)[^.,]*$/)));
  const decimal = new Set([...marks].flatMap((match) => match?.[1] ?? match?.[2] ?? []));
  return cells.map((text, i) => {
    const [elapsed, hours = 0, minutes, seconds] = text.match(ELAPSED) ?? [];
    if (elapsed)
      return 60 * (60 * Number(hours) + Number(minutes)) + Number(seconds.replace(",", "."));
    if (NO_VALUE.test(text)) return null;
    // Beside 998.5, the comma of 1,007 marks thousands. On its own it is a decimal mark.
    const isGrouped = ONE_MARK.test(text) && decimal.size === 1 && !decimal.has(text.at(-4) ?? "");
    const value = numberOf(isGrouped ? text.replace(/[.,]/, "") : text);
    if (Number.isFinite(value)) return value / (UNITS.get(unit) ?? 1);
    throw new Refusal(`In row ${i + 1}, ${title} is "${text}", but it must be a plain number.`);
  });
}

/** NaN if the text is no number. @param {string} text */
function numberOf(text) {
  if (PLAIN_NUMBER.test(text)) return Number(text.replace(",", "."));
  const [grouped, whole, mark, decimals = 0] = text.match(GROUPED_NUMBER) ?? [];
  return grouped ? Number(`${whole.replaceAll(mark, "")}.${decimals}`) : NaN;
}

/** @param {string} text */
function isValue(text) {
  return ELAPSED.test(text) || !Number.isNaN(numberOf(text));
}
