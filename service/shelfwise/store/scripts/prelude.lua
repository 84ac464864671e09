-- This is joined to the top of every script. connection/scripts.py declares FORMAT, the keys and a record's layout.
-- In `meta`, the field `life` is a random token that changes when the shelf is created or restored.

-- All that one script does happens at one moment.
local script_time
local function now_ms()
  script_time = script_time or redis.call('TIME')
  return script_time[1] * 1000 + math.floor(script_time[2] / 1000)
end

-- Redis would write a large Lua number with an exponent.
local function integer_text(number) return string.format('%d', number) end

local function number_at(field) return tonumber(redis.call('HGET', meta, field)) or 0 end

-- Returns the reply for a shelf that is missing or too new, or nil.
local function format_error()
  local format = number_at('format')
  if format == 0 then return {'missing'} end
  if format > FORMAT then return {'newer', format} end
end

-- Returns the reply that makes a writer wait for an export, or nil.
local function export_lock()
  local left = number_at('pinned_until') - now_ms()
  if left > 0 then return {'locked', left} end
end

local PAGE_BYTES = 2 ^ 19
local function log_end() return number_at('dropped') + redis.call('LLEN', log) end

-- The part holds each of the time zone's offsets from UTC, after the moment at which it begins.
local utc_offsets
local function day_of(moment)
  utc_offsets = utc_offsets or redis.call('HGET', parts, 'past:utc_offsets') or struct.pack('<dd', 0, 0)
  local low, high = 0, #utc_offsets / 16
  while high - low > 1 do
    local middle = math.floor((low + high) / 2)
    if struct.unpack('<d', utc_offsets, 16 * middle + 1) <= moment then low = middle else high = middle end
  end
  return math.floor((moment + struct.unpack('<d', utc_offsets, 16 * low + 9)) / 86400000)
end

-- Before a day's first change to the counters, this records them all, for daily_totals.py to read.
local BY_DAY = {decisions = 1, withdrawn = 1, purchases = 1, extra = 1, revenue = 1, cost = 1, refunded = 1}
local function is_kept_by_day(field) return BY_DAY[string.match(field, '^%a*')] end
local function roll_over_day()
  local today = day_of(now_ms())
  if today <= number_at('day') then return end
  local fields, day_start = redis.call('HGETALL', meta), {day = integer_text(today)}
  for index = 1, #fields, 2 do
    if is_kept_by_day(fields[index]) then day_start[fields[index]] = fields[index + 1] end
  end
  local earlier = redis.call('HGET', parts, 'past:mornings') or ''
  redis.call('HSET', parts, 'past:mornings', earlier .. cjson.encode(day_start) .. '\n')
  redis.call('HSET', meta, 'day', day_start.day)
end

-- During an export, a value's first change saves the old value in `earlier`. An empty one means that there was none.
local is_exporting
local function keep_for_export(role, id, old)
  if is_exporting == nil then is_exporting = number_at('exported_until') > now_ms() end
  if is_exporting then redis.call('HSETNX', earlier, role .. ':' .. id, old or '') end
end

-- Counters change in memory, and reach Redis once for a whole batch.
local changes = {}
local function count(field, amount) changes[field] = (changes[field] or 0) + amount end
local function save_counts()
  for field in pairs(changes) do
    if is_kept_by_day(field) then
      roll_over_day()
      break
    end
  end
  for field, amount in pairs(changes) do redis.call('HINCRBY', meta, field, integer_text(amount)) end
end

-- An empty value deletes the part.
local function save_part(version, name, value)
  if value == '' then
    redis.call('HDEL', parts, name)
    redis.call('HDEL', versions, name)
    return
  end
  redis.call('HSET', parts, name, value)
  -- No process caches the items' buckets or the past, and a version for each would slow every read.
  if not string.find(name, '^items:') and not string.find(name, '^past:') then redis.call('HSET', versions, name, version) end
end

-- Stores (name, value) pairs from ARGV[first] on.
local function save_parts(version, first)
  for index = first, #ARGV, 2 do save_part(version, ARGV[index], ARGV[index + 1]) end
  redis.call('HSET', meta, 'stamp', version)
end

-- Records which uploads are in the model, from (digest, end) pairs from ARGV[first] on. An empty end means absent.
local function mark_imports(first)
  for index = first, #ARGV, 2 do
    if ARGV[index + 1] == '' then
      redis.call('HDEL', imports, ARGV[index])
    else
      redis.call('HSET', imports, ARGV[index], ARGV[index + 1])
    end
  end
end

local function add_change_set(change_set)
  local number = redis.call('HINCRBY', meta, 'price_notes', 1)
  save_part('', 'past:prices:note:' .. integer_text(number), struct.pack('<d', now_ms()) .. change_set)
end

-- Adds a line to the history of where the shelf's prices come from, if that has changed.
local function record_price_source(time, source)
  local lines = redis.call('HGET', parts, 'past:prices:sources')
  if lines and string.match(lines, '%d ([^%c]*)\n$') == source then return end
  save_part('', 'past:prices:sources', string.format('%s%d %s\n', lines or '', time, source))
end

local SHELF, SOLD_OUT, POSTED_LISTS, PLACEMENTS = 'serve:shelf:edits', 'serve:sold_out', 'serve:prices', 'serve:placements'
local CONNECTION = 'serve:connection'
local function version_of(part) return redis.call('HGET', versions, part) or '' end
local function definition_version() return version_of(SHELF) end
local function serving_version()
  local found = redis.call('HMGET', versions, SHELF, SOLD_OUT, POSTED_LISTS, PLACEMENTS)
  return (found[1] or '') .. (found[2] or '') .. (found[3] or '') .. (found[4] or '')
end
local function arrays_version() return 'arrays:' .. version_of('serve:shelf') end -- unchanged by small edits
local function is_used() return number_at('issued') > 0 or redis.call('EXISTS', imports) == 1 end

-- Returns the count of log entries that wait to be learned, and whether the shelf has changed since its last fit.
local function pending_work()
  local learned, fitted_for = unpack(redis.call('HMGET', meta, 'learned', 'fitted_for'))
  return redis.call('LLEN', log) - (tonumber(learned) or 0), fitted_for and fitted_for ~= definition_version()
end

-- These read the fields of a stored decision.
local NO_REQUEST = string.rep('\0', 16)
local function created_at(record) return (struct.unpack('<d', record, CREATED_AT)) end
local function token_of(record) return string.sub(record, TOKEN_AT, REQUEST_AT - 1) end
local function request_of(record) return string.sub(record, REQUEST_AT, REQUEST_AT + #NO_REQUEST - 1) end
local function has_tail(record) return string.byte(record, BIN_AT) == IN_TAIL end
local function bin_of(record)
  return has_tail(record) and struct.unpack('<I4', record, #record + TAIL_BIN_AT + 1) or string.byte(record, BIN_AT)
end
local function has_flag(record, flag) return has_tail(record) and bit.band(record:byte(TAIL_FLAGS_AT), flag) > 0 end
local NO_CUSTOMER = string.rep('\0', 4)
local function customer_of(record)
  local customer = has_tail(record) and string.sub(record, TAIL_CUSTOMER_AT, TAIL_CUSTOMER_AT + 3)
  return customer ~= NO_CUSTOMER and customer
end
local function label_for(arm, mode) return arm == HELD_OUT and 'holdout' or MODES[mode] end
local function label_of(record) return label_for(string.byte(record, ARM_AT), string.byte(record, MODE_AT)) end

-- An outcome is a state, the chosen position as a byte, the write round in which it was set, and then the outcome
-- that it replaced. Each script that changes outcomes is one round, so an export can tell how each stood at one
-- instant. An open decision has no outcome, or the state SEEN.
local REPORTED, QUEUED, LATE, SILENT, IGNORED, WITHDRAWN = 'r', 'q', 'l', 's', 'i', 'w'
local SEEN, UNSEEN, LATE_UNSEEN = 'v', 'u', 'm' -- of deferred decisions
local NOTHING = string.char(255)
local COUNTER_WITHOUT_FEEDBACK = {[SILENT] = 'no_purchases:', [IGNORED] = 'unanswered:', [UNSEEN] = 'unseen:'}

local function state_of(outcome) return outcome and string.sub(outcome, 1, 1) end
local function choice_of(outcome) return string.sub(outcome, 2, 2) end
local function is_open(outcome) return not outcome or state_of(outcome) == SEEN end

local round
local function write_round()
  round = round or redis.call('HINCRBY', meta, 'rounds', 1)
  return round
end

local function set_outcome(number, state, choice, replaced)
  local outcome = state .. choice .. struct.pack('<d', write_round()) .. (replaced or '')
  redis.call('HSET', outcomes, number, outcome)
  return outcome
end

local function silence_is_no_purchase() return redis.call('HGET', meta, 'missing_feedback') == 'no_purchase' end

-- Ends the wait of an open decision, and returns its outcome.
local function close_without_feedback(number, record, seen)
  local state = silence_is_no_purchase() and SILENT or IGNORED
  if not seen and has_flag(record, DEFERRED) then state = UNSEEN end
  count(COUNTER_WITHOUT_FEEDBACK[state] .. label_of(record), 1)
  return set_outcome(number, state, NOTHING, seen)
end
