// Calls to the server. The page's own path holds the token.
async function request(name, options) {
  let response;
  try {
    response = await fetch(`api/${name}`, options);
  } catch (error) {
    if (error.name === "AbortError") throw error;
    throw new Error("The console cannot be reached. What you have written is still on this page.");
  }
  if (response.ok) return response;
  const isJson = response.headers.get("Content-Type")?.includes("json");
  throw Object.assign(new Error(isJson ? (await response.json()).error : await response.text()), { status: response.status });
}

const posting = (body, signal) => ({ method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body), signal });

// An error has a `status` if the server has answered.
export const post = async (name, body = {}, signal) => (await request(name, posting(body, signal))).json();

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export const get = async (name, milliseconds) => (await request(name, { signal: AbortSignal.timeout(milliseconds) })).json();

// The result of a long job, which `signal` can cancel.
export async function job(name, text, signal, onProgress) {
  const reader = (await request(name, posting({ text }, signal))).body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done; ) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    for (const { progress, result, error, offer } of lines.map((line) => JSON.parse(line))) {
      if (error) throw Object.assign(new Error(error), { offer });
      if (result) return result;
      onProgress(progress);
    }
  }
  throw new Error("The planner has ended with no answer; see the console's terminal.");
}
