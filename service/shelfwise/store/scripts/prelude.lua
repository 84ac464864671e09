-- Joined to the top of every script. FORMAT, the key names and a record's layout are declared by script.py.

local function now_ms()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Redis would write a large Lua number with an exponent.
local function digits(number) return string.format('%d', number) end

local function number_at(field) return tonumber(redis.call('HGET', meta, field)) or 0 end

-- The reply that ends a script whose shelf is absent or too new, or nil.
local function refusal()
  local format = number_at('format')
  if format == 0 then return {'missing'} end
  if format > FORMAT then return {'newer', format} end
end

-- The reply that makes a writer of parts wait for an export, or nil.
local function pinned()
  local left = number_at('pinned_until') - now_ms()
  if left > 0 then return {'pinned', left} end
end

local PAGE_BYTES = 2 ^ 19
local function log_end() return number_at('dropped') + redis.call('LLEN', log) end

-- Counters change in memory, and reach Redis once for a whole batch.
local changes = {}
local function count(field, amount) changes[field] = (changes[field] or 0) + amount end
local function save_counts()
  for field, amount in pairs(changes) do redis.call('HINCRBY', meta, field, digits(amount)) end
end

-- Stores (name, value) pairs from ARGV[first] on. An empty value deletes the part.
local function save_parts(stamp, first)
  for index = first, #ARGV, 2 do
    if ARGV[index + 1] == '' then
      redis.call('HDEL', parts, ARGV[index])
      redis.call('HDEL', stamps, ARGV[index])
    else
      redis.call('HSET', parts, ARGV[index], ARGV[index + 1])
      -- Nobody follows the items' buckets or past models, and a stamp for each would slow every read.
      if not string.find(ARGV[index], '^items:') and not string.find(ARGV[index], '^past:') then
        redis.call('HSET', stamps, ARGV[index], stamp)
      end
    end
  end
  redis.call('HSET', meta, 'stamp', stamp)
end

local function stamp_of(part) return redis.call('HGET', stamps, part) or '' end
local function definition_stamp() return stamp_of('serve:shelf:edits') end
local function loose_stamp() return 'arrays:' .. stamp_of('serve:shelf') end -- small edits leave it
local function is_used() return number_at('issued') > 0 or redis.call('EXISTS', imports) == 1 end

-- The outcomes that wait to be learned, and whether the shelf has changed since its last fit.
local function work()
  local learned, fitted_for = unpack(redis.call('HMGET', meta, 'learned', 'fitted_for'))
  return redis.call('LLEN', log) - (tonumber(learned) or 0), fitted_for and fitted_for ~= definition_stamp()
end

-- Fields of a stored decision.
local NO_REQUEST = string.rep('\0', 16)
local function created_at(record) return (struct.unpack('<d', record, CREATED_AT)) end
local function token_of(record) return string.sub(record, TOKEN_AT, REQUEST_AT - 1) end
local function request_of(record) return string.sub(record, REQUEST_AT, REQUEST_AT + #NO_REQUEST - 1) end
local function has_tail(record) return string.byte(record, BIN_AT) == IN_TAIL end
local function bin_of(record)
  return has_tail(record) and struct.unpack('<I4', record, #record + TAIL_BIN_AT + 1) or string.byte(record, BIN_AT)
end
local function has_flag(record, flag) return has_tail(record) and bit.band(record:byte(TAIL_FLAGS_AT), flag) > 0 end
local function label_of(record)
  return string.byte(record, ARM_AT) == HELD_OUT and 'holdout' or MODES[string.byte(record, MODE_AT)]
end

-- An outcome is a state, the chosen position as a byte, the round in which it was set, and then the outcome that it
-- replaced. So an export can tell how each stood at one instant. An open decision has none, or has been seen.
local REPORTED, QUEUED, LATE, SILENT, IGNORED, WITHDRAWN = 'r', 'q', 'l', 's', 'i', 'w'
local SEEN, UNSEEN, LATE_UNSEEN = 'v', 'u', 'm' -- of deferred decisions
local NOTHING = string.char(255)
local COUNTER_OF_SILENCE = {[SILENT] = 'no_purchases:', [IGNORED] = 'unanswered:', [UNSEEN] = 'unseen:'}

local function state_of(outcome) return outcome and string.sub(outcome, 1, 1) end
local function choice_of(outcome) return string.sub(outcome, 2, 2) end
local function is_open(outcome) return not outcome or state_of(outcome) == SEEN end

local round
local function set_outcome(number, state, choice, earlier)
  round = round or struct.pack('<d', redis.call('HINCRBY', meta, 'rounds', 1))
  local outcome = state .. choice .. round .. (earlier or '')
  redis.call('HSET', outcomes, number, outcome)
  return outcome
end

local function queue_for_learning(record, choice) redis.call('RPUSH', log, 'd' .. choice .. record) end
local function silence_is_no_purchase() return redis.call('HGET', meta, 'missing_feedback') == 'no_purchase' end

-- Ends the wait of an open decision, and returns its outcome.
local function close_in_silence(number, record, seen)
  local state = silence_is_no_purchase() and SILENT or IGNORED
  if not seen and has_flag(record, DEFERRED) then state = UNSEEN end
  count(COUNTER_OF_SILENCE[state] .. label_of(record), 1)
  return set_outcome(number, state, NOTHING, seen)
end
