import { ENTRY_HEADER, FORMAT } from '../entry-format.js';

/** Keeps one call from holding Redis for long. */
const SWEEP_PAGE = 256;

/**
 * `commit`, `set` and `add` return a `WriteStatus` and the names that they evicted. If they have
 * invalidated the key, its `PendingAcks` follow.
 */
export const WRITING = /* lua */ `
-- An invalidated entry stays until it expires. Those that never do are listed, to be swept away.
local function permanentList()
  local list = BASE .. '/permanent'
  if call('TYPE', list).ok ~= 'set' then call('UNLINK', list) end
  return list
end

local function sweep(list, names)
  for _, name in ipairs(names) do
    local key = BASE .. name
    if not freshnessOf(key, try('GET', key)) then
      try('DEL', key)
      call('SREM', list, name)
    end
  end
end

-- Each new entry checks three others, so dead ones are removed faster than they pile up.
local function listAsPermanent(key)
  local list = permanentList()
  sweep(list, call('SRANDMEMBER', list, 3))
  call('SADD', list, nameOf(key))
end

-- Sweeps one page of the list, and returns the cursor of the next.
function operations.sweep()
  local list = permanentList()
  local page = call('SSCAN', list, input.cursor, 'COUNT', ${SWEEP_PAGE})
  sweep(list, page[2])
  return { page[1] }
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
  return evict(track(nameOf(key)))
end

local function isFresh(key)
  return freshnessOf(key, try('GET', key)) == 'fresh'
end

-- Invalidates the key, then stores the entry unless there is a reason not to.
local function replace(key, reason)
  invalidateKey(key)
  if reason then untrack(nameOf(key)) end
  return { reason or 'stored', reason and {} or store(key), pendingAcks() }
end

function operations.commit()
  local key = KEYS[2]
  if not ownLease(key) then return { 'void', {} } end
  if refusal() then return { 'refused', {} } end
  if anyGroup(key, input.tags, isFenced) or not isValid(key, input.tags, unpack(input.position)) then
    return { 'void', {} }
  end
  call('DEL', leaseKeyOf(key))
  if watched and isFresh(key) then log({ nameOf(key) }) end
  return { 'stored', store(key) }
end

-- A write that arrives after its caller has given up may be older than what is stored by now.
function operations.set()
  local key = KEYS[2]
  local reason = refusal() or (isLate() and 'late')
  if not reason and (input.oversized or anyGroup(key, input.tags, isFenced)
    or (input.since and not untouchedSince(input.since, key, input.tags))) then
    reason = 'void'
  end
  return replace(key, reason)
end

function operations.add()
  local key = KEYS[2]
  if isFresh(key) then return { 'present', {} } end
  local reason = refusal() or (isLate() and 'late')
  if reason then return { reason, {} } end
  return replace(key, (input.oversized or anyGroup(key, input.tags, isFenced)) and 'void')
end

function operations.delete()
  return replace(KEYS[2], 'void')
end
`;
