-- This finds, for each line of an order, the decision of this shelf that led to it. A match has one of three strengths,
-- and of equal matches the latest decision wins.
--include listing
local find_decisions
do
  local OPEN, REPORTED_ALREADY, NAMED = 1, 2, 3

  -- Returns the line's position if /feedback has reported its item, for this order or for none that has claimed it.
  local function reported_position(sale, order_key, item)
    for _, report in ipairs(sale and sale.reports or NONE) do
      local line = first_where(report.lines, 'item', item)
      local is_free = report.order == '' and not listing.is_credited(sale, '', item)
      if line and (report.order == order_key or is_free) then return line.position, line.total / line.quantity end
    end
  end

  local function candidate(number)
    local record = redis.call('HGET', decisions, number)
    local outcome = redis.call('HGET', outcomes, number)
    local found = {number = number, record = record, outcome = outcome}
    if not record or not is_open(outcome) then found.sale = listing.sale_of(number) end
    found.token = record and hex(token_of(record)) or found.sale and found.sale.token
    if record then found.offer, found.positions = offer_of(record) end
    return found
  end

  -- Returns the match of a line with a decision, or nil if the decision showed neither its item nor a variant.
  local function match_with(found, event, item, strength)
    local given, position, price = event.items[item], nil, nil
    if found.record then position, price = listing.match(found.offer, found.positions, item, given) end
    if not position then
      position, price = reported_position(found.sale, event.order, item)
      price = price and price * given.tax_factor / 1e6
    end
    return position and {
      decision = listing.decision_id(found.number, found.token), position = position, price = price, strength = strength,
      created_at = found.record and created_at(found.record) or 0,
    }
  end

  local function named_match(event, line)
    local number, token = listing.parts_of(line.decision or '')
    local found = number and candidate(number)
    local may_take = found and found.token == token and (found.sale or listing.lacks_outcome(found.outcome))
    return may_take and match_with(found, event, line.item, NAMED)
  end

  -- A decision is open to an order if it was seen, had no outcome yet, and was still within its wait.
  local function was_open(found, event, placed_at)
    local record, state = found.record, state_of(found.outcome)
    if created_at(record) > placed_at + (event.precision or 0) or not listing.is_within_wait(record, placed_at) then
      return false
    end
    if found.sale then return first_where(found.sale.credits, 'order', event.order) ~= nil end
    local is_unseen = state == UNSEEN or (has_flag(record, DEFERRED) and not state)
    return listing.lacks_outcome(found.outcome) and not is_unseen
  end

  -- `customer` is the hash of the customer_id under this shelf's salt. This returns a match or false for each line.
  function find_decisions(event, customer, placed_at)
    local lines, matches = event.state.lines, {}
    for index, line in ipairs(lines) do matches[index] = named_match(event, line) or false end
    customer = customer and struct.pack('<I4', customer)
    local numbers = customer and redis.call('HGET', customers, customer) or ''
    for at = 1, #numbers, 8 do
      local found = candidate(integer_text(struct.unpack('<d', numbers, at)))
      if not found.record then break end -- it has been dropped, and so have the earlier ones
      local is_theirs = customer_of(found.record) == customer
      local is_open_to_order = is_theirs and was_open(found, event, placed_at)
      for index, line in ipairs(is_theirs and lines or NONE) do
        local strength = reported_position(found.sale, event.order, line.item) and REPORTED_ALREADY or is_open_to_order and OPEN
        if strength and strength > (matches[index] and matches[index].strength or 0) then
          matches[index] = match_with(found, event, line.item, strength) or matches[index]
        end
      end
    end
    return matches
  end
end
