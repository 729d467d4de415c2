// What is written over the spots.

/** @import { Section } from "./types.js" */

/**
 * Write names on plates, each moved up or down if it would cover an earlier one.
 * @param {CanvasRenderingContext2D} context
 * @param {{text: string, x: number, y: number, isDark?: boolean}[]} names
 */
export function drawNames(context, names) {
  Object.assign(context, { font: "600 12px system-ui, sans-serif", textAlign: "center" });
  context.textBaseline = "middle";
  /** @type {{x: number, y: number, half: number}[]} */
  const plates = [];
  for (const { text, x, y: wanted, isDark } of names) {
    const letters = [...text];
    const short = letters.length > 28 ? `${letters.slice(0, 27).join("")}…` : text;
    const half = context.measureText(short).width / 2 + 4;
    const y = [wanted, wanted - 19, wanted + 19].find((place) =>
      plates.every((p) => Math.abs(p.y - place) >= 18 || Math.abs(p.x - x) >= p.half + half),
    );
    if (y === undefined) continue;
    plates.push({ x, y, half });
    context.fillStyle = isDark ? "#000000d9" : "#ffffffd9";
    context.beginPath();
    context.roundRect(x - half, y - 9, 2 * half, 18, 4);
    context.fill();
    context.fillStyle = isDark ? "#ffffff" : "#111111";
    context.fillText(short, x, y + 1);
  }
}

/**
 * Draw a ring that shows on any colour.
 * @param {CanvasRenderingContext2D} context
 * @param {number} x
 * @param {number} y
 * @param {number} radius
 */
export function drawRing(context, x, y, radius) {
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(context, { strokeStyle: "#ffffff", lineWidth: 6 }).stroke();
  Object.assign(context, { strokeStyle: "#111111", lineWidth: 2 }).stroke();
}

/**
 * Return a round length of at most 110 pixels, as text and in pixels.
 * @param {Section} section
 * @param {number} scale
 */
export function scaleBar(section, scale) {
  const longest = (110 / scale) * section.step;
  const power = 10 ** Math.floor(Math.log10(longest));
  const length = Number((power * ([5, 2].find((n) => n * power <= longest) ?? 1)).toPrecision(1));
  const metric = length >= 1000 ? `${length / 1000} mm` : `${length} µm`;
  const text = section.isInMicrons ? metric : `${length} ${length === 1 ? "unit" : "units"}`;
  return { text, pixels: (length / section.step) * scale };
}
