-- A wrk script that posts the lines of a file in turn. Arguments: the path, the file, and a name for the run of
-- 8 characters. In each request, 16 '#' in a row become an id that no other request has.
local requests, turn = {}, 0

function init(arguments)
  wrk.headers['Content-Type'] = 'application/json'
  for line in io.lines(arguments[2]) do
    local text = wrk.format('POST', arguments[1], nil, line)
    local first, last = string.find(text, string.rep('#', 16), 1, true)
    requests[#requests + 1] = first and {text:sub(1, first - 1) .. arguments[3], text:sub(last + 1)} or {text}
  end
end

function request()
  turn = turn + 1
  local before, after = unpack(requests[(turn - 1) % #requests + 1])
  return after and before .. string.format('%08d', turn) .. after or before
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('RESULT %d %d %d %d %d\n', summary.requests, summary.duration, latency:percentile(50),
    latency:percentile(99), errors.status + errors.connect + errors.read + errors.write + errors.timeout))
end
