#!lua flags=allow-oom
-- Adds a shelf to this one's list of placements, or removes it. ARGV: its name, '1' to add it, and a new version.
local failure = format_error() or export_lock()
if failure then return failure end

local old, names = redis.call('HGET', parts, PLACEMENTS) or '', {ARGV[2] == '1' and ARGV[1] or nil}
for name in string.gmatch(old, '%S+') do
  if name ~= ARGV[1] then names[#names + 1] = name end
end
table.sort(names)
if table.concat(names, ' ') ~= old then
  save_part(ARGV[3], PLACEMENTS, table.concat(names, ' '))
  redis.call('HSET', meta, 'stamp', ARGV[3])
end
return {'ok'}
