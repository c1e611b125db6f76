// Makes a clone ready to run or to pack: installs the dependencies if need be, then builds.
import { spawnSync } from "node:child_process";
import { existsSync, lstatSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function run(command) {
  const { status } = spawnSync(command, { shell: true, stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}

function needsDependencies() {
  // `npm ci` would follow the link, and empty another checkout's folder.
  if (lstatSync("node_modules", { throwIfNoEntry: false })?.isSymbolicLink()) return false;
  // As `prepare`, this follows npm's own install, except that `npm install --global .` installs nothing here.
  if (process.env.npm_lifecycle_event === "prepare") return !existsSync("node_modules/typescript");
  return modified("node_modules/.package-lock.json") < modified("package-lock.json");
}

/** tsc never deletes, and emptying dist/ would pull it from under a `sluice` that is running. */
function removeOutputWithoutSource() {
  for (const path of existsSync("dist") ? readdirSync("dist", { recursive: true }) : []) {
    const source = join("src", path.replace(/\.(js|d\.ts)$/, ".ts"));
    if (!existsSync(source)) rmSync(join("dist", path), { recursive: true, force: true });
  }
}

if (needsDependencies()) {
  // An npm that runs this script hands down its own flags, which the first four undo.
  const here = "--global=false --location=project --prefix=. --dry-run=false";
  run(`npm ci ${here} --include=dev --ignore-scripts --no-audit --no-fund --loglevel=error`);
}
removeOutputWithoutSource();
run("npm run -s build");
