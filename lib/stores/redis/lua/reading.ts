import { ENTRY_HEADER, FORMAT } from '../entry-format.js';

/** All that a hit needs. The script returns here if no lease is wanted, having written nothing. */
export const READING = /* lua */ `
-- Returns 'fresh' or 'stale' and the header's length, or nothing for an entry that does not count.
local function judge(key, bytes)
  if type(bytes) ~= 'string' then return end
  local whole, format, itsEpoch, itsSequence, storedAt, freshFor, keptFor, tags, rest =
    pcall(struct.unpack, '${ENTRY_HEADER}', bytes)
  if whole and format == '${FORMAT}' and now - storedAt < keptFor
    and stands(key, tags, itsEpoch, itsSequence) then
    return now - storedAt < freshFor and 'fresh' or 'stale', rest - 1
  end
end

local found, unsettled
if operation == 'lookup' then
  -- One letter for each key: r reads, c claims unless the entry is fresh, f claims in any case.
  local intents = ARGV[4]
  found = call('MGET', unpack(KEYS, 2, #intents + 1))
  for i = 1, #intents do
    local state = judge(KEYS[i + 1], found[i])
    if not state then found[i] = 0 end
    local intent = intents:sub(i, i)
    if intent == 'f' or (intent == 'c' and state ~= 'fresh') then
      unsettled = unsettled or {}
      unsettled[#unsettled + 1] = i
    end
  end
  if not unsettled then return reply(found) end
end
`;
