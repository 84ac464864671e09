#!lua flags=allow-oom
-- Records states of orders. It runs even when memory is full, so that no order is lost.
-- ARGV: for each order, the serving version that it was prepared for or '', the order, the customer's hash or '', and
-- what find_decisions.lua found on the placements, joined. store/codecs/orders.py declares the layout of an order.
local failure = format_error()
if failure then return failure end
--include attribution

local function is_better(match, other)
  if not match or not other then return match end
  if match.strength ~= other.strength then return match.strength > other.strength end
  return match.created_at > other.created_at
end

local function take(event, customer, elsewhere)
  return books.take_order(event, function(order)
    local best = find_decisions(event, customer, event.state.placed_at or order.placed_at or now_ms())
    for _, matches in ipairs(elsewhere ~= '' and {cmsgpack.unpack(elsewhere)} or NONE) do
      for index, match in ipairs(matches) do
        if is_better(match, best[index]) then best[index] = match end
      end
    end
    return best
  end)
end

local current, replies = serving_version(), {}
for index = 1, #ARGV, 4 do
  local version, event, customer, elsewhere = unpack(ARGV, index, index + 3)
  local is_outdated = version ~= '' and version ~= current
  replies[#replies + 1] = is_outdated and {'outdated'} or take(cmsgpack.unpack(event), tonumber(customer), elsewhere)
  listing.handle_messages()
end
return listing.finish(replies)
