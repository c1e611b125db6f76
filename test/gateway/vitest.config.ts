import { resolve } from "node:path";
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    root: resolve(import.meta.dirname, "../.."),
    include: ["test/gateway/*.gateway.ts"],
    testTimeout: 180_000,
    hookTimeout: 180_000,
    // Envoy Gateway's ports are fixed.
    fileParallelism: false,
  },
});
