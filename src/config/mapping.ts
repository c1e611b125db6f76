import type { Model } from "../graph/model.js";
import { at, Problem, suggest } from "../lib/problem.js";
import { gatherMap, gatherPaced, gatherParts } from "./gather.js";
import { compileDefinitions } from "./language/definitions.js";
import type { Rule } from "./policy.js";
import type { Confinement } from "./routing/match.js";
import { needModel } from "./rule/model-names.js";
import { compileRule } from "./rule/rule.js";
import type { Resources } from "./rule/surroundings.js";
import type { CheckSpec, MappingSpec, RequirementSpec } from "./schema/mapping.js";

export async function compileMapping(
  spec: MappingSpec,
  resources: Resources,
  confinement: Confinement,
): Promise<Rule[]> {
  const { definitions, actions } = gatherParts({
    definitions: () => compileDefinitions(spec, resources.endpoints),
    actions: () =>
      at(["actions"], () => gatherMap(spec.actions, (name) => checkRelation(name, resources.model))),
  });
  const home = {
    ...spec,
    definitions,
    confinement,
    surroundings: { ...resources, actions },
    ownReasons: reasonsIn(spec),
  };
  const names = new Set<string>();
  return gatherPaced(spec.rules, (rule, i) => {
    if (names.has(rule.name)) {
      throw new Problem(`two rules are called "${rule.name}"`, {
        path: ["rules", i, "name"],
        hint: "rename one",
      });
    }
    names.add(rule.name);
    return compileRule(rule, ["rules", i], home);
  });
}

/** Which type an action is for shows only where it is used, so here any type will do. */
function checkRelation(name: string, maybeModel: Model | undefined): string {
  const model = needModel(maybeModel);
  const relations = new Set(model.typeNames.flatMap((type) => [...(model.relationsOf(type)?.keys() ?? [])]));
  if (relations.has(name)) return name;
  throw new Problem(`the model has no relation "${name}"`, { hint: suggest(name, relations) });
}

function reasonsIn({ defaults = {}, rules }: MappingSpec): string[] {
  const requirementsOf = (check: CheckSpec): RequirementSpec[] => {
    if ("anyOf" in check) return check.anyOf.flatMap(requirementsOf);
    return "require" in check ? [check.require].flat() : [];
  };
  return [defaults, ...rules]
    .flatMap(({ require = [], checks = [] }) => [...require, ...checks.flatMap(requirementsOf)])
    .flatMap((requirement) => (typeof requirement === "string" ? [] : (requirement.reason ?? [])));
}
