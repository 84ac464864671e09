#!lua flags=no-writes
-- ARGV: the wanted names' prefixes, with spaces between, then (name, stamp) of the parts that the caller already has.
-- Replies (name, stamp, value) for each wanted part; the value is left out where the caller has it.
local refused = refusal()
if refused then return refused end

local known = {}
for index = 2, #ARGV, 2 do known[ARGV[index]] = ARGV[index + 1] end
local all, found = redis.call('HGETALL', stamps), {}
for index = 1, #all, 2 do
  local name, stamp = all[index], all[index + 1]
  for prefix in string.gmatch(ARGV[1], '%S+') do
    if string.sub(name, 1, #prefix) == prefix then
      found[#found + 1] = {name, stamp, known[name] ~= stamp and redis.call('HGET', parts, name) or nil}
    end
  end
end
return {'ok', now_ms(), redis.call('HGETALL', meta), redis.call('LLEN', log), found}
