#!lua flags=allow-oom
-- Replaces price notes by their days. ARGV: the shelf's life, the count of folded notes before and after, then parts.
local refused = refusal() or pinned()
if refused then return refused end
if (redis.call('HGET', meta, 'life') or '') ~= ARGV[1] or number_at('folded_notes') ~= tonumber(ARGV[2]) then
  return {'changed'}
end

for index = 4, #ARGV, 2 do save_part('', ARGV[index], ARGV[index + 1]) end
redis.call('HSET', meta, 'folded_notes', ARGV[3])
return {'ok'}
