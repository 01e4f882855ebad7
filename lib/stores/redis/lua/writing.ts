import { ENTRY_HEADER, FORMAT } from '../entry-format.js';

/** `commit`, `set`, `add` and `delete` all return a `Written`. */
export const WRITING = /* lua */ `
local evicted, toEvict, toSweep = {}, {}, {}

local function written(status, acks)
  return { status, evicted, toEvict, toSweep, acks }
end

-- Each new entry checks three others, so dead ones are removed faster than they pile up.
local function listAsPermanent(key)
  local list = permanentList()
  local others = call('SRANDMEMBER', list, 3)
  if canReach(others) then sweep(others) else toSweep = others end
  call('SADD', list, nameOf(key))
end

local function store(key)
  local bytes = struct.pack('${ENTRY_HEADER}', '${FORMAT}', epoch, sequence, now,
    input.freshFor or math.huge, input.keptFor or math.huge, input.tags) .. ARGV[4]
  if input.keptFor then
    call('SET', key, bytes, 'PX', math.ceil(input.keptFor) + 1)
  else
    call('SET', key, bytes)
    listAsPermanent(key)
  end
  local victims = track(nameOf(key))
  if canReach(victims) then evicted = evict(victims) else toEvict = victims end
end

local function isFresh(key)
  return freshnessOf(key, startOf(key)) == 'fresh'
end

-- Invalidates the key, then stores the entry unless there is a reason not to.
local function replace(key, reason)
  local names = invalidateKeys({ key })
  if reason then untrack(names) else store(key) end
  return written(reason or 'stored', pendingAcks())
end

-- Receipts share 4,096 fields of the state. Returns those beside this one, and their field.
local function receiptsFor(id)
  local name = 'receipts/' .. redis.sha1hex(id):sub(1, 3)
  return unlapsed(field(name)), name
end

-- A command is sent again when its reply was lost, by us or by the client library:
-- 1. Our set is stored, and the connection drops.
-- 2. Another process deletes the key.
-- 3. The set is repeated, which would bring the value back.
-- So a write leaves a receipt that outlives its deadline, and a repeat only gets the same answer.
local function once(write)
  return function()
    local id, keptFor = input.receipt.id, input.receipt.keptFor
    local receipts, name = receiptsFor(id)
    if receipts[id] then return written(receipts[id].status, pendingAcks()) end
    local results = write()
    if results[1] == 'stored' or results[1] == 'void' then
      receipts[id] = { lapsesAt = now + keptFor, status = results[1] }
      keep(name, receipts)
    end
    return results
  end
end

-- Whether a mark, a fence, or an invalidation after the write's position, forbids storing it.
local function isOvertaken(key)
  return isMarked(input.tags) or anyGroup(key, input.tags, isFenced)
    or (input.since and not untouchedSince(input.since, key, input.tags))
end

-- It needs no receipt: the first commit ends the lease, so a repeat is void.
function operations.commit()
  local key = KEYS[2]
  if not ownLease(key) then return written('void') end
  if refusal() then return written('refused') end
  if isOvertaken(key) or not isValid(key, input.tags, unpack(input.position)) then
    return written('void')
  end
  call('DEL', leaseKeyOf(key))
  if watched and isFresh(key) then log({ nameOf(key) }) end
  store(key)
  return written('stored')
end

-- A write that arrives after its caller has given up may be older than what is stored by now.
operations.set = once(function()
  local key = KEYS[2]
  local reason = refusal() or (isLate() and 'late')
  return replace(key, reason or ((input.oversized or isOvertaken(key)) and 'void'))
end)

operations.add = once(function()
  local key = KEYS[2]
  if isFresh(key) then return written('present') end
  local reason = refusal() or (isLate() and 'late')
  if reason then return written(reason) end
  return replace(key, (input.oversized or isOvertaken(key)) and 'void')
end)

operations.delete = once(function()
  untrack(invalidateKeys({ unpack(KEYS, 2, input.count + 1) }))
  return written('void', pendingAcks())
end)
`;
