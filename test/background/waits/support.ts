export const SECRET = "a-secret-for-tests-that-is-long-enough";

/** Gives the run once it has nothing to do but wait for `names`. */
export const waitingFor = (api, id, ...names) =>
  api.when(id, ({ status, waits, dueAt, endedAt }) => {
    if (endedAt) throw new Error(`The run has ended as ${status}`);
    const isWoken = dueAt !== null && Date.parse(dueAt) <= Date.now() + 50;
    return status === "waiting" && !isWoken && waits.map(({ name }) => name).join() === names.join();
  });

export const signal = (api, key, payload) => api.call("POST", `/signals/${encodeURIComponent(key)}`, payload);
