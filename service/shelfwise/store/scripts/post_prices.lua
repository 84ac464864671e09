#!lua flags=allow-oom
-- Puts up the next price list. It needs no lease: of two learners, the second finds that prices have changed.
-- ARGV: the shelf's life and the count of price notes that it was built on, when it starts, the least notice (ms),
-- the new stamp, its note, then the part.
local refused = refusal() or pinned()
if refused then return refused end
if (redis.call('HGET', meta, 'life') or '') ~= ARGV[1] or number_at('price_notes') ~= tonumber(ARGV[2]) then
  return {'changed'}
end
if now_ms() > ARGV[3] - ARGV[4] then return {'late'} end

add_price_note(ARGV[6])
save_parts(ARGV[5], 7)
redis.call('HSET', meta, 'listed_from', ARGV[3])
return {'ok'}
