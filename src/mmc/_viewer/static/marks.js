/** The marks, and the strokes that made them. */
export class Marks {
  /** @param {number} count */
  constructor(count) {
    this.codes = new Uint16Array(count);
    /** @type {string[]} It only grows, so that the codes in old strokes stay true. */
    this.names = [];
    /** @type {Map<number, number>[]} For each stroke, the codes that its spots had before. */
    this.strokes = [];
    /** @type {Map<number, number> | null} */
    this.openStroke = null;
  }

  /** @param {string} name */
  codeOf(name) {
    return this.names.indexOf(name) + 1 || this.names.push(name);
  }

  /**
   * @param {string[]} names
   * @param {Uint16Array} codes
   */
  replace(names, codes) {
    const own = [0, ...names.map((name) => this.codeOf(name))];
    for (let spot = 0; spot < codes.length; spot++) this.codes[spot] = own[codes[spot]];
  }

  /**
   * Add to the open stroke.
   * @param {number[]} spots
   * @param {string | null} name
   */
  paint(spots, name) {
    const code = name === null ? 0 : this.codeOf(name);
    this.openStroke ??= new Map();
    for (const spot of spots) {
      if (this.codes[spot] !== code && !this.openStroke.has(spot))
        this.openStroke.set(spot, this.codes[spot]);
      this.codes[spot] = code;
    }
  }

  /** End the open stroke, and return the spots that it changed. */
  closeStroke() {
    const stroke = this.openStroke;
    this.openStroke = null;
    if (stroke?.size) this.strokes.push(stroke);
    return [...(stroke?.keys() ?? [])];
  }

  /** Take the open stroke back, or else the last one, and return its spots. */
  undo() {
    const stroke = this.openStroke ?? this.strokes.pop() ?? new Map();
    this.openStroke = null;
    for (const [spot, code] of stroke) this.codes[spot] = code;
    return [...stroke.keys()];
  }

  /** @param {Iterable<number>} spots */
  byName(spots) {
    /** @type {Map<string | null, number[]>} */
    const groups = new Map();
    for (const spot of spots) {
      const name = this.names[this.codes[spot] - 1] ?? null;
      if (!groups.get(name)?.push(spot)) groups.set(name, [spot]);
    }
    return groups;
  }
}
