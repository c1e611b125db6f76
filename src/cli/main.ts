#!/usr/bin/env node
import { createProgram } from "./program.js";

try {
  await createProgram().parseAsync();
} catch (thrown) {
  const { describeFailure } = await import("./loading.js");
  console.error(describeFailure(thrown));
  process.exitCode = 1;
}
