/**
 * `update` is a compare-and-set, since only a process can decode a value. The call names the SHA-1 of
 * the fresh entry that it has decided on, or '' for none. If Redis holds another, the reply brings it.
 *
 * By itself that could starve a slow process: others change the key between each of its reads and its
 * write. So a call that has to try again is given the key's turn, unless a call with an earlier deadline
 * has it. Other updates wait until it has written, or until the turn lapses.
 *
 *   turns/…      for the keys of one stripe, whose turn it is
 */
export const UPDATING = /* lua */ `
-- A nil would end the reply, so false stands for the acknowledgements.
local function tryAgain(status, entry)
  return { status, {}, {}, {}, false, entry }
end

local function applyChange(key)
  if input.change == 'delete' or isMarked(input.tags) then return replace(key, 'void') end
  if input.readAt then
    local elapsed = now - input.readAt
    input.freshFor = input.freshFor and input.freshFor - elapsed
    input.keptFor = input.keptFor and math.max(input.keptFor - elapsed, 1)
  end
  return replace(key)
end

function operations.update()
  local key, id = KEYS[2], input.receipt.id
  local receipts, receiptsField = receiptsFor(id)
  if receipts[id] then
    -- If an earlier attempt was held up and then applied, this one's decision is not what happened.
    return written(receipts[id].expected == input.expected and receipts[id].status or 'late', pendingAcks())
  end
  if isLate() then return written('late') end
  if refusal() then
    if input.change == 'store' then return written('refused') end
    overrideMemoryLimit()
  end

  -- A count that is stored behind a fence would be invalidated with it, and start at 1 twice.
  local isBlocked = input.change == 'store' and anyGroup(key, input.tags, isFenced)
  local entry = isFresh(key) and call('GET', key) or ''
  if isBlocked then return tryAgain('busy', entry) end

  local name, turnsField = nameOf(key), 'turns/' .. stripeOf(key):sub(-3)
  local turns = unlapsed(field(turnsField))
  local turn = turns[name]
  local isExpected = input.expected == (entry == '' and '' or redis.sha1hex(entry))
  local mustWait = turn and turn.id ~= id and turn.deadline <= input.deadline
  if mustWait and (input.change or not isExpected) then return tryAgain('busy', entry) end
  if not isExpected then
    turns[name] = { id = id, deadline = input.deadline, lapsesAt = now + input.turnFor }
    keep(turnsField, turns)
    return tryAgain('changed', entry)
  end
  if turn and turn.id == id then
    turns[name] = nil
    keep(turnsField, turns)
  end
  if not input.change then return written('present') end

  local results = applyChange(key)
  receipts[id] = { lapsesAt = now + input.receipt.keptFor, status = results[1], expected = input.expected }
  keep(receiptsField, receipts)
  return results
end
`;
