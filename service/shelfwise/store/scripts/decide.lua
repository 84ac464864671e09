#!lua
-- Stores decisions, or returns the earlier one for a repeated request_id.
-- ARGV: the latest time at which the caller still waits, then (serving version, record) for each decision.
--include accounting
local failure = format_error()
if failure then return failure end

local now = now_ms()
-- The customer has had a degraded answer by now. Recording this one would invent a no-purchase.
if now > tonumber(ARGV[1]) then return {'expired', now} end

local function count_flags(record)
  local step = STEPS[string.byte(record, TAIL_STEP_AT)]
  if step then count('steps:' .. step, 1) end
  if has_flag(record, ELIMINATED) then count('eliminations', 1) end
  if has_flag(record, CLAMPED) then count('clamped', 1) end
  if has_flag(record, UNKNOWN_CONTEXT) then count('unknown_context', 1) end
  if not has_flag(record, DEFERRED) then count_shown(record, 1) end
end

-- Each customer's latest decisions are listed, newest first, so that an order can be credited to one of them.
local LISTED_DECISIONS = 100
local function list_by_customer(owners, numbers)
  local lists, fields = {}, {}
  for index, old in ipairs(redis.call('HMGET', customers, unpack(owners))) do
    local customer = owners[index]
    keep_for_export('customers', customer, old)
    lists[customer] = struct.pack('<d', numbers[index]) .. string.sub(lists[customer] or old or '', 1, 8 * LISTED_DECISIONS - 8)
    fields[2 * index - 1], fields[2 * index] = customer, lists[customer]
  end
  redis.call('HSET', customers, unpack(fields))
end

-- A command costs more than its fields do, so the whole batch shares each one.
local records, asked, created = {}, {}, struct.pack('<d', now)
for index = 3, #ARGV, 2 do
  records[#records + 1] = created .. ARGV[index]
  asked[#records] = request_of(records[#records])
end
local known, numbers = {}, redis.call('HMGET', requests, unpack(asked))
for index, request in ipairs(asked) do known[request] = numbers[index] end

local current, issued = serving_version(), number_at('issued')
local first, replies, new, stored, named, owners, owned = issued, {}, {}, {}, {}, {}, {}
for index, record in ipairs(records) do
  local request, version = asked[index], ARGV[2 * index]
  if known[request] then
    replies[index] = {tonumber(known[request]), new[request] or redis.call('HGET', decisions, known[request])}
  elseif version ~= current and version ~= arrays_version() then
    replies[index] = 0
  else
    issued = issued + 1
    local number = integer_text(issued)
    replies[index], stored[#stored + 1], stored[#stored + 2] = issued, number, record
    if request ~= NO_REQUEST then
      known[request], new[request], named[#named + 1], named[#named + 2] = number, record, request, number
    end
    local customer = customer_of(record)
    if customer then owners[#owners + 1], owned[#owned + 1] = customer, issued end
    count('decisions:' .. label_of(record), 1)
    count_flags(record)
  end
end
if #stored > 0 then redis.call('HSET', decisions, unpack(stored)) end
if #named > 0 then redis.call('HSET', requests, unpack(named)) end
if #owners > 0 then list_by_customer(owners, owned) end
count('issued', issued - first)
if changes.unknown_context then redis.call('HSET', meta, 'unknown_context_at', integer_text(now)) end
save_counts()
save_item_totals()
return {'ok', now, redis.call('HGET', meta, 'stamp'), replies}
