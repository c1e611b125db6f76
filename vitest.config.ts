import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // Generous, because no test asserts speed and a hook may have to install a peer.
    testTimeout: 120_000,
    hookTimeout: 600_000,
    expect: { poll: { timeout: 20_000 } },
    maxWorkers: 2,
    // Where the machine forbids it, every Python process would compile its large imports again.
    env: { PYTHONDONTWRITEBYTECODE: "" },
  },
});
