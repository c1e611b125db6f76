import { Denial } from "../../lib/denial.js";
import type { Rule } from "../policy.js";
import { fitsHosts } from "./host-pattern.js";
import { covers, type Match } from "./match.js";
import { PathIndex } from "./path-index.js";
import { lenientPath, type PathTemplate } from "./path-template.js";

/** What routing looks at. */
export interface Address {
  readonly method: string;
  readonly host: string;
  readonly headers: ReadonlyMap<string, string>;
  readonly segments: readonly string[];
  /** The segments without their `;` parameters, when they have any. */
  readonly bareSegments: readonly string[] | undefined;
}

/** Asked of each rule that fits the address, in order, until it says yes. */
type Chooser = (rule: Rule, params: ReadonlyMap<string, string>) => boolean;

interface Route {
  readonly order: number;
  readonly rule: Rule;
  readonly path: PathTemplate;
  readonly lenient: PathTemplate;
}

/** The rules in order, indexed by their paths. */
export class Router {
  private readonly index = new PathIndex<Route>();

  constructor(readonly rules: readonly Rule[]) {
    let order = 0;
    for (const rule of rules) {
      for (const path of rule.match.paths) {
        const lenient = path.lenient();
        this.index.add(lenient, { order: order++, rule, path, lenient });
      }
    }
  }

  /**
   * Finds the rule for an address. Upstreams differ on letter case, trailing slashes and `;` parameters,
   * so a path is refused if, read that way, it would belong to a protected rule that it slipped past.
   */
  route(address: Address, choose: Chooser): Rule | undefined {
    const { segments, bareSegments } = address;
    const readings = bareSegments
      ? [lenientPath(segments), lenientPath(bareSegments)]
      : [lenientPath(segments)];
    let slippedPast: Route | undefined;
    for (const route of this.candidates(readings)) {
      if (!fitsBesidePath(route.rule.match, address)) continue;
      const params = route.path.match(segments);
      if (!params) {
        if (route.rule.access && readings.some((path) => route.lenient.match(path))) slippedPast ??= route;
      } else if (choose(route.rule, params)) {
        if (slippedPast && !areSpellingsOfOnePath(slippedPast, route)) throw ambiguous(slippedPast.rule);
        if (bareSegments && !sameParams(params, route.path.match(bareSegments))) throw ambiguous(route.rule);
        return route.rule;
      }
    }
    // Not `no_rule`, which shadow mode may let through.
    if (slippedPast) throw ambiguous(slippedPast.rule);
    return undefined;
  }

  /** The earlier rule that takes every request of this one, if there is one. */
  eclipsing(rule: Rule): Rule | undefined {
    const outlines = rule.match.paths.slice(0, 1).map((path) => path.lenient().outline);
    for (const { rule: earlier } of this.candidates(outlines)) {
      if (earlier === rule) break;
      const asksNoMore =
        !earlier.when || (earlier.when.source === rule.when?.source && !earlier.when.isLocal);
      if (asksNoMore && covers(earlier.match, rule.match)) return earlier;
    }
    return undefined;
  }

  /** The routes that may match any of these lenient paths, in the order that they are tried. */
  private candidates(paths: readonly (readonly (string | undefined)[])[]): Route[] {
    let routes: Route[] = [];
    for (const path of paths) {
      const found = this.index.find(path);
      routes = routes.length === 0 ? found : [...new Set([...routes, ...found])];
    }
    return routes.sort((a, b) => a.order - b.order);
  }
}

function fitsBesidePath({ methods, hosts, headers }: Match, address: Address): boolean {
  return (
    (!methods || methods.includes(address.method)) &&
    (!hosts || fitsHosts(hosts, address.host)) &&
    headers.every(([name, values]) => values.some((value) => value === address.headers.get(name)))
  );
}

/** The author wrote both `/a` and `/a/`, say, and so has told them apart on purpose. */
function areSpellingsOfOnePath(a: Route, b: Route): boolean {
  return a.rule === b.rule || (a.lenient.covers(b.lenient) && b.lenient.covers(a.lenient));
}

function sameParams(a: ReadonlyMap<string, string>, b: ReadonlyMap<string, string> | undefined): boolean {
  return b !== undefined && [...a].every(([name, value]) => b.get(name) === value);
}

function ambiguous(rule: Rule): Denial {
  return new Denial(
    "ambiguous_path",
    `an upstream could read the path as another one of the rule ${rule.id}`,
  );
}
