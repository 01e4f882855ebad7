import { FENCE_LIFE_MS } from '../lifetimes.js';

/** How many of the latest invalidations of tags have a field in the shard state. */
export const TAG_HISTORY = 32_768;

/**
 * An invalidation that has to reach several shards or local copies is not atomic:
 * 1. The tag is invalidated in shard A.
 * 2. A load reads an old entry from shard B or from a local copy, and stores its result in A.
 * 3. The tag is invalidated in B, which leaves the new entry in A.
 * So the group is fenced in step 1: it takes no writes until the invalidation is everywhere.
 *
 *   open…        for one group, the processes that have fenced it
 */
export const INVALIDATION = /* lua */ `
-- Stores the sequence, with some other fields, and makes it the shard's version.
local function changeVersion(changes)
  groupSequence, invalidatedAt = sequence, {}
  call('HSET', STATE, 'sequence', sequence, 'marked', sequence, unpack(changes))
  call('SET', VERSION, version())
end

local function invalidateGroups(groups)
  local changes, lines = {}, {}
  for _, group in ipairs(groups) do
    sequence = sequence + 1
    local at = string.format('%d', sequence)
    push(changes, group, at)
    if isTag(group) then push(lines, at .. group) end
  end
  changeVersion(changes)
  if #lines > 0 then addToRing(lines) end
end

-- Keys share 4,096 fields that say when one of them was last invalidated. That bounds the state.
local function stripeOf(key)
  return 'stripe/' .. redis.sha1hex(nameOf(key)):sub(1, 3)
end

-- Returns the names of the keys.
local function invalidateKeys(keys)
  sequence = sequence + 1
  local at, doomed, changes, names = string.format('%d', sequence), {}, {}, {}
  for _, key in ipairs(keys) do
    push(doomed, key, leaseKeyOf(key))
    push(changes, stripeOf(key), at)
    push(names, nameOf(key))
  end
  call('DEL', unpack(doomed))
  call('HSET', STATE, 'sequence', at, unpack(changes))
  log(names)
  return names
end

-- Whether neither the key nor any of its groups can have been invalidated after a position.
local function untouchedSince(position, key, tags)
  return isValid(key, tags, position[1], position[2])
    and (tonumber(field(stripeOf(key))) or 0) <= position[2]
end

-- If a process died with its fence up, the fence lapses, and its invalidation is finished here.
local function isFenced(group)
  local fences, lapsed = unlapsed(field(fenceField(group)))
  if lapsed then
    invalidateGroups({ group })
    keep(fenceField(group), fences)
  end
  return next(fences) ~= nil
end

-- Replaces this process's fence on each of the groups. Returns the groups that had no fence at all.
local function changeOwnFences(groups, change)
  local names, changed, kept, lifted, unfenced = {}, {}, {}, {}, {}
  for i, group in ipairs(groups) do names[i] = fenceField(group) end
  for i, packed in ipairs(callWith(names, 'HMGET', STATE)) do
    -- Most groups of a batch have the same fences.
    if changed[packed] == nil then
      local fences = unlapsed(packed)
      fences[input.process] = change(fences[input.process])
      changed[packed] = next(fences) ~= nil and cmsgpack.pack(fences)
    end
    if changed[packed] then push(kept, names[i], changed[packed]) else push(lifted, names[i]) end
    if not packed then push(unfenced, groups[i]) end
  end
  callWith(kept, 'HSET', STATE)
  callWith(lifted, 'HDEL', STATE)
  return unfenced
end

function operations.invalidate()
  -- The refusal tells the client that Redis is full, so that it frees the entries that die here.
  if refusal() then overrideMemoryLimit() end
  invalidateGroups(input.groups)
  log(input.groups)
  local acks = pendingAcks()
  if input.fencing == 'always' or (input.fencing == 'if-members' and acks[2] + acks[3] > 0) then
    changeOwnFences(input.groups, function()
      return { lapsesAt = now + ${FENCE_LIFE_MS}, serial = input.serial }
    end)
  end
  return { acks }
end

-- A process's later invalidation of a group replaces its earlier fence, so only that one lifts it.
-- If a fence is gone already, members may have copied what was written since, so they are told again.
function operations.unfence()
  overrideMemoryLimit()
  log(changeOwnFences(input.groups, function(own)
    if own and own.serial ~= input.serial then return own end
  end))
  invalidateGroups(input.groups)
  return {}
end
`;
