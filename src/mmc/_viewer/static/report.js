// The viewer in a report. It saves marks and names to a file, which io/_marks/mmc_report.py reads.

/** @import { State } from "./state.js" */
/** @import { Gene, Result, Scene } from "./types.js" */
import { button, make } from "./dom.js";
import { unpack } from "./unpack.js";
import { mount } from "./viewer.js";

/**
 * @typedef {object} Report
 * @property {Scene} scene
 * @property {Result} result
 * @property {Gene[]} genes
 * @property {object} origin What tells the object and its domains from any other.
 * @property {string} rowSteps From each spot's row in the object to the next one's.
 * @property {(number | null)[]} firstRows A row of each domain that can be renamed.
 */

/**
 * @param {Report} report
 * @param {State} state
 */
async function saveMarks(report, state) {
  const rows = new Int32Array(await unpack(report.rowSteps));
  for (let spot = 1; spot < rows.length; spot++) rows[spot] += rows[spot - 1];
  const marks = [...state.marks.byName(rows.keys())].flatMap(([name, spots]) =>
    name === null ? [] : { name, color: state.colors.get(name), rows: spots.map((s) => rows[s]) },
  );
  const names = report.firstRows.flatMap((row, i) =>
    row === null ? [] : { row, name: state.domains[i] },
  );
  const { keeps, reach } = state;
  const text = JSON.stringify({ mmc_marks: 1, ...report.origin, keeps, reach, names, marks });
  const stem = decodeURIComponent(location.pathname).match(/([^/]+)\.html?$/i)?.[1] ?? "report";
  const href = URL.createObjectURL(new Blob([text], { type: "application/json" }));
  const link = make("a", { href, download: `${stem}_marks.json` });
  link.click();
  return link.download;
}

/** @param {HTMLElement} parent */
async function showReport(parent) {
  /** @type {Report} */
  const report = JSON.parse(document.getElementById("data")?.textContent ?? "");
  let isSaved = true;
  const save = button("Save marks and names", async () => {
    const file = await saveMarks(report, state);
    isSaved = true;
    state.message = `Saved as ${file}, among your downloads. Send that file back.`;
    state.notify();
  });
  save.className = "mmc-main";
  /** @param {{type: string}} action */
  const noteChange = ({ type }) => {
    if (type === "genes") return;
    isSaved = false;
    state.message = "Not saved yet. The domains change once mmc has read the saved file.";
    state.notify();
  };
  const state = await mount(parent, report.scene, report.result, noteChange, save);
  state.genes = report.genes;
  state.notify("genes");
  state.subscribe("content", () => {
    for (const cell of document.querySelectorAll("[data-domain]")) {
      cell.textContent = state.domains[Number(cell.getAttribute("data-domain"))];
    }
  });
  addEventListener("beforeunload", (event) => {
    if (!isSaved) event.preventDefault();
  });
}

showReport(/** @type {HTMLElement} */ (document.getElementById("viewer")));
