// The cells of a CSV file or of a workbook, as text. This follows io/cells.py and io/text.py.

/** Why a file cannot be opened, in words for the user. */
export class Refusal extends Error {}

const SEPARATORS = [";", "|", "\t", ","];
const [ZIP_MAGIC, OLD_OFFICE_MAGIC] = ["80,75,3,4", "208,207,17,224"];
/** A cover sheet has at most this many lines. */
const COVER_LINES = 5;
/** Excel's own formats of dates and times, by their numbers. Number 46 counts hours past 24. */
const DATE_FORMATS = /^(1[4-9]|2[0-2]|4[5-7])$/;

/**
 * Return the ways to read a file as rows of cells: one for each separator that it may have.
 * @param {Uint8Array<ArrayBuffer>} bytes @returns {Promise<string[][][]>}
 */
export async function readTable(bytes) {
  if (![ZIP_MAGIC, OLD_OFFICE_MAGIC].includes(bytes.subarray(0, 4).join())) {
    const text = textOf(bytes);
    const [line = "", declared] = text.match(/^"?sep=(.)"?[ \t;,]*\n/i) ?? [];
    return (declared ? [declared] : SEPARATORS).map((s) => cellsOf(text.slice(line.length), s));
  }
  try {
    return [await firstSheet(bytes)];
  } catch {
    throw new Refusal("It is not a readable .xlsx workbook. Save it again as .xlsx or CSV.");
  }
}

/** @param {Uint8Array} bytes */
function textOf(bytes) {
  const isWide = bytes[0] >= 0xfe || bytes[0] === 0 || bytes[1] === 0;
  const encoding = bytes[0] === 0xfe || bytes[0] === 0 ? "utf-16be" : "utf-16le";
  let text = new TextDecoder(isWide ? encoding : "utf-8").decode(bytes);
  // The cells that matter are alike in all older code pages.
  if (!isWide && text.includes("\ufffd")) text = new TextDecoder("cp1252").decode(bytes);
  const plain = text.replaceAll("\0", "").replaceAll("\x1a", "");
  return plain.replace(/[\ufeff\u200b-\u200f]/g, "").replace(/\r+\n|\r/g, "\n");
}

/** @param {string} text @param {string} separator */
function cellsOf(text, separator) {
  const end = `\\u${separator.charCodeAt(0).toString(16).padStart(4, "0")}\n`;
  const pattern = new RegExp(` *(?:"((?:[^"]|"")*)("|$))?([^${end}]*)([${end}]|$)`, "g");
  /** @type {string[][]} */
  const table = [[]];
  for (const [, quoted = "", closing, bare, after] of text.matchAll(pattern)) {
    if (closing === "" && quoted.includes("\n")) {
      throw new Refusal(`In row ${table.length}, a quote (") is never closed. Close or delete it.`);
    }
    table[table.length - 1].push(cleaned(quoted + bare));
    if (after === "") break;
    if (after === "\n") table.push([]);
  }
  return table;
}

/** Without the quotes, padding and typographic signs around the content. @param {string} text */
function cleaned(text) {
  const plain = text.normalize("NFKC").replace(/[−–‐]/g, "-");
  return plain
    .trim()
    .replace(/^="['"]*|^['"]+|['"]+$/g, "")
    .trim();
}

/** The first visible sheet that is more than a cover. @param {Uint8Array<ArrayBuffer>} bytes */
async function firstSheet(bytes) {
  const [book, links, shared, styles] = await Promise.all(
    ["workbook.xml", "workbook.xml.rels", "sharedStrings.xml", "styles.xml"].map((name) =>
      zippedXml(bytes, name),
    ),
  );
  const strings = tags(shared, "si").map(wordsOf);
  const formats = tags(tags(styles, "cellXfs")[0], "xf").map((style) => {
    const id = style.getAttribute("numFmtId") ?? "";
    const own = tags(styles, "numFmt").find((format) => format.getAttribute("numFmtId") === id);
    const usual = id === "46" ? "[h]" : DATE_FORMATS.test(id) ? "h" : "";
    return (own?.getAttribute("formatCode") ?? usual).replace(
      /".*?"|[\\_].|\[(?![hms]+]).*?]/g,
      "",
    );
  });
  const sheets = [];
  for (const sheet of tags(book, "sheet")) {
    if ((sheet.getAttribute("state") ?? "visible") !== "visible") continue;
    const id = [...sheet.attributes].find(({ localName }) => localName === "id")?.value;
    const link = tags(links, "Relationship").find((each) => each.getAttribute("Id") === id);
    const name = link?.getAttribute("Target")?.split("/").slice(-2).join("/") ?? "";
    const rows = tags(await zippedXml(bytes, name), "row");
    sheets.push(rows.map((row) => sheetRow(row, strings, formats)).filter((row) => row.length));
  }
  if (!sheets.length) throw new RangeError("no sheet");
  /** @param {string[][]} rows */
  const isTable = (rows) =>
    rows.length > COVER_LINES || rows.filter((row) => row.filter(Boolean).length > 1).length > 1;
  return sheets.find(isTable) ?? sheets.find((rows) => rows.length) ?? [];
}

/** @param {Element} row @param {string[]} strings @param {string[]} formats */
function sheetRow(row, strings, formats) {
  /** @type {string[]} */
  const cells = [];
  let column = 0;
  for (const node of tags(row, "c")) {
    const letters = [...(node.getAttribute("r")?.replace(/\d/g, "") ?? "")];
    column = letters.reduce((sum, letter) => 26 * sum + parseInt(letter, 36) - 9, 0) || column + 1;
    const [kind, value] = [node.getAttribute("t") ?? "n", tags(node, "v")[0]?.textContent ?? ""];
    const format = formats[Number(node.getAttribute("s"))] ?? "";
    let text = kind === "s" ? strings[Number(value)] : value || wordsOf(node);
    if (kind === "b") text = value === "1" ? "TRUE" : "FALSE";
    if (kind === "n" && value) text = shownNumber(Number(value), format);
    if (cleaned(text)) cells[column - 1] = cleaned(text);
  }
  return Array.from(cells, (text) => text ?? "");
}

/** A workbook keeps a time in days, and only its format tells. @param {number} value @param {string} format */
function shownNumber(value, format) {
  if (!/[dmhys]/i.test(format)) return String(value);
  if (value >= 1 && !format.includes("[")) return "a date";
  const ms = Math.round(value * 86400e3);
  return `${Math.floor(ms / 60e3)}:${((ms % 60e3) / 1000).toFixed(3)}`;
}

/** @param {Document | Element | undefined} node @param {string} name */
function tags(node, name) {
  return [...(node?.getElementsByTagNameNS("*", name) ?? [])];
}

/** @param {Element} node */
function wordsOf(node) {
  const runs = tags(node, "t").filter((run) => run.parentElement?.localName !== "rPh");
  return runs.map((run) => run.textContent).join("");
}

/**
 * The part of a zip file whose path ends in this name, if there is one.
 * @param {Uint8Array<ArrayBuffer>} bytes @param {string} name
 */
async function zippedXml(bytes, name) {
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  const two = (/** @type {number} */ at) => view.getUint16(at, true);
  const four = (/** @type {number} */ at) => view.getUint32(at, true);
  let end = bytes.length - 22;
  while (four(end) !== 0x06054b50) end--;
  // Each entry of the directory has 46 bytes, and then its path, extra field and comment.
  for (let at = four(end + 16); four(at) === 0x02014b50; ) {
    const path = new TextDecoder().decode(bytes.subarray(at + 46, at + 46 + two(at + 28)));
    if (path.endsWith(`/${name}`)) {
      const header = four(at + 42);
      const start = header + 30 + two(header + 26) + two(header + 28);
      const packed = new Blob([bytes.subarray(start, start + four(at + 20))]).stream();
      const isStored = two(at + 10) === 0;
      const stream = isStored ? packed : packed.pipeThrough(new DecompressionStream("deflate-raw"));
      return new DOMParser().parseFromString(await new Response(stream).text(), "text/xml");
    }
    at += 46 + two(at + 28) + two(at + 30) + two(at + 32);
  }
}
