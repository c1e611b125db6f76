import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Ajv } from "ajv";
import { parse } from "yaml";

/** Gives `faultsOf(object)`: what its CRD under `folder` objects to, or `undefined` without such a CRD. */
export function crdValidator(folder) {
  const files = readdirSync(folder, { recursive: true });
  const ajv = new Ajv({ strict: false, allErrors: true, validateFormats: false, code: { optimize: false } });

  function compile({ apiVersion, kind }) {
    const [group, version] = apiVersion.split("/");
    const plural = `${kind
      .toLowerCase()
      .replace(/(?<!a)y$/, "ie")
      .replace(/s$/, "se")}s`;
    const file = files.find((name) => name.endsWith(`/${group}_${plural}.yaml`));
    if (!file) return undefined;
    const { versions } = parse(readFileSync(join(folder, file), "utf8")).spec;
    const { schema } = versions.find(
      ({ name, served, deprecated }) => name === version && served && !deprecated,
    );
    const { spec } = schema.openAPIV3Schema.properties;
    const properties = { apiVersion: {}, kind: {}, metadata: {}, spec };
    return ajv.compile(closed({ type: "object", properties, required: ["spec"] }));
  }

  const compiled = new Map();
  return (object) => {
    const key = `${object.apiVersion} ${object.kind}`;
    if (!compiled.has(key)) compiled.set(key, compile(object));
    const validate = compiled.get(key);
    if (!validate) return undefined;
    if (validate(object)) return [];
    return validate.errors.map(({ instancePath, message, params }) =>
      [instancePath, message, params.additionalProperty].filter(Boolean).join(" "),
    );
  };
}

/** Makes unknown fields errors. */
function closed(schema) {
  const { properties, items, additionalProperties: values } = schema;
  const fields = Object.entries(properties ?? {}).map(([name, field]) => [name, closed(field)]);
  return {
    ...schema,
    ...(items && { items: closed(items) }),
    ...(typeof values === "object" && { additionalProperties: closed(values) }),
    ...(properties && {
      properties: Object.fromEntries(fields),
      additionalProperties: schema["x-kubernetes-preserve-unknown-fields"] ?? false,
    }),
  };
}
