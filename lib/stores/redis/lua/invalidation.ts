import { OPENING_LIFE } from '../timing.js';

/** How many invalidations of tags a record tells apart. Older ones count against every tag. */
export const TAG_HISTORY = 32_768;

/**
 * An invalidation that has to reach several buckets or local copies is not atomic: meanwhile a load
 * could read an entry that it has not reached yet, and store the result where it has already been.
 * So its marks stay open, refusing every write, until it has arrived everywhere.
 *
 *   tags, tag/…  a counter and a ring of the latest invalidations of tags
 *   open…        for one mark, the processes that hold it open
 */
export const INVALIDATION = /* lua */ `
local function rememberTag(tag)
  local slot = 'tag/' .. call('HINCRBY', RECORD, 'tags', 1) % ${TAG_HISTORY}
  local at, oldest = (field(slot) or ''):match('^(%d+)(.*)$')
  if oldest and field(oldest) == at then
    call('HDEL', RECORD, oldest, 'open' .. oldest)
    call('HSET', RECORD, 'floor', at)
  end
  call('HSET', RECORD, slot, sequence .. tag)
end

local function invalidateMark(mark)
  sequence = sequence + 1
  marked, invalidatedAt = sequence, {}
  if mark:sub(1, 1) == '#' then rememberTag(mark) end
  call('HSET', RECORD, 'sequence', sequence, 'marked', sequence, mark, sequence)
  call('SET', STAMP, stamp())
end

local function stripeOf(key)
  return 'stripe/' .. redis.sha1hex(nameOf(key)):sub(1, 3)
end

local function invalidateKey(key)
  call('DEL', leaseKeyOf(key), key)
  sequence = sequence + 1
  call('HSET', RECORD, 'sequence', sequence, stripeOf(key), sequence)
  log({ nameOf(key) })
end

-- Whether neither the key nor any of its marks can have been invalidated after a position.
local function untouchedSince(position, key, tags)
  return stands(key, tags, position[1], position[2])
    and (tonumber(field(stripeOf(key))) or 0) <= position[2]
end

-- An opening that has lapsed is closed here, in place of the process that did not.
local function isOpen(mark)
  local openings, lapsed = living('open' .. mark)
  if lapsed then
    invalidateMark(mark)
    keep('open' .. mark, openings)
  end
  return next(openings) ~= nil
end

function operations.invalidate()
  overrideMemoryLimit()
  local owed = debt()
  local opens = input.opens == 'always' or (input.opens == 'if-owed' and owed[2] + owed[3] > 0)
  for _, mark in ipairs(input.marks) do
    invalidateMark(mark)
    if opens then
      local openings = living('open' .. mark)
      openings[input.process] = { lapsesAt = now + ${OPENING_LIFE}, serial = input.serial }
      keep('open' .. mark, openings)
    end
  end
  log(input.marks)
  owed[1] = logLength()
  return { owed }
end

-- A process's later invalidation of a mark covers its earlier ones, so only the latest closes it.
function operations.close()
  overrideMemoryLimit()
  for _, mark in ipairs(input.marks) do
    local openings = living('open' .. mark)
    local own = openings[input.process]
    if own and own.serial == input.serial then openings[input.process] = nil end
    keep('open' .. mark, openings)
    invalidateMark(mark)
  end
  return {}
end
`;
