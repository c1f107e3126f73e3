// Keeps the corrections in the browser's storage, so that a reload loses none.
//
// They stay there after saving, since a page cannot tell whether its download was refused.

import { Corrections } from "./corrections.js";
import { setText } from "./drawing.js";
import { record } from "./record.js";
import { commit, hooks, isUnsaved, state } from "./state.js";
import { counted } from "./words.js";

const appliedContent = state.corrections.content;
/** A result that was made with other corrections starts from its own. */
const DRAFT_KEY = `ecgspca ${record.draftKey} ${appliedContent}`;
let isKept = true;

export function connectDraft() {
  restoreDraft("Restored your earlier work");
  keepDraft();
  hooks.onCorrections = keepDraft;
  // The pages of a record's leads share one table, and must not overwrite each other's work.
  addEventListener("storage", ({ key }) => {
    if (key === DRAFT_KEY) restoreDraft("Took over your changes from another tab");
  });
}

/** Whether there is work that is in no file, or only in a download that may have failed. */
export function isAtRisk() {
  return isUnsaved() || (!isKept && state.corrections.content !== appliedContent);
}

/** @param {string} what */
function restoreDraft(what) {
  try {
    const kept = localStorage.getItem(DRAFT_KEY);
    const draft = new Corrections(kept === null ? record.applied : JSON.parse(kept));
    if (draft.content === state.corrections.content) return;
    commit(draft, `${what}: ${counted(draft.rows.length, "correction")}. Undo takes this back.`);
  } catch {
    // The browser has no storage for this page, which keepDraft tells the user.
  }
}

function keepDraft() {
  const { rows, content } = state.corrections;
  try {
    if (content === appliedContent) localStorage.removeItem(DRAFT_KEY);
    else localStorage.setItem(DRAFT_KEY, JSON.stringify(rows));
    isKept = true;
  } catch {
    isKept = false;
  }
  setText(
    "draft-note",
    isKept
      ? "This browser remembers your corrections if you reload or close the page. The analysis uses only the file that you save."
      : "This browser does not let the page remember your corrections. Save them, and check that the file is there, before you close the page.",
  );
}
