// What Python sends. An array is deflated and in base64. A code is 0 for none, or else 1 + index.

/**
 * @typedef {object} Section Lengths are in steps, of which the longer side has 65,535.
 * @property {string} name
 * @property {number} start The first of its spots.
 * @property {number} stop
 * @property {number} width
 * @property {number} height
 * @property {number} spacing
 * @property {number} step The length of a step.
 * @property {boolean} isInMicrons
 * @property {{url: string, box: [number, number, number, number]} | null} image
 */

/**
 * @typedef {object} Scene What marks do not change.
 * @property {Section[]} sections
 * @property {string} positions
 * @property {string[]} spareColors
 * @property {string[]} ramp
 * @property {boolean} canKeep Whether there are domains that marks can correct.
 */

/** @typedef {{name: string, color: string}} Named */

/**
 * @typedef {object} Result
 * @property {Named[]} domains
 * @property {string} labels
 * @property {Named[]} classes The names that marks have.
 * @property {string} marks
 * @property {string | null} confidence
 * @property {number | null} next The spot where a mark would help most.
 * @property {boolean} keeps Whether domains with no mark stay.
 * @property {string} reach How far marks change those domains, as in `mmc.tl.annotate`.
 * @property {{now: number, most: number} | null} levels
 * @property {string} message
 */

/** @typedef {{name: string, domain: string, low: number, high: number, values: string}} Gene */

/** @typedef {{name: string | null, color: string | undefined, spots: number[]}} Change */

/**
 * @typedef {{type: "mark", changes: Change[]} | {type: "rename", old: string, name: string} |
 *   {type: "keep", keeps: boolean} | {type: "reach", reach: string} |
 *   {type: "level", count: number} | {type: "genes"}} Action
 */

export {};
