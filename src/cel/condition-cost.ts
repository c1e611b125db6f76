// OpenFGA fails a condition that costs too much to evaluate. For the engines to agree, the graph counts
// as OpenFGA's CEL runtime does, and is as strict about mixing ints with doubles.

import { Denial } from "../lib/denial.js";
import { isList, isMap, kindOf, type Value } from "./kinds.js";
import { mismatch } from "./operators.js";
import { compileProgram, type Program } from "./program.js";
import { arg, type Node } from "./syntax.js";
import type { Struct } from "./variables.js";

/** OpenFGA's default `--max-condition-evaluation-cost`. */
export const MAX_CONDITION_COST = 100;

const LIST_COST = 10;
const MAP_COST = 30;
const APPEND_COST = LIST_COST + 2;
const ARITHMETIC = new Set(["+", "-", "*", "/"]);

export function costedProgram(root: Node, variables: Struct): Program {
  /** What each node gave last: an operation's cost depends on the size of its operands. */
  const latest = new Map<Node, Value>();
  const loopOf = loopsByBody(root);
  let cost = 0;

  function observe(node: Node, program: Program): Program {
    const loop = loopOf.get(node);
    if (node.kind === "literal") latest.set(node, node.value);
    if (node.kind === "literal" && !loop) return program;
    const operand = (index: number) => latest.get(node.args[index] ?? node) ?? null;
    return (frame) => {
      const value = program(frame);
      latest.set(node, value);
      if (node.kind === "operator" && ARITHMETIC.has(node.name))
        refuseMixed(node.name, operand(0), operand(1));
      cost += costOf(node, operand(0), operand(1)) + (loop ? turnCost(loop, node, value) : 0);
      if (cost <= MAX_CONDITION_COST) return value;
      throw new Denial("limit_exceeded", `evaluating it costs more than ${MAX_CONDITION_COST}`);
    };
  }

  const program = compileProgram(root, { variables, locals: [], observe });
  return (frame) => {
    cost = 0;
    return program(frame);
  };
}

function loopsByBody(node: Node, loops = new Map<Node, Node>()): Map<Node, Node> {
  for (const [index, child] of node.args.entries()) {
    if (node.kind === "macro" && index > 0) loops.set(child, node);
    loopsByBody(child, loops);
  }
  return loops;
}

function refuseMixed(operator: string, left: Value, right: Value): void {
  const kinds = [kindOf(left), kindOf(right)];
  if (kinds.includes("int") && kinds.includes("double")) mismatch(operator, [left, right]);
}

function costOf(node: Node, first: Value, second: Value): number {
  switch (node.kind) {
    case "literal":
      return 0;
    case "name":
    case "select":
      return 1;
    case "list":
      return LIST_COST;
    case "map":
      return MAP_COST;
    case "macro":
      return node.name === "map" || node.name === "filter"
        ? LIST_COST + 1
        : node.name === "exists_one"
          ? 2
          : 1;
    default:
      return operationCost(node.name, first, second);
  }
}

function operationCost(name: string, first: Value, second: Value): number {
  switch (name) {
    case "&&":
    case "||":
    case "?:":
      return 0;
    case "in":
      return isList(second) ? second.length : 1;
    case "==":
    case "!=":
    case "<":
    case "<=":
    case ">":
    case ">=":
      return scan(Math.min(sizeOf(first), sizeOf(second)));
    case "+":
      return typeof first === "string" ? scan(sizeOf(first) + sizeOf(second)) : 1;
    case "startsWith":
    case "endsWith":
      return scan(sizeOf(second));
    case "contains":
      return scan(sizeOf(first)) * scan(sizeOf(second));
    case "matches":
      return scan(sizeOf(first) + 1) * Math.ceil(sizeOf(second) / 4);
    default:
      return 1;
  }
}

/** A macro expands to a fold, and each turn pays for reading and updating the accumulator. */
function turnCost(loop: Node, body: Node, result: Value): number {
  if (loop.kind !== "macro") return 0;
  if (loop.name === "all") return result === false ? 5 : 3;
  if (loop.name === "exists") return result === true ? 7 : 4;
  if (loop.name === "exists_one") return result === true ? 2 : 0;
  if (loop.name === "filter") return result === true ? APPEND_COST + 1 : 0;
  return body === arg(loop, loop.args.length - 1) ? APPEND_COST : 0;
}

function scan(size: number): number {
  return Math.ceil(size * 0.1);
}

function sizeOf(value: Value): number {
  if (typeof value === "string" || isList(value) || value instanceof Uint8Array) return value.length;
  return isMap(value) ? value.size : 1;
}
