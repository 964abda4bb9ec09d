// Runs Python away from the page's thread, so that the page stays alive and can end a loop that never does.
const PYTHON = new URL("../python/", import.meta.url);
const MOST_LINES = 20; // Of what the reader's code prints
let printed = [];

// Pyodide reports neither its progress nor a lost file, so we watch what it fetches.
function watchFetches(total) {
  const plainFetch = fetch;
  let loaded = 0;
  self.fetch = async (...request) => {
    const response = await plainFetch(...request).catch(() => null);
    if (!response?.ok) return postMessage({ failed: `${request[0]} did not load` });
    const counter = new TransformStream({
      transform(chunk, stream) {
        postMessage({ progress: (loaded += chunk.length) / total });
        stream.enqueue(chunk);
      },
    });
    return new Response(response.body.pipeThrough(counter), response);
  };
}

async function start({ title, runtime }) {
  watchFetches(runtime.bytes);
  const { loadPyodide } = await import(new URL("pyodide.mjs", PYTHON));
  const print = (line) => printed.length < MOST_LINES && printed.push(line.slice(0, 500));
  const [python, library] = await Promise.all([
    loadPyodide({ packages: [new URL(runtime.numpy, PYTHON).href], stdout: print, stderr: print }),
    fetch(new URL("dsz_lit.zip", PYTHON)).then((response) => response.arrayBuffer()),
  ]);
  python.unpackArchive(library, "zip");
  return python.pyimport("dsz_lit.site.session").Session(title);
}

let session;
onmessage = async ({ data }) => {
  try {
    if (!session) {
      session = await start(data);
      return postMessage({ ready: true });
    }
    printed = [];
    const reply = session.show(JSON.stringify(data));
    postMessage({ ...reply.toJs({ dict_converter: Object.fromEntries }), printed });
    reply.destroy();
  } catch (error) {
    postMessage({ failed: error.message });
  }
};
