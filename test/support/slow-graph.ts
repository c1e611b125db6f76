import { compileCondition } from "../../src/cel/condition.js";
import { readDefinitions } from "../../src/graph/schema/definitions.js";

const MAX_HOPS = 25;

/**
 * The graph's rules written down as plainly as possible: it tries every path and remembers nothing.
 * Inside, an outcome is "deny", "cycle", "error", "unknown", or the number of hops that a grant takes.
 */
export class SlowGraph {
  /** What the questions so far have come across: "cycle", "plain cycle" and "error". */
  met = new Set();

  /** @param holds Whether all the tuples of an object type are among `tuples`. */
  constructor(model, tuples, holds = () => true) {
    this.model = model;
    this.stored = [...tuples].filter((tuple) => model.objection(tuple) === undefined);
    this.holds = holds;
    this.conditions = readDefinitions(model.json).conditions.map(({ name, expression, parameters }) =>
      compileCondition(name, expression, parameters),
    );
  }

  /** "allow", "deny", "unknown", or what leaves it undecided: "cycle", "error" or "too deep". */
  check({ user, object, relation, tuples = [], context = {} }) {
    return this.evaluate({ user, tuples, context }, object, { kind: "computed", relation });
  }

  allows(question) {
    return this.check(question) === "allow";
  }

  /** The same for any rewrite of the object's type. */
  evaluate({ user, tuples, context }, object, rewrite) {
    const outcome = this.rewrite({ user, context, tuples: [...this.stored, ...tuples] }, object, rewrite, []);
    if (typeof outcome !== "number") return outcome;
    return outcome > MAX_HOPS ? "too deep" : "allow";
  }

  /** Sorted bare ids, by trying each object that is named anywhere. */
  list(inquiry, { type, rewrite }) {
    const named = [...this.stored, ...inquiry.tuples].flatMap(({ object, user }) => [object, user]);
    const objects = new Set([...named, inquiry.user].map((name) => name.split("#")[0]));
    const listing = { granted: [], doubtful: [] };
    for (const object of [...objects].filter((name) => typeOf(name) === type).sort()) {
      const outcome = this.evaluate(inquiry, object, rewrite);
      if (outcome !== "deny")
        listing[outcome === "allow" ? "granted" : "doubtful"].push(object.split(":")[1]);
    }
    return listing;
  }

  relation(asked, object, name, path) {
    const step = `${object}#${name}`;
    const relation = this.model.relation(typeOf(object), name);
    if (asked.user === step) return 0;
    if (!this.hasRoute(asked.user, relation)) return "deny";
    if (!path.includes(step)) return this.rewrite(asked, object, relation.rewrite, [...path, step]);
    const isPlain = this.recursPlainly(relation);
    this.met.add(isPlain ? "plain cycle" : "cycle");
    return isPlain ? "deny" : "cycle";
  }

  rewrite(asked, object, rewrite, path) {
    const part = (inner) => this.rewrite(asked, object, inner, path);
    switch (rewrite.kind) {
      case "computed":
        return this.relation(asked, object, rewrite.relation, path);
      case "union":
        return any(rewrite.of.map(part));
      case "intersection":
        return all(rewrite.of.map(part));
      case "difference":
        return all([part(rewrite.base), not(part(rewrite.subtract))]);
      default:
        return this.tuples(asked, object, rewrite, path);
    }
  }

  tuples(asked, object, leaf, path) {
    const outcomes = asked.tuples
      .filter((tuple) => tuple.object === object && tuple.relation === (leaf.tupleset ?? leaf.relation))
      .map((tuple) => {
        const [subject, userset] = tuple.user.split("#");
        const next = leaf.kind === "from" ? leaf.relation : userset;
        if (!next) return standsFor(tuple.user, asked.user) ? this.condition(tuple, asked) : "deny";
        if (!this.model.relation(typeOf(subject), next)) return "deny";
        const beyond = this.relation(asked, subject, next, path);
        return all([this.condition(tuple, asked), typeof beyond === "number" ? beyond + 1 : beyond]);
      });
    const couldBeMore = !this.holds(typeOf(object)) && this.leadsTo(asked.user, typeOf(object), leaf);
    return any(couldBeMore ? [...outcomes, "unknown"] : outcomes);
  }

  condition({ condition }, { context }) {
    if (!condition) return 0;
    try {
      const holds = this.conditions
        .find(({ name }) => name === condition.name)
        .holds(condition.context, context);
      return holds ? 0 : "deny";
    } catch {
      this.met.add("error");
      return "error";
    }
  }

  /** Whether the model lets a user of this kind have the relation in any way. */
  hasRoute(user, start) {
    return [start, ...this.behind(start)].some(
      ({ type, name, rewrite }) =>
        (typeOf(user) === type && user.endsWith(`#${name}`)) ||
        leavesOf(rewrite).some((leaf) => this.admits(user, type, leaf)),
    );
  }

  leadsTo(user, type, leaf) {
    return (
      this.admits(user, type, leaf) || this.targets(type, leaf).some((next) => this.hasRoute(user, next))
    );
  }

  admits(user, type, leaf) {
    const forms = leaf.kind === "direct" ? this.model.relation(type, leaf.relation).admits : [];
    const fits = (form) =>
      form.type === typeOf(user) && !form.relation && (form.wildcard || !user.endsWith(":*"));
    return !user.includes("#") && forms.some(fits);
  }

  targets(type, leaf) {
    const source = this.model.relation(type, leaf.tupleset ?? leaf.relation);
    if (leaf.kind === "computed") return [source];
    const next = (form) => this.model.relation(form.type, leaf.tupleset ? leaf.relation : form.relation);
    return source.admits.map(next).filter(Boolean);
  }

  behind({ type, rewrite }, found = new Set()) {
    for (const next of leavesOf(rewrite).flatMap((leaf) => this.targets(type, leaf))) {
      if (!found.has(next)) this.behind(next, found.add(next));
    }
    return found;
  }

  /** Whether the relation leads back to itself only directly, and only under `or`. */
  recursPlainly(relation) {
    const isPlain = (rewrite) =>
      rewrite.kind === "union"
        ? rewrite.of.every(isPlain)
        : leavesOf(rewrite)[0] === rewrite || !this.behind({ type: relation.type, rewrite }).has(relation);
    const others = [...this.behind(relation)].filter((other) => other !== relation);
    return isPlain(relation.rewrite) && others.every((other) => !this.behind(other).has(relation));
  }
}

function any(outcomes) {
  const grants = outcomes.filter((outcome) => typeof outcome === "number");
  if (grants.length > 0) return Math.min(...grants);
  return ["unknown", "error", "cycle"].find((kind) => outcomes.includes(kind)) ?? "deny";
}

function all(outcomes) {
  return (
    ["deny", "unknown", "cycle", "error"].find((kind) => outcomes.includes(kind)) ?? Math.max(...outcomes)
  );
}

function not(outcome) {
  if (typeof outcome === "number") return "deny";
  return outcome === "deny" ? 0 : outcome;
}

function standsFor(named, user) {
  return named === user || (named === `${typeOf(user)}:*` && !user.includes("#"));
}

function leavesOf(rewrite) {
  const parts = rewrite.of ?? (rewrite.base && [rewrite.base, rewrite.subtract]);
  return parts ? parts.flatMap(leavesOf) : [rewrite];
}

function typeOf(name) {
  return name.split(":")[0];
}
