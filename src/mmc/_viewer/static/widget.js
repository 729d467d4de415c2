// The viewer in a notebook. Python answers each action with a new result.

/** @import { Action, Gene, Result, Scene } from "./types.js" */
import { mount } from "./viewer.js";

/**
 * @typedef {object} Model
 * @property {((name: "scene") => Scene) & ((name: "result") => Result) & ((name: "genes") => Gene[])} get
 * @property {(event: string, listener: () => void) => void} on
 * @property {(event: string, listener: () => void) => void} off
 * @property {(action: Action) => void} send
 */

/** @param {{model: Model, el: HTMLElement}} place */
async function render({ model, el }) {
  let unanswered = 0;
  const state = await mount(el, model.get("scene"), model.get("result"), (action) => {
    unanswered++;
    state.message = "Working… The notebook answers once no cell is running.";
    state.notify();
    model.send(action);
  });
  let queue = Promise.resolve();
  const onResult = () => {
    const result = model.get("result");
    queue = queue.then(() => {
      unanswered = Math.max(0, unanswered - 1);
      return state.applyResult(result, () => !unanswered);
    });
  };
  const onGenes = () => {
    state.genes = structuredClone(model.get("genes"));
    state.notify("genes");
  };
  model.on("change:result", onResult);
  model.on("change:genes", onGenes);
  onGenes();
  return () => {
    model.off("change:result", onResult);
    model.off("change:genes", onGenes);
  };
}

export default { render };
