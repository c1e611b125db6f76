import { writeFileSync } from "node:fs";
import { jsonSchemaText } from "../src/config/schema/json-schema.js";
import { shipped } from "../src/lib/package.js";

writeFileSync(shipped("schema", "sluice.schema.json"), jsonSchemaText());
