/** @import { Action, Gene, Result, Scene } from "./types.js" */
import { Marks } from "./marks.js";
import { unpack } from "./unpack.js";

/**
 * All that the parts of the viewer share. The event "content" fires when names, labels or marks
 * change, and "display" when anything that is drawn does.
 */
export class State extends EventTarget {
  /**
   * @param {Scene} scene
   * @param {Uint16Array} positions
   * @param {(action: Action) => void} send Tells the page or the notebook what the user did.
   */
  constructor(scene, positions, send) {
    super();
    this.scene = scene;
    this.positions = positions;
    this.send = send;
    this.section = scene.sections[0];
    this.labels = new Uint16Array(positions.length / 2);
    this.marks = new Marks(this.labels.length);
    /** @type {string[]} */
    this.domains = [];
    /** @type {Map<string, string>} */
    this.colors = new Map();
    /** @type {Set<string>} */
    this.hidden = new Set();
    /** @type {Uint8Array | null} */
    this.confidence = null;
    /** @type {Gene[]} */
    this.genes = [];
    /** @type {{name: string, low: number, high: number, codes: Uint8Array} | null} */
    this.shading = null;
    /** @type {number | null} */
    this.next = null;
    /** @type {Result["levels"]} */
    this.levels = null;
    /** @type {"move" | "brush" | "eraser"} */
    this.tool = "move";
    this.brush = "";
    this.brushRadius = 14;
    this.opacity = 1;
    this.showsNames = true;
    this.keeps = true;
    this.reach = "similar";
    this.message = "";
  }

  /** @param {("content" | "display" | "genes")[]} kinds */
  notify(...kinds) {
    for (const kind of new Set([...kinds, "display"])) this.dispatchEvent(new Event(kind));
  }

  /**
   * Call `listener` now, and at each notification of that kind.
   * @param {"content" | "display" | "genes"} kind
   * @param {() => void} listener
   */
  subscribe(kind, listener) {
    this.addEventListener(kind, listener);
    listener();
  }

  /**
   * @param {Result} result
   * @param {() => boolean} isCurrent Tells whether it has seen every stroke.
   */
  async applyResult(result, isCurrent = () => true) {
    const [labels, marks, confidence] = await Promise.all([
      unpack(result.labels),
      unpack(result.marks),
      result.confidence === null ? null : unpack(result.confidence),
    ]);
    this.labels = new Uint16Array(labels);
    this.domains = result.domains.map(({ name }) => name);
    for (const { name, color } of [...result.classes, ...result.domains]) {
      this.colors.set(name, color);
    }
    if (isCurrent() && !this.marks.openStroke) {
      const names = result.classes.map(({ name }) => name);
      this.marks.replace(names, new Uint16Array(marks));
    }
    const showsConfidence = this.shading?.codes === this.confidence;
    this.confidence = confidence && new Uint8Array(confidence);
    if (showsConfidence) this.shadeByConfidence();
    ({ next: this.next, levels: this.levels, message: this.message } = result);
    ({ keeps: this.keeps, reach: this.reach } = result);
    if (!this.names().includes(this.brush)) this.brush = this.domains[0] ?? "";
    this.notify("content");
  }

  shadeByConfidence() {
    const codes = this.confidence;
    this.shading = codes && { name: "confidence", low: 0, high: 1, codes };
  }

  /** Return the names that the brush can take. */
  names() {
    return [...new Set([...this.domains, ...this.marks.names])];
  }

  /** @param {string} name */
  addName(name) {
    const used = this.names().map((other) => this.colors.get(other));
    const spare = this.scene.spareColors;
    if (!this.names().includes(name)) {
      this.colors.set(
        name,
        spare.find((c) => !used.includes(c)) ?? spare[used.length % spare.length],
      );
      this.marks.codeOf(name);
    }
    this.brush = name;
    this.tool = "brush";
    this.notify("content");
  }

  /**
   * @param {string} old
   * @param {string} name
   */
  rename(old, name) {
    if (!this.names().includes(name)) this.colors.set(name, this.colors.get(old) ?? "#808080");
    const renamed = (/** @type {string} */ other) => (other === old ? name : other);
    this.domains = this.domains.map(renamed);
    this.marks.names = this.marks.names.map(renamed);
    this.hidden = new Set([...this.hidden].map(renamed));
    this.brush = renamed(this.brush);
    for (const gene of this.genes) gene.domain = renamed(gene.domain);
    this.send({ type: "rename", old, name });
    this.notify("content", "genes");
  }

  /** @param {number[]} spots Those whose marks have just changed. */
  sendMarks(spots) {
    const changes = [...this.marks.byName(spots)].map(([name, own]) => {
      return { name, color: this.colors.get(name ?? ""), spots: own };
    });
    if (changes.length) this.send({ type: "mark", changes });
    this.notify("content");
  }

  /** @param {number} spot */
  describe(spot) {
    const parts = [this.domains[this.labels[spot] - 1] ?? "no label"];
    const mark = this.marks.names[this.marks.codes[spot] - 1];
    if (mark !== undefined) parts.push(`marked as ${mark}`);
    if (this.shading?.codes[spot]) {
      const { name, low, high, codes } = this.shading;
      const value = low + ((high - low) * (codes[spot] - 1)) / (this.scene.ramp.length - 1);
      parts.push(`${name} about ${Number(value.toPrecision(2))}`);
    }
    return parts.join(", ");
  }
}
