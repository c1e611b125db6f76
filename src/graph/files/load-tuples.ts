import type { Files } from "../../lib/files.js";
import { pace, type Steps } from "../../lib/pace.js";
import { Problem, problemsIn } from "../../lib/problem.js";
import type { Model } from "../model.js";
import type { Shape } from "../shape.js";
import { spellingObjection } from "../spelling.js";
import { TupleIndex } from "../tuple-index.js";
import type { Tuple } from "../types.js";
import { asOne } from "./text-source.js";
import { readTuples } from "./tuple-file.js";
import type { Accept } from "./tuple-value.js";

const MAX_PROBLEMS = 20;

/** One index of all the files' tuples. Without a model, only their spelling is checked. */
export function loadTuples(
  paths: readonly string[],
  files: Files,
  model: Model | undefined,
  alreadyRead?: { readonly tuples: Iterable<Tuple>; readonly file: string },
): Promise<TupleIndex> {
  return buildIndex(model, async (accept) => {
    if (alreadyRead) await pace(offer(alreadyRead.tuples, alreadyRead.file, accept));
    for (const path of paths) await readTuples(path, files, accept);
  });
}

function* offer(tuples: Iterable<Tuple>, file: string, accept: Accept): Steps<void> {
  for (const tuple of tuples) {
    accept(tuple, () => ({ file }));
    yield;
  }
}

/** Indexes what `read` finds, or throws the first few problems with it. */
export async function buildIndex(
  model: Model | undefined,
  read: (accept: Accept) => Promise<void>,
): Promise<TupleIndex> {
  const index = new TupleIndex();
  const problems: Problem[] = [];
  try {
    await read((tuple, locate) => {
      const admitted = model ? model.admit(tuple) : spellingObjection(tuple);
      const objection = typeof admitted === "string" ? admitted : addOnce(index, tuple, admitted);
      if (objection === undefined) return;
      const problem = new Problem(objection, { location: locate() });
      if (problems.length === MAX_PROBLEMS - 1) throw problem;
      problems.push(problem);
    });
  } catch (thrown) {
    problems.push(...problemsIn(thrown));
  }
  if (problems.length > 0) throw asOne(problems);
  return index;
}

/** A plain repeat is harmless. With another condition, the order of lines would decide who gets in. */
function addOnce(index: TupleIndex, tuple: Tuple, shape: Shape | undefined): string | undefined {
  const { size, version } = index;
  if (shape) index.addAs(shape, tuple);
  else index.add(tuple);
  if (index.size > size || index.version === version) return undefined;
  return `${tuple.user} is already ${tuple.relation} of ${tuple.object}, with another condition`;
}
