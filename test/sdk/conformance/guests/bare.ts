export default (req, host) => ({
  members: Object.keys(req),
  spread: { ...req, headers: null, requestId: null, clientIp: null },
  capabilities: ["call", "emit", "step", "fetch", "database", "cache", "storage", "log"].map(
    (name) => typeof host[name],
  ),
});
