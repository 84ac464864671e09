#!lua flags=allow-oom
-- Finds this placement's decisions for orders, and returns each order's matches, packed.
-- ARGV: (order, the customer's hash or '') for each. store/codecs/orders.py declares the layout of an order.
local failure = format_error()
if failure then return failure end
--include attribution

local replies = {}
for index = 1, #ARGV, 2 do
  local event = cmsgpack.unpack(ARGV[index])
  replies[#replies + 1] = cmsgpack.pack(find_decisions(event, tonumber(ARGV[index + 1]), event.state.placed_at or now_ms()))
end
return listing.finish(replies)
