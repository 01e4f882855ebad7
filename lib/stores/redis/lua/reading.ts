import { ENTRY_HEADER, FORMAT } from '../entry-format.js';

/** All that a hit needs. The script returns here if no lease is wanted, having written nothing. */
export const READING = /* lua */ `
-- Returns 'fresh' or 'stale' and the header's length, or nothing if the entry is not valid.
local function freshnessOf(key, bytes)
  if type(bytes) ~= 'string' then return end
  local whole, format, itsEpoch, itsSequence, storedAt, freshFor, keptFor, tags, rest =
    pcall(struct.unpack, '${ENTRY_HEADER}', bytes)
  if whole and format == '${FORMAT}' and now - storedAt < keptFor
    and isValid(key, tags, itsEpoch, itsSequence) then
    return now - storedAt < freshFor and 'fresh' or 'stale', rest - 1
  end
end

local found, toClaim
if operation == 'lookup' then
  -- One letter for each key: r reads, c claims unless the entry is fresh, f claims in any case.
  local intents = ARGV[4]
  found = call('MGET', unpack(KEYS, 2, #intents + 1))
  for i = 1, #intents do
    local state = freshnessOf(KEYS[i + 1], found[i])
    if not state then found[i] = 0 end
    local intent = intents:sub(i, i)
    if intent == 'f' or (intent == 'c' and state ~= 'fresh') then
      toClaim = toClaim or {}
      toClaim[#toClaim + 1] = i
    end
  end
  if not toClaim then return reply(found) end
end
`;
