import { FORMAT } from '../entry-format.js';
import { LEASE_KEPT_MS, LEASE_LIFE_MS } from '../lifetimes.js';

/** The format, epoch, sequence, when it lapses, when its `maxWait` ends, its token and its tags. */
const LEASE = '>c3ddddss';

export const LEASING = /* lua */ `
local function validLease(key)
  local whole, format, itsEpoch, itsSequence, lapsesAt, overdueAt, token, tags =
    pcall(struct.unpack, '${LEASE}', try('GET', leaseKeyOf(key)))
  if whole and format == '${FORMAT}' and isValid(key, tags, itsEpoch, itsSequence) then
    return {
      sequence = itsSequence, lapsesAt = lapsesAt, overdueAt = overdueAt, token = token, tags = tags,
    }
  end
end

local function ownLease(key)
  local lease = validLease(key)
  return lease and lease.token == input.token and lease
end

local function prolong(key, lease)
  local bytes = struct.pack('${LEASE}',
    '${FORMAT}', epoch, lease.sequence, now + ${LEASE_LIFE_MS}, lease.overdueAt, lease.token, lease.tags)
  call('SET', leaseKeyOf(key), bytes, 'PX', ${LEASE_KEPT_MS})
end

-- Returns the token of the key's lease and whether this claim is granted it, or nothing. A token
-- begins with the id of the claim, so a claim that a client sends again finds its own lease.
local function claim(key, request, id)
  local tags = request.tags or ''
  if anyGroup(key, tags, isFenced) then return end
  if request.since and not untouchedSince(request.since, key, tags) then return end

  local lease = validLease(key)
  if not (lease and lease.lapsesAt > now and isValid(key, tags, epoch, lease.sequence)) then
    lease = { sequence = sequence, token = id .. sequence, tags = tags }
  elseif lease.overdueAt > now and lease.token:sub(1, #id) ~= id then
    return lease.token, 0
  end
  lease.overdueAt = now + (request.maxWait or math.huge)
  prolong(key, lease)
  return lease.token, 1
end

-- Calls that see one position share a load without asking whether it was stored. Under a mark, the
-- database can change with no invalidation:
-- 1. A load reads the old row.
-- 2. The write commits.
-- 3. A caller that has seen the commit claims the key, and would be given the result of that load.
-- A load's tags are not known before it ends, so under any mark each claim gets a new position.
local function advancePosition()
  if not pcall(overrideMemoryLimit) then return end
  sequence = sequence + 1
  call('HSET', STATE, 'sequence', sequence)
end

-- Grants the leases that reading.ts found to be wanted. It grants none after the deadline: the
-- caller has given up by then, and others would wait for a load that nobody runs.
function operations.lookup()
  local isRefused = isLate() or refusal()
  if marks then advancePosition() end
  if isRefused then return found end
  for _, i in ipairs(toClaim) do
    local key = KEYS[i + 1]
    local token, granted = claim(key, input.requests[i], input.token .. '.' .. i .. '.')
    -- A poll that takes over the load does have a use for the stale entry.
    if granted == 1 and withheld[i] then found[i] = admit(key, withheld[i]) or 0 end
    if token then found[i] = { found[i], token, granted } end
  end
  return found
end

function operations.renew()
  local lease = ownLease(KEYS[2])
  if lease and not refusal() then prolong(KEYS[2], lease) end
  return {}
end

function operations.release()
  if ownLease(KEYS[2]) then try('DEL', leaseKeyOf(KEYS[2])) end
  return {}
end
`;
