-- For wrk: sends the paths of a file in turn, and reports as JSON. See Bench.load.
local paths, ready, sent, run = {}, {}, 0, nil

function init(args)
  run = args[2]
  for path in io.lines(args[1]) do
    paths[#paths + 1] = path
    if not ready[path] and not path:find("{n}", 1, true) then ready[path] = wrk.format("GET", path) end
  end
end

function request()
  sent = sent + 1
  local path = paths[sent % #paths + 1]
  return ready[path] or wrk.format("GET", (path:gsub("{n}", run .. sent)))
end

function done(summary, latency)
  local failed = summary.errors
  io.write(string.format(
    '{"rate": %f, "p50_ms": %f, "p99_ms": %f, "max_ms": %f, "requests": %d, "errors": %d}\n',
    summary.requests / summary.duration * 1e6, latency:percentile(50) / 1e3,
    latency:percentile(99) / 1e3, latency.max / 1e3, summary.requests,
    failed.connect + failed.read + failed.write + failed.status + failed.timeout))
end
