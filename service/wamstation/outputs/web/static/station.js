// Asks the station for its documents. Paths are relative to this file, so a proxy may put the pages under any prefix.

const PATIENCE_MS = 8000;

export async function load(path) {
  const response = await fetch(new URL(path, import.meta.url), { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw Object.assign(new Error(`${path}: ${response.status}`), { status: response.status });
  return response.json();
}

export const NO_CONTACT = "The station does not answer. What is shown is old.";
export const STALLED = "The station has stopped working out positions. What is shown is old.";
