// Joins the buttons and keys to what they do, and starts the page.

import { connectDraft, isAtRisk } from "./draft.js";
import { element } from "./drawing.js";
import { edit, openFile, save, toggleAdding } from "./editing.js";
import { connectGestures } from "./gestures.js";
import { connectOverlay, drawOverlay } from "./overlay.js";
import { drawOverview } from "./overview.js";
import { showPanels } from "./panels.js";
import { record } from "./record.js";
import {
  amplify,
  centreOn,
  fitPaper,
  goToBeat,
  onChange,
  redo,
  say,
  scrollView,
  select,
  state,
  undo,
  update,
  zoom,
} from "./state.js";
import { beatNear, connectLists, growStretch, stepBeat, stepList } from "./stepping.js";
import { drawStrip, paperHeight, stripCanvas } from "./strip.js";
import { clock, secondsOf } from "./words.js";

/** Paging keeps a little of the last view in sight. */
const PAGE = 0.9;
const picker = element("file", HTMLInputElement);
const timeField = element("time", HTMLInputElement);

/** A button's id, its keys, and what they do. @type {[string | null, string[], () => void][]} */
const COMMANDS = [
  ["next-listed", ["n"], () => stepList(1)],
  ["previous-listed", ["p"], () => stepList(-1)],
  ["next-beat", ["arrowright"], () => stepBeat(1)],
  ["previous-beat", ["arrowleft"], () => stepBeat(-1)],
  [null, ["shift+arrowright"], () => growStretch(1)],
  [null, ["shift+arrowleft"], () => growStretch(-1)],
  ["later", ["pagedown"], () => scrollView(PAGE)],
  ["earlier", ["pageup"], () => scrollView(-PAGE)],
  [null, ["home"], () => centreOn(record.start)],
  [null, ["end"], () => centreOn(record.end)],
  ["zoom-in", ["+", "="], () => zoom(1)],
  ["zoom-out", ["-"], () => zoom(-1)],
  ["taller", ["t"], () => amplify(1)],
  ["shorter", ["s"], () => amplify(-1)],
  ["drag-mark", [], () => update({ drag: "mark" })],
  ["drag-scroll", [], () => update({ drag: "scroll" })],
  ["go", [], goToTime],
  ["exclude", ["x"], () => edit("exclude")],
  ["include", ["i"], () => edit("include")],
  ["delete", ["d", "delete"], () => edit("delete")],
  ["reset", ["r"], () => edit("reset")],
  ["add", ["a"], toggleAdding],
  [null, ["escape"], () => (state.isAdding ? toggleAdding() : select(null))],
  ["undo", ["ctrl+z"], undo],
  ["redo", ["ctrl+y", "ctrl+shift+z"], redo],
  ["save", ["ctrl+s"], save],
  ["open", ["ctrl+o"], () => picker.click()],
  ["copy", [], copyCommand],
];

function goToTime() {
  const time = secondsOf(timeField.value);
  if (time >= Math.floor(record.start) && time <= Math.ceil(record.end)) {
    const beat = beatNear(time);
    if (Math.abs(beat - time) <= 10 * record.near) goToBeat(beat);
    else centreOn(time);
    say("");
    timeField.blur();
  } else {
    say(`Give a time from ${clock(record.start)} to ${clock(record.end)}, or in seconds.`, true);
  }
}

async function copyCommand() {
  const command = element("command", HTMLElement);
  getSelection()?.selectAllChildren(command);
  try {
    await navigator.clipboard.writeText(command.textContent ?? "");
    say("Copied.");
  } catch {
    say(
      "The browser does not let this page copy. The command is selected: copy it from there.",
      true,
    );
  }
}

/** @param {KeyboardEvent} event */
function pressKey(event) {
  const { target, key } = event;
  if (target === timeField && key === "Enter") goToTime();
  const isControl = target instanceof HTMLSelectElement || target instanceof HTMLInputElement;
  const movesControl =
    isControl && target.type !== "checkbox" && /^(Arrow|Page|Home|End)/.test(key);
  const ctrl = event.ctrlKey || event.metaKey;
  if (event.altKey || movesControl || (target === timeField && !(ctrl && key === "s"))) return;
  // Many keyboards need Shift for a plus sign.
  const shift = event.shiftKey && (ctrl || key.length > 1);
  const name = `${ctrl ? "ctrl+" : ""}${shift ? "shift+" : ""}${key.toLowerCase()}`;
  const command = COMMANDS.find(([, keys]) => keys.includes(name));
  if (!command) return;
  event.preventDefault();
  command[2]();
}

for (const [id, , command] of COMMANDS) if (id) element(id, HTMLButtonElement).onclick = command;
addEventListener("keydown", pressKey);
picker.onchange = async () => {
  if (picker.files?.length) await openFile(picker.files[0]);
  picker.value = ""; // Or choosing the same file again would do nothing.
};
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  event.preventDefault();
  if (event.dataTransfer?.files.length) openFile(event.dataTransfer.files[0]);
});
addEventListener("beforeunload", (event) => {
  if (isAtRisk()) event.preventDefault();
});
connectDraft();
connectGestures();
connectLists();
connectOverlay();
for (const show of [drawStrip, drawOverview, drawOverlay, showPanels]) onChange(show);
const resized = () => update({ width: stripCanvas.clientWidth });
new ResizeObserver(resized).observe(document.body);
resized();
fitPaper(paperHeight());
