/** A listing takes two calls, so that the second can declare the keys that the first has found. */
export const LISTING = /* lua */ `
-- Returns the cursor of SCAN, and the names of about as many entries as are asked for.
local function scan(namePrefix, cursor, limit)
  local pattern = (BASE .. namePrefix):gsub('[%*%?%[%]\\\\]', '\\\\%0') .. '*'
  local names = {}
  for _ = 1, 20 do
    local page = call('SCAN', cursor, 'MATCH', pattern, 'COUNT', limit)
    cursor = page[1]
    for _, key in ipairs(page[2]) do push(names, nameOf(key)) end
    if cursor == '0' or #names * 2 > limit then break end
  end
  return cursor, names
end

function operations.scan()
  return { scan(input.namePrefix, input.cursor, input.limit) }
end

-- Returns a name and a header for each valid entry.
function operations.list()
  local entries = {}
  for i = 2, input.count + 1 do
    local start = startOf(KEYS[i])
    local state, headerLength = freshnessOf(KEYS[i], start)
    if state then push(entries, { nameOf(KEYS[i]), start:sub(1, headerLength) }) end
  end
  return entries
end
`;
