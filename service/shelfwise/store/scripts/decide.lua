#!lua
-- ARGV: the latest time at which the caller still waits, then (shelf stamp, record) for each decision.
local refused = refusal()
if refused then return refused end

local now = now_ms()
-- The customer has had a degraded answer by now. Recording this one would invent a no-purchase.
if now > tonumber(ARGV[1]) then return {'expired', now} end

local function count_marks(record)
  local step = STEPS[string.byte(record, TAIL_STEP_AT)]
  if step then count('steps:' .. step, 1) end
  if has_flag(record, ELIMINATED) then count('eliminations', 1) end
  if has_flag(record, CLAMPED) then count('clamped', 1) end
end

local shelf_stamp, created = definition_stamp(), struct.pack('<d', now)
local issued = number_at('issued')
local first, replies = issued, {}
for index = 2, #ARGV, 2 do
  local record = created .. ARGV[index + 1]
  local request = request_of(record)
  local earlier = request ~= NO_REQUEST and redis.call('HGET', requests, request)
  if earlier then
    replies[#replies + 1] = {tonumber(earlier), redis.call('HGET', decisions, earlier)}
  elseif ARGV[index] ~= shelf_stamp and ARGV[index] ~= loose_stamp() then
    replies[#replies + 1] = 0
  else
    issued = issued + 1
    local number = digits(issued)
    redis.call('HSET', decisions, number, record)
    if request ~= NO_REQUEST then redis.call('HSET', requests, request, number) end
    count('decisions:' .. label_of(record), 1)
    count_marks(record)
    replies[#replies + 1] = issued
  end
end
count('issued', issued - first)
save_counts()
return {'ok', now, redis.call('HGET', meta, 'stamp'), replies}
