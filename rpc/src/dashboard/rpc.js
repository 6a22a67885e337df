// Calls to the node that served the page. Each has a deadline, since a frozen node closes no connection.

const PATIENCE_MS = 20_000;

/** The node has not answered at all. */
export class Silence extends Error {}

/** Makes several calls, each a method and its parameters, in one request. Gives `{result}` or `{error}` for each. */
export async function callAll(calls, patience = PATIENCE_MS) {
  if (!calls.length) return [];
  const body = JSON.stringify(calls.map(([method, ...params], id) => ({ jsonrpc: "2.0", id, method, params })));
  const request = { method: "POST", headers: { "content-type": "application/json" }, body, signal: AbortSignal.timeout(patience) };
  const silent = () => Promise.reject(new Silence("The node is not answering."));
  const response = await fetch(location.pathname + location.search, request).catch(silent);
  if (!response.ok) throw new Error(`The node, or a proxy before it, answers with HTTP status ${response.status}.`);
  const answers = await response.json().catch(silent);
  return answers.sort((a, b) => a.id - b.id);
}

export function resultOf({ result, error }) {
  if (error) throw new Error(error.message.replace(/^Invalid params: | at line .*$/g, ""));
  return result;
}

export const call = async (method, ...params) => resultOf((await callAll([[method, ...params]]))[0]);
