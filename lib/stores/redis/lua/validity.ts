import { ENTRY_HEADER, FORMAT, TAGS } from '../entry-format.js';

/** An entry up to this size is read with one command, and a larger one only if it is wanted. */
export const START_BYTES = 4096;

/** After this many searches through the marks, a table of their groups costs less. */
const MAX_SEARCHES = 64;

/** The rule that decides whether an entry or a lease still counts. */
export const VALIDITY = /* lua */ `
local function isTag(group)
  return group:sub(1, 1) == '#'
end

local function cacheGroupOf(key)
  return '@' .. key:match('^:([^:]*)', #BASE + 1)
end

local invalidatedAt = {}

local function invalidatedAfter(group, position)
  if invalidatedAt[group] == nil then invalidatedAt[group] = tonumber(field(group)) or false end
  local at = invalidatedAt[group]
  if at then return at > position end
  return floor > position and isTag(group) and archivedAt(group) > position
end

local function anyGroup(key, tags, test, argument)
  if test('*', argument) or test(cacheGroupOf(key), argument) then return true end
  for tag in tags:gmatch('#[^#]*') do
    if test(tag, argument) then return true end
  end
  return false
end

-- Whether the store, the key's cache and these tags have not been invalidated since a position.
local function isValid(key, tags, itsEpoch, itsSequence)
  return itsEpoch == epoch and itsSequence <= sequence
    and (itsSequence >= groupSequence or not anyGroup(key, tags, invalidatedAfter, itsSequence))
end

local searches, markedGroups = 0, nil

-- Whether one of these tags has a mark: see marks.ts.
local function isMarked(tags)
  if not marks then return false end
  for tag in tags:gmatch('#[^#]*') do
    searches = searches + 1
    if searches > ${MAX_SEARCHES} and not markedGroups then
      markedGroups = {}
      for group in marks:gmatch('#[^#]*') do markedGroups[group] = true end
    end
    if markedGroups then
      if markedGroups[tag] then return true end
    elseif marks:find(tag .. '#', 1, true) then
      return true
    end
  end
  return false
end

-- The first bytes of an entry, with all of its header.
local function startOf(key)
  local start = try('GETRANGE', key, '0', '${START_BYTES - 1}')
  if failed(start) or (#start == ${START_BYTES} and not start:find('\\0', ${TAGS + 1}, true)) then
    return try('GET', key)
  end
  return start
end

-- Returns nothing if the entry is not valid, or is hidden by a mark. Otherwise 'fresh' or 'stale', the
-- header's length, and whether the entry has tags and is older than the ring of tags.
local function freshnessOf(key, bytes, evenIfHidden)
  if type(bytes) ~= 'string' or bytes == '' then return end
  local whole, format, itsEpoch, itsSequence, storedAt, freshFor, keptFor, tags, rest =
    pcall(struct.unpack, '${ENTRY_HEADER}', bytes)
  if whole and format == '${FORMAT}' and now - storedAt < keptFor
    and isValid(key, tags, itsEpoch, itsSequence)
    and (not marks or evenIfHidden or not isMarked(tags)) then
    return now - storedAt < freshFor and 'fresh' or 'stale', rest - 1, tags ~= '' and itsSequence < floor
  end
end
`;
