// node ci/toolchain.mjs TARGET COMMAND ARGUMENT...    runs a Cargo command for another target.
//
// The target's standard library comes from rustup. Where rustup cannot fetch it, Debian's compiler
// builds it from source. This is JavaScript so that it also runs on Windows.

import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";

/** Without a network, rustup may wait for ever. */
const DOWNLOAD_MILLISECONDS = 120_000;
/** The status by which `ci/toolchain` knows to install Debian's. */
const NO_TOOLCHAIN = 3;
const DEBIAN_LINKER = "/usr/bin/wasm-ld-19";
const DEBIAN_FILES = ["/usr/bin/cargo", "/usr/bin/rustc", DEBIAN_LINKER, "/usr/lib/rustlib/src/rust/library"];

/** @param {string} target */
function hasLibrary(target) {
  const asked = spawnSync("rustc", ["--print", "target-libdir", "--target", target], { encoding: "utf8" });
  return asked.status === 0 && existsSync(asked.stdout.trim());
}

/**
 * @param {string} target
 * @returns {{cargo: string, flags: string[], env: Record<string, string>} | undefined}
 */
function toolchainFor(target) {
  if (!hasLibrary(target)) {
    spawnSync("rustup", ["target", "add", target], { stdio: "inherit", timeout: DOWNLOAD_MILLISECONDS });
  }
  if (hasLibrary(target)) return { cargo: "cargo", flags: [], env: {} };
  if (!DEBIAN_FILES.every(existsSync)) return undefined;
  const env = { RUSTC: "/usr/bin/rustc", RUSTC_BOOTSTRAP: "1" };
  // Debian's Rust comes without the linker that rustup's has for WebAssembly.
  const forWasm = ["-Zbuild-std=std,panic_abort", "--config", `target.${target}.linker="${DEBIAN_LINKER}"`];
  return { cargo: "/usr/bin/cargo", flags: target.startsWith("wasm") ? forWasm : ["-Zbuild-std"], env };
}

const [target, command, ...rest] = process.argv.slice(2);
if (!target || !command) {
  console.error("usage: node ci/toolchain.mjs TARGET COMMAND ARGUMENT...");
  process.exit(2);
}
const toolchain = toolchainFor(target);
if (!toolchain) {
  console.error(
    `error: there is no Rust for ${target}. Install Rust from https://rustup.rs and run \`rustup target add ${target}\`,\n` +
      "or on Debian install rustc-web, cargo-web, rust-web-src and lld-19.",
  );
  process.exit(NO_TOOLCHAIN);
}
const ran = spawnSync(toolchain.cargo, [command, "--locked", "--target", target, ...toolchain.flags, ...rest], {
  stdio: "inherit",
  env: { ...process.env, ...toolchain.env },
});
if (ran.error) console.error(`error: cannot run ${toolchain.cargo}: ${ran.error.message}`);
process.exit(ran.status ?? 1);
