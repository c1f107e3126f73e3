// The page's text and the state of its buttons.

import { fate, isApplied } from "./corrections.js";
import { element, setText } from "./drawing.js";
import { countAffected } from "./editing.js";
import { record, scoresBeside } from "./record.js";
import {
  canZoom,
  centreOn,
  commit,
  goToBeat,
  isUnsaved,
  select,
  selectedMark,
  state,
} from "./state.js";
import { calibration, stripCanvas } from "./strip.js";
import { clock, counted, signed } from "./words.js";

/** @import { Corrections, Mark, Span } from "./corrections.js" */
/** @import { Row } from "./record.js" */

/** The list shows so many rows, since a browser is slow to lay out thousands. */
const MOST_LISTED = 1000;
/** A limit of selection is named from this share of it, and a score from this many SD. */
const [NEAR_LIMIT, EXTREME_SD] = [2 / 3, 3];
const DONE = { exclude: "excluded", include: "included", add: "added", delete: "deleted" };
/** @type {Corrections | null} */
let listed = null;

export function showPanels() {
  showButtons();
  showStatus();
  const mark = selectedMark();
  const { selection } = state;
  const isStretch = selection && selection.from < selection.to;
  const hint = ["No beat selected", "Click a beat, or press N for the next doubtful one."];
  const [title, verdict, numbers = ""] = mark
    ? aboutBeat(mark)
    : isStretch
      ? aboutStretch(selection)
      : hint;
  setText("beat-title", title);
  setText("beat-verdict", verdict);
  setText("beat-numbers", numbers);
  setText("calibration", calibration());
  if (listed !== state.corrections) showRows(state.corrections);
}

function showButtons() {
  const isEnabled = {
    exclude: countAffected("exclude") > 0,
    include: countAffected("include") > 0,
    delete: countAffected("delete") > 0,
    reset: countAffected("reset") > 0,
    undo: state.past.length > 0,
    redo: state.future.length > 0,
    "zoom-in": canZoom(1),
    "zoom-out": canZoom(-1),
  };
  for (const [id, enabled] of Object.entries(isEnabled)) {
    element(id, HTMLButtonElement).disabled = !enabled;
  }
  const isPressed = {
    add: state.isAdding,
    "drag-mark": state.drag === "mark",
    "drag-scroll": state.drag === "scroll",
  };
  for (const [id, pressed] of Object.entries(isPressed)) {
    element(id, HTMLButtonElement).setAttribute("aria-pressed", String(pressed));
  }
  stripCanvas.style.cursor = state.isAdding ? "crosshair" : state.drag === "mark" ? "text" : "grab";
}

function showStatus() {
  const { rows } = state.corrections;
  const unsaved = isUnsaved();
  const count = rows.length ? counted(rows.length, "correction") : "No corrections";
  setText("count", `${count}${unsaved ? ", not saved" : ""}`);
  element("save", HTMLElement).classList.toggle("urgent", unsaved);
  setText("message", state.message.text);
  element("message", HTMLElement).classList.toggle("error", state.message.isError);
}

/** @param {Mark} mark */
function aboutBeat(mark) {
  const { beat, time } = mark;
  const at = `at ${clock(time, 2)} (${time.toFixed(3)} s)`;
  const action = fate(mark);
  const isDone = mark.rows.some((row) => row.action === action && isApplied(row));
  const plan = !action
    ? ""
    : isDone
      ? `A correction has ${DONE[action]} it.`
      : `You have marked it to ${action}.`;
  if (mark.isNew) return [`New beat ${at}`, plan];
  const { reason, ratio, limit, label } = record.beats;
  const { words, binding } = record.reasons[reason[beat]];
  const { name, values } = record.scores[state.component];
  const isExtreme = Math.abs(values[beat]) >= EXTREME_SD;
  const verdict = [
    words ? `It was left out: ${words}.` : "This beat was used.",
    isExtreme ? `Its ${name} score is extreme.` : "",
    !words && Number.isNaN(values[beat])
      ? `It has no ${name} score, because the next beat follows too closely.`
      : "",
    binding ? "It cannot be included." : "",
    ratio[beat] >= NEAR_LIMIT
      ? `It reaches ${(ratio[beat] > 1 ? Math.ceil : Math.floor)(100 * ratio[beat])}% of the limit for “${record.reasons[limit[beat]].code}”.`
      : "",
    plan,
  ];
  const numbers = [...scoresBeside(state.component), ...record.intervals].flatMap(
    ({ name, unit, values }) => {
      const text = unit === "SD" ? signed(values[beat], 1) : values[beat].toFixed(0);
      return Number.isNaN(values[beat]) ? [] : [`${name}\u00a0${text}\u00a0${unit}`];
    },
  );
  if (label[beat]) numbers.push(`label\u00a0${label[beat]}`);
  return [
    `Beat ${record.first + beat} ${at}`,
    verdict.filter(Boolean).join(" "),
    numbers.join(" · "),
  ];
}

/** @param {Span} span */
function aboutStretch(span) {
  const marks = state.corrections.within(span);
  const used = marks.filter((mark) => record.beats.reason[mark.beat] === 0);
  const length = span.to - span.from;
  return [
    `Stretch from ${clock(span.from, 2)} to ${clock(span.to, 2)}`,
    marks.length ? `${counted(marks.length, "beat")}, of which ${used.length} used.` : "No beat.",
    length < 3 ? `${Math.round(1000 * length)} ms` : `${length.toFixed(1)} s`,
  ];
}

/** @param {Corrections} corrections */
function showRows(corrections) {
  listed = corrections;
  const { rows } = corrections;
  element("rows", HTMLElement).replaceChildren(...rows.slice(0, MOST_LISTED).map(listItem));
  const more = `And ${counted(rows.length - MOST_LISTED, "more row")}, which the file will hold too.`;
  setText("rows-note", rows.length > MOST_LISTED ? more : rows.length ? "" : "None yet.");
}

/** @param {Row} row */
function listItem(row) {
  const { action, time, end } = row;
  const count = state.corrections.targets.get(row)?.length;
  const beats = count ? ` (${counted(count, "beat")})` : "";
  const place =
    end === null ? `at ${clock(time, 2)}` : `${clock(time, 2)} to ${clock(end, 2)}${beats}`;
  const isOutside = (end ?? time) < record.analysed[0] || time > record.analysed[1];
  const applied = isApplied(row) ? ", applied in this result" : "";
  const remark = isOutside ? ", outside the analysed stretch" : applied;
  const text = document.createElement("span");
  text.textContent = `${action} ${place}${remark}`;
  const show = button("Show", () => showRow(row));
  show.disabled = (end ?? time) < record.start || time > record.end;
  const remove = button("Remove", () =>
    commit(state.corrections.without(row), "Removed a correction."),
  );
  const item = document.createElement("li");
  item.append(text, show, remove);
  return item;
}

/** @param {Row} row */
function showRow(row) {
  const [mark] = state.corrections.targets.get(row) ?? [];
  if (row.end === null && mark) {
    goToBeat(mark.time);
  } else {
    const [from, to] = [Math.max(row.time, record.start), Math.min(row.end ?? 0, record.end)];
    select(from < to ? { from, to } : null);
    centreOn(from);
  }
  stripCanvas.scrollIntoView({ block: "center" });
}

/** @param {string} textContent @param {() => void} onclick */
function button(textContent, onclick) {
  return Object.assign(document.createElement("button"), { textContent, onclick });
}
