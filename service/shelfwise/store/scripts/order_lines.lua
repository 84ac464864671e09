-- This holds the arithmetic of an order, and touches no key. Money is in millionths, without tax.
--
-- An order record has these fields. Item ids are stored ids.
--   states     the states that /orders was sent, oldest first. Each has `at`, `lines`, `refunds`, and a `rank` that
--              settles ties. It may have `placed_at` and `is_cancelled`
--   seen       the digests of those states
--   reports    the baskets that /feedback was sent. They stand for the order until it has a state
--   refunds    the refunds that /refund was sent
--   items      for each item: its unit `cost`, its default unit `price` and its `decision`, as first known
--   credited   for each decision, the position in its offer of each item that is credited to it
--   claims     in the record of a basket that has no order_id: for each item, the order that counts it instead
--   heard_at, placed_at, changed_at, day
-- An empty list or table is left out of the stored record.
local NONE = {}

local function rounded(number) return math.floor(number + 0.5) end

local function first_where(list, field, value)
  for _, each in ipairs(list or NONE) do
    if each[field] == value then return each end
  end
end

-- Adds an amount to the lines' `refunded`, in proportion to the weights, with no remainder.
local function share_out(amount, lines, weights)
  local whole, so_far, given = 0, 0, 0
  for _, weight in ipairs(weights) do whole = whole + weight end
  for index, line in ipairs(lines) do
    so_far = so_far + weights[index]
    local due = rounded(amount * (whole > 0 and so_far / whole or index / #lines))
    line.refunded, given = line.refunded + due - given, due
  end
end

-- Takes a refund's units from the lines, and returns those lines with what was paid for the units of each.
local function take_back(lines, refund)
  local touched, values = {}, {}
  for _, returned in ipairs(refund.lines or NONE) do
    local left = returned.quantity
    for _, line in ipairs(lines) do
      local units = line.item == returned.item and math.min(left, line.quantity - line.returned) or 0
      if units > 0 then
        local before = rounded(line.total * (line.returned / line.quantity))
        line.returned, left = line.returned + units, left - units
        touched[#touched + 1], values[#values + 1] = line, rounded(line.total * (line.returned / line.quantity)) - before
      end
    end
  end
  return touched, values
end

-- Sets each line's `returned` and `refunded`. A refund that states no amount is worth what its units were paid.
local function apply_refunds(lines, refunds)
  for _, line in ipairs(lines) do line.returned, line.refunded = 0, 0 end
  for _, refund in ipairs(refunds) do
    local touched, values = take_back(lines, refund)
    local worth = 0
    for _, value in ipairs(values) do worth = worth + value end
    if #touched == 0 then
      for index, line in ipairs(lines) do touched[index], values[index] = line, line.total end
    end
    share_out(refund.amount or worth, touched, values)
  end
  return lines
end

local function latest_state(order) return order.states and order.states[#order.states] end

local function decision_for(order, line)
  local positions = line.decision and (order.credited or NONE)[line.decision]
  return positions and positions[line.item] and line.decision or order.items[line.item].decision
end

-- Returns the lines of the reported baskets that no other order has claimed.
local function reported_lines(order)
  local lines = {}
  for _, report in ipairs(order.reports or NONE) do
    for _, line in ipairs(report.lines) do
      if not (order.claims or NONE)[line.item] then
        lines[#lines + 1] = {item = line.item, quantity = line.quantity, total = line.total, decision = report.decision}
      end
    end
  end
  return lines
end

-- Returns the order's present lines, with their amounts, refunds and decisions filled in.
local function present_lines(order)
  local state, lines, refunds = latest_state(order), {}, {}
  if state then
    for index, line in ipairs(state.lines) do
      local total = line.total or rounded(line.quantity * order.items[line.item].price)
      lines[index] = {item = line.item, quantity = line.quantity, total = total, decision = decision_for(order, line)}
    end
    for index, refund in ipairs(state.refunds or NONE) do refunds[index] = refund end
  else
    lines = reported_lines(order)
  end
  for _, refund in ipairs(order.refunds or NONE) do
    local is_in_state = state and first_where(state.refunds, 'id', refund.id)
    if not refund.is_moved and not is_in_state then refunds[#refunds + 1] = refund end
  end
  for _, line in ipairs(lines) do line.cost = order.items[line.item].cost end
  return apply_refunds(lines, refunds)
end

-- Returns the units of each item that the order had taken from stock before a moment. A cancellation or a return counts
-- from the time of the first state that shows it.
local function units_taken(order, moment)
  local taken, state = {}, nil
  if order.placed_at >= moment then return taken end
  for _, each in ipairs(order.states or NONE) do
    if each.at < moment then state = each end
  end
  if state and state.is_cancelled then return taken end
  for _, line in ipairs(order.states and (state or order.states[1]).lines or reported_lines(order)) do
    taken[line.item] = (taken[line.item] or 0) + line.quantity
  end
  for _, refund in ipairs(state and state.refunds or NONE) do
    for _, line in ipairs(refund.restock and refund.lines or NONE) do
      taken[line.item] = math.max((taken[line.item] or 0) - line.quantity, 0)
    end
  end
  return taken
end

-- Returns the units of each item that the order has taken since a moment. They are negative if more have come back.
local function units_taken_since(order, moment)
  local taken = units_taken(order, math.huge)
  for item, units in pairs(units_taken(order, moment)) do taken[item] = (taken[item] or 0) - units end
  return taken
end
