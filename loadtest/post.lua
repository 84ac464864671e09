-- A wrk script that posts the lines of a file in turn. Arguments: the path, the file, a mean pause (ms).
local requests, turn = {}, 0

function init(arguments)
  for line in io.lines(arguments[2]) do
    requests[#requests + 1] = wrk.format('POST', arguments[1], {['Content-Type'] = 'application/json'}, line)
  end
  pause = tonumber(arguments[3])
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function delay() return pause * 2 * math.random() end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('RESULT %d %d %d %d %d\n', summary.requests, summary.duration, latency:percentile(50),
    latency:percentile(99), errors.status + errors.connect + errors.read + errors.write + errors.timeout))
end
