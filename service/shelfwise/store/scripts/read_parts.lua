#!lua flags=no-writes
-- Returns `meta`, and (name, version, value) for each wanted part. The value is left out if the caller has that
-- version.
-- ARGV: the prefixes of the wanted names, with spaces between, then (name, version) of each part that the caller has.
local failure = format_error()
if failure then return failure end

local known = {}
for index = 2, #ARGV, 2 do known[ARGV[index]] = ARGV[index + 1] end
local all, found = redis.call('HGETALL', versions), {}
for index = 1, #all, 2 do
  local name, version = all[index], all[index + 1]
  for prefix in string.gmatch(ARGV[1], '%S+') do
    if string.sub(name, 1, #prefix) == prefix then
      found[#found + 1] = {name, version, known[name] ~= version and redis.call('HGET', parts, name) or nil}
    end
  end
end
return {'ok', now_ms(), redis.call('HGETALL', meta), redis.call('LLEN', log), found}
