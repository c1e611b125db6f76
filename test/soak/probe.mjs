// Preloaded into the server. On a signal it collects garbage and prints what is left, which metrics cannot tell.
let count = 0;

process.on("SIGURG", () => {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, external, rss } = process.memoryUsage();
  process.stderr.write(`memory ${++count}: ${heapUsed + external} ${rss}\n`);
});
