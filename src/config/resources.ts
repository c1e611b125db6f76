import { compileIndex } from "../filter/search-index.js";
import type { Model } from "../graph/model.js";
import { createAuthenticator } from "../identity/authenticators.js";
import type { IdentityEnv } from "../identity/kind.js";
import { at } from "../lib/problem.js";
import { createEndpoint } from "../lookups/endpoint.js";
import { createSigner } from "../signing/signer.js";
import { gatherMap, gatherParts, optional } from "./gather.js";
import { compileDefinitions } from "./language/definitions.js";
import type { Rule } from "./policy.js";
import { UNCONFINED } from "./routing/match.js";
import { compileRule } from "./rule/rule.js";
import type { Resources } from "./rule/surroundings.js";
import type { SettingsSpec } from "./schema/settings.js";

export function compileResources(
  settings: SettingsSpec,
  model: Model | undefined,
  env: IdentityEnv,
): Resources {
  return gatherParts<Resources>({
    model: () => model,
    authenticators: () =>
      at(["authenticators"], () =>
        gatherMap(settings.authenticators, (spec, name) => createAuthenticator(name, spec, env)),
      ),
    indexes: () =>
      at(["indexes"], () => gatherMap(settings.indexes, (spec, name) => compileIndex(name, spec, model))),
    endpoints: () =>
      at(["lookups"], () => gatherMap(settings.lookups, (spec, name) => createEndpoint(name, spec, env))),
    signer: () => optional(settings, "signing", (spec) => createSigner(spec, env.files)),
  });
}

/** Callers of the decision API are admitted by a rule like any other. */
export function compileApiRule({ api }: SettingsSpec, resources: Resources): Rule | undefined {
  return (
    api &&
    compileRule({ name: "api", match: {}, ...api }, ["api"], {
      name: "sluice",
      surroundings: { ...resources, actions: new Map() },
      definitions: compileDefinitions({}, resources.endpoints),
      confinement: UNCONFINED,
      ownReasons: [],
    })
  );
}
